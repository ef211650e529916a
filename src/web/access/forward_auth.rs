//! `/forward-auth`, for nginx's `auth_request`, Traefik's `forwardAuth` and Caddy's `forward_auth`.

use actix_web::HttpResponse;
use actix_web::http::{StatusCode, header};
use actix_web::web::{self, ServiceConfig};
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use url::Url;

use crate::config::Span;
use crate::error::{Error, Refusal, Result};
use crate::forward_auth::pass::{self, CALLBACK};
use crate::forward_auth::{self, Identity, Target};
use crate::web::Reply;
use crate::web::pages::flow;
use crate::web::visit::{self, Visit};
use crate::{crypto, text};

const START: &str = "/forward-auth/start";

/// As long as a login page left open still works.
const STATE_LIFETIME: Span = Span::hours(24);

/// A longer URL would make a redirect that overflows nginx's default buffer for headers.
const MAX_RETURN_BYTES: usize = 1000;

const IN_TEXT: &AsciiSet = &CONTROLS.add(b'%');
const IN_LIST: &AsciiSet = &IN_TEXT.add(b',').add(b' ');

pub fn routes(config: &mut ServiceConfig) {
    config.service(web::resource("/forward-auth").to(check)).service(web::resource(START).get(start));
}

/// The gateway's question about one request.
async fn check(visit: Visit) -> Reply {
    let (cx, url) = (&visit.cx, original_url(&visit)?);
    let query = visit.query();
    if query.all("service").count() > 1 {
        return Err(unusable("the query names more than one service").into());
    }
    let target = forward_auth::target_of(cx, url.as_ref(), query.get("service")).await?;
    if visit.bearer_token().is_none() {
        if let Some(url) = url.as_ref().filter(|url| target.takes_browsers(url)) {
            return check_browser(&visit, &target, url).await;
        }
        if let Some(session) = visit.session().await? {
            let identity = forward_auth::admit_session(cx, &target, &session, flow::device_cookie(&visit)).await?;
            return Ok(admitted(&visit, identity));
        }
    }
    let bearer = visit.forwarded_bearer(url.as_ref(), target.way()).await?;
    Ok(admitted(&visit, forward_auth::admit_bearer(cx, &target, &bearer).await?))
}

async fn check_browser(visit: &Visit, target: &Target, url: &Url) -> Reply {
    let cx = &visit.cx;
    let (state, pass) = (AppCookie::new(visit, url, "state"), AppCookie::new(visit, url, "pass"));
    if url.path() == CALLBACK {
        let (value, return_to) = pass::redeem(cx, url, visit.cookie_named(&state.name).as_deref()).await?;
        visit.note_authenticated();
        return Ok(send_browser(visit, &return_to, pass.line(&value, cx.settings().sessions.ttl)));
    }
    let why =
        match forward_auth::admit_pass(cx, target, url, &visit.cookie_named(&pass.name).unwrap_or_default()).await? {
            Ok(identity) => return Ok(admitted(visit, identity)),
            Err(why) => why,
        };
    // A script or an image cannot show a login page.
    if visit.header("sec-fetch-mode").is_some_and(|mode| mode != "navigate") {
        return Err(why.unwrap_or_else(pass::needs_sign_in).into());
    }
    why.into_iter().for_each(|why| visit.note_refusal(why));
    // Kept if there is one, so that sign-ins in other tabs still finish.
    let is_ours = |secret: &String| secret.len() <= 64 && secret.bytes().all(|byte| byte.is_ascii_alphanumeric());
    let secret = visit.cookie_named(&state.name).filter(is_ours).unwrap_or_else(crypto::random_secret);
    let return_to = Some(url.to_string()).filter(|url| url.len() <= MAX_RETURN_BYTES);
    let return_to = return_to.unwrap_or_else(|| forward_auth::origin(url));
    let query = [("url", return_to), ("state", pass::state_of(cx, &secret))];
    Ok(send_browser(visit, &text::with_query(&cx.tenant.url(START), &query), state.line(&secret, STATE_LIFETIME)))
}

/// On the issuer's host: signs the browser in and sends it back to the app with a ticket.
async fn start(visit: Visit) -> Reply {
    let (cx, query) = (&visit.cx, visit.query());
    let (wanted, state) = (query.require("url")?, query.require("state")?);
    text::check_line("state", state, 128)?;
    let url = Url::parse(wanted).ok().filter(|_| wanted.len() <= MAX_RETURN_BYTES);
    let url = url.ok_or_else(|| Error::invalid("url", format!("must be a URL of at most {MAX_RETURN_BYTES} bytes")))?;
    let target = forward_auth::target_of(cx, Some(&url), None).await?;
    if !target.takes_browsers(&url) {
        return Err(Error::Forbidden("the URL is not at one of a service's origins".to_owned()));
    }
    let back_to = text::with_query(START, &[("url", wanted), ("state", state)]);
    let person = match flow::signed_in(&visit, target.demands(), &back_to).await? {
        Ok(person) => person,
        Err(sign_in) => return Ok(sign_in),
    };

    Ok(visit::redirect_to(&pass::callback_url(cx, &url, state, &person.session)?))
}

