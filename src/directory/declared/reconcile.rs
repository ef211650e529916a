//! Making the changes in an order that works, and finding those that cannot be made.

use std::sync::Arc;

use super::change::Change;
use super::comparison::Comparison;
use super::entry::Entry;
use super::ledger::{self, Record};
use super::set_aside::SetAside;
use super::survey::Survey;
use super::{Mode, fail_closed, is_fatal, provenance, removal};
use crate::context::Cx;
use crate::directory::resource::Resource;
use crate::directory::resource_grants::ResourceGrant;
use crate::directory::tenants::{self, TenantEntry};
use crate::error::{Error, Result};
use crate::json::{self, Object};

pub struct Run<'a> {
    pub entries: &'a [Entry<'a>],
    pub skip_tenants: bool,
    /// Whether entries that have left the file are removed.
    pub removes: bool,
}

/// The slow work, done before the transaction opens.
pub struct Prepared {
    pub nothing_to_do: bool,
    /// For each entry, the fields that preparing it set, or with null unset.
    adjustments: Vec<Result<Object>>,
}

/// An index into `Survey::gone` or into the entries.
#[derive(Clone, Copy)]
pub enum Step {
    Remove(usize),
    Settle(usize),
}

/// Which of a user's declared address, username and number are set.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Logins {
    AsDeclared,
    WhereFree,
}

pub struct Progress {
    pub survey: Survey,
    pub changes: Vec<Change>,
    /// The steps that were refused, none of which has left a trace.
    pub conflicts: Vec<(Step, Error)>,
}

impl Run<'_> {
    pub async fn prepare(&self, cx: &Cx, mode: Mode) -> Result<Prepared> {
        let survey = Survey::of(cx, self).await?;
        let mut prepared = Prepared { nothing_to_do: survey.gone.is_empty(), adjustments: Vec::new() };
        for (entry, key) in self.entries.iter().zip(&survey.keys) {
            let last = survey.ledger.get(key);
            let work = async {
                let inside = self.enter(cx, entry).await?;
                let mut comparison = Comparison::of(&inside, entry, key, last).await?;
                let mut adjustments = Object::new();
                if !comparison.agrees(&inside).await? {
                    adjustments = comparison.prepare(&inside, mode).await?;
                    comparison.adjust(&adjustments);
                    prepared.nothing_to_do &= comparison.agrees(&inside).await?;
                }
                Ok(adjustments)
            };
            let adjustments = match work.await {
                Err(error) if is_fatal(&error) => return Err(error),
                outcome => outcome,
            };
            prepared.nothing_to_do &= adjustments.is_ok() && last == Some(&Record::of(cx, entry, true));
            prepared.adjustments.push(adjustments);
        }
        Ok(prepared)
    }

    /// Compares again, now that nothing else can write. A step that is refused is tried again after
    /// the others, so the order of the file's entries does not matter.
    pub async fn carry_out(&self, cx: &Cx, prepared: &Prepared) -> Result<Progress> {
        let mut survey = Survey::of(cx, self).await?;
        let every_entry = || (0..self.entries.len()).map(Step::Settle);
        let mut pending: Vec<Step> = (0..survey.gone.len()).map(Step::Remove).chain(every_entry()).collect();
        let (mut changes, mut is_retry, mut removed_late) = (Vec::new(), false, false);
        loop {
            let mut conflicts = Vec::new();
            for step in pending.iter().copied() {
                match self.take(cx, &mut survey, prepared, step).await {
                    Ok(change) => {
                        removed_late |= is_retry && matches!(step, Step::Remove(_));
                        changes.extend(change);
                    }
                    Err(error) if is_fatal(&error) => return Err(error),
                    Err(error) => conflicts.push((step, error)),
                }
            }
            let is_over = conflicts.is_empty() || conflicts.len() == pending.len();
            if is_over && !removed_late {
                return Ok(Progress { survey, changes, conflicts });
            }
            (pending, is_retry) = (conflicts.into_iter().map(|(step, _)| step).collect(), true);
            // A late removal may have taken away something that a settled entry still names.
            if is_over && std::mem::take(&mut removed_late) {
                pending.retain(|step| matches!(step, Step::Remove(_)));
                pending.extend(every_entry());
            }
        }
    }

    async fn take(&self, cx: &Cx, survey: &mut Survey, prepared: &Prepared, step: Step) -> Result<Option<Change>> {
        match step {
            Step::Remove(index) => {
                let (kind, key) = &survey.gone[index];
                cx.db.attempt(removal::withdraw(cx, *kind, key, &survey.ledger[key])).await
            }
            Step::Settle(index) => {
                let adjustments = prepared.adjustments[index].as_ref().map_err(Error::clone)?;
                Box::pin(settle(cx, survey, &self.entries[index], index, adjustments, Logins::AsDeclared)).await
            }
        }
    }

    /// Applies what the refused entries take away, and describes each conflict.
    pub async fn set_aside(&self, cx: &Cx, prepared: &Prepared, progress: &mut Progress) -> Result<Vec<SetAside>> {
        // A user can cause this conflict themselves, and a new group or role may be meant to restrict them.
        for (step, error) in &progress.conflicts {
            if let (Step::Settle(index), Error::Conflict(_)) = (*step, error)
                && let (entry, Ok(adjustments)) = (&self.entries[index], &prepared.adjustments[index])
                && entry.is_user()
            {
                match Box::pin(settle(cx, &mut progress.survey, entry, index, adjustments, Logins::WhereFree)).await {
                    Err(error) if is_fatal(&error) => return Err(error),
                    outcome => progress.changes.extend(outcome.ok().flatten()),
                }
            }
        }
        let (survey, mut set_aside) = (&progress.survey, Vec::new());
        for (step, error) in &progress.conflicts {
            let (key, id, reason) = match *step {
                Step::Remove(index) => {
                    let key = &survey.gone[index].1;
                    (key, key.id.clone(), format!("has left the file but must stay: {error}"))
                }
                Step::Settle(index) => {
                    let (entry, key) = (&self.entries[index], &survey.keys[index]);
                    let mut reason = entry.blame(error.clone()).to_string();
                    match cx.db.attempt(fail_closed::apply(cx, entry, key, survey.ledger.get(key))).await {
                        Ok(changes) => progress.changes.extend(changes),
                        Err(error) if is_fatal(&error) => return Err(error),
                        Err(error) => reason += &format!("; what it takes away was refused too: {error}"),
                    }
                    (key, entry.label()?, reason)
                }
            };
            set_aside.push(SetAside { tenant: key.tenant.clone(), kind: key.kind.to_owned(), id, reason });
        }
        Ok(set_aside)
    }

    /// The entry's tenant, for reading, even if the file is only about to create it.
    async fn enter(&self, cx: &Cx, entry: &Entry<'_>) -> Result<Cx> {
        let missing = match enter(cx, entry).await {
            Err(missing @ Error::Invalid { .. }) => missing,
            outcome => return outcome,
        };
        let declared = self.entries.iter().find(|other| other.is_tenant() && other.id() == Some(entry.tenant));
        let tenant = json::parse::<TenantEntry>(declared.ok_or(missing)?.fields().into())?.effective(cx)?;
        Ok(Cx { tenant: Arc::new(tenant), ..cx.clone() })
    }
}

