//! Logout: started by an app, and passed on to the others by front and back channel.

use std::sync::Arc;

use reqwest::Method;
use serde_json::json;

use super::{authorize, bearer, issue};
use crate::context::Cx;
use crate::crypto::jwt::Claims;
use crate::directory::clients::{self, Registered};
use crate::error::{Error, Refusal, Result};
use crate::outbox::Undelivered;
use crate::params::Params;
use crate::sessions::{self, Ending, LogoutNotice, Session};
use crate::{crypto, keys, outbound, text};

const LOGOUT_TOKEN_SECONDS: i64 = 120;

pub struct Hint {
    pub client_id: String,
    pub subject: String,
    session_id: String,
}

/// An expired ID token is still a good hint (RP-Initiated Logout 2).
pub(super) async fn read_hint(cx: &Cx, token: &str) -> Result<Hint> {
    let not_ours = || Refusal::new("invalid_request", "id_token_hint is not an ID token from this issuer");
    let claims = bearer::signed_claims(cx, token, issue::ID_TOKEN_TYPE)
        .await?
        .map_err(|fault| Refusal { diagnosis: fault.diagnosis, ..not_ours() })?;
    let text = |name| claims.text(name).map(str::to_owned).ok_or_else(not_ours);
    Ok(Hint { client_id: text("aud")?, subject: text("sub")?, session_id: text("sid")? })
}

pub struct Request {
    pub client_id: Option<String>,
    /// The app's checked return address, with its `state`.
    pub return_to: Option<String>,
    /// False where the person must choose to follow `return_to` themselves.
    pub returns_by_itself: bool,
    /// The hint's client, and the `sid` that it knows.
    hinted: Option<(Arc<Registered>, String)>,
}

impl Request {
    /// Any site can link to the logout page, so the person is asked unless the app shows that it
    /// belongs to this very session.
    pub fn proves(&self, cx: &Cx, session: &Session) -> bool {
        self.hinted.as_ref().is_some_and(|(client, sid)| *sid == clients::session_id(cx, client, &session.id))
    }
}

/// `user_id` is who is signed in, if anyone is.
pub async fn check(cx: &Cx, params: &Params, user_id: Option<&str>) -> Result<Request> {
    let checked = async {
        params.refuse_repeats()?;
        let hint = match params.get("id_token_hint") {
            Some(token) => Some(read_hint(cx, token).await?),
            None => None,
        };
        let client_id = hint.as_ref().map(|hint| hint.client_id.clone()).or_else(|| params.owned("client_id"));
        if params.get("client_id").is_some_and(|named| Some(named) != client_id.as_deref()) {
            return Err(Refusal::new("invalid_request", "client_id differs from the audience of id_token_hint").into());
        }
        // With no client there is no list to check the address against, so it is not followed.
        let (mut return_to, mut returns_by_itself) = (None, false);
        if let Some((id, uri)) = client_id.as_ref().zip(params.get("post_logout_redirect_uri")) {
            let client = authorize::enabled_client(cx, id).await?;
            authorize::require_registered(&client, "post_logout_redirect_uri", &client.post_logout_redirect_uris, uri)
                .map_err(|refusal| refusal.client(id))?;
            returns_by_itself = authorize::may_redirect_unasked(cx, id, uri, user_id).await?;
            return_to = Some(text::with_query(uri, params.get("state").map(|state| ("state", state)).as_slice()));
        }
        let hinted = match hint {
            Some(hint) => clients::find(cx, &hint.client_id).await?.map(|client| (client, hint.session_id)),
            None => None,
        };
        Ok(Request { client_id, return_to, returns_by_itself, hinted })
    };
    checked.await.map_err(|error| {
        if let Error::Refused(refusal) = error { refusal.message("logout.bad_request").into() } else { error }
    })
}

/// Ends the session and returns the front-channel URLs that the browser must load.
pub async fn sign_out(cx: &Cx, session: &Session) -> Result<Vec<String>> {
    let mut frames = Vec::new();
    for id in sessions::end(cx, &session.id, Ending::Closed("logout")).await? {
        if let Some(client) = clients::find(cx, &id).await?
            && let Some(uri) = &client.frontchannel_logout_uri
        {
            let sid = clients::session_id(cx, &client, &session.id);
            frames.push(text::with_query(uri, &[("iss", cx.tenant.issuer.as_str()), ("sid", &sid)]));
        }
    }
    Ok(frames)
}

/// One attempt at back-channel logout. The token is made afresh each time, so it can be short-lived.
pub async fn deliver(cx: &Cx, notice: LogoutNotice) -> Result<(), Undelivered> {
    let retry = |cause: &dyn std::fmt::Display| Undelivered::Retry(cause.to_string());
    let Some(client) = clients::find(cx, &notice.client_id).await.map_err(|error| retry(&error))? else {
        return Ok(());
    };
    let Some(uri) = &client.backchannel_logout_uri else { return Ok(()) };
    let claims = json!({
        "iss": cx.tenant.issuer.as_str(),
        "aud": client.client_id,
        "sub": notice.subject,
        "sid": clients::session_id(cx, &client, &notice.session_id),
        "iat": cx.now(),
        "exp": cx.now() + LOGOUT_TOKEN_SECONDS,
        "jti": crypto::random_id(),
        "events": { "http://schemas.openid.net/event/backchannel-logout": {} },
    });
    let token = keys::sign(cx, client.signs_with(client.id_token_signed_response_alg), "logout+jwt", &claims)
        .await
        .map_err(|error| retry(&error))?;
    let request = cx
        .outbound
        .request(
            client.chooser_of(cx, "backchannel_logout_uri", uri).await.map_err(|error| retry(&error))?,
            Method::POST,
            uri,
        )
        .map_err(|failure| Undelivered::GiveUp(failure.0))?;
    let status =
        outbound::send(request.form(&[("logout_token", token)])).await.map_err(|failure| retry(&failure))?.status();
    let answered = format!("client {} answered {status}", client.client_id);
    match status.as_u16() {
        200..=299 => Ok(()),
        // Back-Channel Logout 2.8: the app understood and refused.
        400 => Err(Undelivered::GiveUp(answered)),
        _ => Err(Undelivered::Retry(answered)),
    }
}
