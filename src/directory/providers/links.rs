//! Users' links to upstream accounts, keyed by provider and subject.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::Provider;
use crate::audit::Event;
use crate::config::Secret;
use crate::context::Cx;
use crate::db::args;
use crate::directory::entitlements;
use crate::directory::resource::{self, Resource};
use crate::directory::users::{self, User};
use crate::error::{Error, Result};
use crate::sessions::{self, Ending};

const DETAILS: &str = "identity";
const TOKENS: &str = "upstream tokens";

/// A user's link to an upstream account.
#[derive(Serialize, ToSchema)]
pub struct Identity {
    pub provider: String,
    /// The provider's own id for the account.
    pub subject: String,
    pub user_id: String,
    #[serde(flatten)]
    pub details: IdentityDetails,
    pub created_at: i64,
    pub last_used_at: i64,
}

#[derive(Default, Serialize, Deserialize, ToSchema)]
pub struct IdentityDetails {
    /// What the person would recognise the upstream account by.
    pub label: String,
    /// Roles that the user holds only through the provider's mapping.
    pub roles: Vec<String>,
    /// Names of the attributes that the provider's mapping filled.
    pub attributes: Vec<String>,
}

impl IdentityDetails {
    pub fn take_back(&self, user: &mut User) {
        user.roles.retain(|role| !self.roles.contains(role));
        user.attributes.retain(|name, _| !self.attributes.contains(name));
    }
}

/// What the provider issued at the last sign-in.
#[derive(Clone, Serialize, Deserialize, ToSchema)]
pub struct UpstreamTokens {
    pub access_token: Secret,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub refresh_token: Option<Secret>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub expires_at: Option<i64>,
}

macro_rules! select {
    ($rest:literal) => {
        concat!(
            "SELECT provider, subject, user_id, sealed, created_at, last_used_at FROM identities WHERE tenant_id = $1 AND ",
            $rest
        )
    };
}

type Row = (String, String, String, String, i64, i64);

fn owner(provider: &str, user_id: &str) -> String {
    format!("{provider}/{user_id}")
}

fn decode(cx: &Cx, (provider, subject, user_id, sealed, created_at, last_used_at): Row) -> Result<Identity> {
    let details = cx.open(DETAILS, &owner(&provider, &user_id), &sealed)?;
    Ok(Identity { provider, subject, user_id, details, created_at, last_used_at })
}

pub async fn identities(cx: &Cx, user_id: &str) -> Result<Vec<Identity>> {
    let rows = cx.db.all(select!("user_id = $2 ORDER BY provider"), args![cx.tenant.id, user_id]).await?;
    rows.into_iter().map(|row| decode(cx, row)).collect()
}

pub async fn find(cx: &Cx, provider: &str, subject: &str) -> Result<Option<Identity>> {
    let row = cx.db.optional(select!("provider = $2 AND subject = $3"), args![cx.tenant.id, provider, subject]).await?;
    row.map(|row| decode(cx, row)).transpose()
}

pub async fn of_user(cx: &Cx, provider: &str, user_id: &str) -> Result<Option<Identity>> {
    Ok(identities(cx, user_id).await?.into_iter().find(|identity| identity.provider == provider))
}

pub(super) async fn any(cx: &Cx, provider: &str) -> Result<bool> {
    let sql = "SELECT user_id FROM identities WHERE tenant_id = $1 AND provider = $2 LIMIT 1";
    Ok(!cx.db.texts(sql, args![cx.tenant.id, provider]).await?.is_empty())
}

/// Makes a link, or notes a new use of it. A link never moves to another user.
pub async fn save(cx: &Cx, provider: &str, subject: &str, user_id: &str, details: &IdentityDetails) -> Result<()> {
    let sql = "INSERT INTO identities (tenant_id, provider, subject, user_id, sealed, created_at, last_used_at)
               VALUES ($1, $2, $3, $4, $5, $6, $6)
               ON CONFLICT (tenant_id, provider, subject) DO UPDATE SET sealed = $5, last_used_at = $6
               WHERE identities.user_id = $4";
    let sealed = cx.seal(DETAILS, &owner(provider, user_id), details)?;
    match cx.db.execute(sql, args![cx.tenant.id, provider, subject, user_id, sealed, cx.now()]).await? {
        0 => Err(Error::Conflict("this upstream account is linked to another user".to_owned())),
        _ => Ok(()),
    }
}

pub(super) async fn store_details(cx: &Cx, identity: &Identity) -> Result<()> {
    let Identity { provider, user_id, details, .. } = identity;
    let sql = "UPDATE identities SET sealed = $4 WHERE tenant_id = $1 AND provider = $2 AND user_id = $3";
    let sealed = cx.seal(DETAILS, &owner(provider, user_id), details)?;
    cx.db.execute(sql, args![cx.tenant.id, provider, user_id, sealed]).await.map(drop)
}

