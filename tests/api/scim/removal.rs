//! Deactivating, deleting and leaving a group take effect whatever else is the matter.

use super::*;

fn off() -> Value {
    json!({ "op": "replace", "path": "active", "value": "False" })
}

fn leave(id: &str) -> Value {
    json!({ "op": "remove", "path": format!("members[value eq \"{id}\"]") })
}

fn members(ids: &[&str]) -> Value {
    json!({ "op": "replace", "path": "members", "value": Value::from_iter(ids.iter().map(|id| json!({ "value": id }))) })
}

impl Scim {
    async fn add_user(&self, user: Value) {
        let request = http().post(self.server.url("/v1/admin/users")).bearer_auth(self.server.admin_token().await);
        assert_eq!(send(request.json(&user)).await.status, 201);
    }

    async fn staff_with_ada(&self) -> String {
        self.create("Groups", json!({ "displayName": "staff", "members": [{ "value": "ada" }] })).await.0
    }

    async fn in_any_group(&self) -> Vec<String> {
        self.server.sql("SELECT user_id FROM assignments WHERE kind = 'group' ORDER BY user_id").await
    }

    async fn found_by(&self, filter: &str) -> Vec<String> {
        sorted(&self.filter("Users", filter).await.json()["Resources"], "id")
    }
}

#[tokio::test]
async fn a_user_with_an_unverified_address_is_still_removed_deactivated_and_deleted() {
    let scim = Scim::start("").await;
    let group = scim.staff_with_ada().await;
    scim.admin("users/ada", Some(json!({ "email": "moved@example.com" }))).await;
    let whole = json!({ "op": "remove", "path": "members" });
    for operation in [leave("ada"), members(&[]), whole] {
        scim.admin("users/ada", Some(json!({ "groups": ["staff"] }))).await;
        assert_eq!(sorted(&scim.get(&group).await.json()["members"], "value"), ["ada"]);
        scim.patch(&group, json!([operation])).await;
        assert!(scim.in_any_group().await.is_empty(), "{operation}");
    }
    assert_eq!(scim.patch("Users/ada", json!([off()])).await["active"], false);
    for attribute in ["userName", "emails.value"] {
        assert!(scim.found_by(&format!("{attribute} eq \"moved@example.com\"")).await.is_empty(), "{attribute}");
    }
    assert_eq!(scim.delete("Users/ada").await.status, 204);
    assert!(scim.admin("users/ada?include_deleted=true", None).await["deleted_at"].is_number());
}

#[tokio::test]
async fn a_user_whose_old_address_another_now_has_is_deactivated() {
    let scim = Scim::start("").await;
    let mut grace = json!({ "userName": "g@example.com", "emails": [{ "value": "g@example.com" }] });
    let (path, id) = scim.create("Users", grace.clone()).await;
    scim.admin(&format!("users/{id}"), Some(json!({ "email": "moved@example.com", "email_verified": true }))).await;
    scim.add_user(json!({ "id": "0", "email": "g@example.com", "email_verified": true })).await;
    assert_eq!(scim.found_by("userName eq \"g@example.com\"").await, [id]);

    assert_refused(&scim.send(Method::PUT, &path, grace.clone()).await, 409, Some("uniqueness"));
    grace["active"] = false.into();
    let reply = scim.send(Method::PUT, &path, grace).await;
    assert_eq!((reply.status, &reply.json()["active"]), (200, &json!(false)));
    assert_eq!(sorted(&reply.json()["emails"], "value"), ["moved@example.com"]);
    assert!(scim.server.events().await.contains(&"user.change.refused".to_owned()));
}

#[tokio::test]
async fn nothing_else_in_a_request_stops_a_deactivation() {
    let scim = Scim::start("").await;
    scim.create("Users", json!({ "userName": "taken" })).await;
    for other in [
        json!({ "op": "replace", "path": "password", "value": "abc123" }),
        json!({ "op": "add", "path": "roles", "value": [] }),
        json!({ "op": "replace", "path": "userName", "value": "taken" }),
        json!({ "op": "replace", "path": "emails.value", "value": "no address" }),
        json!({ "op": "move" }),
    ] {
        for operations in [json!([off(), other]), json!([other, off()])] {
            scim.admin("users/ada", Some(json!({ "disabled": false }))).await;
            assert_eq!(scim.patch("Users/ada", operations).await["active"], false, "{other}");
        }
        let on = json!({ "op": "replace", "path": "active", "value": true });
        assert!(matches!(scim.try_patch("Users/ada", json!([off(), other, on])).await.status, 400 | 409), "{other}");
    }
}

