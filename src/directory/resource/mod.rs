//! The admin operations that every kind of entry shares. Console, API, command line and declared
//! configuration all come through here, so rights, validation and audit cannot differ.

pub mod editing;
pub mod schema;
pub mod user_actions;

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::references;
use super::users::User;
use super::webhooks::Webhook;
use crate::audit::Event;
use crate::context::Cx;
use crate::error::{Error, Result};

pub const MAX_PAGE: u32 = 200;

/// An entry in its declared form, which is also its form in the admin API.
pub trait Resource: Serialize + DeserializeOwned + utoipa::ToSchema + Clone + Send + Sync + 'static {
    /// As in the permission `write:doorward.client` and the event `client.created`.
    const KIND: &'static str;
    /// As in `[[clients]]` and `/v1/admin/clients`.
    const COLLECTION: &'static str;
    const ID_FIELD: &'static str = "id";
    /// Accepted on write and never shown again. Leaving one out keeps the stored value.
    const SECRET_FIELDS: &'static [&'static str] = &[];

    /// Empty until `prepare` has made one, for kinds that do.
    fn id(&self) -> &str;

    /// Checks that need no database.
    fn validate(&self) -> Result<()>;

    /// Slow work, such as hashing or fetching, done before the transaction opens.
    async fn prepare(self, _cx: &Cx) -> Result<Self> {
        Ok(self)
    }

    /// Whether the secrets in this value are the stored ones.
    async fn has_stored_secrets(&self, _cx: &Cx) -> Result<bool> {
        Ok(true)
    }

    /// May include secrets; `find` removes them.
    async fn load(cx: &Cx, id: &str) -> Result<Option<Stored<Self>>>;

    /// In order of id.
    async fn load_page(cx: &Cx, page: &PageQuery) -> Result<Vec<Stored<Self>>>;

    /// Checks references and writes. Returns the entry with any secret made just now.
    async fn store(self, cx: &Cx, previous: Option<&Stored<Self>>) -> Result<Self>;

    async fn remove(cx: &Cx, stored: &Stored<Self>) -> Result<()>;
}

#[derive(Clone)]
pub struct Stored<T> {
    pub value: T,
    /// Counts writes; the ETag.
    pub version: i64,
    pub created_at: i64,
    pub updated_at: i64,
}

#[derive(Clone)]
pub struct PageQuery {
    /// The last id of the previous page, or empty.
    pub after: String,
    /// Text to look for in ids and names, or empty.
    pub search: String,
    pub limit: u32,
}

impl Default for PageQuery {
    fn default() -> Self {
        Self { after: String::new(), search: String::new(), limit: 50 }
    }
}

/// What the writer believes is stored.
#[derive(Clone, Copy)]
pub enum Expect {
    Absent,
    Present,
    Version(i64),
    Anything,
}

impl Expect {
    fn check<R: Resource>(self, id: &str, current: Option<&Stored<R>>) -> Result<()> {
        match (self, current) {
            (Self::Absent, Some(_)) => Err(Error::Conflict(format!("{} `{id}` already exists", R::KIND))),
            (Self::Present | Self::Version(_), None) => Err(not_found::<R>(id)),
            (Self::Version(version), Some(current)) if current.version != version => Err(Error::Stale),
            _ => Ok(()),
        }
    }
}

pub fn not_found<R: Resource>(id: &str) -> Error {
    Error::NotFound(format!("{} `{id}`", R::KIND))
}

pub async fn find<R: Resource>(cx: &Cx, id: &str) -> Result<Stored<R>> {
    cx.require("read", R::KIND)?;
    without_secrets(R::load(cx, id).await?.ok_or_else(|| not_found::<R>(id))?)
}

pub async fn list<R: Resource>(cx: &Cx, page: &PageQuery) -> Result<Vec<Stored<R>>> {
    cx.require("read", R::KIND)?;
    let page = PageQuery { limit: page.limit.clamp(1, MAX_PAGE), ..page.clone() };
    R::load_page(cx, &page).await?.into_iter().map(without_secrets).collect()
}

/// Creates or replaces an entry. The result holds a secret only if one was made just now.
pub async fn save<R: Resource>(cx: &Cx, value: R, expect: Expect) -> Result<Stored<R>> {
    cx.require("write", R::KIND)?;
    value.validate()?;
    save_prepared(cx, value.prepare(cx).await?, expect).await
}

/// The second half of `save`, for a caller that prepared before opening a wider transaction.
pub async fn save_prepared<R: Resource>(cx: &Cx, value: R, expect: Expect) -> Result<Stored<R>> {
    cx.require("write", R::KIND)?;
    let cx = cx.begin().await?;
    let id = value.id().to_owned();
    let previous = load_locked::<R>(&cx, &id).await?;
    expect.check(&id, previous.as_ref())?;
    let given = serde_json::to_value(&value)?;
    let shown = Box::pin(value.store(&cx, previous.as_ref())).await?;
    Box::pin(super::operator_urls::note(&cx, previous.as_ref(), &shown)).await?;
    let event = match &previous {
        Some(previous) => {
            let fields = changed_fields::<R>(&serde_json::to_value(&previous.value)?, &given);
            Event::new(format!("{}.updated", R::KIND)).detail("fields", fields)
        }
        None => Event::new(format!("{}.created", R::KIND)),
    };
    event.target(R::KIND, &id).record(&cx).await?;
    let stored = R::load(&cx, &id).await?.ok_or_else(|| not_found::<R>(&id))?;
    cx.commit().await?;
    Ok(Stored { value: shown, ..stored })
}

pub async fn delete<R: Resource>(cx: &Cx, id: &str, expect: Expect) -> Result<()> {
    cx.require("write", R::KIND)?;
    let cx = cx.begin().await?;
    let stored = load_locked::<R>(&cx, id).await?.ok_or_else(|| not_found::<R>(id))?;
    expect.check(id, Some(&stored))?;
    match R::KIND {
        User::KIND => user_actions::note_deleter(&cx, id).await?,
        Webhook::KIND => references::forget_webhook(&cx, id).await?,
        _ => {}
    }
    Box::pin(R::remove(&cx, &stored)).await?;
    Event::new(format!("{}.deleted", R::KIND)).target(R::KIND, id).record(&cx).await?;
    cx.commit().await
}

/// Reads an entry that no other transaction can change until this one ends.
pub async fn load_locked<R: Resource>(cx: &Cx, id: &str) -> Result<Option<Stored<R>>> {
    cx.lock(&format!("{}/{}", R::KIND, id.replace('\0', ""))).await?;
    R::load(cx, id).await
}

/// Names of the fields that differ. A secret counts when it is given.
fn changed_fields<R: Resource>(before: &Value, after: &Value) -> Vec<String> {
    let names = [before, after].into_iter().filter_map(Value::as_object).flat_map(|fields| fields.keys());
    let differs = |name: &&String| match R::SECRET_FIELDS.contains(&name.as_str()) {
        true => after.get(name).is_some(),
        false => before.get(name) != after.get(name),
    };
    names.filter(differs).cloned().collect::<std::collections::BTreeSet<_>>().into_iter().collect()
}

pub fn without_secrets<R: Resource>(stored: Stored<R>) -> Result<Stored<R>> {
    if R::SECRET_FIELDS.is_empty() {
        return Ok(stored);
    }
    let mut fields = serde_json::to_value(&stored.value)?;
    if let Value::Object(fields) = &mut fields {
        fields.retain(|name, _| !R::SECRET_FIELDS.contains(&name.as_str()));
    }
    Ok(Stored { value: serde_json::from_value(fields)?, ..stored })
}
