//! Reads filters (RFC 7644 3.4.2.2) and the paths of PATCH (3.5.2).

use serde_json::Value;

use super::filter::{Condition, Filter, Operator, comparable, parse_time};
use super::refuse;
use super::schema::{self, Attribute, Kind, Mutability, Path, Type};
use crate::error::Result;

const MAX_BYTES: usize = 4096;
const MAX_DEPTH: usize = 16;

/// What a PATCH operation acts on.
pub struct Target {
    /// Ends at the multi-valued attribute, if there is one.
    pub path: Path,
    /// Which of its values.
    pub filter: Option<Filter>,
    /// Which part of those values.
    pub part: Option<&'static Attribute>,
}

pub fn filter(kind: Kind, text: &str) -> Result<Filter> {
    Parser::whole(kind, text, |parser| parser.any(None))
        .map(Filter::from)
        .map_err(|fault| refuse("invalidFilter", format!("filter: {fault}")))
}

pub fn target(kind: Kind, text: &str) -> Result<Target> {
    let mut target = Parser::whole(kind, text, |parser| parser.target(None))
        .map_err(|fault| refuse("invalidPath", format!("path: {fault}")))?;
    if target.path.iter().rev().nth(1).is_some_and(|holder| holder.multi_valued) {
        target.part = target.path.pop();
    }
    Ok(target)
}

/// Entra ID writes booleans as `"True"` and `"False"`.
pub fn boolean(value: &Value) -> Option<bool> {
    value.as_bool().or_else(|| value.as_str()?.to_ascii_lowercase().parse().ok())
}

type Parsed<T> = std::result::Result<T, String>;

/// The attribute between whose brackets the parser is.
type Holder = Option<&'static Attribute>;

struct Parser<'a> {
    kind: Kind,
    rest: &'a str,
    depth: usize,
}

impl<'a> Parser<'a> {
    fn whole<T>(kind: Kind, text: &'a str, read: impl FnOnce(&mut Self) -> Parsed<T>) -> Parsed<T> {
        if text.len() > MAX_BYTES {
            return Err(format!("must be at most {MAX_BYTES} bytes"));
        }
        let mut parser = Self { kind, rest: text, depth: 0 };
        let parsed = read(&mut parser)?;
        if parser.rest.trim().is_empty() { Ok(parsed) } else { Err(parser.expected("the end")) }
    }

    fn expected(&self, what: &str) -> String {
        match self.rest.trim().chars().take(20).collect::<String>() {
            found if found.is_empty() => format!("expected {what} at the end"),
            found => format!("expected {what} at `{found}`"),
        }
    }

    fn symbol(&mut self, symbol: char) -> bool {
        self.rest.trim_start().strip_prefix(symbol).map(|rest| self.rest = rest).is_some()
    }

