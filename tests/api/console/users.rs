use super::*;

async fn signs_in(server: &TestServer, email: &str) -> bool {
    server.app("web").authorize_as(&server.browser(), email, &[]).await.param("code").is_some()
}

#[tokio::test]
async fn a_user_is_created_found_disabled_deleted_restored_and_erased() {
    let (server, console) = start("").await;
    let grace = "grace@example.com";
    let mut page =
        console.post("/users/new", &[("email", grace), ("name", "Grace Hopper"), ("password", PASSWORD)]).await;
    assert!(signs_in(&server, grace).await && !page.body.contains(PASSWORD));
    let (id, found) = (page.url.query_pairs().next().unwrap().1.into_owned(), console.get("/users?q=HOPPER").await);
    assert!(found.body.contains(grace) && !found.body.contains(ADA));

    for (button, may_sign_in) in
        [("Disable", false), ("Enable", true), ("Delete", false), ("Restore", true), ("Delete", false)]
    {
        assert_eq!(console.press(&page, button).await.status, 200);
        assert_eq!(signs_in(&server, grace).await, may_sign_in, "after {button}");
        page = console.get(&format!("/users/view?id={id}")).await;
    }
    assert!(!console.press(&page, "Erase now").await.body.contains(grace));
    assert_shows(&console.get(&format!("/users/view?id={id}")).await, 404, "does not exist");
}

#[tokio::test]
async fn a_new_address_is_unverified_though_the_box_was_ticked() {
    let (server, console) = start("").await;
    for (fields, verified) in [([("name", "Ada King")], true), ([("email", "new@example.com")], false)] {
        let page = console.get("/users/edit?id=ada").await;
        let saved = console.browser.submit(&page, &[fields[0], ("email_verified", "true")]).await;
        assert_shows(&saved, 200, fields[0].1);
        let shown: Value = serde_json::from_slice(&server.cli(&["user", "show", "ada", "--json"]).stdout).unwrap();
        assert_eq!(shown["email_verified"], verified);
    }
}

#[tokio::test]
async fn sessions_end_singly_or_all_at_once() {
    let (server, console) = start("").await;
    let app = server.app("web");
    for button in ["End", "End all sessions and tokens"] {
        let token = app.sign_in(&server.browser(), &[]).await.text("access_token");
        let page = console.press(&console.get("/users/view?id=ada").await, button).await;
        assert_shows(&page, 200, "Not signed in anywhere.");
        assert_eq!(app.userinfo(&token).await.status, 401);
    }
}

#[tokio::test]
async fn resetting_factors_removes_them() {
    let (_server, console) = start(&staff("desk", "doorward-helpdesk")).await;
    let page = console.get("/users/view?id=desk").await;
    assert_shows(&page, 200, "Authenticator app");
    assert_shows(&console.press(&page, "Reset second factors").await, 200, "No second factor.");
}

#[tokio::test]
async fn paging_reaches_each_user_once() {
    let many: String = (0..60).map(|n| format!("[[users]]\nemail = \"n{n}@many.example\"\n")).collect();
    let (server, console) = start(&many).await;
    let first = console.get("/users?q=many").await;
    let second = console.browser.get(&server.url(&between(&first, "aria-label=\"Pages\"><a href=\"", "\""))).await;
    let both = first.body + &second.body;
    assert!((0..60).all(|n| both.matches(&format!(">n{n}@many.example<")).count() == 1));
    assert!(!second.body.contains("Next page") && !both.contains(ADA));
}

#[tokio::test]
async fn an_invited_user_chooses_a_password_and_holds_the_roles_given() {
    let (server, console) = start("").await;
    let invitation = [("email", "new@example.com"), ("roles", "doorward-viewer")];
    let page = console.post("/users/invite", &invitation).await;
    assert_shows(&page, 200, "No mail was sent");
    assert_shows(&page, 200, "doorward-viewer");
    assert_shows(&console.post("/users/invite", &invitation).await, 400, "already has this email");
    let browser = server.browser();
    browser.submit(&browser.get(&snippet(&page, "invitation")).await, &[("password", PASSWORD)]).await;
    assert!(signs_in(&server, "new@example.com").await);
}

#[tokio::test]
async fn a_locked_user_is_shown_as_such_and_unlocked() {
    let (server, console) = start("[limits]\nchallenge_after = 2\ndelay_after = 2\nlock_after = 2").await;
    let browser = server.browser();
    let login = browser.get(&server.app("web").authorize_url(&[])).await;
    browser.sign_in(&login, ADA, "wrong").await;
    browser.sign_in(&login, ADA, "wrong again").await;
    let page = console.get("/users/view?id=ada").await;
    assert_shows(&page, 200, ">locked<");
    assert!(!signs_in(&server, ADA).await);
    assert_shows(&console.press(&page, "Unlock").await, 200, ">active<");
    assert!(signs_in(&server, ADA).await);
}

#[tokio::test]
async fn a_user_who_deleted_their_account_is_deleted_again_edited_and_disabled() {
    let mailbox = Mailbox::start();
    let (server, console) = start(&mailbox.config()).await;
    server.ada_deletes_her_account(&mailbox).await;
    assert_shows(&console.press(&console.get("/users/view?id=ada").await, "Delete").await, 200, "Deleted.");
    let page = console.edit("/users/edit?id=ada", &[("name", "Gone")]).await;
    assert_shows(&console.press(&page, "Disable").await, 200, ">disabled<");
    let ada = stored(&server, "users/ada?include_deleted=true").await;
    assert!(ada["name"] == "Gone" && ada["deleted_at"].is_number(), "{ada}");
}
