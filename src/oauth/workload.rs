//! The JWT bearer grant (RFC 7523 2.1): a CI job or a pod trades its platform's token for ours.

use super::assertion::Assertion;
use super::client_keys;
use super::issue::{self, Terms, TokenResponse, invalid_grant};
use crate::audit::Event;
use crate::config::Span;
use crate::context::Cx;
use crate::crypto::jwt::{Claims, Unverified};
use crate::directory::clients::{Registered, TrustedIssuer};
use crate::error::Result;
use crate::params::Params;

const LONGEST: Span = Span::days(1);

pub(super) async fn redeem(cx: &Cx, client: &Registered, params: &Params, terms: &Terms) -> Result<TokenResponse> {
    let token = Unverified::parse(params.require("assertion")?)
        .map_err(|fault| invalid_grant(format!("the assertion is unusable: {fault}")))?;
    let trusted = admitting_rule(cx, client, &token).await?;
    let assertion = Assertion { name: "assertion", claims: &token.claims, refuse: invalid_grant };
    assertion.check_audience(cx, "/token")?;
    assertion.check_times(cx.now(), LONGEST)?;
    let response = issue::own_token(cx, client, params.get("scope"), terms).await?;
    let cx = cx.begin().await?;
    if !trusted.reusable {
        assertion.spend(&cx, &trusted.issuer).await?;
    }
    let event = Event::new("token.issued").target("client", &client.client_id).detail("scope", response.scope.as_str());
    event.detail("issuer", trusted.issuer.as_str()).detail("subject", token.claims.text("sub")).record(&cx).await?;
    cx.commit().await.map(|()| response)
}

/// The first of the client's rules that covers the token and whose issuer signed it.
async fn admitting_rule<'a>(cx: &Cx, client: &'a Registered, token: &Unverified<'_>) -> Result<&'a TrustedIssuer> {
    if let Err(expected) = client.accepts(token.algorithm, None) {
        return Err(invalid_grant("the assertion uses an algorithm that this client may not")
            .compared(token.algorithm.name(), expected)
            .into());
    }
    let claim = |name| token.claims.text(name).unwrap_or("nobody");
    let rules = client.trusted_issuers.iter().map(|rule| format!("{} from {}", rule.subject, rule.issuer));
    let mut refusal = invalid_grant("none of the client's trusted_issuers covers the assertion's issuer and claims")
        .compared(format!("{} from {}", claim("sub"), claim("iss")), rules.collect::<Vec<_>>().join(", "))
        .fix("Add the workload to the client's trusted_issuers.");
    for rule in client.trusted_issuers.iter().filter(|rule| rule.covers(&token.claims)) {
        match client_keys::search_issuer(cx, client, rule, |keys| token.is_signed_by_any(keys)).await? {
            Ok(()) => return Ok(rule),
            Err(miss) => {
                refusal = invalid_grant(miss.or("no key of the issuer's made the signature"))
                    .fix("Check the trusted issuer's jwks or jwks_uri.");
            }
        }
    }
    Err(refusal.into())
}
