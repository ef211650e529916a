//! What the database and the queues say about this server's health.

use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use tokio::sync::Mutex;

use crate::audit::chain;
use crate::context::{Core, Cx};
use crate::db::{Db, args};
use crate::error::{Error, Result};
use crate::{keys, outbox};

/// Shorter than a prober's or scraper's own patience, so that it gets an answer.
const PATIENCE: Duration = Duration::from_secs(2);

#[derive(Default)]
pub struct Readiness {
    /// When the last write that succeeded began.
    last_write: Mutex<Option<Instant>>,
}

impl Readiness {
    /// Ready means that the database answers and takes writes, and that the signing keys open.
    pub async fn check(&self, cx: &Cx) -> Result<()> {
        if cx.draining.load(Ordering::Relaxed) {
            return Err(Error::Unavailable("not ready: the server is stopping".to_owned()));
        }
        in_time(async {
            self.try_write(&cx.db).await?;
            keys::key_set(cx).await.map(drop)
        })
        .await
        .map_err(|cause| Error::Unavailable(format!("not ready: {cause}")))
    }

    /// Anyone may probe without limit, so those who wait together share one write.
    async fn try_write(&self, db: &Db) -> Result<()> {
        let asked = Instant::now();
        let mut last_write = self.last_write.lock().await;
        if last_write.is_none_or(|began| began < asked) {
            let began = Instant::now();
            // Changes no row, yet fails on a standby and waits behind a stuck writer.
            db.execute("DELETE FROM data_keys WHERE version < 0", args![]).await?;
            *last_write = Some(began);
        }
        Ok(())
    }
}

/// The text for a scrape. It must come during an outage too, when it is most wanted.
pub async fn metrics(core: &Core) -> Result<String> {
    let backup = &core.config.server.backup;
    core.metrics.backup_interval.set(backup.dir.as_ref().map_or(0, |_| backup.every.as_secs()));
    core.metrics.database_up.set(in_time(measure_backlogs(core)).await.is_ok().into());
    core.metrics.render()
}

async fn measure_backlogs(core: &Core) -> Result<()> {
    core.metrics.set_outbox(outbox::backlog(core).await?);
    core.metrics.audit_backlog_age.set(chain::backlog_age(core).await?);
    core.metrics.declared_set_aside.set(crate::directory::declared::set_aside::count(&core.pools).await?);
    Ok(())
}

async fn in_time(work: impl Future<Output = Result<()>>) -> Result<()> {
    let late = |_| Error::Unavailable("the database did not answer in time".to_owned());
    tokio::time::timeout(PATIENCE, work).await.map_err(late)?
}
