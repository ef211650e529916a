use serde_json::json;

use super::*;

#[tokio::test]
async fn a_tenant_has_its_own_issuer_keys_and_users() {
    let server = TestServer::start(ACME).await;
    let acme = App { issuer: server.url("/t/acme"), ..server.app("web") };
    let browser = server.browser();
    let own = server.app("web").sign_in(&browser, &[]).await.text("id_token");
    assert_eq!(acme.authorize(&browser, &[("prompt", "none")]).await.param("error").unwrap(), "login_required");
    let theirs = acme.sign_in(&browser, &[]).await.text("id_token");
    assert_eq!((&claims_of(&theirs)["iss"], &claims_of(&theirs)["sub"]), (&json!(acme.issuer), &json!("acme-ada")));
    let keys = server.get("/t/acme/.well-known/jwks.json").await.body;
    assert!(keys.contains(header_of(&theirs)["kid"].as_str().unwrap()));
    assert!(!keys.contains(header_of(&own)["kid"].as_str().unwrap()));
}

#[tokio::test]
async fn a_tenant_may_have_a_host_of_its_own_but_not_the_routes_of_another() {
    let server = TestServer::start("").await;
    let api = Api::of(&server).await;
    api.create("tenants", json!({ "id": "acme", "issuer": "https://id.acme.example" })).await;
    for (host, issuer) in [("ID.acme.example", "https://id.acme.example"), ("other.example", &server.issuer)] {
        let request = http().get(server.url("/.well-known/openid-configuration")).header("host", host);
        assert_eq!(send(request).await.text("issuer"), issuer);
    }
    let create = async |issuer: String| api.send(Method::POST, "tenants", json!({ "id": "b", "issuer": issuer })).await;
    create("https://id.acme.example".to_owned()).await.assert_error(409, "conflict");
    for route in ["", "/admin", "/t/acme", "/v1/x"] {
        create(server.url(route)).await.assert_error(400, "invalid_request");
    }
}

#[tokio::test]
async fn only_the_default_tenants_admins_reach_others() {
    let server = TestServer::start(ACME).await;
    let (root, acme) = (Api::of(&server).await, Api::at(&server.url("/t/acme")).await);
    assert_eq!(column(&root.get("users?tenant=acme").await.json()["items"], "id"), ["acme-ada"]);
    assert_eq!(column(&acme.get("tenants").await.json()["items"], "id"), ["acme"]);
    acme.get("users?tenant=default").await.assert_error(404, "not_found");
    acme.patch("tenants/acme", json!({ "tokens": { "access_ttl": "1m" } })).await;
    for (method, path, body) in [
        (Method::POST, "tenants", json!({ "id": "mine" })),
        (Method::PUT, "tenants/default", json!({})),
        (Method::PATCH, "tenants/acme", json!({ "issuer": "https://elsewhere.example" })),
        (Method::DELETE, "tenants/acme", json!({})),
    ] {
        acme.send(method, path, body).await.assert_error(403, "access_denied");
    }
}

#[tokio::test]
async fn a_disabled_tenant_answers_nothing_and_a_deleted_one_leaves_nothing() {
    let server = TestServer::start(&[STAND_INS, ACME].concat()).await;
    let (root, acme) = (Api::of(&server).await, Api::at(&server.url("/t/acme")).await);
    super::declared::furnish(&acme, "Acme").await;
    App { issuer: acme.issuer.clone(), ..server.app("web") }.sign_in(&server.browser(), &[]).await;
    root.patch("tenants/acme", json!({ "disabled": true })).await;
    assert_eq!(acme.get("users").await.status, 404);

    assert_eq!(send(root.request(Method::DELETE, "tenants/acme")).await.status, 204);
    root.create("tenants", json!({ "id": "acme" })).await;
    assert_eq!(acme.get("users").await.status, 401);
    for collection in ["users", "clients", "groups", "grants", "resources", "providers", "webhooks", "sessions"] {
        assert_eq!(root.get(&format!("{collection}?tenant=acme")).await.json()["items"], json!([]), "{collection}");
    }
}
