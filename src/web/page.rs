//! What every template is given: language, branding and the way back to us.

use actix_web::HttpResponse;
use actix_web::http::StatusCode;
use askama::Template;

use super::visit::Visit;
use super::{Reply, assets, theme};
use crate::config::branding::Branding;
use crate::directory::clients::Client;
use crate::error::Error;
use crate::messages::{self, Messages};

pub const HTML: &str = "text/html; charset=utf-8";

/// No `form-action`: Chrome applies it to every redirect after a form, the app's own included.
pub const CONTENT_SECURITY_POLICY: &str = "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self' data: https:; connect-src 'self'; base-uri 'none'; frame-ancestors 'none'";

pub struct Page {
    pub title: String,
    pub brand: Branding,
    /// The value of each form's hidden `csrf` field.
    pub csrf: String,
    pub messages: Messages,
    /// The branding's style sheet, when it has one.
    pub theme: Option<String>,
    base: String,
}

impl Visit {
    /// In the first of `ui_locales`, then of `Accept-Language`, that the tenant has.
    pub fn messages(&self, ui_locales: &[String]) -> Messages {
        let query = self.query();
        let asked = ui_locales.iter().map(String::as_str).chain(query.text("ui_locales").split_whitespace());
        Messages::choose(
            &self.cx.tenant,
            asked.chain(messages::accepted_languages(self.header("accept-language").unwrap_or_default())),
        )
    }

    /// `title` is a catalogue key.
    pub fn page(&self, title: &str) -> Page {
        self.page_for(title, None, &[])
    }

    /// A page in an app's branding and language.
    pub fn page_for(&self, title: &str, client: Option<&Client>, ui_locales: &[String]) -> Page {
        let (messages, tenant) = (self.messages(ui_locales), &self.cx.tenant);
        let brand = client
            .map_or_else(|| tenant.settings.branding.clone(), |client| client.branding.or(&tenant.settings.branding));
        let base = tenant.issuer.path().to_owned();
        let theme = theme::link(self, title, &brand, client);
        Page { title: messages.get(title), brand, csrf: self.csrf_token(), messages, theme, base }
    }
}

impl Page {
    /// The text for a catalogue key.
    pub fn t(&self, key: &str) -> String {
        self.messages.get(key)
    }

    /// The text for a key, with one placeholder filled.
    pub fn with(&self, key: &str, name: &str, value: impl AsRef<str>) -> String {
        self.messages.fill(key, &[(name, value.as_ref())])
    }

    /// A link to one of our routes.
    pub fn url(&self, route: impl AsRef<str>) -> String {
        format!("{}{}", self.base, route.as_ref())
    }

    /// A link to a file of `static/`.
    pub fn asset(&self, name: &str) -> String {
        format!("{}/static/{name}?v={}", self.base, assets::version())
    }
}

pub fn show(template: &impl Template) -> Reply {
    show_with(StatusCode::OK, template)
}

pub fn show_with(status: StatusCode, template: &impl Template) -> Reply {
    Ok(HttpResponse::build(status).content_type(HTML).body(template.render().map_err(Error::internal)?))
}

/// A page with a title, one sentence and perhaps a way on.
#[derive(Template)]
#[template(path = "notice.html")]
pub struct Notice {
    pub page: Page,
    pub text: String,
    /// Label and URL.
    pub link: Option<(String, String)>,
}
