//! Telling a file that is wrong in itself from one that conflicts with stored data: the first fails
//! on an empty database too.

use std::collections::{BTreeSet, HashMap};

use serde_json::Value;

use super::entry::{self, Entry};
use super::reconcile::{Progress, Run, Step};
use super::{Mode, set_aside};
use crate::config::{Config, DEFAULT_TENANT};
use crate::context::Cx;
use crate::db::Db;
use crate::directory::providers::Provider;
use crate::directory::resource::{self, Expect, Resource};
use crate::directory::resource_grants::ResourceGrant;
use crate::directory::tenants::{self, TenantEntry};
use crate::error::{Error, Result};
use crate::json;

/// The fields through which an entry may rely on something that only the database holds.
const RELIANCES: [(&str, &str); 3] =
    [(ResourceGrant::KIND, "user"), (Provider::KIND, "role_mapping"), (Provider::KIND, "client_secret")];

/// Refuses the file if it is at fault. `progress` is what `run` came to on the real database.
pub async fn check(cx: &Cx, config: &Config, run: &Run<'_>, progress: &Progress) -> Result<()> {
    let entries = entry::read_all(config)?;
    let mut known = BTreeSet::from([DEFAULT_TENANT]);
    for entry in entries.iter().filter(|entry| entry.is_tenant()) {
        let tenant: TenantEntry = json::parse(entry.fields().into())?;
        if !tenant.settings.is_empty() {
            config.settings.overridden(&tenant.settings).map_err(|error| entry.blame(error))?;
        }
        known.extend(entry.id());
    }

    let scratch = Db::scratch().await?;
    let empty = Cx { db: scratch.db.clone(), ..cx.clone() };
    for entry in entries.iter().filter(|entry| known.insert(entry.tenant)) {
        if !tenants::has_existed(cx, entry.tenant).await? {
            return Err(entry.blame(Error::invalid("tenant", resource::not_found::<TenantEntry>(entry.tenant))));
        }
        let tenant = TenantEntry { id: entry.tenant.to_owned(), ..TenantEntry::default() };
        resource::save(&empty, tenant, Expect::Absent).await?;
    }
    let trial = Run { entries: &entries, skip_tenants: false, removes: false };
    let failures = trial.carry_out(&empty, &trial.prepare(&empty, Mode::Rehearse).await?).await?.conflicts;
    let mut unmet = newly_unmet(cx, run, progress).await?;
    for (step, error) in failures {
        let Step::Settle(index) = step else { continue };
        let entry = &entries[index];
        let fault = if reliance(entry, &error).is_some() { unmet.remove(entry.path()) } else { Some(error) };
        if let Some(fault) = fault {
            return Err(entry.blame(fault));
        }
    }
    Ok(())
}

fn reliance(entry: &Entry, error: &Error) -> Option<&'static str> {
    let Error::Invalid { field, .. } = error else { return None };
    RELIANCES.into_iter().find(|(kind, name)| *kind == entry.kind.name() && name == field).map(|(_, name)| name)
}

/// By path, the entries that rely on something which the database lacks. One is left out if what it
/// names was there, and someone has deleted it, perhaps with its whole tenant and so with its ledger.
async fn newly_unmet<'a>(cx: &Cx, run: &'a Run<'_>, progress: &Progress) -> Result<HashMap<&'a str, Error>> {
    let (mut unmet, earlier) = (HashMap::new(), set_aside::list(cx).await?);
    for (step, error) in &progress.conflicts {
        let Step::Settle(index) = *step else { continue };
        let (entry, key) = (&run.entries[index], &progress.survey.keys[index]);
        let Some(field) = reliance(entry, error) else { continue };
        let was_met = match progress.survey.ledger.get(key).map(|last| last.fields.get(field)) {
            Some(Some(Value::Object(mapping))) => {
                mapping.keys().any(|role| error.to_string().contains(&format!("`{role}`")))
            }
            Some(last) => last == entry.fields().get(field),
            None => {
                let label = entry.label()?;
                earlier.iter().any(|it| (&it.tenant, it.kind.as_str(), &it.id) == (&key.tenant, key.kind, &label))
                    || (TenantEntry::load(cx, entry.tenant).await?.is_none()
                        && tenants::has_existed(cx, entry.tenant).await?)
            }
        };
        unmet.extend((!was_met).then(|| (entry.path(), error.clone())));
    }
    Ok(unmet)
}
