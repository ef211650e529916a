//! Where a provider is reached: its own settings first, then its metadata or its kind's defaults.

use std::sync::Arc;

use serde::Deserialize;

use super::fetch::{self, Freshness};
use super::{unproven, unusable};
use crate::context::Cx;
use crate::directory::providers::{Provider, ProviderKind};
use crate::error::{Refusal, Result};
use crate::{json, text};

const GOOGLE: &str = "https://accounts.google.com";
const GITHUB: &str = "https://github.com";
const GITHUB_API: &str = "https://api.github.com";
const GITHUB_OAUTH_PATH: &str = "/login/oauth";

pub struct Endpoints {
    pub issuer: String,
    /// Google also writes its issuer with no scheme.
    bare_issuer: Option<String>,
    /// RFC 9207 2.4: a provider that promises `iss` must send it.
    promises_iss: bool,
    pub authorization: String,
    pub token: String,
    /// Whether the client secret goes in the token request's body rather than its header.
    pub secret_in_body: bool,
    pub people: People,
}

/// How to learn who signed in.
pub enum People {
    OpenId { jwks_uri: String, userinfo: Option<String> },
    Github { api: String },
}

/// The part of OpenID Connect Discovery 3 that a sign-in needs.
#[derive(Default, Deserialize)]
struct Metadata {
    issuer: String,
    authorization_endpoint: String,
    token_endpoint: String,
    jwks_uri: String,
    userinfo_endpoint: Option<String>,
    token_endpoint_auth_methods_supported: Option<Vec<String>>,
    authorization_response_iss_parameter_supported: Option<bool>,
}

impl Endpoints {
    pub async fn of(cx: &Cx, provider: &Provider) -> Result<Self> {
        if provider.kind == ProviderKind::Github {
            return Ok(Self::github(provider));
        }
        let issuer = provider.issuer.as_deref().unwrap_or(GOOGLE);
        let all_given = [&provider.authorization_endpoint, &provider.token_endpoint, &provider.jwks_uri];
        let found = match all_given.into_iter().all(Option::is_some) {
            true => Arc::default(),
            false => discover(cx, provider, issuer).await?,
        };
        let chosen = |given: &Option<String>, found: &String| given.as_ref().unwrap_or(found).clone();
        let methods = found.token_endpoint_auth_methods_supported.as_deref().unwrap_or_default();
        let offers = |method: &str| methods.iter().any(|offered| offered == method);
        let is_google = provider.kind == ProviderKind::Google;
        Ok(Self {
            issuer: issuer.to_owned(),
            bare_issuer: issuer.split_once("://").filter(|_| is_google).map(|(_, bare)| bare.to_owned()),
            promises_iss: found.authorization_response_iss_parameter_supported == Some(true),
            authorization: chosen(&provider.authorization_endpoint, &found.authorization_endpoint),
            token: chosen(&provider.token_endpoint, &found.token_endpoint),
            secret_in_body: is_google || (offers("client_secret_post") && !offers("client_secret_basic")),
            people: People::OpenId {
                jwks_uri: chosen(&provider.jwks_uri, &found.jwks_uri),
                userinfo: provider.userinfo_endpoint.clone().or_else(|| found.userinfo_endpoint.clone()),
            },
        })
    }

    fn github(provider: &Provider) -> Self {
        let server = provider.issuer.as_deref().unwrap_or(GITHUB).trim_end_matches('/');
        let server = server.strip_suffix(GITHUB_OAUTH_PATH).unwrap_or(server);
        let issuer = format!("{server}{GITHUB_OAUTH_PATH}");
        let api = match &provider.api_url {
            Some(given) => given.trim_end_matches('/').to_owned(),
            None if server == GITHUB => GITHUB_API.to_owned(),
            None => format!("{server}/api/v3"),
        };
        Self {
            authorization: provider.authorization_endpoint.clone().unwrap_or_else(|| format!("{issuer}/authorize")),
            token: provider.token_endpoint.clone().unwrap_or_else(|| format!("{issuer}/access_token")),
            issuer,
            bare_issuer: None,
            promises_iss: false,
            secret_in_body: true,
            people: People::Github { api },
        }
    }

    pub fn is_issuer(&self, name: &str) -> bool {
        name == self.issuer || self.bare_issuer.as_deref() == Some(name)
    }

    /// Checks the callback's `iss`, which tells one provider's answer from another's (RFC 9207).
    pub fn check_iss(&self, iss: Option<&str>) -> Result<(), Refusal> {
        if iss.map_or(!self.promises_iss, |iss| self.is_issuer(iss)) {
            return Ok(());
        }
        Err(unproven("the callback's iss is not the provider's issuer").compared(iss.unwrap_or("none"), &self.issuer))
    }
}

async fn discover(cx: &Cx, provider: &Provider, issuer: &str) -> Result<Arc<Metadata>> {
    let url = format!("{}/.well-known/openid-configuration", issuer.trim_end_matches('/'));
    let parse = |body| {
        json::parse::<Metadata>(body)
            .and_then(Metadata::checked)
            .map_err(|error| unusable(format!("the provider's metadata is not usable: {error}")))
    };
    let chosen_by = provider.chosen_by(cx).await?;
    let metadata = fetch::cached(cx, chosen_by, "the provider's metadata", &url, Freshness::Cached, parse).await?;
    if metadata.issuer != issuer {
        return Err(unusable("the provider's metadata names another issuer")
            .compared(&metadata.issuer, issuer)
            .fix("Set the provider's issuer to exactly what its metadata says, final slash included.")
            .into());
    }
    Ok(metadata)
}

impl Metadata {
    fn checked(self) -> Result<Self> {
        text::parse_web_url("authorization_endpoint", &self.authorization_endpoint)?;
        text::parse_web_url("token_endpoint", &self.token_endpoint)?;
        text::parse_web_url("jwks_uri", &self.jwks_uri)?;
        self.userinfo_endpoint.as_ref().map(|url| text::parse_web_url("userinfo_endpoint", url)).transpose()?;
        Ok(self)
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn github_dot_com_has_its_api_on_another_host_and_an_enterprise_server_on_its_own() {
        for (issuer, oauth, expected_api) in [
            (None, "https://github.com/login/oauth", "https://api.github.com"),
            (Some("https://github.com/login/oauth"), "https://github.com/login/oauth", "https://api.github.com"),
            (Some("https://git.example.com/"), "https://git.example.com/login/oauth", "https://git.example.com/api/v3"),
        ] {
            let provider = json::parse(json!({"id": "g", "kind": "github", "client_id": "c", "issuer": issuer}));
            let endpoints = Endpoints::github(&provider.unwrap());
            assert_eq!(endpoints.issuer, oauth);
            assert_eq!(endpoints.token, format!("{oauth}/access_token"));
            assert!(matches!(endpoints.people, People::Github { api } if api == expected_api));
        }
    }
}
