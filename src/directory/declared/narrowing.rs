//! The part of a change that only takes away, as pure functions of the stored and the wanted entry.

use serde_json::{Value, json};

use super::change;
use crate::config::signin::MfaRule;
use crate::directory::scopes;
use crate::json::Object;
use crate::text;

/// How a field takes away.
#[derive(Clone, Copy)]
enum Rule {
    /// By becoming this.
    Flag(bool),
    /// By losing its value, or the items or keys that are no longer wanted.
    Shrink,
    /// As `Shrink`, for a list of scopes with spaces between them.
    Scopes,
    /// By any new value, which ends what the old one let in.
    Replace,
    /// By asking for more.
    Mfa,
    /// The old value should no longer be trusted, but the new one is not safe to take alone.
    Close,
}

fn rule(kind: &str, field: &str) -> Option<Rule> {
    Some(match (kind, field) {
        (_, "disabled" | "restricted") => Rule::Flag(true),
        ("user", "roles" | "groups" | "services" | "attributes")
        | ("group", "roles" | "services")
        | ("role", "inherits" | "permissions" | "services")
        | ("service", "scopes" | "default_role" | "claims")
        | ("client", "redirect_uris" | "post_logout_redirect_uris" | "request_uris" | "grant_types")
        | ("client", "exchange_audiences" | "trusted_issuers" | "skip_consent")
        | ("provider", "role_mapping" | "attribute_mapping" | "trust_email" | "store_tokens")
        | ("webhook", "events") => Rule::Shrink,
        ("client" | "role", "mfa") => Rule::Mfa,
        ("client", "scope" | "default_scope") => Rule::Scopes,
        ("client", "fapi2" | "dpop_bound_access_tokens" | "tls_client_certificate_bound_access_tokens") => {
            Rule::Flag(true)
        }
        ("client", name) if name.starts_with("require_") => Rule::Flag(true),
        ("client", "client_secret" | "token_endpoint_auth_method" | "jwks" | "jwks_uri") => Rule::Replace,
        ("client", name) if name.starts_with("tls_client_auth_") => Rule::Replace,
        ("provider", "create_users") => Rule::Flag(false),
        ("provider", "allowed_groups" | "hosted_domains") => Rule::Replace,
        ("provider", "kind" | "issuer" | "client_id") | ("webhook", "url") => Rule::Close,
        _ => return None,
    })
}

/// What a field means when it is left out, where that is not "nothing".
fn implied(kind: &str, field: &str) -> Value {
    match (kind, field) {
        ("client", "grant_types") => json!(["authorization_code"]),
        ("client", "scope") => scopes::STANDARD.join(" ").into(),
        _ => Value::Null,
    }
}

/// The fields that take away, each with its new value. Null unsets.
pub fn cuts(kind: &str, stored: &Object, wanted: &Object) -> Object {
    let cut = |field: &String| {
        let value = |entry: &Object| entry.get(field).cloned().unwrap_or_else(|| implied(kind, field));
        let (old, new) = (value(stored), value(wanted));
        let narrow = match rule(kind, field)? {
            Rule::Flag(closed) => (new == closed).then_some(new)?,
            Rule::Shrink => common(&old, &new),
            Rule::Scopes => {
                let (held, kept) = (scopes::Scope::parse(old.as_str()?), new.as_str().unwrap_or_default());
                held.only(|scope| kept.split_ascii_whitespace().any(|name| name == scope)).to_string().into()
            }
            // For a provider, no list of groups or domains means that everyone is let in.
            Rule::Replace if kind == "provider" && new.as_array().is_none_or(Vec::is_empty) => return None,
            Rule::Replace => new,
            Rule::Mfa => {
                let strength = |rule: &Value| serde_json::from_value::<MfaRule>(rule.clone()).unwrap_or_default();
                (strength(&new) > strength(&old)).then_some(new)?
            }
            Rule::Close => return None,
        };
        (narrow != old).then(|| (field.clone(), narrow))
    };
    change::differing(stored, wanted).filter_map(cut).collect()
}

