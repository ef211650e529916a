//! What a token's holder or audience may learn from it or do to it: userinfo, introspection
//! (RFC 7662) and revocation (RFC 7009).

use serde_json::{Value, json};

use super::bearer::{self, Bearer, invalid_token};
use super::claims;
use super::issue::{self, Basis};
use crate::access::admission::Way;
use crate::access::validity::{self, Kind};
use crate::audit::Event;
use crate::context::Cx;
use crate::crypto::jwt::Claims;
use crate::directory::clients::{self, GrantType, Registered};
use crate::directory::entitlements;
use crate::directory::scopes::{self, Scope};
use crate::error::{Error, Refusal, Result};
use crate::keys;
use crate::sessions::grants;

pub enum UserInfo {
    Plain(Value),
    Signed(String),
}

pub async fn userinfo(cx: &Cx, bearer: &Bearer) -> Result<UserInfo> {
    bearer.require_scope(scopes::OPENID)?;
    let person =
        bearer.person.as_ref().ok_or_else(|| invalid_token("the token is a client's own and describes no person"))?;
    let entitled = bearer.entitlements(cx).await?;
    let mut info = json!({ "sub": bearer.claims.get("sub") });
    let named = claims::still_allowed(&bearer.client, &person.grant.claims.userinfo);
    claims::extend(&mut info, claims::about(&person.account.user, &bearer.scope, &named));
    claims::extend(&mut info, entitled.identity_claims);
    let Some(algorithm) = bearer.client.userinfo_signed_response_alg else { return Ok(UserInfo::Plain(info)) };
    info["iss"] = json!(cx.tenant.issuer.as_str());
    info["aud"] = json!(bearer.client.client_id);
    keys::sign(cx, Some(algorithm), issue::ID_TOKEN_TYPE, &info).await.map(UserInfo::Signed)
}

/// An active token's description, or why the caller is told only that it is inactive.
pub async fn introspect(cx: &Cx, caller: &Registered, token: &str) -> Result<Result<Value, Refusal>> {
    // RFC 7662 2.1: anyone could claim a public client's id.
    if caller.is_public() {
        return Err(Refusal::new("invalid_client", "introspection needs a client that authenticates")
            .status(401)
            .into());
    }
    // The two kinds look nothing alike, so `token_type_hint` is not needed.
    let described = match grants::is_refresh_token(token) {
        true => describe_refresh_token(cx, caller, token).await,
        false => describe_access_token(cx, caller, token).await,
    };
    match described {
        Err(Error::Refused(refusal)) => Ok(Err(Refusal { diagnosis: refusal.diagnosis, ..invalid_token("") })),
        other => other.map(Ok),
    }
}

async fn describe_access_token(cx: &Cx, caller: &Registered, token: &str) -> Result<Value> {
    let bearer = bearer::inspect(cx, token, Way::Introspection).await?;
    if bearer.client.client_id != caller.client_id && !entitlements::is_audience(cx, caller, &bearer.audiences).await? {
        let allowed =
            format!("{}, or the client of the service at {}", bearer.client.client_id, bearer.audiences.join(" "));
        return Err(invalid_token("the caller is neither the token's client nor its audience")
            .compared(&caller.client_id, allowed)
            .fix("Give the API's client the same id as its service, and have the app ask for one of the service's scopes.")
            .into());
    }
    // The caller checks `cnf` against what its own caller proved (RFC 9449 6.2, RFC 8705 3.2).
    let mut description = json!({ "active": true, "token_type": bearer.holder.token_type() });
    // The client may have lost a scope since the token was signed.
    if bearer.claims.contains_key("scope") {
        description["scope"] = json!(bearer.scope.to_string());
    }
    claims::extend(&mut description, bearer.claims);
    Ok(description)
}

/// Active only if a refresh would succeed.
async fn describe_refresh_token(cx: &Cx, caller: &Registered, token: &str) -> Result<Value> {
    let found = grants::find_by_token(cx, token).await?;
    let (family, generation) = found.ok_or_else(|| invalid_token("the token is unknown, expired or revoked"))?;
    let (grant, expires_at) = (&family.grant, issue::refresh_expiry(cx, &family));
    let usable = generation == family.generation
        && grant.client_id == caller.client_id
        && caller.grants().contains(&GrantType::RefreshToken)
        && cx.now() < expires_at;
    if !usable {
        return Err(invalid_token("the refresh token was replaced, has expired or is another client's").into());
    }
    let scope = Scope::parse(&grant.scope).only(|name| caller.allowed_scope().has(name));
    issue::authorize(cx, caller, Basis::Grant(grant, Kind::RefreshToken), &scope, &grant.resources).await?;
    Ok(json!({
        "active": true,
        "iss": cx.tenant.issuer.as_str(),
        "client_id": grant.client_id,
        "sub": clients::subject(cx, caller, &grant.user_id),
        "sid": clients::session_id(cx, caller, &grant.session_id),
        "scope": scope.to_string(),
        "iat": family.rotated_at_ms / 1000,
        "exp": expires_at,
    }))
}

/// A refresh token takes its family and access tokens with it; an access token takes those exchanged
/// from it. A dead token is no error (RFC 7009 2.2), but another client's is (2.1).
pub async fn revoke(cx: &Cx, caller: &Registered, token: &str) -> Result<()> {
    let not_its_own = || Refusal::new("invalid_grant", "the token was issued to another client").into();
    if grants::is_refresh_token(token) {
        return match grants::find_by_token(cx, token).await? {
            Some((family, _)) if family.grant.client_id != caller.client_id => Err(not_its_own()),
            Some((family, _)) => grants::revoke(cx, &family.grant.id, "revoked_by_client").await,
            None => Ok(()),
        };
    }
    // Only the signature is asked for: a token that is refused today could work again tomorrow.
    let claims = match bearer::unexpired_claims(cx, token).await {
        Err(Error::Refused(_)) => return Ok(()),
        claims => claims?,
    };
    if claims.text("client_id") != Some(&caller.client_id) {
        return Err(not_its_own());
    }
    let (id, grant) = (claims.text("jti").unwrap_or_default(), bearer::grant_behind(cx, token).await?);
    let cx = cx.begin().await?;
    if validity::tokens::revoke(&cx, id, claims.time("exp").unwrap_or_default()).await? {
        let event = Event::new("token.revoked").target("token", id).client(caller.client_id.as_str());
        grant.iter().fold(event, |event, grant| event.user(&grant.user_id)).record(&cx).await?;
    }
    cx.commit().await
}
