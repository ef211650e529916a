//! Reading JSON input with stated limits and errors that name the field.

use serde::de::DeserializeOwned;
use serde_json::{Map, Value};

use crate::error::{Error, Result};

pub type Object = Map<String, Value>;

pub const MAX_DEPTH: usize = 32;

/// How many candidates `nearest` takes an edit distance to, and over how much of each.
const MAX_COMPARED: usize = 64;
const MAX_COMPARED_BYTES: usize = 40;

pub fn from_bytes(bytes: &[u8]) -> Result<Value> {
    let bytes = bytes.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(bytes);
    let value =
        serde_json::from_slice(bytes).map_err(|error| Error::invalid("", format!("not valid JSON: {error}")))?;
    if depth(&value) > MAX_DEPTH {
        return Err(Error::invalid("", format!("JSON nests deeper than {MAX_DEPTH} levels")));
    }
    Ok(value)
}

fn depth(value: &Value) -> usize {
    match value {
        Value::Array(items) => 1 + items.iter().map(depth).max().unwrap_or(0),
        Value::Object(fields) => 1 + fields.values().map(depth).max().unwrap_or(0),
        _ => 0,
    }
}

/// How many values it is made of. In memory each takes about a hundred bytes, however short its text.
pub fn count(value: &Value) -> usize {
    let (items, fields) = (value.as_array().into_iter().flatten(), value.as_object().into_iter().flat_map(Map::values));
    1 + items.chain(fields).map(count).sum::<usize>()
}

/// Converts input to `T`. An error names the field and never repeats its value.
pub fn parse<T: DeserializeOwned>(value: Value) -> Result<T> {
    serde_path_to_error::deserialize(value).map_err(|error| {
        let path = error.path().to_string();
        let field = if path == "." { String::new() } else { path };
        Error::invalid(field, reword(&error.inner().to_string()))
    })
}

fn reword(message: &str) -> String {
    if message.starts_with("unknown field") {
        let mut quoted = message.split('`').skip(1).step_by(2);
        return unknown_key(quoted.next().unwrap_or_default(), quoted);
    }
    match message.rsplit_once(", expected ") {
        Some((found, expected)) if found.starts_with("invalid ") => format!("expected {expected}"),
        _ => message.to_owned(),
    }
}

pub fn unknown_key<'a>(key: &str, known: impl Iterator<Item = &'a str>) -> String {
    match nearest(key, known) {
        Some(nearest) => format!("unknown key; the nearest known key is `{nearest}`"),
        None => "unknown key".to_owned(),
    }
}

/// The candidate that `text` was most likely meant to be. Only a bounded part of the input is compared in full.
pub fn nearest<'a>(text: &str, candidates: impl Iterator<Item = &'a str>) -> Option<&'a str> {
    let mut ranked: Vec<_> =
        candidates.enumerate().map(|(place, candidate)| (place, candidate, difference(text, candidate))).collect();
    ranked.sort_by_key(|(_, _, (typed, known))| typed.len().max(known.len()));
    let distance = |(typed, known): (&[u8], &[u8])| {
        let [(typed, more_typed), (known, more_known)] =
            [typed, known].map(|part| part.split_at(part.len().min(MAX_COMPARED_BYTES)));
        strsim::osa_distance(&String::from_utf8_lossy(typed), &String::from_utf8_lossy(known))
            + more_typed.len().max(more_known.len())
    };
    let closest = ranked.into_iter().take(MAX_COMPARED).min_by_key(|(place, _, parts)| (distance(*parts), *place));
    closest.map(|(_, candidate, _)| candidate)
}

/// What is left of each without the start and the end that they share.
fn difference<'a, 'b>(one: &'a str, other: &'b str) -> (&'a [u8], &'b [u8]) {
    let start = one.bytes().zip(other.bytes()).take_while(|(a, b)| a == b).count();
    let (one, other) = (&one.as_bytes()[start..], &other.as_bytes()[start..]);
    let end = one.iter().rev().zip(other.iter().rev()).take_while(|(a, b)| a == b).count();
    (&one[..one.len() - end], &other[..other.len() - end])
}

/// Applies a merge patch (RFC 7396).
pub fn merge(target: &mut Value, patch: &Value) {
    let Value::Object(changes) = patch else {
        *target = patch.clone();
        return;
    };
    if !target.is_object() {
        *target = Value::Object(Object::new());
    }
    if let Value::Object(fields) = target {
        // In one pass, since each removal moves all later members.
        fields.retain(|key, _| !changes.get(key).is_some_and(Value::is_null));
        for (key, change) in changes.iter().filter(|(_, change)| !change.is_null()) {
            merge(fields.entry(key).or_insert(Value::Null), change);
        }
    }
}

/// Drops an object's null members: unset fields are left out of every reply.
pub fn without_nulls(mut value: Value) -> Value {
    if let Value::Object(fields) = &mut value {
        fields.retain(|_, field| !field.is_null());
    }
    value
}

/// For `skip_serializing_if`.
pub fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_nearest_is_found_among_many_long_candidates() {
        let uris: Vec<String> =
            (0..500).map(|n| format!("https://example.com/{}/{n}/back", "a".repeat(1900))).collect();
        let typed = uris[417].replace("back", "bakc");
        assert_eq!(nearest(&typed, uris.iter().map(String::as_str)), Some(uris[417].as_str()));
        assert_eq!(
            nearest("xedirect_uri", ["client_uri", "redirect_uris", "größe"].into_iter()),
            Some("redirect_uris")
        );
        assert_eq!(nearest("anything", [].into_iter()), None);
    }
}
