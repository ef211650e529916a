//! Clients that no admin made: by dynamic registration, or from a metadata document.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::{Client, GrantType, Registered, Row, read};
use crate::config::Span;
use crate::context::{Core, Cx};
use crate::crypto;
use crate::db::args;
use crate::directory::resource::{self, Expect};
use crate::directory::scopes::{self, Scope};
use crate::error::{Refusal, Result};
use crate::outbound::ChosenBy;

const REGISTRATION_TOKEN: &str = "registration token";
/// Time enough for the first person to sign in to a new client.
const SAFE_FROM_EVICTION: Span = Span::minutes(15);

impl Registered {
    pub fn is_self_registered(&self) -> bool {
        self.row.last_used_at.is_some()
    }

    /// Whether anyone at all could have made it. A change of `registration.policy` does not change that.
    pub fn is_strangers(&self, cx: &Cx) -> bool {
        let is_listed = |host: &str| {
            let listed = &cx.settings().registration.metadata_documents;
            listed.iter().any(|entry| entry == host || *entry == self.client_id)
        };
        self.is_self_registered()
            && !self.row.registered_with_token
            && !self.is_trusted_by_admin()
            && !self.document_host().is_some_and(is_listed)
    }

    pub fn registered_with_token(&self) -> bool {
        self.row.registered_with_token
    }

    /// A self-registered client keeps the scopes that it chose only while the tenant offers them.
    pub(super) fn within_offer(self: Arc<Self>, cx: &Cx) -> Arc<Self> {
        if !self.is_self_registered() {
            return self;
        }
        let (offered, given) =
            (offered_scope(cx, &self, self.registered_with_token()), Scope::parse(&self.row.admin_scope));
        let scope = self.allowed_scope().only(|name| offered.has(name) || given.has(name) || scopes::is_ours(name));
        if scope == *self.allowed_scope() {
            return self;
        }
        let mut client = Self::clone(&self);
        client.metadata.scope = Some(scope);
        Arc::new(client)
    }

    pub fn urls_chosen_by(&self) -> ChosenBy {
        if self.is_self_registered() { ChosenBy::Stranger } else { ChosenBy::Admin }
    }

    pub fn has_registration_token(&self, cx: &Cx, token: &str) -> bool {
        self.row
            .registration_token_hash
            .as_ref()
            .is_some_and(|stored| crypto::equal(stored, cx.hash(REGISTRATION_TOKEN, token)))
    }

    /// The host that serves the client's metadata document: the one thing that it cannot fake.
    pub fn document_host(&self) -> Option<&str> {
        self.row.document_fresh_until.and(self.client_id.split('/').nth(2))
    }

    /// Whether it came from a document that the tenant no longer admits.
    pub fn is_delisted(&self, cx: &Cx) -> bool {
        self.document_host().is_some() && !cx.settings().registration.admits_document(&self.client_id)
    }

    /// A document that an admin has restrained is never deleted for them, or it would come back free.
    fn must_stay(&self) -> bool {
        let is_restrained = self.disabled || self.restricted || self.fapi2 || self.mfa.is_some();
        self.is_trusted_by_admin() || (is_restrained && self.document_host().is_some())
    }

    pub async fn has_stale_document(&self, cx: &Cx) -> Result<bool> {
        let is_past = |time: Option<i64>| time.is_some_and(|time| time <= cx.now());
        // An unchanged document is renewed without dropping the tenant's cache, so the row decides.
        Ok(is_past(self.row.document_fresh_until)
            && read(cx, &self.client_id).await?.is_none_or(|row| is_past(row.document_fresh_until)))
    }

    /// Keeps a self-registered client from expiring. Writes a hundred times in its lifetime at most.
    pub async fn note_use(&self, cx: &Cx) -> Result<()> {
        let often = cx.settings().registration.unused_ttl.as_secs() / 100;
        if self.row.last_used_at.is_none_or(|last| cx.now() - last <= often) {
            return Ok(());
        }
        let cx = cx.begin().await?;
        let sql = "UPDATE clients SET last_used_at = $3 WHERE tenant_id = $1 AND id = $2";
        cx.db.execute(sql, args![cx.tenant.id, self.client_id, cx.now()]).await?;
        cx.invalidate_cache().await?;
        cx.commit().await
    }
}

/// The scopes that a client may choose for itself.
pub fn offered_scope(cx: &Cx, client: &Client, registered_with_token: bool) -> Scope {
    // With no person to consent and no token to register, anyone at all could call those APIs.
    let unvouched = !registered_with_token && client.grants().contains(&GrantType::ClientCredentials);
    let extra = cx.settings().registration.scopes.iter().map(String::as_str);
    scopes::STANDARD.iter().copied().chain(extra.filter(|name| !unvouched && !scopes::is_ours(name))).collect()
}

/// The scopes that an admin took from a client, which it may not choose again.
pub async fn withheld_scope(cx: &Cx, id: &str) -> Result<Scope> {
    Ok(Scope::parse(&read(cx, id).await?.unwrap_or_default().withheld_scope))
}

/// Keeps what an admin does to a self-registered client apart from what it does itself. A scope that an
/// admin added lasts until the client rewrites itself, and one that they removed stays away.
pub(super) async fn note_change(
    cx: &Cx,
    row: &Row,
    before: &Client,
    after: &Client,
    replaces_secret: bool,
) -> Result<()> {
    if row.last_used_at.is_none() {
        return Ok(());
    }
    let by_admin = cx.caller.admin.is_some() || matches!(cx.caller.actor.as_str(), "cli" | "config");
    let (old, new) = (before.allowed_scope(), after.allowed_scope());
    let (was_given, mut withheld) = (Scope::parse(&row.admin_scope), Scope::parse(&row.withheld_scope));
    let given = new.only(|name| by_admin && (was_given.has(name) || !old.has(name)));
    if by_admin {
        withheld = withheld.iter().chain(old.iter()).filter(|name| !new.has(name)).collect();
    }
    let sql = "UPDATE clients SET admin_scope = $3, withheld_scope = $4,
               registration_token_hash = CASE WHEN NOT $5 THEN registration_token_hash END WHERE tenant_id = $1 AND id = $2";
    let arguments =
        args![cx.tenant.id, after.client_id, given.to_string(), withheld.to_string(), by_admin && replaces_secret];
    cx.db.execute(sql, arguments).await.map(drop)
}

