//! Failures under one of an account's names must not show under another, nor buy more guesses.

use super::*;

const LIMITS: &str = "[limits]\nchallenge_after = 100\ndelay_after = 100\nfailures_per_address = 1000";

async fn start_with_two_names(config: &str) -> TestServer {
    let server = start(config).await;
    let request = http().patch(server.url("/v1/admin/users/ada")).bearer_auth(server.admin_token().await);
    assert_eq!(send(request.json(&json!({ "username": "countess" }))).await.status, 200);
    server
}

/// The status and error of an attempt from a new device.
async fn attempt(server: &TestServer, name: &str, password: &str) -> (u16, Value) {
    let reply = call(server, &server.browser(), "login", json!({ "username": name, "password": password })).await;
    (reply.status, reply.json()["error"].clone())
}

async fn fail(server: &TestServer, name: &str, times: usize) {
    for _ in 0..times {
        assert_eq!(attempt(server, name, "a guess").await, (401, json!("invalid_credentials")), "{name}");
    }
}

#[tokio::test]
async fn a_locked_accounts_other_name_answers_like_a_name_with_no_account() {
    let server = start_with_two_names(LIMITS).await;
    fail(&server, ADA, 10).await;
    for name in ["countess", "nobody"] {
        fail(&server, name, 9).await;
        assert_eq!(attempt(&server, name, PASSWORD).await, (401, json!("invalid_credentials")), "{name}");
        assert_eq!(attempt(&server, name, PASSWORD).await.0, 429, "{name}");
    }
    assert_eq!(server.events().await.iter().filter(|event| *event == "user.locked").count(), 1);

    let unlock = http().post(server.url("/v1/admin/users/ada/unlock")).bearer_auth(server.admin_token().await);
    assert!(send(unlock).await.status < 300);
    assert_eq!((attempt(&server, "countess", PASSWORD).await.0, attempt(&server, ADA, PASSWORD).await.0), (200, 200));
}

#[tokio::test]
async fn two_names_give_no_more_guesses_than_one() {
    let server = start_with_two_names(LIMITS).await;
    fail(&server, ADA, 5).await;
    fail(&server, "countess", 5).await;
    assert_eq!(server.events().await.iter().filter(|event| *event == "user.locked").count(), 1);
    server.advance(1799);
    assert_eq!(attempt(&server, ADA, PASSWORD).await.0, 401);
    server.advance(1);
    assert_eq!(attempt(&server, ADA, PASSWORD).await.0, 200);
}

#[tokio::test]
async fn neither_the_challenge_nor_the_owners_sign_in_links_two_names() {
    let server = start_with_two_names("").await;
    fail(&server, "countess", 3).await;
    assert_eq!(attempt(&server, ADA, PASSWORD).await.0, 200);
    assert_eq!(attempt(&server, "countess", "a guess").await.1, "challenge_required");
}
