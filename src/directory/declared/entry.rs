//! The file's entries, and the checks that need no database.

use std::collections::HashMap;

use serde_json::Value;

use super::people;
use crate::config::{Config, DEFAULT_TENANT, Declared};
use crate::context::Cx;
use crate::directory::kinds::{KINDS, Kind};
use crate::directory::resource::{Resource, editing};
use crate::directory::tenants::TenantEntry;
use crate::directory::users::User;
use crate::error::{Error, Result};
use crate::json::{self, Object};

/// The key by which the operator vouches for a stored entry with the same id, whoever made it.
const ADOPT: &str = "adopt";

pub struct Entry<'a> {
    pub kind: &'static dyn Kind,
    /// The tenant that the entry is in; the default one for a tenant.
    pub tenant: &'a str,
    declared: &'a Declared,
    /// For kinds whose id follows from their other fields.
    derived_id: Option<String>,
}

impl Entry<'_> {
    pub fn is_tenant(&self) -> bool {
        self.kind.name() == TenantEntry::KIND
    }

    pub fn is_user(&self) -> bool {
        self.kind.name() == User::KIND
    }

    /// Only a user may lack one.
    pub fn id(&self) -> Option<&str> {
        let given = self.declared.fields.get(self.kind.id_field()).and_then(Value::as_str);
        given.filter(|id| !id.is_empty()).or(self.derived_id.as_deref())
    }

    /// The id, or for a user who has none the email, username or phone.
    pub fn label(&self) -> Result<String> {
        match self.id() {
            Some(id) => Ok(id.to_owned()),
            None => Ok(json::parse::<User>(self.fields().into())?.label().to_owned()),
        }
    }

    pub fn adopts(&self) -> bool {
        self.declared.fields.get(ADOPT) == Some(&Value::Bool(true))
    }

    pub fn path(&self) -> &str {
        &self.declared.path
    }

    pub fn fields(&self) -> Object {
        let mut fields = self.declared.fields.clone();
        fields.shift_remove("tenant");
        fields.shift_remove(ADOPT);
        fields
    }

    /// Makes an error that is the entry's fault point at it.
    pub fn blame(&self, error: Error) -> Error {
        match error {
            Error::Unavailable(_) | Error::Internal(_) => error,
            Error::Invalid { .. } => error.within(self.path()),
            other => Error::invalid(self.path(), other),
        }
    }

    fn check(&self) -> Result<()> {
        if self.is_tenant() && self.declared.fields.contains_key("tenant") {
            return Err(Error::invalid("tenant", "a tenant is not inside another"));
        }
        if self.declared.fields.get(ADOPT).is_some_and(|adopt| !adopt.is_boolean() || self.id().is_none()) {
            return Err(Error::invalid(ADOPT, "must be true or false, in an entry that has an id"));
        }
        self.kind.normalize(self.fields().into())?;
        if self.id().is_none() && !self.is_user() {
            return Err(Error::invalid(self.kind.id_field(), "is needed in a declared entry"));
        }
        Ok(())
    }

    /// The fields that no other entry of the same kind and tenant may share.
    fn unique_fields(&self) -> Vec<(&'static str, String)> {
        let logins = if self.is_user() { people::logins(&self.declared.fields) } else { Vec::new() };
        self.id().map(|id| (self.kind.id_field(), id.to_owned())).into_iter().chain(logins).collect()
    }
}

/// In the order of `KINDS`.
pub fn read_all(config: &Config) -> Result<Vec<Entry<'_>>> {
    let mut entries = Vec::with_capacity(config.declared.len());
    for kind in KINDS.iter().copied() {
        for declared in config.declared.iter().filter(|declared| declared.collection == kind.collection()) {
            let tenant = match declared.fields.get("tenant") {
                None => DEFAULT_TENANT,
                Some(Value::String(tenant)) => tenant,
                Some(_) => return Err(Error::invalid("tenant", "expected a tenant's id").within(&declared.path)),
            };
            let mut entry = Entry { kind, tenant, declared, derived_id: None };
            if entry.id().is_none() {
                let normal = kind.normalize(entry.fields().into()).map_err(|error| entry.blame(error))?;
                entry.derived_id = Some(editing::id_of(kind, &normal).to_owned()).filter(|id| !id.is_empty());
            }
            entries.push(entry);
        }
    }
    Ok(entries)
}

pub fn check_all(entries: &[Entry]) -> Result<()> {
    let mut seen = HashMap::with_capacity(entries.len());
    for entry in entries {
        entry.check().map_err(|error| entry.blame(error))?;
        for (field, value) in entry.unique_fields() {
            if let Some(first) = seen.insert((entry.tenant, entry.kind.name(), field, value), entry.path()) {
                return Err(entry.blame(Error::invalid(field, format!("is the same as that of {first}"))));
            }
        }
    }
    Ok(())
}

pub fn digest<'a>(cx: &Cx, entries: impl Iterator<Item = &'a Entry<'a>>) -> Result<String> {
    let entries: Vec<_> = entries.map(|entry| (entry.kind.name(), &entry.declared.fields)).collect();
    Ok(cx.hash("declared entries", &serde_json::to_string(&entries)?))
}
