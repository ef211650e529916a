use serde_json::json;

use super::{Api, assert_invalid, start, succeeded};
use crate::support::{PASSWORD, TestServer, totp_code};

const SEED: &str = "GEZDGNBVGY3TQOJQGEZDGNBVGY3TQOJQ";

const CONFIG: &str = r#"
[[services]]
id = "vault"
default_role = "keeper"

[[roles]]
name = "keeper"
permissions = ["open:vault"]

[[roles]]
name = "reader"
permissions = ["read:wiki"]

[[roles]]
name = "deputy"
inherits = ["doorward-admin"]

[[roles]]
name = "usher"
services = ["vault"]

[[roles]]
name = "manager"
inherits = ["doorward-helpdesk", "reader"]
permissions = ["write:doorward.role", "write:doorward.group", "write:doorward.service"]

[[groups]]
name = "keepers"
roles = ["keeper"]

[[groups]]
name = "root"
roles = ["deputy"]

[[clients]]
client_id = "tool"
client_secret = "tool-secret"
redirect_uris = ["https://app.example.com/callback"]
scope = "doorward:admin"
skip_consent = true

[[users]]
id = "sam"
username = "sam"
password = "plum orbit lantern 47"
"#;

pub fn config() -> String {
    format!("{CONFIG}totp_secret = '{SEED}'")
}

/// The API with every right, and as Sam holding `role`.
pub async fn start_with_sam_as(role: &str) -> (TestServer, Api, Api) {
    let (server, root) = start(&config()).await;
    root.change("users/sam", json!({ "roles": [role] })).await;
    let (app, browser) = (server.app("tool"), server.browser());
    let url = app.authorize_url(&[("scope", "doorward:admin"), ("acr_values", "urn:doorward:acr:mfa")]);
    let challenge = browser.sign_in(&browser.get(&url).await, "sam", PASSWORD).await;
    let code = totp_code(&server, SEED);
    let tokens = app.redeem(&browser.submit(&challenge, &[("code", &code)]).await.code(), &[]).await;
    let sam = Api { issuer: server.issuer.clone(), token: tokens.text("access_token") };
    (server, root, sam)
}

#[tokio::test]
async fn a_help_desk_resets_passwords_but_edits_no_client_and_no_higher_admin() {
    let (_server, root, sam) = start_with_sam_as("doorward-helpdesk").await;
    let reset = json!({ "password": "quartz meadow violin 82" });
    root.change("users/ada", json!({ "roles": ["keeper"] })).await;
    sam.change("users/ada", reset.clone()).await;
    assert_eq!(sam.patch("clients/web", json!({ "client_name": "Mine" })).await.status, 403);

    for higher in [json!({ "roles": ["doorward-viewer"] }), json!({ "roles": [], "groups": ["root"] })] {
        root.change("users/ada", higher).await;
        assert_eq!(sam.patch("users/ada", reset.clone()).await.status, 403);
        assert_eq!(sam.delete("users/ada").await.status, 403);
    }
}

#[tokio::test]
async fn a_help_desks_invitation_does_not_outlive_the_users_promotion() {
    let (server, root, sam) = start_with_sam_as("doorward-helpdesk").await;
    root.change("users/ada", json!({ "groups": ["keepers"] })).await;
    let (link, browser) = (sam.create("users/ada/invite", json!({})).await["link"].clone(), server.browser());
    let page = browser.get(link.as_str().unwrap()).await;
    assert_eq!(page.status, 200);
    root.change("groups/keepers", json!({ "roles": ["deputy"] })).await;
    let late = browser.submit(&page, &[("password", "quartz meadow violin 82")]).await;
    assert!(late.status == 400 && late.body.contains("no longer works"), "{late:?}");
}

#[tokio::test]
async fn sessions_have_permissions_of_their_own() {
    let (server, root, sam) = start_with_sam_as("reader").await;
    server.app("web").sign_in(&server.browser(), &[]).await;
    let session = format!("sessions/{}", root.get("sessions?user_id=ada").await["items"][0]["id"].as_str().unwrap());
    for (kind, read, ended) in [("user", 403, 403), ("session", 200, 204)] {
        let permissions = ["read", "write"].map(|action| format!("{action}:doorward.{kind}"));
        root.change("roles/reader", json!({ "permissions": permissions })).await;
        for path in ["sessions", &session] {
            assert_eq!(sam.admin(reqwest::Method::GET, path, json!(null)).await.status, read, "{kind}");
        }
        for path in [session.as_str(), "users/ada/sessions"] {
            assert_eq!(sam.delete(path).await.status, ended, "{kind}");
        }
    }
}

