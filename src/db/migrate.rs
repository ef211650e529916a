//! Applies `migrations/`. Each file is written in the SQL that both databases share.

use super::args;
use super::engine::Connection;
use crate::error::{Error, Result};

/// A migration's version is its position here, counted from 1.
const MIGRATIONS: &[&str] = &[
    include_str!("../../migrations/0001_core.sql"),
    include_str!("../../migrations/0002_signin.sql"),
    include_str!("../../migrations/0003_accounts.sql"),
    include_str!("../../migrations/0004_federation.sql"),
    include_str!("../../migrations/0005_access.sql"),
    include_str!("../../migrations/0006_events.sql"),
    include_str!("../../migrations/0007_cluster.sql"),
    include_str!("../../migrations/0008_oauth.sql"),
    include_str!("../../migrations/0009_scim.sql"),
    include_str!("../../migrations/0010_validity.sql"),
    include_str!("../../migrations/0011_declarations.sql"),
    include_str!("../../migrations/0012_tenants.sql"),
    include_str!("../../migrations/0013_references.sql"),
];

pub const LATEST: i64 = MIGRATIONS.len() as i64;

/// Held by whoever changes the schema.
pub const LOCK: &str = "migrations";

pub async fn applied(connection: &mut Connection) -> Result<i64> {
    let rows = connection.fetch("SELECT COALESCE(MAX(version), 0) FROM migrations", args![]).await?;
    Ok(rows.decode::<(i64,)>()?.pop().map_or(0, |row| row.0))
}

pub async fn up_to(connection: &mut Connection, target: i64) -> Result<()> {
    connection.run_script("CREATE TABLE IF NOT EXISTS migrations (version BIGINT PRIMARY KEY)").await?;
    let applied = applied(connection).await?;
    let needed = applied.max(target);
    if needed > LATEST {
        return Err(Error::Conflict(format!(
            "the data has schema version {needed} and this binary knows only {LATEST}; upgrade Doorward"
        )));
    }
    for (version, script) in (1..=target).zip(MIGRATIONS).filter(|(version, _)| *version > applied) {
        connection.define(script).await?;
        connection.execute("INSERT INTO migrations (version) VALUES ($1)", args![version]).await?;
    }
    Ok(())
}
