//! What a POST, PUT or PATCH (RFC 7644 3.5.2) does to a resource's JSON. Every value that is kept
//! has the name and type that the schema gives it.

use std::collections::HashSet;

use serde_json::{Value, json};

use super::filter::{self, Filter, items};
use super::operation::{Action, Operation};
use super::parser::{self, Target};
use super::schema::{Kind, Mutability};
use super::{member, refuse};
use crate::error::{Error, Result};
use crate::json::Object;

const MAX_OPERATIONS: usize = 1000;

/// Bounds the work of one request, which runs while it holds the lock.
const MAX_COMPARISONS: usize = 2_000_000;

pub struct Edit {
    kind: Kind,
    /// Whether what the request leaves out is cleared.
    pub is_whole: bool,
    operations: Vec<Operation>,
}

impl Edit {
    /// The body of a POST or PUT.
    pub fn whole(kind: Kind, body: &Value) -> Result<Self> {
        Ok(Self { kind, is_whole: true, operations: each_attribute(kind, Action::Replace, body)? })
    }

    pub fn patch(kind: Kind, body: &Value) -> Result<Self> {
        let (mut operations, listed) = (Vec::new(), items(member(body, "Operations")));
        for given in listed {
            operations.extend(parse_operation(kind, given)?);
        }
        if listed.is_empty() || operations.len() > MAX_OPERATIONS {
            return Err(refuse("invalidSyntax", format!("Operations must list 1 to {MAX_OPERATIONS} changes")));
        }
        Ok(Self { kind, is_whole: false, operations })
    }

    /// What a PUT or PATCH says of one attribute, less any operation that cannot be read.
    /// This is for taking access away when the request as a whole was refused.
    pub(super) fn salvaged(kind: Kind, body: &Value, is_whole: bool, name: &str) -> Self {
        let mut operations: Vec<Operation> = match is_whole {
            true => each_attribute(kind, Action::Replace, body).unwrap_or_default(),
            false => {
                let listed = items(member(body, "Operations")).iter();
                listed.flat_map(|given| parse_operation(kind, given).unwrap_or_default()).collect()
            }
        };
        operations.retain(|operation| operation.target.path[0].name == name);
        Self { kind, is_whole: false, operations }
    }

    /// Whether its last word on `active` is false.
    pub(super) fn deactivates(&self) -> bool {
        let last = self.operations.iter().rfind(|operation| operation.target.path[0].name == "active");
        last.is_some_and(|last| last.action != Action::Remove && parser::boolean(&last.value) == Some(false))
    }

    /// The members that it removes by name and does not add again.
    pub(super) fn removed_members(&self) -> HashSet<String> {
        let mut removed = HashSet::new();
        for operation in &self.operations {
            for id in operation.named_members().unwrap_or_default() {
                if operation.action == Action::Remove {
                    removed.insert(id)
                } else {
                    removed.remove(&id)
                };
            }
        }
        removed
    }

    pub fn apply(&self, before: &Value) -> Result<Value> {
        let mut resource = if self.is_whole { json!({}) } else { before.clone() };
        let (mut comparisons, mut steps) = (0, 0);
        for operation in &self.operations {
            let Target { path, filter, .. } = &operation.target;
            // An object is merged into each value that the filter chooses.
            let merges = operation.value.as_object().filter(|_| filter.is_some()).map_or(0, Object::len);
            let size = filter.as_ref().map_or(1, |filter| filter.condition.size());
            comparisons += items(&resource[path[0].name]).len() * (size + merges);
            if comparisons > MAX_COMPARISONS {
                return Err(refuse("tooMany", "these operations compare too many values; send fewer at a time"));
            }
            let outcome = operation.apply(&mut resource, path);
            steps += filter.as_ref().map_or(0, Filter::steps);
            filter::require_within_limit(steps).and(outcome)?;
        }
        match self.kind.attributes().iter().find(|attribute| attribute.is_key && resource[attribute.name].is_null()) {
            Some(missing) if self.is_whole => Err(Error::invalid(missing.name, "is required")),
            Some(missing) => Err(refuse("mutability", format!("{} is required", missing.name))),
            None => Ok(resource),
        }
    }

    pub(super) fn mentions(&self, name: &str) -> bool {
        self.operations.iter().any(|operation| operation.target.path[0].name == name)
    }

    /// The only members that this can add or remove, or None if it may affect any.
    pub(super) fn named_members(&self) -> Option<HashSet<String>> {
        if self.is_whole {
            return None;
        }
        let on_members = self.operations.iter().filter(|operation| operation.target.path[0].name == "members");
        let named: Option<Vec<_>> = on_members.map(Operation::named_members).collect();
        Some(named?.into_iter().flatten().collect())
    }
}

fn parse_operation(kind: Kind, given: &Value) -> Result<Vec<Operation>> {
    let action = match member(given, "op").as_str().map(str::to_ascii_lowercase).as_deref() {
        Some("add") => Action::Add,
        Some("replace") => Action::Replace,
        Some("remove") => Action::Remove,
        _ => return Err(refuse("invalidSyntax", "op must be add, replace or remove")),
    };
    let has_value = given.as_object().is_some_and(|all| all.keys().any(|key| key.eq_ignore_ascii_case("value")));
    if action != Action::Remove && !has_value {
        return Err(Error::invalid("value", "is required to add or replace"));
    }
    let value = member(given, "value");
    match member(given, "path") {
        Value::Null if action == Action::Remove => Err(refuse("noTarget", "remove needs a path")),
        Value::Null => each_attribute(kind, action, value),
        Value::String(path) => {
            let target = parser::target(kind, path)?;
            let top = target.path[0];
            if top.mutability == Mutability::ReadOnly || (top.is_key && action == Action::Remove) {
                return Err(refuse("mutability", format!("{} cannot be changed in this way", top.name)));
            }
            Ok(vec![Operation { action, target, value: value.clone() }])
        }
        _ => Err(refuse("invalidPath", "path must be text")),
    }
}

/// Okta echoes `id`, `meta` and `groups`, and directories send attributes that we do not keep: both
/// are ignored. Entra ID uses whole paths as keys.
fn each_attribute(kind: Kind, action: Action, value: &Value) -> Result<Vec<Operation>> {
    let fields = value.as_object().filter(|fields| fields.len() <= MAX_OPERATIONS);
    let fields = fields.ok_or_else(|| refuse("invalidSyntax", "expected an object of attributes"))?;
    let operation = |(name, value): (&String, &Value)| {
        let target = parser::target(kind, name).ok()?;
        (target.path[0].mutability != Mutability::ReadOnly).then(|| Operation { action, target, value: value.clone() })
    };
    Ok(fields.iter().filter_map(operation).collect())
}

/// RFC 7643 2.5. Directories also clear an attribute by sending empty text.
pub fn is_unassigned(value: &Value) -> bool {
    match value {
        Value::String(text) => text.trim().is_empty(),
        Value::Array(items) => items.is_empty(),
        Value::Object(fields) => fields.is_empty(),
        other => other.is_null(),
    }
}

pub fn take(holder: &mut Value, name: &str) -> Value {
    holder.as_object_mut().and_then(|fields| fields.shift_remove(name)).unwrap_or_default()
}

/// `holder` is an object, or null and becomes one.
pub fn set(holder: &mut Value, name: &str, value: Value) {
    if is_unassigned(&value) {
        take(holder, name);
    } else {
        holder[name] = value;
    }
}
