//! Grants: one sign-in to one app, with its family of refresh tokens.
//!
//! A refresh token is the grant's id, a generation and an HMAC over both and the grant's salt.
//! None is stored, the successor of a token is always the same, and a token of any earlier
//! generation is recognised as reuse without a row for each.

use serde::{Deserialize, Serialize};

use super::Origin;
use crate::audit::Event;
use crate::context::Cx;
use crate::crypto::{self, ID_LENGTH};
use crate::db::args;
use crate::error::Result;

const GENERATION_DIGITS: usize = 8;

/// keycloak-js decodes a refresh token as a JWT. This is an empty header and payload.
const AS_JWT: &str = "e30.e30.";

/// What a person allowed an app, fixed when they did.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Grant {
    pub id: String,
    pub client_id: String,
    pub user_id: String,
    pub session_id: String,
    pub scope: String,
    pub auth_time: i64,
    pub amr: Vec<String>,
    #[serde(default)]
    pub claims: RequestedClaims,
    /// The only audiences that its tokens may have. Empty when the request named none.
    #[serde(default)]
    pub resources: Vec<String>,
    /// Who may refresh. Set only for a public client, which has no credentials to say so.
    #[serde(default)]
    pub holder: Holder,
    #[serde(default)]
    pub origin: Origin,
    /// Tells its client from a later one with the same id.
    #[serde(default)]
    pub client_stamp: String,
}

/// The keys that a token is bound to, in the form of its `cnf` claim.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Holder {
    #[serde(rename = "jkt", skip_serializing_if = "Option::is_none")]
    pub dpop_key: Option<String>,
    #[serde(rename = "x5t#S256", skip_serializing_if = "Option::is_none")]
    pub certificate: Option<String>,
}

impl Holder {
    pub fn is_anyone(&self) -> bool {
        self.dpop_key.is_none() && self.certificate.is_none()
    }

    pub fn is_met_by(&self, proven: &Self) -> bool {
        [(&self.dpop_key, &proven.dpop_key), (&self.certificate, &proven.certificate)]
            .into_iter()
            .all(|(bound, proven)| bound.is_none() || bound == proven)
    }

    pub fn token_type(&self) -> &'static str {
        if self.dpop_key.is_some() { "DPoP" } else { "Bearer" }
    }
}

/// Single claims asked for by name (OpenID Connect Core 5.5).
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct RequestedClaims {
    pub id_token: Vec<String>,
    pub userinfo: Vec<String>,
}

pub struct Family {
    pub grant: Grant,
    pub offline: bool,
    pub generation: i64,
    pub rotated_at_ms: i64,
    pub expires_at: i64,
    salt: String,
}

impl Family {
    pub fn refresh_token(&self, cx: &Cx) -> String {
        let token = self.token_of(cx, self.generation);
        if cx.tenant.as_keycloak { format!("{AS_JWT}{token}") } else { token }
    }

    fn token_of(&self, cx: &Cx, generation: i64) -> String {
        let head = format!("{}{generation:0GENERATION_DIGITS$x}", self.grant.id);
        let tag = cx.hash("refresh token", &format!("{head}{}", self.salt));
        head + &tag
    }
}

pub async fn create(cx: &Cx, grant: Grant, offline: bool, expires_at: i64) -> Result<Family> {
    let family = Family {
        grant,
        offline,
        generation: 0,
        rotated_at_ms: cx.clock.now_ms(),
        expires_at,
        salt: crypto::random_secret(),
    };
    let grant = &family.grant;
    cx.db
        .execute(
            "INSERT INTO grants (tenant_id, id, client_id, user_id, session_id, offline, body, salt, generation, rotated_at_ms, expires_at)
             VALUES ($1, $2, $3, $4, $5, $6, $7, $8, 0, $9, $10)",
            args![cx.tenant.id, grant.id, grant.client_id, grant.user_id, grant.session_id, offline, serde_json::to_string(grant)?, family.salt, family.rotated_at_ms, expires_at],
        )
        .await?;
    event("grant.issued", grant).detail("scope", grant.scope.as_str()).record(cx).await?;
    Ok(family)
}

/// Picks as `g` the grant `$2` of tenant `$1`, if at time `$3` it is not revoked or expired, and
/// its session is still open or it is offline.
macro_rules! is_live {
    () => {
        "g.tenant_id = $1 AND g.id = $2 AND g.expires_at > $3
         AND (g.offline OR EXISTS (SELECT 1 FROM sessions s WHERE s.tenant_id = $1 AND s.id = g.session_id AND s.expires_at > $3))"
    };
}
pub(crate) use is_live;