/// What both hold, or null.
fn common(old: &Value, new: &Value) -> Value {
    match (old, new) {
        (Value::Array(old), Value::Array(new)) => old.iter().filter(|item| new.contains(item)).cloned().collect(),
        (Value::Object(old), Value::Object(new)) => {
            let kept = old.iter().filter_map(|(key, value)| Some((key.clone(), common(value, new.get(key)?))));
            kept.filter(|(_, value)| !value.is_null()).collect::<Object>().into()
        }
        _ if old == new => old.clone(),
        _ => Value::Null,
    }
}

pub fn with_cuts(stored: &Object, cuts: &Object) -> Object {
    let mut narrowed = stored.clone();
    for (field, value) in cuts {
        match value {
            Value::Null => narrowed.shift_remove(field),
            value => narrowed.insert(field.clone(), value.clone()),
        };
    }
    narrowed
}

/// The fields whose change should end the old value, but cannot be made alone.
pub fn closing(kind: &str, stored: &Object, wanted: &Object) -> Vec<String> {
    let closes = |field: &&String| matches!(rule(kind, field), Some(Rule::Close));
    change::differing(stored, wanted).filter(closes).cloned().collect()
}

/// Whether the change does more than take away and describe.
pub fn gives(kind: &str, stored: &Object, wanted: &Object) -> bool {
    let narrowed = with_cuts(stored, &cuts(kind, stored, wanted));
    let folded = |entry: &Object, field: &str| entry.get(field).and_then(Value::as_str).map(text::fold);
    change::differing(&narrowed, wanted).any(|field| match field.as_str() {
        "name" | "profile" | "description" | "client_name" => false,
        "email" | "username" => folded(&narrowed, field) != folded(wanted, field),
        "email_verified" | "phone_verified" => wanted.get(field) == Some(&Value::Bool(true)),
        _ => true,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn object(value: &Value) -> &Object {
        value.as_object().unwrap()
    }

    #[test]
    fn only_what_takes_away_is_cut() {
        for (kind, stored, wanted, expected) in [
            ("user", json!({ "roles": ["a", "b"] }), json!({ "roles": ["b", "c"] }), json!({ "roles": ["b"] })),
            ("user", json!({ "groups": ["a"] }), json!({ "services": ["s"] }), json!({ "groups": null })),
            ("user", json!({ "disabled": true }), json!({ "email": "a@b.c" }), json!({})),
            (
                "user",
                json!({ "attributes": { "a": 1, "b": 5, "c": 1 } }),
                json!({ "attributes": { "a": 1, "b": 1, "d": 1 }, "disabled": true }),
                json!({ "attributes": { "a": 1 }, "disabled": true }),
            ),
            ("client", json!({}), json!({ "scope": "openid doorward:admin" }), json!({ "scope": "openid" })),
            ("client", json!({ "scope": "email api" }), json!({}), json!({ "scope": "email" })),
            ("client", json!({}), json!({ "grant_types": ["client_credentials"] }), json!({ "grant_types": [] })),
            (
                "client",
                json!({}),
                json!({ "client_secret": "s", "skip_consent": true }),
                json!({ "client_secret": "s" }),
            ),
            ("role", json!({ "mfa": "on_risk" }), json!({ "mfa": "required" }), json!({ "mfa": "required" })),
            ("role", json!({ "mfa": "required" }), json!({ "mfa": "on_risk" }), json!({})),
            ("provider", json!({ "allowed_groups": ["a"] }), json!({ "client_secret": "s" }), json!({})),
        ] {
            assert_eq!(&cuts(kind, object(&stored), object(&wanted)), object(&expected), "{stored} to {wanted}");
        }
    }

    #[test]
    fn a_field_with_no_rule_counts_as_giving() {
        let stored = json!({ "username": "ops", "roles": ["a"], "email_verified": false });
        for (change, expected) in [
            (json!({ "username": "Ops", "name": "Ops", "roles": [], "disabled": true }), false),
            (json!({ "roles": ["a", "b"] }), true),
            (json!({ "attributes": { "level": 1 } }), true),
            (json!({ "email_verified": true }), true),
            (json!({ "email": "boss@example.com" }), true),
            (json!({ "password_hash": "x" }), true),
        ] {
            let wanted = with_cuts(object(&stored), object(&change));
            assert_eq!(gives("user", object(&stored), &wanted), expected, "{change}");
        }
    }
}
