//! Verifying an upstream ID token (OpenID Connect Core 3.1.3.7).
//!
//! The openidconnect crate cannot parse a token whose `iss` is Google's bare host name, or whose
//! profile claims have an unusual type. So it checks the signature on the bytes as they came, and
//! then the protocol claims on a copy that holds only those.

use std::time::{Duration, UNIX_EPOCH};

use openidconnect::core::{CoreIdToken, CoreIdTokenVerifier, CoreJsonWebKeySet};
use openidconnect::{ClientId, IssuerUrl, JsonWebKey, JwsSigningAlgorithm, Nonce, SignatureVerificationError};
use serde_json::Value;

use super::endpoints::Endpoints;
use super::fetch::{self, Freshness};
use super::trip::Trip;
use super::{unproven, unusable};
use crate::context::Cx;
use crate::crypto::jwt::Claims;
use crate::directory::providers::Provider;
use crate::error::{Error, Refusal, Result};
use crate::json::Object;
use crate::{crypto, json};

/// How far the provider's clock may be from ours.
const LEEWAY_SECONDS: i64 = 60;

struct Received<'a> {
    signed: &'a str,
    signature: Vec<u8>,
    claims: Object,
    protocol_copy: CoreIdToken,
}

/// Returns the token's claims.
pub async fn verify(
    cx: &Cx,
    provider: &Provider,
    endpoints: &Endpoints,
    jwks_uri: &str,
    trip: &Trip,
    token: &str,
) -> Result<Object> {
    let token = Received::parse(token, &endpoints.issuer).ok_or_else(|| unproven("the ID token is malformed"))?;
    let issuer = IssuerUrl::new(endpoints.issuer.clone()).map_err(Error::internal)?;
    let verifier_with = async |freshness| {
        let parse = |body| {
            json::parse::<CoreJsonWebKeySet>(body).map_err(|_| unusable("the provider's keys are not a JWK Set"))
        };
        let keys =
            fetch::cached(cx, provider.chosen_by(cx).await?, "the provider's keys", jwks_uri, freshness, parse).await?;
        let client_id = ClientId::new(provider.client_id.clone());
        Ok::<_, Error>(CoreIdTokenVerifier::new_public_client(
            client_id,
            issuer.clone(),
            CoreJsonWebKeySet::clone(&keys),
        ))
    };
    let mut verifier = verifier_with(Freshness::Cached).await?;
    if token.check_signature(&verifier).is_err() {
        verifier = verifier_with(Freshness::Doubted).await?;
        let refused = |error| unproven(format!("the ID token's signature was refused: {error}"));
        token.check_signature(&verifier).map_err(refused)?;
    }
    let names_us = token.claims.text("azp") == Some(provider.client_id.as_str());
    let now = UNIX_EPOCH + Duration::from_secs((cx.now() - LEEWAY_SECONDS).unsigned_abs());
    let verifier = verifier
        .insecure_disable_signature_check()
        .set_other_audience_verifier_fn(move |_| names_us)
        .set_time_fn(move || now.into());
    let checked = token.protocol_copy.claims(&verifier, &Nonce::new(trip.nonce.clone()));
    checked.map_err(|error| unproven(format!("the ID token was refused: {error}")))?;
    check_remaining_claims(cx, provider, endpoints, trip, &token.claims)?;
    Ok(token.claims)
}

impl<'a> Received<'a> {
    fn parse(token: &'a str, issuer: &str) -> Option<Self> {
        let (signed, signature) = token.rsplit_once('.')?;
        let (header, payload) = signed.split_once('.')?;
        let claims: Object = json::parse(json::from_bytes(&crypto::from_base64url(payload)?).ok()?).ok()?;
        let mut copy = claims.clone();
        copy.retain(|name, _| matches!(name.as_str(), "sub" | "aud" | "exp" | "iat" | "nonce"));
        copy.insert("iss".to_owned(), issuer.into());
        let copy = format!("{header}.{}.{signature}", crypto::base64url(Value::Object(copy).to_string()));
        Some(Self { signed, signature: crypto::from_base64url(signature)?, claims, protocol_copy: copy.parse().ok()? })
    }

    fn check_signature(&self, verifier: &CoreIdTokenVerifier<'_>) -> Result<(), SignatureVerificationError> {
        let algorithm = self.protocol_copy.signing_alg()?;
        // A symmetric key in a published key set is known to everyone.
        if algorithm.uses_shared_secret() {
            return Err(SignatureVerificationError::DisallowedAlg("HMAC".to_owned()));
        }
        self.protocol_copy.signing_key(verifier)?.verify_signature(algorithm, self.signed.as_bytes(), &self.signature)
    }
}

fn check_remaining_claims(
    cx: &Cx,
    provider: &Provider,
    endpoints: &Endpoints,
    trip: &Trip,
    claims: &Object,
) -> Result<(), Refusal> {
    let issuer = claims.text("iss").unwrap_or_default();
    if !endpoints.is_issuer(issuer) {
        return Err(unproven("the ID token is from another issuer").compared(issuer, &endpoints.issuer));
    }
    if let Some(party) = claims.text("azp").filter(|party| *party != provider.client_id) {
        return Err(unproven("the ID token was issued to another client").compared(party, &provider.client_id));
    }
    if claims.time("nbf").is_some_and(|start| start > cx.now() + LEEWAY_SECONDS) {
        return Err(unproven("the ID token is not valid yet"));
    }
    // Core 3.1.2.1: asked for `max_age`, a provider must say when the person signed in.
    let signed_in_at = claims.time("auth_time").unwrap_or(i64::MIN).saturating_add(LEEWAY_SECONDS);
    if trip.signed_in_since.is_some_and(|since| signed_in_at < since) {
        return Err(unproven("the provider was asked for a recent sign-in and reported none, or an older one")
            .fix("Have the provider honour prompt=login and max_age."));
    }
    Ok(())
}
