use std::process::Command;
use std::time::Duration;

use serde_json::json;

use super::*;

const ADMIN: &str = r#"
[[clients]]
client_id = "admin"
client_secret = "admin-secret"
grant_types = ["client_credentials"]
scope = "doorward:admin"
"#;

const WIKI: &str = r#"
[[clients]]
client_id = "wiki"
client_name = "Wiki"
client_secret = "wiki-secret"
redirect_uris = ["https://app.example.com/callback"]
skip_consent = true
"#;

const GRACE: &str = r#"
[[users]]
email = "grace@example.com"
password = "plum orbit lantern 47"
"#;

/// Valid by itself, and refused only after the entries before it have been written.
const DANGLING: &str = r#"
[[grants]]
user = "missing"
resource_type = "page"
resource_id = "1"
level = "owner"
"#;

fn changes(server: &TestServer) -> Value {
    run_json(server, "plan")["changes"].clone()
}

#[tokio::test]
async fn plan_shows_what_a_start_then_does() {
    let mut server = TestServer::start_bare(&[ADMIN, WIKI, "[[groups]]\nname = \"old\"", GRACE].concat()).await;
    assert_has(&run(&server, "plan --check"), &["No changes"]);
    let events = server.events().await;

    let wiki = WIKI.replace("\"Wiki\"", "\"Docs\"").replace("wiki-secret", "second-secret");
    let next = [ADMIN, &wiki, "[[roles]]\nname = \"editor\""].concat();
    server.write_config(&next);
    let text = run(&server, "plan");
    let expected = ["+ create role editor", "- delete group old", "- disable user", "~ update client wiki\n"];
    assert_has(&text, &expected);
    assert_has(&text, &["client_name: \"Wiki\" -> \"Docs\"\n", "client_secret: a different secret", "4 to change"]);
    assert!(!text.contains("drift") && !format!("{text}{}", changes(&server)).contains("second-secret"), "{text}");
    refused(&server, "plan --check");
    assert_eq!(server.events().await, events);

    server.restart_bare(&next).unwrap();
    assert_eq!(changes(&server), json!([]));
    assert_eq!(run_json(&server, "group list"), json!([]));
    assert_eq!(run_json(&server, "user show grace@example.com")["disabled"], true);
    let app = App { secret: Some("second-secret".to_owned()), ..server.app("wiki") };
    app.redeem("none", &[]).await.assert_error(400, "invalid_grant");

    server.restart_bare(&[&next, GRACE].concat()).unwrap();
    app.authorize_as(&server.browser(), "grace@example.com", &[]).await.code();
}

#[tokio::test]
async fn drift_is_shown_and_undone_and_the_rest_is_left_alone() {
    let config = [ADMIN, WIKI, "[[groups]]\nname = \"staff\"\n[[tenants]]\nid = \"acme\"\nbranding.name = \"Acme\""];
    let mut server = TestServer::start_bare(&config.concat()).await;
    let api = Api::of(&server).await;
    api.patch("clients/wiki", json!({ "client_name": "Clicked", "require_pkce": true })).await;
    api.patch("tenants/acme", json!({ "branding": { "name": "Clicked", "color": "#112233" } })).await;
    api.create("groups", json!({ "name": "clicked" })).await;
    send(api.request(Method::DELETE, "groups/staff")).await;

    let planned = changes(&server);
    assert_eq!(column(&planned, "id"), ["acme", "staff", "wiki"]);
    assert!(planned.as_array().unwrap().iter().all(|change| change["drift"] == true), "{planned}");
    assert_eq!(
        planned[2]["fields"],
        json!([{ "name": "client_name", "from": "Clicked", "to": "Wiki", "drift": true }])
    );
    assert_has(&run(&server, "plan"), &["+ create group staff (drift)", "undoing drift in 3"]);

    server.restart_bare(&config.concat()).unwrap();
    let wiki = api.get("clients/wiki").await.json();
    assert_eq!((&wiki["client_name"], &wiki["require_pkce"]), (&json!("Wiki"), &json!(true)));
    assert_eq!(api.get("tenants/acme").await.json()["branding"], json!({ "name": "Acme", "color": "#112233" }));
    assert_eq!(column(&api.get("groups").await.json()["items"], "name"), ["clicked", "staff"]);
}

#[tokio::test]
async fn a_declared_password_is_only_the_first_one() {
    let config = [ADMIN, WIKI, GRACE].concat();
    let mut server = TestServer::start_bare(&config).await;
    run(&server, "user update grace@example.com password=walnut-ferry-glacier-82");
    let events = server.events().await;
    server.restart_bare(&config).unwrap();
    assert_eq!(server.events().await, events);
    let browser = server.browser();
    let page = browser.get(&server.app("wiki").authorize_url(&[])).await;
    browser.sign_in(&page, "grace@example.com", "walnut-ferry-glacier-82").await.code();
}

