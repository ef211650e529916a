//! Checking our own access tokens. Revocation takes effect at once, because the database is asked.

use std::sync::Arc;

use super::issue::ACCESS_TOKEN_TYPE;
use super::payload::{LINEAGE, TokenLineage};
use super::possession::{self, Sender};
use crate::access::admission::{self, Assurance, Denial, Request, Requirements, Subject, Way};
use crate::access::validity;
use crate::access::validity::tokens::Link;
use crate::clock::rfc3339;
use crate::context::{Cx, Rights};
use crate::crypto::jwt::{Claims, Unverified};
use crate::directory::clients::Registered;
use crate::directory::entitlements::{self, Entitlements};
use crate::directory::scopes::{self, Scope};
use crate::directory::users::Account;
use crate::error::{Error, Refusal, Result};
use crate::json::Object;
use crate::keys;
use crate::sessions::grants::{Grant, Holder};
use crate::stamp::{Admin, Stamped};

/// An access token that has passed `validity` and `admission`.
pub struct Bearer {
    pub claims: Object,
    pub client: Arc<Registered>,
    /// As far as its clients may still have it.
    pub scope: Scope,
    /// As far as that scope still reaches them.
    pub audiences: Vec<String>,
    /// Absent when the client acts for itself.
    pub person: Option<Person>,
    pub holder: Holder,
    /// The tokens that it was exchanged from, and last itself.
    pub(super) chain: Vec<Link>,
    /// The clients of `chain`.
    pub(super) clients: Vec<Arc<Registered>>,
    rights: Rights,
}

pub struct Person {
    pub account: Account,
    pub grant: Grant,
    pub assurance: Assurance,
}

impl Bearer {
    pub fn actor(&self) -> String {
        match &self.person {
            Some(person) => format!("user:{}", person.grant.user_id),
            None => format!("client:{}", self.client.client_id),
        }
    }

    /// The context in which its holder acts, with the admin rights that this way in gave.
    pub fn caller(&self, cx: &Cx) -> Cx {
        let tenant = cx.tenant.id.clone();
        let admin = match &self.person {
            Some(Person { account, grant, .. }) => {
                Admin::User { tenant, user: Stamped::new(&grant.user_id, &account.security_stamp) }
            }
            None => {
                let stamp = self.chain.last().and_then(|link| link.stamp.as_deref()).unwrap_or_default();
                Admin::Client { tenant, client: Stamped::new(&self.client.client_id, stamp) }
            }
        };
        cx.acting_as_admin(admin, self.rights.clone())
    }

    /// RFC 6750 3.1.
    pub fn require_scope(&self, scope: &str) -> Result<(), Refusal> {
        if self.scope.has(scope) {
            return Ok(());
        }
        Err(Refusal::new("insufficient_scope", format!("the token lacks the scope {scope}"))
            .status(403)
            .compared(self.scope.to_string(), scope)
            .fix("Add the scope to the client, and ask for it.")
            .client(&self.client.client_id))
    }

    pub fn require_audience(&self, audience: &str) -> Result<(), Refusal> {
        if self.audiences.iter().any(|own| own == audience) {
            return Ok(());
        }
        let named = self.claims.audiences();
        let cause = match named.contains(&audience) {
            true => "the client may no longer have the scope that gave this audience",
            false => "the token is for another audience",
        };
        Err(invalid_token(cause)
            .compared(named.join(" "), audience)
            .fix("Ask for one of this service's scopes, which puts its audience in the token.")
            .client(&self.client.client_id))
    }

    /// What the token would say if it were issued now.
    pub async fn entitlements(&self, cx: &Cx) -> Result<Entitlements> {
        let user = self.person.as_ref().map(|person| &person.account.user.value);
        entitlements::for_audiences(cx, user, &self.client, &self.scope, &self.audiences).await
    }

