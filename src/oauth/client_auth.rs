//! Client authentication at the back-channel endpoints.

use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::assertion::Assertion;
use super::{authorize, client_certificate, client_keys, request_object};
use crate::config::Span;
use crate::context::Cx;
use crate::crypto::certificate::Certificate;
use crate::crypto::jwt::{Claims, Unverified};
use crate::directory::clients::{self, AuthMethod, Registered, SecretMatch};
use crate::error::{Error, Refusal, Result};
use crate::params::Params;

const ASSERTION_TYPE: &str = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer";
const LONGEST_ASSERTION: Span = Span::hours(1);

enum Proof<'a> {
    None,
    /// Each reading of what was sent.
    Secret(AuthMethod, Vec<String>),
    Assertion(Unverified<'a>),
}

pub(super) fn refuse(cause: impl AsRef<str>) -> Refusal {
    Refusal::new("invalid_client", "client authentication failed").status(401).because(cause)
}

/// `authorization` is the header of that name; `route` is the endpoint being called.
pub async fn authenticate(
    cx: &Cx,
    route: &str,
    authorization: Option<&str>,
    params: &Params,
    certificate: Option<&Certificate>,
) -> Result<Arc<Registered>> {
    params.refuse_repeats()?;
    let (id, proof) = presented(cx, authorization, params).await?;
    let checked = async {
        let client = authorize::enabled_client(cx, &id).await?;
        match proof {
            Proof::Secret(_, readings) if client.token_endpoint_auth_method.uses_secret() => {
                Ok(verify_secret(cx, client, &readings)?)
            }
            proof => verify(cx, route, &client, proof, certificate).await.map(|()| client),
        }
    };
    // Every failure looks the same from outside.
    checked.await.map_err(|error| match error {
        Error::Refused(found) => Refusal { diagnosis: found.diagnosis, ..refuse("") }.client(&id).into(),
        other => other,
    })
}

async fn presented<'a>(cx: &Cx, authorization: Option<&str>, params: &'a Params) -> Result<(String, Proof<'a>)> {
    let basic = authorization
        .and_then(|header| header.split_once(' '))
        .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("basic"));
    let (id, proof) = match (basic, params.get("client_secret"), params.get("client_assertion")) {
        (Some((_, encoded)), None, None) => from_basic(cx, encoded).await?,
        (None, Some(secret), None) => {
            (params.text("client_id").to_owned(), Proof::Secret(AuthMethod::ClientSecretPost, vec![secret.to_owned()]))
        }
        (None, None, Some(assertion)) => {
            if params.get("client_assertion_type") != Some(ASSERTION_TYPE) {
                return Err(refuse("client_assertion_type is wrong")
                    .compared(params.text("client_assertion_type"), ASSERTION_TYPE)
                    .into());
            }
            let token = Unverified::parse(assertion)
                .map_err(|fault| refuse(format!("the client assertion is unusable: {fault}")))?;
            (token.claims.text("sub").unwrap_or_default().to_owned(), Proof::Assertion(token))
        }
        (None, None, None) => (params.text("client_id").to_owned(), Proof::None),
        // RFC 6749 2.3.
        _ => return Err(Refusal::new("invalid_request", "use one method of client authentication, not several").into()),
    };
    if id.is_empty() {
        return Err(refuse("the request names no client")
            .fix("Send HTTP Basic credentials, or client_id in the form.")
            .into());
    }
    match params.get("client_id") {
        Some(named) if named != id => {
            Err(refuse("client_id differs from the client in the credentials").compared(named, &id).into())
        }
        _ => Ok((id, proof)),
    }
}

/// RFC 6749 2.3.1 has both halves form-encoded, which many clients skip, so both readings count.
async fn from_basic<'a>(cx: &Cx, encoded: &str) -> Result<(String, Proof<'a>)> {
    let decoded = STANDARD.decode(encoded.trim()).ok().and_then(|bytes| String::from_utf8(bytes).ok());
    let (id, secret) = decoded
        .as_deref()
        .and_then(|text| text.split_once(':'))
        .ok_or_else(|| refuse("the Basic credentials are malformed"))?;
    let form_decoded =
        |text: &str| percent_encoding::percent_decode_str(&text.replace('+', " ")).decode_utf8_lossy().into_owned();
    let decoded_id = form_decoded(id);
    let id =
        if decoded_id == id || clients::find(cx, &decoded_id).await?.is_some() { decoded_id } else { id.to_owned() };
    // Some libraries send a public client's id this way.
    let proof = if secret.is_empty() {
        Proof::None
    } else {
        let mut readings = vec![form_decoded(secret), secret.to_owned()];
        readings.dedup();
        Proof::Secret(AuthMethod::ClientSecretBasic, readings)
    };
    Ok((id, proof))
}

