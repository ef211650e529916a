//! Declared entries that conflict with stored data.

use serde_json::json;

use super::*;

/// The kind and id of each entry that `plan` sets aside. The metric must count the same.
pub async fn set_aside(server: &TestServer) -> Vec<String> {
    let planned = run_json(server, "plan");
    assert_eq!(planned["changes"], json!([]), "something is left to do");
    let (kinds, ids) = (column(&planned["set_aside"], "kind"), column(&planned["set_aside"], "id"));
    assert_has(&server.get("/metrics").await.body, &[&format!("\ndoorward_declared_set_aside {}\n", ids.len())]);
    kinds.iter().zip(ids).map(|(kind, id)| format!("{kind} {id}")).collect()
}

async fn delete(api: &Api, path: &str) {
    let reply = send(api.request(Method::DELETE, path)).await;
    assert_eq!(reply.status, 204, "{path}: {}", reply.body);
}

const OPS: &str = r#"
[[users]]
email = "ops@example.com"
username = "ops"
password = "plum orbit lantern 47"
"#;

/// Renames the declared user, and has another take the name. Returns the path of each.
async fn lose_username(server: &TestServer, api: &Api) -> (String, String) {
    let path = |user: Value| format!("users/{}", user["id"].as_str().unwrap());
    let own = path(run_json(server, "user show ops"));
    api.patch(&own, json!({ "username": "renamed" })).await;
    (own, path(api.create("users", json!({ "username": "ops" })).await.json()))
}

#[tokio::test]
async fn a_taken_username_stops_no_start_and_the_entry_is_tried_again() {
    let mut server = TestServer::start(OPS).await;
    let api = Api::of(&server).await;
    let (own, other) = lose_username(&server, &api).await;
    let events = server.events().await;
    server.restart(OPS).unwrap();
    assert_eq!(server.events().await, events);
    assert_eq!(set_aside(&server).await, ["user ops@example.com"]);
    let line = "! set aside user ops@example.com: users[0]: another user already has this username\n1 set aside";
    assert_has(&run(&server, "plan"), &[line]);
    refused(&server, "plan --check");

    let more = format!("{OPS}roles = [\"editor\"]\n[[groups]]\nname = \"new\"");
    server.reload(&more).unwrap();
    assert_eq!(api.get("groups/new").await.status, 200);
    let user = api.get(&own).await.json();
    assert_eq!((&user["roles"], &user["username"]), (&json!(["editor"]), &json!("renamed")));

    api.patch(&other, json!({ "username": "someone" })).await;
    server.reload(&more).unwrap();
    assert!(set_aside(&server).await.is_empty());
    assert_eq!(api.get(&own).await.json()["roles"], json!(["editor"]));
    assert_eq!(api.get(&other).await.json()["roles"], Value::Null);
}

#[tokio::test]
async fn each_kind_of_conflict_sets_aside_its_entry_alone_and_leaves_no_trace() {
    let base = "[[permissions]]\nname = \"read:page\"\n[[roles]]\nname = \"low\"\n";
    let mut server = TestServer::start(base).await;
    let api = Api::of(&server).await;
    let upstream = StandIn::start(404, "").url;
    let provider = json!({
        "id": "theirs", "kind": "oidc", "issuer": upstream, "client_id": "x", "email_domains": ["example.org"],
    });
    for (collection, entry) in [
        ("tenants", json!({ "id": "theirs", "issuer": "https://id.example.org" })),
        ("services", json!({ "id": "theirs", "audience": "api", "origins": ["https://app.example.org"] })),
        ("roles", json!({ "name": "high", "inherits": ["low"], "permissions": ["read:page"] })),
        ("users", json!({ "id": "person", "email": "a@example.org", "phone": "+14155550100", "phone_verified": true })),
        ("clients", json!({ "client_id": "machine", "grant_types": ["client_credentials"] })),
        ("resources", json!({ "id": "theirs", "resource_type": "page", "resource_id": "1" })),
        (
            "grants",
            json!({ "id": "theirs", "user": "ada", "resource_type": "page", "resource_id": "1", "level": "viewer" }),
        ),
        ("providers", provider),
    ] {
        api.create(collection, entry).await;
    }
    let file = format!(
        r#"
        tenants = [{{ id = "ours", issuer = "https://id.example.org" }}]
        services = [{{ id = "a", audience = "api" }}, {{ id = "o", origins = ["https://app.example.org"] }}]
        roles = [{{ name = "low", inherits = ["high"], permissions = ["write:page"] }}]
        groups = [{{ name = "inside", tenant = "ours" }}, {{ name = "fine" }}]
        resources = [{{ id = "r", resource_type = "page", resource_id = "1" }}]
        grants = [{{ id = "g", user = "ada", resource_type = "page", resource_id = "1", level = "owner" }}]
        providers = [{{ id = "p", kind = "oidc", issuer = "{upstream}", client_id = "x", email_domains = ["example.org"] }}]
        [[clients]]
        client_id = "person"
        grant_types = ["client_credentials"]
        [[users]]
        id = "machine"
        username = "machine"
        [[users]]
        id = "e"
        email = "A@example.org"
        [[users]]
        id = "t"
        phone = "+14155550100"
        phone_verified = true
        "#
    );
    let before = server.events().await.len();
    server.restart(&file).unwrap();
    let expected = "permission read:page, tenant ours, service a, service o, role low, group inside, client person, \
                    user machine, user e, user t, resource r, grant g, provider p";
    assert_eq!(set_aside(&server).await.join(", "), expected);
    assert_eq!(server.events().await[before..], ["permission.changed", "group.created"]);
    assert_eq!(api.get("permissions/write:page").await.status, 404);

    // Tenants are compared as one, which must not hide one that is still to be made.
    server.reload(&file).unwrap();
    assert_eq!(set_aside(&server).await.join(", "), expected);
    delete(&api, "tenants/theirs").await;
    server.reload(&file).unwrap();
    assert_eq!(api.get("groups/inside?tenant=ours").await.status, 200);
}

