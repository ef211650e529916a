//! The way to a provider and back: what is sent, and which callbacks count.

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD};
use serde_json::json;

use super::upstream::{OPEN, Site, Upstream, callback};
use crate::support::{ADA, PASSWORD, TestServer};

#[tokio::test]
async fn each_trip_has_its_own_state_nonce_and_pkce_pair() {
    let site = Site::start(OPEN).await;
    let browser = site.server.browser();
    let (first, second) = (site.depart(&browser, &[]).await, site.depart(&browser, &[]).await);
    for name in ["state", "nonce", "code_challenge"] {
        assert_eq!(first.param(name).unwrap().len(), 43, "{name}");
        assert_ne!(first.param(name), second.param(name), "{name}");
    }
    assert_eq!(first.param("code_challenge_method").unwrap(), "S256");
    assert_eq!(first.param("scope").unwrap(), "openid email profile");
    assert_eq!(first.param("redirect_uri").unwrap(), site.server.url("/v1/oauth/corp/callback"));

    let identity = site.identity(&browser.get(&site.approve(&first, &json!({}))).await).await;
    assert_eq!(identity["amr"], json!(["fed"]));
    let exchange = site.upstream.token.received().remove(0);
    let (_, verifier) =
        url::form_urlencoded::parse(exchange.body.as_bytes()).find(|(name, _)| name == "code_verifier").unwrap();
    assert_eq!(Some(URL_SAFE_NO_PAD.encode(openssl::sha::sha256(verifier.as_bytes()))), first.param("code_challenge"));
    assert!(exchange.head.contains(&STANDARD.encode("doorward:upstream-secret")), "{exchange:?}");
    // The other tab finishes too.
    browser.get(&site.approve(&second, &json!({}))).await.code();
}

#[tokio::test]
async fn the_secret_goes_in_the_body_when_the_provider_takes_it_only_there() {
    let site = Site::start(OPEN).await;
    site.upstream.describe(&json!({ "token_endpoint_auth_methods_supported": ["client_secret_post"] }));
    site.sign_in(&json!({})).await;
    let exchange = site.upstream.token.received().remove(0);
    assert!(exchange.body.contains("client_secret=upstream-secret") && !exchange.head.contains("Basic"));
}

#[tokio::test]
async fn a_callback_from_another_browser_is_refused_and_spoils_nothing() {
    let site = Site::start(OPEN).await;
    let (browser, other) = (site.server.browser(), site.server.browser());
    let url = site.approve(&site.depart(&browser, &[]).await, &json!({}));
    assert_eq!(other.get(&url).await.status, 403);
    site.depart(&other, &[]).await;
    site.assert_refused(&other.get(&url).await, 400, "another browser").await;
    assert!(site.upstream.token.received().is_empty());
    browser.get(&url).await.code();
}

#[tokio::test]
async fn a_callback_is_spent_once_even_when_sent_together() {
    let site = Site::start(OPEN).await;
    let browser = site.server.browser();
    let url = site.approve(&site.depart(&browser, &[]).await, &json!({}));
    let replies = futures_util::future::join_all((0..6).map(|_| browser.get(&url))).await;
    let mut statuses: Vec<u16> = replies.iter().map(|reply| reply.status).collect();
    statuses.sort_unstable();
    assert_eq!(statuses, [303, 400, 400, 400, 400, 400]);
    assert_eq!(site.upstream.token.received().len(), 1);
}

#[tokio::test]
async fn a_trip_expires_and_is_swept() {
    let site = Site::start(OPEN).await;
    let browser = site.server.browser();
    let departure = site.depart(&browser, &[]).await;
    site.server.advance(30 * 60 + 1);
    site.assert_refused(&browser.get(&site.approve(&departure, &json!({}))).await, 400, "expired").await;
    assert!(site.server.sql("SELECT id_hash FROM upstream_tickets").await.is_empty());
}

#[tokio::test]
async fn a_state_is_good_only_at_its_own_provider_and_tenant() {
    let other = Upstream::start();
    let acme = format!("[[tenants]]\nid = \"acme\"\n{}tenant = \"acme\"", other.toml("corp", "oidc"));
    let site = Site::start(&format!("{OPEN}\n{}{acme}", other.toml("other", "oidc"))).await;
    let browser = site.server.browser();
    let url = site.approve(&site.depart(&browser, &[]).await, &json!({}));
    browser.get(&site.server.url("/t/acme/login")).await;
    for wrong in [url.replace("/corp/", "/other/"), url.replace("/v1/", "/t/acme/v1/")] {
        site.assert_refused(&browser.get(&wrong).await, 400, "the state is unknown").await;
    }
    assert!(other.token.received().is_empty());
    browser.get(&url).await.code();
}