async fn verify(
    cx: &Cx,
    route: &str,
    client: &Registered,
    proof: Proof<'_>,
    certificate: Option<&Certificate>,
) -> Result<()> {
    let registered = client.token_endpoint_auth_method;
    let used = match proof {
        Proof::None if registered == AuthMethod::None => return Ok(()),
        Proof::None if registered.uses_certificate() => {
            return client_certificate::verify(cx, client, certificate).await;
        }

        Proof::Assertion(token) if registered == AuthMethod::PrivateKeyJwt => {
            return verify_assertion(cx, route, client, &token).await;
        }
        Proof::None => AuthMethod::None,
        Proof::Secret(method, _) => method,
        Proof::Assertion(_) => AuthMethod::PrivateKeyJwt,
    };
    Err(refuse("the client used another authentication method than the registered one")
        .compared(used.name(), registered.name())
        .fix("Change the app's settings, or the client's token_endpoint_auth_method, so that they agree.")
        .into())
}

fn verify_secret(cx: &Cx, client: Arc<Registered>, readings: &[String]) -> Result<Arc<Registered>, Refusal> {
    let best = |trim: bool| {
        readings.iter().map(|secret| client.compare_secret(cx, if trim { secret.trim() } else { secret })).max()
    };
    let (cause, fix) = match best(false) {
        Some(SecretMatch::Right) => return Ok(client),
        Some(SecretMatch::Previous) => return Ok(Arc::new(client.by_previous_secret())),
        Some(SecretMatch::Retired) => {
            ("the client secret is the previous one, and its overlap has ended", "Give the app the current secret.")
        }
        _ if best(true).is_some_and(SecretMatch::is_accepted) => {
            ("the client secret has a space or line break around it", "Remove it from the app's settings.")
        }
        _ => (
            "the client secret is wrong",
            "Give the app the current secret. If it is lost, rotate it to get a new one.",
        ),
    };
    Err(refuse(cause).compared("another secret (never recorded)", "the client's current secret").fix(fix))
}

/// RFC 7523 3 and OpenID Connect Core 9.
async fn verify_assertion(cx: &Cx, route: &str, client: &Registered, token: &Unverified<'_>) -> Result<()> {
    if let Err(expected) = client.accepts(token.algorithm, client.token_endpoint_auth_signing_alg) {
        return Err(refuse("the client assertion uses an algorithm that this client may not")
            .compared(token.algorithm.name(), expected)
            .into());
    }
    client_keys::verify(cx, client, token).await?.map_err(|cause| refuse(cause).fix(client_keys::FIX))?;
    let claims = &token.claims;
    // RFC 9101 10.8: the same key signs request objects, which pass through the browser.
    if claims.contains_key("response_type") || token.header("typ") == Some(request_object::TYPE) {
        return Err(refuse("the client assertion is a request object").into());
    }
    if claims.text("iss") != Some(&client.client_id) {
        return Err(refuse("the client assertion's iss is not the client id")
            .compared(claims.text("iss").unwrap_or_default(), &client.client_id)
            .into());
    }
    // FAPI 2.0 Security Profile 5.3.2.1: a hostile server could name our endpoint as its own.
    if client.fapi2 && claims.text("aud") != Some(cx.tenant.issuer.as_str()) {
        return Err(refuse("a FAPI client's assertion must have the issuer, as a string, for its audience")
            .compared(claims.get("aud").map(ToString::to_string).unwrap_or_default(), cx.tenant.issuer.as_str())
            .into());
    }
    let assertion = Assertion { name: "client assertion", claims, refuse };
    assertion.check_audience(cx, route)?;
    assertion.check_times(cx.now(), LONGEST_ASSERTION)?;
    assertion.spend(cx, &client.client_id).await
}