/// Ends a link, with the roles and attributes that came through it. The caller has checked its rights.
pub async fn remove(cx: &Cx, identity: &Identity) -> Result<()> {
    let Identity { provider, user_id, details, .. } = identity;
    let cx = cx.on_own_authority().begin().await?;
    // The link goes first, or its roles would count as withheld by an admin.
    let sql = "DELETE FROM identities WHERE tenant_id = $1 AND provider = $2 AND user_id = $3";
    resource::load_locked::<User>(&cx, user_id).await?;
    cx.db.execute(sql, args![cx.tenant.id, provider, user_id]).await?;
    if !details.roles.is_empty() || !details.attributes.is_empty() {
        users::update(&cx, user_id, |user| details.take_back(user)).await?;
    }
    Event::new("identity.unlinked").user(user_id).detail("provider", provider.as_str()).record(&cx).await?;
    cx.commit().await
}

pub(super) async fn remove_all(cx: &Cx, provider: &str) -> Result<()> {
    loop {
        let rows: Vec<Row> = cx.db.all(select!("provider = $2 LIMIT 500"), args![cx.tenant.id, provider]).await?;
        if rows.is_empty() {
            return Ok(());
        }
        for row in rows {
            let identity = decode(cx, row)?;
            remove(cx, &identity).await?;
            sessions::end_through(cx, &identity.user_id, provider, "provider_deleted").await?;
        }
    }
}

/// A link of a user whom the calling admin may change. Call it in a transaction.
async fn managed(cx: &Cx, provider: &str, user_id: &str) -> Result<Identity> {
    cx.require("write", User::KIND)?;
    let user = resource::load_locked::<User>(cx, user_id).await?.ok_or_else(|| resource::not_found::<User>(user_id))?;
    entitlements::require_outranks(cx, &user.value).await?;
    of_user(cx, provider, user_id).await?.ok_or_else(|| Error::NotFound("this link".to_owned()))
}

/// A user's links, for an admin.
pub async fn list(cx: &Cx, user_id: &str) -> Result<Vec<Identity>> {
    resource::find::<User>(cx, user_id).await?;
    identities(cx, user_id).await
}

/// Ends a link at an admin's wish, even the user's last way in: the upstream account may be in the wrong hands.
pub async fn revoke(cx: &Cx, provider: &str, user_id: &str) -> Result<()> {
    let cx = cx.begin().await?;
    remove(&cx, &managed(&cx, provider, user_id).await?).await?;
    sessions::end_all(&cx, user_id, None, Ending::Revoked("link_revoked")).await?;
    cx.commit().await
}

/// A reply with no refresh token keeps the stored one: Google sends it only at first consent.
pub async fn keep_tokens(cx: &Cx, provider: &str, user_id: &str, mut tokens: UpstreamTokens) -> Result<()> {
    if tokens.refresh_token.is_none() {
        tokens.refresh_token = stored_tokens(cx, provider, user_id).await?.and_then(|stored| stored.refresh_token);
    }
    let sql = "UPDATE identities SET sealed_tokens = $4 WHERE tenant_id = $1 AND provider = $2 AND user_id = $3";
    let sealed = cx.seal(TOKENS, &owner(provider, user_id), &tokens)?;
    cx.db.execute(sql, args![cx.tenant.id, provider, user_id, sealed]).await.map(drop)
}

async fn stored_tokens(cx: &Cx, provider: &str, user_id: &str) -> Result<Option<UpstreamTokens>> {
    let sql = "SELECT sealed_tokens FROM identities
               WHERE tenant_id = $1 AND provider = $2 AND user_id = $3 AND sealed_tokens IS NOT NULL";
    let sealed = cx.db.texts(sql, args![cx.tenant.id, provider, user_id]).await?.pop();
    sealed.map(|sealed| cx.open(TOKENS, &owner(provider, user_id), &sealed)).transpose()
}

/// Gives a user's upstream tokens to an admin, and records that.
pub async fn reveal_tokens(cx: &Cx, provider: &str, user_id: &str) -> Result<UpstreamTokens> {
    cx.require("write", Provider::KIND)?;
    let cx = cx.begin().await?;
    managed(&cx, provider, user_id).await?;
    let tokens = stored_tokens(&cx, provider, user_id).await?;
    let tokens = tokens.ok_or_else(|| Error::NotFound("a stored token for this link".to_owned()))?;
    Event::new("identity.tokens_read").user(user_id).detail("provider", provider).record(&cx).await?;
    cx.commit().await.map(|()| tokens)
}

pub(super) async fn forget_tokens(cx: &Cx, provider: &str) -> Result<()> {
    let sql = "UPDATE identities SET sealed_tokens = NULL WHERE tenant_id = $1 AND provider = $2";
    cx.db.execute(sql, args![cx.tenant.id, provider]).await.map(drop)
}