#[tokio::test]
async fn the_file_gives_no_role_to_whoever_took_an_address_first() {
    let mut server = TestServer::start_bare(ADMIN).await;
    run(&server, "user create grace@example.com");
    server.restart_bare(&[ADMIN, GRACE, "roles = [\"doorward-admin\"]"].concat()).unwrap();
    assert_has(&run(&server, "plan"), &["users[0].email", "has not proved it"]);
    assert_eq!(run_json(&server, "user show grace@example.com")["roles"], Value::Null);
}

#[tokio::test]
async fn a_start_applies_all_of_a_file_or_none() {
    let mut server = TestServer::start_bare(ADMIN).await;
    let events = server.events().await;
    let refusal = server.restart_bare(&[ADMIN, WIKI, DANGLING].concat()).unwrap_err().to_string();
    let file = std::fs::read_to_string(server.folder.path().join("doorward.toml")).unwrap();
    let line = 1 + file.lines().position(|line| line.contains("missing")).unwrap();
    assert_has(&refusal, &[&format!("doorward.toml, line {line}: grants[0].user")]);
    assert_has(&refused(&server, "plan"), &[&refusal]);
    assert_eq!(column(&run_json(&server, "client list"), "client_id"), ["admin"]);
    assert_eq!(server.events().await, events);
}

#[tokio::test]
async fn an_empty_file_removes_nothing() {
    let server = TestServer::start_on_sqlite("");
    for (text, removals) in [("\n", 0), ("# Nothing is declared.\n", 4)] {
        std::fs::write(server.folder.path().join("doorward.toml"), text).unwrap();
        assert_eq!(changes(&server).as_array().unwrap().len(), removals);
    }
}

#[tokio::test]
async fn a_declared_grant_names_its_user_by_id_and_then_settles() {
    let config = |user| [GRACE, "id = \"grace\"\n", &DANGLING.replace("missing", user)].concat();
    let mut server = TestServer::start_bare(&config("grace")).await;
    run(&server, "plan --check");
    let refusal = server.restart_bare(&config("grace@example.com")).unwrap_err();
    assert_has(&refusal.to_string(), &["grants[0].user: must be the id of a user"]);
}

#[tokio::test]
async fn an_address_that_the_file_changes_is_unverified_unless_the_file_says_otherwise() {
    let entry = |email| format!("[[users]]\nid = \"grace\"\nemail = \"{email}\"\n");
    let mut server = TestServer::start_bare(&entry("grace@example.com")).await;
    run(&server, "user update grace email_verified=true");
    for (config, verified) in [
        (entry("Grace@example.com"), true),
        (entry("new@example.com"), false),
        (entry("third@example.com") + "email_verified = true", true),
    ] {
        server.restart_bare(&config).unwrap();
        assert_eq!(run_json(&server, "user show grace")["email_verified"], verified, "{config}");
        run(&server, "plan --check");
    }
}

async fn reload(server: &TestServer, config: &str) -> String {
    server.write_config(config);
    hang_up(server).await
}

