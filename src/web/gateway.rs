//! What happens around every request: tenant, limits, error rendering, headers and the log line.

use std::sync::Arc;
use std::time::{Duration, Instant};

use actix_web::body::MessageBody;
use actix_web::dev::{ServiceRequest, ServiceResponse};
use actix_web::http::header::{self, HeaderMap, HeaderName, HeaderValue};
use actix_web::http::{Method, StatusCode, Uri};
use actix_web::middleware::Next;
use actix_web::web::Data;
use actix_web::{HttpMessage, HttpResponse};

use super::failure::{self, Face};
use super::visit::{Visit, VisitState};
use super::{Shared, auth_api, keycloak, page, proxy, theme};
use crate::audit::refusals::Explanation;
use crate::config::Span;
use crate::context::{Caller, Core, Cx, Rights};

use crate::directory::tenants;
use crate::error::{Error, Refusal, Result};
use crate::limits::{self, Limit};
use crate::telemetry::traces::{self, Outcome, Trace};
use crate::{clock, crypto};

const MAX_URL_BYTES: usize = 16 * 1024;

pub async fn serve(
    mut request: ServiceRequest,
    next: Next<impl MessageBody + 'static>,
) -> actix_web::Result<ServiceResponse> {
    let started = Instant::now();
    let shared =
        request.app_data::<Data<Shared>>().cloned().ok_or_else(|| Error::internal("the application has no state"))?;
    let request_id = crypto::request_id();
    let (method, path) =
        (request.method().clone(), request.path()[..request.path().floor_char_boundary(200)].to_owned());
    let traceparent = request.headers().get("traceparent").and_then(|value| value.to_str().ok());
    let trace = shared.core.tracer.begin(traceparent, &shared.core.clock);
    let answer = async {
        Ok::<_, actix_web::Error>(match enter(&shared, &mut request, &request_id).await {
            Ok(()) if method == Method::OPTIONS && is_cross_origin_route(request.path()) => {
                request.into_response(HttpResponse::NoContent().finish())
            }
            Ok(()) => next.call(request).await?.map_into_boxed_body(),
            Err(error) => request.error_response(error),
        })
    };
    let mut response = traces::within(trace.as_ref(), answer).await?;
    let visit = Visit::of(response.request()).ok();
    let route = response.request().path().to_owned();

    let failed = failure::of(response.response());
    if let Some(failure) = &failed {
        let mut rendered = failure.render(Face::of(&route), visit.as_ref(), &request_id);
        if let Some(allow) = response.headers().get(header::ALLOW) {
            rendered.headers_mut().insert(header::ALLOW, allow.clone());
        }
        response = response.into_response(rendered);
    }
    let status = response.status();
    let refusal = failed.map(|failure| failure.refusal).or_else(|| visit.as_ref()?.state.refusal.take());
    if let Some(visit) = &visit {
        for cookie in visit.state.cookies.take() {
            response.headers_mut().append(header::SET_COOKIE, cookie);
        }
        if visit.state.authenticated.get() {
            count_request(&visit.cx, &route, -1)?;
        }
    }
    theme::narrow_policy(&mut response);
    add_headers(
        response.headers_mut(),
        &method,
        &route,
        &request_id,
        visit.as_ref().is_some_and(|visit| visit.cx.tenant.issuer.is_https()),
    );
    auth_api::cors::allow(&mut response);
    keycloak::allow_cookies(&mut response);

    // AuthZEN 10.1.3 has the caller's own id echoed; an error's body still has ours.
    if let Some(id) = response.request().headers().get(&REQUEST_ID).filter(|_| route.starts_with("/access/")).cloned() {
        response.headers_mut().insert(REQUEST_ID.clone(), id);
    }

    let (error, ms) = (refusal.as_ref().map(|refusal| refusal.error), started.elapsed().as_millis() as u64);
    let pattern = response.request().match_pattern();
    let outcome = Outcome {
        method: method_name(&method),
        route: pattern.as_deref().unwrap_or("unmatched"),
        status: status.as_u16(),
        request_id: &request_id,
        tenant: visit.as_ref().map(|visit| visit.cx.tenant.id.as_str()),
        error,
    };
    observe(&shared.core, &outcome, started.elapsed(), trace.as_deref());
    let trace_id = trace.map(|trace| trace.id());
    match &refusal {
        Some(refusal) if status.is_server_error() => {
            tracing::error!(request_id, trace_id, %method, path, status = status.as_u16(), cause = refusal.diagnosis.cause)
        }
        Some(_) => tracing::info!(request_id, trace_id, %method, path, status = status.as_u16(), error, ms),
        None => tracing::debug!(request_id, trace_id, %method, path, status = status.as_u16(), ms),
    }
    // Routine answers would push out the refusals that someone will ask about.
    if let Some((refusal, visit)) =
        refusal.filter(|refusal| !matches!(refusal.error, "not_found" | "authorization_pending")).zip(visit)
    {
        let explanation = Explanation {
            request_id,
            tenant: visit.cx.tenant.id.clone(),
            time: clock::rfc3339(visit.cx.now()),
            request: format!("{method} {path}"),
            status: status.as_u16(),
            error: refusal.error.to_owned(),
            diagnosis: *refusal.diagnosis,
        };
        shared.refusals.push(&visit.cx, explanation).await;
    }
    Ok(response)
}

