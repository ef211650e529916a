//! Filters (RFC 7644 3.4.2.2): what they are and what they match.

use std::collections::HashMap;
use std::sync::atomic::{AtomicUsize, Ordering};

use serde_json::Value;
use time::OffsetDateTime;
use time::format_description::well_known::Rfc3339;

use super::refuse;
use super::schema::{Attribute, Path, Type};
use crate::error::Result;
use crate::text;

/// What the filters of one request may cost. A step is about what comparing one byte does.
const MAX_STEPS: usize = 400_000_000;
const STEPS_PER_VALUE: usize = 64;

/// For each byte that Unicode normalisation writes.
const STEPS_PER_NORMALIZED_BYTE: usize = 64;

#[derive(Clone, Copy, PartialEq)]
pub enum Operator {
    Equal,
    NotEqual,
    Contains,
    StartsWith,
    EndsWith,
    Greater,
    AtLeast,
    Less,
    AtMost,
}

pub enum Condition {
    Present(Path),
    /// The value as it was given, and its text as it is compared.
    Compare(Path, Operator, Value, String),
    /// One and the same value of the attribute matches.
    Within(Path, Box<Condition>),
    Not(Box<Condition>),
    All(Vec<Condition>),
    Any(Vec<Condition>),
}

/// A condition, and the steps that it has taken so far.
pub struct Filter {
    pub(super) condition: Condition,
    steps: AtomicUsize,
}

impl From<Condition> for Filter {
    fn from(condition: Condition) -> Self {
        Self { condition, steps: 0.into() }
    }
}

impl Filter {
    /// Means nothing unless `require_within_limit` passes afterwards.
    pub fn matches(&self, resource: &Value) -> bool {
        let mut run = Run { steps: self.steps(), comparable: HashMap::new() };
        let matches = run.matches(&self.condition, resource);
        self.steps.store(run.steps, Ordering::Relaxed);
        matches && run.steps <= MAX_STEPS
    }

    pub fn steps(&self) -> usize {
        self.steps.load(Ordering::Relaxed)
    }

    /// Names and values that every match has.
    pub fn equalities(&self) -> Vec<(&'static str, &Value)> {
        self.condition.equalities()
    }

    pub fn reads(&self, name: &str) -> bool {
        self.condition.reads(name)
    }
}

/// `steps` are those of all the filters of a request.
pub fn require_within_limit(steps: usize) -> Result<()> {
    if steps > MAX_STEPS {
        return Err(refuse(
            "tooMany",
            "the filter compares too much; use a shorter one, or one with id or userName and eq",
        ));
    }
    Ok(())
}

/// One resource being matched.
struct Run {
    steps: usize,
    /// Each of its texts as it is compared, by address.
    comparable: HashMap<usize, String>,
}

impl Run {
    fn matches(&mut self, condition: &Condition, resource: &Value) -> bool {
        if self.steps > MAX_STEPS {
            return false;
        }
        match condition {
            Condition::Present(path) => !self.values(resource, path).is_empty(),
            Condition::Compare(path, operator, wanted, text) => path.last().is_some_and(|attribute| {
                self.values(resource, path).into_iter().any(|found| match self.text_of(attribute, found) {
                    Some(found) => operator.holds(attribute, found, text),
                    None => (found == wanted) == (*operator == Operator::Equal),
                })
            }),
            Condition::Within(path, inner) => {
                self.values(resource, path).into_iter().any(|item| self.matches(inner, item))
            }
            Condition::Not(inner) => !self.matches(inner, resource),
            Condition::All(parts) => parts.iter().all(|part| self.matches(part, resource)),
            Condition::Any(parts) => parts.iter().any(|part| self.matches(part, resource)),
        }
    }

    fn values<'a>(&mut self, resource: &'a Value, path: &Path) -> Vec<&'a Value> {
        path.iter().fold(vec![resource], |found, step| {
            self.steps += STEPS_PER_VALUE * found.len();
            found.into_iter().flat_map(|value| items(&value[step.name])).collect()
        })
    }

    fn text_of(&mut self, attribute: &Attribute, found: &Value) -> Option<&str> {
        let given = found.as_str()?;
        let text = self.comparable.entry(std::ptr::from_ref(found).addr()).or_insert_with(|| {
            let text = comparable(attribute, given);
            self.steps += if given.is_ascii() { 0 } else { STEPS_PER_NORMALIZED_BYTE * text.len() };
            text
        });
        self.steps += text.len();
        Some(text)
    }
}

pub fn comparable(attribute: &Attribute, text: &str) -> String {
    if attribute.case_exact || matches!(attribute.value_type, Type::Time) { text.to_owned() } else { text::fold(text) }
}

impl Condition {
    fn equalities(&self) -> Vec<(&'static str, &Value)> {
        match self {
            Self::Compare(path, Operator::Equal, value, _) if path.len() == 1 => vec![(path[0].name, value)],
            Self::All(parts) => parts.iter().flat_map(Self::equalities).collect(),
            _ => Vec::new(),
        }
    }

    /// How many comparisons it has.
    pub fn size(&self) -> usize {
        match self {
            Self::Present(_) | Self::Compare(..) => 1,
            Self::Within(_, inner) | Self::Not(inner) => inner.size(),
            Self::All(parts) | Self::Any(parts) => parts.iter().map(Self::size).sum(),
        }
    }

    fn reads(&self, name: &str) -> bool {
        match self {
            Self::Present(path) | Self::Compare(path, ..) | Self::Within(path, _) => path[0].name == name,
            Self::Not(inner) => inner.reads(name),
            Self::All(parts) | Self::Any(parts) => parts.iter().any(|part| part.reads(name)),
        }
    }
}

/// A list's items, or the single value.
pub fn items(value: &Value) -> &[Value] {
    match value {
        Value::Null => &[],
        Value::Array(items) => items,
        single => std::slice::from_ref(single),
    }
}

pub fn parse_time(text: &str) -> Option<OffsetDateTime> {
    OffsetDateTime::parse(text, &Rfc3339).ok()
}

impl Operator {
    fn holds(self, attribute: &Attribute, left: &str, right: &str) -> bool {
        let order = match attribute.value_type {
            Type::Time => parse_time(left).cmp(&parse_time(right)),
            _ => left.cmp(right),
        };
        match self {
            Self::Equal => order.is_eq(),
            Self::NotEqual => order.is_ne(),
            Self::Contains => left.contains(right),
            Self::StartsWith => left.starts_with(right),
            Self::EndsWith => left.ends_with(right),
            Self::Greater => order.is_gt(),
            Self::AtLeast => order.is_ge(),
            Self::Less => order.is_lt(),
            Self::AtMost => order.is_le(),
        }
    }
}
