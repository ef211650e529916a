//! Mailed links.

use super::*;

/// Opens a link and presses its button.
async fn use_link(upgraded: &Upgraded, browser: &Browser, name: &str, fields: &[(&str, &str)]) {
    let link = upgraded.text(&format!("/links/{name}"));
    let page = upgraded.visit(browser, link).await;
    assert_eq!(page.status, 200, "{name}: {page:?}");
    assert_eq!(upgraded.submit(browser, &page, fields).await.status, 200, "{name}");
    assert_eq!(upgraded.visit(browser, link).await.status, 400, "{name} works twice");
}

#[tokio::test]
async fn links_to_sign_up_accept_reset_and_restore_each_let_their_person_in() {
    on_each(async |upgraded| {
        let chosen = [("password", NEW_PASSWORD), ("terms_version", "2026-01")];
        // The password of the application counts, since this is the browser that applied.
        use_link(upgraded, &upgraded.browser("/cookies/applicant"), "sign_up", &[]).await;
        assert_eq!(upgraded.login("applicant", PASSWORD).await.status, 200);
        for inviter in ["root", "desk", "automation"] {
            use_link(upgraded, &upgraded.server.browser(), &format!("invitation_by_{inviter}"), &chosen).await;
            let guest = format!("guest-of-{inviter}");
            assert_eq!(subject(&upgraded.login(&guest, NEW_PASSWORD).await), guest);
        }
        use_link(upgraded, &upgraded.server.browser(), "reset", &chosen[..1]).await;
        assert_eq!(subject(&upgraded.login("ada", NEW_PASSWORD).await), "ada");
        use_link(upgraded, &upgraded.server.browser(), "restore", &[]).await;
        assert_eq!(subject(&upgraded.login("leaver", PASSWORD).await), "leaver");
    })
    .await;
}

#[tokio::test]
async fn links_verify_and_change_an_address() {
    on_each(async |upgraded| {
        use_link(upgraded, &upgraded.browser("/forms/consent/cookies"), "verify", &[]).await;
        use_link(upgraded, &upgraded.browser("/cookies/ada"), "change_address", &[]).await;
        for (id, email) in [("bob", "bob@example.com"), ("ada", "countess@example.com")] {
            let user =
                upgraded.get(&format!("/v1/admin/users/{id}"), &upgraded.server.admin_token().await).await.json();
            assert_eq!((&user["email"], &user["email_verified"]), (&json!(email), &json!(true)));
        }
    })
    .await;
}

#[tokio::test]
async fn a_help_desks_invitation_still_ends_when_its_user_becomes_an_admin() {
    on_each(async |upgraded| {
        for (inviter, status) in [("desk", 400), ("root", 200)] {
            let promotion = json!({ "roles": ["doorward-admin"] });
            upgraded.as_admin(Method::PATCH, &format!("/users/guest-of-{inviter}"), promotion).await;
            let link = upgraded.text(&format!("/links/invitation_by_{inviter}"));
            assert_eq!(upgraded.visit(&upgraded.server.browser(), link).await.status, status, "{inviter}");
        }
    })
    .await;
}

#[tokio::test]
async fn an_invitation_ends_with_its_maker_though_it_does_not_record_them() {
    on_each(async |upgraded| {
        upgraded.as_admin(Method::POST, "/users/desk/erase", json!({})).await;
        for (inviter, status) in [("desk", 400), ("root", 200)] {
            let link = upgraded.text(&format!("/links/invitation_by_{inviter}"));
            assert_eq!(upgraded.visit(&upgraded.server.browser(), link).await.status, status, "{inviter}");
        }
    })
    .await;
}
