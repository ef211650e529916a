use super::*;

const API: &str = "auth_api.enabled = true";

async fn post(server: &TestServer, tenant_path: &str, route: &str, body: Value) -> u16 {
    send(http().post(server.url(&format!("{tenant_path}/v1/auth/{route}"))).json(&body)).await.status
}

#[tokio::test]
async fn codes_sent_in_one_tenant_use_up_nothing_of_another_nor_of_a_namesake() {
    let mailbox = Mailbox::start();
    let server =
        TestServer::start(&format!("{API}\n[limits]\ncodes_per_address = 6\n{}{ACME}", mailbox.config())).await;
    acme_api(&server).await.patch("users/acme-ada", json!({ "email_verified": true })).await;
    let request = async |tenant_path| post(&server, tenant_path, "otp/request", json!({ "username": ADA })).await;
    for status in [202, 202, 202, 202, 202, 429, 429] {
        assert_eq!(request("/t/acme").await, status);
    }
    assert_eq!(mailbox.take(&server).len(), 5);
    assert_eq!(request("").await, 202);
    assert_eq!(mailbox.only(&server).to, ADA);
    replace_acme(&server).await;
    assert_eq!(request("/t/acme").await, 202);
}

#[tokio::test]
async fn an_address_has_its_failures_and_requests_in_each_tenant() {
    let limits = "[limits]\nfailures_per_address = 2\nrequests_per_minute = 5";
    let server = TestServer::start(&format!("{API}\n{limits}\n{ACME}")).await;
    let login = async |tenant_path, password| {
        post(&server, tenant_path, "login", json!({ "email": ADA, "password": password })).await
    };
    for (password, status) in [("wrong", 401), ("wrong", 401), (PASSWORD, 429)] {
        assert_eq!(login("/t/acme", password).await, status);
    }
    assert_eq!(login("", PASSWORD).await, 200);
    for status in [200, 200, 200, 200, 200, 429] {
        assert_eq!(server.get("/t/acme/.well-known/jwks.json").await.status, status);
    }
    assert_eq!(server.get("/.well-known/jwks.json").await.status, 200);
}

#[tokio::test]
async fn a_flood_of_refusals_pushes_out_only_its_own_tenants() {
    let server = TestServer::start(ACME).await;
    let own = server.get("/authorize").await;
    server.settle();
    server.advance(1);
    let at_ms = server.clock.now() * 1000;
    let flood = format!(
        "WITH RECURSIVE flood (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM flood WHERE n < 10500)
         INSERT INTO refusals (request_id, tenant_id, at_ms, body) SELECT 'r' || n, 'acme', {at_ms} + n, '' FROM flood"
    );
    server.sql(&flood).await;
    server.advance(60);
    server.get("/t/acme/authorize").await;
    assert_eq!(server.explanation(&own).await["tenant"], "default");
    assert_eq!(server.sql("SELECT CAST(COUNT(*) AS TEXT) FROM refusals WHERE tenant_id = 'acme'").await, ["10001"]);
}

#[tokio::test]
async fn a_tenant_with_very_many_receivers_holds_up_no_other() {
    let receiver = StandIn::start(200, "");
    let hook = format!("[[webhooks]]\ntenant = \"zeta\"\nurl = \"{}\"\nevents = [\"user.created\"]", receiver.url);
    let server = TestServer::start(&format!("[[tenants]]\nid = \"zeta\"\n{hook}\n{ACME}")).await;
    // Of a channel that this version keeps for a newer one, so they stay queued.
    let backlog = "WITH RECURSIVE backlog (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM backlog WHERE n < 5000)
        INSERT INTO outbox (id, tenant_id, channel, lane, sealed, attempts, queued_at_ms, due_at_ms, expires_at)
        SELECT 'm' || n, 'acme', 'future', 'l' || n, '', 0, 0, 0, 9999999999 FROM backlog";
    server.sql(backlog).await;
    Api::of(&server).await.create("users?tenant=zeta", json!({ "username": "zoe" })).await;
    server.settle();
    assert_eq!(receiver.received().len(), 1);
}

#[tokio::test]
async fn a_tenants_admins_can_make_a_hundred_webhooks() {
    let server = TestServer::start(ACME).await;
    let (root, acme) = (Api::of(&server).await, acme_api(&server).await);
    let hook = |number| json!({ "url": format!("https://hooks.example.com/{number}"), "disabled": true });
    for number in 0..100 {
        acme.create("webhooks", hook(number)).await;
    }
    acme.send(Method::POST, "webhooks", hook(100)).await.assert_error(409, "conflict");
    root.create("webhooks?tenant=acme", hook(100)).await;
}
