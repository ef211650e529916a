//! A SCIM 2.0 server (RFC 7643, 7644) on top of the admin operations.

pub mod caller;
pub mod discovery;
mod edit;
mod filter;
mod groups;
mod lookup;
mod mapping;
mod operation;
mod parser;
pub mod query;
mod removal;
mod schema;
mod users;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value, json};

pub use edit::Edit;
pub use schema::Kind;

use crate::clock::rfc3339;
use crate::context::Cx;
use crate::directory::entitlements;
use crate::directory::users::User;
use crate::error::{Error, Refusal, Result};
use query::Selection;

/// Held by every write, so that names stay unique and members are compared with the latest list.
const LOCK: &str = "scim";

const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');

pub async fn find(cx: &Cx, kind: Kind, id: &str, selection: &Selection) -> Result<Value> {
    let mut resource = match kind {
        Kind::User => lookup::find(cx, id).await?,
        Kind::Group => groups::find(cx, id, selection.has_members()).await?,
    };
    selection.apply(&mut resource);
    Ok(resource)
}

/// Returns the new id.
pub async fn create(cx: &Cx, kind: Kind, edit: &Edit) -> Result<String> {
    match kind {
        Kind::User => users::create(cx, edit).await,
        Kind::Group => groups::create(cx, edit).await,
    }
}

/// A PUT if `is_whole`, or else a PATCH. It is all or nothing, except that what takes access away
/// holds even when the rest is refused.
pub async fn change(cx: &Cx, kind: Kind, id: &str, body: &Value, is_whole: bool) -> Result<()> {
    let attempt = async || {
        let edit = if is_whole { Edit::whole(kind, body) } else { Edit::patch(kind, body) }?;
        match kind {
            Kind::User => users::change(cx, id, &edit).await,
            Kind::Group => groups::change(cx, id, &edit).await,
        }
    };
    let Err(refusal) = attempt().await else { return Ok(()) };
    match kind {
        Kind::User => {
            let deactivates = Edit::salvaged(kind, body, is_whole, "active").deactivates();
            removal::after_refusal(cx, id, deactivates, refusal).await
        }
        // With its leavers gone, the rest may be within the limits.
        Kind::Group if removal::remove_leavers(cx, id, body, is_whole).await? => attempt().await,
        Kind::Group => Err(refusal),
    }
}

pub async fn delete(cx: &Cx, kind: Kind, id: &str) -> Result<()> {
    match kind {
        Kind::User => users::delete(cx, id).await,
        Kind::Group => groups::delete(cx, id).await,
    }
}

/// A 400 with one of the `scimType`s of RFC 7644 3.12.
pub fn refuse(scim_type: &'static str, detail: impl Into<String>) -> Error {
    Refusal::new(scim_type, detail).into()
}

/// RFC 7644 3.12.
pub fn error_body(refusal: &Refusal) -> Value {
    let scim_type = match (refusal.status, refusal.error) {
        (409, _) => Some("uniqueness"),
        (400, "invalid_request") => Some("invalidValue"),
        (400, scim_type) => Some(scim_type),
        _ => None,
    };
    crate::json::without_nulls(json!({
        "schemas": ["urn:ietf:params:scim:api:messages:2.0:Error"],
        "status": refusal.status.to_string(),
        "scimType": scim_type,
        "detail": refusal.description,
    }))
}

/// The admin operations let a caller change an admin of no higher rank; SCIM may change none.
async fn is_admin(cx: &Cx, user: &User) -> Result<bool> {
    entitlements::counts_as_admin(cx, user).await
}

/// An object's member, whatever its case, or null.
fn member<'a>(object: &'a Value, name: &str) -> &'a Value {
    let found = object.as_object().into_iter().flatten().find(|(key, _)| key.eq_ignore_ascii_case(name));
    found.map_or(&Value::Null, |(_, value)| value)
}

fn url(cx: &Cx, route: &str) -> String {
    cx.tenant.url(&format!("/scim/v2/{route}"))
}

pub fn location(cx: &Cx, kind: Kind, id: &str) -> String {
    url(cx, &format!("{}s/{}", kind.name(), utf8_percent_encode(id, ESCAPED)))
}

fn link(cx: &Cx, kind: Kind, id: &str) -> Value {
    json!({ "value": id, "$ref": location(cx, kind, id) })
}

/// Adds the common attributes of RFC 7643 3.1.
fn published(cx: &Cx, kind: Kind, id: &str, mut attributes: Value, created_at: i64, updated_at: i64) -> Value {
    let extensions = kind.extensions().iter().map(|extension| extension.name);
    let schemas: Value =
        [kind.schema()].into_iter().chain(extensions.filter(|name| !attributes[*name].is_null())).collect();
    attributes["schemas"] = schemas;
    attributes["id"] = id.into();
    attributes["meta"] = json!({
        "resourceType": kind.name(),
        "created": rfc3339(created_at),
        "lastModified": rfc3339(updated_at),
        "location": location(cx, kind, id),
    });
    attributes
}
