//! With `snapshot`, the only code that knows which database is in use.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;
use sqlx::postgres::{PgConnectOptions, PgPoolOptions, PgRow};
use sqlx::sqlite::{SqliteConnectOptions, SqliteJournalMode, SqlitePoolOptions, SqliteRow, SqliteSynchronous};
use sqlx::{ConnectOptions, Connection as _, PgPool, Postgres, Sqlite, SqlitePool};

use super::readers::{Readers, VOUCHED_FOR};
use super::shared_commit::{Queue, Write};
use super::{Row, Value};
use crate::error::{Error, Result};

const PATIENCE: Duration = Duration::from_secs(3);
const WRITER_PATIENCE: Duration = Duration::from_secs(10);
const STATEMENT_CACHE: usize = 500;

/// The server ends the transaction of a node that has frozen, which frees its locks.
const BEGIN: &str = "BEGIN; SET LOCAL idle_in_transaction_session_timeout = '10s'";

#[derive(Clone)]
pub enum Pools {
    /// SQLite has one writer at a time; queueing for it here is fairer than its busy loop.
    Sqlite { writer: SqlitePool, readers: Arc<Readers<Sqlite>> },
    Postgres {
        pool: PgPool,
        /// Draws on the same pool.
        readers: Arc<Readers<Postgres>>,
        /// PgBouncer may change the server between the two steps of a statement, except in a transaction.
        bounced: bool,
    },
}

