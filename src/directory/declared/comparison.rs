//! One entry as it is stored, beside what the file would make of it.

use serde_json::Value;

use super::Mode;
use super::change::{self, Action, Change, FieldChange};
use super::entry::Entry;
use super::ledger::{Key, Record};
use super::{narrowing, people};
use crate::context::Cx;
use crate::directory::kinds::Kind;
use crate::directory::resource::editing::DELETED_AT;
use crate::directory::resource::{Expect, Resource, Stored, editing};
use crate::directory::users::{self, User};
use crate::error::Result;
use crate::json::{self, Object};

pub struct Comparison {
    kind: &'static dyn Kind,
    stored: Option<Stored<Object>>,
    /// The only side that holds secrets.
    wanted: Object,
}

pub async fn stored(cx: &Cx, kind: &dyn Kind, id: &str) -> Result<Option<Stored<Object>>> {
    let Some(Stored { value, version, created_at, updated_at }) = editing::find(cx, kind, id).await? else {
        return Ok(None);
    };
    Ok(Some(Stored { value: json::parse(value)?, version, created_at, updated_at }))
}

/// The stored fields with the file's laid over them. The result need not be valid.
pub fn merged(entry: &Entry<'_>, key: &Key, stored: Option<&Object>, last: Option<&Record>) -> Result<Object> {
    let (mut wanted, mut declared, nothing) = (stored.cloned().unwrap_or_default(), entry.fields(), Object::new());
    // Lists are compared item by item, so their items must be written the way they are stored.
    if declared.values().any(|value| value[0].is_object()) {
        let normal = entry.kind.normalize(declared.clone().into())?;
        declared
            .iter_mut()
            .filter(|(_, value)| value[0].is_object())
            .for_each(|(name, list)| *list = normal[name].clone());
    }
    change::merge(&mut wanted, last.map_or(&nothing, |last| &last.fields), &declared);
    wanted.insert(entry.kind.id_field().to_owned(), key.id.clone().into());
    Ok(wanted)
}

impl Comparison {
    pub async fn of(cx: &Cx, entry: &Entry<'_>, key: &Key, last: Option<&Record>) -> Result<Self> {
        let kind = entry.kind;
        let stored = stored(cx, kind, &key.id).await?;
        let mut wanted = merged(entry, key, stored.as_ref().map(|stored| &stored.value), last)?;
        if let Some(stored) = stored.as_ref().filter(|_| entry.is_user()) {
            let declared = entry.fields();
            editing::unverify_changed_contacts(&stored.value, &mut wanted, |flag| declared.contains_key(flag));
            wanted.shift_remove(DELETED_AT);
            people::keep_initial_secrets(cx, &key.id, last, &mut wanted).await?;
        }
        Ok(Self::between(kind, stored, json::parse(kind.normalize(wanted.into())?)?))
    }

    pub fn between(kind: &'static dyn Kind, stored: Option<Stored<Object>>, wanted: Object) -> Self {
        Self { kind, stored, wanted }
    }

    /// Leaves each of a stored user's logins as it is where someone else holds the one that is wanted.
    pub async fn keep_contested_logins(&mut self, cx: &Cx, id: &str) -> Result<()> {
        let Some(stored) = &self.stored else { return Ok(()) };
        for (field, login) in people::logins(&self.wanted) {
            if users::find_by_login(cx, &login).await?.is_some_and(|holder| holder.id != id) {
                for name in [field.to_owned(), format!("{field}_verified")] {
                    match stored.value.get(&name) {
                        Some(value) => self.wanted.insert(name, value.clone()),
                        None => self.wanted.shift_remove(&name),
                    };
                }
            }
        }
        Ok(())
    }

    pub fn is_stored(&self) -> bool {
        self.stored.is_some()
    }

    /// Whether the stored entry would gain anything.
    pub fn gives(&self) -> bool {
        self.stored.as_ref().is_some_and(|stored| narrowing::gives(self.kind.name(), &stored.value, &self.wanted))
    }

    /// Does the slow work, and returns the fields that it set, or with null unset.
    pub async fn prepare(&self, cx: &Cx, mode: Mode) -> Result<Object> {
        let mut plain = self.wanted.clone();
        // Taken out, because a declared password skips the strength check.
        let password = if self.kind.name() == User::KIND { plain.shift_remove("password") } else { None };
        let prepared: Object = json::parse(self.kind.prepare(cx, plain.clone().into()).await?)?;
        let adjustment = |name: &String| (name.clone(), prepared.get(name).cloned().unwrap_or_default());
        let mut adjustments: Object = change::differing(&plain, &prepared).map(adjustment).collect();
        if let (Some(Value::String(password)), Mode::Apply) = (password, mode) {
            adjustments.insert("password".to_owned(), cx.hasher().hash(&password).await?.into());
        }
        Ok(adjustments)
    }

    /// Takes what `prepare` returned, in which `password` stands for its hash.
    pub fn adjust(&mut self, adjustments: &Object) {
        for (name, value) in adjustments {
            if name == "password" {
                if self.wanted.shift_remove(name).is_some() {
                    self.wanted.insert("password_hash".to_owned(), value.clone());
                }
            } else if value.is_null() {
                self.wanted.shift_remove(name);
            } else {
                self.wanted.insert(name.clone(), value.clone());
            }
        }
    }

    pub async fn agrees(&self, cx: &Cx) -> Result<bool> {
        Ok(self.stored.is_some() && self.differing(cx).await?.is_empty())
    }

    fn is_secret(&self, name: &str) -> bool {
        self.kind.secret_fields().contains(&name)
    }

    async fn differing(&self, cx: &Cx) -> Result<Vec<&String>> {
        let Some(stored) = &self.stored else { return Ok(Vec::new()) };
        let mut names: Vec<_> = change::differing(&stored.value, &self.wanted).collect();
        // A user's secrets are here only when they are to be set.
        let comparable = self.kind.name() != User::KIND && names.iter().any(|name| self.is_secret(name));
        if comparable && self.kind.has_stored_secrets(cx, self.wanted.clone().into()).await? {
            names.retain(|name| !self.is_secret(name));
        }
        Ok(names)
    }

    /// A field has drifted when it must change although the file says of it what it said before.
    pub async fn describe(&self, cx: &Cx, key: &Key, last: Option<&Record>, now: &Record) -> Result<Change> {
        let last = last.filter(|last| !last.withdrawn);
        let Some(stored) = &self.stored else {
            return Ok(Change { drift: last.is_some(), ..Change::new(Action::Create, key) });
        };
        let describe = |name: &String| FieldChange {
            name: name.clone(),
            from: stored.value.get(name).cloned(),
            to: self.wanted.get(name).filter(|_| !self.is_secret(name)).cloned(),
            drift: last.is_some_and(|last| last.fields.get(name) == now.fields.get(name)),
        };
        let fields: Vec<_> = self.differing(cx).await?.into_iter().map(describe).collect();
        Ok(Change { drift: fields.iter().any(|field| field.drift), fields, ..Change::new(Action::Update, key) })
    }

    pub async fn write(mut self, cx: &Cx, key: &Key) -> Result<()> {
        // Still here only in a rehearsal, which hashes nothing.
        self.wanted.shift_remove("password");
        let is_deleted = |entry: &Object| entry.contains_key(DELETED_AT);
        let restores = self.stored.is_some_and(|stored| is_deleted(&stored.value)) && !is_deleted(&self.wanted);
        self.kind.save_prepared(cx, self.wanted.into(), Expect::Anything).await?;
        if restores {
            users::lifecycle::restore(cx, &key.id).await?;
        }
        Ok(())
    }
}