/// Sends SIGHUP and returns the log line that says how the reload went.
async fn hang_up(server: &TestServer) -> String {
    let read = |name| std::fs::read_to_string(server.folder.path().join(name)).unwrap();
    let outcomes = || -> Vec<String> {
        let log = read("log");
        log.split_inclusive('\n')
            .filter(|line| line.contains("reloaded") && line.ends_with('\n'))
            .map(From::from)
            .collect()
    };
    let before = outcomes().len();
    assert!(Command::new("sh").args(["-c", &format!("kill -HUP {}", read("pid"))]).status().unwrap().success());
    for _ in 0..3000 {
        if let Some(outcome) = outcomes().get(before) {
            return outcome.clone();
        }
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
    panic!("no reload in {}", read("log"));
}

#[tokio::test]
async fn a_reload_applies_all_of_a_file_or_leaves_the_server_as_it_was() {
    let mut server = TestServer::start_bare(ADMIN).await;
    server.stop();
    let _process = Process::start(&server, "echo $$ >pid; mkfifo pipe; : >log; tee log <pipe >&2 & exec 2>pipe");
    let api = Api::of(&server).await;
    let state = async || {
        let token = server.app("admin").token(&[("grant_type", "client_credentials")]).await;
        (token.json()["expires_in"].as_u64().unwrap(), api.get("clients/wiki").await.status)
    };
    let good = ["tokens.access_ttl = \"5m\"", ADMIN, WIKI].concat();
    for (fault, told) in [(DANGLING, "grants[0].user"), ("[[users]\n", "line"), ("[[user]]\n", "`users`")] {
        assert_has(&reload(&server, &[&good, fault].concat()).await, &["not reloaded", told]);
        assert_eq!(state().await, (900, 404));
    }
    assert_has(&reload(&server, &good).await, &["configuration reloaded"]);
    assert_eq!(state().await, (300, 200));
    std::fs::remove_file(server.folder.path().join("doorward.toml")).unwrap();
    assert_has(&hang_up(&server).await, &["not reloaded", "cannot read doorward.toml"]);
    std::fs::write(server.folder.path().join("doorward.toml"), "").unwrap();
    assert_has(&hang_up(&server).await, &["not reloaded", "is empty"]);
    api.create("tenants", json!({ "id": "acme", "signup": { "terms_url": null } })).await;
    let terms = "signup = { terms_url = \"https://example.com/terms\", terms_version = \"1\" }";
    assert_has(&reload(&server, &[terms, &good].join("\n")).await, &["configuration reloaded"]);
    let log = std::fs::read_to_string(server.folder.path().join("log")).unwrap();
    assert_has(log.lines().find(|line| line.contains("set aside")).unwrap(), &["acme", "terms_url"]);
    assert_eq!(server.get("/t/acme/.well-known/openid-configuration").await.status, 200);
    assert_eq!(state().await, (300, 200));

    assert_has(&reload(&server, ADMIN).await, &["configuration reloaded"]);
    assert_eq!(state().await, (900, 404));
}

/// One entry of each kind, as a tenant's admin might have clicked them together.
pub async fn furnish(api: &Api, mark: &str) {
    let user = json!({
        "id": "theirs", "email": "theirs@example.com", "email_verified": true, "name": mark, "password": PASSWORD,
        "phone": "+14155550100", "groups": ["theirs"], "attributes": { "a.b": [1, "two", { "c": 0.5 }] },
    });
    let client = json!({
        "client_id": "their-app", "client_secret": "their-app-secret", "client_name": mark, "redirect_uris": [CALLBACK],
        "grant_types": ["authorization_code", "refresh_token"], "skip_consent": true,
    });
    let provider = json!({
        "id": "theirs", "kind": "oidc", "name": mark, "issuer": StandIn::start(404, "").url, "hidden": true,
        "client_id": "upstream", "client_secret": "upstream-secret",
    });
    let cedar = "permit(principal, action, resource)\n  when { context has \"a\\\"b\" };";
    for (collection, entry) in [
        ("services", json!({ "id": "theirs", "description": mark, "scopes": ["theirs.read"] })),
        ("permissions", json!({ "name": "read:theirs", "description": mark })),
        ("roles", json!({ "name": "theirs", "description": mark, "permissions": ["read:theirs", "write:theirs"] })),
        ("groups", json!({ "name": "theirs", "description": mark, "roles": ["theirs"] })),
        ("clients", client),
        ("users", user),
        ("policies", json!({ "id": "theirs", "description": mark, "cedar": cedar })),
        ("resources", json!({ "resource_type": "theirs", "resource_id": "1", "properties": { "title": mark } })),
        ("grants", json!({ "user": "theirs", "resource_type": "theirs", "resource_id": mark, "level": "viewer" })),
        ("providers", provider),
        ("webhooks", json!({ "id": "theirs", "url": StandIn::start(204, "").url, "events": ["user.erased"] })),
    ] {
        api.create(collection, entry).await;
    }
}

#[tokio::test]
async fn an_export_holds_no_secret_and_applying_it_changes_nothing() {
    let mut server = TestServer::start(&["tokens.access_ttl = \"5m\"\n", STAND_INS, &mail(), ACME].concat()).await;
    let (api, mark) = (Api::of(&server).await, "Zoë \"'''\" \\ #1");
    furnish(&api, mark).await;
    furnish(&Api::at(&server.url("/t/acme")).await, mark).await;
    api.patch("tenants/default", json!({ "messages": { "de": { "login.title": "Hallo" } } })).await;

    let export = run(&server, "export");
    for secret in ["-secret\"", "mail-secret", PASSWORD, "$argon2", "whsec_", "postgres://"] {
        assert!(!export.contains(secret), "{secret} is in {export}");
    }
    assert_has(&export, &["DOORWARD_MAIL__SMTP_URL", "access_ttl = \"5m\""]);
    let tree = run_json(&server, "export");
    let collections = server.get("/openapi.json").await.json()["paths"].as_object().unwrap().clone();
    for (path, _) in collections.iter().filter(|(path, methods)| path.ends_with("}") && methods.get("put").is_some()) {
        assert!(tree[path.split('/').nth(3).unwrap()].is_array(), "nothing of {path} is exported");
    }

    // The test server writes `data_dir` and `database_url` itself.
    let file: String = export.split_inclusive('\n').filter(|line| !line.starts_with("data_dir")).collect();
    let events = server.events().await;
    server.write_config(&file);
    assert_eq!(changes(&server), json!([]));
    server.restart_bare(&file).unwrap();
    assert_eq!(server.events().await, events);
    assert_eq!(run_json(&server, "export"), tree);
    server.app("web").sign_in(&server.browser(), &[]).await;
}
