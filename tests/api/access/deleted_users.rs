//! Deleting their own account puts nobody out of an admin's reach.

use reqwest::Method;
use serde_json::{Value, json};

use super::{Api, start, succeeded};
use crate::support::{ADA, Mailbox, TestServer};

/// Ada has the role `editor` and the service `wiki`, and has deleted her account. Also returns her link.
async fn start_without_ada() -> (TestServer, Api, String) {
    let mailbox = Mailbox::start();
    let (server, api) = start(&format!("{}[[services]]\nid = 'wiki'", mailbox.config())).await;
    api.change("users/ada", json!({ "roles": ["editor"], "services": ["wiki"] })).await;
    let link = server.ada_deletes_her_account(&mailbox).await;
    (server, api, link)
}

/// Each call, with a field and the value that it leaves there.
fn calls() -> [(Method, &'static str, Value, &'static str, Value); 5] {
    [
        (Method::POST, "/disable", Value::Null, "disabled", json!(true)),
        (Method::PATCH, "", json!({ "roles": [] }), "roles", Value::Null),
        (Method::PUT, "", json!({ "email": ADA }), "roles", Value::Null),
        (Method::PUT, "/services", json!({ "services": [] }), "services", Value::Null),
        (Method::DELETE, "", Value::Null, "roles", json!(["editor"])),
    ]
}

#[tokio::test]
async fn the_api_acts_on_a_user_who_deleted_their_account() {
    for (method, route, body, field, expected) in calls() {
        let (_server, api, _) = start_without_ada().await;
        succeeded(api.admin(method.clone(), &format!("users/ada{route}"), body).await);
        let ada = api.get("users/ada?include_deleted=true").await;
        assert!(ada[field] == expected && ada["deleted_at"].is_number(), "{method} {route}: {ada}");
        succeeded(api.delete("users/ada/sessions").await);
        succeeded(api.post("users/ada/erase", Value::Null).await);
    }
}

#[tokio::test]
async fn an_admins_act_ends_the_restore_link() {
    for (method, route, body, ..) in calls() {
        let (server, api, link) = start_without_ada().await;
        succeeded(api.admin(method.clone(), &format!("users/ada{route}"), body).await);
        assert!(!server.link_works(&link).await, "{method} {route}");
    }
    for command in [&["disable", ADA][..], &["update", ADA, "roles-=editor"], &["delete", ADA]] {
        let (server, _, link) = start_without_ada().await;
        assert!(server.cli(&[&["user"], command].concat()).status.success(), "{command:?}");
        assert!(!server.link_works(&link).await, "{command:?}");
    }
}

#[tokio::test]
async fn a_user_whom_an_admin_deleted_is_changed_only_on_purpose() {
    let (_server, api, _) = start_without_ada().await;
    succeeded(api.post("users/ada/restore", Value::Null).await);
    succeeded(api.delete("users/ada").await);
    assert_eq!(api.delete("users/ada").await.status, 404);
    assert_eq!(api.patch("users/ada", json!({ "roles": [] })).await.status, 404);
    assert_eq!(api.admin(Method::PUT, "users/ada", json!({ "email": ADA })).await.status, 409);

    api.change("users/ada?include_deleted=true", json!({ "roles": [] })).await;
    succeeded(api.post("users/ada/disable", Value::Null).await);
    succeeded(api.post("users/ada/restore", Value::Null).await);
    let ada = api.get("users/ada").await;
    assert_eq!((&ada["roles"], &ada["disabled"]), (&Value::Null, &json!(true)));
}
