//! What a release handed out ends by the same events as what this build does.

use super::*;

/// Which of Ada's credentials still work. Asking spends those that work once.
async fn alive(upgraded: &Upgraded) -> Vec<&'static str> {
    let (web, stranger) = (upgraded.app("web"), upgraded.server.browser());
    let session = upgraded.authorize_silently(&upgraded.browser("/cookies/ada"), &web).await;
    let exchanged = upgraded.app("shop").post("/introspect", &[("token", upgraded.text("/exchanged"))]).await;
    let ticket_holder = upgraded.browser("/forward_auth/ticket/cookies");
    upgraded.show_ticket(&ticket_holder).await;
    let replies = [
        ("access token", web.userinfo(upgraded.text("/tokens/online/access_token")).await),
        ("refresh token", web.refresh(upgraded.text("/tokens/online/refresh_token")).await),
        ("offline token", web.refresh(upgraded.text("/tokens/offline/refresh_token")).await),
        ("code", web.redeem(upgraded.text("/code"), &[]).await),
        ("approved device code", upgraded.poll("/approved_device").await),
        ("pass", upgraded.show_pass().await),
        ("ticket", upgraded.ask_gateway(&ticket_holder, upgraded.text("/forward_auth/url")).await),
        ("reset link", upgraded.visit(&stranger, upgraded.text("/links/reset")).await),
        ("link to change the address", upgraded.visit(&stranger, upgraded.text("/links/change_address")).await),
    ];
    let others =
        [("session", session.param("code").is_some()), ("exchanged token", exchanged.json()["active"] == true)];
    let all = replies.iter().map(|(name, reply)| (*name, reply.status == 200)).chain(others);
    all.filter_map(|(name, works)| works.then_some(name)).collect()
}

async fn assert_ends_everything(event: impl AsyncFn(&Upgraded)) {
    on_each(async |upgraded| {
        event(upgraded).await;
        assert_eq!(alive(upgraded).await, [""; 0]);
        // The other tenant's Ada is someone else.
        let namesake = upgraded.text("/tokens/other_tenant/access_token");
        assert_eq!(upgraded.get("/t/acme/userinfo", namesake).await.status, 200);
    })
    .await;
}

#[tokio::test]
async fn with_no_event_all_of_them_work() {
    on_each(async |upgraded| {
        let alive = alive(upgraded).await;
        assert_eq!(alive.len(), 11, "{alive:?}");
    })
    .await;
}

#[tokio::test]
async fn disabling_ends_them() {
    assert_ends_everything(async |upgraded| {
        drop(upgraded.as_admin(Method::POST, "/users/ada/disable", json!({})).await)
    })
    .await;
}

#[tokio::test]
async fn a_password_set_by_an_admin_ends_them() {
    let change = json!({ "password": NEW_PASSWORD });
    assert_ends_everything(async |upgraded| drop(upgraded.as_admin(Method::PATCH, "/users/ada", change.clone()).await))
        .await;
}

#[tokio::test]
async fn a_password_change_in_another_session_ends_them() {
    assert_ends_everything(async |upgraded| {
        let change = json!({ "current_password": PASSWORD, "password": NEW_PASSWORD });
        upgraded.call(Method::POST, "/v1/me/password", upgraded.text("/json_api/ada/access_token"), change).await;
    })
    .await;
}

/// The old cookie stands for a thief's copy, from which the pass and the device's approval came.
#[tokio::test]
async fn a_password_change_in_the_same_session_ends_what_its_old_cookie_got() {
    assert_ends_everything(async |upgraded| {
        let browser = upgraded.browser("/cookies/ada");
        let again = browser.get(&upgraded.app("web").authorize_url(&[("prompt", "login")])).await;
        let login = upgraded.follow(&browser, again).await;
        upgraded.submit(&browser, &login, &[("username", ADA), ("password", PASSWORD)]).await.code();
        let form = upgraded.visit(&browser, "/account/password").await;
        let done =
            upgraded.submit(&browser, &form, &[("current_password", PASSWORD), ("password", NEW_PASSWORD)]).await;
        assert_eq!((done.status, done.url.path()), (200, "/account"));
    })
    .await;
}

#[tokio::test]
async fn a_secret_replaced_with_no_overlap_ends_the_clients_tokens() {
    on_each(async |upgraded| {
        for (client, token) in
            [("automation", "/machine_tokens/automation"), ("rotated", "/machine_tokens/before_rotation")]
        {
            let route = format!("/clients/{client}/rotate-secret");
            upgraded.as_admin(Method::POST, &route, json!({ "overlap": "0s" })).await;
            assert_eq!(upgraded.get("/v1/admin/clients", upgraded.text(token)).await.status, 401, "{client}");
        }
    })
    .await;
}

#[tokio::test]
async fn a_client_that_registered_openly_gains_nothing_from_the_later_policy() {
    on_each(async |upgraded| {
        let open = upgraded.kept("/registrations/open");
        let (uri, token) = (text(open, "registration_client_uri"), text(open, "registration_access_token"));
        let wish =
            json!({ "client_id": open["client_id"], "grant_types": ["client_credentials"], "scope": "reports.read" });
        send(upgraded.request(Method::PUT, uri, token).json(&wish)).await;
        let wanted = [("grant_type", "client_credentials"), ("scope", "reports.read")];
        upgraded.app(text(open, "client_id")).token(&wanted).await.assert_error(400, "invalid_scope");
    })
    .await;
}

#[tokio::test]
async fn their_one_factor_does_not_meet_a_new_rule_by_what_is_proven_or_remembered_later() {
    on_each(async |upgraded| {
        let token = upgraded.text("/tokens/online/access_token");
        upgraded
            .server
            .sql("UPDATE sessions SET amr = 'pwd otp mfa', signed_in_at = auth_time WHERE user_id = 'ada'")
            .await;
        let later = upgraded.server.clock.now() + 30 * 86_400 + 1;
        upgraded.server.sql(&format!("UPDATE familiar SET remembered_until = {later} WHERE user_id = 'ada'")).await;
        upgraded.as_admin(Method::PATCH, "/clients/web", json!({ "mfa": "required" })).await;
        assert_eq!(upgraded.app("web").userinfo(token).await.status, 401);
        assert_ne!(upgraded.show_pass().await.status, 200);
    })
    .await;
}
