//! The device authorization grant (RFC 8628).

use serde_json::{Value, json};

use super::authorize;
use super::issue::{self, Terms, TokenResponse, invalid_grant};
use super::request_check::{self, Endpoint};
use crate::access::validity::Kind;
use crate::config::Span;
use crate::context::Cx;
use crate::directory::clients::Registered;
use crate::error::{Refusal, Result};
use crate::limits::{self, Limit};
use crate::params::Params;
use crate::sessions::flows::{Demands, Goal};
use crate::sessions::grants::Grant;
use crate::sessions::{Session, device_codes};

/// RFC 8628 5.1: against 20^8 codes, this leaves one address no real chance.
const WRONG_CODES: Limit = Limit { name: "user codes", max: 10, window: Span::minutes(15) };

/// A poll sent on time may arrive a little early after a slow one.
const POLL_SLACK_MS: i64 = 500;

pub async fn start(cx: &Cx, client: &Registered, params: &Params) -> Result<Value> {
    let checked = request_check::run(cx, Endpoint::Device, client, params).await?;
    let (device_code, user_code) =
        device_codes::create(cx, &client.client_id, &checked.demands.scope, &checked.resources).await?;
    let page = cx.tenant.url("/device");
    Ok(json!({
        "device_code": device_code,
        "user_code": user_code,
        "verification_uri": page,
        "verification_uri_complete": format!("{page}?user_code={user_code}"),
        "expires_in": cx.settings().tokens.device_code_ttl.as_secs(),
        "interval": device_codes::POLL_INTERVAL,
    }))
}

/// The flow that a typed user code asks for, if the code is waiting.
pub async fn look_up(cx: &Cx, user_code: &str) -> Result<Option<(Goal, Demands)>> {
    let address = limits::address_key(cx.caller.address);
    cx.take(WRONG_CODES, &address).await?;
    let Some(waiting) = device_codes::find_pending(cx, user_code).await? else { return Ok(None) };
    cx.refund(WRONG_CODES, &address).await?;
    let client = authorize::enabled_client(cx, &waiting.client_id).await?;
    // RFC 8628 5.4: the code may have come from a stranger, so the person is always asked.
    let demands = Demands {
        client_id: Some(waiting.client_id),
        consent_scope: waiting.scope.clone(),
        scope: waiting.scope,
        ask_consent: true,
        max_age: client.default_max_age.map(i64::from),
        multi_factor: client.default_acr_values.first().is_some_and(|class| class == crate::sessions::ACR_MULTI),
        ..Demands::default()
    };
    let (user_code, resources) = (device_codes::display(user_code), serde_json::from_str(&waiting.resources)?);
    Ok(Some((Goal::Device { code_hash: waiting.code_hash, user_code, resources }, demands)))
}

/// Approves for `session`, or denies with none.
pub async fn decide(cx: &Cx, code_hash: &str, demands: &Demands, session: Option<&Session>) -> Result<()> {
    let grant = match session {
        Some(session) => Some(authorize::new_grant(cx, demands, session).await?),
        None => None,
    };
    if device_codes::decide(cx, code_hash, grant.as_ref()).await? {
        return Ok(());
    }
    Err(Refusal::new("expired_token", "the device's code has expired or was already answered")
        .message("device.expired")
        .into())
}

pub(super) async fn poll(cx: &Cx, client: &Registered, device_code: &str, terms: &Terms) -> Result<TokenResponse> {
    let found = device_codes::find(cx, device_code).await?.filter(|found| found.client_id == client.client_id);
    let found = found.ok_or_else(|| invalid_grant("the device code is unknown or is another client's"))?;
    let spent = || invalid_grant("the device code was already used");
    let refusal = match (found.state.as_str(), &found.approved_grant) {
        ("spent", _) => spent(),
        ("denied", _) => Refusal::new("access_denied", "the request was denied"),
        _ if cx.now() >= found.expires_at => Refusal::new("expired_token", "the device code has expired"),
        ("approved", Some(grant)) => {
            let spend = async |cx: &Cx| {
                if device_codes::spend(cx, &found.code_hash).await? { Ok(()) } else { Err(spent().into()) }
            };
            let grant = Grant { resources: serde_json::from_str(&found.resources)?, ..serde_json::from_str(grant)? };
            return issue::open_grant(cx, client, (grant, Kind::DeviceCode), terms, spend).await;
        }
        _ => {
            let too_soon = cx.clock.now_ms() - found.polled_at_ms < found.poll_interval * 1000 - POLL_SLACK_MS;
            device_codes::note_poll(cx, &found.code_hash, too_soon).await?;
            if too_soon {
                Refusal::new("slow_down", "poll less often")
            } else {
                Refusal::new("authorization_pending", "the person has not answered yet")
            }
        }
    };
    Err(refusal.into())
}