#[tokio::test]
async fn iss_must_match_when_sent_and_be_sent_when_promised() {
    let site = Site::start(OPEN).await;
    let own = format!("&iss={}", site.upstream.issuer());
    for (promised, iss, status) in
        [(false, "", 303), (false, "&iss=https://other.example", 400), (true, "", 400), (true, own.as_str(), 303)]
    {
        site.upstream.describe(&json!({ "authorization_response_iss_parameter_supported": promised }));
        site.server.advance(3601);
        let (browser, exchanges) = (site.server.browser(), site.upstream.token.received().len());
        let url = site.approve(&site.depart(&browser, &[]).await, &json!({})) + iss;
        assert_eq!(browser.get(&url).await.status, status, "{promised} {iss}");
        assert_eq!(site.upstream.token.received().len() - exchanges, usize::from(status == 303));
    }
}

#[tokio::test]
async fn malformed_callbacks_get_an_error_page() {
    let site = Site::start(OPEN).await;
    let browser = site.server.browser();
    for (answer, status) in [("", 503), ("code=a&code=b", 400), ("code=a&state=b", 400), ("error=server_error", 503)] {
        let reply = browser.get(&callback(&site.depart(&browser, &[]).await, answer)).await;
        assert_eq!((reply.status, reply.header("content-type")), (status, "text/html; charset=utf-8"), "{answer}");
    }
    for (route, status) in [
        ("corp/callback?code=a", 400),
        ("corp/callback?code=a&state=%00%ff", 400),
        ("corp/authorize?flow=%00", 400),
        ("corp/continue?ticket=unknown", 400),
        ("nobody/authorize", 404),
        ("%00/callback", 404),
    ] {
        assert_eq!(browser.get(&site.server.url(&format!("/v1/oauth/{route}"))).await.status, status, "{route}");
    }
}

#[tokio::test]
async fn a_refusal_upstream_leads_to_the_login_page_of_the_same_sign_in() {
    let site = Site::start(OPEN).await;
    let browser = site.server.browser();
    let departure = site.depart(&browser, &[]).await;
    let login = browser.get(&callback(&departure, "error=access_denied&error_description=call+555")).await;
    assert_eq!((login.status, login.url.path()), (200, "/login"));
    assert!(!login.body.contains("call 555"));
    assert_eq!(browser.sign_in(&login, ADA, PASSWORD).await.param("state").unwrap(), "s1");
}

#[tokio::test]
async fn hints_lead_to_a_hidden_provider_but_not_to_a_disabled_one() {
    let mut site = Site::start("hidden = true\nemail_domains = [\"corp.example\"]").await;
    let begin = async |server: &TestServer, hint| server.browser().get(&server.app("web").authorize_url(&[hint])).await;
    let routed = begin(&site.server, ("login_hint", "Grace@CORP.example")).await;
    assert_eq!(routed.param("login_hint").unwrap(), "Grace@CORP.example");
    for hint in [("login_hint", "grace@notcorp.example"), ("login_hint", "corp.example"), ("idp_hint", "nobody")] {
        let login = begin(&site.server, hint).await;
        assert_eq!((login.status, login.body.contains("/v1/oauth/corp/")), (200, false), "{hint:?}");
    }
    let silent = site.depart(&site.server.browser(), &[("prompt", "none")]).await;
    assert_eq!(silent.param("error").unwrap(), "login_required");

    let browser = site.server.browser();
    let under_way = site.approve(&site.depart(&browser, &[]).await, &json!({}));
    site.restart("disabled = true\ncreate_users = true");
    assert_eq!(browser.get(&under_way).await.status, 404);
    assert_eq!(begin(&site.server, ("idp_hint", "corp")).await.url.path(), "/login");
    assert!(site.links().await.is_empty());
}

