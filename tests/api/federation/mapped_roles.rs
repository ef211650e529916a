//! Taking away a role that a provider's mapping gave.

use serde_json::{Value, json};

use super::upstream::Site;

const CONFIG: &str = "create_users = true\nrole_mapping = { editor = ['*'] }\n[[roles]]\nname = 'editor'";

/// Also returns Grace's route in the admin API.
async fn start_with_grace() -> (Site, String) {
    let site = Site::start(CONFIG).await;
    let grace = site.user(&site.sign_in(&json!({})).await).await;
    assert_eq!(grace["roles"], json!(["editor"]));
    (site, format!("users/{}", grace["id"].as_str().unwrap()))
}

async fn roles_after_sign_in(site: &Site) -> Value {
    site.user(&site.sign_in(&json!({})).await).await["roles"].clone()
}

#[tokio::test]
async fn a_role_that_an_admin_took_away_stays_away_until_an_admin_gives_it() {
    let (site, grace) = start_with_grace().await;
    for roles in [Value::Null, json!(["editor"])] {
        assert_eq!(site.admin("PATCH", &grace, Some(json!({ "roles": roles }))).await.status, 200);
        assert_eq!(roles_after_sign_in(&site).await, roles);
    }
    site.admin("PATCH", &grace, Some(json!({ "roles": [] }))).await;
    assert_eq!(roles_after_sign_in(&site).await, json!(["editor"]), "it was the admin's own, so the mapping is back");
}

#[tokio::test]
async fn a_role_that_leaves_the_mapping_is_taken_back_without_a_sign_in() {
    let (site, grace) = start_with_grace().await;
    site.admin("PATCH", "providers/corp", Some(json!({ "role_mapping": null }))).await;
    assert_eq!(site.admin("GET", &grace, None).await.json()["roles"], Value::Null);
    site.admin("PATCH", "providers/corp", Some(json!({ "role_mapping": { "editor": ["*"] } }))).await;
    assert_eq!(roles_after_sign_in(&site).await, json!(["editor"]));

    assert_eq!(site.admin("DELETE", &format!("{grace}/identities/corp"), None).await.status, 204);
    assert!(site.server.sql("SELECT name FROM withheld_roles").await.is_empty());
}

#[tokio::test]
async fn a_link_forgets_a_deleted_role() {
    let (site, grace) = start_with_grace().await;
    site.admin("DELETE", "roles/editor", None).await;
    site.admin("POST", "roles", Some(json!({ "name": "editor" }))).await;
    assert_eq!(site.admin("GET", &format!("{grace}/identities"), None).await.json()["items"][0]["roles"], json!([]));
    assert_eq!(roles_after_sign_in(&site).await, Value::Null);
}
