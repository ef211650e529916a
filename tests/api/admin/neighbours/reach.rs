use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;

use super::*;

const JWT_BEARER: &str = "urn:ietf:params:oauth:grant-type:jwt-bearer";

#[track_caller]
fn assert_guarded(reply: &Reply, field: &str) {
    reply.assert_error(400, "invalid_request");
    assert_has(&reply.text("detail"), &[field, "outbound.allow"]);
}

/// Well formed, so that the server looks for its key.
fn jwt(server: &TestServer, issuer: &str, subject: &str) -> String {
    let claims = json!({
        "iss": issuer, "sub": subject, "aud": server.url("/t/acme"), "exp": server.clock.now() + 60, "jti": "1",
    });
    [json!({ "alg": "ES256" }), claims, json!("unsigned")]
        .map(|part| URL_SAFE_NO_PAD.encode(part.to_string()))
        .join(".")
}

/// The paths that `point_everything_at` leads to.
const PATHS: [&str; 7] = ["/breaches/", "/hook", "/issuer/", "/jwks", "/logout", "/provider/", "/request"];

/// Gives `acme` one of each URL that the server calls. `query` says which tenant `api` acts on.
async fn point_everything_at(api: &Api, query: &str, url: &str) {
    api.create(&format!("webhooks{query}"), json!({ "id": "hook", "url": format!("{url}/hook") })).await;
    let provider = json!({ "id": "corp", "kind": "oidc", "client_id": "c", "issuer": format!("{url}/provider") });
    api.create(&format!("providers{query}"), provider).await;
    let web =
        json!({ "backchannel_logout_uri": format!("{url}/logout"), "request_uris": [format!("{url}/request#1")] });
    api.patch(&format!("clients/web{query}"), web).await;
    let job = json!({
        "client_id": "job", "token_endpoint_auth_method": "none", "grant_types": [JWT_BEARER],
        "trusted_issuers": [{ "issuer": format!("{url}/issuer"), "subject": "job" }],
    });
    api.create(&format!("clients{query}"), job).await;
    let signer = json!({
        "client_id": "signer", "token_endpoint_auth_method": "private_key_jwt", "grant_types": ["client_credentials"],
        "jwks_uri": format!("{url}/jwks"),
    });
    api.create(&format!("clients{query}"), signer).await;
    let passwords = json!({ "breach_check": true, "breach_api_url": format!("{url}/breaches") });
    api.patch("tenants/acme", json!({ "passwords": passwords, "signup": { "enabled": true } })).await;
}

/// Does all that makes the server call those URLs, and returns the paths that it called.
async fn paths_called(server: &TestServer, receiver: &StandIn) -> Vec<&'static str> {
    server.settle();
    server.advance(600);
    let earlier = receiver.received().len();
    let (web, browser) = (App { issuer: server.url("/t/acme"), ..server.app("web") }, server.browser());
    web.sign_in(&browser, &[]).await;
    browser.submit(&browser.get(&server.url("/t/acme/logout")).await, &[]).await;
    browser.get(&web.authorize_url(&[("idp_hint", "corp")])).await;
    browser.get(&web.authorize_url(&[("request_uri", &format!("{}/request", receiver.url))])).await;
    let sign_up = browser.get(&server.url("/t/acme/signup")).await;
    let name = format!("user{earlier}at{}", server.clock.now());
    browser.submit(&sign_up, &[("username", &name), ("password", "violet anchor meadow 82")]).await;
    let public = |id: &str| App { issuer: web.issuer.clone(), ..server.public_app(id) };
    let assertion = jwt(server, &format!("{}/issuer", receiver.url), "job");
    public("job").token(&[("grant_type", JWT_BEARER), ("assertion", &assertion)]).await;
    let kind = ("client_assertion_type", "urn:ietf:params:oauth:client-assertion-type:jwt-bearer");
    let assertion = jwt(server, "signer", "signer");
    public("signer").token(&[("grant_type", "client_credentials"), kind, ("client_assertion", &assertion)]).await;
    server.settle();
    let heads: Vec<_> = receiver.received().split_off(earlier).into_iter().map(|request| request.head).collect();
    PATHS.into_iter().filter(|path| heads.iter().any(|head| head.contains(&format!(" {path}")))).collect()
}

#[tokio::test]
async fn a_tenants_admin_is_told_at_once_that_a_private_address_is_out_of_reach() {
    let (server, receiver) = (TestServer::start(ACME).await, StandIn::start(200, ""));
    let acme = acme_api(&server).await;
    for url in [receiver.url.clone(), receiver.url.replace("127.0.0.1", "localhost")] {
        assert_guarded(&acme.send(Method::POST, "webhooks", json!({ "url": url })).await, "url");
        for field in ["issuer", "token_endpoint", "userinfo_endpoint", "jwks_uri"] {
            let mut provider =
                json!({ "id": "p", "kind": "oidc", "client_id": "c", "issuer": "https://idp.example.com" });
            provider[field] = json!(url);
            assert_guarded(&acme.send(Method::POST, "providers", provider).await, field);
        }
        for (field, value) in [
            ("jwks_uri", json!(url)),
            ("backchannel_logout_uri", json!(url)),
            ("request_uris", json!([url])),
            ("trusted_issuers", json!([{ "issuer": url, "subject": "a" }])),
            ("trusted_issuers", json!([{ "issuer": "a", "jwks_uri": url, "subject": "a" }])),
        ] {
            assert_guarded(&acme.send(Method::PATCH, "clients/web", json!({ field: value })).await, field);
        }
        let settings = json!({ "passwords": { "breach_api_url": url } });
        assert_guarded(&acme.send(Method::PATCH, "tenants/acme", settings).await, "breach_api_url");
    }
    server.settle();
    assert!(receiver.received().is_empty());
}

