//! A credential ends with what it came from.

use serde_json::{Value, json};

use super::site::{SCOPE, Site, copy_of};
use super::{Api, succeeded};
use crate::support::{ADA, App, Browser, Mailbox, PASSWORD, Reply, http, send};

const NEW_PASSWORD: &str = "velvet anchor misty 902";

/// One of each thing that a session's cookie can buy.
struct Loot {
    cookie: Browser,
    pass: Browser,
    code: String,
    device_code: String,
    tokens: Reply,
    exchanged: String,
}

impl Loot {
    async fn take(site: &Site, owner: &Browser) -> Self {
        let cookie = copy_of(&site.server, owner);
        let tokens = site.portal.sign_in(&cookie, &[("scope", SCOPE)]).await;
        Self {
            pass: site.pass(&cookie).await,
            code: site.portal.authorize(&cookie, &[]).await.param("code").unwrap_or_default(),
            device_code: site.device_code(&cookie).await,
            exchanged: site.exchange(&tokens.text("access_token")).await.text("access_token"),
            tokens,
            cookie,
        }
    }

    async fn still_good(&self, site: &Site) -> Vec<&'static str> {
        let tried = [
            ("cookie", self.cookie.get(&site.server.url("/account")).await.url.path() == "/account"),
            ("pass", site.passes(&self.pass).await),
            ("code", site.portal.redeem(&self.code, &[]).await.status == 200),
            ("device code", site.poll(&self.device_code).await.status == 200),
            ("tokens", site.admits(&self.tokens).await.unwrap()),
            ("exchanged", site.is_active("files", &self.exchanged).await),
        ];
        tried.into_iter().filter(|(_, works)| *works).map(|(name, _)| name).collect()
    }
}

async fn signed_in(site: &Site) -> Browser {
    let browser = site.server.browser();
    site.server.app("web").sign_in(&browser, &[]).await;
    browser
}

#[tokio::test]
async fn what_a_copied_cookie_bought_ends_though_the_owners_session_stays() {
    let mailbox = Mailbox::start();
    let site = Site::start(&mailbox.config()).await;
    site.api.change("clients/portal", json!({ "scope": format!("{SCOPE} email profile") })).await;
    let owner = signed_in(&site).await;
    let act = async |route: &str, fields: &[(&str, &str)]| {
        owner.submit(&owner.get(&site.server.url(route)).await, fields).await
    };
    assert_eq!(Loot::take(&site, &owner).await.still_good(&site).await.len(), 6);

    let (loot, _elsewhere) = (Loot::take(&site, &owner).await, signed_in(&site).await);
    assert_eq!(act("/account", &[("end_other_sessions", "yes")]).await.url.path(), "/account");
    assert_eq!(loot.still_good(&site).await, ["tokens", "exchanged"], "this browser's apps stay signed in");

    let loot = Loot::take(&site, &owner).await;
    let changed = act("/account/password", &[("current_password", PASSWORD), ("password", NEW_PASSWORD)]).await;
    assert_eq!((changed.url.path(), loot.still_good(&site).await), ("/account", vec![]));

    let loot = Loot::take(&site, &owner).await;
    mailbox.take(&site.server);
    act("/account/email", &[("email", "new@example.com")]).await;
    let changed = owner.submit(&owner.get(&mailbox.only(&site.server).link()).await, &[]).await;
    assert_eq!((changed.url.path(), loot.still_good(&site).await), ("/account", vec![]));
}

#[tokio::test]
async fn the_stamp_alone_ends_every_credential_with_no_row_deleted() {
    let site = Site::start("").await;
    site.api.change("clients/portal", json!({ "scope": format!("{SCOPE} email profile") })).await;
    let loot = Loot::take(&site, &signed_in(&site).await).await;
    let link = succeeded(site.api.post("users/ada/invite", json!({})).await).text("link");
    assert!(opens(&link).await);
    site.server.sql("UPDATE users SET security_stamp = 'another'").await;
    assert_eq!((loot.still_good(&site).await, opens(&link).await), (vec![], false));
    let cause = &site.server.explanation(&site.portal.userinfo(&loot.tokens.text("access_token")).await).await["cause"];
    assert!(cause.as_str().unwrap().contains("sign-ins have been ended"), "{cause}");
}

