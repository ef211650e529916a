//! Administration: the API, the command line, config as code, tenants, branding and explanations.

mod adoption;
mod api;
mod branding;
mod command_line;
mod declared;
mod explain;
mod isolation;
mod neighbours;
mod party;
mod routes;
mod set_aside;
mod styles;
mod tenants;

use reqwest::{Method, RequestBuilder};
use serde_json::Value;

use crate::support::*;

/// A tenant's admin API, called with every right.
struct Api {
    issuer: String,
    token: String,
}

impl Api {
    async fn of(server: &TestServer) -> Self {
        Self::at(&server.issuer).await
    }

    /// The tenant needs a client `admin` like the default tenant's.
    async fn at(issuer: &str) -> Self {
        let client = App { issuer: issuer.to_owned(), id: "admin".to_owned(), secret: Some("admin-secret".to_owned()) };
        let token = client.token(&[("grant_type", "client_credentials")]).await.text("access_token");
        Self { issuer: issuer.to_owned(), token }
    }

    fn request(&self, method: Method, path: &str) -> RequestBuilder {
        http().request(method, format!("{}/v1/admin/{path}", self.issuer)).bearer_auth(&self.token)
    }

    async fn get(&self, path: &str) -> Reply {
        send(self.request(Method::GET, path)).await
    }

    async fn send(&self, method: Method, path: &str, body: Value) -> Reply {
        send(self.request(method, path).json(&body)).await
    }

    async fn create(&self, collection: &str, body: Value) -> Reply {
        let reply = self.send(Method::POST, collection, body).await;
        assert_eq!(reply.status, 201, "{collection}: {}", reply.body);
        reply
    }

    async fn patch(&self, path: &str, body: Value) -> Reply {
        let reply = self.send(Method::PATCH, path, body).await;
        assert_eq!(reply.status, 200, "{path}: {}", reply.body);
        reply
    }
}

/// What a command that must succeed prints. `line` is split at spaces.
#[track_caller]
fn run(server: &TestServer, line: &str) -> String {
    let output = server.cli(&line.split(' ').collect::<Vec<_>>());
    assert!(output.status.success(), "{line}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

#[track_caller]
fn run_json(server: &TestServer, line: &str) -> Value {
    serde_json::from_str(&run(server, &format!("{line} --json"))).unwrap()
}

/// The complaint of a command that must fail.
#[track_caller]
fn refused(server: &TestServer, line: &str) -> String {
    let output = server.cli(&line.split(' ').collect::<Vec<_>>());
    assert_eq!(output.status.code(), Some(1), "{line}: {output:?}");
    String::from_utf8(output.stderr).unwrap()
}

/// One member of each item.
#[track_caller]
fn column(items: &Value, name: &str) -> Vec<String> {
    items.as_array().unwrap().iter().map(|item| item[name].as_str().unwrap().to_owned()).collect()
}

#[track_caller]
fn assert_has(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "no {part:?} in {text}");
    }
}

/// Turns mail on, for tests that deliver none.
fn mail() -> String {
    let url = StandIn::start(500, "").url.replace("http://", "smtp://id:mail-secret@");
    format!("[mail]\nsmtp_url = \"{url}\"\nfrom = \"id@example.com\"\n")
}

/// Lets any tenant's admins point entries at stand-ins.
const STAND_INS: &str = "outbound.allow = [\"127.0.0.1\"]\n";

/// A second tenant, `acme`, with the same clients and email address as the default one.
const ACME: &str = r#"
[[tenants]]
id = "acme"

[[clients]]
tenant = "acme"
client_id = "admin"
client_secret = "admin-secret"
grant_types = ["client_credentials"]
scope = "doorward:admin"

[[clients]]
tenant = "acme"
client_id = "web"
client_secret = "web-secret"
redirect_uris = ["https://app.example.com/callback"]
skip_consent = true

[[users]]
tenant = "acme"
id = "acme-ada"
email = "ada@example.com"
password = "plum orbit lantern 47"
"#;
