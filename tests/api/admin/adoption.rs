//! Whoever gets in first with a name or an id gains nothing from the file.

use serde_json::json;

use super::set_aside::set_aside;
use super::*;

const SEED: &str = "GEZDGNBVGY3TQOJQGEZDGNBVGY3TQOJQ";

const BASE: &str = r#"
signup.enabled = true
auth_api.enabled = true

[[roles]]
name = "desk"
inherits = ["doorward-helpdesk"]
permissions = ["read:doorward.client", "write:doorward.client"]

[[clients]]
client_id = "staff"
client_secret = "staff-secret"
redirect_uris = ["https://app.example.com/callback"]
scope = "openid doorward:admin"
skip_consent = true

[[users]]
id = "desk"
username = "desk"
password = "plum orbit lantern 47"
totp_secret = "GEZDGNBVGY3TQOJQGEZDGNBVGY3TQOJQ"
roles = ["desk"]
"#;

const FULL_ADMIN: &str = "roles = [\"doorward-admin\"]\n";

fn with_user(fields: &str) -> String {
    format!("{BASE}[[users]]\n{fields}\n")
}

/// The admin API, called by someone who may change users and clients and nothing else.
async fn help_desk(server: &TestServer) -> Api {
    let (app, browser) = (server.app("staff"), server.browser());
    let asked = [("scope", "openid doorward:admin"), ("acr_values", "urn:doorward:acr:mfa")];
    let second_factor = app.authorize_as(&browser, "desk", &asked).await;
    let back = browser.submit(&second_factor, &[("code", &totp_code(server, SEED))]).await;
    Api { issuer: server.issuer.clone(), token: app.redeem(&back.code(), &[]).await.text("access_token") }
}

async fn sign_up(server: &TestServer, username: &str) -> String {
    let body = json!({ "username": username, "password": PASSWORD });
    assert!(send(http().post(server.url("/v1/auth/register")).json(&body)).await.status < 300);
    run_json(server, &format!("user show {username}"))["id"].as_str().unwrap().to_owned()
}

async fn admins(server: &TestServer) -> Vec<String> {
    server.sql("SELECT user_id FROM assignments WHERE name = 'doorward-admin' ORDER BY user_id").await
}

/// Leaves the ledger as the release before it had a verdict would have.
async fn forget_verdicts(server: &TestServer) {
    server.sql("UPDATE declarations SET trusted = NULL").await;
}

#[tokio::test]
async fn a_stranger_with_a_username_gains_nothing_in_any_number_of_steps() {
    for from_earlier_release in [false, true] {
        let server = TestServer::start(BASE).await;
        let id = sign_up(&server, "ops").await;
        server.reload(&with_user("username = \"ops\"\nname = \"Ops\"")).unwrap();
        assert!(set_aside(&server).await.is_empty());
        if from_earlier_release {
            forget_verdicts(&server).await;
        }
        let stranger = run_json(&server, "user show ops");
        assert_eq!(stranger["name"], "Ops");
        let gifts = [FULL_ADMIN, "groups = [\"g\"]", "services = [\"web\"]", "attributes.level = 9"];
        let contacts = ["email = \"o@example.com\"", "email = \"o@example.com\"\nemail_verified = true"];
        for gift in gifts.into_iter().chain(contacts).chain([&*format!("totp_secret = \"{SEED}\"")]) {
            server.reload(&with_user(&format!("username = \"ops\"\nname = \"Ops\"\n{gift}"))).unwrap();
            assert_eq!(set_aside(&server).await.len(), 1, "{gift}");
            assert_eq!(run_json(&server, "user show ops"), stranger, "{gift}");
        }

        // Leaving the file and coming back earns no trust either.
        server.reload(BASE).unwrap();
        server.reload(&with_user(&format!("username = \"ops\"\n{FULL_ADMIN}"))).unwrap();
        assert_eq!(run_json(&server, "user show ops")["disabled"], true);
        assert!(admins(&server).await.is_empty());

        server.reload(&with_user(&format!("id = \"{id}\"\nusername = \"ops\"\n{FULL_ADMIN}"))).unwrap();
        assert_eq!(admins(&server).await, [id]);
    }
}

#[tokio::test]
async fn a_declared_user_gains_nothing_by_taking_the_name_of_the_next_entry() {
    let server = TestServer::start(&with_user("username = \"leaver\"")).await;
    run(&server, "user update leaver username=ops");
    for _ in 0..2 {
        server.reload(&with_user(&format!("username = \"ops\"\n{FULL_ADMIN}"))).unwrap();
        assert_eq!(run_json(&server, "user show ops")["disabled"], true);
        assert!(admins(&server).await.is_empty());
    }
}

#[tokio::test]
async fn users_whom_the_file_made_or_who_proved_their_address_go_on_gaining() {
    for from_earlier_release in [false, true] {
        let mailbox = Mailbox::start();
        let file = |gift| {
            let users = format!("username = \"ops\"\n{gift}[[users]]\nemail = \"grace@example.com\"\n{gift}");
            with_user(&users) + &mailbox.config()
        };
        let server = TestServer::start(&format!("{BASE}{}", mailbox.config())).await;
        let browser = server.browser();
        let fields = [("email", "grace@example.com"), ("password", PASSWORD)];
        browser.submit(&browser.get(&server.url("/signup")).await, &fields).await;
        browser.submit(&browser.get(&mailbox.only(&server).link()).await, &[]).await;
        let grace = run_json(&server, "user show grace@example.com")["id"].as_str().unwrap().to_owned();
        server.reload(&file("")).unwrap();
        if from_earlier_release {
            forget_verdicts(&server).await;
        }
        server.reload(&file(FULL_ADMIN)).unwrap();
        let admins = admins(&server).await;
        assert!(admins.len() == 2 && admins.contains(&grace), "{admins:?}");
    }
}