    fn word(&mut self) -> &'a str {
        let text = self.rest.trim_start();
        let end = text.find(|c: char| c.is_whitespace() || "()[]\"".contains(c)).unwrap_or(text.len());
        self.rest = &text[end..];
        &text[..end]
    }

    fn keyword(&mut self, keyword: &str) -> bool {
        let before = self.rest;
        let found = self.word().eq_ignore_ascii_case(keyword);
        if !found {
            self.rest = before;
        }
        found
    }

    fn any(&mut self, holder: Holder) -> Parsed<Condition> {
        let mut parts = vec![self.all(holder)?];
        while self.keyword("or") {
            parts.push(self.all(holder)?);
        }
        Ok(if parts.len() == 1 { parts.remove(0) } else { Condition::Any(parts) })
    }

    fn all(&mut self, holder: Holder) -> Parsed<Condition> {
        let mut parts = vec![self.term(holder)?];
        while self.keyword("and") {
            parts.push(self.term(holder)?);
        }
        Ok(Condition::All(parts))
    }

    fn enclosed(&mut self, holder: Holder, close: char) -> Parsed<Condition> {
        self.depth += 1;
        if self.depth > MAX_DEPTH {
            return Err(format!("nests deeper than {MAX_DEPTH} levels"));
        }
        let inner = self.any(holder)?;
        self.depth -= 1;
        if self.symbol(close) { Ok(inner) } else { Err(self.expected(&format!("`{close}`"))) }
    }

    fn term(&mut self, holder: Holder) -> Parsed<Condition> {
        if self.keyword("not") {
            return if self.symbol('(') { self.enclosed(holder, ')').map(negated) } else { Err(self.expected("`(`")) };
        }
        if self.symbol('(') {
            return self.enclosed(holder, ')');
        }
        match self.target(holder)? {
            Target { path, filter: None, .. } => self.comparison(path),
            Target { path, filter: Some(inner), part: None } => Ok(Condition::Within(path, Box::new(inner.condition))),
            // Not in the grammar, but Entra ID matches users by `emails[type eq "work"].value eq "…"`.
            Target { path, filter: Some(inner), part: Some(part) } => Ok(Condition::Within(
                path,
                Box::new(Condition::All(vec![inner.condition, self.comparison(vec![part])?])),
            )),
        }
    }

    fn target(&mut self, holder: Holder) -> Parsed<Target> {
        let name = self.word();
        if name.is_empty() {
            return Err(self.expected("an attribute"));
        }
        let unknown = |name: &str| format!("there is no attribute `{name}`");
        let path = holder.map_or_else(|| self.kind.path(name), |holder| schema::descend(holder.parts(), name));
        let path = path.ok_or_else(|| unknown(name))?;
        let last = path[path.len() - 1];
        if !last.multi_valued || !self.symbol('[') {
            return Ok(Target { path, filter: None, part: None });
        }
        let filter = Some(self.enclosed(Some(last), ']')?.into());
        let part = self.symbol('.').then(|| self.word());
        let part = part.map(|name| schema::named(last.parts(), name).ok_or_else(|| unknown(name))).transpose()?;
        Ok(Target { path, filter, part })
    }

    fn comparison(&mut self, mut path: Path) -> Parsed<Condition> {
        if path[0].mutability == Mutability::WriteOnly {
            return Err(format!("`{}` cannot be searched", path[0].name));
        }
        let word = self.word().to_ascii_lowercase();
        let operator = match word.as_str() {
            "pr" => return Ok(Condition::Present(path)),
            "eq" => Operator::Equal,
            "ne" => Operator::NotEqual,
            "co" => Operator::Contains,
            "sw" => Operator::StartsWith,
            "ew" => Operator::EndsWith,
            "gt" => Operator::Greater,
            "ge" => Operator::AtLeast,
            "lt" => Operator::Less,
            "le" => Operator::AtMost,
            _ => return Err(format!("expected eq, ne, co, sw, ew, gt, ge, lt, le or pr, not `{word}`")),
        };
        let value = self.value()?;
        let is_equality = matches!(operator, Operator::Equal | Operator::NotEqual);
        if value.is_null() && is_equality {
            return Ok(if word == "ne" { Condition::Present(path) } else { negated(Condition::Present(path)) });
        }
        path.extend(schema::named(path[path.len() - 1].parts(), "value"));
        let attribute = path[path.len() - 1];
        let value = match attribute.value_type {
            Type::Boolean if is_equality => boolean(&value).map(Value::Bool),
            Type::Time => Some(value).filter(|value| value.as_str().and_then(parse_time).is_some()),
            Type::Text | Type::Reference(_) => Some(value).filter(Value::is_string),
            Type::Boolean | Type::Complex(_) => None,
        };
        let value =
            value.ok_or_else(|| format!("`{}` cannot be compared by {word} with this value", attribute.name))?;
        let text = comparable(attribute, value.as_str().unwrap_or_default());
        let comparison = Condition::Compare(path.clone(), operator, value, text);
        // It is enough that one of several values differs, or that there is none.
        Ok(if word == "ne" { Condition::Any(vec![comparison, negated(Condition::Present(path))]) } else { comparison })
    }

    fn value(&mut self) -> Parsed<Value> {
        let (text, fault) = (self.rest.trim_start(), self.expected("text in double quotes, true, false or null"));
        if !text.starts_with('"') {
            return serde_json::from_str(&self.word().to_ascii_lowercase()).map_err(|_| fault);
        }
        let mut stream = serde_json::Deserializer::from_str(text).into_iter::<Value>();
        let value = stream.next().and_then(|read| read.ok()).ok_or(fault)?;
        self.rest = &text[stream.byte_offset()..];
        Ok(value)
    }
}

fn negated(filter: Condition) -> Condition {
    Condition::Not(Box::new(filter))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;
    use serde_json::json;

    use super::{Kind, filter};

    /// Each with whether the user below matches it.
    const COMPARISONS: [(&str, bool); 10] = [
        ("userName eq \"BO\"", true),
        ("userName ne \"BO\"", false),
        ("userName co \") or (\"", false),
        ("title pr", false),
        ("title ne \"x\"", true),
        ("title eq null", true),
        ("active ne true", false),
        ("active ne false", true),
        ("emails.type ne \"work\"", true),
        ("emails[type eq \"home\" and value pr]", false),
    ];

    /// A filter, and whether the user matches it.
    fn filters() -> impl Strategy<Value = (String, bool)> {
        let comparisons = prop::sample::select(COMPARISONS.to_vec()).prop_map(|(text, holds)| (text.to_owned(), holds));
        comparisons.prop_recursive(3, 32, 4, |inner| {
            let term = (inner, any::<bool>()).prop_map(|((text, holds), is_negated): ((String, bool), bool)| {
                (format!("{}({text})", if is_negated { "not " } else { "" }), holds != is_negated)
            });
            let all = prop::collection::vec(term, 1..3).prop_map(|terms| {
                let (texts, truths): (Vec<String>, Vec<bool>) = terms.into_iter().unzip();
                (texts.join(" and "), !truths.contains(&false))
            });
            prop::collection::vec(all, 1..3).prop_map(|alternatives| {
                let (texts, truths): (Vec<String>, Vec<bool>) = alternatives.into_iter().unzip();
                (texts.join(" or "), truths.contains(&true))
            })
        })
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(6), failure_persistence: None, ..Default::default() })]

        #[test]
        fn a_filter_means_what_its_parts_mean(case in filters()) {
            let emails = json!([{ "type": "work", "value": "bo@example.com" }, { "type": "home" }]);
            let user = json!({ "userName": "bo", "active": true, "emails": emails });
            prop_assert_eq!(filter(Kind::User, &case.0).unwrap().matches(&user), case.1, "{}", case.0);
        }
    }
}