fn observe(core: &Core, outcome: &Outcome, took: Duration, trace: Option<&Trace>) {
    core.metrics.count_request(outcome.method, outcome.route, outcome.status, took);
    if let Some(error) = outcome.error {
        core.metrics.count_refusal(error);
    }
    // Probes would drown the requests of people and apps.
    if let Some(trace) = trace.filter(|_| !matches!(outcome.route, "/healthz" | "/readyz" | "/metrics")) {
        core.tracer.end(trace, outcome);
    }
}

/// A caller can invent methods without end; labels must not follow.
fn method_name(method: &Method) -> &'static str {
    let known = ["GET", "POST", "PUT", "PATCH", "DELETE", "HEAD", "OPTIONS"];
    known.into_iter().find(|name| *name == method.as_str()).unwrap_or("_OTHER")
}

/// Finds the tenant, makes the path relative to its issuer, and counts the request.
async fn enter(shared: &Data<Shared>, request: &mut ServiceRequest, request_id: &str) -> Result<()> {
    let core = &shared.core;
    // Liveness must not depend on the database, or an outage would restart every node.
    if request.path() == "/healthz" {
        return Ok(());
    }
    let host = super::visit::host(request.request()).to_ascii_lowercase();
    let path = issuer_first(request.path());
    let fresh = if outlives_database(&path) { Ok(()) } else { core.cache.confirm(&core.pools).await };
    let (tenant, route) = tenants::resolve(core, &host, &path).await?.ok_or_else(super::no_such_route)?;
    let route = keycloak::own_route(route).filter(|_| tenant.as_keycloak).unwrap_or(route);
    let too_long = request.path().len() + request.query_string().len() > MAX_URL_BYTES;
    if route != request.path() {
        let route = if route.is_empty() { "/" } else { route };
        let uri: Uri = format!("{route}?{}", request.query_string()).parse().map_err(|_| super::no_such_route())?;
        request.match_info_mut().get_mut().update(&uri);
        request.head_mut().uri = uri;
    }
    let forwarded_for =
        request.headers().get_all("x-forwarded-for").map(|line| line.to_str().unwrap_or("?")).collect::<Vec<_>>();
    let address = request
        .peer_addr()
        .map(|peer| proxy::client_address(peer.ip(), forwarded_for.into_iter(), &core.config.server.trusted_proxies))
        .transpose();
    let caller = Caller {
        request_id: request_id.to_owned(),
        address: address.as_ref().ok().copied().flatten(),
        user_agent: request
            .headers()
            .get(header::USER_AGENT)
            .and_then(|agent| agent.to_str().ok())
            .map(|agent| agent.chars().take(300).collect()),
        actor: "anonymous".to_owned(),
        rights: Rights::NONE,
        admin: None,
    };
    let cx = Cx { core: Arc::clone(core), db: core.pools.clone(), tenant, caller: Arc::new(caller) };
    request.extensions_mut().insert(VisitState::new(cx.clone(), shared.clone()));
    address?;
    if too_long {
        return Err(Refusal::new("invalid_request", "the URL is longer than 16 KiB")
            .status(StatusCode::URI_TOO_LONG.as_u16())
            .into());
    }
    count_request(&cx, request.path(), 1)?;
    if outlives_database(request.path()) { Ok(()) } else { fresh }
}

