//! The authorization request and the code exchange, for every kind of provider.

use std::cell::Cell;

use openidconnect::core::{CoreAuthenticationFlow, CoreClient, CoreJsonWebKeySet};
use openidconnect::http::StatusCode;
use openidconnect::{
    AuthType, AuthUrl, AuthorizationCode, ClientId, ClientSecret, CsrfToken, EndpointNotSet, EndpointSet, HttpRequest,
    HttpResponse, IssuerUrl, Nonce, OAuth2TokenResponse, PkceCodeChallenge, PkceCodeVerifier, RedirectUrl,
    RequestTokenError, Scope, TokenUrl,
};
use serde_json::Value;

use super::endpoints::Endpoints;
use super::trip::{Trip, Wishes};
use super::{denied, unusable};
use crate::config::Secret;
use crate::context::Cx;
use crate::directory::providers::links::UpstreamTokens;
use crate::directory::providers::{self, Provider, ProviderKind};
use crate::error::{Error, Result};
use crate::json;
use crate::outbound::Failure;

type Client = CoreClient<EndpointSet, EndpointNotSet, EndpointNotSet, EndpointNotSet, EndpointSet>;

fn client(cx: &Cx, provider: &Provider, endpoints: &Endpoints) -> Result<Client> {
    let issuer = IssuerUrl::new(endpoints.issuer.clone()).map_err(Error::internal)?;
    let client = CoreClient::new(ClientId::new(provider.client_id.clone()), issuer, CoreJsonWebKeySet::new(Vec::new()))
        .set_auth_uri(AuthUrl::new(endpoints.authorization.clone()).map_err(Error::internal)?)
        .set_token_uri(TokenUrl::new(endpoints.token.clone()).map_err(Error::internal)?)
        .set_redirect_uri(RedirectUrl::new(providers::callback_url(cx, &provider.id)).map_err(Error::internal)?)
        .set_auth_type(if endpoints.secret_in_body { AuthType::RequestBody } else { AuthType::BasicAuth })
        .disable_openid_scope();
    Ok(match &provider.client_secret {
        Some(secret) => client.set_client_secret(ClientSecret::new(secret.expose().to_owned())),
        None => client,
    })
}

pub fn authorization_url(
    cx: &Cx,
    provider: &Provider,
    endpoints: &Endpoints,
    state: &str,
    trip: &Trip,
    wishes: &Wishes,
) -> Result<String> {
    let client = client(cx, provider, endpoints)?;
    let (state, nonce) = (CsrfToken::new(state.to_owned()), Nonce::new(trip.nonce.clone()));
    let request = client
        .authorize_url(CoreAuthenticationFlow::AuthorizationCode, move || state, move || nonce)
        .add_scopes(scopes(provider))
        .set_pkce_challenge(PkceCodeChallenge::from_code_verifier_sha256(&PkceCodeVerifier::new(
            trip.verifier.clone(),
        )));
    let extras = extra_parameters(provider, wishes).into_iter().filter_map(|(name, value)| Some((name, value?)));
    Ok(extras.fold(request, |request, (name, value)| request.add_extra_param(name, value)).url().0.into())
}

fn scopes(provider: &Provider) -> Vec<Scope> {
    let needed: &[&str] = match provider.kind {
        ProviderKind::Github if provider.reads_groups() => &["user:email", "read:org"],
        ProviderKind::Github => &["user:email"],
        ProviderKind::Oidc | ProviderKind::Google => &["openid", "email", "profile"],
    };
    let added = provider.scopes.iter().map(String::as_str).filter(|scope| !needed.contains(scope));
    needed.iter().copied().chain(added).map(|scope| Scope::new(scope.to_owned())).collect()
}

