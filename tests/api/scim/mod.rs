//! The SCIM server.

mod filters;
mod groups;
mod removal;
mod rights;
mod users;

use reqwest::Method;
use serde_json::{Value, json};

use crate::support::*;

const CONFIG: &str = r#"
[[clients]]
client_id = "directory"
client_secret = "directory-secret"
grant_types = ["client_credentials"]
scope = "doorward:scim"
"#;

struct Scim {
    server: TestServer,
    token: String,
}

impl Scim {
    async fn start(config: &str) -> Self {
        let server = TestServer::start(&[config, CONFIG].concat()).await;
        Self { server, token: "directory~directory-secret".to_owned() }
    }

    async fn send(&self, method: Method, path: &str, body: Value) -> Reply {
        let request = http().request(method, self.server.url(&format!("/scim/v2/{path}"))).bearer_auth(&self.token);
        let typed = request.header("content-type", "application/scim+json; charset=utf-8");
        send(if body.is_null() { typed } else { typed.body(body.to_string()) }).await
    }

    async fn get(&self, path: &str) -> Reply {
        self.send(Method::GET, path, Value::Null).await
    }

    async fn delete(&self, path: &str) -> Reply {
        self.send(Method::DELETE, path, Value::Null).await
    }

    /// Returns the new resource's path and id.
    async fn create(&self, collection: &str, body: Value) -> (String, String) {
        let reply = self.send(Method::POST, collection, body).await;
        assert_eq!(reply.status, 201, "{}", reply.body);
        assert_eq!(reply.json()["meta"]["location"], reply.header("location"));
        (format!("{collection}/{}", reply.text("id")), reply.text("id"))
    }

    async fn try_patch(&self, path: &str, operations: Value) -> Reply {
        self.send(Method::PATCH, path, json!({ "Operations": operations })).await
    }

    /// Returns the resource as it is afterwards.
    async fn patch(&self, path: &str, operations: Value) -> Value {
        let reply = self.try_patch(path, operations).await;
        assert!(matches!(reply.status, 200 | 204), "{}", reply.body);
        self.get(path).await.json()
    }

    async fn filter(&self, collection: &str, filter: &str) -> Reply {
        let encoded: String = url::form_urlencoded::byte_serialize(filter.as_bytes()).collect();
        self.get(&format!("{collection}?filter={encoded}")).await
    }

    /// The admin API's view, after a merge patch if one is given.
    async fn admin(&self, path: &str, patch: Option<Value>) -> Value {
        let url = self.server.url(&format!("/v1/admin/{path}"));
        let request = patch.map_or(http().get(&url), |patch| http().patch(&url).json(&patch));
        let reply = send(request.bearer_auth(self.server.admin_token().await)).await;
        assert_eq!(reply.status, 200, "{}", reply.body);
        reply.json()
    }
}

/// One member of each item, sorted.
fn sorted(items: &Value, name: &str) -> Vec<String> {
    let all = items.as_array().into_iter().flatten();
    let mut found: Vec<String> = all.map(|item| item[name].as_str().unwrap().to_owned()).collect();
    found.sort();
    found
}

#[track_caller]
fn assert_refused(reply: &Reply, status: u16, scim_type: Option<&str>) {
    let body = reply.json();
    assert_eq!((reply.status, body["scimType"].as_str()), (status, scim_type), "{body}");
    assert_eq!(body["schemas"], json!(["urn:ietf:params:scim:api:messages:2.0:Error"]));
    assert_eq!(body["status"], status.to_string());
    assert_eq!(reply.header("content-type"), "application/scim+json");
}
