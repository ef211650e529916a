//! Registered apps and their secrets.

mod credentials;
mod metadata;
pub mod redirect_uri;
mod rules;
pub mod self_registered;
mod trusted_issuer;

pub use credentials::{DEFAULT_SECRET_OVERLAP, SecretMatch, rotate_secret};
pub use metadata::{ApplicationType, AuthMethod, Client, GrantType, SubjectType};
pub use self_registered::{expire_unused, tenants_with_self_registered};
pub use trusted_issuer::TrustedIssuer;

use std::ops::Deref;
use std::sync::Arc;

use credentials::hash_secret;

use super::resource::{PageQuery, Resource, Stored};
use super::services::Service;
use super::{declared, entitlements, scopes};
use crate::config::Secret;
use crate::context::{Cx, Rights};
use crate::db::{self, args};
use crate::error::{Error, Result};
use crate::sessions::grants;
use crate::{crypto, keys, stamp, text};

/// The built-in client to which the JSON sign-in API issues tokens.
pub const AUTH_API: &str = "doorward-auth-api";

/// A client as the protocol endpoints see it.
#[derive(Clone)]
pub struct Registered {
    metadata: Client,
    row: Row,
}

#[derive(Clone, Default, sqlx::FromRow)]
struct Row {
    body: String,
    secret_hash: Option<String>,
    previous_secret_hash: Option<String>,
    previous_secret_expires_at: Option<i64>,
    registration_token_hash: Option<String>,
    last_used_at: Option<i64>,
    document_fresh_until: Option<i64>,
    stamp: String,
    credential_stamp: String,
    previous_credential_stamp: String,
    registered_with_token: bool,
    admin_scope: String,
    withheld_scope: String,
    version: i64,
    created_at: i64,
    updated_at: i64,
}

macro_rules! select {
    ($rest:literal) => {
        concat!(
            "SELECT body, secret_hash, previous_secret_hash, previous_secret_expires_at, registration_token_hash, last_used_at,
             document_fresh_until, stamp, credential_stamp, previous_credential_stamp, registered_with_token, admin_scope,
             withheld_scope, version, created_at, updated_at FROM clients WHERE tenant_id = $1 AND ",
            $rest
        )
    };
}

impl Row {
    fn stored(&self) -> Result<Stored<Client>> {
        Ok(Stored {
            value: serde_json::from_str(&self.body)?,
            version: self.version,
            created_at: self.created_at,
            updated_at: self.updated_at,
        })
    }
}

impl Deref for Registered {
    type Target = Client;

    fn deref(&self) -> &Client {
        &self.metadata
    }
}

impl Registered {
    pub fn created_at(&self) -> i64 {
        self.row.created_at
    }

    /// Tells this client from an earlier or later one with the same id.
    pub fn stamp(&self) -> &str {
        &self.row.stamp
    }

    pub fn is_enabled(&self, cx: &Cx) -> bool {
        !self.disabled && !self.is_delisted(cx)
    }
}

async fn read(cx: &Cx, id: &str) -> Result<Option<Row>> {
    cx.db.optional(select!("id = $2"), args![cx.tenant.id, id]).await
}

/// From memory. A disabled client is still found, so that a refusal can say so.
pub async fn find(cx: &Cx, id: &str) -> Result<Option<Arc<Registered>>> {
    if id.len() > 255 || id.contains('\0') {
        return Ok(None);
    }
    if id == AUTH_API {
        return Ok(cx.settings().auth_api.enabled.then(|| Arc::new(auth_api_client(cx))));
    }
    let load = async {
        read(cx, id).await?.map(|row| Ok(Arc::new(Registered { metadata: row.stored()?.value, row }))).transpose()
    };
    Ok(Option::clone(&*cx.cached(id, load).await?).map(|client| client.within_offer(cx)))
}

fn auth_api_client(cx: &Cx) -> Registered {
    let metadata = Client {
        client_id: AUTH_API.to_owned(),
        client_name: Some(cx.settings().branding.display_name().to_owned()),
        token_endpoint_auth_method: AuthMethod::None,
        grant_types: Some(vec![GrantType::RefreshToken]),
        scope: Some([scopes::OPENID, "profile", "email", scopes::ME].into_iter().collect()),
        skip_consent: true,
        ..Client::default()
    };
    Registered { metadata, row: Row::default() }
}

/// Whoever controls a client with one of our own scopes holds what that scope opens, also when the
/// file is yet to put the scope back.
async fn require_rights_over(cx: &Cx, client: &Client, before: Option<&Client>) -> Result<()> {
    if cx.caller.rights == Rights::All {
        return Ok(());
    }
    let declared = declared::entry::<Client>(cx, &client.client_id).await?;
    if declared.iter().chain(before).chain([client]).any(|client| client.allowed_scope().iter().any(scopes::is_ours)) {
        return Err(Error::Forbidden("only a full admin can change a client that has a doorward: scope".to_owned()));
    }
    Ok(())
}

/// A client that acts for itself needs no assignment, so its scope is what gives it a restricted
/// service. One that takes a service's id speaks for the service.
async fn require_may_give_services(cx: &Cx, before: Option<&Client>, after: &Client) -> Result<()> {
    if cx.caller.rights == Rights::All {
        return Ok(());
    }
    let reaches = |client: &Client, service: &Service| {
        let by_itself =
            [GrantType::ClientCredentials, GrantType::JwtBearer].iter().any(|grant| client.grants().contains(grant));
        client.client_id == service.id
            || (by_itself && service.scopes.iter().any(|name| client.allowed_scope().has(name)))
    };
    let defined = entitlements::definitions_as_declared(cx).await?;
    let is_gained = |service: &&Service| {
        service.restricted && reaches(after, service) && !before.is_some_and(|before| reaches(before, service))
    };
    let gained: Vec<String> = defined.services.values().filter(is_gained).map(|service| service.id.clone()).collect();
    entitlements::require_may_give(cx, &[], &[], &gained).await
}

