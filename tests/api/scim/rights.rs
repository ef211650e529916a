use super::*;

const ADMINS: &str = r#"
[[roles]]
name = "user-editor"
permissions = ["write:doorward.user"]

[[roles]]
name = "writer"
permissions = ["write:report"]

[[groups]]
name = "owners"
roles = ["doorward-admin"]

[[groups]]
name = "editors"
roles = ["user-editor"]

[[groups]]
name = "writers"
roles = ["writer"]

[[users]]
id = "owner"
username = "owner"
groups = ["owners"]

[[users]]
id = "editor"
username = "editor"
roles = ["user-editor"]

[[users]]
id = "unverified"
email = "new-hire@example.com"
"#;

#[tokio::test]
async fn no_admin_is_made_or_taken_over() {
    let scim = Scim::start(ADMINS).await;
    for path in ["Users/owner", "Users/editor"] {
        for value in
            [json!({ "password": PASSWORD }), json!({ "emails": ["x@example.com"] }), json!({ "active": false })]
        {
            assert_refused(&scim.try_patch(path, json!([{ "op": "replace", "value": value }])).await, 403, None);
        }
        assert_refused(&scim.delete(path).await, 403, None);
    }
    let join = json!([{ "op": "add", "path": "members", "value": [{ "value": "ada" }, { "value": "owner" }] }]);
    for (name, status) in [("owners", 403), ("editors", 403), ("writers", 204)] {
        let found = scim.filter("Groups", &format!("displayName eq \"{name}\"")).await.json();
        let path = format!("Groups/{}", sorted(&found["Resources"], "id")[0]);
        assert_eq!(scim.try_patch(&path, join.clone()).await.status, status, "{name}");
        assert_eq!(scim.delete(&path).await.status, status, "{name}");
    }
    let bold = json!({ "userName": "bold", "roles": ["doorward-admin"], "groups": [{ "value": "b3duZXJz" }] });
    let made = scim.admin(&format!("users/{}", scim.create("Users", bold).await.1), None).await;
    assert_eq!((made.get("roles"), made.get("groups")), (None, None));
}

#[tokio::test]
async fn an_admin_whose_rights_the_file_will_put_back_is_not_taken_over() {
    let scim = Scim::start(ADMINS).await;
    for path in ["groups/owners", "users/editor"] {
        scim.admin(path, Some(json!({ "roles": [] }))).await;
    }
    let reset = json!([{ "op": "replace", "value": { "password": PASSWORD } }]);
    for path in ["Users/owner", "Users/editor"] {
        assert_refused(&scim.try_patch(path, reset.clone()).await, 403, None);
    }
    let join = json!([{ "op": "add", "path": "members", "value": [{ "value": "ada" }] }]);
    assert_refused(&scim.try_patch("Groups/b3duZXJz", join).await, 403, None);
}

#[tokio::test]
async fn a_provisioned_user_who_became_an_admin_can_only_be_deactivated() {
    let scim = Scim::start("").await;
    let (path, id) = scim.create("Users", json!({ "userName": "g@example.com" })).await;
    scim.admin(&format!("users/{id}"), Some(json!({ "roles": ["doorward-admin"] }))).await;
    let change =
        |active: bool| json!([{ "op": "replace", "value": { "active": active, "userName": "x@example.com" } }]);
    let user = scim.patch(&path, change(false)).await;
    assert_eq!((&user["active"], &user["userName"]), (&json!(false), &json!("g@example.com")));
    assert_refused(&scim.try_patch(&path, change(true)).await, 403, None);
}

#[tokio::test]
async fn an_unverified_address_is_not_matched() {
    let scim = Scim::start(ADMINS).await;
    assert_eq!(scim.filter("Users", "userName eq \"new-hire@example.com\"").await.json()["totalResults"], 0);
    assert_eq!(sorted(&scim.get("Users").await.json()["Resources"], "id"), ["ada", "editor", "owner"]);
    let again = scim.send(Method::POST, "Users", json!({ "userName": "new-hire@example.com" })).await;
    assert_refused(&again, 409, Some("uniqueness"));
}

