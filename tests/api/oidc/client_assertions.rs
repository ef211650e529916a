//! Client authentication by private_key_jwt.

use std::sync::atomic::{AtomicU32, Ordering};

use futures_util::future::join_all;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpListener;

use super::*;
use crate::support::{StandIn, http, send};

async fn service(server: &TestServer, keys: Value) -> App {
    let usual = json!({ "token_endpoint_auth_method": "private_key_jwt", "grant_types": ["client_credentials"] });
    register(server, changed(usual, keys)).await
}

fn claims(server: &TestServer, app: &App) -> Value {
    static COUNT: AtomicU32 = AtomicU32::new(0);
    let jti = COUNT.fetch_add(1, Ordering::Relaxed).to_string();
    json!({ "iss": app.id, "sub": app.id, "aud": app.issuer, "exp": server.clock.now() + 60, "jti": jti })
}

async fn present(app: &App, assertion: &str) -> Reply {
    let kind = ("client_assertion_type", "urn:ietf:params:oauth:client-assertion-type:jwt-bearer");
    app.token(&[("grant_type", "client_credentials"), kind, ("client_assertion", assertion)]).await
}

#[tokio::test]
async fn an_assertion_works_once_even_in_a_race_or_late_in_its_life() {
    let (server, key) = (TestServer::start(OPEN_REGISTRATION).await, Key::new());
    let app = service(&server, json!({ "jwks": key.set() })).await;
    for audience in [server.issuer.clone(), server.url("/token")] {
        let assertion = key.sign(&changed(claims(&server, &app), json!({ "aud": audience })));
        let replies = join_all((0..4).map(|_| present(&app, &assertion))).await;
        let mut statuses: Vec<u16> = replies.iter().map(|reply| reply.status).collect();
        statuses.sort_unstable();
        assert_eq!(statuses, [200, 401, 401, 401]);
        server.advance(119);
        server.settle();
        present(&app, &assertion).await.assert_error(401, "invalid_client");
    }
}

#[tokio::test]
async fn each_fault_in_an_assertion_is_refused_and_explained() {
    let (server, key) = (TestServer::start(OPEN_REGISTRATION).await, Key::new());
    let app = service(&server, json!({ "jwks": key.set() })).await;
    let with = |changes| key.sign(&changed(claims(&server, &app), changes));
    for (assertion, cause) in [
        (with(json!({ "iss": "web" })), "iss is not the client id"),
        (with(json!({ "aud": null })), "wrong audience"),
        (with(json!({ "aud": format!("{}/t/other", server.issuer) })), "wrong audience"),
        (with(json!({ "aud": [server.issuer, "https://other.example.com"] })), "wrong audience"),
        (with(json!({ "jti": null })), "lacks"),
        (with(json!({ "exp": null })), "lacks"),
        (with(json!({ "exp": server.clock.now() - 60 })), "has expired"),
        (with(json!({ "exp": 1e300 })), "lasts more than"),
        (with(json!({ "nbf": server.clock.now() + 61 })), "in the future"),
        (with(json!({ "response_type": "code" })), "is a request object"),
        (Key::new().sign(&claims(&server, &app)), "no key of the client's"),
        (unsigned(&claims(&server, &app)), "its algorithm"),
    ] {
        let reply = present(&app, &assertion).await;
        reply.assert_error(401, "invalid_client");
        let explanation = server.explanation(&reply).await.to_string();
        assert!(explanation.contains(cause), "{cause}: {explanation}");
    }
    app.token(&[("grant_type", "client_credentials")]).await.assert_error(401, "invalid_client");
}

#[tokio::test]
async fn jwks_uri_is_cached_and_read_again_for_a_new_key_but_not_on_demand() {
    let server = TestServer::start(&format!("{OPEN_REGISTRATION}{ALLOW_LOOPBACK}")).await;
    let (old, new) = (Key::new(), Key::new());
    let host = StandIn::start(200, &old.set().to_string());
    let app = service(&server, json!({ "jwks_uri": host.url })).await;
    // Its first use changes the client's record, which empties the cache.
    assert_eq!(present(&app, &old.sign(&claims(&server, &app))).await.status, 200);
    server.settle();
    let attempt =
        async |key: &Key| (present(&app, &key.sign(&claims(&server, &app))).await.status, host.received().len());
    assert_eq!([attempt(&old).await, attempt(&old).await], [(200, 2); 2]);
    host.answer(200, &new.set().to_string());
    assert_eq!(attempt(&new).await, (401, 2));
    server.advance(5);
    assert_eq!([attempt(&new).await, attempt(&old).await], [(200, 3), (401, 3)]);
    host.answer(500, "");
    server.advance(300);
    assert_eq!(attempt(&new).await, (401, 4));
}

#[tokio::test]
async fn a_self_registered_jwks_uri_cannot_reach_loopback_by_address_or_name() {
    let (server, key) = (TestServer::start(OPEN_REGISTRATION).await, Key::new());
    let host = StandIn::start(200, &key.set().to_string());
    for uri in [host.url.clone(), host.url.replace("127.0.0.1", "localhost")] {
        let app = service(&server, json!({ "jwks_uri": uri })).await;
        let reply = present(&app, &key.sign(&claims(&server, &app))).await;
        reply.assert_error(401, "invalid_client");
        assert!(server.explanation(&reply).await.to_string().contains("outbound.allow"));
    }
    assert!(host.received().is_empty());
}

#[tokio::test]
async fn a_client_that_is_deleted_while_it_authenticates_is_an_invalid_client() {
    let (server, key) = (TestServer::start(ALLOW_LOOPBACK).await, Key::new());
    let host = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let (clients, admin) = (server.url("/v1/admin/clients"), server.admin_token().await);
    let client = json!({
        "client_id": "job",
        "token_endpoint_auth_method": "private_key_jwt",
        "grant_types": ["client_credentials"],
        "jwks_uri": format!("http://{}", host.local_addr().unwrap()),
    });
    assert_eq!(send(http().post(&clients).bearer_auth(&admin).json(&client)).await.status, 201);
    let app = server.public_app("job");
    let delete_before_giving_keys = async {
        let (mut stream, _) = host.accept().await.unwrap();
        assert!(stream.read(&mut [0; 4096]).await.unwrap() > 0);
        assert_eq!(send(http().delete(format!("{clients}/job")).bearer_auth(&admin)).await.status, 204);
        let keys = key.set().to_string();
        let reply = format!("HTTP/1.1 200 OK\r\ncontent-length: {}\r\n\r\n{keys}", keys.len());
        stream.write_all(reply.as_bytes()).await.unwrap();
    };
    let assertion = key.sign(&claims(&server, &app));
    let (reply, ()) = tokio::join!(present(&app, &assertion), delete_before_giving_keys);
    reply.assert_error(401, "invalid_client");
    assert_eq!(server.explanation(&reply).await["cause"], "the client was deleted");
}
