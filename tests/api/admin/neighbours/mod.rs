//! What one tenant must not do to another, learn from a predecessor, or reach through the server.

mod counters;
mod history;
mod reach;

use serde_json::json;

use super::*;

async fn acme_api(server: &TestServer) -> Api {
    Api::at(&server.url("/t/acme")).await
}

/// Deletes `acme` and makes another with its id, at the same instant.
async fn replace_acme(server: &TestServer) -> Api {
    let root = Api::of(server).await;
    assert_eq!(send(root.request(Method::DELETE, "tenants/acme")).await.status, 204);
    root.create("tenants", json!({ "id": "acme" })).await;
    let admin = json!({
        "client_id": "admin", "client_secret": "admin-secret", "grant_types": ["client_credentials"], "scope": "doorward:admin",
    });
    root.create("clients?tenant=acme", admin).await;
    acme_api(server).await
}

/// Takes from the data all that tells tenants and authors apart, as in the first release, and migrates it again.
async fn upgrade_from_first_release(server: &mut TestServer, config: &str) {
    server.settle();
    server.restart(config).unwrap();
    server.stop();
    let undo = "DROP TABLE operator_urls; DROP INDEX refusals_by_tenant; ALTER TABLE tenants DROP COLUMN generation;
                ALTER TABLE audit DROP COLUMN generation; ALTER TABLE refusals DROP COLUMN generation;";
    let script = format!("{undo}{}", include_str!("../../../../migrations/0012_tenants.sql"));
    for statement in script.split(';').filter(|statement| !statement.trim().is_empty()) {
        server.sql(statement).await;
    }
    server.resume();
}