#[tokio::test]
async fn only_a_scim_client_acting_for_itself_gets_in() {
    let mixed = format!(
        "[[clients]]\nclient_id = \"mixed\"\nclient_secret = \"mixed-secret\"\nredirect_uris = [\"{CALLBACK}\"]\n\
         grant_types = [\"authorization_code\", \"client_credentials\"]\nscope = \"openid doorward:scim\"\nskip_consent = true\n"
    );
    let mut scim = Scim::start(&mixed).await;
    let own = scim.server.app("directory").token(&[("grant_type", "client_credentials")]).await;
    let person = scim.server.app("mixed").sign_in(&scim.server.browser(), &[("scope", "openid doorward:scim")]).await;
    for (token, status) in [
        (own.text("access_token"), 200),
        (person.text("access_token"), 403),
        (scim.server.admin_token().await, 403),
        ("mixed~mixed-secret".to_owned(), 403),
        ("spa~".to_owned(), 403),
        ("directory~wrong".to_owned(), 401),
        ("directory~".to_owned(), 401),
        ("directory-secret".to_owned(), 401),
    ] {
        scim.token = token;
        assert_eq!(scim.get("Users").await.status, status, "{}", scim.token);
    }
    assert_refused(&scim.server.get("/scim/v2/Users").await, 401, None);
    scim.token = "directory~directory-secret".to_owned();
    scim.admin("clients/directory", Some(json!({ "disabled": true }))).await;
    assert_refused(&scim.get("Users").await, 401, None);
}

#[tokio::test]
async fn another_tenants_users_and_groups_are_out_of_reach() {
    let theirs = "[[tenants]]\nid = \"acme\"\n[[groups]]\ntenant = \"acme\"\nname = \"theirs\"\n\
                  [[users]]\ntenant = \"acme\"\nid = \"theirs\"\nusername = \"theirs\"\n";
    let scim = Scim::start(theirs).await;
    for path in ["Users/theirs", "Groups/dGhlaXJz"] {
        assert_refused(&scim.get(path).await, 404, None);
        assert_refused(&scim.delete(path).await, 404, None);
    }
    assert_eq!(scim.create("Groups", json!({ "displayName": "theirs" })).await.1, "dGhlaXJz");
}

#[tokio::test]
async fn a_self_chosen_username_is_not_matched() {
    let scim = Scim::start("[signup]\nenabled = true\n[auth_api]\nenabled = true\n").await;
    let stranger = json!({ "username": "grace", "password": PASSWORD });
    assert_eq!(send(http().post(scim.server.url("/v1/auth/register")).json(&stranger)).await.status, 201);
    assert_eq!(scim.filter("Users", "userName eq \"grace\"").await.json()["totalResults"], 0);
    assert_refused(&scim.send(Method::POST, "Users", json!({ "userName": "grace" })).await, 409, Some("uniqueness"));

    let id = sorted(&scim.filter("Users", "not (emails pr)").await.json()["Resources"], "id").remove(0);
    assert_eq!(scim.filter("Users", &format!("userName eq \"{id}\"")).await.json()["totalResults"], 1);
    scim.patch(&format!("Users/{id}"), json!([{ "op": "replace", "path": "userName", "value": "grace" }])).await;
    assert_eq!(scim.filter("Users", "userName eq \"grace\"").await.json()["totalResults"], 1);
}

#[tokio::test]
async fn someone_who_deleted_their_account_cannot_restore_it_after_leaving() {
    let deactivate = json!({ "Operations": [{ "op": "replace", "value": { "active": false } }] });
    for (method, body) in [(Method::PATCH, deactivate), (Method::DELETE, Value::Null)] {
        let mailbox = Mailbox::start();
        let scim = Scim::start(&mailbox.config()).await;
        let link = scim.server.ada_deletes_her_account(&mailbox).await;
        assert_refused(&scim.send(method, "Users/ada", body).await, 404, None);
        assert!(!scim.server.link_works(&link).await);
    }
}

#[tokio::test]
async fn a_provisioned_user_gets_no_link_to_undo_their_deletion() {
    let mailbox = Mailbox::start();
    let scim = Scim::start(&mailbox.config()).await;
    scim.patch("Users/ada", json!([{ "op": "add", "path": "externalId", "value": "e1" }])).await;
    let browser = scim.server.browser();
    scim.server.app("web").sign_in(&browser, &[]).await;
    mailbox.take(&scim.server);
    browser.submit(&browser.get(&scim.server.url("/account/delete")).await, &[]).await;
    assert!(scim.server.events().await.contains(&"user.deleted".to_owned()));
    assert!(mailbox.take(&scim.server).is_empty());
}

#[tokio::test]
async fn the_file_gives_no_role_to_an_address_that_a_directory_chose() {
    let mut scim = Scim::start("").await;
    let (_, id) = scim.create("Users", json!({ "userName": "boss@example.com", "password": PASSWORD })).await;
    let declared = "[[users]]\nemail = \"boss@example.com\"\nroles = [\"doorward-admin\"]\n";
    let admins = "SELECT user_id FROM assignments WHERE name = 'doorward-admin'";
    scim.server.restart_bare(declared).unwrap();
    let plan = String::from_utf8(scim.server.cli(&["plan"]).stdout).unwrap();
    assert!(plan.contains("has not proved it") && plan.contains(&id), "{plan}");
    assert!(scim.server.sql(admins).await.is_empty());
    scim.server.restart_bare(&format!("{declared}id = \"{id}\"")).unwrap();
    assert_eq!(scim.server.sql(admins).await, [id]);
}
