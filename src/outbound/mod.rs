//! The one outbound HTTP client: time-outs, a size cap, no redirects, and an address guard.

mod address;
pub mod tls;

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use openidconnect::{HttpRequest, HttpResponse};
use reqwest::dns::{Addrs, Name, Resolve, Resolving};
use reqwest::{Certificate, Client, Method, RequestBuilder};
use serde_json::Value;
use url::{Host, Url};

use crate::config::{Network, OutboundOptions};
use crate::error::{Error, Result};
use crate::{json, text};

const MAX_REPLY_BYTES: usize = 1024 * 1024;

/// Who chose the URL.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ChosenBy {
    /// The operator. For a URL in a tenant's entry or settings, ask `operator_urls::chosen_by`.
    Admin,
    /// Anyone else, a tenant's admin included. Such a URL may reach only public addresses and those in `outbound.allow`.
    Stranger,
}

/// Why a request got no usable reply. Never holds the URL, which may carry a secret.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Failure(pub String);

impl From<reqwest::Error> for Failure {
    fn from(error: reqwest::Error) -> Self {
        let error = error.without_url();
        let chain = std::iter::successors(Some(&error as &dyn std::error::Error), |cause| cause.source());
        Self(chain.map(ToString::to_string).collect::<Vec<_>>().join(": "))
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        // The text may reach a tenant's admin, and that of a database's error is not for them.
        tracing::warn!(cause = error.to_string(), "an outgoing request could not be prepared");
        Self("the server could not prepare the request".to_owned())
    }
}

pub struct Outbound {
    guard: Guard,
    roots: Vec<Certificate>,
    timeout: Duration,
    // Built on first use: loading the system's roots would slow every start.
    open: OnceLock<Client>,
    local: OnceLock<Client>,
    guarded: OnceLock<Client>,
}

impl Outbound {
    pub fn new(options: &OutboundOptions) -> Result<Self> {
        let roots = match options.extra_roots()? {
            Some(pem) => Certificate::from_pem_bundle(&pem)
                .ok()
                .filter(|roots| !roots.is_empty())
                .ok_or_else(|| Error::invalid("outbound.ca_file", "must be a readable file of PEM certificates"))?,
            None => Vec::new(),
        };
        let guard = Guard(options.allow.as_slice().into());
        Ok(Self {
            guard,
            roots,
            timeout: options.timeout.as_duration(),
            open: OnceLock::new(),
            local: OnceLock::new(),
            guarded: OnceLock::new(),
        })
    }

    /// Starts a request; [`send`] finishes it.
    pub fn request(&self, chosen_by: ChosenBy, method: Method, url: &str) -> Result<RequestBuilder, Failure> {
        let url = Url::parse(url).map_err(|error| Failure(format!("not a URL: {error}")))?;
        // An address in the URL never reaches the resolver.
        if chosen_by == ChosenBy::Stranger && literal(&url).is_some_and(|address| !self.guard.permits("", address)) {
            return Err(not_public());
        }
        Ok(self.client(chosen_by, text::is_loopback(&url))?.request(method, url))
    }

    /// Whether the guard is sure to refuse `url`. What another name leads to is known only on connecting.
    pub fn is_plainly_private(&self, url: &str) -> bool {
        let Ok(url) = Url::parse(url) else { return false };
        if let Some(address) = literal(&url) {
            return !self.guard.permits("", address);
        }
        let permitted = |address| self.guard.permits(url.host_str().unwrap_or_default(), address);
        text::is_loopback(&url) && !permitted(Ipv4Addr::LOCALHOST.into()) && !permitted(Ipv6Addr::LOCALHOST.into())
    }

    pub async fn get_json(&self, chosen_by: ChosenBy, url: &str) -> Result<Value, Failure> {
        let reply = send(self.request(chosen_by, Method::GET, url)?.header("accept", "application/json")).await?;
        if !reply.status().is_success() {
            return Err(Failure(format!("it answered {}", reply.status())));
        }
        json::from_bytes(reply.body()).map_err(|error| Failure(error.to_string()))
    }

    /// The openidconnect crate's HTTP client.
    pub async fn call(&self, chosen_by: ChosenBy, request: HttpRequest) -> Result<HttpResponse, Failure> {
        let (head, body) = request.into_parts();
        send(self.request(chosen_by, head.method, &head.uri.to_string())?.headers(head.headers).body(body)).await
    }

