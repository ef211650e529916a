//! The admin console, driven by its own forms.

mod activity;
mod apps;
mod entries;
mod rights;
mod set_aside;
mod setup;
mod users;

use serde_json::Value;

use crate::support::*;

const SEED: &str = "GEZDGNBVGY3TQOJQGEZDGNBVGY3TQOJQ";

/// The entry of `{id}@example.com`, who has an authenticator app.
fn staff(id: &str, role: &str) -> String {
    format!(
        "[[users]]\nid = \"{id}\"\nemail = \"{id}@example.com\"\npassword = \"{PASSWORD}\"\n\
         totp_secret = \"{SEED}\"\nroles = [\"{role}\"]\n"
    )
}

/// A server whose full admin is `root`, and a browser signed in as them.
async fn start(config: &str) -> (TestServer, Console) {
    let server = TestServer::start(&format!("{config}\n{}", staff("root", "doorward-admin"))).await;
    let console = Console::sign_in(&server, "", "root").await;
    (server, console)
}

struct Console {
    browser: Browser,
    url: String,
    csrf: String,
}

impl Console {
    /// `tenant_path` is empty or like `/t/acme`.
    async fn sign_in(server: &TestServer, tenant_path: &str, id: &str) -> Self {
        let (browser, url) = (server.browser(), server.url(&format!("{tenant_path}/admin")));
        let login = browser.get(&url).await;
        let second_factor = browser.sign_in(&login, &format!("{id}@example.com"), PASSWORD).await;
        let page = browser.submit(&second_factor, &[("code", &totp_code(server, SEED))]).await;
        assert_shows(&page, 200, "<h1>Overview</h1>");
        Self { browser, url, csrf: value_of(&login, "csrf") }
    }

    async fn get(&self, screen: &str) -> Reply {
        self.browser.get(&format!("{}{screen}", self.url)).await
    }

    async fn post(&self, screen: &str, fields: &[(&str, &str)]) -> Reply {
        let form = [&[("csrf", self.csrf.as_str())], fields].concat();
        self.browser.follow(self.browser.send(http().post(format!("{}{screen}", self.url)).form(&form)).await).await
    }

    /// Opens a form and saves it with these fields changed.
    async fn edit(&self, screen: &str, fields: &[(&str, &str)]) -> Reply {
        let version = value_of(&self.get(screen).await, "version");
        self.post(screen, &[&[("version", version.as_str())], fields].concat()).await
    }

    async fn press(&self, page: &Reply, label: &str) -> Reply {
        let form = page.body.split("<form").find(|form| form.contains(&format!(">{label}</button>")));
        let body = format!("<form{}", form.unwrap_or_else(|| panic!("no button {label} in {page:?}")));
        self.browser.submit(&Reply { body, ..page.clone() }, &[]).await
    }
}

#[track_caller]
fn between(page: &Reply, start: &str, end: &str) -> String {
    let (_, rest) = page.body.split_once(start).unwrap_or_else(|| panic!("no {start} in {page:?}"));
    let entities = [("&#34;", "\""), ("&#39;", "'"), ("&#60;", "<"), ("&#62;", ">"), ("&#38;", "&")];
    let text = rest.split(end).next().unwrap().to_owned();
    entities.iter().fold(text, |text, (entity, plain)| text.replace(entity, plain))
}

#[track_caller]
fn value_of(page: &Reply, hidden_field: &str) -> String {
    between(page, &format!("name=\"{hidden_field}\" value=\""), "\"")
}

#[track_caller]
fn snippet(page: &Reply, id: &str) -> String {
    between(page, &format!("<pre id=\"{id}\">"), "</pre>")
}

#[track_caller]
fn assert_shows(page: &Reply, status: u16, text: &str) {
    let main = page.body.split_once("<main").map_or(&*page.body, |(_, main)| main);
    assert!(
        page.status == status && main.contains(text),
        "no {status} with {text}: {} {} {main}",
        page.status,
        page.url
    );
}

/// An entry as the admin API has it.
async fn stored(server: &TestServer, route: &str) -> Value {
    send(http().get(server.url(&format!("/v1/admin/{route}"))).bearer_auth(server.admin_token().await)).await.json()
}
