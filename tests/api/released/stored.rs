//! Rows, entries and the audit log.

use sqlx::{AssertSqlSafe, Connection, SqliteConnection};

use super::*;

/// Yields, for each table, a query for its primary keys that both engines can run.
const KEY_QUERIES: &str = "
    SELECT 'SELECT ' || group_concat('CAST(' || c.name || ' AS TEXT)', ' || '' '' || ') || ' FROM ' || t.name
    FROM sqlite_schema t, pragma_table_info(t.name) c WHERE t.type = 'table' AND c.pk > 0 GROUP BY t.name";

/// The first column of what a statement yields in the release's own database file.
async fn released_sql(upgraded: &Upgraded, statement: &str) -> Vec<String> {
    let url = format!("sqlite://{}?mode=ro&immutable=true", upgraded.folder.join("doorward.db").display());
    let mut file = SqliteConnection::connect(&url).await.unwrap();
    sqlx::query_scalar(AssertSqlSafe(statement.to_owned())).fetch_all(&mut file).await.unwrap()
}

/// Rows are known by their keys, since a migration may rewrite the rest.
#[tokio::test]
async fn every_migration_is_applied_and_no_row_is_lost() {
    on_each(async |upgraded| {
        let migrations = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/migrations")).unwrap().count();
        let applied = upgraded.server.sql("SELECT CAST(MAX(version) AS TEXT) FROM migrations").await;
        assert_eq!(applied, [migrations.to_string()]);

        let queries = released_sql(upgraded, KEY_QUERIES).await;
        assert_eq!(
            queries.len(),
            released_sql(upgraded, "SELECT name FROM sqlite_schema WHERE type = 'table'").await.len()
        );
        for query in queries {
            let (mut before, after) = (released_sql(upgraded, &query).await, upgraded.server.sql(&query).await);
            // Only nodes that share PostgreSQL write counters.
            assert!(!before.is_empty() || query.ends_with("FROM counters"), "the release left nothing for {query}");
            before.retain(|key| !after.contains(key));
            assert!(before.is_empty(), "{query} no longer yields {before:?}");
        }
    })
    .await;
}

/// Like equality, but an object may have gained members.
#[track_caller]
fn assert_keeps(now: &Value, then: &Value, at: &str) {
    match (now, then) {
        // Built-in roles are not stored, and gain permissions with each new kind of entry.
        (_, Value::Object(role))
            if role.get("name").and_then(Value::as_str).is_some_and(|name| name.starts_with("doorward-")) =>
        {
            assert_eq!(now["name"], then["name"], "{at}");
        }
        (Value::Object(_), Value::Object(members)) => {
            members.iter().for_each(|(name, then)| assert_keeps(&now[name], then, &format!("{at} {name}")));
        }
        (Value::Array(now), Value::Array(then)) if now.len() == then.len() => {
            now.iter().zip(then).for_each(|(now, then)| assert_keeps(now, then, at));
        }
        _ => assert_eq!(now, then, "{at}"),
    }
}

#[tokio::test]
async fn every_entry_reads_as_the_release_answered() {
    on_each(async |upgraded| {
        let answers: Value =
            serde_json::from_slice(&std::fs::read(upgraded.folder.join("answers.json")).unwrap()).unwrap();
        assert!(answers.get("/v1/admin/users/ada?tenant=acme").is_some());
        let admin = upgraded.server.admin_token().await;
        for (route, then) in answers.as_object().unwrap() {
            let token = if route.starts_with("/scim") { upgraded.text("/scim_token") } else { &admin };
            let now = upgraded.get(route, token).await;
            assert_eq!((now.status, now.header("etag")), (200, then["etag"].as_str().unwrap_or_default()), "{now:?}");
            assert_keeps(&now.json(), &then["body"], route);
        }
    })
    .await;
}

#[tokio::test]
async fn a_start_on_the_unchanged_file_changes_nothing() {
    on_each(async |upgraded| {
        upgraded.server.settle();
        let old = released_sql(upgraded, "SELECT id || ' ' || event FROM audit").await;
        let all = upgraded.server.sql("SELECT id || ' ' || event FROM audit").await;
        let new: Vec<_> =
            all.iter().filter(|row| !old.contains(row)).map(|row| row.split_once(' ').unwrap().1).collect();
        assert_eq!(new, Vec::from_iter((upgraded.source == Source::Backup).then_some("backup.restored")));
        output_of(&upgraded.server, &["plan", "--check"]);
    })
    .await;
}

#[tokio::test]
async fn the_audit_chain_verifies_and_goes_on_from_the_released_export() {
    on_each(async |upgraded| {
        let (server, key) = (&upgraded.server, format!("--public-key={}", upgraded.text("/audit_key")));
        let file = upgraded.folder.join("audit.jsonl");
        output_of(server, &["audit", "verify", file.to_str().unwrap(), &key]);

        assert_eq!(subject(&upgraded.login("ada", PASSWORD).await), "ada");
        server.settle();
        output_of(server, &["audit", "verify", &key]);
        let entries = |export: String| -> Vec<Value> {
            let lines = export.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
            lines.filter(|line| line["record"] == "entry").collect()
        };
        let then = entries(std::fs::read_to_string(file).unwrap());
        let mut now = entries(output_of(server, &["audit", "export"]));
        assert!(now.split_off(then.len()).iter().any(|entry| entry["type"] == "login.succeeded"));
        assert_keeps(&json!(now), &json!(then), "the export");
    })
    .await;
}

#[tokio::test]
async fn roles_grants_and_rules_decide_as_before() {
    on_each(async |upgraded| {
        let token = upgraded.text("/machine_tokens/declared");
        for (user, action, kind, id, permitted) in [
            ("ada", "read", "document", "budget", true),
            ("ada", "write", "document", "budget", false),
            ("ada", "read", "report", "any", true),
            ("ada", "access", "service", "wiki", false),
            ("bob", "access", "service", "wiki", true),
            ("bob", "edit", "page", "home", true),
            ("frank", "read", "document", "budget", false),
        ] {
            let question = json!({
                "subject": { "type": "user", "id": user },
                "action": { "name": action },
                "resource": { "type": kind, "id": id },
            });
            let reply = upgraded.call(Method::POST, "/access/v1/evaluation", token, question.clone()).await;
            assert_eq!(reply.json()["decision"], permitted, "{question}");
        }
    })
    .await;
}