impl Resource for Client {
    const KIND: &'static str = "client";
    const COLLECTION: &'static str = "clients";
    const ID_FIELD: &'static str = "client_id";
    const SECRET_FIELDS: &'static [&'static str] = &["client_secret"];

    fn id(&self) -> &str {
        &self.client_id
    }

    fn validate(&self) -> Result<()> {
        self.check()
    }

    async fn prepare(mut self, _cx: &Cx) -> Result<Self> {
        if self.client_id.is_empty() {
            self.client_id = crypto::random_id();
        }
        Ok(self)
    }

    async fn has_stored_secrets(&self, cx: &Cx) -> Result<bool> {
        let Some(secret) = &self.client_secret else { return Ok(true) };
        Ok(read(cx, &self.client_id).await?.and_then(|row| row.secret_hash) == Some(hash_secret(cx, secret.expose())))
    }

    async fn load(cx: &Cx, id: &str) -> Result<Option<Stored<Self>>> {
        read(cx, id).await?.as_ref().map(Row::stored).transpose()
    }

    async fn load_page(cx: &Cx, page: &PageQuery) -> Result<Vec<Stored<Self>>> {
        let sql = select!("id > $2 AND search_key LIKE $3 ESCAPE '\\' ORDER BY id LIMIT $4");
        let rows: Vec<Row> = cx
            .db
            .all(sql, args![cx.tenant.id, page.after, db::containing(&text::fold(&page.search)), page.limit])
            .await?;
        rows.iter().map(Row::stored).collect()
    }

    async fn store(mut self, cx: &Cx, previous: Option<&Stored<Self>>) -> Result<Self> {
        require_rights_over(cx, &self, previous.map(|old| &old.value)).await?;
        // RFC 9068 5: a client's own token has its id as `sub`, which must not pass for a person.
        if previous.is_none() && super::users::find(cx, &self.client_id).await?.is_some() {
            return Err(Error::invalid("client_id", "is already the id of a user"));
        }
        require_may_give_services(cx, previous.map(|old| &old.value), &self).await?;
        let uses_secret = self.token_endpoint_auth_method.uses_secret();
        let had_secret = previous.is_some_and(|old| old.value.token_endpoint_auth_method.uses_secret());
        let given = self.client_secret.take();
        let made = (uses_secret && !had_secret && given.is_none()).then(|| Secret::from(crypto::random_secret()));
        let new_hash = given.as_ref().or(made.as_ref()).map(|secret| hash_secret(cx, secret.expose()));
        if let Some(old) = read(cx, &self.client_id).await? {
            let before = old.stored()?.value;
            let replaces_secret = new_hash.is_some() && new_hash != old.secret_hash;
            if replaces_secret || self.lost_a_credential(&before)? {
                credentials::replace_stamps(cx, &self.client_id).await?;
            }
            self_registered::note_change(cx, &old, &before, &self, replaces_secret).await?;
        }
        let search_key = text::fold(&format!("{} {}", self.client_id, self.display_name()));
        cx.db
            .execute(
                "INSERT INTO clients (tenant_id, id, search_key, body, secret_hash, version, created_at, updated_at, stamp, credential_stamp)
                 VALUES ($1, $2, $3, $4, $5, 1, $6, $6, $8, $9)
                 ON CONFLICT (tenant_id, id) DO UPDATE SET search_key = $3, body = $4, version = clients.version + 1, updated_at = $6,
                   secret_hash = CASE WHEN $7 THEN COALESCE($5, clients.secret_hash) END,
                   previous_secret_hash = CASE WHEN $7 AND COALESCE($5, clients.secret_hash) = clients.secret_hash THEN clients.previous_secret_hash END",
                args![cx.tenant.id, self.client_id, search_key, serde_json::to_string(&self)?, new_hash, cx.now(), uses_secret, stamp::new(), stamp::new()],
            )
            .await?;
        // Published now, so that verifiers know a key before the first token that needs it.
        for algorithm in self.signing_algorithms().filter(|algorithm| *algorithm != Default::default()) {
            keys::ensure(cx, algorithm).await?;
        }
        cx.invalidate_cache().await?;
        Ok(Self { client_secret: made, ..self })
    }

    async fn remove(cx: &Cx, stored: &Stored<Self>) -> Result<()> {
        require_rights_over(cx, &stored.value, None).await?;
        grants::end_for_client(cx, &stored.value.client_id).await?;
        entitlements::forget_client(cx, &stored.value.client_id).await?;
        cx.db
            .execute(
                "DELETE FROM clients WHERE tenant_id = $1 AND id = $2",
                args![cx.tenant.id, stored.value.client_id],
            )
            .await?;
        cx.invalidate_cache().await
    }
}

/// The `sub` under which this client knows a user (OpenID Connect Core 8).
pub fn subject(cx: &Cx, client: &Client, user_id: &str) -> String {
    as_known_to(cx, client, "subject", user_id)
}

/// The `sid` under which this client knows a session. A shared one would undo pairwise subjects.
pub fn session_id(cx: &Cx, client: &Client, session_id: &str) -> String {
    as_known_to(cx, client, "session", session_id)
}

fn as_known_to(cx: &Cx, client: &Client, kind: &str, id: &str) -> String {
    match client.subject_type {
        SubjectType::Public => id.to_owned(),
        SubjectType::Pairwise => cx.hash(&format!("{kind} for {}", client.sector()), id),
    }
}
