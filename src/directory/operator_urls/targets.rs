//! The URLs in each kind of entry that the server itself calls.

use std::any::Any;

use crate::directory::clients::{Client, TrustedIssuer};
use crate::directory::providers::Provider;
use crate::directory::tenants::TenantEntry;
use crate::directory::webhooks::Webhook;

/// A URL and what it is used for. Put to another use, it is another target.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Target<'a> {
    pub field: &'static str,
    /// Tells apart uses that share a field.
    pub variant: &'static str,
    pub url: &'a str,
}

impl<'a> Target<'a> {
    pub fn new(field: &'static str, url: &'a str) -> Self {
        // A fragment is never sent.
        Self { field, variant: "", url: url.split('#').next().unwrap_or_default() }
    }

    pub fn of_issuer(trusted: &'a TrustedIssuer) -> Option<Self> {
        let (variant, url) = trusted.jwks_uri.as_ref().map_or(("discovery", &trusted.issuer), |uri| ("keys", uri));
        trusted.jwks.is_none().then(|| Self { variant, ..Self::new("trusted_issuers", url) })
    }

    pub fn of_breach_check(url: &'a str) -> Self {
        Self::new("passwords.breach_api_url", url)
    }

    /// The kind decides which paths are called under a provider's URLs. Only browsers go to the authorization endpoint.
    pub fn of_provider(provider: &'a Provider) -> Vec<Self> {
        let called = provider.urls().into_iter().filter(|(field, _)| *field != "authorization_endpoint");
        called
            .filter_map(|(field, url)| Some(Self { variant: provider.kind.name(), ..Self::new(field, url.as_ref()?) }))
            .collect()
    }

    fn of_client(client: &'a Client) -> Vec<Self> {
        let single = [("jwks_uri", &client.jwks_uri), ("backchannel_logout_uri", &client.backchannel_logout_uri)];
        (single.into_iter().filter_map(|(field, url)| Some(Self::new(field, url.as_ref()?))))
            .chain(client.request_uris.iter().map(|url| Self::new("request_uris", url)))
            .chain(client.trusted_issuers.iter().filter_map(Self::of_issuer))
            .collect()
    }

    /// None for a kind that calls nothing. A URL that is missing here is never the operator's, and so is guarded.
    pub(super) fn of_entry(entry: &'a dyn Any) -> Option<Vec<Self>> {
        let of_tenant = |tenant: &'a TenantEntry| {
            let url = tenant.settings.get("passwords").and_then(|passwords| passwords["breach_api_url"].as_str());
            url.map(Self::of_breach_check).into_iter().collect()
        };
        (entry.downcast_ref().map(|webhook: &'a Webhook| vec![Self::new("url", &webhook.url)]))
            .or_else(|| entry.downcast_ref().map(Self::of_provider))
            .or_else(|| entry.downcast_ref().map(Self::of_client))
            .or_else(|| entry.downcast_ref().map(of_tenant))
    }
}
