//! What still happens for an entry that is set aside: all that it takes away, and nothing that it gives.

use serde_json::Value;

use super::change::{Action, Change};
use super::comparison::{self, Comparison};
use super::entry::Entry;
use super::ledger::{self, Key, Record};
use super::{narrowing, provenance};
use crate::context::Cx;
use crate::crypto;
use crate::directory::kinds::Kind;
use crate::directory::resource::{Expect, Resource};
use crate::directory::resource_grants::ResourceGrant;
use crate::directory::services::Service;
use crate::directory::{clients, documents, tenants};
use crate::error::{Error, Result};
use crate::json::{self, Object};

const DISABLED: &str = "disabled";

/// `cx` is the default tenant's.
pub async fn apply(cx: &Cx, entry: &Entry<'_>, key: &Key, last: Option<&Record>) -> Result<Vec<Change>> {
    let inside = match tenants::enter(cx, entry.tenant).await {
        Err(Error::NotFound(_)) => return Ok(Vec::new()),
        outcome => outcome?,
    };
    inside.lock(&format!("{}/{}", key.kind, key.id)).await?;
    let mut changes = Vec::from_iter(narrow(cx, &inside, entry, key, last).await?);
    if key.kind == Service::KIND {
        changes.extend(guard(cx, &inside, entry, key).await?);
    }
    Ok(changes)
}

async fn narrow(cx: &Cx, inside: &Cx, entry: &Entry<'_>, key: &Key, last: Option<&Record>) -> Result<Option<Change>> {
    let Some(stored) = comparison::stored(inside, entry.kind, &key.id).await? else { return Ok(None) };
    // A grant is one gift, and the stored one is no longer the one that the file gives.
    if key.kind == ResourceGrant::KIND {
        entry.kind.delete(inside, &key.id, Expect::Anything).await?;
        return Ok(Some(Change::new(Action::Delete, key)));
    }
    let trusted = provenance::is_trusted(inside, entry, key, last).await?;
    let now = Record::of(cx, entry, trusted);
    let wanted = comparison::merged(entry, key, Some(&stored.value), last)?;
    let mut cuts = narrowing::cuts(key.kind, &stored.value, &wanted);
    let mut unmade = keep_valid(entry.kind, &stored.value, &mut cuts);
    unmade.extend(narrowing::closing(key.kind, &stored.value, &wanted));

    // Drift alone closes nothing, and nor does an entry that the file has never had a claim to.
    let is_owned = trusted || last.is_some_and(|last| !last.withdrawn);
    let is_edit = |field: &String| last.is_none_or(|last| last.fields.get(field) != now.fields.get(field));
    let closes = is_owned && unmade.iter().any(is_edit) && !stored.value.contains_key(DISABLED);
    let mut record = match last {
        Some(last) => Record { trusted: now.trusted, ..last.clone() },
        // Withdrawn, so that taking the entry out of the file again removes nothing.
        None => Record { fields: Object::new(), withdrawn: true, trusted: now.trusted },
    };
    // Noted as the file's own, so that the merge undoes them once the file no longer says so.
    record.fields.extend(cuts.keys().filter_map(|field| Some((field.clone(), now.fields.get(field)?.clone()))));
    if closes {
        cuts.insert(DISABLED.to_owned(), true.into());
        record.fields.insert(DISABLED.to_owned(), true.into());
    }
    if last != Some(&record) {
        ledger::note(cx, key, &record).await?;
    }

    let narrowed = narrowing::with_cuts(&stored.value, &cuts);
    let comparison = Comparison::between(entry.kind, Some(stored), narrowed);
    if comparison.agrees(inside).await? {
        return Ok(None);
    }
    let change = Change { id: entry.label()?, ..comparison.describe(inside, key, last, &now).await? };
    comparison.write(inside, key).await.map(|()| Some(change))
}

/// Drops the cuts that would leave the entry invalid, and returns their fields.
fn keep_valid(kind: &dyn Kind, stored: &Object, cuts: &mut Object) -> Vec<String> {
    let is_valid = |cuts: &Object| kind.normalize(narrowing::with_cuts(stored, cuts).into()).is_ok();
    if is_valid(cuts) || !is_valid(&Object::new()) {
        return Vec::new();
    }
    let mut dropped = Vec::new();
    for (field, value) in std::mem::take(cuts) {
        cuts.insert(field.clone(), value);
        if !is_valid(cuts) {
            cuts.shift_remove(&field);
            dropped.push(field);
        }
    }
    dropped
}

/// Keeps the app behind a restricted service closed to the unassigned. Each service that holds its
/// audience or an origin is restricted too, and it guards the rest itself.
async fn guard(cx: &Cx, inside: &Cx, entry: &Entry<'_>, key: &Key) -> Result<Vec<Change>> {
    let declared: Service = json::parse(entry.fields().into())?;
    if !declared.restricted {
        return Ok(Vec::new());
    }
    let all = documents::all::<Service>(inside).await?;
    let others = || all.values().filter(|other| other.id != declared.id);
    let is_rival = |other: &&Service| {
        other.audience() == declared.audience() || other.origins.iter().any(|origin| declared.origins.contains(origin))
    };
    let mut wanted: Vec<_> =
        others().filter(is_rival).map(|rival| Service { restricted: true, ..rival.clone() }).collect();

    let mut own = all.get(&declared.id).cloned().unwrap_or_else(|| {
        let is_taken = others().any(|other| other.audience() == declared.audience());
        let audience =
            if is_taken { Some(format!("set-aside:{}", crypto::random_id())) } else { declared.audience.clone() };
        Service { id: declared.id.clone(), audience, restricted: true, ..Service::default() }
    });
    own.origins.extend(
        declared.origins.iter().filter(|origin| !all.values().any(|any| any.origins.contains(origin))).cloned(),
    );
    // A client with the service's id is the app itself.
    let is_needed = !own.origins.is_empty() || clients::find(inside, &own.id).await?.is_some();
    if is_needed && !all.contains_key(&own.id) {
        let record = Record::of(cx, entry, true);
        let mut fields = record.fields.clone();
        fields.extend(own.audience.clone().map(|audience| ("audience".to_owned(), Value::from(audience))));
        ledger::note(cx, key, &Record { fields, ..record }).await?;
    }
    wanted.extend(is_needed.then_some(own));

    let mut changes = Vec::new();
    for service in wanted {
        let key = Key { id: service.id.clone(), ..key.clone() };
        let stored = comparison::stored(inside, entry.kind, &key.id).await?;
        let comparison = Comparison::between(entry.kind, stored, json::parse(serde_json::to_value(service)?)?);
        if !comparison.agrees(inside).await? {
            changes.push(comparison.describe(inside, &key, None, &Record::of(cx, entry, true)).await?);
            comparison.write(inside, &key).await?;
        }
    }
    Ok(changes)
}
