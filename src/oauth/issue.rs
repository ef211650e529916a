//! The one function that issues tokens. Every grant passes through it, refresh included.

use std::sync::Arc;

use serde::Serialize;

use super::bearer::Bearer;
use super::{claims, client_auth, payload, possession, request_check, resources};
use crate::access::admission::{self, Assurance, Request, Requirements, Subject, Way};
use crate::access::validity::{self, Kind, Lineage};
use crate::context::Cx;
use crate::crypto::jwt::Claims;
use crate::directory::clients::{self, GrantType, Registered};
use crate::directory::entitlements;

use crate::directory::scopes::{self, Scope};
use crate::directory::users::Account;
use crate::error::{Refusal, Result};
use crate::sessions::grants::{self, Family, Grant, Holder};
use crate::sessions::{self, consents};
use crate::{crypto, keys};

pub const ACCESS_TOKEN_TYPE: &str = "at+jwt";
pub const ID_TOKEN_TYPE: &str = "JWT";

#[derive(Serialize, utoipa::ToSchema)]
pub struct TokenResponse {
    pub access_token: String,
    pub token_type: &'static str,
    pub expires_in: i64,
    #[serde(skip_serializing_if = "String::is_empty")]
    pub scope: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub refresh_token: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub id_token: Option<String>,
    /// Only in the answer to a token exchange.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub issued_token_type: Option<&'static str>,
}

/// What a token request asks of its tokens, beside their scope.
#[derive(Clone, Default)]
pub struct Terms {
    /// The keys that the request proved.
    pub holder: Holder,
    /// The audiences that it named.
    pub resources: Vec<String>,
    pub nonce: Option<String>,
}