#[tokio::test]
async fn an_apps_demand_for_a_recent_sign_in_is_passed_on_and_checked() {
    let site = Site::start(OPEN).await;
    let (browser, now) = (site.server.browser(), site.server.clock.now());
    let departure = site.depart(&browser, &[("prompt", "login")]).await;
    assert_eq!((departure.param("prompt").unwrap(), departure.param("max_age").unwrap()), ("login".into(), "0".into()));
    let old = browser.get(&site.approve(&departure, &json!({ "auth_time": now - 120 }))).await;
    site.assert_refused(&old, 400, "an older one").await;
    let departure = site.depart(&browser, &[("prompt", "login")]).await;
    site.assert_refused(&browser.get(&site.approve(&departure, &json!({}))).await, 400, "reported none").await;
    for auth_time in [now - 120, i64::MAX] {
        let browser = site.server.browser();
        let departure = site.depart(&browser, &[("max_age", "300")]).await;
        browser.get(&site.approve(&departure, &json!({ "auth_time": auth_time }))).await.code();
    }
}

#[tokio::test]
async fn a_session_is_as_old_as_the_providers_sign_in_and_ends_with_the_provider() {
    let site = Site::start(OPEN).await;
    let (app, browser) = (site.server.app("web"), site.server.browser());
    // Longer ago than a session lasts, which must count from now.
    let long_ago = site.server.clock.now() - 100 * 86_400;
    let departure = browser.get(&site.server.url("/v1/oauth/corp/authorize")).await;
    assert_eq!(browser.get(&site.approve(&departure, &json!({ "auth_time": long_ago }))).await.url.path(), "/account");
    assert_eq!(browser.get(&app.authorize_url(&[("max_age", "60")])).await.url.path(), "/login");
    let tokens = app.sign_in(&browser, &[]).await;
    assert_eq!(crate::support::claims_of(&tokens.text("id_token"))["auth_time"], long_ago);

    assert_eq!(site.admin("DELETE", "providers/corp", None).await.status, 204);
    site.server.reload(&(site.upstream.toml("corp", "oidc") + OPEN)).unwrap();
    assert_eq!(app.userinfo(&tokens.text("access_token")).await.status, 401);
    assert_eq!(browser.get(&site.server.url("/account")).await.url.path(), "/login");
}

#[tokio::test]
async fn an_old_upstream_sign_in_is_repeated_before_a_first_factor_is_chosen() {
    let site = Site::start(&format!("{OPEN}\n[mfa]\nrule = \"required\"")).await;
    let (browser, now) = (site.server.browser(), site.server.clock.now());
    let departure = site.depart(&browser, &[]).await;
    let again = browser.get(&site.approve(&departure, &json!({ "auth_time": now - 300 }))).await;
    assert_eq!(again.param("max_age").unwrap(), "0");
    assert_eq!(browser.get(&site.approve(&again, &json!({ "auth_time": now }))).await.url.path(), "/login/enrol");
}

#[tokio::test]
async fn unlinking_ends_what_someone_else_got_through_the_link() {
    let site = Site::start(OPEN).await;
    let (app, owner, intruder) = (site.server.app("web"), site.server.browser(), site.server.browser());
    let user = site.identity(&site.arrive(&owner, &json!({})).await).await["sub"].as_str().unwrap().to_owned();
    site.admin("PATCH", &format!("users/{user}"), Some(json!({ "password": crate::support::PASSWORD }))).await;
    site.arrive(&owner, &json!({})).await.code();
    let tokens = app.redeem(&site.arrive(&intruder, &json!({})).await.code(), &[]).await;
    let page = owner.get(&site.server.url("/account/providers")).await;
    assert_eq!(owner.submit(&page, &[("unlink", "corp")]).await.url.query(), Some("done=unlinked"));
    assert_eq!(app.refresh(&tokens.text("refresh_token")).await.status, 400);
    assert_eq!(intruder.get(&site.server.url("/account")).await.url.path(), "/login");
}

#[tokio::test]
async fn a_providers_stamp_alone_ends_what_came_through_it() {
    let mut site = Site::start(OPEN).await;
    let app = site.server.app("web");
    let tokens = app.redeem(&site.arrive(&site.server.browser(), &json!({})).await.code(), &[]).await;
    assert_eq!(app.userinfo(&tokens.text("access_token")).await.status, 200);
    site.server.sql("UPDATE documents SET stamp = 'a namesake'").await;
    site.restart(OPEN);
    assert_eq!(app.userinfo(&tokens.text("access_token")).await.status, 401);
}
