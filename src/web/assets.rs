//! Style sheets and scripts, compiled into the binary.

use std::sync::LazyLock;

use actix_web::HttpResponse;
use actix_web::http::header;
use actix_web::web::{self, ServiceConfig};

use super::{Reply, account, console, no_such_route, pages, theme};
use crate::crypto;

/// A file's name under `/static/`, and its text.
pub type Asset = (&'static str, &'static str);

const OWN: &[Asset] = &[
    ("base.css", include_str!("../../static/base.css")),
    ("onward.js", include_str!("../../static/onward.js")),
    ("icon.svg", include_str!("../../static/icon.svg")),
];

fn all() -> impl Iterator<Item = &'static Asset> {
    [OWN, pages::ASSETS, account::ASSETS, console::ASSETS].into_iter().flatten()
}

/// Changes with any asset, so that they can be cached for good.
pub fn version() -> &'static str {
    static VERSION: LazyLock<String> = LazyLock::new(|| {
        crypto::base64url(&crypto::sha256(all().map(|(_, text)| *text).collect::<String>().as_bytes())[..6])
    });
    &VERSION
}

pub fn routes(config: &mut ServiceConfig) {
    config
        .service(web::resource("/static/{name}").get(asset))
        .service(web::resource("/theme.css").get(theme::style_sheet));
}

async fn asset(name: web::Path<String>) -> Reply {
    let (name, text) = all().find(|(known, _)| *known == name.as_str()).ok_or_else(no_such_route)?;
    let kind = match name.rsplit('.').next() {
        Some("css") => "text/css; charset=utf-8",
        Some("js") => "text/javascript; charset=utf-8",
        _ => "image/svg+xml",
    };
    Ok(HttpResponse::Ok()
        .content_type(kind)
        .insert_header((header::CACHE_CONTROL, "public, max-age=31536000, immutable"))
        .body(*text))
}