pub enum Connection {
    Sqlite(sqlx::Transaction<'static, Sqlite>),
    Postgres(sqlx::Transaction<'static, Postgres>),
}

pub enum Rows {
    Sqlite(Vec<SqliteRow>),
    Postgres(Vec<PgRow>),
}

impl Rows {
    pub fn decode<T: Row>(self) -> Result<Vec<T>> {
        Ok(match self {
            Self::Sqlite(rows) => rows.iter().map(T::from_row).collect::<Result<_, _>>()?,
            Self::Postgres(rows) => rows.iter().map(T::from_row).collect::<Result<_, _>>()?,
        })
    }
}

macro_rules! bound {
    ($sql:expr, $args:expr) => {
        $args.into_iter().fold(sqlx::query($sql), |query, value| match value {
            Value::Text(text) => query.bind(text),
            Value::Integer(number) => query.bind(number),
            Value::Flag(flag) => query.bind(flag),
        })
    };
}

macro_rules! read {
    ($readers:expr, $sql:expr, $args:expr) => {{
        let mut lease = $readers.lease().await?;
        let rows = bound!($sql, $args).fetch_all(&mut *lease.connection).await?;
        lease.keep();
        rows
    }};
}

impl Pools {
    pub async fn sqlite(file: &Path) -> Result<Self> {
        let options = SqliteConnectOptions::new()
            .filename(file)
            .statement_cache_capacity(STATEMENT_CACHE)
            .disable_statement_logging();
        let pool = |size| {
            SqlitePoolOptions::new().max_connections(size).test_before_acquire(false).acquire_timeout(WRITER_PATIENCE)
        };
        let writing = options
            .clone()
            .create_if_missing(true)
            .journal_mode(SqliteJournalMode::Wal)
            .synchronous(SqliteSynchronous::Full)
            // Erased people must not linger in free pages.
            .pragma("secure_delete", "on");
        let writer = pool(1).connect_with(writing).await?;
        let readers = Readers::new(pool(5).connect_lazy_with(options.read_only(true)), 4);
        Ok(Self::Sqlite { writer, readers: Arc::new(readers) })
    }

    /// For use in a single transaction.
    pub async fn in_memory() -> Result<Self> {
        let writer = SqlitePoolOptions::new().max_connections(1).connect("sqlite::memory:").await?;
        Ok(Self::Sqlite { readers: Arc::new(Readers::new(writer.clone(), 1)), writer })
    }

    pub async fn postgres(url: &str) -> Result<Self> {
        let (options, bounced) =
            postgres_options(url).ok_or_else(|| Error::invalid("database_url", "is not a valid PostgreSQL URL"))?;
        let pool = PgPoolOptions::new()
            .max_connections(16)
            .acquire_timeout(PATIENCE)
            .test_before_acquire(false)
            .before_acquire(|connection, seen| {
                Box::pin(async move { Ok(seen.idle_for < VOUCHED_FOR || connection.ping().await.is_ok()) })
            })
            .connect_lazy_with(options.clone());
        // The pool reports only that it timed out; a direct attempt says why.
        if !matches!(tokio::time::timeout(Duration::from_millis(250), pool.acquire()).await, Ok(Ok(_))) {
            let attempt = tokio::time::timeout(WRITER_PATIENCE, options.connect()).await;
            attempt.map_err(|_| sqlx::Error::PoolTimedOut)??.close().await?;
        }
        Ok(Self::Postgres { readers: Arc::new(Readers::new(pool.clone(), 8)), pool, bounced })
    }

    pub fn begin(&self) -> BoxFuture<'_, Result<Connection>> {
        Box::pin(async move {
            Ok(match self {
                // A deferred transaction that reads and then writes can fail at once as busy.
                Self::Sqlite { writer, .. } => Connection::Sqlite(writer.begin_with("BEGIN IMMEDIATE").await?),
                Self::Postgres { pool, .. } => Connection::Postgres(pool.begin_with(BEGIN).await?),
            })
        })
    }

    pub async fn fetch(&self, sql: &'static str, args: Vec<Value>) -> Result<Rows> {
        Ok(match self {
            Self::Sqlite { readers, .. } if is_read(sql) => Rows::Sqlite(read!(readers, sql, args)),
            Self::Sqlite { writer, .. } => Rows::Sqlite(bound!(sql, args).fetch_all(writer).await?),
            Self::Postgres { bounced: true, .. } => {
                let mut open = self.begin().await?;
                let rows = open.fetch(sql, args).await?;
                open.commit().await.map(|()| rows)?
            }
            Self::Postgres { readers, .. } if is_read(sql) => Rows::Postgres(read!(readers, sql, args)),
            Self::Postgres { pool, .. } => Rows::Postgres(bound!(sql, args).fetch_all(pool).await?),
        })
    }

    pub async fn execute(&self, commits: &Arc<Queue>, sql: &'static str, args: Vec<Value>) -> Result<u64> {
        Ok(match self {
            Self::Sqlite { .. } => commits.write(self, Write { change: (sql, args), sequel: None }).await?,
            Self::Postgres { bounced: true, .. } => {
                let mut open = self.begin().await?;
                let changed = open.execute(sql, args).await?;
                open.commit().await.map(|()| changed)?
            }
            Self::Postgres { pool, .. } => bound!(sql, args).execute(pool).await?.rows_affected(),
        })
    }

    pub fn shares_commits(&self) -> bool {
        matches!(self, Self::Sqlite { .. })
    }

    /// PostgreSQL has its own vacuum and log recycling, which a client cannot hurry.
    pub async fn scrub(&self) -> Result<()> {
        let Self::Sqlite { writer, .. } = self else { return Ok(()) };
        match sqlx::query_scalar("PRAGMA wal_checkpoint(TRUNCATE)").fetch_one(writer).await? {
            0_i64 => Ok(()),
            _ => Err(Error::Unavailable("a reader still needs the write-ahead log".to_owned())),
        }
    }

    /// With its usual 2 MB, SQLite writes an index page out and reads it back many times in one batch.
    pub async fn expect_bulk_writes(&self) -> Result<()> {
        let Self::Sqlite { writer, .. } = self else { return Ok(()) };
        sqlx::raw_sql("PRAGMA cache_size = -56000; PRAGMA temp_store = MEMORY").execute(writer).await?;
        Ok(())
    }

    pub async fn close(&self) {
        match self {
            Self::Sqlite { writer, readers } => {
                readers.close().await;
                writer.close().await;
            }
            Self::Postgres { readers, .. } => readers.close().await,
        }
    }
}

impl Connection {
    pub async fn fetch(&mut self, sql: &'static str, args: Vec<Value>) -> Result<Rows> {
        Ok(match self {
            Self::Sqlite(open) => Rows::Sqlite(bound!(sql, args).fetch_all(&mut **open).await?),
            Self::Postgres(open) => Rows::Postgres(bound!(sql, args).fetch_all(&mut **open).await?),
        })
    }

