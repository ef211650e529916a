//! A question in Cedar's terms.

use std::collections::{HashMap, HashSet};
use std::error::Error;
use std::sync::{Arc, OnceLock};

use cedar_policy::{Context, Entities, Entity, EntityId, EntityTypeName, EntityUid, Request, RestrictedExpression};
use serde_json::{Number, Value};

use super::work::{Work, size};
use super::{Object, Question};

pub type Fault = Box<dyn Error>;

/// Within the range of Cedar's decimals, which have four places.
const MAX_DECIMAL: f64 = 9e14;

/// For making one value Cedar's.
const CONVERSION_STEPS: usize = 30;

/// The `size` from which it matters how often rules read an attribute.
const LARGE: usize = 8;

/// A part of a question in Cedar's form, made when rules first need it. It belongs to one part, which must not change.
pub struct Kept<T = Entity>(OnceLock<Arc<Converted<T>>>);

impl<T> Default for Kept<T> {
    fn default() -> Self {
        Self(OnceLock::new())
    }
}

/// What the questions of one request share. A lone question takes the default.
#[derive(Clone, Copy, Default)]
pub struct Reuse<'a> {
    pub action: Option<&'a Kept>,
    pub resource: Option<&'a Kept>,
    pub context: Option<&'a Kept<Context>>,
    pub work: Option<&'a Work>,
}

struct Converted<T> {
    value: T,
    attributes: usize,
    size: usize,
    large: Vec<(String, usize)>,
}

/// Converts what rules can read, and counts the work.
pub struct Converter<'a> {
    pub types: &'a TypeNames,
    /// Every name by which a rule could read an attribute.
    pub names: &'a HashSet<String>,
    pub needs_whole_context: bool,
    pub work: &'a Work,
}

/// A question as Cedar takes it.
pub struct Input {
    pub request: Request,
    pub entities: Entities,
    /// The name and size of each large attribute.
    pub large: Vec<(String, usize)>,
    pub context_size: usize,
}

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
}

impl Converter<'_> {
    pub fn input(&self, parties: Parties, question: Question) -> Result<Input, Fault> {
        let (Parties { principal, action, resource }, Question { subject, reuse, .. }) = (parties, question);
        let (held, types) = (&subject.held, self.types);
        let lists = [(&types.role, &held.roles), (&types.group, &held.groups), (&types.service, &held.services)];
        let parents = || lists.into_iter().flat_map(|(kind, names)| names.iter().map(move |name| uid(kind, name)));
        let entity = |id: &EntityUid, own: &Object, kept: Option<&Kept>| {
            // The resource may be the very user or action, whose own attributes then prevail.
            let beneath =
                (*id == resource && [&principal, &action].contains(&id)).then_some(question.resource_properties);
            self.convert(kept.filter(|_| beneath.is_none()), beneath.into_iter().chain([own]), false, |attributes| {
                let parents = if *id == principal { parents().collect() } else { HashSet::new() };
                Ok(Entity::new(id.clone(), attributes, parents)?)
            })
        };
        let mut parts = vec![
            entity(&principal, &subject.attributes, Some(&subject.kept))?,
            entity(&action, question.action_properties, reuse.action)?,
        ];
        if resource != principal && resource != action {
            parts.push(entity(&resource, question.resource_properties, reuse.resource)?);
        }
        let context = self.convert(reuse.context, [question.context], self.needs_whole_context, |attributes| {
            Ok(Context::from_pairs(attributes)?)
        })?;
        // A copy shares the attributes' values, but not the lists of attributes and parents.
        let listed = parts.iter().map(|part| part.attributes).chain(lists.map(|(_, names)| names.len()));
        self.work.reserve(3 * (listed.sum::<usize>() + context.large.len()))?;
        Ok(Input {
            request: Request::new(principal, action, resource, context.value.clone(), None)?,
            entities: Entities::from_entities(parts.iter().map(|part| part.value.clone()), None)?,
            large: parts.iter().flat_map(|part| &part.large).chain(&context.large).cloned().collect(),
            context_size: context.size,
        })
    }

    /// Of two `sources` with the same attribute, the later prevails.
    fn convert<'a, T>(
        &self,
        kept: Option<&Kept<T>>,
        sources: impl IntoIterator<Item = &'a Object>,
        whole: bool,
        build: impl FnOnce(HashMap<String, RestrictedExpression>) -> Result<T, Fault>,
    ) -> Result<Arc<Converted<T>>, Fault> {
        if let Some(converted) = kept.and_then(|kept| kept.0.get()) {
            return Ok(Arc::clone(converted));
        }
        let (mut attributes, mut large, mut total) = (HashMap::new(), Vec::new(), 0);
        for source in sources {
            self.work.reserve(source.len())?;
            for (name, value) in source.iter().filter(|(name, _)| whole || self.names.contains(*name)) {
                let size = size(value);
                self.work.reserve(CONVERSION_STEPS * size)?;
                total += size;
                large.extend((size >= LARGE).then(|| (name.clone(), size)));
                attributes.extend(expression(value).map(|value| (name.clone(), value)));
            }
        }
        let converted =
            Arc::new(Converted { attributes: attributes.len(), size: total, large, value: build(attributes)? });
        kept.into_iter().for_each(|kept| drop(kept.0.set(Arc::clone(&converted))));
        Ok(converted)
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
