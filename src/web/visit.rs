//! One request as handlers see it: its context, cookies and credentials.

use std::cell::{Cell, OnceCell, RefCell};
use std::future::{Ready, ready};
use std::rc::Rc;

use actix_web::dev::Payload;
use actix_web::http::header::{self, HeaderValue};
use actix_web::web::Data;
use actix_web::{FromRequest, HttpMessage, HttpRequest, HttpResponse};

use super::Shared;
use crate::access::validity::{self, LiveSession};
use crate::config::Span;
use crate::context::Cx;
use crate::crypto;
use crate::error::{Error, Refusal, Result};
use crate::params::Params;

pub const SESSION_COOKIE: &str = "session";

/// Ties flows and forms to one browser. It says nothing of who is signed in.
const BROWSER_COOKIE: &str = "browser";

/// What handlers leave for the gateway to add to the response.
pub struct VisitState {
    cx: Cx,
    shared: Data<Shared>,
    browser: OnceCell<String>,
    pub cookies: RefCell<Vec<HeaderValue>>,
    pub refusal: Cell<Option<Refusal>>,
    pub authenticated: Cell<bool>,
}

impl VisitState {
    pub fn new(cx: Cx, shared: Data<Shared>) -> Rc<Self> {
        Rc::new(Self {
            cx,
            shared,
            browser: OnceCell::new(),
            cookies: RefCell::default(),
            refusal: Cell::default(),
            authenticated: Cell::default(),
        })
    }
}

pub struct Visit {
    /// Anonymous, with no admin rights.
    pub cx: Cx,
    pub request: HttpRequest,
    pub(super) state: Rc<VisitState>,
}

impl FromRequest for Visit {
    type Error = Error;
    type Future = Ready<Result<Self>>;

    fn from_request(request: &HttpRequest, _: &mut Payload) -> Self::Future {
        ready(Self::of(request))
    }
}

pub fn host(request: &HttpRequest) -> &str {
    let named = request.headers().get(header::HOST).and_then(|host| host.to_str().ok());
    named.or_else(|| Some(request.uri().authority()?.as_str())).unwrap_or_default()
}

impl Visit {
    pub(super) fn of(request: &HttpRequest) -> Result<Self> {
        let state = request
            .extensions()
            .get::<Rc<VisitState>>()
            .cloned()
            .ok_or_else(|| Error::internal("the gateway did not run"))?;
        Ok(Self { cx: state.cx.clone(), request: request.clone(), state })
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.request.headers().get(name)?.to_str().ok()
    }

    pub fn query(&self) -> Params {
        Params::parse(self.request.query_string().as_bytes())
    }

    /// The scheme and host that the browser seems to have used. Only for explaining refusals.
    pub fn apparent_origin(&self) -> String {
        let connection = self.request.connection_info();
        format!("{}://{}", connection.scheme(), connection.host()).chars().take(300).collect()
    }

    /// Keeps a refusal for `explain` when the reply itself is not an error, as on a form shown again.
    pub fn note_refusal(&self, refusal: Refusal) {
        self.state.refusal.set(Some(refusal));
    }

    /// Writes out refusals still in memory, so that a lookup right after one finds it.
    pub async fn flush_refusals(&self) -> Result<()> {
        self.state.shared.refusals.flush(&self.cx).await
    }

    /// Exempts this request from the limit on unauthenticated ones.
    pub fn note_authenticated(&self) {
        self.state.authenticated.set(true);
    }

    /// Tenants on one host each have their own names. The prefixes need `Secure`, which Safari
    /// refuses on `http://localhost`.
    pub fn cookie_name(&self, name: &str) -> String {
        let tenant = &self.cx.tenant;
        let prefix = match (tenant.issuer.is_https(), tenant.issuer.path()) {
            (false, _) => "",
            (true, "") => "__Host-",
            (true, _) => "__Secure-",
        };
        if tenant.is_default() {
            format!("{prefix}doorward_{name}")
        } else {
            format!("{prefix}doorward_{name}.{}", tenant.id)
        }
    }

    pub fn cookie(&self, name: &str) -> Option<String> {
        self.cookie_named(&self.cookie_name(name))
    }

    /// Other apps on the host may have set cookies that are not even text, so the header is read as bytes.
    pub fn cookie_named(&self, full_name: &str) -> Option<String> {
        let wanted = format!("{full_name}=");
        let mut pairs =
            self.request.headers().get_all(header::COOKIE).flat_map(|line| line.as_bytes().split(|byte| *byte == b';'));
        pairs.find_map(|pair| {
            Some(std::str::from_utf8(pair).ok()?.trim().strip_prefix(&wanted)?.to_owned())
                .filter(|value| !value.is_empty())
        })
    }

    /// An HttpOnly, SameSite=Lax cookie under the issuer's path. `value` must be cookie-safe text.
    pub fn set_cookie(&self, name: &str, value: &str, lifetime: Span) {
        let issuer = &self.cx.tenant.issuer;
        let path = if issuer.path().is_empty() { "/" } else { issuer.path() };
        let secure = if issuer.is_https() { "; Secure" } else { "" };
        let line = format!(
            "{}={value}; Path={path}; Max-Age={}; HttpOnly; SameSite=Lax{secure}",
            self.cookie_name(name),
            lifetime.as_secs()
        );
        self.state.cookies.borrow_mut().extend(HeaderValue::from_str(&line));
    }

    pub fn clear_cookie(&self, name: &str) {
        self.set_cookie(name, "", Span::seconds(0));
    }

    /// The browser's cookie as it came with this request.
    pub fn known_browser(&self) -> Option<String> {
        self.cookie(BROWSER_COOKIE)
    }

    /// The browser's cookie, set now if it has none.
    pub fn browser(&self) -> &str {
        self.state.browser.get_or_init(|| {
            self.known_browser().unwrap_or_else(|| {
                let secret = crypto::random_secret();
                self.set_cookie(BROWSER_COOKIE, &secret, Span::days(400));
                secret
            })
        })
    }

    /// The browser's live session. To demand one, use `pages::flow::signed_in`.
    pub async fn session(&self) -> Result<Option<LiveSession>> {
        let Some(cookie) = self.cookie(SESSION_COOKIE) else { return Ok(None) };
        validity::session_by_cookie(&self.cx, &cookie).await
    }

    pub fn set_session_cookie(&self, cookie: &str) {
        self.set_cookie(SESSION_COOKIE, cookie, self.cx.settings().sessions.ttl);
    }

    /// A 303 to one of our own routes.
    pub fn redirect(&self, route: &str) -> HttpResponse {
        redirect_to(&self.cx.tenant.url(route))
    }
}

/// Always 303, so that a form's fields are never posted on (RFC 9700 4.12).
pub fn redirect_to(url: &str) -> HttpResponse {
    HttpResponse::SeeOther().insert_header((header::LOCATION, url)).finish()
}
