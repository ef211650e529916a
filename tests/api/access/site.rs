//! A tenant with an app, two services that call each other and a device, and every door that they have.

use serde_json::{Value, json};

use super::{Api, start};
use crate::support::{App, Browser, PASSWORD, Reply, TestServer, http, send, totp_code};

pub const DEVICE: &str = "urn:ietf:params:oauth:grant-type:device_code";
pub const EXCHANGE: &str = "urn:ietf:params:oauth:grant-type:token-exchange";
pub const SEED: &str = "GEZDGNBVGY3TQOJQGEZDGNBVGY3TQOJQ";
pub const SCOPE: &str = "openid offline_access doorward:me wiki files";

const CONFIG: &str = r#"
[[services]]
id = "wiki"
origins = ["https://wiki.example.com"]
scopes = ["wiki"]

[[services]]
id = "files"
scopes = ["files"]

[[clients]]
client_id = "wiki"
client_secret = "wiki-secret"
grant_types = ["urn:ietf:params:oauth:grant-type:token-exchange"]
scope = "files"
exchange_audiences = ["files"]

[[clients]]
client_id = "files"
client_secret = "files-secret"
grant_types = ["client_credentials"]
scope = "files"

[[clients]]
client_id = "portal"
client_secret = "portal-secret"
redirect_uris = ["https://app.example.com/callback"]
grant_types = ["authorization_code", "refresh_token", "client_credentials", "urn:ietf:params:oauth:grant-type:device_code"]
scope = "openid offline_access doorward:me doorward:admin wiki files"
skip_consent = true
"#;

pub struct Site {
    pub server: TestServer,
    pub api: Api,
    pub portal: App,
}

impl Site {
    pub async fn start(config: &str) -> Self {
        let (server, api) = start(&format!("{config}\n{CONFIG}")).await;
        Self { portal: server.app("portal"), server, api }
    }

    /// Asks as nginx does about a request to the wiki. `jar` holds the cookies of its host.
    pub async fn at_wiki(&self, jar: &Browser, url: &str) -> Reply {
        jar.send(http().get(self.server.url("/forward-auth")).header("x-original-url", url)).await
    }

    /// What the issuer answers a browser on its way to the wiki, and the wiki's cookies.
    pub async fn set_out(&self, browser: &Browser) -> (Reply, Browser) {
        let jar = self.server.browser();
        let redirect = self.at_wiki(&jar, "https://wiki.example.com/").await;
        (browser.get(redirect.header("location")).await, jar)
    }

    /// The wiki's cookies, for a browser that is signed in.
    pub async fn pass(&self, browser: &Browser) -> Browser {
        let (back, jar) = self.set_out(browser).await;
        self.at_wiki(&jar, back.header("location")).await;
        assert!(self.passes(&jar).await, "{back:?}");
        jar
    }

    pub async fn passes(&self, jar: &Browser) -> bool {
        self.at_wiki(jar, "https://wiki.example.com/").await.status == 200
    }

    /// A device code that a signed-in browser has approved.
    pub async fn device_code(&self, browser: &Browser) -> String {
        let started = self.portal.post("/device_authorization", &[("scope", SCOPE)]).await;
        let page = browser.get(&self.server.url("/device")).await;
        let consent = browser.submit(&page, &[("user_code", &started.text("user_code"))]).await;
        assert_eq!(browser.submit(&consent, &[]).await.status, 200);
        started.text("device_code")
    }

    pub async fn poll(&self, device_code: &str) -> Reply {
        self.portal.token(&[("grant_type", DEVICE), ("device_code", device_code)]).await
    }

    /// The wiki trades a token for one to call `files` with.
    pub async fn exchange(&self, token: &str) -> Reply {
        let kind = ("subject_token_type", "urn:ietf:params:oauth:token-type:access_token");
        self.server
            .app("wiki")
            .token(&[("grant_type", EXCHANGE), ("subject_token", token), kind, ("audience", "files")])
            .await
    }

    pub async fn machine_token(&self, app: &App) -> Reply {
        app.token(&[("grant_type", "client_credentials")]).await
    }

    pub async fn is_active(&self, asker: &str, token: &str) -> bool {
        self.server.app(asker).post("/introspect", &[("token", token)]).await.json()["active"] == true
    }

    pub async fn status(&self, route: &str, token: &str) -> u16 {
        send(http().get(self.server.url(route)).bearer_auth(token)).await.status
    }

    /// Whether each door opens to the tokens of a sign-in, or with `None` that they disagree.
    pub async fn admits(&self, tokens: &Reply) -> Option<bool> {
        let (access, refresh) = (&tokens.text("access_token"), &tokens.text("refresh_token"));
        let doors = [
            self.status("/userinfo", access).await == 200,
            self.status("/v1/me", access).await == 200,
            self.status("/v1/me/factors", access).await == 200,
            self.status("/forward-auth?service=wiki", access).await == 200,
            self.is_active("wiki", access).await,
            self.is_active("portal", refresh).await,
            self.exchange(access).await.status == 200,
        ];
        doors.iter().all(|open| *open == doors[0]).then_some(doors[0])
    }

    /// Makes a user with an authenticator app and these other fields.
    pub async fn add_user(&self, id: &str, mut fields: Value) {
        for (name, value) in [("id", id), ("username", id), ("password", PASSWORD), ("totp_secret", SEED)] {
            fields[name] = json!(value);
        }
        self.api.create("users", fields).await;
    }

    /// Signs such a user in with both factors, answering the code's form with `more`.
    pub async fn with_two_factors(&self, browser: &Browser, id: &str, more: &[(&str, &str)]) -> Reply {
        let page = self.portal.authorize_as(browser, id, &[("scope", "openid doorward:admin")]).await;
        self.server.advance(30);
        let code = totp_code(&self.server, SEED);
        self.portal.redeem(&browser.submit(&page, &[&[("code", code.as_str())], more].concat()).await.code(), &[]).await
    }
}

/// Another browser with the cookies that this one has now.
pub fn copy_of(server: &TestServer, browser: &Browser) -> Browser {
    let copy = server.browser();
    copy.cookies.lock().unwrap().clone_from(&browser.cookies.lock().unwrap());
    copy
}
