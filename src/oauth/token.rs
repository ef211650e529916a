//! The token endpoint.

use super::issue::{self, Terms, TokenResponse, invalid_grant};
use super::{delegation, device, pkce, refresh, request_check, resources, workload};
use crate::access::validity::Kind;
use crate::audit::Event;
use crate::clock::rfc3339;
use crate::context::Cx;
use crate::directory::clients::{GrantType, Registered};
use crate::error::{Error, Refusal, Result};
use crate::params::Params;
use crate::sessions::codes::{self, Found};
use crate::sessions::grants::{self, Holder};

/// `holder` has the keys that the request proved.
pub async fn exchange(cx: &Cx, client: &Registered, params: &Params, holder: &Holder) -> Result<TokenResponse> {
    let name = params.require("grant_type")?;
    let Some(grant) = GrantType::ALL.into_iter().find(|grant| grant.name() == name) else {
        let offered = GrantType::ALL.map(GrantType::name).join(" ");
        return Err(Refusal::new("unsupported_grant_type", "this grant type is not supported")
            .compared(name, offered)
            .into());
    };
    request_check::require_grant(client, grant)?;
    let terms = Terms { holder: holder.clone(), resources: resources::named(cx, params).await?, nonce: None };
    let response = match grant {
        GrantType::AuthorizationCode => Box::pin(redeem_code(cx, client, params, terms)).await,
        GrantType::RefreshToken => {
            Box::pin(refresh::redeem(cx, client, params.require("refresh_token")?, params.get("scope"), &terms)).await
        }
        GrantType::DeviceCode => Box::pin(device::poll(cx, client, params.require("device_code")?, &terms)).await,
        GrantType::ClientCredentials => client_credentials(cx, client, params, &terms).await,
        GrantType::TokenExchange => Box::pin(delegation::exchange(cx, client, params, terms)).await,
        GrantType::JwtBearer => Box::pin(workload::redeem(cx, client, params, &terms)).await,
    }?;
    cx.metrics.count_tokens(grant.name());
    Ok(response)
}

async fn client_credentials(cx: &Cx, client: &Registered, params: &Params, terms: &Terms) -> Result<TokenResponse> {
    let response = issue::own_token(cx, client, params.get("scope"), terms).await?;
    if cx.config.server.audit.client_credentials {
        let event = Event::new("token.issued").target("client", &client.client_id);
        event.detail("scope", response.scope.as_str()).record(cx).await?;
    }
    Ok(response)
}

async fn redeem_code(cx: &Cx, client: &Registered, params: &Params, terms: Terms) -> Result<TokenResponse> {
    let secret = params.require("code")?;
    let unknown = || {
        invalid_grant("the code is not one that this tenant issued in the last day")
            .fix("Check that the app sends the code whole, to the issuer that gave it.")
    };
    let Found { code, spent, expires_at } = codes::find(cx, secret).await?.ok_or_else(unknown)?;
    if code.grant.client_id != client.client_id {
        return Err(invalid_grant("the code was issued to another client")
            .compared(&client.client_id, &code.grant.client_id)
            .into());
    }
    // Before the replay check, so that whoever merely saw a code cannot end the real sign-in.
    pkce::verify(code.code_challenge.as_deref(), params.get("code_verifier"))?;
    if let Some(key) = code.dpop_key.as_ref().filter(|key| terms.holder.dpop_key.as_ref() != Some(*key)) {
        return Err(invalid_grant("the code is bound to a DPoP key that the request did not prove")
            .compared(terms.holder.dpop_key.as_deref().unwrap_or("no proof"), key)
            .fix("Use one DPoP key for the authorization request and the token request.")
            .into());
    }
    if spent {
        return Err(replayed(cx, &code.grant).await);
    }
    let sent = params.get("redirect_uri");
    if sent.map_or(code.redirect_uri_sent, |sent| sent != code.redirect_uri) {
        return Err(invalid_grant("the redirect URI differs from the one in the authorization request")
            .compared(sent.unwrap_or("none"), &code.redirect_uri)
            .fix("Send the same redirect_uri to /authorize and /token. Behind a proxy, the app may be guessing its own address.")
            .into());
    }
    if cx.now() >= expires_at {
        return Err(invalid_grant("the code has expired")
            .compared(format!("redeemed at {}", rfc3339(cx.now())), format!("before {}", rfc3339(expires_at)))
            .fix("Redeem the code as soon as it arrives.")
            .into());
    }
    let mut lost_race = false;
    let spend = async |cx: &Cx| {
        lost_race = !codes::spend(cx, secret).await?;
        if lost_race { Err(Error::Stale) } else { Ok(()) }
    };
    let outcome =
        issue::open_grant(cx, client, (code.grant.clone(), Kind::Code), &Terms { nonce: code.nonce, ..terms }, spend)
            .await;
    if lost_race { Err(replayed(cx, &code.grant).await) } else { outcome }
}

/// RFC 6749 4.1.2: a replayed code takes back what it bought.
async fn replayed(cx: &Cx, grant: &grants::Grant) -> Error {
    let refusal = invalid_grant("the code was already used, so the tokens that it bought were revoked")
        .compared("a second redemption", "one redemption")
        .fix("Look for a callback that runs twice, such as on a page reload or a retry.");
    grants::revoke(cx, &grant.id, "code_replay").await.err().unwrap_or_else(|| refusal.into())
}