#[tokio::test]
async fn deleting_what_entries_name_stops_no_start_even_of_an_edited_file() {
    let mut server = TestServer::start("").await;
    let api = Api::of(&server).await;
    let upstream = StandIn::start(404, "").url;
    api.create("tenants", json!({ "id": "acme" })).await;
    api.create("roles", json!({ "name": "mapped" })).await;
    api.create("users", json!({ "id": "grace", "username": "grace" })).await;
    let file = format!(
        r#"
        groups = [{{ name = "inside", tenant = "acme" }}]
        grants = [{{ id = "g", user = "grace", resource_type = "page", resource_id = "1", level = "owner" }}]
        providers = [{{ id = "p", kind = "oidc", issuer = "{upstream}", client_id = "x", role_mapping.mapped = ["*"] }}]
        "#
    );
    server.reload(&file).unwrap();
    assert!(set_aside(&server).await.is_empty());
    for path in ["tenants/acme", "providers/p", "roles/mapped"] {
        delete(&api, path).await;
    }
    assert!(api.send(Method::POST, "users/grace/erase", json!({})).await.status < 300);
    for file in [file.clone(), format!("{file}\n[[roles]]\nname = \"new\"")] {
        server.restart(&file).unwrap();
        assert_eq!(set_aside(&server).await, ["group inside", "grant g", "provider p"]);
    }
}