fn unusable(cause: &str) -> Refusal {
    Refusal::new("invalid_request", "the gateway's headers are unusable").status(403).because(cause)
}

/// Refuses a host that a gateway and a URL parser could read differently, as with user info or escapes.
fn parse_original(text: &str) -> Result<Url, Refusal> {
    let rest = text.split_once("://").map_or("", |(_, rest)| rest);
    let url = Url::parse(text).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
    let url = url.ok_or_else(|| unusable("the original URL is not an absolute http or https URL"))?;
    check_host(rest.split(['/', '?']).next().unwrap_or_default()).map(|()| url)
}

fn check_host(host: &str) -> Result<(), Refusal> {
    if !host.is_empty() && host.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_:[]".contains(&byte)) {
        return Ok(());
    }
    Err(unusable("the original host is not a plain host name and port").compared(host, "such as app.example.com:8443"))
}

/// nginx is told to send `X-Original-URL`; Traefik and Caddy send `X-Forwarded-*`. Each passes the
/// other's headers on from the visitor, so whatever both say must agree.
fn original_url(visit: &Visit) -> Result<Option<Url>> {
    let single = |name: &str| match visit.request.headers().get_all(name).collect::<Vec<_>>().as_slice() {
        [] => Ok(None),
        [value] => Ok(Some(String::from_utf8_lossy(value.as_bytes()).into_owned())),
        _ => Err(unusable(&format!("{name} appears more than once"))),
    };
    let whole = single("x-original-url")?.as_deref().map(parse_original).transpose()?;
    let Some(host) = single("x-forwarded-host")? else { return Ok(whole) };
    let scheme = single("x-forwarded-proto")?.or_else(|| whole.as_ref().map(|url| url.scheme().to_owned()));
    let scheme = if matches!(scheme.as_deref(), Some("http" | "ws")) { "http" } else { "https" };
    let path = single("x-forwarded-uri")?.filter(|path| path.starts_with('/'));
    check_host(&host)?;
    let forwarded = parse_original(&format!("{scheme}://{host}{}", path.as_deref().unwrap_or_default()))?;
    match whole {
        Some(whole) if whole.origin() != forwarded.origin() || (path.is_some() && whole != forwarded) => {
            // Within one origin only a DPoP proof or a ticket is in doubt, as if it were wrong.
            let status = if whole.origin() == forwarded.origin() { 401 } else { 403 };
            Err(unusable("X-Original-URL and the X-Forwarded headers disagree")
                .status(status)
                .compared(forward_auth::origin(&forwarded), forward_auth::origin(&whole))
                .fix("Have the gateway clear the one that it does not set.")
                .into())
        }
        whole => Ok(whole.or(Some(forwarded))),
    }
}

/// nginx accepts only 401 and 403 as refusals, and is configured to make the redirect itself.
fn send_browser(visit: &Visit, url: &str, cookie: String) -> HttpResponse {
    let is_nginx = visit.request.headers().contains_key("x-original-url");
    HttpResponse::build(if is_nginx { StatusCode::UNAUTHORIZED } else { StatusCode::SEE_OTHER })
        .insert_header((header::LOCATION, url))
        .insert_header((header::SET_COOKIE, cookie))
        .finish()
}

/// Every header is always set, so that a gateway never leaves a visitor's own in its place.
fn admitted(visit: &Visit, identity: Identity) -> HttpResponse {
    visit.note_authenticated();
    let text = |text: Option<String>| utf8_percent_encode(&text.unwrap_or_default(), IN_TEXT).to_string();
    let list = |names: Vec<String>| {
        names.iter().map(|name| utf8_percent_encode(name, IN_LIST).to_string()).collect::<Vec<_>>().join(",")
    };
    HttpResponse::Ok()
        .insert_header(("remote-user", text(Some(identity.subject))))
        .insert_header(("remote-username", text(identity.username)))
        .insert_header(("remote-email", text(identity.email)))
        .insert_header(("remote-name", text(identity.name)))
        .insert_header(("remote-groups", list(identity.groups)))
        .insert_header(("remote-roles", list(identity.roles)))
        .insert_header(("remote-client", text(identity.client_id)))
        .finish()
}

/// A cookie on the app's host, which the gateway passes in both directions.
struct AppCookie {
    name: String,
    secure: bool,
}

impl AppCookie {
    /// Cookies ignore ports, so the name tells apart the apps and tenants that share a host.
    fn new(visit: &Visit, url: &Url, purpose: &str) -> Self {
        let secure = url.scheme() == "https";
        let app = crypto::sha256(format!("{} {}", visit.cx.tenant.id, forward_auth::origin(url)).as_bytes());
        let prefix = if secure { "__Host-" } else { "" };
        Self { name: format!("{prefix}doorward_{purpose}.{}", crypto::base64url(&app[..6])), secure }
    }

    fn line(&self, value: &str, lifetime: Span) -> String {
        let secure = if self.secure { "; Secure" } else { "" };
        format!("{}={value}; Path=/; Max-Age={}; HttpOnly; SameSite=Lax{secure}", self.name, lifetime.as_secs())
    }
}