async fn find(cx: &Cx, id: &str) -> Result<Option<Family>> {
    let sql =
        concat!("SELECT body, offline, generation, rotated_at_ms, expires_at, salt FROM grants g WHERE ", is_live!());
    let row: Option<(String, bool, i64, i64, i64, String)> =
        cx.db.optional(sql, args![cx.tenant.id, id, cx.now()]).await?;
    row.map(|(body, offline, generation, rotated_at_ms, expires_at, salt)| {
        Ok(Family { grant: serde_json::from_str(&body)?, offline, generation, rotated_at_ms, expires_at, salt })
    })
    .transpose()
}

/// Tells a refresh token from an access token by its look.
pub fn is_refresh_token(token: &str) -> bool {
    token.starts_with(AS_JWT) || !token.contains('.')
}

/// The live family that issued `token`, and the token's generation.
pub async fn find_by_token(cx: &Cx, token: &str) -> Result<Option<(Family, i64)>> {
    let token = token.strip_prefix(AS_JWT).unwrap_or(token);
    let head =
        token.get(..ID_LENGTH + GENERATION_DIGITS).filter(|head| head.bytes().all(|byte| byte.is_ascii_alphanumeric()));
    let Some((id, Ok(generation))) = head.map(|head| (&head[..ID_LENGTH], i64::from_str_radix(&head[ID_LENGTH..], 16)))
    else {
        return Ok(None);
    };
    let issued =
        |family: &Family| generation <= family.generation && crypto::equal(family.token_of(cx, generation), token);
    Ok(find(cx, id).await?.filter(issued).map(|family| (family, generation)))
}

/// Records a refresh, and with `rotate` moves the family on by one generation. False if another
/// request just moved it, or revoked it. With a `holder`, the family is bound to those keys from now on.
pub async fn renew(
    cx: &Cx,
    family: &mut Family,
    rotate: bool,
    holder: Option<Holder>,
    expires_at: i64,
) -> Result<bool> {
    let next = family.generation + i64::from(rotate);
    // Otherwise left alone, so that a refresh cannot undo a new security stamp.
    let body = holder.map(|holder| serde_json::to_string(&Grant { holder, ..family.grant.clone() })).transpose()?;
    let sql = "UPDATE grants SET generation = $4, body = COALESCE($5, body), rotated_at_ms = $6, expires_at = $7
               WHERE tenant_id = $1 AND id = $2 AND generation = $3";
    let arguments = args![cx.tenant.id, family.grant.id, family.generation, next, body, cx.clock.now_ms(), expires_at];
    let renewed = event("grant.refreshed", &family.grant).record_with(cx, (sql, arguments)).await?;
    if renewed {
        family.generation = next;
    }
    Ok(renewed)
}

pub(super) async fn store_body(cx: &Cx, grant: &Grant) -> Result<()> {
    let sql = "UPDATE grants SET body = $3 WHERE tenant_id = $1 AND id = $2";
    cx.db.execute(sql, args![cx.tenant.id, grant.id, serde_json::to_string(grant)?]).await.map(drop)
}

pub async fn revoke(cx: &Cx, id: &str, reason: &str) -> Result<()> {
    let cx = cx.begin().await?;
    for body in cx
        .db
        .texts("DELETE FROM grants WHERE tenant_id = $1 AND id = $2 RETURNING body", args![cx.tenant.id, id])
        .await?
    {
        event("grant.revoked", &serde_json::from_str(&body)?).detail("reason", reason).record(&cx).await?;
    }
    cx.commit().await
}

pub async fn end_for_client(cx: &Cx, client_id: &str) -> Result<()> {
    cx.db
        .execute("DELETE FROM grants WHERE tenant_id = $1 AND client_id = $2", args![cx.tenant.id, client_id])
        .await
        .map(drop)
}

/// The user's unexpired grants.
pub async fn of_user(cx: &Cx, user_id: &str) -> Result<Vec<Grant>> {
    let sql =
        "SELECT body FROM grants WHERE tenant_id = $1 AND user_id = $2 AND expires_at > $3 ORDER BY rotated_at_ms DESC";
    cx.db
        .texts(sql, args![cx.tenant.id, user_id, cx.now()])
        .await?
        .iter()
        .map(|body| Ok(serde_json::from_str(body)?))
        .collect()
}

pub fn event(name: &str, grant: &Grant) -> Event {
    Event::new(name).target("grant", &grant.id).user(&grant.user_id).client(grant.client_id.as_str())
}