#[tokio::test]
async fn a_clients_own_tokens_end_with_the_secret_that_bought_them() {
    let site = Site::start("").await;
    let buy = async |app: &App| site.machine_token(app).await.text("access_token");
    let rotate = async |overlap| {
        let secret = site.api.post("clients/portal/rotate-secret", json!({ "overlap": overlap })).await;
        App { secret: Some(secret.text("client_secret")), ..site.portal.clone() }
    };
    let works = async |token: &str| site.status("/v1/admin/users", token).await == 200;
    let persons = site.portal.sign_in(&site.server.browser(), &[("scope", SCOPE)]).await.text("access_token");
    let first = buy(&site.portal).await;
    let exchanged = site.exchange(&first).await.text("access_token");

    let renewed = rotate("1m").await;
    let (in_overlap, second) = (buy(&site.portal).await, buy(&renewed).await);
    site.server.advance(59);
    assert!(works(&first).await && works(&in_overlap).await && site.is_active("files", &exchanged).await);
    site.server.advance(1);
    assert!(!works(&first).await && !works(&in_overlap).await && !site.is_active("files", &exchanged).await);

    assert!(works(&second).await);
    let third = buy(&rotate("0s").await).await;
    assert!(!works(&second).await && works(&third).await);
    site.api.change("clients/portal", json!({ "client_name": "Renamed" })).await;
    assert!(works(&third).await);
    site.api.change("clients/portal", json!({ "client_secret": "portal-secret" })).await;
    assert!(!works(&third).await && !works(&first).await, "the first secret's return revives nothing");

    let last = buy(&site.portal).await;
    site.api.change("clients/portal", json!({ "grant_types": ["authorization_code"] })).await;
    assert!(!works(&last).await);
    assert_eq!(site.status("/userinfo", &persons).await, 200);
}

#[tokio::test]
async fn an_exchanged_token_ends_with_its_subject_token_and_with_each_client() {
    let site = Site::start("").await;
    let exchanged = async || {
        let subject = site.portal.sign_in(&site.server.browser(), &[("scope", SCOPE)]).await.text("access_token");
        let token = site.exchange(&subject).await.text("access_token");
        assert!(site.is_active("files", &token).await);
        (subject, token)
    };
    let (subject, token) = exchanged().await;
    succeeded(site.portal.post("/revoke", &[("token", &subject)]).await);
    assert!(!site.is_active("files", &token).await);

    let (_, token) = exchanged().await;
    site.api.change("clients/portal", json!({ "disabled": true })).await;
    assert!(!site.is_active("files", &token).await);
    succeeded(site.server.app("wiki").post("/revoke", &[("token", &token)]).await);
    site.api.change("clients/portal", json!({ "disabled": false })).await;
    assert!(!site.is_active("files", &token).await, "a revocation holds though the token was refused at the time");

    let (_, token) = exchanged().await;
    site.api.change("clients/wiki", json!({ "client_secret": "another secret" })).await;
    assert!(!site.is_active("files", &token).await);
}

#[tokio::test]
async fn a_client_made_again_in_the_same_second_inherits_nothing() {
    let site = Site::start("").await;
    let browser = signed_in(&site).await;
    let code = site.portal.authorize(&browser, &[("scope", "openid")]).await.code();
    let own = site.machine_token(&site.portal).await.text("access_token");
    let mut entry = site.api.get("clients/portal").await;
    succeeded(site.api.delete("clients/portal").await);
    entry["client_secret"] = json!("portal-secret");
    site.api.create("clients", entry).await;
    site.portal.redeem(&code, &[]).await.assert_error(400, "invalid_grant");
    assert_eq!(site.status("/v1/admin/users", &own).await, 401);
}

async fn opens(link: &str) -> bool {
    send(http().get(link)).await.status == 200
}

#[tokio::test]
async fn an_invitation_is_worth_no_more_than_whoever_made_it() {
    let site = Site::start("").await;
    let as_caller = |tokens: Reply| Api { issuer: site.server.issuer.clone(), token: tokens.text("access_token") };
    let invite = async |by: &Api| {
        let link = succeeded(by.post("users/ada/invite", json!({})).await).text("link");
        assert!(opens(&link).await);
        link
    };
    let changes =
        [json!({ "disabled": true }), json!({ "roles": ["doorward-viewer"] }), json!({ "password": NEW_PASSWORD })];
    for (index, change) in changes.into_iter().chain([Value::Null]).enumerate() {
        let id = format!("desk{index}");
        site.add_user(&id, json!({ "roles": ["doorward-helpdesk"] })).await;
        let link = invite(&as_caller(site.with_two_factors(&site.server.browser(), &id, &[]).await)).await;
        if change.is_null() {
            succeeded(site.api.post(&format!("users/{id}/erase"), json!({})).await);
            site.add_user(&id, json!({ "roles": ["doorward-helpdesk"] })).await;
        } else {
            site.api.change(&format!("users/{id}"), change).await;
        }
        assert!(!opens(&link).await, "{id}");
    }

    let link = invite(&as_caller(site.machine_token(&site.portal).await)).await;
    site.api.change("clients/portal", json!({ "scope": "openid" })).await;
    assert!(!opens(&link).await);
    let link = invite(&site.api).await;
    succeeded(site.api.post("clients/admin/rotate-secret", json!({ "overlap": "0s" })).await);
    assert!(!opens(&link).await);
}

