//! Reading request bodies, within limits of size and time.

use std::time::Duration;

use actix_web::HttpMessage;
use actix_web::web::{Bytes, Payload};
use serde::de::DeserializeOwned;

use super::visit::Visit;
use crate::error::{Error, Refusal, Result};
use crate::params::Params;
use crate::{crypto, json};

/// For protocol endpoints and the JSON sign-in API.
const MAX_SMALL_BYTES: usize = 64 * 1024;

/// For our own forms and JSON APIs.
const MAX_LARGE_BYTES: usize = 512 * 1024;

/// Each look-up goes through all of them.
const MAX_FIELDS: usize = 2000;

const PATIENCE: Duration = Duration::from_secs(15);
const FORM: &str = "application/x-www-form-urlencoded";

impl Visit {
    async fn body(&self, payload: Payload, limit: usize) -> Result<Bytes> {
        let too_large =
            || Refusal::new("invalid_request", format!("the body is larger than {} KiB", limit / 1024)).status(413);
        if self
            .header("content-length")
            .and_then(|length| length.parse::<u64>().ok())
            .is_some_and(|length| length > limit as u64)
        {
            return Err(too_large().into());
        }
        let read = tokio::time::timeout(PATIENCE, payload.to_bytes_limited(limit)).await;
        let read = read.map_err(|_| Refusal::new("invalid_request", "the body did not arrive in time").status(408))?;
        read.map_err(|_| too_large())?.map_err(|_| Error::invalid("", "the body was cut short"))
    }

    /// A body of at most 64 KiB, whatever its type.
    pub async fn small_body(&self, payload: Payload) -> Result<Bytes> {
        self.body(payload, MAX_SMALL_BYTES).await
    }

    /// A form that an app posts, with no CSRF check.
    pub async fn params(&self, payload: Payload) -> Result<Params> {
        self.form_of(payload, MAX_SMALL_BYTES).await
    }

    async fn form_of(&self, payload: Payload, limit: usize) -> Result<Params> {
        let body = self.body(payload, limit).await?;
        let kind = self.request.content_type();
        if !body.is_empty() && !kind.eq_ignore_ascii_case(FORM) {
            return Err(Refusal::new("invalid_request", format!("the body must be {FORM}"))
                .compared(kind, FORM)
                .into());
        }
        if body.split(|byte| *byte == b'&').nth(MAX_FIELDS).is_some() {
            return Err(Refusal::new("invalid_request", format!("the form has more than {MAX_FIELDS} fields")).into());
        }
        Ok(Params::parse(&body))
    }

    /// A form from one of our own pages, refused unless that page was shown to this browser.
    pub async fn form(&self, payload: Payload) -> Result<Params> {
        let form = self.form_of(payload, MAX_LARGE_BYTES).await?;
        self.check_csrf(form.text("csrf")).map(|()| form)
    }

    pub fn csrf_token(&self) -> String {
        self.cx.hash("csrf", self.browser())
    }

    pub fn check_csrf(&self, token: &str) -> Result<()> {
        if self.known_browser().is_none() {
            return Err(self.lost_cookie(&self.apparent_origin()).into());
        }
        // A sibling subdomain can plant a cookie whose token it knows, but cannot forge this header.
        let foreign = matches!(self.header("sec-fetch-site"), Some("cross-site" | "same-site"));
        if foreign || !crypto::equal(token, self.csrf_token()) {
            let refusal =
                Refusal::new("invalid_request", "the form did not come from a page shown to this browser").status(403);
            return Err(refusal.message("error.stale_form").fix("Reload the page and send the form again.").into());
        }
        Ok(())
    }

    /// `seen_at` is where the cookie was, or would have been, set.
    pub fn lost_cookie(&self, seen_at: &str) -> Refusal {
        let refusal =
            Refusal::new("invalid_request", "the browser did not send the cookie that this sign-in began with")
                .status(403)
                .message("error.lost_cookie");
        let origin = self.cx.tenant.issuer.origin();
        if seen_at.is_empty() || seen_at == origin {
            return refusal
                .because("lost cookie: cookies are blocked or were cleared, or the page was opened in another browser or inside a frame")
                .compared(if self.known_browser().is_some() { "another browser's cookie" } else { "no cookie" }, format!("the cookie {}", self.cookie_name("browser")))
                .fix("Allow cookies for this site and start again from the app, in one browser.");
        }
        refusal
            .because("lost cookie: the request came to another address than the issuer, so a proxy or the app disagrees with the issuer")
            .compared(seen_at, origin)
            .fix("Set `issuer` to the URL that browsers use, point the app at it, and have the proxy pass on Host and X-Forwarded-Proto.")
    }

    /// A JSON body. Demanding the type also keeps other sites' plain forms out.
    pub async fn json<T: DeserializeOwned>(&self, payload: Payload) -> Result<T> {
        let limit = if self.request.path().starts_with("/v1/auth/") { MAX_SMALL_BYTES } else { MAX_LARGE_BYTES };
        let kind = self.request.content_type().to_ascii_lowercase();
        if !["application/json", "application/merge-patch+json", super::scim::MEDIA_TYPE].contains(&kind.as_str()) {
            return Err(Refusal::new("invalid_request", "the body must be application/json").status(415).into());
        }
        json::parse(json::from_bytes(&self.body(payload, limit).await?)?)
    }
}
