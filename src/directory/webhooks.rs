//! Receivers of events, and the log of deliveries to them.

use std::collections::BTreeMap;
use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use utoipa::ToSchema;

use super::resource::{PageQuery, Resource, Stored};
use super::{documents, operator_urls};
use crate::config::{Secret, Span};
use crate::context::{Core, Cx};
use crate::db::args;
use crate::error::{Error, Result};
use crate::json::is_default;
use crate::sessions::sweep;
use crate::{crypto, text};

const SECRET_PREFIX: &str = "whsec_";
const LOG_LIFETIME: Span = Span::days(7);

/// How many a tenant's admins can make. Each adds to the transaction that seals the audit entries of all tenants.
const MAX_PER_TENANT: i64 = 100;

#[derive(Clone, Serialize, Deserialize, ToSchema)]
#[serde(remote = "Self", deny_unknown_fields)]
pub struct Webhook {
    /// Derived from the URL when left out.
    #[serde(default)]
    pub id: String,
    pub url: String,
    /// `whsec_` and 24 to 64 bytes in base64. Made by the server when left out, and shown once.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub secret: Option<Secret>,
    /// Event types such as `user.created`, prefixes such as `user.*`, or `*`. Defaults to all.
    #[serde(default = "every_event")]
    pub events: Vec<String>,
    /// Also set when the receiver answers 410.
    #[serde(default, skip_serializing_if = "is_default")]
    pub disabled: bool,
}

fn every_event() -> Vec<String> {
    vec!["*".to_owned()]
}

impl Serialize for Webhook {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        Self::serialize(self, serializer)
    }
}

/// A declared webhook has no id of its own, yet must be the same entry at every start.
impl<'de> Deserialize<'de> for Webhook {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let mut webhook = Self::deserialize(deserializer)?;
        if webhook.id.is_empty() {
            webhook.id = crypto::sha256(webhook.url.as_bytes())[..8].iter().map(|byte| format!("{byte:02x}")).collect();
        }
        Ok(webhook)
    }
}

impl Webhook {
    pub fn wants(&self, event: &str) -> bool {
        let matches =
            |pattern: &String| pattern.strip_suffix('*').map_or(pattern == event, |prefix| event.starts_with(prefix));
        !self.disabled && self.events.iter().any(matches)
    }

    pub fn signing_key(&self) -> Option<Vec<u8>> {
        let secret = self.secret.as_ref()?.expose();
        STANDARD
            .decode(secret.strip_prefix(SECRET_PREFIX).unwrap_or(secret))
            .ok()
            .filter(|key| (24..=64).contains(&key.len()))
    }
}

impl Resource for Webhook {
    const KIND: &'static str = "webhook";
    const COLLECTION: &'static str = "webhooks";
    const SECRET_FIELDS: &'static [&'static str] = &["secret"];

    fn id(&self) -> &str {
        &self.id
    }

    fn validate(&self) -> Result<()> {
        text::check_slug("id", &self.id)?;
        text::parse_web_url("url", &self.url)?;
        if self.secret.is_some() && self.signing_key().is_none() {
            return Err(Error::invalid("secret", "must be whsec_ followed by 24 to 64 bytes in base64"));
        }
        let is_pattern = |pattern: &String| {
            let name = pattern.strip_suffix('*').unwrap_or(pattern);
            (1..=100).contains(&pattern.len()) && name.chars().all(|c| c.is_ascii_lowercase() || "._".contains(c))
        };
        if !(1..=100).contains(&self.events.len()) || !self.events.iter().all(is_pattern) {
            return Err(Error::invalid(
                "events",
                "must list event types such as user.created, prefixes such as user.*, or *",
            ));
        }
        Ok(())
    }

    async fn has_stored_secrets(&self, cx: &Cx) -> Result<bool> {
        Ok(self.secret.is_none()
            || Self::load(cx, &self.id).await?.is_some_and(|stored| stored.value.secret == self.secret))
    }

    async fn load(cx: &Cx, id: &str) -> Result<Option<Stored<Self>>> {
        documents::load(cx, id).await
    }

    async fn load_page(cx: &Cx, page: &PageQuery) -> Result<Vec<Stored<Self>>> {
        documents::load_page(cx, page).await
    }

    async fn store(mut self, cx: &Cx, previous: Option<&Stored<Self>>) -> Result<Self> {
        // A webhook is a copy of the audit log.
        cx.require("read", "audit")?;
        if previous.is_none() && !operator_urls::is_operator(cx) {
            require_room(cx).await?;
        }
        let known = self.secret.take().or_else(|| previous?.value.secret.clone());
        let made = known
            .is_none()
            .then(|| Secret::from(format!("{SECRET_PREFIX}{}", STANDARD.encode(crypto::random_bytes::<32>()))));
        documents::store(cx, &Self { secret: known.or_else(|| made.clone()), ..self.clone() }).await?;
        Ok(Self { secret: made, ..self })
    }

    async fn remove(cx: &Cx, stored: &Stored<Self>) -> Result<()> {
        cx.db
            .execute(
                "DELETE FROM webhook_deliveries WHERE tenant_id = $1 AND webhook_id = $2",
                args![cx.tenant.id, stored.value.id],
            )
            .await?;
        documents::remove(cx, &stored.value).await
    }
}

