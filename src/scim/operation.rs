//! What one operation does to an attribute (RFC 7644 3.5.2).

use std::collections::HashSet;

use serde_json::{Value, json};

use super::edit::{is_unassigned, set, take};
use super::filter::{Filter, items};
use super::parser::{self, Target};
use super::refuse;
use super::schema::{self, Attribute, Type};
use crate::error::{Error, Result};
use crate::json::Object;

const MAX_TEXT_CHARS: usize = 1000;

/// For every list but a group's members.
const MAX_VALUES: usize = 20;

#[derive(Clone, Copy, PartialEq)]
pub enum Action {
    Add,
    Replace,
    Remove,
}

pub struct Operation {
    pub action: Action,
    pub target: Target,
    pub value: Value,
}

impl Operation {
    pub fn named_members(&self) -> Option<Vec<String>> {
        match (self.action, &self.target) {
            (Action::Remove, Target { filter: Some(filter), part: None, .. }) => {
                let (_, id) = filter.equalities().into_iter().find(|(name, _)| *name == "value")?;
                Some(vec![id.as_str()?.to_owned()])
            }
            (Action::Add | Action::Remove, Target { path, filter: None, part: None }) if !self.value.is_null() => {
                let id = |item| Some(merged(path[0], Value::Null, item).ok()?["value"].as_str()?.to_owned());
                items(&self.value).iter().map(id).collect()
            }
            _ => None,
        }
    }

    pub fn apply(&self, holder: &mut Value, path: &[&'static Attribute]) -> Result<()> {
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
