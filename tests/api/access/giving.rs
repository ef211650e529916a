//! A role, group or restricted service is given only by someone who holds it or may write its kind.

use serde_json::json;

use super::admin_rights::start_with_sam_as;
use super::{Api, succeeded};
use crate::support::StandIn;

async fn define_bare_names(root: &Api) {
    root.create("services", json!({ "id": "payroll", "restricted": true })).await;
    root.change("clients/web", json!({ "restricted": true })).await;
    root.create("roles", json!({ "name": "boss" })).await;
    root.create("groups", json!({ "name": "board" })).await;
}

async fn let_sam_write(root: &Api, kinds: &[&str]) {
    let both = |kind| ["read", "write"].map(|action| format!("{action}:doorward.{kind}"));
    root.change("roles/reader", json!({ "permissions": Vec::from_iter(kinds.iter().flat_map(both)) })).await;
}

#[tokio::test]
async fn a_bare_name_is_given_by_its_holders_and_writers_and_taken_by_anyone() {
    let (_server, root, sam) = start_with_sam_as("reader").await;
    define_bare_names(&root).await;
    root.create("groups", json!({ "name": "own", "roles": ["reader"] })).await;
    root.change("users/sam", json!({ "roles": [], "groups": ["own"] })).await;
    let nothing = json!({ "roles": [], "groups": [], "services": [] });
    for (kind, field, name) in [
        ("service", "services", "payroll"),
        ("client", "services", "web"),
        ("role", "roles", "boss"),
        ("group", "groups", "board"),
    ] {
        let gift = json!({ field: [name] });
        let_sam_write(&root, &["user"]).await;
        assert_eq!(sam.patch("users/ada", gift.clone()).await.status, 403, "{name}");
        assert_eq!(sam.post("users", json!({ "username": "second", field: [name] })).await.status, 403, "{name}");
        root.change("users/ada", gift.clone()).await;
        sam.change("users/ada", nothing.clone()).await;

        let_sam_write(&root, &["user", kind]).await;
        sam.change("users/ada", gift.clone()).await;
        sam.change("users/ada", nothing.clone()).await;
        let own = if field == "groups" { json!({ "groups": ["own", name] }) } else { gift.clone() };
        assert_eq!(sam.patch("users/sam", own.clone()).await.status, 403, "{name}");

        let_sam_write(&root, &["user"]).await;
        root.change("users/sam", own).await;
        sam.change("users/ada", gift).await;
        root.change("users/ada", nothing.clone()).await;
        root.change("users/sam", json!({ "roles": [], "groups": ["own"], "services": [] })).await;
    }
    sam.change("users/sam", json!({ "name": "Sam" })).await;
}

#[tokio::test]
async fn all_that_comes_with_a_gift_counts() {
    let (_server, root, sam) = start_with_sam_as("reader").await;
    define_bare_names(&root).await;
    root.create("roles", json!({ "name": "clerk", "services": ["payroll"] })).await;
    root.create("groups", json!({ "name": "bosses", "roles": ["boss"] })).await;
    root.create("services", json!({ "id": "open", "default_role": "boss" })).await;
    for (kind, path, change) in [
        ("role", "users/ada", json!({ "roles": ["clerk"] })),
        ("role", "roles/boss", json!({ "services": ["web"] })),
        ("role", "roles/boss", json!({ "inherits": ["clerk"] })),
        ("group", "users/ada", json!({ "groups": ["bosses"] })),
        ("group", "groups/board", json!({ "roles": ["boss"] })),
        ("group", "groups/board", json!({ "services": ["payroll"] })),
        ("service", "users/ada", json!({ "services": ["open"] })),
        ("service", "services/payroll", json!({ "default_role": "boss" })),
    ] {
        let_sam_write(&root, &["user", kind]).await;
        let reply = sam.patch(path, change.clone()).await;
        assert!(reply.status == 403 && reply.body.contains("must hold it yourself"), "{path} {change}: {reply:?}");
    }
}

#[tokio::test]
async fn a_providers_mapping_gives_too() {
    let (_server, root, sam) = start_with_sam_as("reader").await;
    define_bare_names(&root).await;
    let_sam_write(&root, &["user", "provider"]).await;
    let (issuer, elsewhere) = (StandIn::start(500, "").url, StandIn::start(500, "").url);
    let mapping = json!({ "boss": ["a", "b"] });
    let provider = json!({ "id": "corp", "kind": "oidc", "issuer": issuer, "client_id": "c", "role_mapping": mapping });
    assert_eq!(sam.post("providers", provider.clone()).await.status, 403);
    root.create("providers", provider).await;
    for wider in [
        json!({ "role_mapping": { "boss": ["*"] } }),
        json!({ "issuer": elsewhere }),
        json!({ "groups_claim": "nickname" }),
    ] {
        assert_eq!(sam.patch("providers/corp", wider.clone()).await.status, 403, "{wider}");
    }
    sam.change("providers/corp", json!({ "role_mapping": { "boss": ["a"] }, "allowed_groups": ["a"] })).await;
    sam.change("providers/corp", json!({ "role_mapping": null })).await;
}

