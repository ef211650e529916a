//! Custom CSS must not be able to read a page.

use serde_json::json;

use super::*;

const PROBE: &str = "input[value^=a] { background: url(https://spy.example.com/a) } h1 { color: teal }";

async fn theme(server: &TestServer, page: &Reply) -> String {
    let link = page.body.split('"').find(|part| part.contains("/theme.css")).unwrap().replace("&#38;", "&");
    send(http().get(format!("{}{link}", server.origin))).await.body
}

fn link(page: &Reply, route: &str) -> String {
    page.url.join(page.body.split('"').find(|part| part.starts_with(route)).unwrap()).unwrap().into()
}

#[tokio::test]
async fn the_css_of_an_app_or_a_tenant_loads_nothing_and_stays_off_pages_with_a_credential() {
    for entry in ["clients/web", "tenants/default"] {
        let mailbox = Mailbox::start();
        let server = TestServer::start(&mailbox.config()).await;
        let (api, app, browser) = (Api::of(&server).await, server.app("web"), server.browser());
        let branding = json!({ "css": PROBE, "color": "#001133", "logo_uri": "https://cdn.example.com/logo.png" });
        api.patch(entry, json!({ "branding": branding })).await;

        let login = browser.get(&app.authorize_url(&[])).await;
        let sheet = theme(&server, &login).await;
        assert!(sheet.contains("h1 { color: teal }") && !sheet.contains("url("), "{sheet}");
        assert_has(login.header("content-security-policy"), &["img-src 'self' data: https://cdn.example.com;"]);
        assert_has(&login.body, &["logo.png\" alt=\"\" referrerpolicy=\"no-referrer\""]);

        browser.submit(&browser.get(&link(&login, "/account/forgot")).await, &[("email", ADA)]).await;
        let reset = browser.get(&mailbox.only(&server).link()).await;
        api.patch("clients/web", json!({ "mfa": "required" })).await;
        let enrol = browser.sign_in(&login, ADA, PASSWORD).await;
        let seed_page = browser.get(&format!("{}&method=totp", enrol.url)).await;
        let seed =
            seed_page.body.split_once("translate=\"no\">").unwrap().1.split('<').next().unwrap().replace(' ', "");
        let recovery = browser.submit(&seed_page, &[("code", &totp_code(&server, &seed))]).await;
        let mut pages = vec![(reset, "token="), (seed_page, "otpauth"), (recovery, "recovery-codes.txt")];
        if entry == "tenants/default" {
            let form_post = browser.get(&app.authorize_url(&[("response_mode", "form_post")])).await;
            let factors = browser.get(&server.url("/account/factors")).await;
            let own_seed = browser.submit(&factors, &[("method", "totp"), ("begin", "yes")]).await;
            pages.extend([(form_post, "name=\"code\""), (own_seed, "otpauth")]);
        }
        for (page, secret) in pages {
            assert_has(&page.body, &[secret]);
            assert_eq!(theme(&server, &page).await, ":root{--button:#001133;--on-button:#fff}\n", "{}", page.url);
        }
    }
}

#[tokio::test]
async fn the_operators_css_keeps_its_images_and_stands_in_for_an_apps() {
    let mailbox = Mailbox::start();
    let own = "body { background: url(https://cdn.example.com/sky.jpg) }";
    let server = TestServer::start(&format!("[branding]\ncss = \"{own}\"\n{}", mailbox.config())).await;
    let (app, browser) = (server.app("web"), server.browser());
    let login = browser.get(&app.authorize_url(&[])).await;
    assert_eq!(theme(&server, &login).await, own);
    assert_has(login.header("content-security-policy"), &["img-src 'self' data: https:;"]);

    Api::of(&server).await.patch("clients/web", json!({ "branding": { "css": PROBE } })).await;
    browser.submit(&browser.get(&link(&login, "/account/forgot")).await, &[("email", ADA)]).await;
    assert_eq!(theme(&server, &browser.get(&mailbox.only(&server).link()).await).await, own);
}
