//! Every way in gives the same answer.

use serde_json::{Value, json};

use super::site::{SCOPE, SEED, Site, copy_of};
use super::succeeded;
use crate::support::{Browser, Reply, http, totp_code};

async fn by_session_cookie(site: &Site, browser: &Browser) -> Reply {
    browser.send(http().get(site.server.url("/forward-auth?service=wiki"))).await
}

/// Makes a change, which must shut every door to what Ada got with a password, and then undoes it.
async fn assert_shuts_every_door(site: &Site, path: &str, change: Value, undo: Value) {
    let browser = site.server.browser();
    let tokens = site.portal.sign_in(&browser, &[("scope", SCOPE)]).await;
    let (pass, device_code) = (site.pass(&browser).await, site.device_code(&browser).await);
    let code = site.portal.authorize(&browser, &[("scope", SCOPE)]).await.code();
    let exchanged = site.exchange(&tokens.text("access_token")).await.text("access_token");
    let is_about_the_wiki = path != "clients/portal";

    site.api.change(path, change.clone()).await;
    let doors = [
        site.admits(&tokens).await != Some(false),
        site.portal.refresh(&tokens.text("refresh_token")).await.status == 200,
        site.portal.redeem(&code, &[]).await.status == 200,
        site.poll(&device_code).await.status == 200,
        site.is_active("files", &exchanged).await,
        site.portal.authorize(&browser, &[("scope", SCOPE)]).await.param("code").is_some(),
        is_about_the_wiki && site.passes(&pass).await,
        is_about_the_wiki && by_session_cookie(site, &browser).await.status == 200,
        is_about_the_wiki && site.set_out(&browser).await.0.status == 303,
    ];
    assert_eq!(doors, [false; 9], "{path} {change}");

    site.api.change(path, undo).await;
    assert_eq!(site.admits(&tokens).await, Some(true), "{path}");
    assert!(site.passes(&pass).await && by_session_cookie(site, &browser).await.status == 200, "{path}");
    assert!(site.is_active("files", &exchanged).await && site.poll(&device_code).await.status == 200, "{path}");
}

#[tokio::test]
async fn a_restriction_or_an_mfa_rule_holds_at_every_door_while_it_lasts() {
    let site = Site::start("[[roles]]\nname = \"careful\"\nmfa = \"required\"").await;
    let (restrict, open) = (json!({ "restricted": true }), json!({ "restricted": false }));
    let (require, relax) = (json!({ "mfa": "required" }), json!({ "mfa": null }));
    for (path, change, undo) in [
        ("services/wiki", &restrict, &open),
        ("clients/wiki", &restrict, &open),
        ("clients/portal", &restrict, &open),
        ("clients/wiki", &require, &relax),
        ("clients/portal", &require, &relax),
        ("users/ada", &json!({ "roles": ["careful"] }), &json!({ "roles": [] })),
        ("tenants/default", &json!({ "mfa": { "rule": "required" } }), &relax),
    ] {
        assert_shuts_every_door(&site, path, change.clone(), undo.clone()).await;
    }
    for path in ["services/wiki", "clients/wiki"] {
        site.api.change(path, restrict.clone()).await;
        assert!(!site.api.may("ada", "access", "service/wiki").await, "{path}");
        site.api.change(path, open.clone()).await;
    }
}

