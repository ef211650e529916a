//! The public keys of a client or of an issuer that it trusts, registered inline or fetched.

use serde_json::Value;
use tokio::sync::Mutex;

use crate::context::Cx;
use crate::crypto::jwt::{self, Unverified};
use crate::directory::clients::{Client, Registered, TrustedIssuer};
use crate::directory::operator_urls::{self, Target};
use crate::error::Result;
use crate::outbound::{ChosenBy, Failure};
use crate::text;

pub const FIX: &str = "Publish the app's current public key in jwks or at jwks_uri.";

const KEPT_SECONDS: i64 = 300;

/// A signature that no cached key made causes a refetch, but not more often than this.
const REFETCH_SECONDS: i64 = 5;

#[derive(Default)]
struct Fetched {
    keys: Value,
    fetched_at: i64,
    tried_at: i64,
    failure: Option<String>,
}

/// No key fitted. Holds the cause if that is because they could not be read.
pub struct Miss(Option<String>);

impl Miss {
    pub fn or(self, cause: &str) -> String {
        self.0.unwrap_or_else(|| cause.to_owned())
    }
}

/// The inner error says why the signature was not accepted.
pub async fn verify(cx: &Cx, client: &Registered, token: &Unverified<'_>) -> Result<Result<(), String>> {
    let found = search(cx, client, |keys| token.is_signed_by_any(keys)).await?;
    Ok(found.map_err(|miss| miss.or("no key of the client's made the signature")))
}

/// Whether the client's JWK Set is one that `fits`.
pub async fn search(cx: &Cx, client: &Registered, fits: impl Fn(&Value) -> bool) -> Result<Result<(), Miss>> {
    let Some(uri) = &client.jwks_uri else { return Ok(search_inline(client.jwks.as_ref(), fits)) };
    let fetch = async { cx.outbound.get_json(client.chooser_of(cx, "jwks_uri", uri).await?, uri).await };
    search_remote(cx, &format!("client {}", client.client_id), "the client's jwks_uri", fetch, fits).await
}

pub async fn search_issuer(
    cx: &Cx,
    client: &Registered,
    trusted: &TrustedIssuer,
    fits: impl Fn(&Value) -> bool,
) -> Result<Result<(), Miss>> {
    let Some(target) = Target::of_issuer(trusted) else { return Ok(search_inline(trusted.jwks.as_ref(), fits)) };
    let fetch = async {
        let chosen_by = operator_urls::chosen_by::<Client>(cx, &client.client_id, &[target]).await?;
        let uri = match &trusted.jwks_uri {
            Some(uri) => uri.clone(),
            None => discover(cx, chosen_by, &trusted.issuer).await?,
        };
        cx.outbound.get_json(chosen_by, &uri).await
    };
    // One for each client, since another may name the same issuer and not be allowed to reach it.
    let slot = format!("issuer {:?} {:?} {:?}", client.client_id, trusted.issuer, trusted.jwks_uri);
    search_remote(cx, &slot, "the issuer's keys", fetch, fits).await
}

/// OpenID Connect Discovery 4.
async fn discover(cx: &Cx, chosen_by: ChosenBy, issuer: &str) -> Result<String, Failure> {
    let url = format!("{}/.well-known/openid-configuration", issuer.trim_end_matches('/'));
    let metadata = cx.outbound.get_json(chosen_by, &url).await?;
    let uri = metadata["jwks_uri"].as_str().filter(|uri| text::parse_web_url("", uri).is_ok());
    let uri = uri.filter(|_| metadata["issuer"] == issuer).map(str::to_owned);
    uri.ok_or_else(|| Failure("its discovery document names another issuer, or no https jwks_uri".to_owned()))
}

fn search_inline(keys: Option<&Value>, fits: impl Fn(&Value) -> bool) -> Result<(), Miss> {
    if keys.is_some_and(fits) { Ok(()) } else { Err(Miss(None)) }
}

async fn search_remote(
    cx: &Cx,
    slot: &str,
    source: &str,
    fetch: impl Future<Output = Result<Value, Failure>>,
    fits: impl Fn(&Value) -> bool,
) -> Result<Result<(), Miss>> {
    let slot = cx.cached(slot, async { Ok(Mutex::new(Fetched::default())) }).await?;
    let (mut cached, now) = (slot.lock().await, cx.now());
    let accepts = |cached: &Fetched| now - cached.fetched_at < KEPT_SECONDS && fits(&cached.keys);
    if accepts(&cached) {
        return Ok(Ok(()));
    }
    if now - cached.tried_at >= REFETCH_SECONDS {
        cached.tried_at = now;
        match Box::pin(fetch).await {
            Ok(keys) => {
                *cached = Fetched { keys: jwt::first_keys(&keys), fetched_at: now, tried_at: now, failure: None }
            }
            Err(failure) => cached.failure = Some(format!("{source} could not be read: {failure}")),
        }
    }
    Ok(if accepts(&cached) { Ok(()) } else { Err(Miss(cached.failure.clone())) })
}
