//! What nodes share beside their records: rate counters, and word that a cache is stale.
//!
//! Limits on guessing and sending always count in the database, so losing Redis lets nobody in.
//! Redis carries only the busy per-address request counts and a hint to look for changes early.

use futures_util::future::try_join_all;

use crate::context::{Core, Cx};
use crate::db::{Db, args};
use crate::error::{Error, Result};
use crate::limits::{Count, Key, Limit};

/// The only ways to count. Each adds the tenant to `key`, so no tenant can spend another's allowance.
impl Cx {
    /// Counts one event on every node at once, or refuses it. Take before the work, outside any
    /// transaction, and `refund` what turns out not to count.
    pub async fn take(&self, limit: Limit, key: &str) -> Result<()> {
        let key = self.lasting_key(key).await?;
        // What this node alone has seen is refused without a write.
        self.limiter.add(limit, &key, 1)?;
        let Some(id) = self.counter_id(limit, &key) else { return Ok(()) };
        let refusal = match add(&self.pools, &id, 1, limit, self.now()).await {
            Ok(count) if count.total <= i64::from(limit.max) => return Ok(()),
            Ok(count) => add(&self.pools, &id, -1, limit, self.now())
                .await
                .err()
                .unwrap_or(Error::TooMany { retry_after: count.ends_at - self.now() }),
            Err(error) => error,
        };
        self.limiter.add(limit, &key, -1)?;
        Err(refusal)
    }

    pub async fn refund(&self, limit: Limit, key: &str) -> Result<()> {
        let key = self.lasting_key(key).await?;
        self.limiter.add(limit, &key, -1)?;
        let Some(id) = self.counter_id(limit, &key) else { return Ok(()) };
        add(&self.pools, &id, -1, limit, self.now()).await.map(drop)
    }

    /// For a limit too busy for a write each: other nodes hear of `events` with the next round.
    /// It must work without the database, so a tenant may inherit the last minute of a deleted namesake.
    pub fn count_requests(&self, limit: Limit, key: &str, events: i64) -> Result<()> {
        let key = Key::new(&self.tenant, 0, key);
        if self.is_shared() {
            return self.limiter.add_for_sharing(limit, &key, events);
        }
        self.limiter.add(limit, &key, events)
    }

    async fn lasting_key(&self, key: &str) -> Result<Key> {
        Ok(Key::new(&self.tenant, self.generation().await?, key))
    }
}

impl Core {
    /// Whether other nodes may be serving from the same database.
    pub fn is_shared(&self) -> bool {
        self.config.server.database_url.is_some()
    }

    /// Returns when the connection to Redis is lost.
    pub async fn listen_for_changes(&self) -> Result<()> {
        let Some(redis) = &self.redis else { return Ok(()) };
        redis.stay_connected(|| self.cache.changed_elsewhere.notify_one()).await
    }

    /// Waits for this node's next change to something cached, and tells the others.
    pub async fn announce_change(&self) -> Result<()> {
        self.cache.changed_here.notified().await;
        let Some(redis) = &self.redis else { return Ok(()) };
        redis.announce_change().await
    }

    fn counter_id(&self, limit: Limit, key: &Key) -> Option<String> {
        (self.is_shared() && self.config.server.limits.enabled).then(|| self.server_hash(limit.name, &key.to_text()))
    }

    /// Adds the requests that this node has counted to the shared totals, and learns those.
    pub async fn share_request_counts(&self) -> Result<()> {
        let mut changes: Vec<_> = self
            .limiter
            .unshared()
            .into_iter()
            .filter_map(|change| Some((self.counter_id(change.limit, &change.key)?, change)))
            .collect();
        if changes.is_empty() {
            return Ok(());
        }
        // In one order on every node, so that two transactions cannot wait for each other.
        changes.sort_by(|a, b| a.0.cmp(&b.0));
        let now = self.now();
        let in_redis = async {
            let redis = self.redis.as_ref()?;
            try_join_all(changes.iter().map(|(id, change)| redis.add(id, change.events, change.limit, now))).await.ok()
        };
        let mut counts = in_redis.await.unwrap_or_default();
        if counts.is_empty() {
            let transaction = self.pools.begin().await?;
            for (id, change) in &changes {
                counts.push(add(&transaction.db, id, change.events, change.limit, now).await?);
            }
            transaction.commit().await?;
        }
        changes.iter().zip(counts).for_each(|((_, change), count)| change.learn(count));
        Ok(())
    }
}

async fn add(db: &Db, id: &str, events: i64, limit: Limit, now: i64) -> Result<Count> {
    let sql = "INSERT INTO counters (id_hash, total, expires_at) VALUES ($1, $2, $3) ON CONFLICT (id_hash) DO UPDATE SET
                 total = CASE WHEN counters.expires_at <= $5 OR counters.total + $4 < 0 THEN $2 ELSE counters.total + $4 END,
                 expires_at = CASE WHEN counters.expires_at <= $5 THEN $3 ELSE counters.expires_at END
               RETURNING total, expires_at";
    let row = db.optional(sql, args![id, events.max(0), now + limit.window.as_secs(), events, now]).await?;
    row.map(|(total, ends_at)| Count { total, ends_at }).ok_or_else(|| Error::internal("a counter was not stored"))
}