async fn enter(cx: &Cx, entry: &Entry<'_>) -> Result<Cx> {
    tenants::enter(cx, entry.tenant).await.map_err(|error| match error {
        Error::NotFound(_) => Error::invalid("tenant", error),
        other => other,
    })
}

async fn settle(
    cx: &Cx,
    survey: &mut Survey,
    entry: &Entry<'_>,
    index: usize,
    adjustments: &Object,
    logins: Logins,
) -> Result<Option<Change>> {
    let key = &survey.keys[index];
    let last = survey.ledger.get(key);
    let inside = enter(cx, entry).await?;
    inside.lock(&format!("{}/{}", key.kind, key.id)).await?;
    let mut comparison = Comparison::of(&inside, entry, key, last).await?;
    comparison.adjust(adjustments);
    if logins == Logins::WhereFree {
        comparison.keep_contested_logins(&inside, &key.id).await?;
    }
    let trusted = !comparison.is_stored() || provenance::is_trusted(&inside, entry, key, last).await?;
    if !trusted && (comparison.gives() || provenance::has_gained(&inside, entry, key).await?) {
        return Err(provenance::refusal(entry, key));
    }
    let (record, mut change) = (Record::of(cx, entry, trusted), None);
    if !comparison.agrees(&inside).await? {
        if key.kind == ResourceGrant::KIND {
            provenance::check_grantee(&inside, entry, &survey.ledger).await?;
        }
        change = Some(Change { id: entry.label()?, ..comparison.describe(&inside, key, last, &record).await? });
        cx.db.attempt(comparison.write(&inside, key)).await?;
    }
    if last != Some(&record) {
        ledger::note(cx, key, &record).await?;
        survey.ledger.insert(key.clone(), record);
    }
    Ok(change)
}