    #[expect(clippy::disallowed_methods, reason = "the one place that builds an HTTP client")]
    fn client(&self, chosen_by: ChosenBy, is_loopback: bool) -> Result<&Client, Failure> {
        let slot = match chosen_by {
            ChosenBy::Admin if is_loopback => &self.local,
            ChosenBy::Admin => &self.open,
            ChosenBy::Stranger => &self.guarded,
        };
        if let Some(client) = slot.get() {
            return Ok(client);
        }
        let mut builder = Client::builder()
            .user_agent(concat!("Doorward/", env!("CARGO_PKG_VERSION")))
            .redirect(reqwest::redirect::Policy::none())
            .timeout(self.timeout)
            .tls_certs_merge(self.roots.clone());
        if chosen_by == ChosenBy::Stranger {
            // A proxy would resolve the name itself, out of the guard's sight.
            builder = builder.no_proxy().dns_resolver(self.guard.clone());
        } else if is_loopback {
            builder = builder.no_proxy();
        }
        let client = builder.build()?;
        Ok(slot.get_or_init(|| client))
    }
}

/// Sends a request and reads a reply of at most 1 MiB, whatever its status.
pub async fn send(request: RequestBuilder) -> Result<HttpResponse, Failure> {
    let mut received = request.send().await?;
    let mut reply = HttpResponse::new(Vec::new());
    *reply.status_mut() = received.status();
    *reply.headers_mut() = received.headers().clone();
    while let Some(chunk) = received.chunk().await? {
        if reply.body().len() + chunk.len() > MAX_REPLY_BYTES {
            return Err(Failure("the reply is larger than 1 MiB".to_owned()));
        }
        reply.body_mut().extend_from_slice(&chunk);
    }
    Ok(reply)
}

fn literal(url: &Url) -> Option<IpAddr> {
    match url.host()? {
        Host::Ipv4(address) => Some(address.into()),
        Host::Ipv6(address) => Some(address.into()),
        Host::Domain(_) => None,
    }
}

fn not_public() -> Failure {
    Failure("the address is not public and is not listed in outbound.allow".to_owned())
}

/// Vets the very addresses that the connection will use, so a name cannot change in between.
#[derive(Clone)]
struct Guard(Arc<[String]>);

impl Guard {
    fn permits(&self, host: &str, address: IpAddr) -> bool {
        let allows = |entry: &String| match Network::try_from(entry.clone()) {
            Ok(network) => network.contains(address),
            Err(_) => !host.is_empty() && entry.eq_ignore_ascii_case(host),
        };
        address::is_public(address) || self.0.iter().any(allows)
    }
}

impl Resolve for Guard {
    fn resolve(&self, name: Name) -> Resolving {
        let guard = self.clone();
        Box::pin(async move {
            let found = tokio::net::lookup_host((name.as_str(), 0)).await?;
            let permitted: Vec<_> = found.filter(|found| guard.permits(name.as_str(), found.ip())).collect();
            if permitted.is_empty() {
                return Err(not_public().into());
            }
            Ok(Box::new(permitted.into_iter()) as Addrs)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_in_any_spelling_and_localhost_are_judged_without_connecting() {
        let refuses = |allow: &[&str], url: &str| {
            let options =
                OutboundOptions { allow: allow.iter().map(|&entry| entry.to_owned()).collect(), ..Default::default() };
            Outbound::new(&options).unwrap().is_plainly_private(url)
        };
        for host in ["127.1", "2130706433", "0x7f.0.0.1", "[::ffff:7f00:1]", "10.0.0.1", "LOCALHOST:1", "a.localhost"] {
            assert!(refuses(&[], &format!("https://{host}/")), "{host}");
        }
        assert!(!refuses(&[], "https://11.0.0.1/") && !refuses(&[], "https://hooks.example.com/"));
        assert!(!refuses(&["10.0.0.0/8"], "https://10.0.0.1/") && refuses(&["10.0.0.0/8"], "http://localhost/"));
        assert!(!refuses(&["localhost"], "http://localhost/") && refuses(&["localhost"], "http://127.0.0.1/"));
    }
}
