//! What a POST, PUT or PATCH (RFC 7644 3.5.2) does to a resource's JSON. Every value that is kept
//! has the name and type that the schema gives it.

use std::collections::HashSet;

use serde_json::{Value, json};

use super::filter::{self, Filter, items};
use super::parser::{self, Target};
use super::schema::{self, Attribute, Kind, Mutability, Type};
use super::{member, refuse};
use crate::error::{Error, Result};
use crate::json::Object;

const MAX_OPERATIONS: usize = 1000;
const MAX_TEXT_CHARS: usize = 1000;

/// For every list but a group's members.
const MAX_VALUES: usize = 20;

/// Bounds the work of one request, which runs while it holds the lock.
const MAX_COMPARISONS: usize = 2_000_000;

#[derive(Clone, Copy, PartialEq)]
enum Action {
    Add,
    Replace,
    Remove,
}

struct Operation {
    action: Action,
    target: Target,
    value: Value,
}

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
            let action = match member(given, "op").as_str().map(str::to_ascii_lowercase).as_deref() {
                Some("add") => Action::Add,
                Some("replace") => Action::Replace,
                Some("remove") => Action::Remove,
                _ => return Err(refuse("invalidSyntax", "op must be add, replace or remove")),
            };
            let has_value =
                given.as_object().is_some_and(|all| all.keys().any(|key| key.eq_ignore_ascii_case("value")));
            if action != Action::Remove && !has_value {
                return Err(Error::invalid("value", "is required to add or replace"));
            }
            let value = member(given, "value");
            match member(given, "path") {
                Value::Null if action == Action::Remove => return Err(refuse("noTarget", "remove needs a path")),
                Value::Null => operations.extend(each_attribute(kind, action, value)?),
                Value::String(path) => {
                    let target = parser::target(kind, path)?;
                    let top = target.path[0];
                    if top.mutability == Mutability::ReadOnly || (top.is_key && action == Action::Remove) {
                        return Err(refuse("mutability", format!("{} cannot be changed in this way", top.name)));
                    }
                    operations.push(Operation { action, target, value: value.clone() });
                }
                _ => return Err(refuse("invalidPath", "path must be text")),
            }
        }
        if listed.is_empty() || operations.len() > MAX_OPERATIONS {
            return Err(refuse("invalidSyntax", format!("Operations must list 1 to {MAX_OPERATIONS} changes")));
        }
        Ok(Self { kind, is_whole: false, operations })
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
        let mut named = HashSet::new();
        for operation in self.operations.iter().filter(|operation| operation.target.path[0].name == "members") {
            match (operation.action, &operation.target) {
                (Action::Remove, Target { filter: Some(filter), part: None, .. }) => {
                    let (_, id) = filter.equalities().into_iter().find(|(name, _)| *name == "value")?;
                    named.insert(id.as_str()?.to_owned());
                }
                (Action::Add | Action::Remove, Target { path, filter: None, part: None })
                    if !operation.value.is_null() =>
                {
                    for item in items(&operation.value) {
                        let given = merged(path[0], Value::Null, item).ok()?;
                        named.insert(given["value"].as_str()?.to_owned());
                    }
                }
                _ => return None,
            }
        }
        Some(named)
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

