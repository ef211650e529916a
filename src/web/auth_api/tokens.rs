//! The tokens of a finished sign-in: issuing, refreshing and ending them.

use actix_web::HttpResponse;
use actix_web::web::Payload;
use serde::{Deserialize, Serialize};

use super::read;
use crate::access::validity::Kind;
use crate::context::Rights;
use crate::directory::clients::AUTH_API;
use crate::error::{Error, Refusal};
use crate::oauth::issue::{self, Terms, TokenResponse};
use crate::oauth::{self, authorize, bearer};
use crate::sessions::flows::Demands;
use crate::sessions::{self, Ending, Session, grants};
use crate::web::Reply;
use crate::web::visit::Visit;

const REFRESH_COOKIE: &str = "refresh";

#[derive(Serialize)]
struct Finished {
    #[serde(flatten)]
    tokens: TokenResponse,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    recovery_codes: Vec<String>,
}

pub(super) async fn issue(visit: &Visit, demands: &Demands, session: &Session, recovery_codes: Vec<String>) -> Reply {
    let cx = visit.cx.acting_as(format!("user:{}", session.user_id), Rights::NONE);
    let client = authorize::enabled_client(&cx, AUTH_API).await?;
    let grant = authorize::new_grant(&cx, demands, session).await?;
    let tokens = issue::open_grant(&cx, &client, (grant, Kind::Session), &Terms::default(), async |_| Ok(())).await?;
    Ok(hand_over(visit, tokens, recovery_codes))
}

/// A page's scripts never see the refresh token. They can neither set nor remove these headers.
fn hand_over(visit: &Visit, mut tokens: TokenResponse, recovery_codes: Vec<String>) -> HttpResponse {
    if let Some(token) = &tokens.refresh_token {
        visit.set_cookie(REFRESH_COOKIE, token, visit.cx.settings().tokens.refresh_ttl);
    }
    if visit.header("origin").or(visit.header("sec-fetch-site")).is_some() {
        tokens.refresh_token = None;
    }
    visit.note_authenticated();
    HttpResponse::Ok().json(Finished { tokens, recovery_codes })
}

/// In this API a wrong credential is a 401, whatever status the refusal named `code` has elsewhere.
pub(super) fn unauthorized(error: Error, code: &str) -> Error {
    match error {
        Error::Refused(refusal) if refusal.error == code => refusal.status(401).into(),
        other => other,
    }
}

#[derive(Deserialize)]
struct Presented {
    refresh_token: Option<String>,
}

async fn presented(visit: &Visit, body: Payload) -> Result<Option<String>, Error> {
    Ok(read::<Presented>(visit, body).await?.refresh_token.or_else(|| visit.cookie(REFRESH_COOKIE)))
}

pub async fn refresh(visit: Visit, body: Payload) -> Reply {
    let token = presented(&visit, body).await?.ok_or_else(|| {
        Refusal::new("invalid_grant", "there is no refresh token in the body or the cookie")
            .status(401)
            .fix("From a page, call with credentials: \"include\", on the same site as the issuer.")
    })?;
    let client = authorize::enabled_client(&visit.cx, AUTH_API).await?;
    let tokens = oauth::refresh(&visit.cx, &client, &token, None, &Terms::default()).await;
    Ok(hand_over(&visit, tokens.map_err(|error| unauthorized(error, "invalid_grant"))?, Vec::new()))
}

/// Ends the session behind the refresh token or, without one, the access token. A dead token is no error.
pub async fn logout(visit: Visit, body: Payload) -> Reply {
    let grant = match presented(&visit, body).await? {
        Some(token) => grants::find_by_token(&visit.cx, &token).await?.map(|(family, _)| family.grant),
        None => bearer::grant_behind(&visit.cx, visit.bearer_token().unwrap_or_default()).await?,
    };
    if let Some(grant) = grant {
        if grant.client_id != AUTH_API {
            let refusal = Refusal::new("invalid_grant", "the token is an app's; it signs out at /logout or /revoke");
            return Err(refusal.status(401).compared(&grant.client_id, AUTH_API).into());
        }
        let cx = visit.cx.acting_as(format!("user:{}", grant.user_id), Rights::NONE);
        sessions::end(&cx, &grant.session_id, Ending::Closed("logout")).await?;
    }
    visit.clear_cookie(REFRESH_COOKIE);
    Ok(HttpResponse::NoContent().finish())
}