#[tokio::test]
async fn a_name_held_in_one_tenant_is_not_held_in_another() {
    let (_server, root, sam) = start_with_sam_as("doorward-helpdesk").await;
    root.create("tenants", json!({ "id": "acme" })).await;
    for tenant in ["default", "acme"] {
        root.create(&format!("roles?tenant={tenant}"), json!({ "name": "boss" })).await;
    }
    root.change("users/sam", json!({ "roles": ["doorward-helpdesk", "boss"] })).await;
    let user = json!({ "username": "new", "roles": ["boss"] });
    assert_eq!(sam.post("users?tenant=acme", user.clone()).await.status, 403);
    succeeded(sam.post("users", user).await);
}

#[tokio::test]
async fn a_declared_name_counts_for_what_the_file_will_put_back() {
    let (_server, root, sam) = start_with_sam_as("manager").await;
    root.create("users", json!({ "id": "alt", "username": "alt" })).await;
    sam.change("roles/keeper", json!({ "permissions": [] })).await;
    succeeded(root.delete("groups/root").await);
    sam.create("groups", json!({ "name": "root" })).await;
    for gift in [json!({ "roles": ["keeper"] }), json!({ "groups": ["keepers"] }), json!({ "groups": ["root"] })] {
        assert_eq!(sam.patch("users/alt", gift.clone()).await.status, 403, "{gift}");
    }
    sam.change("users/alt", json!({ "roles": ["reader"] })).await;
}

#[tokio::test]
async fn nobody_takes_hold_of_what_the_file_is_about_to_empower_or_close() {
    let (server, root, sam) = start_with_sam_as("reader").await;
    let file = |more: &str| format!("{}\n{more}", super::admin_rights::config());
    let declared = r#"
        [[users]]
        id = "direct"
        username = "direct"
        roles = ["doorward-admin"]
        password = "plum orbit lantern 48"
        totp_secret = "GEZDGNBVGY3TQOJQGEZDGNBVGY3TQOJR"

        [[users]]
        id = "member"
        username = "member"
        groups = ["chiefs"]

        [[groups]]
        name = "chiefs"
        roles = ["doorward-admin"]

        [[services]]
        id = "payroll"
        scopes = ["payroll"]
        restricted = true

        [[clients]]
        client_id = "hr"
        redirect_uris = ["https://hr.example.com/callback"]
        restricted = true

        [[clients]]
        client_id = "robot"
        client_secret = "robot-secret"
        grant_types = ["client_credentials"]
        scope = "doorward:admin"
    "#;
    server.reload(&file(declared)).unwrap();
    let_sam_write(&root, &["user"]).await;
    root.change("users/direct", json!({ "roles": [] })).await;
    root.change("groups/chiefs", json!({ "roles": [] })).await;
    root.change("services/payroll", json!({ "restricted": false, "scopes": [] })).await;
    root.change("clients/hr", json!({ "restricted": false })).await;
    root.change("clients/robot", json!({ "scope": "" })).await;
    let password = json!({ "password": "quince harbour ladder 92" });
    let mut replies = vec![
        sam.patch("users/direct", password.clone()).await,
        sam.patch("users/member", password.clone()).await,
        sam.patch("users/ada", json!({ "services": ["payroll"] })).await,
        sam.patch("users/ada", json!({ "services": ["hr"] })).await,
    ];
    sam.change("users/ada", password.clone()).await;
    let_sam_write(&root, &["client"]).await;
    replies.extend([
        sam.post("clients/robot/rotate-secret", json!({})).await,
        sam.patch("clients/robot", json!({ "client_name": "Mine" })).await,
        sam.post("clients", json!({ "grant_types": ["client_credentials"], "scope": "payroll" })).await,
    ]);
    sam.change("clients/hr", json!({ "client_name": "HR" })).await;
    assert_eq!(Vec::from_iter(replies.iter().map(|reply| reply.status)), [403; 7]);

    server.reload(&file(&declared.replace("\"chiefs\"\n        roles = [\"doorward-admin\"]", "\"chiefs\""))).unwrap();
    let_sam_write(&root, &["user"]).await;
    sam.change("users/member", password).await;
}
