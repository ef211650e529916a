mod api;
pub mod authenticator;
mod codes;
mod factors;
mod guessing;
mod names;
mod order;
pub mod passkeys;
mod rules;
mod totp;

use serde_json::{Value, json};

use crate::support::*;

const MFA: &str = "urn:doorward:acr:mfa";
const GRACE: &str = "grace@example.com";
const SEED: &str = "GEZDGNBVGY3TQOJQGEZDGNBVGY3TQOJQ";

/// Starts with the JSON API on, a user with an authenticator app, and addresses taken from `X-Forwarded-For`.
async fn start(config: &str) -> TestServer {
    TestServer::start(&configured(config)).await
}

fn configured(config: &str) -> String {
    format!(
        r#"trusted_proxies = ["127.0.0.1"]
auth_api = {{ enabled = true, origins = ["https://front.example.com"] }}
{config}
[[users]]
id = "grace"
email = "{GRACE}"
email_verified = true
password = "{PASSWORD}"
totp_secret = "{SEED}"
"#
    )
}

fn browser_at(server: &TestServer, address: &str) -> Browser {
    let mut browser = server.browser();
    browser.headers.push(("x-forwarded-for", address.to_owned()));
    browser
}

/// Moves the clock to a time step that has not been used, and returns its code.
fn next_code(server: &TestServer, seed: &str) -> String {
    server.advance(30);
    let seed = totp_rs::Secret::try_from_base32(seed.replace(' ', "")).unwrap();
    totp_rs::Builder::new().with_secret(seed).build().unwrap().generate(server.clock.now().unsigned_abs()).to_string()
}

/// The page, or the redirect to the app, that follows a right password.
async fn after_password(app: &App, browser: &Browser, name: &str, query: &[(&str, &str)]) -> Reply {
    let page = browser.get(&app.authorize_url(&[query, &[("prompt", "login")]].concat())).await;
    browser.sign_in(&page, name, PASSWORD).await
}

/// The ID token's `amr`, with spaces between, after checking that `acr` agrees.
async fn amr(app: &App, back: &Reply) -> String {
    amr_of(&app.redeem(&back.code(), &[]).await)
}

#[track_caller]
fn amr_of(tokens: &Reply) -> String {
    let claims = claims_of(&tokens.text("id_token"));
    let amr: Vec<String> = serde_json::from_value(claims["amr"].clone()).unwrap();
    assert_eq!(claims["acr"] == MFA, amr.contains(&"mfa".to_owned()), "{claims}");
    amr.join(" ")
}

#[track_caller]
fn assert_at(page: &Reply, route: &str) {
    assert_eq!((page.status, page.url.path()), (200, route), "{page:?}");
}

#[track_caller]
fn assert_says(page: &Reply, text: &str) {
    assert!(page.body.contains(text), "no {text:?} in {page:?}");
}

#[track_caller]
fn between<'a>(page: &'a Reply, start: &str, end: &str) -> &'a str {
    let rest = page.body.split_once(start).unwrap_or_else(|| panic!("no {start} in {page:?}")).1;
    rest.split_once(end).unwrap().0
}

fn hidden<'a>(page: &'a Reply, name: &str) -> &'a str {
    between(page, &format!("name=\"{name}\" value=\""), "\"")
}

fn seed_on(page: &Reply) -> &str {
    between(page, "id=\"secret\" translate=\"no\">", "<")
}

fn recovery_codes_on(page: &Reply) -> Vec<&str> {
    page.body.split("<li><code>").skip(1).map(|rest| rest.split('<').next().unwrap()).collect()
}

fn output_of_check(server: &TestServer) -> String {
    let output = server.cli(&["check"]);
    String::from_utf8([output.stdout, output.stderr].concat()).unwrap()
}

/// The same page for another method.
async fn switch_to(browser: &Browser, page: &Reply, method: &str) -> Reply {
    let url = format!("{}{}", page.url.origin().ascii_serialization(), page.url.path());
    browser.get(&format!("{url}?flow={}&method={method}", hidden(page, "flow"))).await
}

/// Posts to a route under `/v1/auth`.
async fn call(server: &TestServer, browser: &Browser, route: &str, body: Value) -> Reply {
    browser.send(http().post(server.url(&format!("/v1/auth/{route}"))).json(&body)).await
}

async fn login(server: &TestServer, browser: &Browser, name: &str) -> Reply {
    call(server, browser, "login", json!({ "email": name, "password": PASSWORD })).await
}

/// Calls a route under `/v1/me/factors` with the access token in `tokens`.
async fn me(server: &TestServer, tokens: &Reply, method: &str, route: &str, body: Value) -> Reply {
    let request = http().request(method.parse().unwrap(), server.url(&format!("/v1/me/factors{route}")));
    send(request.bearer_auth(tokens.text("access_token")).json(&body)).await
}
