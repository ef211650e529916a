//! Refused requests, kept for a while so that an admin can ask why.
//!
//! They are queued in memory and written in batches: a stranger's bad request must not cost a
//! durable write of its own.

use std::collections::BTreeMap;
use std::sync::{Mutex, PoisonError};

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::config::Span;
use crate::context::{Core, Cx};
use crate::db::args;
use crate::error::{Diagnosis, Error, Result};
use crate::generation;

const KEPT_FOR: Span = Span::days(7);
/// For each tenant.
const KEPT_COUNT: i64 = 10_000;
const QUEUE_LIMIT: usize = 500;

#[derive(Clone, Serialize, Deserialize, ToSchema)]
pub struct Explanation {
    pub request_id: String,
    pub tenant: String,
    /// RFC 3339.
    pub time: String,
    /// Method and path, with no query.
    pub request: String,
    pub status: u16,
    pub error: String,
    #[serde(flatten)]
    pub diagnosis: Diagnosis,
}

/// Each tenant's items, `QUEUE_LIMIT` in all. When it is full, the tenant with the most gives way.
type Waiting<T> = BTreeMap<String, Vec<T>>;

fn push_fairly<T>(waiting: &mut Waiting<T>, tenant: &str, item: T) {
    if waiting.values().map(Vec::len).sum::<usize>() >= QUEUE_LIMIT {
        let own = waiting.get(tenant).map_or(0, Vec::len);
        let longest = waiting.values_mut().max_by_key(|items| items.len());
        let Some(longest) = longest.filter(|items| items.len() > own + 1) else { return };
        longest.pop();
    }
    waiting.entry(tenant.to_owned()).or_default().push(item);
}

#[derive(Default)]
pub struct Queue {
    /// Each with its tenant's generation.
    waiting: Mutex<Waiting<(i64, Explanation)>>,
    writing: tokio::sync::Mutex<()>,
}

impl Queue {
    pub async fn push(&self, cx: &Cx, explanation: Explanation) {
        // While the database is away, only the default tenant's admins may get to read it.
        let generation = cx.generation().await.unwrap_or(generation::NONE);
        let mut waiting = self.waiting.lock().unwrap_or_else(PoisonError::into_inner);
        push_fairly(&mut waiting, &cx.tenant.id, (generation, explanation));
    }

    pub async fn flush(&self, core: &Core) -> Result<()> {
        let _only_writer = self.writing.lock().await;
        let batch = std::mem::take(&mut *self.waiting.lock().unwrap_or_else(PoisonError::into_inner));
        if batch.is_empty() {
            return Ok(());
        }
        let now_ms = core.clock.now_ms();
        let transaction = core.pools.begin().await?;
        let db = &transaction.db;
        for (tenant, refusals) in batch {
            for (generation, explanation) in refusals {
                db.execute(
                    "INSERT INTO refusals (request_id, tenant_id, generation, at_ms, body) VALUES ($1, $2, $3, $4, $5)
                     ON CONFLICT DO NOTHING",
                    args![explanation.request_id, tenant, generation, now_ms, serde_json::to_string(&explanation)?],
                )
                .await?;
            }
            db.execute(
                "DELETE FROM refusals WHERE tenant_id = $1
                 AND at_ms < (SELECT at_ms FROM refusals WHERE tenant_id = $1 ORDER BY at_ms DESC LIMIT 1 OFFSET $2)",
                args![tenant, KEPT_COUNT],
            )
            .await?;
        }
        transaction.commit().await
    }
}

/// The default tenant's admins can ask about any tenant's request.
pub async fn explain(cx: &Cx, request_id: &str) -> Result<Explanation> {
    cx.require("read", "audit")?;
    let sql = "SELECT body FROM refusals WHERE request_id = $1
               AND ($3 OR (tenant_id = $2 AND generation = (SELECT generation FROM tenants WHERE id = $2)))";
    match cx.db.texts(sql, args![request_id.trim(), cx.tenant.id, cx.tenant.is_default()]).await?.pop() {
        Some(body) => Ok(serde_json::from_str(&body)?),
        None => Err(Error::NotFound(format!("a refused request with this id in the last {KEPT_FOR}"))),
    }
}

/// Newest first.
pub async fn recent(cx: &Cx, limit: u32) -> Result<Vec<Explanation>> {
    cx.require("read", "audit")?;
    let sql =
        "SELECT body FROM refusals WHERE tenant_id = $1 AND generation = (SELECT generation FROM tenants WHERE id = $1)
               ORDER BY at_ms DESC LIMIT $2";
    let bodies = cx.db.texts(sql, args![cx.tenant.id, limit]).await?;
    bodies.iter().map(|body| Ok(serde_json::from_str(body)?)).collect()
}

pub async fn sweep(core: &Core) -> Result<()> {
    core.pools
        .execute("DELETE FROM refusals WHERE at_ms < $1", args![(core.now() - KEPT_FOR.as_secs()) * 1000])
        .await
        .map(drop)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_in_one_tenant_leaves_the_others_their_share_of_the_queue() {
        let mut waiting = Waiting::new();
        for (tenant, count) in [("flooded", 2000), ("quiet", 3), ("flooded", 2000), ("busy", 2000)] {
            (0..count).for_each(|item| push_fairly(&mut waiting, tenant, item));
        }
        assert_eq!(["flooded", "quiet", "busy"].map(|tenant| waiting[tenant].len()), [249, 3, 248]);
    }
}
