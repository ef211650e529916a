//! Messages written in the caller's transaction and delivered, at least once, in the background.

pub mod mail;
pub mod sms;

use std::sync::Arc;
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::audit;
use crate::context::{Core, Cx};
use crate::db::args;
use crate::error::Result;

/// How long one attempt may take.
pub const ATTEMPT_PATIENCE: Duration = Duration::from_secs(15);

/// After this, a message claimed by a process that died is tried again.
const LEASE_MS: i64 = 20_000;
const LONGEST_BACKOFF_MS: i64 = 300_000;
const LONGEST_REST_SECONDS: u32 = 3600;

/// The lane whose messages wait for one another. No client or webhook id can be this.
const IN_ORDER: &str = " in order";

/// Why an attempt failed. The text is logged, so it holds no secret and no personal data.
pub enum Undelivered {
    Retry(String),
    /// The receiver asked for this many seconds of rest.
    RetryAfter(u32, String),
    GiveUp(String),
}

/// How much of a receiver's `Retry-After` is heeded.
pub fn rest_ms(seconds: u32) -> i64 {
    i64::from(seconds.min(LONGEST_REST_SECONDS)) * 1000
}

/// Each channel that has messages, with their number and the oldest one's age in seconds.
pub async fn backlog(core: &Core) -> Result<Vec<(String, i64, i64)>> {
    let sql = "SELECT channel, COUNT(*), ($1 - MIN(queued_at_ms)) / 1000 FROM outbox GROUP BY channel";
    core.pools.all(sql, args![core.clock.now_ms()]).await
}

/// Queues `payload` for `channel`. It is dropped if still undelivered at `expires_at`.
pub async fn enqueue(cx: &Cx, channel: &str, lane: &str, payload: &impl Serialize, expires_at: i64) -> Result<()> {
    insert(cx, audit::ordered_id(cx.clock.now_ms()), channel, lane, payload, expires_at).await
}

/// Like `enqueue`, but nothing at a later `position` is tried until this has been delivered.
pub async fn enqueue_in_order(
    cx: &Cx,
    channel: &str,
    position: i64,
    payload: &impl Serialize,
    expires_at: i64,
) -> Result<()> {
    insert(cx, format!("{channel}{position:016x}"), channel, IN_ORDER, payload, expires_at).await
}

async fn insert(
    cx: &Cx,
    id: String,
    channel: &str,
    lane: &str,
    payload: &impl Serialize,
    expires_at: i64,
) -> Result<()> {
    let now_ms = cx.clock.now_ms();
    cx.db
        .execute(
            "INSERT INTO outbox (id, tenant_id, channel, lane, sealed, attempts, queued_at_ms, due_at_ms, expires_at)
             VALUES ($1, $2, $3, $4, $5, 0, $6, $6, $7)",
            args![id, cx.tenant.id, channel, lane, cx.seal("outbox", &id, payload)?, now_ms, expires_at],
        )
        .await?;
    let core = Arc::clone(&cx.core);
    cx.db.after_commit(move || core.outbox_bell.notify_one()).await;
    Ok(())
}

/// The messages of one tenant for one receiver.
#[derive(Clone, PartialEq, Eq, Hash, sqlx::FromRow)]
pub struct Lane {
    pub tenant_id: String,
    /// A rest that a receiver asked for does not pass to a later tenant with the same id.
    generation: i64,
    pub channel: String,
    pub lane: String,
}

/// Each tenant and channel gets a turn before any gets a second, so that no backlog hides another's messages.
pub async fn due_lanes(core: &Core) -> Result<Vec<Lane>> {
    let sql = "SELECT tenant_id, generation, channel, lane FROM (
                 SELECT tenant_id, channel, lane, MIN(due_at_ms) AS due_since_ms,
                   ROW_NUMBER() OVER (PARTITION BY tenant_id, channel ORDER BY MIN(due_at_ms)) AS turn
                 FROM outbox WHERE due_at_ms <= $1 GROUP BY tenant_id, channel, lane
               ) AS due JOIN tenants ON tenants.id = due.tenant_id ORDER BY turn, due_since_ms LIMIT 1000";
    core.pools.all(sql, args![core.clock.now_ms()]).await
}

#[derive(sqlx::FromRow)]
pub struct Message {
    id: String,
    channel: String,
    sealed: String,
    attempts: i64,
    pub expires_at: i64,
}

impl Lane {
    /// Takes the lane's oldest due message. One conditional write decides between processes.
    pub async fn claim(&self, core: &Core) -> Result<Option<Message>> {
        let now_ms = core.clock.now_ms();
        core.pools
            .optional(
                "UPDATE outbox SET due_at_ms = $5, attempts = attempts + 1 WHERE due_at_ms <= $4 AND id =
                   (SELECT id FROM outbox WHERE tenant_id = $1 AND channel = $2 AND lane = $3 AND ($6 OR due_at_ms <= $4) ORDER BY id LIMIT 1)
                 RETURNING id, channel, sealed, attempts, expires_at",
                args![self.tenant_id, self.channel, self.lane, now_ms, now_ms + LEASE_MS, self.lane == IN_ORDER],
            )
            .await
    }
}

impl Message {
    pub fn payload<T: DeserializeOwned>(&self, cx: &Cx) -> Result<T, Undelivered> {
        cx.open("outbox", &self.id, &self.sealed).map_err(|error| Undelivered::GiveUp(error.to_string()))
    }

    pub async fn settle(self, core: &Core, outcome: Result<(), Undelivered>) -> Result<()> {
        let (message, channel, attempts) = (self.id, self.channel, self.attempts);
        let backoff_ms = (1000_i64 << (attempts - 1).clamp(0, 16)).min(LONGEST_BACKOFF_MS);
        let retry = match outcome {
            Ok(()) => None,
            Err(Undelivered::GiveUp(cause)) => {
                tracing::warn!(id = message, channel, attempts, cause, "message dropped");
                None
            }
            Err(Undelivered::Retry(cause)) => Some((backoff_ms, cause)),
            Err(Undelivered::RetryAfter(seconds, cause)) => Some((backoff_ms.max(rest_ms(seconds)), cause)),
        };
        let Some((wait_ms, cause)) = retry else {
            return core.pools.execute("DELETE FROM outbox WHERE id = $1", args![message]).await.map(drop);
        };
        tracing::warn!(id = message, channel, attempts, cause, "delivery failed and will be retried");
        core.pools
            .execute("UPDATE outbox SET due_at_ms = $2 WHERE id = $1", args![message, core.clock.now_ms() + wait_ms])
            .await
            .map(drop)
    }
}
