//! Signing in through an upstream provider: the trip there and back, and the account it leads to.

pub mod accounts;
mod client;
mod endpoints;
mod fetch;
mod github;
mod id_token;
mod mapping;
mod openid;
pub mod trip;

use serde::{Deserialize, Serialize};

use crate::crypto::jwt::Claims;
use crate::directory::providers::links::UpstreamTokens;
use crate::directory::providers::{Provider, ProviderKind};
use crate::error::Refusal;
use crate::json::Object;

/// A person as a provider described them.
#[derive(Serialize, Deserialize)]
pub struct Person {
    subject: String,
    pub email: Option<String>,
    email_proof: EmailProof,
    /// Under their OpenID Connect names, where they have one.
    claims: Object,
    groups: Vec<String>,
    /// Only when the provider is set to keep them.
    tokens: Option<UpstreamTokens>,
}

/// How far the provider vouches for an email address.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
enum EmailProof {
    None,
    /// It was the person's once, and may have changed hands since.
    Past,
    Present,
}

impl Person {
    fn text(&self, claim: &str) -> Option<&str> {
        self.claims.get(claim)?.as_str().filter(|text| !text.trim().is_empty())
    }

    /// When the provider says that the person signed in there. Only one of kind `oidc` can be asked
    /// for a newer sign-in, so another's word would shut people out of whatever needs a recent one.
    pub fn auth_time(&self, provider: &Provider) -> Option<i64> {
        self.claims.time("auth_time").filter(|_| provider.kind == ProviderKind::Oidc)
    }

    /// What the person would recognise the upstream account by.
    pub fn label(&self) -> String {
        let label = self.text("login").or(self.email.as_deref()).or(self.text("preferred_username"));
        label.unwrap_or(&self.subject).chars().take(254).collect()
    }
}

/// The provider is down, slow, or answers something unusable.
fn unusable(cause: impl AsRef<str>) -> Refusal {
    Refusal::new("temporarily_unavailable", "the upstream provider gave no usable answer")
        .status(503)
        .message("federation.unavailable")
        .because(cause)
        .fix("Check the provider's status and settings, and that this server can reach it.")
}

/// The provider's answer is well formed but proves nothing.
fn unproven(cause: impl AsRef<str>) -> Refusal {
    Refusal::new("invalid_request", "the upstream provider's answer could not be verified")
        .message("federation.unproven")
        .because(cause)
        .fix("Check the provider's issuer and client id, and the clocks of both servers.")
}

/// A rule of ours keeps the person out.
fn denied(message: &'static str, description: &str) -> Refusal {
    Refusal::new("access_denied", description).status(403).message(message)
}
