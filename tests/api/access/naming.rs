//! No user's id, username or address passes for another's.

use serde_json::{Value, json};

use super::admin_rights::start_with_sam_as;
use super::{Api, assert_invalid, start, succeeded};
use crate::support::{ADA, Reply, TestServer};

async fn grant(api: &Api, user: &str, resource_id: &str) -> Reply {
    api.post("grants", json!({ "user": user, "resource_type": "doc", "resource_id": resource_id, "level": "owner" }))
        .await
}

fn shown_by_command(server: &TestServer, name: &str) -> Value {
    serde_json::from_slice::<Value>(&server.cli(&["user", "show", name, "--json"]).stdout).unwrap()["id"].clone()
}

#[tokio::test]
async fn a_lesser_admin_chooses_no_id_that_means_someone_else() {
    let (_server, root, sam) = start_with_sam_as("doorward-helpdesk").await;
    root.change("users/ada", json!({ "username": "countess" })).await;
    root.create("policies", json!({ "id": "p", "cedar": "permit(principal == User::\"heir\", action, resource);" }))
        .await;
    for id in [ADA, "future@example.com", "+14155550100", "Countess", "id:ada", "heir"] {
        assert_invalid(&sam.post("users", json!({ "id": id, "username": "second" })).await, "id", "");
    }
    sam.create("users", json!({ "id": "Boss", "username": "second" })).await;
    assert_eq!(root.patch("users/ada", json!({ "username": "boss" })).await.status, 409);
    sam.change("users/Boss", json!({ "username": "boss" })).await;

    sam.create("users", json!({ "id": "b@example.com", "email": "b@example.com" })).await;
    sam.change("users/b@example.com", json!({ "email": "other@example.com" })).await;
    assert_invalid(&grant(&root, "b@example.com", "1").await, "user", "id:b@example.com");
}

#[tokio::test]
async fn an_address_means_its_owner_and_a_user_with_that_id_keeps_working() {
    let (server, api) = start("").await;
    api.create("users", json!({ "id": ADA, "username": "other" })).await;
    assert_eq!(grant(&api, ADA, "1").await.text("user"), "ada");
    assert_eq!(shown_by_command(&server, ADA), "ada");
    assert!(api.may("ada", "read", "doc/1").await);
    assert!(!api.may(ADA, "read", "doc/1").await, "an app may be passing on the other user's sub");

    assert_eq!(shown_by_command(&server, &format!("id:{ADA}")), ADA);
    let path = format!("grants/{}", grant(&api, &format!("id:{ADA}"), "2").await.text("id"));
    assert_eq!(succeeded(api.patch(&path, json!({ "level": "viewer" })).await).text("user"), ADA);
    api.change("users/ada", json!({ "email": "moved@example.com" })).await;
    assert!(api.may(ADA, "read", "doc/2").await);
}

#[tokio::test]
async fn a_username_never_captures_an_id() {
    let (server, api) = start("").await;
    api.create("users", json!({ "id": "other", "username": "ada" })).await;
    assert_eq!(grant(&api, "ada", "1").await.text("user"), "ada");
    assert_eq!(shown_by_command(&server, "ada"), "ada");
    assert!(api.may("ada", "read", "doc/1").await && !api.may("other", "read", "doc/1").await);
}

#[tokio::test]
async fn a_chosen_id_that_is_also_a_username_means_neither() {
    let (server, root, sam) = start_with_sam_as("doorward-helpdesk").await;
    sam.create("users", json!({ "id": "boss", "username": "second" })).await;
    root.create("users", json!({ "id": "real", "username": "real" })).await;
    server.sql("UPDATE users SET username = 'boss', username_key = 'boss' WHERE id = 'real' RETURNING id").await;
    assert_invalid(&grant(&root, "boss", "1").await, "user", "`id:boss` or `id:real`");
}

#[tokio::test]
async fn an_address_that_nobody_confirmed_is_given_nothing() {
    let (server, root, sam) = start_with_sam_as("doorward-helpdesk").await;
    let address = "boss@example.com";
    let id = sam.create("users", json!({ "email": address })).await["id"].as_str().unwrap().to_owned();
    assert_invalid(&grant(&root, address, "1").await, "user", &format!("id:{id}"));
    for (command, succeeds) in [
        (["user", "update", address, "roles+=doorward-admin"], false),
        (["user", "update", address, "attributes.rank=9"], false),
        (["user", "recover", address, "--admin"], false),
        (["user", "update", address, "disabled=true"], true),
    ] {
        assert_eq!(server.cli(&command).status.success(), succeeds, "{command:?}");
    }
    root.change(&format!("users/{id}"), json!({ "email_verified": true })).await;
    assert_eq!(grant(&root, address, "1").await.text("user"), id);

    root.create("users", json!({ "id": "hire", "email": "hire@example.com" })).await;
    assert_eq!(grant(&root, "hire@example.com", "1").await.text("user"), "hire");
}
