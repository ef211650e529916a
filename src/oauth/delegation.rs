//! Token exchange (RFC 8693): a service trades the token that it was called with for one to
//! call the next service, which shows in `act` who is acting.

use serde_json::Value;

use super::bearer::{self, Bearer};
use super::issue::{self, Basis, Terms, TokenResponse};
use super::request_check;
use super::resources::invalid_target;
use crate::access::admission::Way;
use crate::audit::Event;
use crate::context::Cx;
use crate::crypto::jwt::Claims;
use crate::directory::clients::Registered;
use crate::directory::entitlements;
use crate::directory::scopes::{self, Scope};
use crate::error::{Error, Refusal, Result};
use crate::params::Params;

const ACCESS_TOKEN: &str = "urn:ietf:params:oauth:token-type:access_token";
const JWT: &str = "urn:ietf:params:oauth:token-type:jwt";

const MAX_ACTORS: usize = 5;

/// RFC 8693 2.2.2 gives an unacceptable token no error of its own.
fn unacceptable(name: &str) -> Refusal {
    Refusal::new("invalid_request", format!("{name} is invalid, expired or not this client's to exchange"))
}

pub(super) async fn exchange(cx: &Cx, client: &Registered, params: &Params, terms: Terms) -> Result<TokenResponse> {
    if let Some(kind) = params.get("requested_token_type").filter(|kind| *kind != ACCESS_TOKEN) {
        return Err(Refusal::new("invalid_request", "only access tokens are issued")
            .compared(kind, ACCESS_TOKEN)
            .into());
    }
    let terms = Terms { resources: targets(cx, client, params, terms.resources).await?, ..terms };
    let subject = presented(cx, params, "subject_token").await?;
    check_subject(cx, client, &subject, &terms).await?;
    // The client is always the actor, so an actor token may only say so again.
    if params.get("actor_token").or(params.get("actor_token_type")).is_some() {
        let actor = presented(cx, params, "actor_token").await?;
        if actor.claims.text("sub") != Some(&client.client_id) || actor.client.client_id != client.client_id {
            return Err(unacceptable("actor_token").because("the actor token is not this client's own").into());
        }
    }

    let allowed = client.allowed_scope();
    let transferable = |name: &str| !scopes::is_ours(name) && ![scopes::OPENID, scopes::OFFLINE_ACCESS].contains(&name);
    let available = subject.scope.only(|name| allowed.has(name) && transferable(name));
    let asked = params.get("scope").map_or_else(|| available.clone(), Scope::parse);
    let fix = "An exchange can only narrow: the scope must be in the subject token and in this client's `scope`.";
    request_check::require_within(&asked, &available, fix)?;
    let response = issue::tokens(cx, client, Basis::Delegation(&subject), &asked, &terms).await?;

    let event = Event::new("token.exchanged")
        .target("client", &client.client_id)
        .detail("from_client", subject.client.client_id.as_str())
        .detail("audiences", terms.resources)
        .detail("scope", response.scope.as_str());
    subject.person.iter().fold(event, |event, person| event.user(&person.grant.user_id)).record(cx).await?;
    Ok(TokenResponse { issued_token_type: Some(ACCESS_TOKEN), ..response })
}

/// The audiences asked for by `resource` or `audience`, if the client's rule lists them all.
async fn targets(cx: &Cx, client: &Registered, params: &Params, mut audiences: Vec<String>) -> Result<Vec<String>> {
    if let Some(name) = params.get("audience") {
        let defined = entitlements::definitions(cx).await?;
        let is_audience = defined.services.values().any(|service| service.audience() == name);
        let audience = defined.services.get(name).filter(|_| !is_audience).map_or(name, |service| service.audience());
        if !audiences.iter().any(|named| named == audience) {
            audiences.push(audience.to_owned());
        }
    }
    if audiences.is_empty() {
        return Err(Refusal::new("invalid_request", "name the service to call in audience or resource").into());
    }
    let is_allowed =
        |audience: &String| client.exchange_audiences.contains(audience) && audience != cx.tenant.issuer.as_str();
    match audiences.iter().find(|audience| !is_allowed(audience)) {
        Some(audience) => Err(invalid_target("this client may not exchange tokens for this audience")
            .compared(audience, client.exchange_audiences.join(" "))
            .fix("Add the service's audience to the client's exchange_audiences.")
            .into()),
        None => Ok(audiences),
    }
}

async fn presented(cx: &Cx, params: &Params, name: &str) -> Result<Bearer> {
    let (token, kind) = (params.require(name)?, params.require(&format!("{name}_type"))?);
    if ![ACCESS_TOKEN, JWT].contains(&kind) {
        return Err(Refusal::new("invalid_request", format!("{name} must be an access token"))
            .compared(kind, ACCESS_TOKEN)
            .into());
    }
    bearer::inspect(cx, token, Way::TokenExchange).await.map_err(|error| match error {
        Error::Refused(found) => Refusal { diagnosis: found.diagnosis, ..unacceptable(name) }.into(),
        other => other,
    })
}

async fn check_subject(cx: &Cx, client: &Registered, subject: &Bearer, terms: &Terms) -> Result<()> {
    let refuse = |cause: &str| unacceptable("subject_token").because(cause);
    let audiences = &subject.audiences;
    // A service has checked the token's binding itself. Its own client must not shed it here.
    if subject.client.client_id == client.client_id {
        if !subject.holder.is_met_by(&terms.holder) {
            return Err(refuse("the subject token is bound to a key that the request did not prove").into());
        }
    } else if !entitlements::is_audience(cx, client, audiences).await? {
        return Err(refuse("the client is neither the subject token's client nor its audience")
            .compared(&client.client_id, format!("the client of the service at {}", audiences.join(" ")))
            .fix("Give the service's client the same id as the service.")
            .into());
    }
    let actors = std::iter::successors(subject.claims.get("act"), |actor: &&Value| actor.get("act"));
    if actors.count() >= MAX_ACTORS {
        return Err(refuse(&format!("the subject token has already passed through {MAX_ACTORS} exchanges")).into());
    }
    Ok(())
}
