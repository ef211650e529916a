//! Config as code: makes the directory agree with the file's entries.
//!
//! The file owns the fields that it names. A ledger of what it last said tells a field or entry that
//! has left the file from one that was never in it.
//!
//! A file that is wrong in itself is refused whole. An entry that conflicts with stored data is set
//! aside, except for what it takes away.

mod change;
mod comparison;
mod entry;
pub mod export;
mod fail_closed;
mod ledger;
mod narrowing;
mod people;
mod provenance;
mod reconcile;
mod removal;
pub mod set_aside;
mod soundness;
mod survey;

pub use change::{Action, Change};
pub use ledger::{entries, entry, is_declared};
pub use set_aside::SetAside;

use serde::Serialize;

use super::tenants;
use crate::config::Config;
use crate::context::Cx;
use crate::error::{Error, Result};
use entry::Entry;
use reconcile::Run;

/// Checks what can be checked without a database.
pub fn check(config: &Config) -> Result<()> {
    entry::read_all(config).and_then(|entries| entry::check_all(&entries)).map_err(|error| config.locate(error))
}

/// The actor in the audit log.
pub const ACTOR: &str = "config";

#[derive(Default, Serialize)]
pub struct Outcome {
    pub changes: Vec<Change>,
    pub set_aside: Vec<SetAside>,
}

/// `cx` is the default tenant's.
pub async fn apply(cx: &Cx, config: &Config) -> Result<()> {
    let outcome = Box::pin(run(cx, config, Mode::Apply)).await.map_err(|error| config.locate(error))?;
    if !outcome.changes.is_empty() {
        let drifted = outcome.changes.iter().filter(|change| change.drift).count();
        tracing::info!(changed = outcome.changes.len(), drifted, "declared entries applied");
    }
    for SetAside { tenant, kind, id, reason } in &outcome.set_aside {
        tracing::warn!(tenant, kind, id, cause = reason, "declared entry set aside");
    }
    Ok(())
}

/// What `apply` would do, found by doing it in a transaction that is rolled back.
pub async fn plan(cx: &Cx, config: &Config) -> Result<Outcome> {
    Box::pin(run(cx, config, Mode::Rehearse)).await.map_err(|error| config.locate(error))
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Mode {
    Apply,
    Rehearse,
}

/// Whether an error is the server's own trouble, which says nothing about the entry at hand.
fn is_fatal(error: &Error) -> bool {
    matches!(error, Error::Unavailable(_) | Error::Internal(_))
}

async fn run(cx: &Cx, config: &Config, mode: Mode) -> Result<Outcome> {
    let cx = &cx.acting_as(ACTOR.to_owned(), cx.caller.rights.clone());
    let mut entries = entry::read_all(config)?;
    let retries = set_aside::count(&cx.db).await? > 0;
    let is_noted = async |name, state: &String| Ok::<_, Error>(ledger::state(cx, name).await?.as_ref() == Some(state));

    // There may be very many tenants, so they are compared as one when neither side has changed.
    let declared_tenants = entry::digest(cx, entries.iter().filter(|entry| entry.is_tenant()))?;
    let tenants_state = async |cx: &Cx| tenants::revision(cx).await.map(|at| format!("{declared_tenants} {at}"));
    let skip_tenants = !retries && is_noted(ledger::TENANTS_STATE, &tenants_state(cx).await?).await?;
    let settings = cx.hash("declared settings", &serde_json::to_string(&config.settings)?);
    let others = entry::digest(cx, entries.iter().filter(|entry| !entry.is_tenant()))?;
    let file = format!("{settings} {declared_tenants} {others}");
    let same_file = is_noted(ledger::FILE_STATE, &file).await?;
    entries.retain(|entry| !(skip_tenants && entry.is_tenant()));
    entry::check_all(&entries)?;
    let checks_overrides =
        retries || entries.iter().any(Entry::is_tenant) || !is_noted(ledger::SETTINGS_STATE, &settings).await?;

    // Without a file, nothing has left it. An empty one is what a failed write leaves behind.
    let removes = config.source.as_ref().is_some_and(|source| !source.is_blank());
    let run = Run { entries: &entries, skip_tenants, removes };
    let prepared = run.prepare(cx, mode).await?;
    if prepared.nothing_to_do && same_file && !checks_overrides {
        return Ok(Outcome::default());
    }

    // A file that was accepted once is never refused for what has been stored since.
    let mut is_sound = same_file;
    loop {
        let tx = cx.begin().await?;
        tx.lock("declarations").await?;
        // Keeps every tenant as it is, so that the state noted below is the one that was compared.
        tx.db.lock("revisions").await?;
        let mut progress = run.carry_out(&tx, &prepared).await?;
        let clashes = if checks_overrides { tenants::check_overrides(&tx, &config.settings).await? } else { vec![] };
        if !is_sound && (!progress.conflicts.is_empty() || !clashes.is_empty()) {
            // The trial may be slow, and must not hold the locks meanwhile.
            drop(tx);
            Box::pin(soundness::check(cx, config, &run, &progress)).await?;
            is_sound = true;
            continue;
        }
        let mut set_aside = run.set_aside(&tx, &prepared, &mut progress).await?;
        set_aside.extend(clashes.into_iter().map(|(tenant, cause)| SetAside::settings(tenant, &cause)));
        if mode == Mode::Apply {
            set_aside::replace_all(&tx, &set_aside).await?;
            ledger::note_state(&tx, ledger::SETTINGS_STATE, &settings).await?;
            ledger::note_state(&tx, ledger::FILE_STATE, &file).await?;
            if !skip_tenants && removes {
                ledger::note_state(&tx, ledger::TENANTS_STATE, &tenants_state(&tx).await?).await?;
            }
            tx.commit().await?;
        }
        return Ok(Outcome { changes: progress.changes, set_aside });
    }
}
