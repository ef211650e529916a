//! Where a rule's text names an entity. Cedar's own substitution would lose the layout and comments.

use cedar_policy::{PolicySet, PrincipalConstraint};

/// Added to a name. No name may hold a control character, so nothing can come to bear the result.
const VOID: &str = r"\t(deleted)";

/// How many bytes of `source` are marks of void names.
pub fn void_bytes(source: &str) -> usize {
    source.matches(VOID).count() * VOID.len()
}

/// An entity's type and id.
#[derive(Clone, Copy)]
pub enum Named<'a> {
    /// A user, role, group or service. Once it is deleted no principal is in it, so voiding it
    /// changes no decision until there is a namesake.
    Holding(&'a str, &'a str),
    /// Apps may go on asking about a deleted resource, so it is voided only where that can only deny.
    Resource(&'a str, &'a str),
}

/// A word, a string with its quotes, or one other character; and where it ends.
type Token<'a> = (&'a str, usize);

fn tokens(source: &str) -> Vec<Token<'_>> {
    let is_word = |c: char| c.is_ascii_alphanumeric() || c == '_';
    let (mut found, mut at) = (Vec::new(), 0);
    while let Some(first) = source[at..].chars().next() {
        let rest = &source[at..];
        let is_comment = rest.starts_with("//");
        let length = if is_comment {
            rest.find(['\n', '\r'])
        } else if first == '"' {
            let mut escaped = false;
            let is_end = |c: char| {
                let ends = c == '"' && !escaped;
                escaped = c == '\\' && !escaped;
                ends
            };
            rest[1..].find(is_end).map(|end| end + 2)
        } else if is_word(first) {
            rest.find(|c| !is_word(c))
        } else {
            Some(first.len_utf8())
        };
        let text = &rest[..length.unwrap_or(rest.len())];
        at += text.len();
        if !is_comment && !first.is_whitespace() {
            found.push((text, at));
        }
    }
    found
}

/// The type in front of a string, such as `Role` or `app::Doc`. Empty for a plain string.
fn type_before(mut before: &[Token]) -> String {
    let mut parts = Vec::new();
    while let [rest @ .., (part, _), (":", _), (":", _)] = before {
        parts.push(*part);
        before = rest;
    }
    parts.reverse();
    parts.join("::")
}

fn is_literal_of(quoted: &str, id: &str) -> bool {
    if !quoted.contains('\\') {
        return quoted.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) == Some(id);
    }
    let parsed = format!("permit(principal == T::{quoted}, action, resource);").parse::<PolicySet>();
    parsed.iter().flat_map(PolicySet::policies).any(
        |rule| matches!(rule.principal_constraint(), PrincipalConstraint::Eq(named) if named.id().unescaped() == id),
    )
}

/// Rules see a type with `_` for each character that Cedar does not allow, and at times one in front.
fn is_same_type(written: &str, kind: &str) -> bool {
    let plain = |name: &str| name.replace(|c: char| !c.is_ascii_alphanumeric(), "_");
    plain(written) == plain(kind) || written.strip_prefix('_') == Some(&plain(kind))
}

/// Each scope and condition, and whether meeting it helps a request to be permitted.
fn clauses<'a>(tokens: &'a [Token<'a>]) -> Vec<(&'a [Token<'a>], bool)> {
    let (mut found, mut start, mut depth) = (Vec::new(), 0, 0);
    let (mut permits, mut helps) = (false, false);
    for (index, (text, _)) in tokens.iter().enumerate() {
        match (*text, depth) {
            ("permit" | "forbid", 0) => (permits, helps) = (*text == "permit", *text == "permit"),
            ("when" | "unless", 0) => helps = permits == (*text == "when"),
            ("(" | "{", 0) => (start, depth) = (index, 1),
            ("(" | "{", _) => depth += 1,
            (")" | "}", 1) => {
                found.push((&tokens[start..index], helps));
                depth = 0;
            }
            (")" | "}", _) => depth -= 1,
            _ => {}
        }
    }
    found
}

/// `source` with `deleted` made void, or None if nothing changes. A mention that plainly restricts
/// is kept, so a `forbid` holds for a namesake too.
pub fn voided(source: &str, deleted: Named) -> Option<String> {
    let (Named::Holding(kind, id) | Named::Resource(kind, id)) = deleted;
    let (tokens, mut ends) = (tokens(source), Vec::new());
    for (clause, helps) in clauses(&tokens) {
        let may_negate = clause.iter().any(|(text, _)| matches!(*text, "!" | "if" | "false"));
        let voids = if may_negate { matches!(deleted, Named::Holding(..)) } else { helps };
        for (index, (text, end)) in clause.iter().enumerate().filter(|_| voids) {
            if text.starts_with('"') && is_same_type(&type_before(&clause[..index]), kind) && is_literal_of(text, id) {
                ends.push(end - 1);
            }
        }
    }
    let mut changed = source.to_owned();
    ends.iter().rev().for_each(|end| changed.insert_str(*end, VOID));
    (!ends.is_empty()).then_some(changed)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// In each case `~` marks where the name must become void.
    fn check(deleted: Named, cases: &[&str]) {
        for case in cases {
            let (source, expected) = (case.replace('~', ""), case.replace('~', VOID));
            assert!(source.parse::<PolicySet>().is_ok() && expected.parse::<PolicySet>().is_ok(), "{case}");
            assert_eq!(voided(&source, deleted), case.contains('~').then_some(expected), "{case}");
        }
    }

    #[test]
    fn a_holding_is_voided_unless_it_plainly_restricts() {
        let cases = [
            r#"permit(principal in Role::"é~", action, resource);"#,
            r#"@forbid("Role::\"é\"") permit(principal in Role :: "\u{e9}~", action, resource); // Role::"é""#,
            r#"permit(principal, action, resource) when { principal in [Role::"é~", Group::"é"] };"#,
            r#"permit(principal in app::Role::"é", action, resource) when { context.a == "é" };"#,
            r#"permit(principal, action, resource) unless { principal in Role::"é" };"#,
            r#"forbid(principal in Role::"é", action, resource) when { {a: "}"}.a == "\\" };"#,
            r#"forbid(principal in Role::"é", action, resource); permit(principal in Role::"é~", action, resource);"#,
            r#"forbid(principal, action, resource) unless { principal in Role::"é~" };"#,
            r#"forbid(principal, action, resource) when { !(principal in Role::"é~") };"#,
        ];
        check(Named::Holding("Role", "é"), &cases);
    }

    #[test]
    fn a_resource_is_voided_only_where_that_denies() {
        let cases = [
            r#"permit(principal, action, resource == api_key::"1~");"#,
            r#"forbid(principal, action, resource == api_key::"1");"#,
            r#"permit(principal, action, resource) when { resource != api_key::"1" };"#,
        ];
        check(Named::Resource("api-key", "1"), &cases);
    }
}
