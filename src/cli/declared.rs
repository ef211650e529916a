//! `doorward plan` and `doorward export`.

use serde_json::Value;

use super::database::{self, Missing};
use super::output::{self, Output};
use crate::config::{Config, DEFAULT_TENANT};
use crate::context::Cx;
use crate::directory::declared::export::Export;
use crate::directory::declared::{self, Action, Change, Outcome, SetAside};
use crate::error::{Error, Result};

pub async fn plan(config: Config, fail_on_change: bool, out: Output) -> Result<()> {
    declared::check(&config)?;
    database::with(config, DEFAULT_TENANT, Missing::Pretend, async |cx| {
        let outcome = declared::plan(cx, &cx.config).await?;
        let lines = outcome.changes.iter().flat_map(describe).chain(outcome.set_aside.iter().map(describe_conflict));
        out.report(&serde_json::to_value(&outcome)?, lines.chain(summary(&outcome)))?;
        if fail_on_change && !(outcome.changes.is_empty() && outcome.set_aside.is_empty()) {
            return Err(Error::Conflict("the database differs from the file".to_owned()));
        }
        Ok(())
    })
    .await
}

fn describe(change: &Change) -> Vec<String> {
    let verb = match change.action {
        Action::Create => "+ create",
        Action::Update => "~ update",
        Action::Delete => "- delete",
        Action::Disable => "- disable",
    };
    let place = place(&change.tenant);
    let mark = |drift: bool| if drift { " (drift)" } else { "" };
    let heading = format!("{verb} {} {}{place}{}", change.kind, change.id, mark(change.drift));
    let side = |value: &Option<Value>| value.as_ref().map_or("unset".to_owned(), Value::to_string);
    let fields = change.fields.iter().map(|field| match (&field.from, &field.to) {
        (None, None) => format!("    {}: a different secret{}", field.name, mark(field.drift)),
        (from, to) => format!("    {}: {} -> {}{}", field.name, side(from), side(to), mark(field.drift)),
    });
    [heading].into_iter().chain(fields).collect()
}

fn describe_conflict(SetAside { tenant, kind, id, reason }: &SetAside) -> String {
    format!("! set aside {kind} {id}{}: {reason}", place(tenant))
}

fn place(tenant: &str) -> String {
    if tenant == DEFAULT_TENANT { String::new() } else { format!(" in {tenant}") }
}

fn summary(Outcome { changes, set_aside }: &Outcome) -> Vec<String> {
    let drifted = changes.iter().filter(|change| change.drift).count();
    let changed = match (changes.len(), drifted) {
        (0, _) => set_aside.is_empty().then(|| "No changes: the database agrees with the file.".to_owned()),
        (all, 0) => Some(format!("{all} to change at the next start or SIGHUP.")),
        (all, _) => Some(format!("{all} to change at the next start or SIGHUP, undoing drift in {drifted}.")),
    };
    let conflicting = format!("{} set aside for a conflict with stored data.", set_aside.len());
    changed.into_iter().chain((!set_aside.is_empty()).then_some(conflicting)).collect()
}

pub async fn export(cx: &Cx, out: Output) -> Result<()> {
    let export = Export::of(cx, &cx.config).await?;
    if out.json { out.record(&export.tree) } else { output::verbatim(&export.to_toml()?) }
}