async fn require_room(cx: &Cx) -> Result<()> {
    cx.lock("webhooks").await?;
    let sql = "SELECT COUNT(*) FROM documents WHERE tenant_id = $1 AND kind = $2";
    if cx.db.number(sql, args![cx.tenant.id, Webhook::KIND]).await? < MAX_PER_TENANT {
        return Ok(());
    }
    Err(Error::Conflict(format!("a tenant's admins can make at most {MAX_PER_TENANT} webhooks; delete one first")))
}

/// With their secrets.
pub async fn all(cx: &Cx) -> Result<Arc<BTreeMap<String, Webhook>>> {
    documents::all(cx).await
}

/// The latest attempt to deliver one event.
#[derive(Serialize, ToSchema, sqlx::FromRow)]
#[schema(as = WebhookDelivery)]
pub struct Delivery {
    pub event_id: String,
    #[serde(rename = "type")]
    pub event: String,
    pub attempts: i64,
    pub delivered: bool,
    /// The receiver's status, or why there was none.
    pub outcome: String,
    /// Seconds since the Unix epoch.
    pub attempted_at: i64,
}

pub async fn log_attempt(
    cx: &Cx,
    webhook_id: &str,
    event_id: &str,
    event: &str,
    delivered: bool,
    outcome: &str,
) -> Result<()> {
    let sql = "INSERT INTO webhook_deliveries (tenant_id, webhook_id, event_id, event, attempts, delivered, outcome, attempted_at, expires_at)
               VALUES ($1, $2, $3, $4, 1, $5, $6, $7, $8) ON CONFLICT (tenant_id, webhook_id, event_id) DO UPDATE SET
               attempts = webhook_deliveries.attempts + 1, delivered = $5, outcome = $6, attempted_at = $7, expires_at = $8";
    cx.db
        .execute(
            sql,
            args![
                cx.tenant.id,
                webhook_id,
                event_id,
                event,
                delivered,
                outcome,
                cx.now(),
                cx.now() + LOG_LIFETIME.as_secs()
            ],
        )
        .await
        .map(drop)
}

/// Newest event first. `cursor` is the last event id of the previous page.
pub async fn deliveries(cx: &Cx, webhook_id: &str, cursor: Option<&str>, limit: u32) -> Result<Vec<Delivery>> {
    super::resource::find::<Webhook>(cx, webhook_id).await?;
    let sql = "SELECT event_id, event, attempts, delivered, outcome, attempted_at FROM webhook_deliveries
               WHERE tenant_id = $1 AND webhook_id = $2 AND ($3 IS NULL OR event_id < $3) ORDER BY event_id DESC LIMIT $4";
    cx.db.all(sql, args![cx.tenant.id, webhook_id, cursor, limit]).await
}

pub async fn sweep(core: &Core) -> Result<()> {
    sweep::drain(core, sweep::batch!("webhook_deliveries", "tenant_id, webhook_id, event_id"), core.now()).await
}
