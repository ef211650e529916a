//! Work that can be undone without harm to the rest: part of a transaction, or a whole database in memory.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::engine::Pools;
use super::{Db, Transaction, migrate, statement};
use crate::error::{Error, Result};

impl Db {
    /// Runs `work` in a savepoint of the open transaction. If it fails, its writes and hooks are
    /// undone and the transaction can go on, even after a failed statement on PostgreSQL.
    pub async fn attempt<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        let open = self.open.as_ref().ok_or_else(|| Error::internal("a savepoint needs a transaction"))?;
        let run = async |sql| statement(sql, open.watch(open.connection().await?.run_script(sql))).await;
        run("SAVEPOINT attempt").await?;
        let (hooks, unfinished) = (open.after_commit.lock().await.len(), open.unfinished.load(Ordering::Relaxed));
        let outcome = Box::pin(work).await;
        match &outcome {
            Ok(_) => run("RELEASE SAVEPOINT attempt").await?,
            // The connection may be lost, or still busy with the statement.
            Err(Error::Unavailable(_)) => _ = open.unfinished.fetch_add(1, Ordering::Relaxed),
            Err(_) => {
                run("ROLLBACK TO SAVEPOINT attempt; RELEASE SAVEPOINT attempt").await?;
                open.after_commit.lock().await.truncate(hooks);
                open.unfinished.store(unfinished, Ordering::Relaxed);
            }
        }
        outcome
    }

    /// A transaction in a new, empty database that lasts only as long as it does.
    pub async fn scratch() -> Result<Transaction> {
        let pools = Pools::in_memory().await?;
        let db = Self { pools, commits: Arc::default(), open: None, scrub_wanted: Arc::default() };
        let transaction = db.begin().await?;
        migrate::up_to(&mut *transaction.open.connection().await?, migrate::LATEST).await?;
        Ok(transaction)
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::AtomicBool;

    use super::*;
    use crate::db::args;

    #[tokio::test]
    async fn a_failed_attempt_leaves_no_write_and_no_hook_and_the_rest_commits() {
        let transaction = Db::scratch().await.unwrap();
        let (db, hooked) = (transaction.db.clone(), Arc::new(AtomicBool::new(false)));
        let insert = async |scope: &str| db.execute("INSERT INTO revisions VALUES ($1, 1)", args![scope]).await;
        db.attempt(insert("kept")).await.unwrap();
        let failing = async {
            let (_inner, hooked) = (db.begin().await?, Arc::clone(&hooked));
            db.after_commit(move || hooked.store(true, Ordering::Relaxed)).await;
            insert("undone").await?;
            insert("kept").await
        };
        assert!(matches!(db.attempt(failing).await, Err(Error::Conflict(_))));
        assert_eq!(db.texts("SELECT scope FROM revisions", args![]).await.unwrap(), ["kept"]);
        transaction.commit().await.unwrap();
        assert!(!hooked.load(Ordering::Relaxed));
    }
}
