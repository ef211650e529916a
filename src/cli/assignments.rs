//! `FIELD=VALUE` arguments, typed by the entry's schema.

use std::io::Read;

use serde::Serialize;
use serde_json::{Value, json};

use super::output::{self, Output};
use crate::directory::kinds::Kind;
use crate::directory::resource::schema;
use crate::error::{Error, Result};
use crate::json::{self, Object};
use crate::text;

/// As for a body in the admin API.
const MAX_FILE_BYTES: u64 = 512 * 1024;

struct Shape {
    components: Object,
}

impl Shape {
    fn of(kind: &dyn Kind) -> Self {
        Self { components: kind.schemas().into_iter().map(|(name, schema)| (name, json!(schema))).collect() }
    }

    fn root(&self) -> &Value {
        self.components.values().next().unwrap_or(&Value::Null)
    }

    /// Sees through references and "or null".
    fn plain<'a>(&'a self, schema: &'a Value) -> &'a Value {
        let schema = schema::resolve(schema, &self.components);
        let option = schema::alternatives(schema).and_then(|all| all.iter().find(|option| option["type"] != "null"));
        option.map_or(schema, |option| self.plain(option))
    }

    /// The keys that a dotted name stands for, and the schema of the value there.
    fn locate<'a>(&'a self, name: &str) -> Result<(Vec<String>, &'a Value)> {
        let (mut keys, mut schema, mut rest) = (Vec::new(), self.root(), Some(name));
        while let Some(path) = rest {
            let others = self.plain(&schema["additionalProperties"]);
            // The keys of a table of plain values, such as `login.title` in `messages.de`, may hold dots.
            let is_last = type_of(others).is_some_and(|kind| kind != "object");
            let (key, further) = path.split_once('.').filter(|_| !is_last).map_or((path, None), |(a, b)| (a, Some(b)));
            schema = match schema["properties"].get(key) {
                Some(own) => self.plain(own),
                None if *others == false || keys.is_empty() || type_of(schema).is_some_and(|kind| kind != "object") => {
                    return Err(Error::invalid(name, json::unknown_key(key, schema::property_names(schema))));
                }
                None => others,
            };
            keys.push(key.to_owned());
            rest = further;
        }
        if keys.len() > json::MAX_DEPTH {
            return Err(Error::invalid(&keys[0], format!("nests deeper than {} levels", json::MAX_DEPTH)));
        }
        Ok((keys, schema))
    }

    fn describe(&self, path: &str, schema: &Value, fields: &mut Vec<Field>) {
        for (name, member) in schema["properties"].as_object().into_iter().flatten() {
            let (field, plain) = (format!("{path}{name}"), self.plain(member));
            if plain.get("properties").is_some() {
                self.describe(&format!("{field}."), plain, fields);
            } else if member["readOnly"] != true {
                let choices = plain["enum"].as_array().map(|all| all.iter().filter_map(Value::as_str).collect());
                let takes = choices.unwrap_or_else(|| Vec::from_iter(type_of(plain))).join("|");
                let mut places = std::iter::once(member).chain(schema::alternatives(member).into_iter().flatten());
                let about = places.find_map(|place| place["description"].as_str()).unwrap_or_default();
                fields.push(Field { field, takes, about: about.replace('\n', " ") });
            }
        }
    }
}

fn type_of(schema: &Value) -> Option<&str> {
    schema::types(schema).into_iter().find(|name| *name != "null")
}

#[derive(Serialize)]
struct Field {
    field: String,
    takes: String,
    about: String,
}

pub fn describe_fields(kind: &dyn Kind, out: Output) -> Result<()> {
    let (shape, mut fields) = (Shape::of(kind), Vec::new());
    shape.describe("", shape.root(), &mut fields);
    out.table(&fields, &["field", "takes", "about"])
}

