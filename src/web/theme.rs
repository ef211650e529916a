//! Custom styles for the hosted pages, and what keeps them from reading a page.
//!
//! A selector can test a form's values and load an image that tells the result. Every page has
//! some such value, if only its CSRF token, so only the operator's own style sheet may load anything.

use actix_web::dev::ServiceResponse;
use actix_web::http::header::{self, HeaderValue};
use actix_web::{HttpMessage, HttpResponse};

use super::Reply;
use super::page::CONTENT_SECURITY_POLICY;
use super::visit::Visit;
use crate::config::branding::Branding;
use crate::config::css;
use crate::directory::clients::{self, Client};
use crate::text;

/// Asks for a theme without the `css` of a tenant or an app.
const PLAIN: (&str, &str) = ("plain", "true");

const ANY_IMAGE: &str = "img-src 'self' data: https:";

/// The policy that a page leaves for the gateway to send.
struct Policy(HeaderValue);

/// Whether the page holds something that opens an account: a mailed link's token, a new factor's
/// seed, recovery codes or an authorization code. Styles could also talk its reader into giving that away.
fn holds_credential(visit: &Visit, title: &str) -> bool {
    visit.query().get("token").is_some()
        || matches!(title, "enrol.title" | "factors.recovery.title" | "return.title")
        || title.starts_with("factors.kind.")
}

/// Whether the `css` is from a tenant's or an app's entry, rather than from the server's `[branding]`.
fn has_foreign_css(visit: &Visit, brand: &Branding) -> bool {
    brand.css.is_some() && brand.css != visit.cx.default_settings().branding.css
}

/// The address of the style sheet for the page with this title, if it needs one.
pub fn link(visit: &Visit, title: &str, brand: &Branding, client: Option<&Client>) -> Option<String> {
    let mut query: Vec<_> = client.map(|client| ("client_id", client.client_id.as_str())).into_iter().collect();
    if has_foreign_css(visit, brand) {
        if holds_credential(visit, title) {
            query.push(PLAIN);
        // That page shows a person's picture, which may be anywhere.
        } else if title != "account.title" {
            allow_only_images(visit, [&brand.logo_uri, client.map_or(&None, |client| &client.logo_uri)]);
        }
    }
    let route = format!("{}/theme.css", visit.cx.tenant.issuer.path());
    [&brand.color, &brand.background, &brand.css]
        .into_iter()
        .any(Option::is_some)
        .then(|| text::with_query(&route, &query))
}

/// A second line of defence behind `css::confined`.
fn allow_only_images(visit: &Visit, logos: [&Option<String>; 2]) {
    let origins = logos.into_iter().flatten().filter_map(|logo| url::Url::parse(logo).ok());
    let origins = origins.filter(|logo| logo.scheme() == "https").map(|logo| logo.origin().ascii_serialization());
    let is_plain = |origin: &String| origin.chars().all(|c| c.is_ascii_alphanumeric() || ":/.-".contains(c));
    let sources = origins.filter(is_plain).fold("img-src 'self' data:".to_owned(), |all, origin| all + " " + &origin);
    if let Ok(policy) = HeaderValue::from_str(&CONTENT_SECURITY_POLICY.replace(ANY_IMAGE, &sources)) {
        visit.request.extensions_mut().insert(Policy(policy));
    }
}

/// For the gateway to call.
pub fn narrow_policy(response: &mut ServiceResponse) {
    let policy = response.request().extensions_mut().remove();
    if let Some(Policy(policy)) = policy.filter(|_| !response.headers().contains_key(header::CONTENT_SECURITY_POLICY)) {
        response.headers_mut().insert(header::CONTENT_SECURITY_POLICY, policy);
    }
}

pub async fn style_sheet(visit: Visit) -> Reply {
    let (query, tenants) = (visit.query(), &visit.cx.settings().branding);
    let client = clients::find(&visit.cx, query.text("client_id")).await?;
    let mut brand = client.map_or_else(|| tenants.clone(), |client| client.branding.or(tenants));
    if has_foreign_css(&visit, &brand) {
        brand.css = match query.get(PLAIN.0) {
            Some(_) => tenants.css.clone().filter(|_| !has_foreign_css(&visit, tenants)),
            None => brand.css.as_deref().map(css::confined),
        };
    }
    Ok(HttpResponse::Ok().content_type("text/css; charset=utf-8").body(brand.style_sheet()))
}
