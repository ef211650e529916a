use super::*;

fn column(list: &Value, name: &str) -> Vec<Value> {
    list.as_array().unwrap().iter().map(|item| item[name].clone()).collect()
}

#[tokio::test]
async fn people_end_their_own_sessions_and_nobody_elses() {
    let server = start_without_mail("").await;
    let sign_in = async |login| Person::sign_in(&server, login).await;
    let (here, second, third, bob) = (sign_in(ADA).await, sign_in(ADA).await, sign_in(ADA).await, sign_in(BOB).await);
    let sessions = here.get("/sessions").await;
    assert_eq!(column(&sessions["items"], "current"), [true, false, false]);

    let newest = format!("/sessions/{}", sessions["items"][1]["id"].as_str().unwrap());
    bob.delete(&newest).await.assert_error(404, "not_found");
    assert_eq!(here.delete(&newest).await.status, 204);
    assert!(second.is_signed_in().await && !third.is_signed_in().await);

    assert_eq!(here.delete("/sessions").await.status, 204);
    assert!(here.is_signed_in().await && bob.is_signed_in().await && !second.is_signed_in().await);
}

#[tokio::test]
async fn disconnecting_an_app_ends_its_tokens_and_its_consent() {
    let server = start_without_mail("").await;
    let (ada, spa) = (Person::sign_in(&server, ADA).await, server.public_app("spa"));
    let tokens = spa.sign_in(&ada.browser, &[]).await;
    assert_eq!(column(&ada.get("/apps").await["items"], "client_id"), ["own", "spa"]);
    Person::sign_in(&server, BOB).await.delete("/apps/spa").await.assert_error(404, "not_found");

    assert_eq!(ada.delete("/apps/spa").await.status, 204);
    spa.refresh(&tokens.text("refresh_token")).await.assert_error(400, "invalid_grant");
    assert_eq!(ada.browser.get(&spa.authorize_url(&[])).await.url.path(), "/consent");
    assert_eq!(column(&ada.get("/apps").await["items"], "client_id"), ["own"]);
}

#[tokio::test]
async fn activity_is_ones_own_and_hides_where_an_admin_was() {
    let server = start_without_mail("").await;
    assert!(!signs_in(&server, ADA, "wrong").await && !signs_in(&server, BOB, "wrong").await);
    let ada = Person::sign_in(&server, ADA).await;
    admin(&server, Method::PATCH, "/users/ada", json!({ "name": "Ada King" })).await;
    let items = &ada.get("/activity").await["items"];
    assert_eq!(column(items, "type"), ["user.updated", "login.succeeded", "login.failed", "user.created"]);
    assert_eq!(column(items, "address"), [Value::Null, json!("127.0.0.1"), json!("127.0.0.1"), Value::Null]);
}

#[tokio::test]
async fn the_download_has_ones_data_and_no_secret() {
    let server = start_without_mail("").await;
    let ada = Person::sign_in(&server, ADA).await;
    admin(&server, Method::PATCH, "/users/ada", json!({ "attributes": { "plan": "gold" } })).await;
    let download = ada.page("/account/export").await;
    assert!(download.header("content-disposition").starts_with("attachment"));
    let data = download.json();
    assert_eq!((&data["user"]["email"], &data["user"]["attributes"]["plan"]), (&json!(ADA), &json!("gold")));
    assert_eq!(column(&data["sessions"], "current"), [true]);
    assert_eq!(column(&data["apps"], "client_id"), ["own"]);
    assert_eq!(data["activity"][0]["type"], "user.exported");
    assert!(!download.body.contains("argon2") && !download.body.contains(BOB));
    assert_eq!(ada.get("/export").await["user"], data["user"]);
}

#[tokio::test]
async fn a_user_sees_no_activity_of_an_erased_one_with_the_same_id() {
    let (server, _) = start("").await;
    Person::sign_in(&server, BOB).await;
    admin(&server, Method::POST, "/users/bob/erase", json!({})).await;
    admin(&server, Method::POST, "/users", json!({ "id": "bob", "email": GRACE, "password": PASSWORD })).await;
    let activity = Person::sign_in(&server, GRACE).await.get("/activity").await;
    assert_eq!(activity.to_string().matches("login.succeeded").count(), 1, "{activity}");
}
