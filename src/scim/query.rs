//! Searching, paging and choosing attributes (RFC 7644 3.4.2, 3.4.3, 3.9).

use serde_json::{Value, json};

use super::edit::set;
use super::filter::{self, Filter, items};
use super::schema::{Attribute, Kind, Path};
use super::{groups, lookup, member, parser, refuse};
use crate::context::Cx;
use crate::error::{Error, Result};

pub const MAX_COUNT: i64 = 200;
const DEFAULT_COUNT: i64 = 100;
const MAX_NAMES: usize = 100;

/// Counts every match and keeps those that were asked for.
pub struct Page {
    pub skip: i64,
    pub count: i64,
    pub total: i64,
    pub resources: Vec<Value>,
}

impl Page {
    pub fn takes_next(&self) -> bool {
        self.total >= self.skip && (self.resources.len() as i64) < self.count
    }

    pub fn offer(&mut self, resource: Value) {
        if self.takes_next() {
            self.resources.push(resource);
        }
        self.total += 1;
    }
}

pub fn list_response(resources: &[Value], start_index: i64, total: i64) -> Value {
    json!({
        "schemas": ["urn:ietf:params:scim:api:messages:2.0:ListResponse"],
        "totalResults": total,
        "startIndex": start_index,
        "itemsPerPage": resources.len(),
        "Resources": resources,
    })
}

/// `request` is a SearchRequest, or a query's parameters. `kinds` has users first.
pub async fn search(cx: &Cx, kinds: &[Kind], request: &Value) -> Result<Value> {
    let number = |name: &str, default: i64| match member(request, name) {
        Value::Null => Ok(default),
        given => given
            .as_i64()
            .or_else(|| given.as_str()?.parse().ok())
            .ok_or_else(|| Error::invalid(name, "must be a whole number")),
    };
    let (skip, count) = (number("startIndex", 1)?.max(1) - 1, number("count", DEFAULT_COUNT)?.clamp(0, MAX_COUNT));
    let (mut page, mut faults) = (Page { skip, count, total: 0, resources: Vec::new() }, Vec::new());
    for &kind in kinds {
        let filter = match member(request, "filter") {
            Value::Null => Ok(None),
            Value::String(text) => parser::filter(kind, text).map(Some),
            _ => Err(refuse("invalidFilter", "filter must be text")),
        };
        let (selection, first) = (Selection::of(kind, request)?, page.resources.len());
        match filter {
            Ok(filter) => {
                match kind {
                    Kind::User => lookup::search(cx, filter.as_ref(), &mut page).await?,
                    Kind::Group => groups::search(cx, filter.as_ref(), selection.has_members(), &mut page).await?,
                }
                filter::require_within_limit(filter.as_ref().map_or(0, Filter::steps))?;
            }
            Err(fault) => faults.push(fault),
        }
        page.resources[first..].iter_mut().for_each(|resource| selection.apply(resource));
    }
    // A filter need only suit one of the kinds.
    if faults.len() == kinds.len() {
        return Err(faults.remove(0));
    }
    Ok(list_response(&page.resources, skip + 1, page.total))
}

/// The `attributes` and `excludedAttributes` of a request.
pub struct Selection {
    only: Option<Vec<Path>>,
    excluded: Vec<Path>,
}

impl Selection {
    pub fn of(kind: Kind, request: &Value) -> Result<Self> {
        let paths = |parameter: &str| {
            let lists = items(member(request, parameter)).iter().filter_map(Value::as_str);
            let names: Vec<&str> = lists.flat_map(|list| list.split(',')).collect();
            if names.len() > MAX_NAMES {
                return Err(Error::invalid(parameter, format!("must name at most {MAX_NAMES} attributes")));
            }
            Ok((!names.is_empty()).then(|| names.iter().filter_map(|name| kind.path(name.trim())).collect::<Vec<_>>()))
        };
        Ok(Self { only: paths("attributes")?, excluded: paths("excludedAttributes")?.unwrap_or_default() })
    }

    pub fn is_explicit(&self) -> bool {
        self.only.is_some() || !self.excluded.is_empty()
    }

    pub(super) fn has_members(&self) -> bool {
        self.only.as_ref().is_none_or(|only| only.iter().any(|path| path[0].name == "members"))
            && !self.excluded.iter().any(|path| path.len() == 1 && path[0].name == "members")
    }

    pub fn apply(&self, resource: &mut Value) {
        let always = ["schemas", "id"].map(|name| (name, resource[name].clone()));
        for (paths, keep) in [(self.only.as_ref(), true), (Some(&self.excluded), false)] {
            if let Some(paths) = paths.filter(|paths| keep || !paths.is_empty()) {
                *resource = pruned(resource.take(), &paths.iter().map(Vec::as_slice).collect::<Vec<_>>(), keep);
            }
        }
        always.into_iter().for_each(|(name, value)| set(resource, name, value));
    }
}

/// Keeps only what `paths` lead to, or only the rest.
fn pruned(value: Value, paths: &[&[&'static Attribute]], keep: bool) -> Value {
    if paths.is_empty() || paths.iter().any(|path| path.is_empty()) {
        return if paths.is_empty() == keep { Value::Null } else { value };
    }
    match value {
        Value::Array(items) => {
            items.into_iter().map(|item| pruned(item, paths, keep)).filter(|item| !item.is_null()).collect()
        }
        Value::Object(fields) => {
            let mut kept = Value::Null;
            for (name, field) in fields {
                let deeper: Vec<_> = paths.iter().filter(|path| path[0].name == name).map(|path| &path[1..]).collect();
                set(&mut kept, &name, pruned(field, &deeper, keep));
            }
            kept
        }
        other => other,
    }
}
