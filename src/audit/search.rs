//! Reading a tenant's audit log, which has nothing of a deleted tenant with the same id.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::clock;
use crate::context::Cx;
use crate::db::args;
use crate::error::Result;
use crate::json::Object;

#[derive(Serialize, ToSchema)]
#[schema(as = AuditEntry)]
pub struct Entry {
    pub id: String,
    /// RFC 3339.
    pub time: String,
    #[serde(rename = "type")]
    pub event: String,
    pub actor: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub target: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub user_id: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub client_id: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub address: Option<String>,
    pub request_id: String,
    #[schema(value_type = Object)]
    pub details: Object,
}

#[derive(Default, Deserialize)]
pub struct Filter {
    pub user_id: Option<String>,
    pub client_id: Option<String>,
    pub event: Option<String>,
    pub since: Option<i64>,
    pub until: Option<i64>,
    /// The id of the last entry of the previous page.
    pub cursor: Option<String>,
}

#[derive(sqlx::FromRow)]
struct Row {
    id: String,
    at_ms: i64,
    event: String,
    actor: String,
    target: Option<String>,
    user_id: Option<String>,
    client_id: Option<String>,
    address: Option<String>,
    request_id: String,
    details: String,
}

fn first_id_at(seconds: i64) -> String {
    format!("{:012x}", seconds.saturating_mul(1000).clamp(0, 0xffff_ffff_ffff))
}

/// Newest first, without what the sealer found to be forged.
pub async fn entries(cx: &Cx, filter: &Filter, limit: u32) -> Result<Vec<Entry>> {
    cx.require("read", "audit")?;
    // A statement for each index, because an optional value would keep its index from being used.
    macro_rules! query {
        ($indexed:literal) => {
            concat!(
                "SELECT id, at_ms, event, actor, target, user_id, client_id, address, request_id, details FROM audit
                 WHERE tenant_id = $1 AND generation = (SELECT generation FROM tenants WHERE id = $1) AND ",
                $indexed,
                " AND ($3 IS NULL OR client_id = $3) AND ($4 IS NULL OR event = $4)
                 AND id >= $5 AND id < $6 AND COALESCE(seq, 1) > 0 ORDER BY id DESC LIMIT $7"
            )
        };
    }
    let sql = match (&filter.user_id, &filter.client_id, &filter.event) {
        (Some(_), _, _) => query!("user_id = $2"),
        (None, Some(_), _) => query!("$2 IS NULL AND client_id = $3"),
        (None, None, Some(_)) => query!("$2 IS NULL AND event = $4"),
        (None, None, None) => query!("$2 IS NULL"),
    };
    let from = first_id_at(filter.since.unwrap_or(0));
    let until = first_id_at(filter.until.unwrap_or(i64::MAX));
    let before = filter.cursor.as_ref().map_or(&until, |cursor| cursor.min(&until));
    let rows: Vec<Row> = cx
        .db
        .all(sql, args![cx.tenant.id, filter.user_id, filter.client_id, filter.event, from, before, limit])
        .await?;
    rows.into_iter()
        .map(|row| {
            Ok(Entry {
                id: row.id,
                time: clock::rfc3339(row.at_ms / 1000),
                event: row.event,
                actor: row.actor,
                target: row.target,
                user_id: row.user_id,
                client_id: row.client_id,
                address: row.address,
                request_id: row.request_id,
                details: serde_json::from_str(&row.details)?,
            })
        })
        .collect()
}

/// One UTC day's sign-ins.
pub struct Day {
    pub starts_at: i64,
    pub succeeded: i64,
    pub failed: i64,
}

/// The last `days` days, ending with today.
pub async fn sign_ins_by_day(cx: &Cx, days: i64) -> Result<Vec<Day>> {
    const DAY: i64 = 86_400;
    cx.require("read", "audit")?;
    let first = cx.now() / DAY - days + 1;
    let sql = "SELECT at_ms / 86400000, event, COUNT(*) FROM audit
               WHERE tenant_id = $1 AND event IN ('login.succeeded', 'login.failed') AND id >= $2
               AND generation = (SELECT generation FROM tenants WHERE id = $1) AND COALESCE(seq, 1) > 0 GROUP BY 1, 2";
    let counts: Vec<(i64, String, i64)> = cx.db.all(sql, args![cx.tenant.id, first_id_at(first * DAY)]).await?;
    let count = |day, name: &str| counts.iter().find(|row| row.0 == day && row.1 == name).map_or(0, |row| row.2);
    let day = |day| Day {
        starts_at: day * DAY,
        succeeded: count(day, "login.succeeded"),
        failed: count(day, "login.failed"),
    };
    Ok((first..first + days).map(day).collect())
}