#[tokio::test]
async fn a_tenants_urls_are_called_only_while_outbound_allow_lists_their_address() {
    let (mut server, receiver) = (TestServer::start(&format!("{STAND_INS}{ACME}")).await, StandIn::start(200, "{}"));
    point_everything_at(&acme_api(&server).await, "", &receiver.url).await;
    assert_eq!(paths_called(&server, &receiver).await, PATHS);

    server.restart(ACME).unwrap();
    // The operator's saving the rest of an entry does not vouch for its URL.
    let root = Api::of(&server).await;
    root.patch("webhooks/hook?tenant=acme", json!({ "events": ["login.*"] })).await;
    root.patch("clients/web?tenant=acme", json!({ "client_name": "Web" })).await;
    assert_eq!(paths_called(&server, &receiver).await, [""; 0]);
    assert_has(&acme_api(&server).await.get("webhooks/hook/deliveries").await.body, &["outbound.allow"]);
}

async fn edit_all_but_the_urls(acme: &Api) {
    acme.patch("webhooks/hook", json!({ "events": ["login.*"] })).await;
    acme.patch("providers/corp", json!({ "name": "Corp" })).await;
    for client in ["web", "job", "signer"] {
        acme.patch(&format!("clients/{client}"), json!({ "client_name": "Ours" })).await;
    }
    acme.patch("tenants/acme", json!({ "branding": { "name": "Acme" } })).await;
}

#[tokio::test]
async fn the_operators_urls_keep_working_and_cannot_be_borrowed() {
    let (server, receiver) = (TestServer::start(ACME).await, StandIn::start(200, "{}"));
    point_everything_at(&Api::of(&server).await, "?tenant=acme", &receiver.url).await;
    let acme = acme_api(&server).await;
    edit_all_but_the_urls(&acme).await;
    let at = |path: &str| format!("{}{path}", receiver.url);
    for (method, path, body, field) in [
        (Method::POST, "webhooks", json!({ "id": "copy", "url": at("/hook") }), "url"),
        (Method::PATCH, "webhooks/hook", json!({ "url": at("/hook?other") }), "url"),
        (Method::PATCH, "clients/signer", json!({ "backchannel_logout_uri": at("/jwks") }), "backchannel_logout_uri"),
        (Method::PATCH, "providers/corp", json!({ "kind": "github", "client_secret": "s" }), "issuer"),
        (Method::PATCH, "providers/corp", json!({ "token_endpoint": "https://idp.example.com/token" }), "issuer"),
    ] {
        assert_guarded(&acme.send(method, path, body).await, field);
    }
    assert_eq!(paths_called(&server, &receiver).await, PATHS);

    let acme = acme_api(&server).await;
    assert_eq!(send(acme.request(Method::DELETE, "webhooks/hook")).await.status, 204);
    assert_guarded(&acme.send(Method::POST, "webhooks", json!({ "id": "hook", "url": at("/hook") })).await, "url");
}

#[tokio::test]
async fn urls_stored_before_an_upgrade_work_until_a_tenants_admin_changes_them() {
    let (mut server, receiver) = (TestServer::start(&format!("{STAND_INS}{ACME}")).await, StandIn::start(200, "{}"));
    point_everything_at(&acme_api(&server).await, "", &receiver.url).await;
    upgrade_from_first_release(&mut server, ACME).await;
    assert_eq!(paths_called(&server, &receiver).await, PATHS);
    let acme = acme_api(&server).await;
    let moved = json!({ "url": format!("{}/elsewhere", receiver.url) });
    assert_guarded(&acme.send(Method::PATCH, "webhooks/hook", moved).await, "url");
    edit_all_but_the_urls(&acme).await;
    assert_eq!(paths_called(&server, &receiver).await, PATHS);
}

#[tokio::test]
async fn a_tenants_provider_reaches_nothing_through_a_cache_or_through_its_metadata() {
    let (metadata, inner) = (StandIn::start(500, ""), StandIn::start(200, "{}"));
    let issuer = metadata.url.replace("127.0.0.1", "localhost");
    let document = json!({
        "issuer": issuer, "authorization_endpoint": "https://idp.example.com/authorize",
        "token_endpoint": inner.url, "jwks_uri": inner.url,
    });
    metadata.answer(200, &document.to_string());
    // The name is listed and the address is not.
    let mut server = TestServer::start(&format!("[outbound]\nallow = [\"localhost\"]\n{ACME}")).await;
    let provider = |id| json!({ "id": id, "kind": "oidc", "client_id": "c", "issuer": issuer });
    acme_api(&server).await.create("providers", provider("theirs")).await;
    Api::of(&server).await.create("providers?tenant=acme", provider("ours")).await;
    let (web, browser) = (App { issuer: server.url("/t/acme"), ..server.app("web") }, server.browser());
    let depart = async |id: &str| browser.get(&web.authorize_url(&[("idp_hint", id)])).await;
    for (id, calls) in [("theirs", 0), ("ours", 1)] {
        let departure = depart(id).await;
        let (callback, state) = (departure.param("redirect_uri").unwrap(), departure.param("state").unwrap());
        browser.get(&format!("{callback}?state={state}&code=c")).await;
        assert_eq!(inner.received().len(), calls, "{id}");
    }

    server.restart(ACME).unwrap();
    assert!(depart("ours").await.header("location").starts_with("https://idp.example.com/"));
    assert_has(&server.explanation(&depart("theirs").await).await.to_string(), &["outbound.allow"]);
}
