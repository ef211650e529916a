//! Owner, editor and viewer grants on single resources.

pub mod known_resources;

use std::collections::HashMap;

use serde::{Deserialize, Deserializer, Serialize, Serializer};
use utoipa::ToSchema;

pub use super::entitlements::graph::Level;
pub use super::naming::subject as find_user;
use super::resource::{PageQuery, Resource, Stored};
use super::{naming, users};
use crate::audit::Event;
use crate::config::Span;
use crate::context::{Core, Cx};
use crate::db::{self, args};
use crate::error::{Error, Result};
use crate::sessions::sweep;
use crate::text;
use known_resources::id_made_from;

/// How long an expired grant stays listed, so that an admin can see why access ended.
const KEPT_FOR: Span = Span::days(30);

/// The last second of the year 9999. A later time is most likely in milliseconds.
const LATEST_EXPIRY: i64 = 253_402_300_799;

/// One user's standing on one resource.
#[derive(Clone, Serialize, Deserialize, ToSchema)]
#[serde(remote = "Self", deny_unknown_fields)]
pub struct ResourceGrant {
    /// Made from the user and the resource when left out.
    #[serde(default)]
    pub id: String,
    /// The user's id. An email or username is accepted and stored as the id.
    pub user: String,
    /// Such as `document`.
    pub resource_type: String,
    /// The app's own id for the resource.
    pub resource_id: String,
    pub level: Level,
    /// When the grant ends, in seconds since the Unix epoch.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub expires_at: Option<i64>,
}

id_made_from!(ResourceGrant: user, resource_type, resource_id);

fn level(name: &str) -> Result<Level> {
    Ok(serde_json::from_value(name.into())?)
}

/// The user's live grant on a resource.
pub async fn level_of(cx: &Cx, user_id: &str, resource_type: &str, resource_id: &str) -> Result<Option<Level>> {
    let sql = "SELECT level FROM resource_grants WHERE tenant_id = $1 AND user_id = $2 AND resource_type = $3 AND resource_id = $4
               AND (expires_at IS NULL OR expires_at > $5)";
    let found = cx.db.texts(sql, args![cx.tenant.id, user_id, resource_type, resource_id, cx.now()]).await?;
    found.first().map(|name| level(name)).transpose()
}

/// The live grants on a resource, by user id.
pub async fn holders(cx: &Cx, resource_type: &str, resource_id: &str) -> Result<HashMap<String, Level>> {
    let sql =
        "SELECT user_id, level FROM resource_grants WHERE tenant_id = $1 AND resource_type = $2 AND resource_id = $3
               AND (expires_at IS NULL OR expires_at > $4)";
    let rows: Vec<(String, String)> = cx.db.all(sql, args![cx.tenant.id, resource_type, resource_id, cx.now()]).await?;
    rows.into_iter().map(|(user_id, name)| Ok((user_id, level(&name)?))).collect()
}

/// Deletes grants that expired long ago.
pub async fn sweep(core: &Core) -> Result<()> {
    sweep::drain(core, sweep::batch!("resource_grants", "tenant_id, id"), core.now() - KEPT_FOR.as_secs()).await
}

type Row = (String, String, String, String, String, Option<i64>, i64, i64, i64);

macro_rules! select {
    ($rest:literal) => {
        concat!(
            "SELECT id, user_id, resource_type, resource_id, level, expires_at, version, created_at, updated_at
             FROM resource_grants WHERE tenant_id = $1 AND ",
            $rest
        )
    };
}

fn decode(row: Row) -> Result<Stored<ResourceGrant>> {
    let (id, user, resource_type, resource_id, name, expires_at, version, created_at, updated_at) = row;
    let value = ResourceGrant { id, user, resource_type, resource_id, level: level(&name)?, expires_at };
    Ok(Stored { value, version, created_at, updated_at })
}

impl ResourceGrant {
    async fn note_change(&self, cx: &Cx, level: Option<Level>) -> Result<()> {
        Event::new("permission.changed")
            .target(Self::KIND, &self.id)
            .user(&self.user)
            .detail("resource_type", self.resource_type.as_str())
            .detail("level", level.map_or("none", Level::name))
            .record(cx)
            .await
    }
}

impl Resource for ResourceGrant {
    const KIND: &'static str = "grant";
    const COLLECTION: &'static str = "grants";

    fn id(&self) -> &str {
        &self.id
    }

    fn validate(&self) -> Result<()> {
        text::check_line("user", &self.user, 255)?;
        if self.expires_at.is_some_and(|time| !(0..=LATEST_EXPIRY).contains(&time)) {
            return Err(Error::invalid("expires_at", "must be a time in seconds since the Unix epoch"));
        }
        known_resources::check_names(&self.id, &self.resource_type, &self.resource_id)
    }

    async fn load(cx: &Cx, id: &str) -> Result<Option<Stored<Self>>> {
        cx.db.optional(select!("id = $2"), args![cx.tenant.id, id]).await?.map(decode).transpose()
    }

    async fn load_page(cx: &Cx, page: &PageQuery) -> Result<Vec<Stored<Self>>> {
        let sql = select!(
            "id > $2 AND lower(id || ' ' || user_id || ' ' || resource_type || ':' || resource_id) LIKE $3 ESCAPE '\\'
             ORDER BY id LIMIT $4"
        );
        let pattern = db::containing(&text::fold(&page.search));
        cx.db.all(sql, args![cx.tenant.id, page.after, pattern, page.limit]).await?.into_iter().map(decode).collect()
    }

    async fn store(mut self, cx: &Cx, previous: Option<&Stored<Self>>) -> Result<Self> {
        // What is stored, and what the file says, is an id whatever it looks like.
        let is_id = cx.caller.actor == "config" || previous.is_some_and(|before| before.value.user == self.user);
        let user = if is_id { users::find(cx, &self.user).await? } else { naming::recipient(cx, &self.user).await? };
        self.user = user.ok_or_else(|| Error::invalid("user", "there is no such user"))?.id;
        let sql = "INSERT INTO resource_grants (tenant_id, id, user_id, resource_type, resource_id, level, expires_at, version, created_at, updated_at)
                   VALUES ($1, $2, $3, $4, $5, $6, $7, 1, $8, $8) ON CONFLICT (tenant_id, id) DO UPDATE SET user_id = $3, resource_type = $4,
                     resource_id = $5, level = $6, expires_at = $7, version = resource_grants.version + 1, updated_at = $8";
        let Self { id, user, resource_type, resource_id, level, expires_at } = &self;
        cx.db
            .execute(sql, args![cx.tenant.id, id, user, resource_type, resource_id, level.name(), expires_at, cx.now()])
            .await?;
        self.note_change(cx, Some(self.level)).await.map(|()| self)
    }

    async fn remove(cx: &Cx, stored: &Stored<Self>) -> Result<()> {
        let sql = "DELETE FROM resource_grants WHERE tenant_id = $1 AND id = $2";
        cx.db.execute(sql, args![cx.tenant.id, stored.value.id]).await?;
        stored.value.note_change(cx, None).await
    }
}