#[tokio::test]
async fn a_viewer_changes_nothing_and_loses_access_with_the_role() {
    let (_server, root, sam) = start_with_sam_as("doorward-viewer").await;
    assert_eq!(sam.get("clients/web").await["client_id"], "web");
    assert_eq!(sam.patch("users/ada", json!({ "name": "X" })).await.status, 403);
    assert!(root.may("sam", "read", "doorward.client/web").await);
    assert!(!root.may("sam", "write", "doorward.client/web").await);

    root.change("users/sam", json!({ "roles": ["reader"] })).await;
    root.create("policies", json!({ "id": "all", "cedar": "permit(principal, action, resource);" })).await;
    assert_eq!(sam.admin(reqwest::Method::GET, "clients/web", json!(null)).await.status, 403);
    assert!(!root.may("sam", "read", "doorward.client/web").await, "rules give no admin rights");
}

#[tokio::test]
async fn nobody_gives_what_they_lack_by_any_path() {
    let (_server, _root, sam) = start_with_sam_as("manager").await;
    sam.create("roles", json!({ "name": "mine", "permissions": ["read:wiki", "read:doorward.user"] })).await;
    sam.create("groups", json!({ "name": "mine", "roles": ["mine"] })).await;
    sam.create("services", json!({ "id": "mine", "default_role": "reader" })).await;
    sam.change("users/ada", json!({ "roles": ["reader"], "groups": ["mine"], "services": ["mine"] })).await;

    let mut attempts = vec![
        ("users/sam", json!({ "groups": ["keepers"] })),
        ("users/sam", json!({ "groups": ["root"] })),
        ("users/sam", json!({ "services": ["vault"] })),
        ("roles/mine", json!({ "permissions": ["open:vault"] })),
        ("roles/manager", json!({ "permissions": ["write:doorward.client"] })),
        ("roles/mine", json!({ "services": ["vault"] })),
        ("roles/keeper", json!({ "service": "mine" })),
        ("groups/mine", json!({ "services": ["vault"] })),
    ];
    for role in ["doorward-admin", "doorward-viewer", "deputy", "keeper", "usher"] {
        attempts.extend([
            ("users/ada", json!({ "roles": [role] })),
            ("roles/mine", json!({ "inherits": [role] })),
            ("groups/mine", json!({ "roles": [role] })),
            ("services/mine", json!({ "default_role": role })),
        ]);
    }
    for (path, change) in attempts {
        let reply = sam.patch(path, change.clone()).await;
        assert_eq!(reply.status, 403, "{path} {change}: {}", reply.body);
    }
    assert_eq!(sam.post("users", json!({ "username": "new", "roles": ["deputy"] })).await.status, 403);
}

#[tokio::test]
async fn a_lesser_admin_cannot_reserve_a_name_or_strip_a_higher_one() {
    let (_server, root, sam) = start_with_sam_as("manager").await;
    assert_invalid(&sam.patch("users/ada", json!({ "roles": ["future"] })).await, "roles", "no role");
    assert_invalid(&sam.patch("users/ada", json!({ "groups": ["future"] })).await, "groups", "no group");
    assert_invalid(&sam.patch("roles/reader", json!({ "inherits": ["future"] })).await, "inherits", "no role");
    assert_eq!(sam.patch("roles/deputy", json!({ "inherits": [] })).await.status, 403);
    assert_eq!(sam.delete("roles/deputy").await.status, 403);
    assert_eq!(sam.delete("groups/root").await.status, 403);

    root.change("users/ada", json!({ "roles": ["future"] })).await;
    assert_eq!(sam.post("roles", json!({ "name": "future", "inherits": ["deputy"] })).await.status, 403);
    succeeded(sam.patch("users/ada", json!({ "name": "Keeps her undefined role" })).await);
}
