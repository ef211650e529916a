//! A question in Cedar's terms.

use std::collections::{HashMap, HashSet};
use std::error::Error;

use cedar_policy::{Context, Entities, Entity, EntityId, EntityTypeName, EntityUid, Request, RestrictedExpression};
use serde_json::{Number, Value};

use super::{Object, Question};

pub type Fault = Box<dyn Error>;

/// Within the range of Cedar's decimals, which have four places.
const MAX_DECIMAL: f64 = 9e14;

pub struct TypeNames {
    pub user: EntityTypeName,
    pub client: EntityTypeName,
    pub role: EntityTypeName,
    pub group: EntityTypeName,
    pub service: EntityTypeName,
    pub action: EntityTypeName,
}

impl TypeNames {
    pub fn new() -> Result<Self, Fault> {
        Ok(Self {
            user: "User".parse()?,
            client: "Client".parse()?,
            role: "Role".parse()?,
            group: "Group".parse()?,
            service: "Service".parse()?,
            action: "Action".parse()?,
        })
    }
}

fn uid(kind: &EntityTypeName, id: &str) -> EntityUid {
    EntityUid::from_type_name_and_id(kind.clone(), EntityId::new(id))
}

/// A type that is no Cedar name gets the nearest one, so that rules still apply to it.
fn resource_type(name: &str) -> Result<EntityTypeName, Fault> {
    let plain: String = name.chars().map(|c| if c.is_ascii_alphanumeric() || c == ':' { c } else { '_' }).collect();
    let flat = || plain.replace(':', "_");
    match plain.parse().ok().or_else(|| flat().parse().ok()) {
        Some(name) => Ok(name),
        None => Ok(format!("_{}", flat()).parse()?),
    }
}

/// Who does what to which resource: enough to tell which rules are in scope.
pub struct Parties {
    pub principal: EntityUid,
    pub action: EntityUid,
    pub resource: EntityUid,
}

impl Parties {
    pub fn of(question: Question, types: &TypeNames) -> Result<Self, Fault> {
        Ok(Self {
            principal: uid(if question.subject.is_client { &types.client } else { &types.user }, &question.subject.id),
            action: uid(&types.action, question.action),
            resource: uid(&resource_type(question.resource_type)?, question.resource_id),
        })
    }

    pub fn into_request(self, question: Question, types: &TypeNames) -> Result<(Request, Entities), Fault> {
        let held = &question.subject.held;
        let lists = [(&types.role, &held.roles), (&types.group, &held.groups), (&types.service, &held.services)];
        let parents = lists.into_iter().flat_map(|(kind, names)| names.iter().map(move |name| uid(kind, name)));

        let mut principal = HashMap::new();
        let mut action = HashMap::new();
        let mut entities = Vec::with_capacity(3);
        // The resource may be the very user or action, whose own attributes then prevail.
        let resource = attributes(question.resource_properties);
        if self.resource == self.principal {
            principal.extend(resource);
        } else if self.resource == self.action {
            action.extend(resource);
        } else {
            entities.push(Entity::new(self.resource.clone(), resource.collect(), HashSet::new())?);
        }
        principal.extend(attributes(&question.subject.attributes));
        action.extend(attributes(question.action_properties));
        entities.push(Entity::new(self.principal.clone(), principal, parents.collect())?);
        entities.push(Entity::new(self.action.clone(), action, HashSet::new())?);

        let context = Context::from_pairs(attributes(question.context))?;
        let request = Request::new(self.principal, self.action, self.resource, context, None)?;
        Ok((request, Entities::from_entities(entities, None)?))
    }
}

/// Built directly rather than through Cedar's JSON form, in which input could pose as an entity.
fn attributes(object: &Object) -> impl Iterator<Item = (String, RestrictedExpression)> {
    object.iter().filter_map(|(name, value)| Some((name.clone(), expression(value)?)))
}

/// Cedar has no null, so one counts as absent.
fn expression(value: &Value) -> Option<RestrictedExpression> {
    Some(match value {
        Value::Null => return None,
        Value::Bool(flag) => RestrictedExpression::new_bool(*flag),
        Value::Number(number) => numeric(number),
        Value::String(text) => RestrictedExpression::new_string(text.clone()),
        Value::Array(items) => RestrictedExpression::new_set(items.iter().filter_map(expression)),
        // Fails only on a repeated name, which an object cannot have.
        Value::Object(fields) => RestrictedExpression::new_record(attributes(fields)).ok()?,
    })
}

/// A number that Cedar cannot hold becomes text. Were it dropped, a forbid behind `has` would not apply.
fn numeric(number: &Number) -> RestrictedExpression {
    match (number.as_i64(), number.as_f64().filter(|real| real.abs() < MAX_DECIMAL)) {
        (Some(whole), _) => RestrictedExpression::new_long(whole),
        (None, Some(real)) if real.fract() == 0.0 => RestrictedExpression::new_long(real as i64),
        (None, Some(real)) => RestrictedExpression::new_decimal(format!("{real:.4}")),
        (None, None) => RestrictedExpression::new_string(number.to_string()),
    }
}
