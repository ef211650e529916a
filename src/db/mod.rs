//! One set of queries for SQLite and PostgreSQL.
//!
//! A `Db` is either the pools or an open transaction, so the same function serves in both.

pub mod batch;
#[macro_use]
mod engine;
mod migrate;
mod readers;
mod shared_commit;
pub mod snapshot;
mod trial;
mod value;

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::{Duration, Instant};

use futures_util::future::BoxFuture;
use sqlx::FromRow;
use sqlx::postgres::PgRow;
use sqlx::sqlite::SqliteRow;
use tokio::sync::{MappedMutexGuard, Mutex, MutexGuard};

use engine::{Connection, Pools, Rows};
pub use shared_commit::Statement;
use shared_commit::{Queue, Write};
pub(crate) use value::args;
pub use value::{Bind, Value};

use crate::error::{Error, Result};
use crate::telemetry::traces;

/// A server that stops answering must not hold a request for ever.
const STATEMENT_PATIENCE: Duration = Duration::from_secs(15);

/// A struct that derives `sqlx::FromRow`, or a tuple.
pub trait Row: for<'r> FromRow<'r, SqliteRow> + for<'r> FromRow<'r, PgRow> {}
impl<T: for<'r> FromRow<'r, SqliteRow> + for<'r> FromRow<'r, PgRow>> Row for T {}

#[derive(Clone)]
pub struct Db {
    pools: Pools,
    commits: Arc<Queue>,
    open: Option<Arc<OpenTransaction>>,
    scrub_wanted: Arc<AtomicBool>,
}

type Hook = Box<dyn FnOnce() + Send>;

struct OpenTransaction {
    connection: Mutex<Option<Connection>>,
    after_commit: Mutex<Vec<Hook>>,
    writes: AtomicU64,
    /// Statements and inner transactions that were begun and did not succeed.
    unfinished: AtomicU64,
}

impl OpenTransaction {
    async fn connection(&self) -> Result<MappedMutexGuard<'_, Connection>> {
        MutexGuard::try_map(self.connection.lock().await, Option::as_mut)
            .map_err(|_| Error::internal("the transaction has ended"))
    }

    /// After a statement that failed or was given up, PostgreSQL would answer a commit by
    /// silently rolling back.
    async fn watch<T>(&self, statement: impl Future<Output = Result<T>>) -> Result<T> {
        self.unfinished.fetch_add(1, Ordering::Relaxed);
        statement.await.inspect(|_| _ = self.unfinished.fetch_sub(1, Ordering::Relaxed))
    }
}

impl Db {
    /// Opens PostgreSQL at `url`, or else the SQLite file.
    pub async fn connect(url: Option<&str>, sqlite_file: &Path) -> Result<Self> {
        let pools = match url {
            Some(url) => Pools::postgres(url).await?,
            None => Pools::sqlite(sqlite_file).await?,
        };
        Ok(Self { pools, commits: Arc::default(), open: None, scrub_wanted: Arc::default() })
    }

    /// All in one transaction under a lock, so that nodes starting together migrate once.
    pub async fn migrate(&self) -> Result<()> {
        self.migrate_to(migrate::LATEST).await
    }

    /// Only as far as the table that shows whether the master key is the right one.
    pub async fn found(&self) -> Result<()> {
        self.migrate_to(1).await
    }

    async fn migrate_to(&self, version: i64) -> Result<()> {
        let mut connection = self.pools.begin().await?;
        connection.lock(migrate::LOCK).await?;
        migrate::up_to(&mut connection, version).await?;
        connection.commit().await
    }

    /// Asks that what this transaction deletes be wiped from the database's own log as well.
    pub async fn want_scrub(&self) {
        let wanted = Arc::clone(&self.scrub_wanted);
        self.after_commit(move || wanted.store(true, Ordering::Relaxed)).await;
    }