    pub(super) fn subject(&self) -> Subject<'_> {
        match &self.person {
            Some(person) => Subject::Person(&person.account.user.value, person.assurance),
            None => Subject::Client(self.clients.first().unwrap_or(&self.client)),
        }
    }

    /// Asks about the token's own services, and about `services` beside them.
    pub async fn admit(&self, cx: &Cx, way: Way, services: &[String]) -> Result<Rights> {
        let defined = entitlements::definitions(cx).await?;
        let own =
            defined.services.values().filter(|service| self.audiences.iter().any(|one| one == service.audience()));
        let services: Vec<String> = own.map(|service| &service.id).chain(services).cloned().collect();
        let requirements = if way == Way::AdminApi { Requirements::admin_api(cx) } else { Requirements::default() };
        let request =
            Request { way, subject: self.subject(), clients: &self.clients, services: &services, requirements };
        Ok(admission::check(cx, request)
            .await?
            .map_err(|denial| refusal(way, &denial).client(&self.client.client_id))?)
    }
}

fn refusal(way: Way, denial: &Denial) -> Refusal {
    let forbidden = |description| Refusal::new("access_denied", description).status(403);
    denial.explain(match (way, denial) {
        (Way::AdminApi, Denial::NotAnAdmin) => forbidden("this needs admin rights".to_owned()),
        (Way::AdminApi, Denial::OneFactor) => {
            forbidden(format!("admins need a second factor; sign in with acr_values={}", crate::sessions::ACR_MULTI))
        }
        (Way::ForwardAuth | Way::ForwardAuthAnywhere, denial) if *denial != Denial::OneFactor => {
            denial.to_page().status(403)
        }
        _ => invalid_token(""),
    })
}

pub fn invalid_token(cause: impl AsRef<str>) -> Refusal {
    Refusal::new("invalid_token", "the access token is invalid, expired or revoked").status(401).because(cause)
}

/// The scope that opens this way in, if it is one of our own APIs and has just one.
fn scope_of(way: Way) -> Option<&'static str> {
    match way {
        Way::AdminApi => Some(scopes::ADMIN),
        Way::AccessApi => Some("doorward:access"),
        Way::Scim => Some("doorward:scim"),
        Way::Registration => Some(scopes::REGISTER),
        _ => None,
    }
}

/// The token, if it is good, `sender` may use it, and its holder may come in this way. Everything
/// that accepts a token comes here.
pub async fn verify(cx: &Cx, token: &str, sender: &Sender, way: Way) -> Result<Bearer> {
    let mut bearer = validate(cx, token).await?;
    match possession::confirm(cx, &bearer.client, token, &bearer.holder, sender).await {
        Err(Error::Refused(refusal)) => return Err(refusal.client(&bearer.client.client_id).into()),
        other => other?,
    }
    if let Some(scope) = scope_of(way) {
        bearer.require_scope(scope)?;
        bearer.require_audience(cx.tenant.issuer.as_str())?;
    }
    bearer.rights = bearer.admit(cx, way, &[]).await?;
    Ok(bearer)
}

/// The same for a token that someone asks about or passes on, so whose hands it is in is not checked.
pub(super) async fn inspect(cx: &Cx, token: &str, way: Way) -> Result<Bearer> {
    let bearer = validate(cx, token).await?;
    bearer.admit(cx, way, &[]).await.map(|_| bearer)
}

/// The claims of an access token of ours that has not expired. It may have ended in other ways.
pub(super) async fn unexpired_claims(cx: &Cx, token: &str) -> Result<Object> {
    let claims = signed_claims(cx, token, ACCESS_TOKEN_TYPE)
        .await?
        .map_err(|fault| Refusal { diagnosis: fault.diagnosis, ..invalid_token("") })?;
    let expires_at = claims.time("exp").unwrap_or_default();
    if cx.now() >= expires_at {
        return Err(invalid_token("the token has expired; if the app thinks otherwise there is clock skew")
            .compared(
                format!("expiry {}", rfc3339(expires_at)),
                format!("after the server's time, {}", rfc3339(cx.now())),
            )
            .fix("Refresh before expiry, and check both clocks.")
            .client(claims.text("client_id").unwrap_or_default())
            .into());
    }
    Ok(claims)
}

