//! Input and stored data that would cost far more than usual.

use argon2::{Algorithm, Argon2, Params, Version};
use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use serde_json::{Value, json};

use crate::support::*;

/// A stored hash may take 128 KiB, twice that of a new one.
const SMALL_POOL: &str = "[auth_api]\nenabled = true
[hashing]\nmemory_kib = 64\niterations = 1\nparallelism = 1\nmax_memory_kib = 128";

fn argon2_hash(memory_kib: u32) -> String {
    let (params, mut digest) = (Params::new(memory_kib, 2, 4, None).unwrap(), [0; 32]);
    let argon2 = Argon2::new(Algorithm::Argon2id, Version::V0x13, params);
    argon2.hash_password_into(PASSWORD.as_bytes(), b"sixteen byte sal", &mut digest).unwrap();
    format!("$argon2id$v=19$m={memory_kib},t=2,p=4$c2l4dGVlbiBieXRlIHNhbA${}", STANDARD_NO_PAD.encode(digest))
}

async fn create_user(server: &TestServer, name: &str, hash: &str) -> Reply {
    let request = http().post(server.url("/v1/admin/users")).bearer_auth(server.admin_token().await);
    send(request.json(&json!({ "username": name, "password_hash": hash }))).await
}

async fn post(server: &TestServer, route: &str, body: Value) -> Reply {
    send(http().post(server.url(route)).json(&body)).await
}

async fn sign_in(server: &TestServer, name: &str, password: &str) -> Reply {
    post(server, "/v1/auth/login", json!({ "username": name, "password": password })).await
}

#[tokio::test]
async fn a_hash_of_256_mib_signs_in_and_a_larger_one_is_refused_when_stored() {
    let server = TestServer::start("[auth_api]\nenabled = true").await;
    let hash = argon2_hash(256 * 1024);
    assert_eq!(create_user(&server, "grace", &hash).await.status, 201);
    assert_eq!(sign_in(&server, "grace", PASSWORD).await.status, 200);

    let reply = create_user(&server, "hedy", &hash.replace("m=262144", "m=1048576")).await;
    assert_eq!((reply.status, reply.text("field").as_str()), (400, "password_hash"));
    assert!(reply.text("detail").contains("needs 1048576 KiB of memory, and hashing.max_memory_kib allows 262144"));
    assert_eq!(server.sql("SELECT id FROM users WHERE username = 'hedy'").await.len(), 0);
}

#[tokio::test]
async fn scrypt_is_held_to_the_same_memory_and_an_import_says_who_lost_a_password() {
    let server = TestServer::start(SMALL_POOL).await;
    let scrypt = |ln: u32| format!("$scrypt$ln={ln},r=8,p=1$c2FsdA${}", "A".repeat(43));
    assert_eq!(create_user(&server, "fits", &scrypt(7)).await.status, 201);
    assert_eq!(create_user(&server, "large", &scrypt(8)).await.status, 400);

    let file = format!("username,password_hash\ngrace,\"{}\"\n", argon2_hash(256));
    std::fs::write(server.folder.path().join("users.csv"), file).unwrap();
    let report = String::from_utf8(server.cli(&["import", "csv", "users.csv"]).stdout).unwrap();
    assert!(report.contains("hashing.max_memory_kib"), "{report}");
    assert_eq!(server.sql("SELECT id FROM users WHERE username = 'grace' AND password IS NULL").await.len(), 1);
}

#[tokio::test]
async fn a_stored_hash_that_is_too_large_is_kept_reads_as_a_wrong_password_and_is_explained() {
    let user = format!("\n[[users]]\nusername = \"grace\"\npassword_hash = \"{}\"", argon2_hash(256));
    let mut server = TestServer::start(&format!("{SMALL_POOL}{user}")).await;
    let (grace, nobody) = (sign_in(&server, "grace", PASSWORD).await, sign_in(&server, "nobody", PASSWORD).await);
    assert_eq!((grace.status, grace.text("detail")), (401, nobody.text("detail")));
    assert!(server.explanation(&grace).await.to_string().contains("hashing.max_memory_kib"));

    server.restart(&format!("{}{user}", SMALL_POOL.replace("= 128", "= 256"))).unwrap();
    assert_eq!(sign_in(&server, "grace", PASSWORD).await.status, 200);
}

#[tokio::test]
async fn a_form_has_at_most_2000_fields() {
    let server = TestServer::start("").await;
    for (fields, status) in [(2000, 200), (2001, 400)] {
        let names: Vec<String> = (1..fields).map(|n| format!("x{n}")).collect();
        let form = names.iter().map(|name| (name.as_str(), "")).chain([("grant_type", "client_credentials")]);
        let request = http().post(server.url("/token")).basic_auth("admin", Some("admin-secret"));
        assert_eq!(send(request.form(&Vec::from_iter(form))).await.status, status);
    }
}

#[tokio::test]
async fn a_stranger_cannot_register_a_key_set_that_fills_memory() {
    let server = TestServer::start("[registration]\npolicy = \"open\"").await;
    for (values, status) in [(10, 201), (10_000, 400)] {
        let jwks = json!({ "keys": [{ "kty": "RSA", "x5c": vec![[0]; values] }] });
        let reply =
            post(&server, "/register", json!({ "redirect_uris": ["https://example.com/"], "jwks": jwks })).await;
        assert_eq!(reply.status, status, "{}", reply.body);
    }
}

#[tokio::test]
async fn a_search_that_normalising_makes_very_long_finds_nothing() {
    let server = TestServer::start("").await;
    let url = server.url(&format!("/v1/admin/users?q={}{}", "\u{FDFA}".repeat(1360), "_".repeat(4000)));
    let reply = send(http().get(url).bearer_auth(server.admin_token().await)).await;
    assert_eq!((reply.status, &reply.json()["items"]), (200, &json!([])));
}
