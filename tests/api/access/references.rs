//! For each kind of entry: wire one to all that can name it, delete it, and make a namesake.

use std::collections::BTreeSet;

use futures_util::future::LocalBoxFuture;
use serde_json::{Value, json};

use super::{Api, start, succeeded};
use crate::support::{CALLBACK, CHALLENGE, StandIn, TestServer, claims_of};

type Case = for<'a> fn(&'a TestServer, &'a Api) -> LocalBoxFuture<'a, ()>;

macro_rules! cases {
    ($($collection:ident),*) => {
        [$((stringify!($collection), (|server, api| Box::pin($collection(server, api))) as Case)),*]
    };
}

const CASES: [(&str, Case); 12] = cases![
    tenants,
    services,
    permissions,
    roles,
    groups,
    clients,
    users,
    policies,
    resources,
    grants,
    providers,
    webhooks
];

#[tokio::test]
async fn a_namesake_of_any_kind_inherits_nothing() {
    let (server, _) = start("").await;
    let description = server.get("/openapi.json").await.json();
    let replaceable = description["paths"].as_object().unwrap().iter().filter(|(_, item)| item.get("put").is_some());
    let kinds: BTreeSet<&str> =
        replaceable.filter_map(|(path, _)| path.strip_prefix("/v1/admin/")?.strip_suffix("/{id}")).collect();
    assert_eq!(kinds, CASES.iter().map(|(collection, _)| *collection).collect(), "each kind needs a case");
    for (_, case) in CASES {
        let (server, api) = start("").await;
        case(&server, &api).await;
    }
}

impl Api {
    /// Replaces the entry `x` by a namesake.
    async fn renew(&self, collection: &str, namesake: Value) {
        succeeded(self.delete(&format!("{collection}/x")).await);
        self.create(collection, namesake).await;
    }

    /// Lets `holder` read, forbids them to share, and lets them alone print. Everyone may share and print otherwise.
    async fn add_rules_on(&self, holder: &str) {
        let cedar = format!(
            r#"permit(principal in {holder}, action == Action::"read", resource);
               permit(principal, action in [Action::"share", Action::"print"], resource);
               forbid(principal in {holder}, action == Action::"share", resource);
               forbid(principal, action == Action::"print", resource) unless {{ principal in {holder} }};"#
        );
        self.create("policies", json!({ "id": "rules", "cedar": cedar })).await;
    }

    async fn allowed(&self, user: &str) -> String {
        let mut allowed = Vec::new();
        for action in ["read", "share", "print"] {
            allowed.extend(self.may(user, action, "doc/1").await.then_some(action));
        }
        allowed.join(" ")
    }

    /// Each is an entry's path and one of its fields.
    async fn assert_unset(&self, fields: &[(&str, &str)]) {
        for (path, field) in fields {
            assert_eq!(self.get(path).await[field], Value::Null, "{path} {field}");
        }
    }

    /// Assigns the service or client `x` in every way, and gives Ada a role scoped to it.
    async fn assign_x(&self) {
        self.create("roles", json!({ "name": "scoped", "service": "x", "services": ["x"] })).await;
        self.create("groups", json!({ "name": "team", "services": ["x"] })).await;
        self.change("users/ada", json!({ "roles": ["scoped"], "groups": ["team"], "services": ["x"] })).await;
        self.add_rules_on("Service::\"x\"").await;
        assert_eq!(self.allowed("ada").await, "read print");
    }

    async fn assert_x_is_unassigned(&self) {
        self.assert_unset(&[("users/ada", "services"), ("roles/scoped", "services"), ("groups/team", "services")])
            .await;
        self.change("users/ada", json!({ "services": ["x"] })).await;
        assert_eq!(self.allowed("ada").await, "");
        self.change("roles/scoped", json!({ "description": "It can still be edited." })).await;
    }
}

async fn roles_at(server: &TestServer, client: &str, scope: &str) -> Value {
    let tokens = server.app(client).sign_in(&server.browser(), &[("scope", scope)]).await;
    claims_of(&tokens.text("access_token"))["roles"].clone()
}

fn provider(id: &str) -> Value {
    json!({ "id": id, "kind": "oidc", "issuer": StandIn::start(500, "").url, "client_id": "c" })
}

async fn tenants(_: &TestServer, api: &Api) {
    api.create("tenants", json!({ "id": "x" })).await;
    api.create("users?tenant=x", json!({ "username": "old" })).await;
    api.create("groups?tenant=x", json!({ "name": "old" })).await;
    api.renew("tenants", json!({ "id": "x" })).await;
    for collection in ["users", "groups"] {
        assert_eq!(api.get(&format!("{collection}?tenant=x")).await["items"], json!([]));
    }
}

