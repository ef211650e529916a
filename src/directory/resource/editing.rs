//! Reading and changing entries of any kind as JSON.

use serde_json::Value;

use super::{Expect, MAX_PAGE, PageQuery, Resource, Stored};
use crate::context::Cx;
use crate::directory::kinds::{self, Kind};
use crate::directory::marks::Mark;
use crate::directory::users::{self, User};
use crate::error::{Error, Result};
use crate::json::{self, Object};
use crate::text;

/// How often a change that lost a race with another writer is made again.
const ATTEMPTS: u32 = 20;

/// Set on a deleted user who can still be restored.
pub const DELETED_AT: &str = "deleted_at";

pub fn kind(name: &str) -> Result<&'static dyn Kind> {
    kinds::named(name).ok_or_else(|| Error::NotFound(format!("the kind `{name}`")))
}

pub fn is_deleted(entry: &Value) -> bool {
    entry.get(DELETED_AT).is_some()
}

/// Whether a change finds no such entry. A user's own deletion never puts them out of an admin's reach.
pub async fn is_gone(cx: &Cx, kind: &dyn Kind, entry: &Value) -> Result<bool> {
    Ok(is_deleted(entry) && !Mark::DeletedByOwner.is_on(cx, id_of(kind, entry)).await?)
}

pub async fn find(cx: &Cx, kind: &dyn Kind, id: &str) -> Result<Option<Stored<Value>>> {
    match kind.find(cx, id).await {
        Err(Error::NotFound(_)) => Ok(None),
        outcome => outcome.map(Some),
    }
}

pub fn id_of<'a>(kind: &dyn Kind, entry: &'a Value) -> &'a str {
    entry[kind.id_field()].as_str().unwrap_or_default()
}

/// Creates or replaces the entry `id`. The fields may repeat the id but not change it.
pub async fn replace(cx: &Cx, kind: &dyn Kind, id: &str, mut fields: Object, expect: Expect) -> Result<Stored<Value>> {
    if *fields.entry(kind.id_field()).or_insert(id.into()) != id {
        return Err(Error::invalid(kind.id_field(), "cannot be changed; leave it out"));
    }
    kind.save(cx, fields.into(), expect).await
}

/// Applies a merge patch (RFC 7396). Changes that others make meanwhile to other fields survive.
pub async fn patch(cx: &Cx, kind: &dyn Kind, id: &str, changes: Object, expect: Expect) -> Result<Stored<Value>> {
    cx.require("write", kind.name())?;
    let changes = Value::Object(changes);
    for _ in 0..ATTEMPTS {
        let Stored { mut value, version, .. } = kind.find(cx, id).await?;
        if matches!(expect, Expect::Absent) || matches!(expect, Expect::Version(expected) if expected != version) {
            return Err(Error::Stale);
        }
        let before: Object = json::parse(value.clone())?;
        json::merge(&mut value, &changes);
        let mut after: Object = json::parse(value)?;
        if kind.name() == User::KIND {
            unverify_changed_contacts(&before, &mut after, |flag| changes.get(flag).is_some());
        }
        match replace(cx, kind, id, after, Expect::Version(version)).await {
            Err(Error::Stale) => {}
            outcome => return outcome,
        }
    }
    Err(Error::Stale)
}

/// A user's new address or number is unverified, unless the same change `states` the flag.
pub fn unverify_changed_contacts(before: &Object, after: &mut Object, states: impl Fn(&str) -> bool) {
    for (contact, flag) in [("email", "email_verified"), ("phone", "phone_verified")] {
        let compared = |user: &Object| {
            let folded = text::fold(user.get(contact)?.as_str()?);
            Some(users::normalize_phone(&folded).unwrap_or(folded))
        };
        if compared(before) != compared(after) && !states(flag) {
            after.shift_remove(flag);
        }
    }
}

pub struct Listing<'a> {
    /// The last id already seen, or empty.
    pub after: String,
    pub search: &'a str,
    pub include_deleted: bool,
    pub limit: usize,
}

impl Listing<'_> {
    pub const ALL: Self = Self { after: String::new(), search: "", include_deleted: false, limit: usize::MAX };
}

/// In order of id.
pub async fn list(cx: &Cx, kind: &dyn Kind, listing: Listing<'_>) -> Result<Vec<Value>> {
    let limit = listing.limit.min(MAX_PAGE as usize);
    let mut page = PageQuery { after: listing.after, search: listing.search.to_owned(), limit: limit as u32 };
    let mut found = Vec::new();
    while found.len() < listing.limit {
        let entries = kind.list(cx, &page).await?;
        let is_last_page = entries.len() < limit;
        page.after = entries.last().map_or("", |last| id_of(kind, &last.value)).to_owned();
        let values = entries.into_iter().map(|entry| entry.value);
        found.extend(values.filter(|entry| listing.include_deleted || !is_deleted(entry)));
        if is_last_page {
            break;
        }
    }
    found.truncate(listing.limit);
    Ok(found)
}

/// Like `list`, but stops early among very large entries. Also returns whether there may be more.
pub async fn list_bounded(cx: &Cx, kind: &dyn Kind, listing: Listing<'_>) -> Result<(Vec<Value>, bool)> {
    const AT_ONCE: usize = 26;
    const MAX_VALUES: usize = 200_000;
    let (mut found, mut values) = (Vec::new(), 0);
    while found.len() < listing.limit && values <= MAX_VALUES {
        let after = found.last().map_or(listing.after.as_str(), |last| id_of(kind, last)).to_owned();
        let limit = AT_ONCE.min(listing.limit - found.len());
        let part = list(cx, kind, Listing { after, limit, ..listing }).await?;
        let is_last = part.len() < limit;
        values += part.iter().map(json::count).sum::<usize>();
        found.extend(part);
        if is_last {
            return Ok((found, false));
        }
    }
    Ok((found, true))
}