/// The merge patch (RFC 7396) that the arguments make of `current`.
pub fn patch(kind: &dyn Kind, current: &Value, arguments: &[String]) -> Result<Object> {
    let (shape, mut patch) = (Shape::of(kind), json!({}));
    for (index, argument) in arguments.iter().enumerate() {
        // Named by its place, because a stray argument may be half of a password.
        let stray = || Error::invalid("", format!("field {} is not written as FIELD=VALUE", index + 1));
        let (left, given) = argument.split_once('=').ok_or_else(stray)?;
        let name = left.strip_suffix(['+', '-']).unwrap_or(left);
        let (name, text) = match name.strip_suffix("_file").filter(|_| shape.locate(name).is_err()) {
            Some(field) => (field, shape.locate(field).and_then(|_| read(given).map_err(|error| error.within(name)))?),
            None => (name, given.to_owned()),
        };
        let (keys, schema) = shape.locate(name)?;
        let mut value = typed(&text, type_of(schema)).map_err(|error| error.within(name))?;
        let slot = keys.iter().fold(&mut patch, |table, key| {
            if !table.is_object() {
                *table = json!({});
            }
            &mut table[key]
        });
        if left.ends_with(['+', '-']) {
            let items = value.as_array().ok_or_else(|| Error::invalid(name, "+= and -= need a list and some items"))?;
            let held = slot.as_array().or(keys.iter().fold(current, |table, key| &table[key]).as_array());
            for item in items.iter().filter(|item| left.ends_with('-') && held.is_none_or(|held| !held.contains(item)))
            {
                output::remark(&format!("{name} does not list {item}, so it was not taken away"));
            }
            let kept = held.into_iter().flatten().filter(|item| !items.contains(item));
            value = kept.chain(items.iter().filter(|_| left.ends_with('+'))).cloned().collect();
        }
        *slot = value;
    }
    json::parse(patch)
}

fn typed(text: &str, kind: Option<&str>) -> Result<Value> {
    let as_json = || json::from_bytes(text.as_bytes());
    match kind {
        _ if text.is_empty() => Ok(Value::Null),
        Some("string") => Ok(text.into()),
        Some("array") if !text.starts_with('[') => {
            Ok(text.split(',').map(str::trim).filter(|item| !item.is_empty()).collect())
        }
        Some("array" | "object") => as_json(),
        // The entry's own parser says what it wanted instead.
        _ => Ok(as_json().unwrap_or_else(|_| text.into())),
    }
}

/// `-` is the standard input.
fn read(path: &str) -> Result<String> {
    let fail = |cause: &dyn std::fmt::Display| Error::invalid("", format!("cannot read {path}: {cause}"));
    let source: Box<dyn Read> = match path {
        "-" => Box::new(std::io::stdin()),
        _ => Box::new(std::fs::File::open(path).map_err(|error| fail(&error))?),
    };
    let mut bytes = Vec::new();
    source.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes).map_err(|error| fail(&error))?;
    if bytes.len() as u64 > MAX_FILE_BYTES {
        return Err(fail(&"it is larger than 512 KiB"));
    }
    let text = text::decode_file(&bytes).map_err(|error| fail(&error))?;
    // An empty value would unset the field, which is not what a failed pipe should do.
    Some(text.trim_end_matches('\n').to_owned()).filter(|text| !text.is_empty()).ok_or_else(|| fail(&"it is empty"))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;
    use crate::directory::resource::editing;

    fn patched(kind: &str, current: Value, arguments: &[&str]) -> Result<Value, String> {
        let arguments: Vec<String> = arguments.iter().map(|argument| (*argument).to_owned()).collect();
        patch(editing::kind(kind).unwrap(), &current, &arguments).map(Value::from).map_err(|error| error.to_string())
    }

    #[test]
    fn values_take_the_type_of_their_field() {
        let arguments =
            ["name=007", "email_verified=true", "roles=a, b", "phone=", "attributes.floor=3", "password=a=b"];
        let expected = json!({
            "name": "007", "email_verified": true, "roles": ["a", "b"], "phone": null,
            "attributes": { "floor": 3 }, "password": "a=b",
        });
        assert_eq!(patched("user", json!({}), &arguments), Ok(expected));
        let expected = json!({ "messages": { "de": { "login.title": "1" } }, "sessions": { "max_per_user": 2 } });
        assert_eq!(
            patched("tenant", json!({}), &["messages.de.login.title=1", "sessions.max_per_user=2"]),
            Ok(expected)
        );
    }

    #[test]
    fn lists_gain_and_lose_items() {
        let changed = patched("user", json!({ "roles": ["a", "b"] }), &["roles+=c,a", "roles-=b"]);
        assert_eq!(changed, Ok(json!({ "roles": ["c", "a"] })));
    }

    #[test]
    fn a_misspelt_field_is_refused_even_when_it_is_being_unset() {
        let refusal = patched("client", json!({}), &["branding.colour="]).unwrap_err();
        assert_eq!(refusal, "branding.colour: unknown key; the nearest known key is `color`");
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(6), failure_persistence: None, ..Default::default() })]

        #[test]
        fn any_arguments_give_a_patch_or_a_reason(
            arguments in prop::collection::vec(r"(roles|attributes|profile|name|\PC{0,3})(\.[a-c]?){0,3}[+-]?=?(\[|\{\}|1|\PC{0,3})", 0..4),
        ) {
            let outcome = patch(editing::kind("user").unwrap(), &json!({ "roles": ["a"] }), &arguments);
            prop_assert!(matches!(outcome, Ok(_) | Err(Error::Invalid { .. })), "{:?}", arguments);
        }
    }
}