#[tokio::test]
async fn a_read_leaves_the_restore_link_alone() {
    let mailbox = Mailbox::start();
    let scim = Scim::start(&mailbox.config()).await;
    let link = scim.server.ada_deletes_her_account(&mailbox).await;
    assert_refused(&scim.get("Users/ada").await, 404, None);
    assert!(scim.found_by("id eq \"ada\"").await.is_empty());
    assert!(scim.server.link_works(&link).await);
}

#[tokio::test]
async fn a_member_who_can_restore_their_account_stays_in_the_directorys_sight() {
    let mailbox = Mailbox::start();
    let scim = Scim::start(&mailbox.config()).await;
    let group = scim.staff_with_ada().await;
    let link = scim.server.ada_deletes_her_account(&mailbox).await;
    assert_eq!(scim.get("Users/ada").await.json()["active"], true);
    assert_eq!(sorted(&scim.get(&group).await.json()["members"], "value"), ["ada"]);
    assert!(scim.server.link_works(&link).await);

    assert_refused(&scim.try_patch("Users/ada", json!([off()])).await, 404, None);
    assert!(!scim.server.link_works(&link).await);
    assert_eq!(scim.admin("users/ada?include_deleted=true", None).await["disabled"], true);
    assert_refused(&scim.get("Users/ada").await, 404, None);
    scim.patch(&group, json!([members(&[])])).await;
    assert!(scim.in_any_group().await.is_empty());
}

#[tokio::test]
async fn a_write_that_changes_nothing_still_takes_the_user_on() {
    let scim = Scim::start("").await;
    scim.send(Method::PUT, "Users/ada", scim.get("Users/ada").await.json()).await;
    assert_eq!(scim.server.sql("SELECT user_id FROM scim_users").await, ["ada"]);
}

#[tokio::test]
async fn members_leave_though_the_rest_of_the_request_is_refused() {
    let scim = Scim::start("").await;
    let group = scim.staff_with_ada().await;
    scim.create("Groups", json!({ "displayName": "taken" })).await;
    let (path, deleted) = scim.create("Users", json!({ "userName": "gone" })).await;
    scim.delete(&path).await;
    for operations in [
        json!([leave("ada"), { "op": "add", "path": "members", "value": [{ "value": "nobody" }] }]),
        json!([leave("ada"), { "op": "replace", "path": "displayName", "value": "taken" }]),
        json!([{ "op": "move" }, leave("ada")]),
        json!([members(&[&deleted])]),
    ] {
        scim.admin("users/ada", Some(json!({ "groups": ["staff"] }))).await;
        assert!(matches!(scim.try_patch(&group, operations.clone()).await.status, 400 | 409), "{operations}");
        assert!(scim.in_any_group().await.is_empty(), "{operations}");
    }
}

#[tokio::test]
async fn more_members_can_leave_at_once_than_can_join() {
    let users: String = (0..1001).map(|n| format!("[[users]]\nusername = 'u{n}'\ngroups = ['staff']\n")).collect();
    let scim = Scim::start(&format!("[[groups]]\nname = 'staff'\n{users}")).await;
    assert_eq!(scim.in_any_group().await.len(), 1001);
    scim.patch("Groups/c3RhZmY", json!([members(&["ada"])])).await;
    assert_eq!(scim.in_any_group().await, ["ada"]);
}

#[tokio::test]
async fn admin_rights_given_later_do_not_keep_a_leaver_in() {
    let scim = Scim::start("[[groups]]\nname = 'owners'\nroles = ['doorward-admin']").await;
    let group = scim.staff_with_ada().await;
    let (path, id) = scim.create("Users", json!({ "userName": "grace" })).await;
    scim.admin("groups/staff", Some(json!({ "roles": ["doorward-admin"] }))).await;
    assert_refused(&scim.try_patch(&group, json!([members(&["ada", &id])])).await, 403, None);
    scim.patch(&group, json!([leave("ada")])).await;
    assert!(scim.in_any_group().await.is_empty());

    scim.admin(&format!("users/{id}"), Some(json!({ "groups": ["owners"] }))).await;
    assert_refused(&scim.try_patch("Groups/b3duZXJz", json!([leave(&id)])).await, 403, None);
    assert_eq!(scim.in_any_group().await, [id]);
    assert_refused(&scim.delete(&path).await, 403, None);
    assert_eq!(scim.get(&path).await.json()["active"], false);
}

#[tokio::test]
async fn an_id_is_not_matched_for_anothers_name() {
    let scim = Scim::start("").await;
    scim.add_user(json!({ "id": "hire@example.com", "username": "one" })).await;
    scim.add_user(json!({ "id": "one", "username": "two" })).await;
    for filter in ["userName eq \"hire@example.com\"", "userName sw \"hire@\"", "userName eq \"one\""] {
        assert!(scim.found_by(filter).await.is_empty(), "{filter}");
    }
    assert_eq!(scim.patch("Users/hire@example.com", json!([off()])).await["active"], false);
}