/// Routes that answer from memory while the database is away. They let nobody in.
fn outlives_database(route: &str) -> bool {
    route.starts_with("/.well-known/") || route.starts_with("/static/") || matches!(route, "/healthz" | "/metrics")
}

/// RFC 8414 3.1 puts the well-known part before the issuer's path; we route with it after.
fn issuer_first(path: &str) -> String {
    match path.strip_prefix("/.well-known/").and_then(|rest| rest.split_once('/')) {
        Some((document, issuer_path)) if !issuer_path.is_empty() => format!("/{issuer_path}/.well-known/{document}"),
        _ => path.to_owned(),
    }
}

/// Pages, protocol endpoints and APIs are counted apart, so that a flood of one spares the others.
fn count_request(cx: &Cx, route: &str, events: i64) -> Result<()> {
    let name = match Face::of(route) {
        _ if !cx.config.server.limits.enabled
            || route.starts_with("/static/")
            || matches!(route, "/healthz" | "/readyz") =>
        {
            return Ok(());
        }
        Face::Page => "page requests",
        Face::Protocol => "protocol requests",
        Face::Problem | Face::Scim => "API requests",
    };
    let limit = Limit { name, max: cx.config.server.limits.requests_per_minute, window: Span::minutes(1) };
    cx.count_requests(limit, &limits::address_key(cx.caller.address), events)
}

/// These take no cookie, so any origin may call them.
fn is_cross_origin_route(route: &str) -> bool {
    Face::of(route) == Face::Protocol && route != "/introspect"
}

const fn fixed(name: &'static str, value: &'static str) -> (HeaderName, HeaderValue) {
    (HeaderName::from_static(name), HeaderValue::from_static(value))
}

static ALWAYS: [(HeaderName, HeaderValue); 5] = [
    fixed("cache-control", "no-store"),
    fixed("content-security-policy", page::CONTENT_SECURITY_POLICY),
    fixed("x-content-type-options", "nosniff"),
    fixed("x-frame-options", "DENY"),
    fixed("referrer-policy", "same-origin"),
];
static SECURE: [(HeaderName, HeaderValue); 1] = [fixed("strict-transport-security", "max-age=31536000")];
static CROSS_ORIGIN: [(HeaderName, HeaderValue); 2] = [
    fixed("access-control-allow-origin", "*"),
    fixed("access-control-expose-headers", "www-authenticate, retry-after, x-request-id, dpop-nonce"),
];
static PREFLIGHT: [(HeaderName, HeaderValue); 3] = [
    fixed("access-control-allow-methods", "GET, POST, PUT, DELETE"),
    fixed("access-control-allow-headers", "authorization, content-type, dpop, *"),
    fixed("access-control-max-age", "7200"),
];
static REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");

fn add_headers(headers: &mut HeaderMap, method: &Method, route: &str, request_id: &str, https: bool) {
    let cross_origin = is_cross_origin_route(route);
    let sets: [(&[_], bool); 4] = [
        (&ALWAYS, true),
        (&SECURE, https),
        (&CROSS_ORIGIN, cross_origin),
        (&PREFLIGHT, cross_origin && method == Method::OPTIONS),
    ];
    for (name, value) in sets.into_iter().filter(|(_, applies)| *applies).flat_map(|(set, _)| set) {
        if !headers.contains_key(name) {
            headers.insert(name.clone(), value.clone());
        }
    }
    if let Ok(id) = HeaderValue::from_str(request_id) {
        headers.insert(REQUEST_ID.clone(), id);
    }
}