/// The grant behind a person's token. A token that is refused for now must still be able to end it.
pub async fn grant_behind(cx: &Cx, token: &str) -> Result<Option<Grant>> {
    match validate(cx, token).await {
        Err(Error::Refused(_)) => Ok(None),
        bearer => Ok(bearer?.person.map(|person| person.grant)),
    }
}

async fn validate(cx: &Cx, token: &str) -> Result<Bearer> {
    let mut claims = unexpired_claims(cx, token).await?;
    let lineage = claims.shift_remove(LINEAGE).map(serde_json::from_value::<TokenLineage>).transpose()?;
    let (client_id, grant_id) = (claims.text("client_id").unwrap_or_default(), claims.text("grant_id"));
    // A token of schema 9 has no lineage. If its client bought it, that was under the empty stamp.
    let is_bought = grant_id.is_none() || claims.contains_key("act");
    let (stamp, mut chain) = lineage
        .map_or_else(|| (is_bought.then(String::new), Vec::new()), |lineage| (Some(lineage.stamp), lineage.from));
    chain.push(Link { client_id: client_id.to_owned(), jti: claims.text("jti").unwrap_or_default().to_owned(), stamp });
    let verdict = validity::tokens::check(cx, grant_id, &chain).await?;
    let (mut valid, grant) = verdict.map_err(|void| void.explain(invalid_token("")).client(client_id))?;
    let clients = std::mem::take(&mut valid.clients);
    // Entries of schema 9 all have the same stamp, so only the time tells one from its namesake.
    let client = clients.last().filter(|client| claims.time("iat") >= Some(client.created_at()));
    let client = client.cloned().ok_or_else(|| invalid_token("the token's client was deleted").client(client_id))?;
    let person = match grant {
        Some(grant) => {
            Some(Person { account: valid.into_account()?, assurance: Assurance::of_grant(cx, &grant).await?, grant })
        }
        None => None,
    };
    let scope = Scope::parse(claims.text("scope").unwrap_or_default())
        .only(|name| clients.iter().all(|client| client.allowed_scope().has(name)));
    let (defined, named) = (entitlements::definitions(cx).await?, claims.audiences());
    let reached = defined.services_for(&scope, &named);
    let is_reached = |audience: &&str| {
        *audience == cx.tenant.issuer.as_str() || reached.iter().any(|service| service.audience() == *audience)
    };
    let audiences = named.iter().copied().filter(is_reached).map(str::to_owned).collect();
    let holder = claims.get("cnf").cloned().map(serde_json::from_value).transpose()?.unwrap_or_default();
    Ok(Bearer { claims, client, scope, audiences, person, holder, chain, clients, rights: Rights::NONE })
}

/// The claims of a JWT of type `kind` that this tenant signed, whether or not it has expired.
pub(super) async fn signed_claims(cx: &Cx, token: &str, kind: &str) -> Result<Result<Object, Refusal>> {
    let refuse = |cause: &str| Refusal::new("invalid_request", "the token is not one of this issuer's").because(cause);
    let token = match Unverified::parse(token) {
        Ok(token) => token,
        Err(fault) => return Ok(Err(refuse(&format!("the token is unusable: {fault}")))),
    };
    let (issuer, ours) = (token.claims.text("iss").unwrap_or_default(), cx.tenant.issuer.as_str());
    Ok(if issuer != ours {
        Err(refuse("the token is from another issuer").compared(issuer, ours))
    } else if token.header("typ") != Some(kind) {
        Err(refuse("the token is of another type")
            .compared(token.header("typ").unwrap_or("none"), kind)
            .fix("Check that the app does not mix up its ID and access tokens."))
    } else if !keys::is_ours(cx, &token).await? {
        Err(refuse("no current key of this tenant signed the token"))
    } else {
        Ok(token.claims)
    })
}
