//! The six routes that every kind of entry has.

use actix_web::HttpResponse;
use actix_web::http::{Method, header};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::Value;

use super::call::{Call, done, tagged};
use super::route::{CURSOR, Form, LIMIT, Parameter, Route, TENANT};
use super::schemas::Variant;
use crate::context::Cx;
use crate::directory::kinds::Kind;
use crate::directory::resource::{Expect, Resource, Stored, editing};
use crate::directory::users::User;
use crate::error::{Error, Result};
use crate::text;
use crate::web::Reply;

const SEARCH: Parameter = Parameter { name: "q", about: "Text to look for in ids and names.", form: Form::Text };
const INCLUDE_DELETED: Parameter =
    Parameter { name: "include_deleted", about: "Also find deleted users who can be restored.", form: Form::Flag };

const PATH_SEGMENT: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

pub fn routes(kind: &'static dyn Kind) -> Vec<Route> {
    let (name, all) = (kind.name(), kind.collection());
    let one = format!("{all}/{{id}}");
    let deleted: &[Parameter] = if name == User::KIND { &[INCLUDE_DELETED] } else { &[] };
    let whole = || Variant::Whole.reference(kind);
    let (create_summary, replace_summary, update_summary) = (
        format!("Create a {name}; a secret made for it is shown this once"),
        format!("Create or replace a {name}; a secret that is left out is kept"),
        format!("Change some fields of a {name} (RFC 7396); null unsets one"),
    );
    vec![
        Route::new(Method::GET, all, &format!("list_{all}"), &format!("List {all} by id"), move |c| list(c, kind))
            .query(&[SEARCH, CURSOR, LIMIT])
            .query(deleted)
            .lists_schema(whole()),
        Route::new(Method::POST, all, &format!("create_{name}"), &create_summary, move |call| create(call, kind))
            .takes_schema(whole())
            .gives_schema(201, whole())
            .versioned(),
        Route::new(Method::GET, &one, &format!("get_{name}"), &format!("Read a {name}"), move |call| get(call, kind))
            .query(deleted)
            .gives_schema(200, whole())
            .versioned(),
        Route::new(Method::PUT, &one, &format!("replace_{name}"), &replace_summary, move |call| replace(call, kind))
            .takes_schema(Variant::Replacement.reference(kind))
            .gives_schema(200, whole())
            .gives_schema(201, whole())
            .versioned(),
        Route::new(Method::PATCH, &one, &format!("update_{name}"), &update_summary, move |call| update(call, kind))
            .query(deleted)
            .takes_schema(Variant::Patch.reference(kind))
            .gives_schema(200, whole())
            .versioned(),
        Route::new(Method::DELETE, &one, &format!("delete_{name}"), &format!("Delete a {name}"), move |call| {
            delete(call, kind)
        })
        .versioned(),
    ]
}

async fn list(call: Call, kind: &dyn Kind) -> Reply {
    let listing = editing::Listing {
        after: call.after()?,
        search: call.query.text(SEARCH.name),
        include_deleted: call.flag(INCLUDE_DELETED.name),
        limit: call.limit() as usize + 1,
    };
    let (items, has_more) = editing::list_bounded(&call.cx, kind, listing).await?;
    call.short_page(items, has_more, |entry| editing::id_of(kind, entry))
}

async fn create(call: Call, kind: &dyn Kind) -> Reply {
    Ok(created(&call, kind, &kind.save(&call.cx, call.body()?, Expect::Absent).await?))
}

fn created(call: &Call, kind: &dyn Kind, stored: &Stored<Value>) -> HttpResponse {
    let id = utf8_percent_encode(editing::id_of(kind, &stored.value), PATH_SEGMENT);
    let url = call.visit.cx.tenant.url(&format!("/v1/admin/{}/{id}", kind.collection()));
    let tenant = call.query.get(TENANT.name).map(|tenant| (TENANT.name, tenant));
    let location = (header::LOCATION, text::with_query(&url, tenant.as_slice()));
    tagged(HttpResponse::Created(), stored).insert_header(location).json(&stored.value)
}

async fn get(call: Call, kind: &dyn Kind) -> Reply {
    let stored = match call.flag(INCLUDE_DELETED.name) {
        true => kind.find(&call.cx, &call.id).await?,
        false => find_live(&call.cx, kind, &call.id).await?,
    };
    Ok(tagged(HttpResponse::Ok(), &stored).json(&stored.value))
}

/// A deleted user is gone until restored.
pub async fn find_live(cx: &Cx, kind: &dyn Kind, id: &str) -> Result<Stored<Value>> {
    let stored = kind.find(cx, id).await?;
    if editing::is_deleted(&stored.value) { Err(gone(kind, id)) } else { Ok(stored) }
}

fn gone(kind: &dyn Kind, id: &str) -> Error {
    Error::NotFound(format!("{} `{id}`", kind.name()))
}

/// The entry that a call is about to change.
pub async fn target(call: &Call, kind: &dyn Kind) -> Result<Stored<Value>> {
    call.cx.require("write", kind.name())?;
    let stored = kind.find(&call.cx.on_own_authority(), &call.id).await?;
    if !call.flag(INCLUDE_DELETED.name) && editing::is_gone(&call.cx, kind, &stored.value).await? {
        return Err(gone(kind, &call.id));
    }
    Ok(stored)
}

async fn replace(call: Call, kind: &dyn Kind) -> Reply {
    call.cx.require("write", kind.name())?;
    let current = editing::find(&call.cx.on_own_authority(), kind, &call.id).await?;
    if let Some(stored) = &current
        && editing::is_gone(&call.cx, kind, &stored.value).await?
    {
        return Err(Error::Conflict("this user is deleted; restore or erase them first".to_owned()));
    }
    let expect = call.expectation(current.as_ref())?;
    let stored = editing::replace(&call.cx, kind, &call.id, call.body()?, expect).await?;
    Ok(match current {
        Some(_) => tagged(HttpResponse::Ok(), &stored).json(&stored.value),
        None => created(&call, kind, &stored),
    })
}

async fn update(call: Call, kind: &dyn Kind) -> Reply {
    let stored = patch(&call, kind).await?;
    Ok(tagged(HttpResponse::Ok(), &stored).json(&stored.value))
}

pub async fn patch(call: &Call, kind: &dyn Kind) -> Result<Stored<Value>> {
    let expect = call.expectation(Some(&target(call, kind).await?))?;
    editing::patch(&call.cx, kind, &call.id, call.body()?, expect).await
}

async fn delete(call: Call, kind: &dyn Kind) -> Reply {
    let expect = call.expectation(Some(&target(&call, kind).await?))?;
    done(kind.delete(&call.cx, &call.id, expect).await)
}