#[tokio::test]
async fn a_link_stays_dead_when_what_ended_it_is_undone() {
    let site = Site::start("").await;
    for (there, back) in [
        (json!({ "disabled": true }), json!({ "disabled": false })),
        (json!({ "email": "other@example.com" }), json!({ "email": ADA })),
    ] {
        let link = succeeded(site.api.post("users/ada/invite", json!({})).await).text("link");
        site.api.change("users/ada", there).await;
        site.api.change("users/ada", back).await;
        assert!(!opens(&link).await);
    }
}

#[tokio::test]
async fn a_remembered_device_is_asked_again_once_an_admin_ends_a_session() {
    let site = Site::start("").await;
    site.add_user("grace", json!({})).await;
    let browser = site.server.browser();
    let is_remembered = async || {
        let again = [("scope", "openid"), ("prompt", "login")];
        site.portal.authorize_as(&browser, "grace", &again).await.param("code").is_some()
    };
    site.with_two_factors(&browser, "grace", &[("remember", "yes")]).await;
    assert!(is_remembered().await);
    succeeded(site.api.delete("users/grace/sessions").await);
    assert!(!is_remembered().await);

    site.with_two_factors(&browser, "grace", &[("remember", "yes")]).await;
    assert!(is_remembered().await);
    let session = site.api.get("sessions").await["items"][0]["id"].as_str().unwrap().to_owned();
    succeeded(site.api.delete(&format!("sessions/{session}")).await);
    assert!(!is_remembered().await);
}

#[tokio::test]
async fn each_refusal_tells_the_admin_what_ended_the_credential_and_what_to_do() {
    let site = Site::start("").await;
    let assert_told = async |reply: Reply, cause: &str, fix: &str| {
        let told = site.server.explanation(&reply).await;
        assert!(
            told["cause"].as_str().unwrap().contains(cause) && told["fix"].as_str().unwrap().contains(fix),
            "{told}"
        );
    };
    let browser = signed_in(&site).await;
    let code = async || site.portal.authorize(&browser, &[("scope", "openid")]).await.code();
    let (pass, first, second) = (site.pass(&browser).await, code().await, code().await);
    let token = site.portal.redeem(&first, &[]).await.text("access_token");
    let own = site.machine_token(&site.portal).await.text("access_token");

    site.api.change("clients/portal", json!({ "disabled": true })).await;
    assert_told(site.portal.userinfo(&token).await, "`portal` is disabled", "Enable the client").await;
    site.api.change("clients/portal", json!({ "disabled": false, "grant_types": ["authorization_code"] })).await;
    assert_told(site.portal.userinfo(&own).await, "no longer has the secret, key or grant", "Get a new token").await;
    site.server.sql("UPDATE users SET disabled = TRUE").await;
    assert_told(site.at_wiki(&pass, "https://wiki.example.com/").await, "user is disabled", "Enable or restore").await;
    site.server.sql("UPDATE users SET disabled = FALSE").await;
    site.portal.post("/revoke", &[("token", &token)]).await;
    assert_told(site.portal.userinfo(&token).await, "was revoked", "sign-in again").await;
    site.server.sql("UPDATE sessions SET expires_at = 0").await;
    assert_told(site.portal.redeem(&second, &[]).await, "session ended before it was used", "sign-in again").await;
}

#[tokio::test]
async fn a_token_of_the_sign_in_api_is_refused_by_name_once_that_is_turned_off() {
    let site = Site::start("auth_api.enabled = true").await;
    let login = http().post(site.server.url("/v1/auth/login")).json(&json!({ "email": ADA, "password": PASSWORD }));
    let token = send(login).await.text("access_token");
    site.api.change("tenants/default", json!({ "auth_api": { "enabled": false } })).await;
    assert_eq!(site.server.explanation(&site.portal.userinfo(&token).await).await["cause"], "auth_api.enabled is off");
}