#[tokio::test]
async fn an_address_that_a_lesser_admin_called_verified_proves_nothing() {
    let server = TestServer::start(BASE).await;
    let (desk, api) = (help_desk(&server).await, Api::of(&server).await);
    let verified = |name| json!({ "email": format!("{name}@example.com"), "email_verified": true });
    desk.create("users", verified("made")).await;
    api.create("users", json!({ "id": "other", "username": "other" })).await;
    desk.patch("users/other", verified("changed")).await;
    desk.patch("users/desk", verified("own")).await;
    let honest = api.create("users", verified("honest")).await.text("id");
    let entry = |name| format!("[[users]]\nemail = \"{name}@example.com\"\n{FULL_ADMIN}");
    let without_desk = BASE.split("[[users]]").next().unwrap();
    server.reload(&(without_desk.to_owned() + &["made", "changed", "own", "honest"].map(entry).concat())).unwrap();
    assert_eq!(admins(&server).await, [honest]);
}

#[tokio::test]
async fn an_id_that_a_lesser_admin_chose_gains_nothing_until_the_file_adopts_it() {
    let server = TestServer::start(BASE).await;
    let desk = help_desk(&server).await;
    desk.create("users", json!({ "id": "root", "username": "root", "password": PASSWORD })).await;
    let generated = desk.create("users", json!({ "username": "hired" })).await.text("id");
    let grant =
        "[[grants]]\nid = \"g\"\nuser = \"root\"\nresource_type = \"page\"\nresource_id = \"1\"\nlevel = \"owner\"";
    let file = |rest| {
        let hired = format!("[[users]]\nid = \"{generated}\"\nusername = \"hired\"\n{FULL_ADMIN}");
        with_user(&format!("id = \"root\"\nusername = \"root\"\n{rest}\n{hired}{grant}"))
    };
    server.reload(&file("")).unwrap();
    assert_eq!(set_aside(&server).await, ["grant g"]);
    server.reload(&file(FULL_ADMIN)).unwrap();
    assert_eq!(set_aside(&server).await, ["user root", "grant g"]);
    assert_eq!(admins(&server).await, [generated.as_str()]);

    // Nor does it help to wait until the audit log has forgotten.
    server.sql("DELETE FROM audit WHERE user_id = 'root'").await;
    server.reload(&file(FULL_ADMIN)).unwrap();
    assert_eq!(set_aside(&server).await, ["user root", "grant g"]);

    server.reload(&file("adopt = true")).unwrap();
    server.reload(&file(FULL_ADMIN)).unwrap();
    assert!(set_aside(&server).await.is_empty() && admins(&server).await.contains(&"root".to_owned()));
}

#[tokio::test]
async fn a_lesser_admin_gains_nothing_by_erasing_a_declared_user_and_taking_their_id() {
    let id = "0b0e6e2a-6f0c-4a55-9d55-0d6c1f6f3a11";
    let file = with_user(&format!("id = \"{id}\"\nusername = \"grace\"\ngroups = [\"finance\"]"));
    let server = TestServer::start(&file).await;
    let desk = help_desk(&server).await;
    server.advance(1);
    assert!(desk.send(Method::POST, &format!("users/{id}/erase"), json!({})).await.status < 300);
    desk.create("users", json!({ "id": id, "username": "grace", "password": PASSWORD })).await;
    server.reload(&file).unwrap();
    assert_eq!(set_aside(&server).await, [format!("user {id}")]);
    assert_eq!(run_json(&server, "user show grace")["groups"], Value::Null);
}

#[tokio::test]
async fn a_client_that_a_lesser_admin_made_first_gets_no_scope_from_the_file() {
    let client =
        |id, rest| format!("[[clients]]\nclient_id = \"{id}\"\ngrant_types = [\"client_credentials\"]\n{rest}\n");
    let server = TestServer::start(&[BASE, &client("remade", "")].concat()).await;
    let desk = help_desk(&server).await;
    send(desk.request(Method::DELETE, "clients/remade")).await;
    for id in ["first", "remade"] {
        let secret = format!("{id}-secret");
        desk.create(
            "clients",
            json!({ "client_id": id, "client_secret": secret, "grant_types": ["client_credentials"] }),
        )
        .await;
    }
    for rest in ["", "scope = \"doorward:admin\""] {
        server.reload(&[BASE, &client("first", rest), &client("remade", rest)].concat()).unwrap();
    }
    assert_eq!(set_aside(&server).await, ["client first", "client remade"]);
    for id in ["first", "remade"] {
        let asked = server.app(id).token(&[("grant_type", "client_credentials"), ("scope", "doorward:admin")]).await;
        asked.assert_error(400, "invalid_scope");
    }
}

#[tokio::test]
async fn what_an_earlier_release_gave_a_stranger_is_reported_and_can_be_taken_back() {
    let server = TestServer::start(BASE).await;
    let id = sign_up(&server, "ops").await;
    let entry = format!("username = \"ops\"\n{FULL_ADMIN}");
    server.reload(&with_user(&format!("id = \"{id}\"\n{entry}"))).unwrap();
    forget_verdicts(&server).await;
    server.reload(&with_user(&entry)).unwrap();
    assert_eq!(set_aside(&server).await, ["user ops"]);
    server.reload(&with_user("username = \"ops\"")).unwrap();
    assert!(set_aside(&server).await.is_empty() && admins(&server).await.is_empty());
}