/// Whether a client that an admin made has a redirect URI at this URL's origin.
pub async fn is_known_origin(cx: &Cx, url: &url::Url) -> Result<bool> {
    struct Origins(BTreeSet<String>);
    let load = async {
        let sql = "SELECT body FROM clients WHERE tenant_id = $1 AND last_used_at IS NULL";
        let mut origins = BTreeSet::new();
        for body in cx.db.texts(sql, args![cx.tenant.id]).await? {
            let uris = serde_json::from_str::<Client>(&body)?.redirect_uris;
            let urls = uris.iter().filter_map(|uri| url::Url::parse(uri).ok());
            origins.extend(urls.map(|url| url.origin().ascii_serialization()));
        }
        Ok(Origins(origins))
    };
    Ok(cx.cached("", load).await?.0.contains(&url.origin().ascii_serialization()))
}

/// Counts a new client against the tenant's cap.
async fn admit(cx: &Cx, id: &str, registration_token_hash: Option<String>, with_token: bool) -> Result<()> {
    cx.lock("registration").await?;
    let sql = "SELECT COUNT(*) FROM clients WHERE tenant_id = $1 AND last_used_at IS NOT NULL";
    if cx.db.number(sql, args![cx.tenant.id]).await? >= i64::from(cx.settings().registration.max_clients)
        && !evict_one(cx).await?
    {
        let refusal =
            Refusal::new("access_denied", "the limit on self-registered clients has been reached").status(403);
        return Err(refusal.fix("Raise registration.max_clients, or delete the clients that are not in use.").into());
    }
    let sql = "UPDATE clients SET registration_token_hash = $3, last_used_at = $4, registered_with_token = $5
               WHERE tenant_id = $1 AND id = $2";
    cx.db.execute(sql, args![cx.tenant.id, id, registration_token_hash, cx.now(), with_token]).await.map(drop)
}

/// Deletes the oldest stranger's client that nobody has consented to, so that strangers cannot hold every place.
async fn evict_one(cx: &Cx) -> Result<bool> {
    let sql = "SELECT id FROM clients c WHERE tenant_id = $1 AND last_used_at IS NOT NULL AND NOT registered_with_token
               AND admin_scope = '' AND created_at <= $2
               AND NOT EXISTS (SELECT 1 FROM consents WHERE tenant_id = $1 AND client_id = c.id) ORDER BY created_at, id LIMIT 100";
    for id in cx.db.texts(sql, args![cx.tenant.id, cx.now() - SAFE_FROM_EVICTION.as_secs()]).await? {
        if super::find(cx, &id).await?.is_some_and(|client| client.is_strangers(cx) && !client.must_stay()) {
            return resource::delete::<Client>(cx, &id, Expect::Anything).await.map(|()| true);
        }
    }
    Ok(false)
}

/// Marks a new client as self-registered, and returns its management token.
pub async fn mark(cx: &Cx, id: &str, with_token: bool) -> Result<String> {
    let token = crypto::random_secret();
    admit(cx, id, Some(cx.hash(REGISTRATION_TOKEN, &token)), with_token).await.map(|()| token)
}

/// Stores what a metadata document says. `version` is that of the stored copy that it replaces;
/// if that has changed meanwhile, the other writer wins.
pub async fn keep_document(cx: &Cx, (client, version): (Client, Option<i64>), fresh_until: i64) -> Result<()> {
    let (cx, id) = (cx.on_own_authority().begin().await?, client.client_id.clone());
    let stored = resource::load_locked::<Client>(&cx, &id).await?;
    if stored.as_ref().map(|stored| stored.version) != version {
        // The caller reads the winner's copy next, which this node may not have heard of.
        cx.invalidate_cache().await?;
        return cx.commit().await;
    }
    if serde_json::to_value(stored.map(|stored| stored.value))? != serde_json::to_value(&client)? {
        resource::save_prepared(&cx, client, Expect::Anything).await?;
    }
    if version.is_none() {
        admit(&cx, &id, None, false).await?;
    }
    let sql = "UPDATE clients SET document_fresh_until = $3 WHERE tenant_id = $1 AND id = $2";
    cx.db.execute(sql, args![cx.tenant.id, id, fresh_until]).await?;
    cx.commit().await
}

pub async fn tenants_with_self_registered(core: &Core) -> Result<Vec<String>> {
    core.pools.texts("SELECT DISTINCT tenant_id FROM clients WHERE last_used_at IS NOT NULL", args![]).await
}

/// Deletes self-registered clients that have got no token for `registration.unused_ttl`.
pub async fn expire_unused(cx: &Cx) -> Result<()> {
    let cutoff = cx.now() - cx.settings().registration.unused_ttl.as_secs();
    let sql = "SELECT id FROM clients WHERE tenant_id = $1 AND last_used_at < $2 LIMIT 1000";
    for id in cx.db.texts(sql, args![cx.tenant.id, cutoff]).await? {
        if super::find(cx, &id).await?.is_some_and(|client| !client.must_stay()) {
            resource::delete::<Client>(cx, &id, Expect::Anything).await?;
        }
    }
    Ok(())
}
