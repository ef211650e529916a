use super::*;

/// Leaves `acme` with audit entries about `acme-ada`. Returns the id of one of them and of a refused request.
async fn make_history(server: &TestServer) -> (String, String) {
    App { issuer: server.url("/t/acme"), ..server.app("web") }.sign_in(&server.browser(), &[]).await;
    let refused = server.get("/t/acme/authorize").await;
    let entries = acme_api(server).await.get("audit?type=login.succeeded").await.json();
    (column(&entries["items"], "id").remove(0), refused.header("x-request-id").to_owned())
}

async fn assert_starts_afresh(server: &TestServer, (event_id, request_id): (String, String)) {
    let (root, acme) = (Api::of(server).await, acme_api(server).await);
    server.settle();
    assert_eq!(acme.get("explain").await.json()["items"], json!([]));
    for page in [acme.get("audit").await, root.get("audit?tenant=acme").await] {
        assert!(page.body.contains("client.created") && !page.body.contains("acme-ada"), "{}", page.body);
    }
    for filter in ["user_id=acme-ada", "client_id=web", "type=login.succeeded"] {
        assert_eq!(acme.get(&format!("audit?{filter}")).await.json()["items"], json!([]), "{filter}");
    }
    assert_eq!(acme.get(&format!("explain/{request_id}")).await.status, 404);
    let receiver = StandIn::start(200, "");
    root.create("webhooks?tenant=acme", json!({ "id": "late", "url": receiver.url })).await;
    let replay = acme.send(Method::POST, "webhooks/late/replay", json!({ "event_id": event_id })).await;
    replay.assert_error(404, "not_found");

    assert_eq!(root.get(&format!("explain/{request_id}")).await.status, 200);
    assert_has(&run(server, "audit export"), &[&event_id]);
    run(server, "audit verify");
}

#[tokio::test]
async fn a_tenant_reads_nothing_of_a_deleted_one_with_its_id() {
    let server = TestServer::start(ACME).await;
    let history = make_history(&server).await;
    let acme = replace_acme(&server).await;
    assert_starts_afresh(&server, history).await;

    let addresses = "SELECT address FROM audit WHERE event = 'login.succeeded' AND address IS NOT NULL";
    acme.create("users", json!({ "id": "acme-ada", "username": "another" })).await;
    assert_eq!(send(acme.request(Method::POST, "users/acme-ada/erase")).await.status, 204);
    assert_eq!(server.sql(addresses).await, ["127.0.0.1"]);
}

#[tokio::test]
async fn a_namesake_from_before_an_upgrade_loses_its_predecessors_history_and_keeps_its_own() {
    let mut server = TestServer::start(ACME).await;
    let history = make_history(&server).await;
    replace_acme(&server).await;
    upgrade_from_first_release(&mut server, "").await;
    assert_starts_afresh(&server, history).await;
}

#[tokio::test]
async fn entries_that_wait_for_their_seal_go_to_no_webhook_of_a_namesake() {
    let (mut server, receiver) = (TestServer::start(ACME).await, StandIn::start(200, ""));
    // With the server stopped, nothing seals what the command line writes.
    server.write_config("");
    server.stop();
    run(&server, "user create old@example.com --tenant acme id=old");
    run(&server, "tenant delete acme --yes");
    run(&server, "tenant create acme");
    run(&server, &format!("webhook create --tenant acme url={}", receiver.url));
    assert_eq!(server.sql("SELECT event FROM audit WHERE seq IS NULL AND user_id = 'old'").await, ["user.created"]);
    server.resume();
    server.settle();
    let bodies: String = receiver.received().into_iter().map(|request| request.body).collect();
    assert!(bodies.contains("webhook.created") && !bodies.contains("user.created"), "{bodies}");
}
