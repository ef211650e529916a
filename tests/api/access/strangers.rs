//! What someone with no account can do under open registration, or with an odd host.

use serde_json::{Value, json};

use super::{start, succeeded};
use crate::support::{App, CALLBACK, Reply, TestServer, http, send};

const ELSEWHERE: &str = "https://stranger.example/cb";

fn config(policy: &str, more: &str) -> String {
    format!(
        "[registration]\npolicy = \"{policy}\"\n{more}\n[[services]]\nid = \"payroll\"\nscopes = [\"payroll\"]\nrestricted = true\n"
    )
}

async fn register(server: &TestServer, token: &str, metadata: Value) -> Reply {
    send(http().post(server.url("/register")).bearer_auth(token).json(&metadata)).await
}

fn app_of(server: &TestServer, registered: &Reply) -> App {
    App {
        issuer: server.issuer.clone(),
        id: registered.text("client_id"),
        secret: Some(registered.text("client_secret")),
    }
}

async fn own_token(app: &App) -> Reply {
    succeeded(app.token(&[("grant_type", "client_credentials")]).await)
}

#[tokio::test]
async fn trust_is_fixed_at_registration_and_scopes_follow_the_offer() {
    let offer = "scopes = [\"payroll\"]";
    let (server, api) = start(&config("open", offer)).await;
    let machine = json!({ "grant_types": ["client_credentials"], "scope": "payroll" });
    let strangers = register(&server, "", json!({ "redirect_uris": [CALLBACK] })).await;
    server.reload(&config("token", offer)).unwrap();
    let partners = register(&server, &api.token, machine.clone()).await;
    let scope_after_put = async |registered: &Reply| {
        let mut metadata = machine.clone();
        metadata["client_id"] = json!(registered.text("client_id"));
        let put = http().put(registered.text("registration_client_uri")).json(&metadata);
        succeeded(send(put.bearer_auth(registered.text("registration_access_token"))).await);
        own_token(&app_of(&server, registered)).await.json()["scope"].clone()
    };
    assert_eq!(scope_after_put(&strangers).await, Value::Null);
    server.reload(&config("open", offer)).unwrap();
    assert_eq!(scope_after_put(&partners).await, "payroll");

    let partner = format!("clients/{}", partners.text("client_id"));
    api.change(&partner, json!({ "scope": "" })).await;
    assert_eq!(scope_after_put(&partners).await, Value::Null, "an admin's removal holds");
    api.change(&partner, json!({ "client_name": "Partner" })).await;
    assert_eq!(own_token(&app_of(&server, &partners)).await.json()["scope"], Value::Null, "also after another edit");
    assert_eq!(api.get(&partner).await["scope"], "");
    api.change(&partner, json!({ "scope": "payroll" })).await;
    assert_eq!(scope_after_put(&partners).await, "payroll");

    server.reload(&config("token", "")).unwrap();
    assert_eq!(own_token(&app_of(&server, &partners)).await.json()["scope"], Value::Null);
    let stranger = app_of(&server, &strangers);
    api.change(&format!("clients/{}", stranger.id), json!({ "scope": "payroll" })).await;
    assert_eq!(own_token(&stranger).await.text("scope"), "payroll", "an admin can still give it");

    let manage = || {
        send(
            http()
                .get(partners.text("registration_client_uri"))
                .bearer_auth(partners.text("registration_access_token")),
        )
    };
    assert_eq!(manage().await.status, 200);
    succeeded(api.post(&format!("{partner}/rotate-secret"), json!({ "overlap": "0s" })).await);
    assert_eq!(manage().await.status, 401, "it could fetch another secret");
}

#[tokio::test]
async fn no_token_of_a_strangers_client_passes_where_no_service_applies() {
    let (server, api) = start(&config("open", "")).await;
    let metadata = json!({ "grant_types": ["client_credentials", "authorization_code"], "redirect_uris": [CALLBACK] });
    let stranger = app_of(&server, &register(&server, "", metadata).await);
    let ask = async |token: &str| send(http().get(server.url("/forward-auth")).bearer_auth(token)).await.status;
    for tokens in [own_token(&stranger).await, stranger.sign_in(&server.browser(), &[]).await] {
        assert_eq!(ask(&tokens.text("access_token")).await, 403);
    }
    assert_eq!(ask(&api.token).await, 200);
}