/// On whose authority a client gets tokens.
#[derive(Clone, Copy)]
pub(super) enum Basis<'a> {
    Itself,
    /// With the kind of credential that it showed for the grant.
    Grant(&'a Grant, Kind),
    /// A token that it exchanges.
    Delegation(&'a Bearer),
}

/// Signs the access and ID tokens, after checking again validity, admission, consent, and that the
/// client may still have the scope. Nothing is stored: the
/// caller spends or rotates afterwards, so that a failure here costs the client nothing and no
/// signature is made inside a transaction.
pub(super) async fn tokens(
    cx: &Cx,
    client: &Registered,
    basis: Basis<'_>,
    asked: &Scope,
    terms: &Terms,
) -> Result<TokenResponse> {
    possession::require_binding(client, &terms.holder)?;
    let (grant, granted, exchanged) = match basis {
        Basis::Itself => (None, &[][..], None),
        Basis::Grant(grant, _) => (Some(grant), grant.resources.as_slice(), None),
        Basis::Delegation(bearer) => (bearer.person.as_ref().map(|person| &person.grant), &[][..], Some(bearer)),
    };
    let allowed = client.allowed_scope();
    let scope = asked.only(|name| allowed.has(name));
    let named = resources::choose(cx, &terms.resources, granted, &scope).await?;
    let scope = resources::narrow(cx, scope, &named).await?;
    let account = authorize(cx, client, basis, &scope, &named).await?;
    let person = grant.zip(account.map(|account| account.user));
    let user = person.as_ref().map(|(_, user)| &user.value);
    let entitled = entitlements::for_audiences(cx, user, client, &scope, &named).await?;
    let audiences = if named.is_empty() { &entitled.audiences } else { &named };

    let now = cx.now();
    let usual_end = now + cx.settings().tokens.access_ttl.as_secs();
    let expires_at = exchanged.and_then(|bearer| bearer.claims.time("exp")).map_or(usual_end, |end| end.min(usual_end));
    let subject = match grant {
        Some(grant) => clients::subject(cx, client, &grant.user_id),
        None => exchanged.and_then(|bearer| bearer.claims.text("sub")).unwrap_or(&client.client_id).to_owned(),
    };
    let common = payload::Common {
        iss: cx.tenant.issuer.as_str(),
        sub: &subject,
        iat: now,
        exp: expires_at,
        sign_in: grant.map(|grant| payload::SignIn {
            sid: clients::session_id(cx, client, &grant.session_id),
            auth_time: grant.auth_time,
            acr: sessions::acr(&grant.amr),
            amr: &grant.amr,
        }),
    };
    let granted_scope = scope.to_string();
    let about = person.as_ref().map(|(_, user)| claims::about(user, &scope.only(|name| name == "email"), &[]));
    let access = payload::Access {
        common: &common,
        aud: audiences,
        cnf: (!terms.holder.is_anyone()).then_some(&terms.holder),
        act: exchanged.map(|bearer| payload::Actor { sub: &client.client_id, act: bearer.claims.get("act") }),
        client_id: &client.client_id,
        jti: crypto::random_id(),
        scope: &granted_scope,
        grant_id: grant.map(|grant| grant.id.as_str()),
        doorward_lineage: (!matches!(basis, Basis::Grant(..))).then(|| payload::TokenLineage {
            stamp: client.credential_stamp().to_owned(),
            from: exchanged.map(|bearer| bearer.chain.clone()).unwrap_or_default(),
        }),
        more: payload::More::of(about.unwrap_or_default(), entitled.access_token_claims),
    };
    let access_token =
        keys::sign(cx, client.signs_with(client.access_token_signed_response_alg), ACCESS_TOKEN_TYPE, &access).await?;

    let mut id_token = None;
    if let Some((grant, user)) = person.as_ref().filter(|_| scope.has(scopes::OPENID)) {
        let algorithm = client.signs_with(client.id_token_signed_response_alg);
        // Core 5.4 leaves these to userinfo, but many apps never call it.
        let repeated = scope.only(|_| cx.settings().tokens.scope_claims_in_id_token);
        let named = claims::still_allowed(client, &grant.claims.id_token);
        let identity = payload::Identity {
            common: &common,
            aud: &client.client_id,
            nonce: terms.nonce.as_deref(),
            at_hash: algorithm.unwrap_or_default().half_digest(&access_token),
            more: payload::More::of(claims::about(user, &repeated, &named), entitled.identity_claims),
        };
        id_token = Some(keys::sign(cx, algorithm, ID_TOKEN_TYPE, &identity).await?);
    }
    client.note_use(cx).await?;
    Ok(TokenResponse {
        access_token,
        token_type: terms.holder.token_type(),
        expires_in: expires_at - now,
        scope: granted_scope,
        refresh_token: None,
        id_token,
        issued_token_type: None,
    })
}

/// A token for a client that acts for itself, by default with every scope that it may have.
pub(super) async fn own_token(
    cx: &Cx,
    client: &Registered,
    scope: Option<&str>,
    terms: &Terms,
) -> Result<TokenResponse> {
    let allowed = client.allowed_scope();
    let asked = scope.map_or_else(|| allowed.clone(), Scope::parse);
    request_check::require_within(&asked, allowed, request_check::SCOPE_FIX)?;
    // There is no person for the standard scopes to describe.
    tokens(cx, client, Basis::Itself, &asked.only(|name| !scopes::STANDARD.contains(&name)), terms).await
}

pub(super) fn invalid_grant(cause: impl AsRef<str>) -> Refusal {
    Refusal::new("invalid_grant", "the grant is invalid, expired or revoked").because(cause)
}

/// Whether the client may have this scope now, on this basis. Returns the user, if there is one.
pub(super) async fn authorize(
    cx: &Cx,
    client: &Registered,
    basis: Basis<'_>,
    scope: &Scope,
    audiences: &[String],
) -> Result<Option<Account>> {
    let (mut way, mut clients, mut person) = (Way::Token, Vec::new(), None);
    match basis {
        Basis::Itself => {}
        Basis::Grant(grant, kind) => {
            let verdict = validity::check(cx, kind, &Lineage::of_grant(kind, grant)).await?;
            let account = verdict.map_err(|void| void.explain(invalid_grant("")))?.into_account()?;
            person = Some((account, grant, Assurance::of_grant(cx, grant).await?));
        }
        Basis::Delegation(bearer) => {
            (way, clients) = (Way::TokenExchange, bearer.clients.clone());
            person = bearer.person.as_ref().map(|person| (person.account.clone(), &person.grant, person.assurance));
        }
    }
    // RFC 6749 5.2: a client that was deleted while it authenticated hears what it would a moment later.
    let caller = clients::find(cx, &client.client_id).await?;
    clients.push(caller.ok_or_else(|| client_auth::refuse("the client was deleted"))?);
    let first: &Arc<Registered> = &clients[0];
    if let Some((_, grant, _)) = &person
        && !first.skip_consent
        && !consents::covers(cx, &grant.user_id, &grant.client_id, &scope.to_string()).await?
    {
        return Err(invalid_grant("the user has not consented to this scope, or has withdrawn consent")
            .fix("Send the person through sign-in again.")
            .into());
    }
    let subject = match &person {
        Some((account, _, assurance)) => Subject::Person(&account.user.value, *assurance),
        None => Subject::Client(first),
    };
    let defined = entitlements::definitions(cx).await?;
    let services: Vec<String> =
        defined.services_for(scope, audiences).iter().map(|service| service.id.clone()).collect();
    let request =
        Request { way, subject, clients: &clients, services: &services, requirements: Requirements::default() };
    admission::check(cx, request).await?.map_err(|denial| denial.explain(invalid_grant("")))?;
    Ok(person.map(|(account, ..)| account))
}

/// Issues the first tokens of a sign-in, for a credential of this `kind`. `spend` runs in the transaction that stores the grant,
/// and refuses if what bought it has been used.
pub async fn open_grant(
    cx: &Cx,
    client: &Registered,
    (mut grant, kind): (Grant, Kind),
    terms: &Terms,
    spend: impl AsyncFnOnce(&Cx) -> Result<()>,
) -> Result<TokenResponse> {
    let scope = Scope::parse(&grant.scope);
    let mut response = tokens(cx, client, Basis::Grant(&grant, kind), &scope, terms).await?;
    grant.holder = new_holder(client, &grant, terms).unwrap_or(grant.holder);
    let refreshes = client.grants().contains(&GrantType::RefreshToken);
    let cx = cx.begin().await?;
    if sessions::hold(&cx, &grant.session_id).await?.is_none() {
        return Err(invalid_grant("the person's session ended before the app asked for tokens")
            .fix("Send the person through sign-in again.")
            .into());
    }
    spend(&cx).await?;
    let subject = clients::subject(&cx, client, &grant.user_id);
    sessions::add_client(&cx, &grant.session_id, &client.client_id, &subject, client.backchannel_logout_uri.is_some())
        .await?;
    let family =
        grants::create(&cx, grant, refreshes && scope.has(scopes::OFFLINE_ACCESS), grant_expiry(&cx, refreshes))
            .await?;
    response.refresh_token = refreshes.then(|| family.refresh_token(&cx));
    cx.commit().await.map(|()| response)
}

/// The keys that a grant's refresh tokens come to be bound to (RFC 9449 5 and RFC 8705 4). Those of a
/// client that is not public are bound by its credentials, which it may rotate.
pub(super) fn new_holder(client: &Registered, grant: &Grant, terms: &Terms) -> Option<Holder> {
    (client.is_public() && grant.holder.is_anyone() && !terms.holder.is_anyone()).then(|| terms.holder.clone())
}

/// A grant lasts as long as the longest-lived of its tokens.
pub(super) fn grant_expiry(cx: &Cx, refreshes: bool) -> i64 {
    let lifetimes = &cx.settings().tokens;
    cx.now() + lifetimes.access_ttl.as_secs().max(if refreshes { lifetimes.refresh_ttl.as_secs() } else { 0 })
}

pub(super) fn refresh_expiry(cx: &Cx, family: &Family) -> i64 {
    family.expires_at.min(family.rotated_at_ms / 1000 + cx.settings().tokens.refresh_ttl.as_secs())
}
