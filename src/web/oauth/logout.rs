//! The logout pages.

use actix_web::http::header::{self, HeaderValue};
use actix_web::web::Payload;
use askama::Template;

use super::front_channel::{browser_params, leaving_label};
use crate::access::validity::LiveSession;
use crate::context::Rights;
use crate::directory::clients;
use crate::error::{Error, Result};
use crate::oauth::logout::{self, Request};
use crate::params::Params;
use crate::web::Reply;
use crate::web::page::{self, CONTENT_SECURITY_POLICY, Page};
use crate::web::visit::{SESSION_COOKIE, Visit, redirect_to};

const CARRIED: [&str; 5] = ["id_token_hint", "client_id", "post_logout_redirect_uri", "state", "ui_locales"];

#[derive(Template)]
#[template(path = "logout.html")]
struct ConfirmPage<'a> {
    page: Page,
    account: &'a str,
    fields: Vec<(&'static str, &'a str)>,
}

#[derive(Template)]
#[template(path = "signed_out.html")]
struct SignedOutPage<'a> {
    page: Page,
    frames: &'a [String],
    return_to: Option<&'a str>,
    /// The label and URL of a way back that the person must choose themselves.
    offered: Option<(String, &'a str)>,
}

pub async fn request(visit: Visit, body: Payload) -> Reply {
    let params = match browser_params(&visit, body).await? {
        Ok(params) => params,
        Err(as_get) => return Ok(as_get),
    };
    let (request, session) = check(&visit, &params).await?;
    match session {
        Some(session) if !request.proves(&visit.cx, &session) => {
            let fields = CARRIED.into_iter().filter_map(|name| Some((name, params.get(name)?))).collect();
            page::show(&ConfirmPage {
                page: app_page(&visit, "logout.title", &request, &params).await?,
                account: session.account.user.value.label(),
                fields,
            })
        }
        session => finish(&visit, &request, &params, session).await,
    }
}

/// Any of our own pages can post here with just its `csrf` field to sign out.
pub async fn confirm(visit: Visit, body: Payload) -> Reply {
    let form = visit.form(body).await?;
    let (request, session) = check(&visit, &form).await?;
    finish(&visit, &request, &form, session).await
}

async fn check(visit: &Visit, params: &Params) -> Result<(Request, Option<LiveSession>)> {
    let session = visit.session().await?;
    Ok((logout::check(&visit.cx, params, session.as_ref().map(|session| session.user_id.as_str())).await?, session))
}

async fn app_page(visit: &Visit, title: &str, request: &Request, params: &Params) -> Result<Page> {
    let client = clients::find(&visit.cx, request.client_id.as_deref().unwrap_or_default()).await?;
    let ui_locales: Vec<String> = params.text("ui_locales").split_whitespace().map(str::to_owned).collect();
    Ok(visit.page_for(title, client.as_deref().map(|client| &**client), &ui_locales))
}

async fn finish(visit: &Visit, request: &Request, params: &Params, session: Option<LiveSession>) -> Reply {
    let mut frames = Vec::new();
    if let Some(session) = session {
        frames =
            logout::sign_out(&visit.cx.acting_as(format!("user:{}", session.user_id), Rights::NONE), &session).await?;
        visit.clear_cookie(SESSION_COOKIE);
    }
    let return_to = request.return_to.as_deref().filter(|_| request.returns_by_itself);
    if let Some(url) = return_to.filter(|_| frames.is_empty()) {
        return Ok(redirect_to(url));
    }
    let page = app_page(visit, "logout.done", request, params).await?;
    let offered = request.return_to.as_deref().map(|url| (leaving_label(&page, url), url));
    let mut response = page::show(&SignedOutPage { page, frames: &frames, return_to, offered })?;
    // An app's logout page may redirect anywhere, and a policy cannot name an IPv6 host.
    let policy = HeaderValue::from_str(&format!("{CONTENT_SECURITY_POLICY}; frame-src https: http:"))
        .map_err(Error::internal)?;
    response.headers_mut().insert(header::CONTENT_SECURITY_POLICY, policy);
    Ok(response)
}