    pub async fn scrub_if_wanted(&self) -> Result<()> {
        if !self.scrub_wanted.swap(false, Ordering::Relaxed) {
            return Ok(());
        }
        self.pools.scrub().await.inspect_err(|_| self.scrub_wanted.store(true, Ordering::Relaxed))
    }

    /// Trades memory for speed, for as long as the process runs.
    pub async fn expect_bulk_writes(&self) -> Result<()> {
        self.pools.expect_bulk_writes().await
    }

    /// Waits until no connection is reused without a test. One dies with the thread that opened it.
    pub async fn distrust_connections(&self) {
        tokio::time::sleep(readers::VOUCHED_FOR * 2).await;
    }

    pub async fn close(&self) {
        // A connection whose runtime has already stopped never answers.
        let _ = tokio::time::timeout(Duration::from_secs(2), self.pools.close()).await;
    }

    /// Starts a transaction, or joins the one that this handle is already in.
    pub async fn begin(&self) -> Result<Transaction> {
        let (open, joined_at) = match &self.open {
            Some(open) => (Arc::clone(open), Some(open.writes.load(Ordering::Relaxed))),
            None => {
                let connection = Mutex::new(Some(statement("BEGIN", self.pools.begin()).await?));
                let open = OpenTransaction {
                    connection,
                    after_commit: Mutex::default(),
                    writes: 0.into(),
                    unfinished: 0.into(),
                };
                (Arc::new(open), None)
            }
        };
        Ok(Transaction { db: Self { open: Some(Arc::clone(&open)), ..self.clone() }, open, joined_at })
    }

    pub fn in_transaction(&self) -> bool {
        self.open.is_some()
    }

    /// Runs `hook` once the transaction has committed, or now if there is none.
    pub async fn after_commit(&self, hook: impl FnOnce() + Send + 'static) {
        match &self.open {
            Some(open) => open.after_commit.lock().await.push(Box::new(hook)),
            None => hook(),
        }
    }

    /// Waits until no other transaction holds `name`, and holds it until this one ends.
    pub async fn lock(&self, name: &str) -> Result<()> {
        let open = self.open.as_ref().ok_or_else(|| Error::internal("a lock needs a transaction"))?;
        statement("LOCK", open.watch(open.connection().await?.lock(name))).await
    }