impl Operation {
    fn apply(&self, holder: &mut Value, path: &[&'static Attribute]) -> Result<()> {
        let Some((attribute, deeper)) = path.split_first() else { return Ok(()) };
        let mut value = take(holder, attribute.name);
        if !deeper.is_empty() {
            self.apply(&mut value, deeper)?;
        } else if attribute.multi_valued {
            let list = if let Value::Array(list) = value { list } else { Vec::new() };
            value = self.apply_to_list(attribute, list)?.into();
        } else {
            value = self.changed(attribute, value)?;
        }
        set(holder, attribute.name, value);
        Ok(())
    }

    fn changed(&self, attribute: &Attribute, old: Value) -> Result<Value> {
        if self.action == Action::Remove { Ok(Value::Null) } else { merged(attribute, old, &self.value) }
    }

    fn apply_to_list(&self, attribute: &Attribute, mut list: Vec<Value>) -> Result<Vec<Value>> {
        let was_primary = list.iter().find(|item| item["primary"] == true).cloned();
        if self.target.filter.is_some() || self.target.part.is_some() {
            self.change_matching(attribute, &mut list)?;
        } else {
            let given = items(&self.value).iter().map(|item| merged(attribute, Value::Null, item));
            let given = given.collect::<Result<Vec<_>>>()?;
            // Skipping these would empty the group, or leave in someone who was to be removed.
            if attribute.name == "members"
                && !is_unassigned(&self.value)
                && given.iter().any(|item| item["value"].is_null())
            {
                return Err(Error::invalid("members", "each needs a user's id as its value"));
            }
            let identity = |item: &Value| item.get("value").unwrap_or(item).to_string();
            match self.action {
                Action::Replace => list = given,
                Action::Remove if self.value.is_null() => list.clear(),
                // Entra ID lists the members to remove, where the RFC would have a filter.
                Action::Remove => {
                    let unwanted: HashSet<String> = given.iter().map(identity).collect();
                    list.retain(|item| !unwanted.contains(&identity(item)));
                }
                // Members can be many, and are stored as a set anyway.
                Action::Add if attribute.name == "members" => list.extend(given),
                Action::Add => {
                    let new: Vec<Value> = given.into_iter().filter(|item| !list.contains(item)).collect();
                    list.extend(new);
                }
            }
        }
        list.retain(|item| !is_unassigned(item));
        if attribute.name != "members" && list.len() > MAX_VALUES {
            return Err(Error::invalid(attribute.name, format!("must have at most {MAX_VALUES} values")));
        }
        // RFC 7644 3.5.2: a value that is made primary takes that from the others.
        let newly_primary = list.iter().position(|item| item["primary"] == true && Some(item) != was_primary.as_ref());
        for (index, item) in list.iter_mut().enumerate() {
            if newly_primary.is_some_and(|chosen| chosen != index) && item["primary"] == true {
                item["primary"] = false.into();
            }
        }
        Ok(list)
    }

    fn change_matching(&self, attribute: &Attribute, list: &mut Vec<Value>) -> Result<()> {
        let Target { filter, part, .. } = &self.target;
        let is_chosen = |item: &Value| filter.as_ref().is_none_or(|filter| filter.matches(item));
        if self.action != Action::Remove && !list.iter().any(is_chosen) {
            // Entra ID sets `emails[type eq "work"].value` whether or not there is such an address.
            let described = filter.iter().flat_map(Filter::equalities);
            let item: Object = described.map(|(name, value)| (name.to_owned(), value.clone())).collect();
            let item = merged(attribute, json!({}), &item.into())?;
            if part.is_none() || !is_chosen(&item) {
                return Err(refuse("noTarget", format!("no value of {} matches the filter", attribute.name)));
            }
            if is_unassigned(&self.value) {
                return Ok(());
            }
            list.push(item);
        }
        for item in list.iter_mut().filter(|item| is_chosen(item)) {
            match part {
                Some(part) => {
                    let value = self.changed(part, take(item, part.name))?;
                    set(item, part.name, value);
                }
                // RFC 7644 3.5.2.3: the whole record is replaced.
                None if self.action == Action::Replace => *item = self.changed(attribute, Value::Null)?,
                None => *item = self.changed(attribute, item.take())?,
            }
        }
        Ok(())
    }
}

/// One value of the attribute. A complex one keeps the parts of `old` that `given` leaves out.
fn merged(attribute: &Attribute, mut old: Value, given: &Value) -> Result<Value> {
    let fault = |message: &str| Error::invalid(attribute.name, message);
    match (attribute.value_type, given) {
        (_, Value::Null) => Ok(Value::Null),
        (Type::Boolean, _) => parser::boolean(given).map(Value::Bool).ok_or_else(|| fault("must be true or false")),
        (Type::Complex(parts), Value::Object(fields)) => {
            for (part, value) in fields.iter().filter_map(|(name, value)| Some((schema::named(parts, name)?, value))) {
                let value = merged(part, take(&mut old, part.name), value).map_err(|e| e.within(attribute.name))?;
                set(&mut old, part.name, value);
            }
            Ok(old)
        }
        // Entra ID gives a manager as a list of one, or as a bare id.
        (Type::Complex(_), Value::Array(list)) if !attribute.multi_valued && list.len() == 1 => {
            merged(attribute, old, &list[0])
        }
        (Type::Complex(parts), Value::String(_)) if schema::named(parts, "value").is_some() => {
            merged(attribute, Value::Null, &json!({ "value": given }))
        }
        (Type::Complex(_), _) => Err(fault("must be an object")),
        (_, Value::String(text)) if text.chars().count() <= MAX_TEXT_CHARS && !text.contains('\0') => Ok(given.clone()),
        _ => Err(fault(&format!("must be text of at most {MAX_TEXT_CHARS} characters, with no NUL"))),
    }
}

/// RFC 7643 2.5. Directories also clear an attribute by sending empty text.
fn is_unassigned(value: &Value) -> bool {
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