#[tokio::test]
async fn a_forbid_on_access_holds_at_every_door_and_one_on_anything_else_at_none() {
    let site = Site::start("").await;
    let harmless = json!({ "cedar": r#"forbid(principal, action == Action::"read", resource);"# });
    site.api.create("policies", json!({ "id": "rule", "cedar": harmless["cedar"] })).await;
    site.api
        .create("resources", json!({ "resource_type": "service", "resource_id": "wiki", "properties": { "tier": 1 } }))
        .await;
    for (cedar, stops_clients) in [
        ("forbid(principal, action, resource);", true),
        (r#"forbid(principal is User, action == Action::"access", resource == service::"wiki");"#, false),
        (r#"forbid(principal, action in [Action::"access"], resource == Service::"wiki");"#, true),
        ("forbid(principal, action, resource is Service) when { resource has tier };", true),
        ("forbid(principal is User, action, resource) when { principal.unset > 1 };", false),
    ] {
        assert_shuts_every_door(&site, "policies/rule", json!({ "cedar": cedar }), harmless.clone()).await;
        let own = site.machine_token(&site.portal).await.text("access_token");
        site.api.change("policies/rule", json!({ "cedar": cedar })).await;
        assert!(!site.api.may("ada", "access", "service/wiki").await, "{cedar}");
        assert_eq!(site.machine_token(&site.portal).await.status != 200, stops_clients, "{cedar}");
        assert_eq!(site.status("/forward-auth?service=wiki", &own).await == 403, stops_clients, "{cedar}");
        site.api.change("policies/rule", harmless.clone()).await;
    }
}

#[tokio::test]
async fn a_browser_on_its_way_to_a_service_is_asked_for_the_factor_and_an_older_pass_gains_nothing() {
    let site = Site::start("").await;
    let browser = site.server.browser();
    site.server.app("web").sign_in(&browser, &[]).await;
    let weak_pass = site.pass(&copy_of(&site.server, &browser)).await;
    site.api.change("users/ada", json!({ "totp_secret": SEED })).await;
    site.api.change("clients/wiki", json!({ "mfa": "required" })).await;
    let refused = by_session_cookie(&site, &browser).await;
    assert_eq!(
        (refused.status, &site.server.explanation(&refused).await["error"]),
        (401, &json!("insufficient_user_authentication"))
    );

    let (page, _) = site.set_out(&browser).await;
    assert_eq!(page.url.path(), "/login/verify");
    browser.submit(&page, &[("code", &totp_code(&site.server, SEED))]).await;
    site.pass(&browser).await;
    succeeded(by_session_cookie(&site, &browser).await);
    assert!(!site.passes(&weak_pass).await);
}

#[tokio::test]
async fn a_remembered_device_meets_a_rule_but_never_opens_the_admin_api() {
    let site = Site::start("[mfa]\nrule = \"required\"").await;
    site.add_user("grace", json!({ "roles": ["doorward-admin"] })).await;
    let browser = site.server.browser();
    let strong = site.with_two_factors(&browser, "grace", &[("remember", "yes")]).await;
    assert_eq!(site.status("/v1/admin/users", &strong.text("access_token")).await, 200);
    let scope = format!("{SCOPE} doorward:admin");
    let back = site.portal.authorize_as(&browser, "grace", &[("scope", &scope), ("prompt", "login")]).await;
    let tokens = site.portal.redeem(&back.code(), &[]).await;
    assert_eq!(site.admits(&tokens).await, Some(true));
    site.pass(&browser).await;
    succeeded(by_session_cookie(&site, &browser).await);
    assert_eq!(site.status("/v1/admin/users", &tokens.text("access_token")).await, 403);
    assert_eq!(browser.get(&site.server.url("/admin")).await.url.path(), "/login/verify");
}

#[tokio::test]
async fn a_token_loses_an_audience_with_the_scope_that_gave_it() {
    let site = Site::start("").await;
    let token = site.portal.sign_in(&site.server.browser(), &[("scope", SCOPE)]).await.text("access_token");
    let exchanged = site.exchange(&token).await.text("access_token");
    site.api.change("clients/portal", json!({ "scope": "openid" })).await;
    assert!(!site.is_active("wiki", &token).await && !site.is_active("files", &exchanged).await);
    assert_eq!(site.status("/userinfo", &token).await, 200);
}

#[tokio::test]
async fn an_admin_of_clients_gives_no_client_a_restricted_service_that_they_lack() {
    let site =
        Site::start("[[roles]]\nname = \"apps\"\npermissions = [\"read:doorward.client\", \"write:doorward.client\"]")
            .await;
    site.api.create("services", json!({ "id": "payroll", "scopes": ["payroll"], "restricted": true })).await;
    site.add_user("sam", json!({ "roles": ["apps"] })).await;
    let token = site.with_two_factors(&site.server.browser(), "sam", &[]).await.text("access_token");
    let sam = super::Api { issuer: site.server.issuer.clone(), token };
    let machine = |id, scope| json!({ "client_id": id, "grant_types": ["client_credentials"], "scope": scope });
    let statuses = async || {
        let changed = sam.patch("clients/files", json!({ "scope": "payroll" })).await.status;
        [
            changed,
            sam.post("clients", machine("job", "payroll")).await.status,
            sam.post("clients", machine("payroll", "files")).await.status,
        ]
    };
    assert_eq!(statuses().await, [403; 3]);
    sam.create("clients", machine("open", "files")).await;
    site.api.change("users/sam", json!({ "services": ["payroll"] })).await;
    assert_eq!(statuses().await, [200, 201, 201]);
}

#[tokio::test]
async fn our_own_pages_ask_again_for_a_sign_in_that_is_too_old() {
    let site = Site::start("").await;
    site.add_user("grace", json!({ "roles": ["doorward-admin"] })).await;
    let browser = site.server.browser();
    site.with_two_factors(&browser, "grace", &[]).await;
    let mut age = 0;
    for (route, limit) in [("/account/password", 300), ("/account/factors", 600), ("/admin", 12 * 3600)] {
        for (wait, reached) in [(limit - age, route), (1, "/login")] {
            site.server.advance(wait);
            assert_eq!(browser.get(&site.server.url(route)).await.url.path(), reached, "{route}");
        }
        age = limit + 1;
    }
}