async fn services(server: &TestServer, api: &Api) {
    let service = json!({ "id": "x", "audience": "urn:x", "scopes": ["x.use", "shared"], "restricted": true });
    api.create("services", service.clone()).await;
    api.create("services", json!({ "id": "other", "scopes": ["shared"] })).await;
    api.assign_x().await;
    api.create("permissions", json!({ "name": "open:vault", "service": "x" })).await;
    api.change("roles/scoped", json!({ "permissions": ["open:vault"] })).await;
    api.change("clients/web", json!({ "scope": "openid roles x.use" })).await;
    let robot = json!({
        "client_id": "robot", "client_secret": "robot-secret", "grant_types": ["client_credentials"],
        "scope": "x.use shared", "exchange_audiences": ["urn:x", "other"],
    });
    api.create("clients", robot).await;
    assert_eq!(roles_at(server, "web", "openid x.use").await, json!(["scoped"]));
    assert!(api.may("ada", "open", "vault/1").await);

    api.renew("services", service).await;
    api.assert_x_is_unassigned().await;
    assert_eq!(roles_at(server, "web", "openid x.use").await, json!([]));
    assert!(!api.may("ada", "open", "vault/1").await);
    let robot = api.get("clients/robot").await;
    assert_eq!((&robot["scope"], &robot["exchange_audiences"]), (&json!("shared"), &json!(["other"])));
    assert_eq!(server.app("robot").token(&[("grant_type", "client_credentials")]).await.status, 200);
}

async fn permissions(_: &TestServer, api: &Api) {
    api.create("permissions", json!({ "name": "share:doc", "level": "viewer" })).await;
    api.create("grants", json!({ "user": "ada", "resource_type": "doc", "resource_id": "1", "level": "viewer" })).await;
    assert_eq!(api.allowed("ada").await, "read share");
    succeeded(api.delete("permissions/share:doc").await);
    api.create("permissions", json!({ "name": "share:doc" })).await;
    assert_eq!(api.allowed("ada").await, "read");
}

async fn roles(_: &TestServer, api: &Api) {
    api.create("roles", json!({ "name": "x" })).await;
    api.create("roles", json!({ "name": "heir", "inherits": ["x"] })).await;
    api.create("groups", json!({ "name": "team", "roles": ["x"] })).await;
    api.create("services", json!({ "id": "wiki", "default_role": "x" })).await;
    api.create("providers", provider("corp")).await;
    api.change("providers/corp", json!({ "role_mapping": { "x": ["*"] } })).await;
    held_by_ada(api, "roles", "Role::\"x\"").await;
    let wired = [("roles/heir", "inherits"), ("groups/team", "roles"), ("services/wiki", "default_role")];
    api.assert_unset(&[&wired[..], &[("providers/corp", "role_mapping")]].concat()).await;
}

async fn groups(server: &TestServer, api: &Api) {
    api.create("groups", json!({ "name": "x" })).await;
    server.sql("INSERT INTO scim_groups VALUES ('default', 'group', 'x', 'Old', 'e1', 0) RETURNING name").await;
    held_by_ada(api, "groups", "Group::\"x\"").await;
    assert!(server.sql("SELECT name FROM scim_groups").await.is_empty());
}

async fn held_by_ada(api: &Api, collection: &str, in_rules: &str) {
    api.change("users/ada", json!({ collection: ["x"] })).await;
    api.add_rules_on(in_rules).await;
    assert_eq!(api.allowed("ada").await, "read print");
    api.renew(collection, json!({ "name": "x" })).await;
    api.assert_unset(&[("users/ada", collection)]).await;
    api.change("users/ada", json!({ collection: ["x"] })).await;
    assert_eq!(api.allowed("ada").await, "");
}

async fn clients(server: &TestServer, api: &Api) {
    let client = json!({
        "client_id": "x", "client_secret": "x-secret", "redirect_uris": [CALLBACK], "skip_consent": true, "restricted": true,
        "grant_types": ["authorization_code", "urn:ietf:params:oauth:grant-type:device_code"],
        "backchannel_logout_uri": StandIn::start(500, "").url,
    });
    api.create("clients", client.clone()).await;
    api.assign_x().await;
    assert_eq!(roles_at(server, "x", "openid roles").await, json!(["scoped"]));
    succeeded(api.delete("users/ada/sessions").await);
    server.app("x").sign_in(&server.browser(), &[]).await;
    let request = [
        ("response_type", "code"),
        ("scope", "openid"),
        ("redirect_uri", CALLBACK),
        ("code_challenge", CHALLENGE),
        ("code_challenge_method", "S256"),
    ];
    let endpoints = server.get("/.well-known/openid-configuration").await;
    for endpoint in ["pushed_authorization_request_endpoint", "device_authorization_endpoint"] {
        succeeded(server.app("x").post(&endpoints.text(endpoint)[server.issuer.len()..], &request).await);
    }
    let tables = ["session_clients", "device_codes", "pushed_requests", "outbox", "grants"];
    assert_eq!(filled(server, &tables).await, tables);

    api.renew("clients", client).await;
    assert_eq!(filled(server, &tables).await, [""; 0]);
    api.assert_x_is_unassigned().await;
    for client in ["x", "web"] {
        assert_eq!(roles_at(server, client, "openid roles").await, json!([]));
    }
}

