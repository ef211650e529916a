//! An authenticated request to the admin API, and the replies that routes share.

use actix_web::http::header;
use actix_web::web::Payload;
use actix_web::{HttpResponse, HttpResponseBuilder};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::route::{CURSOR, Form, LIMIT, Route, TENANT};
use super::schemas;
use crate::access::admission::Way;
use crate::context::Cx;
use crate::directory::resource::{Expect, MAX_PAGE, PageQuery, Stored};
use crate::directory::tenants;
use crate::error::{Error, Result};
use crate::json::{self, Object};
use crate::params::Params;
use crate::web::Reply;
use crate::web::visit::Visit;

pub struct Call {
    /// In the tenant acted on, with the caller's rights.
    pub cx: Cx,
    pub visit: Visit,
    /// The path's `{id}`, or empty.
    pub id: String,
    /// The path's `{provider}`, or empty.
    pub provider: String,
    pub query: Params,
    body: Object,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct InPath {
    id: String,
    provider: String,
}

impl Call {
    /// Checks the token first, then that the request has the shape which `route` describes.
    pub async fn accept(visit: Visit, payload: Payload, route: &Route) -> Result<Self> {
        let cx = visit.api_caller(Way::AdminApi).await?;
        let query = visit.query();
        check_query(&query, route)?;
        let cx = tenants::enter(&cx, query.get(TENANT.name).unwrap_or(&cx.tenant.id)).await?;
        let has_body = visit.header("transfer-encoding").is_some()
            || visit.header("content-length").map_or(visit.header("content-type").is_some(), |length| length != "0");
        let body = match &route.body {
            Some(body) if body.required || has_body => {
                let value: Value = visit.json(payload).await?;
                schemas::check_types(&value, &body.schema)?;
                json::parse(value)?
            }
            _ => Object::new(),
        };
        let path = visit.request.match_info().load().map_err(|_| Error::invalid("id", "is not UTF-8 text"));
        let InPath { id, provider } = path?;
        Ok(Self { cx, id, provider, visit, query, body })
    }

    pub fn body<T: DeserializeOwned>(&self) -> Result<T> {
        json::parse(self.body.clone().into())
    }

    pub fn flag(&self, name: &str) -> bool {
        self.query.get(name) == Some("true")
    }

    pub fn time(&self, name: &str) -> Option<i64> {
        self.query.get(name).and_then(parse_time)
    }

    pub fn limit(&self) -> u32 {
        let given = self.query.get(LIMIT.name).map(|digits| digits.parse().unwrap_or(MAX_PAGE));
        given.unwrap_or(PageQuery::default().limit).min(MAX_PAGE)
    }

    /// The key of the last item of the previous page, or empty.
    pub fn after(&self) -> Result<String> {
        let key = from_cursor(self.query.text(CURSOR.name));
        key.ok_or_else(|| Error::invalid(CURSOR.name, "is not the next_cursor of an earlier page"))
    }

    /// A page of `items`, which hold one more than the limit if there is a next page.
    pub fn page<T: Serialize>(&self, items: Vec<T>, key: impl Fn(&T) -> &str) -> Reply {
        let more = items.len() > self.limit() as usize;
        self.short_page(items, more, key)
    }

    /// A page that may have `more` after it though it is not full.
    pub fn short_page<T: Serialize>(&self, mut items: Vec<T>, more: bool, key: impl Fn(&T) -> &str) -> Reply {
        items.truncate(self.limit() as usize);
        let next_cursor = items.last().filter(|_| more).map(|last| to_cursor(key(last)));
        Ok(HttpResponse::Ok().json(json::without_nulls(json!({ "items": items, "next_cursor": next_cursor }))))
    }

    /// What `If-Match` and `If-None-Match` (RFC 9110 13.1) demand of the write, given what is stored now.
    pub fn expectation(&self, current: Option<&Stored<Value>>) -> Result<Expect> {
        let names_current = |name: header::HeaderName| {
            let lines: Vec<_> = self.visit.request.headers().get_all(name).collect();
            // A proxy that compresses replies marks their tags as weak.
            let mut tags = lines.iter().flat_map(|line| line.to_str().unwrap_or_default().split(','));
            let matches = |tag: &str| current.is_some_and(|stored| tag == "*" || tag == entity_tag(stored));
            (!lines.is_empty()).then(|| tags.any(|tag| matches(tag.trim().trim_start_matches("W/"))))
        };
        match (names_current(header::IF_MATCH), names_current(header::IF_NONE_MATCH), current) {
            (Some(false), ..) | (_, Some(true), _) => Err(Error::Stale),
            (None, None, _) => Ok(Expect::Anything),
            (.., Some(stored)) => Ok(Expect::Version(stored.version)),
            (.., None) => Ok(Expect::Absent),
        }
    }
}

/// In hex, so that the description can say exactly which cursors are well formed.
fn to_cursor(key: &str) -> String {
    key.bytes().map(|byte| format!("{byte:02x}")).collect()
}

fn from_cursor(cursor: &str) -> Option<String> {
    let digit = |digit: u8| b"0123456789abcdef".iter().position(|known| *known == digit);
    let byte = |pair: &[u8]| u8::try_from(digit(pair[0])? * 16 + digit(*pair.get(1)?)?).ok().filter(|byte| *byte != 0);
    let bytes: Option<Vec<u8>> = cursor.as_bytes().chunks(2).map(byte).collect();
    Some(String::from_utf8_lossy(&bytes?).into_owned())
}

/// An unknown parameter is refused: a mistyped `tenant` must not send a change to the wrong one.
fn check_query(query: &Params, route: &Route) -> Result<()> {
    query.refuse_repeats()?;
    for (name, value) in query.pairs() {
        let Some(parameter) = route.query.iter().find(|parameter| parameter.name == name) else {
            return Err(Error::invalid(name, json::unknown_key(name, route.query.iter().map(|known| known.name))));
        };
        let is_count = value.bytes().all(|byte| byte.is_ascii_digit()) && value.bytes().any(|byte| byte != b'0');
        let fault = match parameter.form {
            _ if value.contains('\0') => "must not contain a NUL character",
            Form::Name if value.is_empty() => "must not be empty",
            Form::Count if !is_count => "must be a whole number, at least 1",
            Form::Flag if value != "true" && value != "false" => "must be true or false",
            Form::Time if parse_time(value).is_none() => "must be a time such as 2030-01-31T09:00:00Z",
            _ => continue,
        };
        return Err(Error::invalid(name, fault));
    }
    Ok(())
}

fn parse_time(text: &str) -> Option<i64> {
    let time = time::OffsetDateTime::parse(text, &time::format_description::well_known::Rfc3339);
    time.ok().map(time::OffsetDateTime::unix_timestamp)
}

/// The time of creation tells an entry from an earlier one with the same id.
fn entity_tag(stored: &Stored<Value>) -> String {
    format!("\"{}-{:x}\"", stored.version, stored.created_at)
}

pub fn tagged(mut response: HttpResponseBuilder, stored: &Stored<Value>) -> HttpResponseBuilder {
    response.insert_header((header::ETAG, entity_tag(stored)));
    response
}

pub fn done(outcome: Result<()>) -> Reply {
    outcome.map(|()| HttpResponse::NoContent().finish())
}
