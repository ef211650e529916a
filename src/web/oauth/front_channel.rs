//! The authorization endpoint, and the browser's way back to the app.

use actix_web::HttpResponse;
use actix_web::http::header::LOCATION;
use actix_web::http::{Method, StatusCode};
use actix_web::web::Payload;
use askama::Template;

use crate::error::{Error, Refusal, Result};
use crate::oauth::authorize::{self, Request};
use crate::oauth::response;
use crate::params::Params;
use crate::sessions::Session;
use crate::sessions::authorization::{Authorization, ReplyTo, ResponseMode};
use crate::sessions::flows::{Demands, Goal};
use crate::text;
use crate::web::Reply;
use crate::web::failure::protocol_text;
use crate::web::page::{self, Page};
use crate::web::pages::flow;
use crate::web::visit::{Visit, redirect_to};

pub async fn authorize(visit: Visit, body: Payload) -> Reply {
    let params = match browser_params(&visit, body).await? {
        Ok(params) => params,
        Err(as_get) => return Ok(as_get),
    };
    match authorize::check(&visit.cx, &params).await? {
        Request::Valid(request) => flow::start(&visit, Goal::Authorize(Box::new(request.0)), request.1).await,
        Request::Refused(reply_to, refusal) => refuse(&visit, params.text("client_id"), &reply_to, refusal).await,
    }
}

/// The parameters of a GET or POST. Another site's POST comes without our SameSite cookies, so it
/// is turned into a GET, which has them.
pub(super) async fn browser_params(visit: &Visit, body: Payload) -> Result<Result<Params, HttpResponse>> {
    if visit.request.method() != Method::POST {
        return Ok(Ok(visit.query()));
    }
    let params = visit.params(body).await?;
    // A browser too old to say where a request comes from still sends `Origin` with a form.
    if visit.header("sec-fetch-site").map_or(visit.header("origin").is_some(), |site| site == "cross-site") {
        return Ok(Err(visit.redirect(&text::with_query(visit.request.path(), params.pairs()))));
    }
    Ok(Ok(params))
}

#[derive(Template)]
#[template(path = "form_post.html")]
struct FormPost<'a> {
    page: Page,
    action: &'a str,
    fields: response::Fields,
}

#[derive(Template)]
#[template(path = "not_returned.html")]
struct NotReturned<'a> {
    page: Page,
    refusal: Refusal,
    request_id: &'a str,
    label: String,
    url: String,
}

/// Sends the browser back to the app at the end of a flow.
pub async fn conclude(
    visit: &Visit,
    authorization: &Authorization,
    demands: &Demands,
    outcome: Result<Session, Refusal>,
) -> Reply {
    authorize::recheck_target(&visit.cx, demands, &authorization.reply_to).await?;
    let issued = match outcome {
        Ok(session) => authorize::issue_code(&visit.cx, authorization, demands, &session).await,
        Err(refusal) => Err(refusal.into()),
    };
    match issued {
        Err(Error::Refused(refusal)) => {
            refuse(visit, demands.client_id.as_deref().unwrap_or_default(), &authorization.reply_to, *refusal).await
        }
        code => answer(visit, &authorization.reply_to, Ok(code?)).await,
    }
}

/// Tells the app, or where that would send the browser to a stranger's site, offers to.
async fn refuse(visit: &Visit, client_id: &str, to: &ReplyTo, refusal: Refusal) -> Reply {
    let user_id = visit.session().await?.map(|live| live.session.user_id);
    if authorize::may_redirect_unasked(&visit.cx, client_id, &to.redirect_uri, user_id.as_deref()).await? {
        return answer(visit, to, Err(refusal)).await;
    }
    let mode = if to.mode == ResponseMode::FormPost { ResponseMode::Query } else { to.mode };
    let redirect = answer(visit, &ReplyTo { mode, ..to.clone() }, Err(refusal.clone())).await?;
    let url = redirect.headers().get(LOCATION).and_then(|url| url.to_str().ok()).unwrap_or_default().to_owned();
    let page = visit.page("return.not_signed_in");
    let (label, request_id) = (leaving_label(&page, &url), &visit.cx.caller.request_id);
    page::show_with(StatusCode::BAD_REQUEST, &NotReturned { page, refusal, request_id, label, url })
}

/// Names the site that a link leads to.
pub(super) fn leaving_label(page: &Page, url: &str) -> String {
    let url = url::Url::parse(url).ok();
    page.messages
        .fill("return.go_to", &[("host", url.as_ref().map_or("", |url| url.host_str().unwrap_or(url.scheme())))])
}

async fn answer(visit: &Visit, to: &ReplyTo, outcome: Result<String, Refusal>) -> Reply {
    let fields = match outcome {
        Ok(code) => vec![("code", code)],
        Err(refusal) => {
            let description =
                format!("{} (request {})", protocol_text(&refusal.description), visit.cx.caller.request_id);
            let fields = vec![("error", refusal.error.to_owned()), ("error_description", description)];
            visit.note_refusal(refusal);
            fields
        }
    };
    let fields = response::fields(&visit.cx, to, fields).await?;
    match to.mode {
        ResponseMode::Query => Ok(redirect_to(&text::with_query(&to.redirect_uri, &fields))),
        ResponseMode::Fragment => Ok(redirect_to(&format!("{}#{}", to.redirect_uri, text::form_encode(&fields)))),
        ResponseMode::FormPost => {
            page::show(&FormPost { page: visit.page("return.title"), action: &to.redirect_uri, fields })
        }
    }
}