/// Those of the tables that have a row.
async fn filled<'a>(server: &TestServer, tables: &[&'a str]) -> Vec<&'a str> {
    let mut found = Vec::new();
    for table in tables {
        found.extend(server.sql(&format!("SELECT tenant_id FROM {table}")).await.first().map(|_| *table));
    }
    found
}

async fn users(_: &TestServer, api: &Api) {
    api.create("users", json!({ "id": "x", "username": "old", "roles": ["editor"] })).await;
    api.create("grants", json!({ "user": "x", "resource_type": "doc", "resource_id": "1", "level": "owner" })).await;
    api.add_rules_on("User::\"x\"").await;
    assert_eq!(api.allowed("x").await, "read print");
    succeeded(api.post("users/x/erase", Value::Null).await);
    api.create("users", json!({ "id": "x", "username": "old" })).await;
    api.assert_unset(&[("users/x", "roles")]).await;
    assert_eq!(api.allowed("x").await, "");
}

async fn policies(_: &TestServer, api: &Api) {
    let permit =
        |action| json!({ "id": "x", "cedar": format!("permit(principal, action == Action::\"{action}\", resource);") });
    api.create("policies", permit("read")).await;
    assert_eq!(api.allowed("ada").await, "read");
    api.renew("policies", permit("print")).await;
    assert_eq!(api.allowed("ada").await, "print");
}

async fn resources(_: &TestServer, api: &Api) {
    let resource = json!({ "id": "x", "resource_type": "doc", "resource_id": "1" });
    api.create("resources", resource.clone()).await;
    for id in ["1", "2"] {
        api.create("grants", json!({ "user": "ada", "resource_type": "doc", "resource_id": id, "level": "viewer" }))
            .await;
    }
    let cedar = r#"permit(principal, action == Action::"print", resource == doc::"1");
                   permit(principal, action == Action::"share", resource) unless { resource == doc::"1" };"#;
    api.create("policies", json!({ "id": "rules", "cedar": cedar })).await;
    assert_eq!(api.allowed("ada").await, "read print");
    api.renew("resources", resource).await;
    assert_eq!(api.allowed("ada").await, "");
    assert!(api.may("ada", "read", "doc/2").await);
}

async fn grants(_: &TestServer, api: &Api) {
    let on = |id| json!({ "id": "x", "user": "ada", "resource_type": "doc", "resource_id": id, "level": "viewer" });
    api.create("grants", on("1")).await;
    assert_eq!(api.allowed("ada").await, "read");
    api.renew("grants", on("2")).await;
    assert_eq!(api.allowed("ada").await, "");
}

async fn providers(_: &TestServer, _: &Api) {
    let site = crate::federation::upstream::Site::start("create_users = true").await;
    site.sign_in(&json!({})).await;
    assert_eq!(site.links().await.len(), 1);
    succeeded(site.admin("DELETE", "providers/corp", None).await);
    succeeded(site.admin("POST", "providers", Some(provider("corp"))).await);
    assert!(site.links().await.is_empty());
}

async fn webhooks(server: &TestServer, api: &Api) {
    let (old, new) = (StandIn::start(500, ""), StandIn::start(200, ""));
    api.create("webhooks", json!({ "id": "x", "url": old.url, "events": ["group.created"] })).await;
    api.create("groups", json!({ "name": "team" })).await;
    server.settle();
    let tables = ["outbox", "webhook_deliveries"];
    assert_eq!(filled(server, &tables).await, tables);
    api.renew("webhooks", json!({ "id": "x", "url": new.url, "events": ["group.created"] })).await;
    server.advance(600);
    server.settle();
    assert!(new.received().is_empty() && filled(server, &tables).await.is_empty());
}

#[tokio::test]
async fn a_client_keeps_only_the_assignments_that_it_needs_when_its_service_goes() {
    let (_server, api) = start("").await;
    for (restricted, kept) in [(false, Value::Null), (true, json!(["web"]))] {
        api.change("clients/web", json!({ "restricted": restricted })).await;
        api.create("services", json!({ "id": "web", "restricted": true })).await;
        api.change("users/ada", json!({ "services": ["web"] })).await;
        succeeded(api.delete("services/web").await);
        assert_eq!(api.get("users/ada").await["services"], kept);
    }
}