    pub async fn execute(&mut self, sql: &'static str, args: Vec<Value>) -> Result<u64> {
        Ok(match self {
            Self::Sqlite(open) => bound!(sql, args).execute(&mut **open).await?.rows_affected(),
            Self::Postgres(open) => bound!(sql, args).execute(&mut **open).await?.rows_affected(),
        })
    }

    pub async fn run_script(&mut self, script: &'static str) -> Result<()> {
        match self {
            Self::Sqlite(open) => _ = sqlx::raw_sql(script).execute(&mut **open).await?,
            Self::Postgres(open) => _ = sqlx::raw_sql(script).execute(&mut **open).await?,
        }
        Ok(())
    }

    /// Runs a migration. Text then compares byte by byte on both databases, whatever the locale.
    pub async fn define(&mut self, script: &'static str) -> Result<()> {
        let Self::Postgres(open) = self else { return self.run_script(script).await };
        sqlx::raw_sql(sqlx::AssertSqlSafe(script.replace(" TEXT", " TEXT COLLATE \"C\""))).execute(&mut **open).await?;
        Ok(())
    }

    /// SQLite's single writer already excludes every other transaction.
    pub async fn lock(&mut self, name: &str) -> Result<()> {
        if let Self::Postgres(open) = self {
            sqlx::query("SELECT pg_advisory_xact_lock(hashtextextended($1, 0))")
                .bind(name)
                .execute(&mut **open)
                .await?;
        }
        Ok(())
    }

    pub async fn commit(self) -> Result<()> {
        match self {
            Self::Sqlite(open) => Ok(open.commit().await?),
            Self::Postgres(open) => Ok(open.commit().await?),
        }
    }
}

/// `pgbouncer=true` in the query is ours; the rest is the driver's.
fn postgres_options(url: &str) -> Option<(PgConnectOptions, bool)> {
    let mut url = url::Url::parse(url).ok()?;
    let (ours, rest): (Vec<_>, Vec<_>) = url.query_pairs().into_owned().partition(|(name, _)| name == "pgbouncer");
    let bounced = ours.first().map_or(Ok(false), |(_, value)| value.parse()).ok()?;
    url.query_pairs_mut().clear().extend_pairs(rest);
    let options = PgConnectOptions::from_url(&url).ok()?.extra_float_digits(None).disable_statement_logging();
    // Without a cache statements are unnamed, so none is left behind on a shared connection.
    Some((options.statement_cache_capacity(if bounced { 0 } else { STATEMENT_CACHE }), bounced))
}

pub fn is_read(sql: &str) -> bool {
    sql.trim_start().starts_with("SELECT")
}

impl From<sqlx::Error> for Error {
    fn from(error: sqlx::Error) -> Self {
        let passing = match &error {
            sqlx::Error::Database(cause) if cause.is_unique_violation() => {
                return Self::Conflict("another entry already has this id or a value that must be unique".to_owned());
            }
            sqlx::Error::Database(cause) if cause.is_foreign_key_violation() => {
                return Self::Conflict("something that this change depends on was just deleted".to_owned());
            }
            sqlx::Error::Database(cause) => is_passing(cause.as_ref()),
            sqlx::Error::Io(_)
            | sqlx::Error::Tls(_)
            | sqlx::Error::Protocol(_)
            | sqlx::Error::PoolTimedOut
            | sqlx::Error::PoolClosed
            | sqlx::Error::WorkerCrashed => true,
            _ => false,
        };
        if passing {
            Self::Unavailable(format!("the database is unavailable: {error}"))
        } else {
            Self::Internal(format!("database: {error}"))
        }
    }
}

/// Whether the fault lies with the database's state rather than with the query.
fn is_passing(cause: &dyn sqlx::error::DatabaseError) -> bool {
    let code = cause.code().unwrap_or_default();
    if cause.try_downcast_ref::<sqlx::sqlite::SqliteError>().is_some() {
        // BUSY, LOCKED, NOMEM, READONLY, IOERR, FULL, CANTOPEN
        return code.parse::<u32>().is_ok_and(|code| matches!(code & 0xff, 5..=8 | 10 | 13 | 14));
    }
    // Connection, read-only standby, idle transaction, sign-in, missing database, deadlock, resources, state, shutdown, I/O
    ["08", "25006", "25P03", "28", "3D", "40", "53", "55", "57", "58"].iter().any(|class| code.starts_with(class))
}