fn extra_parameters(provider: &Provider, wishes: &Wishes) -> Vec<(&'static str, Option<String>)> {
    let when = |wanted: bool, value: &str| wanted.then(|| value.to_owned());
    let anew = wishes.max_age == Some(0);
    // Google and GitHub cannot be made to ask for the password again, only which account to use.
    let picker = ("prompt", when(anew || wishes.choose_account || wishes.new_link, "select_account"));
    let hint = ("login_hint", wishes.login_hint.clone());
    match provider.kind {
        ProviderKind::Github => vec![picker],
        ProviderKind::Google => {
            let only_domain = provider.hosted_domains.first().filter(|_| provider.hosted_domains.len() == 1);
            // A refresh token comes only with a consent, and a new link has none stored.
            let consent = when(provider.store_tokens && wishes.new_link, "consent select_account");
            let offline = ("access_type", when(provider.store_tokens, "offline"));
            vec![("prompt", consent.or(picker.1)), hint, ("hd", only_domain.cloned()), offline]
        }
        ProviderKind::Oidc => {
            // OpenID Connect Core 11: `offline_access` counts only with a prompt for consent.
            let offline = provider.scopes.iter().any(|scope| scope == "offline_access");
            let prompts: Vec<String> = [when(anew, "login"), when(offline, "consent")].into_iter().flatten().collect();
            let max_age = wishes.max_age.map(|seconds| seconds.to_string());
            vec![("prompt", when(!prompts.is_empty(), &prompts.join(" "))), hint, ("max_age", max_age)]
        }
    }
}

/// Returns the tokens, and the ID token still unverified.
pub async fn exchange(
    cx: &Cx,
    provider: &Provider,
    endpoints: &Endpoints,
    trip: &Trip,
    code: &str,
) -> Result<(UpstreamTokens, Option<String>)> {
    let (id_token, chosen_by) = (&Cell::new(None), provider.chosen_by(cx).await?);
    let http = move |request: HttpRequest| async move {
        let mut reply = cx.outbound.call(chosen_by, request).await?;
        id_token.set(standardize(&mut reply));
        Ok::<_, Failure>(reply)
    };
    let client = client(cx, provider, endpoints)?;
    let request = client
        .exchange_code(AuthorizationCode::new(code.to_owned()))
        .set_pkce_verifier(PkceCodeVerifier::new(trip.verifier.clone()));
    let reply = request.request_async(&http).await.map_err(|error| match error {
        RequestTokenError::ServerResponse(refusal) if refusal.error().as_ref() == "unverified_user_email" => {
            denied("federation.verify_upstream", "the upstream account's email address is not verified")
                .fix("Have the person verify their primary email address at GitHub.")
        }
        RequestTokenError::ServerResponse(refusal) => {
            let callback = providers::callback_url(cx, &provider.id);
            unusable(format!("the token endpoint refused the code: {}", refusal.error()))
                .fix(format!("Check the client id and secret, and that the provider knows the callback URL {callback}"))
        }
        RequestTokenError::Request(failure) => unusable(format!("the token endpoint could not be reached: {failure}")),
        // The parser's own message could quote a token.
        RequestTokenError::Parse(..) | RequestTokenError::Other(_) => {
            unusable("the token endpoint's reply is not a token response")
        }
    })?;
    let tokens = UpstreamTokens {
        access_token: reply.access_token().secret().clone().into(),
        refresh_token: reply.refresh_token().map(|token| Secret::from(token.secret().clone())),
        expires_at: reply.expires_in().and_then(|left| cx.now().checked_add_unsigned(left.as_secs())),
    };
    Ok((tokens, id_token.take()))
}

/// Turns GitHub's error inside a 200 into a proper one, and takes out the ID token for `id_token::verify`.
fn standardize(reply: &mut HttpResponse) -> Option<String> {
    let Ok(Value::Object(mut body)) = json::from_bytes(reply.body()) else { return None };
    if body.get("error").is_some_and(|error| !error.is_null()) {
        *reply.status_mut() = StatusCode::BAD_REQUEST;
    }
    // Some providers quote the number.
    if let Some(seconds) = body.get("expires_in").and_then(Value::as_str).map(|text| text.parse::<u64>().ok()) {
        body.insert("expires_in".to_owned(), seconds.into());
    }
    let id_token = body.shift_remove("id_token");
    *reply.body_mut() = Value::Object(body).to_string().into_bytes();
    Some(id_token?.as_str()?.to_owned())
}