#[tokio::test]
async fn a_file_that_is_wrong_in_itself_is_refused_whole_beside_a_conflict() {
    let server = TestServer::start(OPS).await;
    let api = Api::of(&server).await;
    lose_username(&server, &api).await;
    server.reload(OPS).unwrap();
    let events = server.events().await;
    let provider =
        format!("id = \"p\", kind = \"oidc\", issuer = \"{}\", client_id = \"x\"", StandIn::start(404, "").url);
    for (fault, told) in [
        (r#"services = [{ id = "a" }, { id = "b", audience = "a" }]"#, "services[1].audience"),
        (r#"roles = [{ name = "a", inherits = ["b"] }, { name = "b", inherits = ["a"] }]"#, "cycle"),
        (r#"roles = [{ name = "a", tenant = "typo" }]"#, "roles[0].tenant"),
        (r#"tenants = [{ id = "a", issuer = "{origin}/admin" }]"#, "tenants[0].issuer"),
        (&format!("providers = [{{ {provider}, role_mapping.typo = [\"*\"] }}]"), "no role `typo`"),
        ("[[users]]\nid = \"web\"\nusername = \"web\"", "already the id of a client"),
        ("[[users]]\nusername = \"x\"\nadopt = true", "users[0].adopt"),
        (r#"services = [{ id = "{origin}" }]"#, "must not be the issuer"),
    ] {
        let refusal = server.reload(&format!("groups = [{{ name = \"new\" }}]\n{fault}\n{OPS}")).unwrap_err();
        assert_has(&refusal.to_string(), &[told]);
    }
    assert_eq!(server.events().await, events);
    assert_has(&server.get("/metrics").await.body, &["doorward_declared_set_aside 1\n"]);
}

#[tokio::test]
async fn two_entries_that_lead_to_one_user_stop_no_start() {
    let mut server = TestServer::start("").await;
    let api = Api::of(&server).await;
    api.patch("users/ada", json!({ "username": "boss" })).await;
    server.restart("[[users]]\nusername = \"boss\"\nroles = [\"doorward-admin\"]").unwrap();
    assert_eq!(set_aside(&server).await, ["user boss"]);
    assert_eq!(api.get("users/ada").await.json()["roles"], Value::Null);
}

#[tokio::test]
async fn a_tenant_whose_settings_clash_with_the_servers_keeps_its_own_and_can_be_disabled() {
    let mut server = TestServer::start("").await;
    let api = Api::of(&server).await;
    let own = json!({ "signup": { "terms_url": null }, "tokens": { "access_ttl": "5m" } });
    for id in ["default", "acme"] {
        assert!(api.send(Method::PUT, &format!("tenants/{id}"), own.clone()).await.status < 300);
    }
    server
        .restart("signup = { enabled = true, terms_url = \"https://example.com/t\", terms_version = \"1\" }")
        .unwrap();
    assert_eq!(set_aside(&server).await, ["tenant acme", "tenant default"]);
    let token = server.app("admin").token(&[("grant_type", "client_credentials")]).await;
    assert_eq!(token.json()["expires_in"], 300);
    assert_eq!(server.get("/t/acme/signup").await.status, 200);
    api.patch("tenants/acme", json!({ "disabled": true })).await;
    assert_eq!(api.send(Method::PUT, "tenants/third", own).await.status, 400);
}

#[tokio::test]
async fn the_file_takes_away_from_a_user_whose_entry_conflicts() {
    let held = "roles = [\"a\", \"b\"]\ngroups = [\"g\"]\nservices = [\"web\"]\nattributes.level = 5\n";
    let server = TestServer::start(&[OPS, held].concat()).await;
    let api = Api::of(&server).await;
    let (own, other) = lose_username(&server, &api).await;
    api.patch(&own, json!({ "email": "moved@example.com" })).await;
    let browser = server.browser();
    server.app("web").authorize_as(&browser, "renamed", &[]).await.code();

    server.reload(&[OPS, "roles = [\"b\", \"c\"]\ndisabled = true"].concat()).unwrap();
    assert_eq!(set_aside(&server).await, ["user ops@example.com"]);
    let user = api.get(&own).await.json();
    let left = ["roles", "groups", "services", "attributes", "disabled"].map(|field| user[field].clone());
    assert_eq!(json!(left), json!([["b", "c"], null, null, null, true]));
    assert_eq!(user["email"], "ops@example.com");
    assert_eq!(server.app("web").authorize(&browser, &[]).await.url.path(), "/login");
    assert_eq!(api.get(&other).await.json()["disabled"], Value::Null);

    api.patch(&other, json!({ "username": "someone" })).await;
    server.reload(OPS).unwrap();
    server.app("web").authorize_as(&server.browser(), "ops", &[]).await.code();
}

#[tokio::test]
async fn a_user_who_deleted_their_account_does_not_come_back_with_what_the_file_took() {
    for (next, field, left) in [(OPS, "roles", Value::Null), ("", "disabled", json!(true))] {
        let mailbox = Mailbox::start();
        let server = TestServer::start(&format!("{}\n{OPS}roles = [\"a\"]", mailbox.config())).await;
        let (api, browser) = (Api::of(&server).await, server.browser());
        let (own, _) = lose_username(&server, &api).await;
        server.app("web").authorize_as(&browser, "renamed", &[]).await.code();
        mailbox.take(&server);
        browser.submit(&browser.get(&server.url("/account/delete")).await, &[]).await;
        assert!(mailbox.only(&server).link().contains("/account/restore"));
        server.reload(&format!("{}\n{next}", mailbox.config())).unwrap();
        // The file itself restores a user whom it still declares.
        let restored = api.send(Method::POST, &format!("{own}/restore"), json!({})).await;
        assert_eq!(restored.status < 300, next.is_empty(), "{restored:?}");
        assert_eq!(api.get(&own).await.json()[field], left);
    }
}

#[tokio::test]
async fn the_file_takes_away_from_a_client_whose_entry_conflicts() {
    let client =
        |rest: &str| format!("[[clients]]\nclient_id = \"job\"\ngrant_types = [\"client_credentials\"]\n{rest}");
    let server = TestServer::start(&client("client_secret = \"job-secret\"")).await;
    let api = Api::of(&server).await;
    // The narrower scope cannot stand beside this, so the client is closed instead.
    api.patch("clients/job", json!({ "default_scope": "email" })).await;
    let token = async |secret: &str| {
        let app = App { secret: Some(secret.to_owned()), ..server.app("job") };
        app.token(&[("grant_type", "client_credentials")]).await.status
    };
    server.reload(&client("client_secret = \"second\"\nrestricted = true\nscope = \"openid api\"")).unwrap();
    assert_eq!(set_aside(&server).await, ["client job"]);
    let job = api.get("clients/job").await.json();
    assert!(job["restricted"] == true && job["disabled"] == true, "{job}");

    api.patch("clients/job", json!({ "default_scope": null })).await;
    server.reload(&client("client_secret = \"second\"")).unwrap();
    assert_eq!((token("job-secret").await, token("second").await), (401, 200));

    api.patch("clients/job", json!({ "subject_type": "pairwise" })).await;
    let hosts = "redirect_uris = [\"https://a.example.com\", \"https://b.example.com\"]";
    server.reload(&client(&format!("client_secret = \"third\"\n{hosts}"))).unwrap();
    assert_eq!(set_aside(&server).await, ["client job"]);
    assert_eq!((token("second").await, token("third").await), (401, 200));
}

#[tokio::test]
async fn the_app_behind_a_restricted_service_that_is_set_aside_stays_closed() {
    let file = r#"
        [[services]]
        id = "payroll"
        origins = ["https://pay.example.com", "https://payroll.example.com"]
        restricted = true
    "#;
    let mut server = TestServer::start(file).await;
    let (api, browser) = (Api::of(&server).await, server.browser());
    server.app("web").sign_in(&browser, &[]).await;
    delete(&api, "services/payroll").await;
    api.create("services", json!({ "id": "open", "audience": "payroll", "origins": ["https://pay.example.com"] }))
        .await;
    let ask = async |server: &TestServer, host| {
        let request = http().get(server.url("/forward-auth")).header("x-forwarded-proto", "https");
        let answer =
            server.browser().send(request.header("x-forwarded-host", host).header("x-forwarded-uri", "/")).await;
        browser.get(answer.header("location")).await.status
    };
    assert_eq!(ask(&server, "pay.example.com").await, 303);
    server.restart(file).unwrap();
    assert_eq!(set_aside(&server).await, ["service payroll"]);
    assert_eq!((ask(&server, "pay.example.com").await, ask(&server, "payroll.example.com").await), (403, 403));

    delete(&api, "services/open").await;
    server.reload(file).unwrap();
    let origins = ["https://pay.example.com", "https://payroll.example.com"];
    assert_eq!(
        api.get("services/payroll").await.json(),
        json!({ "id": "payroll", "origins": origins, "restricted": true })
    );
}

#[tokio::test]
async fn what_was_deleted_elsewhere_stops_no_later_edit_of_the_file() {
    let file = |groups: &str, more: &str| {
        format!(
            "[[tenants]]\nid = \"acme\"\n{more}\n[[grants]]\ntenant = \"acme\"\nuser = \"bob\"\nresource_type = \"doc\"\n\
             resource_id = \"1\"\nlevel = \"viewer\"\n[[providers]]\nid = \"corp\"\nkind = \"oidc\"\nclient_id = \"c\"\n\
             issuer = \"http://127.0.0.1:9\"\nrole_mapping = {{ a = [\"ga\"], b = [{groups}] }}\n"
        )
    };
    let mut server = TestServer::start("[[tenants]]\nid = \"acme\"").await;
    let api = Api::of(&server).await;
    api.create("users?tenant=acme", json!({ "id": "bob", "username": "bob" })).await;
    for name in ["a", "b"] {
        api.create("roles", json!({ "name": name })).await;
    }
    server.reload(&file(r#""gb", "gc""#, "")).unwrap();
    delete(&api, "roles/a").await;
    delete(&api, "tenants/acme").await;
    server.restart(&file(r#""gb""#, "")).unwrap();
    assert_eq!(api.get("providers/corp").await.json()["role_mapping"], json!({ "b": ["gb"] }));
    server.restart(&file(r#""gb""#, "[[roles]]\nname = \"new\"")).unwrap();
    assert_eq!(set_aside(&server).await.len(), 2);
}
