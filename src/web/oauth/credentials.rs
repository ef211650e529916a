//! The access token, DPoP proof and client certificate that a request comes with.

use url::Url;

use crate::access::admission::Way;
use crate::context::Cx;
use crate::crypto::certificate::Certificate;
use crate::error::{Refusal, Result};
use crate::oauth::bearer::{self, Bearer};
use crate::oauth::possession::{self, Sender};
use crate::web::visit::Visit;

impl Visit {
    fn authorization(&self, scheme: &str) -> Option<&str> {
        let (used, credentials) = self.header("authorization")?.split_once(' ')?;
        used.eq_ignore_ascii_case(scheme).then(|| credentials.trim())
    }

    pub fn claims_dpop(&self) -> bool {
        self.authorization("dpop").is_some()
    }

    /// The token in the `Authorization` header, under either scheme.
    pub fn bearer_token(&self) -> Option<&str> {
        self.authorization("bearer").or_else(|| self.authorization("dpop"))
    }

    pub(super) fn sender(&self) -> Result<Sender> {
        let proofs = self.request.headers().get_all("dpop");
        Ok(Sender {
            method: self.request.method().to_string(),
            urls: possession::urls_of(&self.cx, self.request.path()),
            proofs: proofs.map(|proof| String::from_utf8_lossy(proof.as_bytes()).into_owned()).collect(),
            claims_dpop: self.claims_dpop(),
            certificate: self.certificate()?,
        })
    }

    /// A certificate is public, so a header that holds one proves nothing unless a trusted proxy set it.
    pub(in crate::web) fn certificate(&self) -> Result<Option<Certificate>> {
        let options = &self.cx.config.server;
        let peer = self.request.peer_addr();
        let is_proxied = peer.is_some_and(|peer| options.trusted_proxies.iter().any(|proxy| proxy.contains(peer.ip())));
        let Some(name) = options.mtls.proxy_header.as_deref().filter(|_| is_proxied) else {
            return Ok(self.request.conn_data::<Certificate>().cloned());
        };
        let unusable = || {
            Refusal::new("invalid_request", "the proxy's certificate header is unusable")
                .fix(format!("Have the proxy replace {name} with one certificate, as percent-encoded PEM or base64."))
        };
        let values: Vec<&[u8]> = self.request.headers().get_all(name).map(|value| value.as_bytes()).collect();
        match values.as_slice() {
            // Apache writes `(null)` for no certificate.
            [] | [b"" | b"(null)"] => Ok(None),
            [value] => Ok(Some(Certificate::from_header(value).ok_or_else(unusable)?)),
            _ => Err(unusable().into()),
        }
    }

    /// The access token in the `Authorization` header, if it may come in this way.
    pub async fn bearer(&self, way: Way) -> Result<Bearer> {
        self.verify_bearer(self.bearer_token(), self.sender()?, way).await
    }

    /// The same for a gateway that asks about a request to `url`, which a DPoP proof must then be for.
    pub async fn forwarded_bearer(&self, url: Option<&Url>, way: Way) -> Result<Bearer> {
        // Each gateway sets one of these and passes the other on from the visitor.
        let name = if self.header("x-original-url").is_some() { "x-original-method" } else { "x-forwarded-method" };
        let method =
            self.header(name).filter(|method| self.header("x-forwarded-method").is_none_or(|other| other == *method));
        let method = method.map_or_else(|| format!("the gateway's {name} header"), str::to_owned);
        let sender = Sender { method, urls: Vec::from_iter(url.map(Url::to_string)), ..self.sender()? };
        self.verify_bearer(self.bearer_token(), sender, way).await
    }

    pub(super) async fn verify_bearer(&self, token: Option<&str>, sender: Sender, way: Way) -> Result<Bearer> {
        let token = token.ok_or_else(|| {
            Refusal::new("unauthorized", "this needs an access token: Authorization: Bearer").status(401)
        })?;
        let bearer = bearer::verify(&self.cx, token, &sender, way).await?;
        self.note_authenticated();
        Ok(bearer)
    }

    /// The context for one of our own APIs.
    pub async fn api_caller(&self, way: Way) -> Result<Cx> {
        Ok(self.bearer(way).await?.caller(&self.cx))
    }
}