#[tokio::test]
async fn an_odd_host_or_a_visitors_own_query_opens_nothing() {
    let notes = "[[services]]\nid = \"notes\"\nscopes = [\"notes\"]\n";
    let (server, api) =
        start(&format!("{}audience = \"https://payroll.example.com\"\n{notes}", config("closed", ""))).await;
    api.change("clients/web", json!({ "scope": "openid notes" })).await;
    for (scope, query) in [("openid", ""), ("notes", "?service=notes")] {
        let token = server.app("web").sign_in(&server.browser(), &[("scope", scope)]).await.text("access_token");
        let ask = async |host: &str, uri: &str, original: Option<&str>| {
            let request = http().get(server.url(&format!("/forward-auth{query}"))).bearer_auth(&token);
            let request = request.header("x-forwarded-host", host).header("x-forwarded-uri", uri);
            send(original.into_iter().fold(request, |request, url| request.header("x-original-url", url))).await.status
        };
        for host in [
            "payroll.example.com:1",
            "payroll.example.com.",
            "PAYROLL.example.com.:443",
            "payroll.example.com:x@notes.example.com",
            "notes.example.com/payroll.example.com",
            "notes.example.com,payroll.example.com",
            "notes%2eexample.com",
        ] {
            assert_eq!(ask(host, "/", None).await, 403, "{host}{query}");
        }
        assert_eq!(ask("alias.example.com", &format!("/{query}"), None).await, 403, "{query}");
        assert_eq!(ask("notes.example.com", "/secrets", Some("https://notes.example.com/")).await, 401);
        assert_eq!(ask("notes.example.com", "/", None).await, if query.is_empty() { 403 } else { 200 });
    }
}

#[tokio::test]
async fn a_browser_goes_to_a_strangers_site_only_by_the_persons_own_choice() {
    let (server, _) = start(&config("open", "")).await;
    let metadata = json!({ "redirect_uris": [ELSEWHERE], "post_logout_redirect_uris": [ELSEWHERE] });
    let (app, browser) = (app_of(&server, &register(&server, "", metadata).await), server.browser());
    let faulty = |fault| app.authorize_url(&[("redirect_uri", ELSEWHERE), fault]);
    let logout = server.url(&format!("/logout?client_id={}&post_logout_redirect_uri={ELSEWHERE}", app.id));
    let faults = [("prompt", "none"), ("response_type", "token")];
    for url in faults.map(faulty).iter().chain([&logout, &(faulty(faults[0]) + "&response_mode=form_post")]) {
        let page = browser.get(url).await;
        assert!(page.header("location").is_empty() && page.body.contains("Go to stranger.example"), "{page:?}");
        assert!(!page.body.contains("onward") && !page.body.contains("<form"), "{page:?}");
    }
    for (uri, status) in [("microsoft-edge:https://stranger.example/", 400), ("com.example.app:/cb", 303)] {
        let metadata = json!({ "application_type": "native", "redirect_uris": [uri] });
        let native = app_of(&server, &register(&server, "", metadata).await);
        assert_eq!(
            browser.get(&native.authorize_url(&[("redirect_uri", uri), faults[0]])).await.status,
            status,
            "{uri}"
        );
    }
    app.authorize(&browser, &[("redirect_uri", ELSEWHERE)]).await.code();
    assert_eq!(browser.get(&faulty(faults[1])).await.param("error").unwrap(), "unsupported_response_type");
    let left = browser.submit(&browser.get(&logout).await, &[]).await;
    assert_eq!(left.header("location"), ELSEWHERE);
}

#[tokio::test]
async fn strangers_cannot_hold_every_place_under_the_cap() {
    let (server, _) = start(&config("open", "max_clients = 2")).await;
    let another = async || register(&server, "", json!({ "redirect_uris": [CALLBACK] })).await;
    let used = app_of(&server, &another().await);
    used.sign_in(&server.browser(), &[]).await;
    let idle = app_of(&server, &another().await);
    assert_eq!(another().await.status, 403);
    server.advance(15 * 60);
    assert_eq!(another().await.status, 201);
    let exists = async |app: &App| app.post("/introspect", &[("token", "x")]).await.status == 200;
    assert!(exists(&used).await && !exists(&idle).await);
    for _ in 1..100 {
        assert_eq!(another().await.status, 403);
    }
    assert_eq!(another().await.status, 429);
}
