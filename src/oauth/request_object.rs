//! Authorization requests passed as a signed JWT, by value or by reference (RFC 9101, OpenID Connect Core 6).

use reqwest::Method;
use reqwest::header::ACCEPT;
use serde_json::Value;

use super::assertion::CLOCK_SKEW;
use super::client_keys;
use crate::context::Cx;
use crate::crypto::jwt::{Claims, Unverified};
use crate::directory::clients::Registered;
use crate::directory::scopes::{self, Scope};
use crate::error::{Refusal, Result};
use crate::json::Object;
use crate::outbound::{self, Failure};
use crate::params::Params;
use crate::text;

pub const TYPE: &str = "oauth-authz-req+jwt";

/// FAPI 2.0 Message Signing 5.3.1.
const LONGEST_FOR_FAPI: i64 = 3600;

/// The parameters of a request that has a request object.
pub async fn unpack(cx: &Cx, client: &Registered, params: &Params, pushed: bool) -> Result<Option<Params>> {
    let text = match (params.get("request"), params.get("request_uri")) {
        (None, None) => return Ok(None),
        (Some(text), None) => text.to_owned(),
        (None, Some(uri)) => fetch(cx, client, uri).await?,
        (Some(_), Some(_)) => {
            return Err(Refusal::new("invalid_request", "send request or request_uri, not both").into());
        }
    };
    params.refuse_repeats()?;
    let object = Unverified::parse(text.trim()).map_err(|fault| invalid(format!("is unusable: {fault}")))?;
    if let Err(expected) = client.accepts(object.algorithm, client.request_object_signing_alg) {
        return Err(invalid("uses an algorithm that this client may not")
            .compared(object.algorithm.name(), expected)
            .into());
    }
    client_keys::verify(cx, client, &object)
        .await?
        .map_err(|cause| invalid("is not signed by the client").because(cause).fix(client_keys::FIX))?;
    check_claims(cx, client, params, &object.claims)?;
    // RFC 9101 6.3 believes only what is signed. OpenID Connect Core 6.3.3, which is older, adds the query.
    let is_older_form = Scope::parse(params.text("scope")).has(scopes::OPENID) && object.header("typ") != Some(TYPE);
    let adds_query = is_older_form && !pushed && !client.require_signed_request_object;
    Ok(Some(parameters(&object.claims, if adds_query { params.pairs() } else { &[] })))
}

fn invalid(fault: impl AsRef<str>) -> Refusal {
    Refusal::new("invalid_request_object", format!("the request object {}", fault.as_ref()))
}

/// Only a registered address is fetched, so a passer-by cannot choose where we connect.
async fn fetch(cx: &Cx, client: &Registered, uri: &str) -> Result<String, Refusal> {
    let refuse = |description| Refusal::new("invalid_request_uri", description);
    // The fragment only tells versions of the document apart (Core 6.2).
    let address = |uri: &str| uri.split('#').next().unwrap_or_default().to_owned();
    let wanted = address(uri);
    if !client.request_uris.iter().any(|registered| address(registered) == wanted) {
        return Err(refuse("request_uri is not registered for this client")
            .compared(wanted, client.request_uris.join(" "))
            .fix("Add the address to the client's request_uris."));
    }
    let download = async {
        let chosen_by = client.chooser_of(cx, "request_uris", &wanted).await?;
        let request = cx.outbound.request(chosen_by, Method::GET, &wanted)?;
        let reply = outbound::send(request.header(ACCEPT, "application/oauth-authz-req+jwt, application/jwt")).await?;
        if !reply.status().is_success() {
            return Err(Failure(format!("it answered {}", reply.status())));
        }
        Ok(String::from_utf8_lossy(reply.body()).into_owned())
    };
    download.await.map_err(|failure| refuse("request_uri could not be read").because(failure.0))
}

fn check_claims(cx: &Cx, client: &Registered, params: &Params, claims: &Object) -> Result<(), Refusal> {
    let id = Some(client.client_id.as_str());
    for (name, expected) in [("iss", id), ("client_id", id), ("response_type", params.get("response_type"))] {
        if let Some((found, expected)) = claims.get(name).zip(expected).filter(|(found, expected)| *found != expected) {
            return Err(invalid(format!("disagrees with the request on {name}")).compared(found.to_string(), expected));
        }
    }
    let (audiences, issuer) = (claims.audiences(), cx.tenant.issuer.as_str());
    if (client.fapi2 || claims.contains_key("aud")) && !audiences.contains(&issuer) {
        return Err(invalid("is for another audience").compared(audiences.join(" "), issuer));
    }
    if let Some(name) = claims.malformed_time() {
        return Err(invalid(format!("has an {name} that is not a number")));
    }
    let lifetime = claims.time("exp").zip(claims.time("nbf")).map(|(end, start)| end - start);
    if client.fapi2 && lifetime.is_none_or(|seconds| seconds > LONGEST_FOR_FAPI) {
        return Err(invalid("must have nbf and exp, at most an hour apart"));
    }
    let expired = claims.time("exp").is_some_and(|end| end <= cx.now() - CLOCK_SKEW);
    let is_ahead = |name| claims.time(name).is_some_and(|time| time > cx.now() + CLOCK_SKEW);
    if expired || is_ahead("nbf") || is_ahead("iat") {
        return Err(invalid("has expired or is not yet valid").fix("Check both clocks."));
    }
    if claims.contains_key("request") || claims.contains_key("request_uri") {
        return Err(invalid("must not hold another"));
    }
    Ok(())
}

fn parameters(claims: &Object, query: &[(String, String)]) -> Params {
    let mut pairs: Vec<_> = query.iter().filter(|(name, _)| !claims.contains_key(name)).cloned().collect();
    for (name, value) in claims {
        let values = match value {
            Value::Null => &[],
            Value::Array(items) if name == "resource" => items.as_slice(),
            single => std::slice::from_ref(single),
        };
        // A query carries `max_age` and `claims` as their JSON text.
        let as_text = |value: &Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
        pairs.extend(values.iter().map(|value| (name.clone(), as_text(value))));
    }
    Params::parse(text::form_encode(&pairs).as_bytes())
}