    /// Returns how many rows changed.
    pub fn execute(&self, sql: &'static str, args: Vec<Value>) -> BoxFuture<'_, Result<u64>> {
        Box::pin(statement(sql, async move {
            check(sql, &args)?;
            let Some(open) = &self.open else { return self.pools.execute(&self.commits, sql, args).await };
            let changed = open.watch(open.connection().await?.execute(sql, args)).await?;
            open.writes.fetch_add(changed, Ordering::Relaxed);
            Ok(changed)
        }))
    }

    /// Runs `change` and, if that altered a row, `sequel` in the same transaction. Returns whether it did.
    pub async fn execute_then(&self, change: Statement, sequel: Statement) -> Result<bool> {
        if self.open.is_none() && self.pools.shares_commits() {
            check(change.0, &change.1).and(check(sequel.0, &sequel.1))?;
            let (sql, write) = (change.0, Write { change, sequel: Some(sequel) });
            return Ok(statement(sql, self.commits.write(&self.pools, write)).await? > 0);
        }
        let transaction = self.begin().await?;
        if transaction.db.execute(change.0, change.1).await? == 0 {
            return Ok(false);
        }
        transaction.db.execute(sequel.0, sequel.1).await?;
        transaction.commit().await.map(|()| true)
    }

    /// Runs a `SELECT`, or a write with `RETURNING`.
    pub async fn all<T: Row>(&self, sql: &'static str, args: Vec<Value>) -> Result<Vec<T>> {
        self.fetch(sql, args).await?.decode()
    }

    pub async fn optional<T: Row>(&self, sql: &'static str, args: Vec<Value>) -> Result<Option<T>> {
        Ok(self.all(sql, args).await?.into_iter().next())
    }

    /// The single integer that a query yields, or 0 when it yields no row or NULL.
    pub async fn number(&self, sql: &'static str, args: Vec<Value>) -> Result<i64> {
        Ok(self.optional::<(Option<i64>,)>(sql, args).await?.and_then(|row| row.0).unwrap_or(0))
    }

    /// The single text column that a query yields.
    pub async fn texts(&self, sql: &'static str, args: Vec<Value>) -> Result<Vec<String>> {
        Ok(self.all::<(String,)>(sql, args).await?.into_iter().map(|row| row.0).collect())
    }

    // Always reads every row: stopping early would hide a failed commit on SQLite.
    fn fetch(&self, sql: &'static str, args: Vec<Value>) -> BoxFuture<'_, Result<Rows>> {
        Box::pin(statement(sql, async move {
            check(sql, &args)?;
            let Some(open) = &self.open else { return self.pools.fetch(sql, args).await };
            open.writes.fetch_add(u64::from(!engine::is_read(sql)), Ordering::Relaxed);
            open.watch(open.connection().await?.fetch(sql, args)).await
        }))
    }
}

/// Rolls back unless committed.
pub struct Transaction {
    pub db: Db,
    open: Arc<OpenTransaction>,
    /// When this joined an outer transaction: how many writes that one had made.
    joined_at: Option<u64>,
}

impl Transaction {
    pub async fn commit(mut self) -> Result<()> {
        if self.joined_at.take().is_some() {
            return Ok(());
        }
        let connection = self.open.connection.lock().await.take();
        let connection = connection
            .filter(|_| self.open.unfinished.load(Ordering::Relaxed) == 0)
            .ok_or_else(|| Error::internal("part of the transaction was abandoned"))?;
        statement("COMMIT", connection.commit()).await?;
        self.open.after_commit.lock().await.drain(..).for_each(|hook| hook());
        Ok(())
    }
}

impl Drop for Transaction {
    /// An inner part that wrote and then gave up cannot be undone alone, so the whole must fail.
    fn drop(&mut self) {
        if self.joined_at.is_some_and(|writes| writes != self.open.writes.load(Ordering::Relaxed)) {
            self.open.unfinished.fetch_add(1, Ordering::Relaxed);
        }
    }
}

/// Times and traces one statement.
async fn statement<T>(sql: &'static str, work: impl Future<Output = Result<T>>) -> Result<T> {
    let late = |_| Error::Unavailable("the database did not answer in time".to_owned());
    let start = Instant::now();
    let outcome = tokio::time::timeout(STATEMENT_PATIENCE, work).await.map_err(late).flatten();
    traces::note_statement(sql, start, outcome.is_err());
    outcome
}

/// Makes SQLite as strict as PostgreSQL, which refuses a NUL in text and a missing argument.
fn check(sql: &str, args: &[Value]) -> Result<()> {
    debug_assert_eq!(highest_placeholder(sql), args.len(), "argument count of: {sql}");
    if args.iter().any(|value| matches!(value, Value::Text(Some(text)) if text.contains('\0'))) {
        return Err(Error::invalid("", "text must not contain a NUL character"));
    }
    Ok(())
}

fn highest_placeholder(sql: &str) -> usize {
    let number = |rest: &str| rest.split(|c: char| !c.is_ascii_digit()).next()?.parse().ok();
    sql.split('$').skip(1).filter_map(number).max().unwrap_or(0)
}

/// A pattern for `LIKE … ESCAPE '\'` that matches `text` anywhere.
pub fn containing(text: &str) -> String {
    // SQLite refuses a pattern of over 50,000 bytes.
    let text = &text[..text.floor_char_boundary(16 * 1024)];
    format!("%{}%", text.replace('\\', "\\\\").replace('%', "\\%").replace('_', "\\_"))
}
