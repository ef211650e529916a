//! The data that each release made, in `tests/released`, opened by this build at the time it was made.

mod links;
mod receivers;
mod revocation;
mod sign_in;
mod stored;
mod tokens;

use std::path::{Path, PathBuf};

use doorward::Clock;
use reqwest::{Method, RequestBuilder};
use serde_json::{Value, json};

use crate::support::*;

/// Nothing listens there: each URL under it is turned into one of the test's server.
const ISSUER: &str = "https://id.example.com";
const NEW_PASSWORD: &str = "velvet anchor misty 902";

/// Runs `test` on a fresh copy of each release's backup and, on SQLite, of its database file.
async fn on_each(test: impl AsyncFn(&Upgraded)) {
    let folders = std::fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/released")).unwrap();
    let folders: Vec<_> = folders.map(|entry| entry.unwrap().path()).collect();
    assert!(!folders.is_empty());
    let on_postgres = std::env::var_os("DOORWARD_TEST_DATABASE_URL").is_some();
    let sources: &[_] = if on_postgres { &[Source::Backup] } else { &[Source::Backup, Source::File] };
    for folder in folders {
        for source in sources {
            println!("{}, from the {source:?}", folder.display());
            test(&Upgraded::open(folder.clone(), *source).await).await;
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Source {
    Backup,
    File,
}

/// This build, serving a release's data.
struct Upgraded {
    server: TestServer,
    folder: PathBuf,
    source: Source,
    manifest: Value,
    mailbox: Mailbox,
    twilio: StandIn,
}

impl Upgraded {
    async fn open(folder: PathBuf, source: Source) -> Self {
        let read = |name| std::fs::read_to_string(folder.join(name)).unwrap();
        let manifest: Value = serde_json::from_str(&read("manifest.json")).unwrap();
        let (mailbox, twilio) = (Mailbox::start(), StandIn::start(201, "{}"));
        let sms = "[sms]\naccount_sid = \"AC0\"\nauth_token = \"throwaway\"\nfrom = \"+15005550006\"";
        let config = format!("{}{}{sms}\napi_url = \"{}\"\n", read("config.toml"), mailbox.config(), twilio.url);

        let mut server = TestServer::unstarted().await;
        server.write_config(&config);
        match source {
            Source::Backup => drop(output_of(&server, &["restore", folder.join("doorward.backup").to_str().unwrap()])),
            Source::File => {
                std::fs::create_dir(server.data_dir()).unwrap();
                std::fs::copy(folder.join("doorward.db"), server.data_dir().join("doorward.db")).unwrap();
            }
        }
        server.clock = Clock::manual_at(manifest["made_at"].as_i64().unwrap());
        server.restart_bare(&config).unwrap();
        server.issuer = server.origin.clone();
        Self { server, folder, source, manifest, mailbox, twilio }
    }

    /// What the manifest has at a JSON pointer.
    #[track_caller]
    fn kept(&self, pointer: &str) -> &Value {
        self.manifest.pointer(pointer).unwrap_or_else(|| panic!("the manifest has no {pointer}"))
    }

    #[track_caller]
    fn text(&self, pointer: &str) -> &str {
        self.kept(pointer).as_str().unwrap()
    }

    #[track_caller]
    fn each(&self, pointer: &str) -> &serde_json::Map<String, Value> {
        self.kept(pointer).as_object().filter(|members| !members.is_empty()).unwrap()
    }

    /// Where the test's server has a route, or a URL under the issuer.
    fn url(&self, route: &str) -> String {
        let route = route.trim_start_matches(ISSUER);
        assert!(route.starts_with('/'), "{route} is not the server's");
        self.server.url(route)
    }

    /// A client of the tenant whose routes begin with `path`.
    fn app_at(&self, path: &str, id: &str) -> App {
        let usual = json!(format!("{id}-secret"));
        let secret = self.kept("/client_secrets").get(id).unwrap_or(&usual).as_str().map(str::to_owned);
        App { issuer: self.server.url(path), id: id.to_owned(), secret }
    }

    fn app(&self, id: &str) -> App {
        self.app_at("", id)
    }

    /// The client that got a kept token response.
    fn holder_of(&self, tokens: &Value) -> App {
        self.app_at(text(tokens, "path"), text(tokens, "client"))
    }

    /// A browser with the cookies at `pointer`.
    fn browser(&self, pointer: &str) -> Browser {
        let browser = self.server.browser();
        *browser.cookies.lock().unwrap() = serde_json::from_value(self.kept(pointer).clone()).unwrap();
        browser
    }

    async fn follow(&self, browser: &Browser, mut reply: Reply) -> Reply {
        for _ in 0..15 {
            if !reply.header("location").starts_with(&format!("{ISSUER}/")) {
                return reply;
            }
            reply = browser.send(http().get(self.url(reply.header("location")))).await;
        }
        panic!("redirect loop at {reply:?}");
    }

    async fn visit(&self, browser: &Browser, route: &str) -> Reply {
        self.follow(browser, browser.send(http().get(self.url(route))).await).await
    }

    async fn submit(&self, browser: &Browser, page: &Reply, fields: &[(&str, &str)]) -> Reply {
        assert!(!page.body.contains("action=\"http"), "the form would leave the test's server: {page:?}");
        self.follow(browser, browser.submit(page, fields).await).await
    }

    /// The answer to `prompt=none`, which has a code if the browser's session is enough for the app.
    async fn authorize_silently(&self, browser: &Browser, app: &App) -> Reply {
        browser.send(http().get(app.authorize_url(&[("prompt", "none"), ("scope", "openid email")]))).await
    }

    fn request(&self, method: Method, route: &str, token: &str) -> RequestBuilder {
        http().request(method, self.url(route)).bearer_auth(token)
    }

    async fn get(&self, route: &str, token: &str) -> Reply {
        send(self.request(Method::GET, route, token)).await
    }

    /// A call that must succeed.
    async fn call(&self, method: Method, route: &str, token: &str, body: Value) -> Reply {
        let reply = send(self.request(method, route, token).json(&body)).await;
        assert!(reply.status < 300, "{reply:?}");
        reply
    }

    async fn as_admin(&self, method: Method, route: &str, body: Value) -> Reply {
        self.call(method, &format!("/v1/admin{route}"), &self.server.admin_token().await, body).await
    }

    /// Posts to the JSON sign-in API.
    async fn auth(&self, route: &str, body: Value) -> Reply {
        send(http().post(self.url(&format!("/v1/auth/{route}"))).json(&body)).await
    }

    async fn login(&self, user: &str, password: &str) -> Reply {
        self.auth("login", json!({ "email": format!("{user}@example.com"), "password": password })).await
    }

    /// Polls for the tokens of the device authorization at `pointer`.
    async fn poll(&self, pointer: &str) -> Reply {
        let code = text(self.kept(pointer), "device_code");
        self.app("tv")
            .token(&[("grant_type", "urn:ietf:params:oauth:grant-type:device_code"), ("device_code", code)])
            .await
    }

    /// nginx's question about a browser's request for `url`.
    async fn ask_gateway(&self, browser: &Browser, url: &str) -> Reply {
        browser.send(http().get(self.url("/forward-auth")).header("x-original-url", url)).await
    }

    async fn show_pass(&self) -> Reply {
        self.ask_gateway(&self.browser("/forward_auth/pass"), self.text("/forward_auth/url")).await
    }

    async fn show_ticket(&self, browser: &Browser) -> Reply {
        self.ask_gateway(browser, self.text("/forward_auth/ticket/url")).await
    }
}

#[track_caller]
fn text<'a>(object: &'a Value, name: &str) -> &'a str {
    object[name].as_str().unwrap_or_else(|| panic!("no {name} in {object}"))
}

/// Whom a token response is for.
#[track_caller]
fn subject(tokens: &Reply) -> String {
    text(&claims_of(&tokens.text("access_token")), "sub").to_owned()
}

/// What a command that must succeed printed.
#[track_caller]
fn output_of(server: &TestServer, arguments: &[&str]) -> String {
    let output = server.cli(arguments);
    assert!(output.status.success(), "{arguments:?}: {output:?}");
    String::from_utf8(output.stdout).unwrap()
}

/// The one-time code in a message.
#[track_caller]
fn six_digits(message: &str) -> &str {
    let mut numbers = message.split(|c: char| !c.is_ascii_digit());
    numbers.find(|number| number.len() == 6).unwrap_or_else(|| panic!("no code in {message}"))
}
