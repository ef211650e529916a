//! Service access, roles, decisions and forward-auth.

mod admin_rights;
mod admission;
mod authzen;
mod definitions;
mod deleted_users;
mod forward_auth;
mod giving;
mod model;
mod naming;
mod references;
mod rules;
mod search;
mod site;
mod strangers;
mod tokens;
mod validity;
mod work;

use reqwest::Method;
use serde_json::{Value, json};

use crate::support::{Reply, TestServer, http, send};

/// Calls the admin and AuthZEN APIs with one token.
struct Api {
    issuer: String,
    token: String,
}

impl Api {
    /// With every right.
    async fn of(server: &TestServer) -> Self {
        Self { issuer: server.issuer.clone(), token: server.admin_token().await }
    }

    async fn call(&self, method: Method, route: &str, body: Value) -> Reply {
        let request = http().request(method, format!("{}{route}", self.issuer)).bearer_auth(&self.token);
        send(if body.is_null() { request } else { request.json(&body) }).await
    }

    async fn admin(&self, method: Method, path: &str, body: Value) -> Reply {
        self.call(method, &format!("/v1/admin/{path}"), body).await
    }

    async fn get(&self, path: &str) -> Value {
        succeeded(self.admin(Method::GET, path, Value::Null).await).json()
    }

    async fn post(&self, collection: &str, entry: Value) -> Reply {
        self.admin(Method::POST, collection, entry).await
    }

    async fn patch(&self, path: &str, change: Value) -> Reply {
        self.admin(Method::PATCH, path, change).await
    }

    async fn delete(&self, path: &str) -> Reply {
        self.admin(Method::DELETE, path, Value::Null).await
    }

    async fn create(&self, collection: &str, entry: Value) -> Value {
        succeeded(self.post(collection, entry).await).json()
    }

    async fn change(&self, path: &str, change: Value) {
        succeeded(self.patch(path, change).await);
    }

    async fn access(&self, endpoint: &str, request: Value) -> Reply {
        self.call(Method::POST, &format!("/access/v1/{endpoint}"), request).await
    }

    async fn decision(&self, request: Value) -> Value {
        succeeded(self.access("evaluation", request).await).json()
    }

    /// `resource` is `type/id`.
    async fn may(&self, user: &str, action: &str, resource: &str) -> bool {
        self.decision(question(user, action, resource)).await["decision"].as_bool().unwrap()
    }

    /// Every result of a search, page by page, as ids or names.
    async fn search(&self, sought: &str, mut request: Value) -> Vec<String> {
        let mut found = Vec::new();
        loop {
            let page = succeeded(self.access(&format!("search/{sought}"), request.clone()).await).json();
            let key = if sought == "action" { "name" } else { "id" };
            found.extend(page["results"].as_array().unwrap().iter().map(|one| one[key].as_str().unwrap().to_owned()));
            if page["page"]["next_token"] == "" {
                return found;
            }
            request["page"] = json!({ "token": page["page"]["next_token"].as_str().unwrap() });
        }
    }
}

#[track_caller]
fn succeeded(reply: Reply) -> Reply {
    assert!((200..300).contains(&reply.status), "{reply:?}");
    reply
}

#[track_caller]
fn assert_invalid(reply: &Reply, field: &str, detail: &str) {
    assert_eq!((reply.status, reply.json()["field"].as_str()), (400, Some(field)), "{}", reply.body);
    assert!(reply.text("detail").contains(detail), "{}", reply.body);
}

fn question(user: &str, action: &str, resource: &str) -> Value {
    let (kind, id) = resource.split_once('/').unwrap();
    json!({ "subject": { "type": "user", "id": user }, "action": { "name": action }, "resource": { "type": kind, "id": id } })
}

async fn start(config: &str) -> (TestServer, Api) {
    let server = TestServer::start(config).await;
    let api = Api::of(&server).await;
    (server, api)
}
