//! The app's host cannot see the session cookie. So a browser is sent to the issuer, comes back
//! with a ticket that works once and only in that browser, and trades it for a pass: a cookie
//! that records the sign-in and is good for that origin alone.

use serde::{Deserialize, Serialize};
use url::Url;

use super::origin;
use crate::access::admission::Assurance;
use crate::access::validity::{self, Kind, Lineage};
use crate::context::Cx;
use crate::directory::users::User;
use crate::error::{Error, Refusal, Result};
use crate::sessions::{self, Origin, Session, spent_ids};
use crate::{crypto, text};

/// The path on the app's origin that a browser returns to. The app never sees it.
pub const CALLBACK: &str = "/.doorward/callback";

const TICKET: &str = "forward-auth ticket";
const PASS: &str = "forward-auth pass";
const TICKET_SECONDS: i64 = 60;

#[derive(Serialize, Deserialize)]
struct Pass {
    session_id: String,
    /// Its own copy, so that it gains nothing when the session's owner later proves more.
    #[serde(default)]
    amr: Option<Vec<String>>,
    #[serde(default)]
    origin: Origin,
}

/// A cookie of schema 9 holds only the session's id.
#[derive(Deserialize)]
#[serde(untagged)]
enum StoredPass {
    Whole(Pass),
    SessionId(String),
}

#[derive(Serialize, Deserialize)]
struct Ticket {
    id: String,
    #[serde(flatten)]
    pass: Pass,
    state: String,
    return_to: String,
    expires_at: i64,
}

/// Whose a pass is, or why its browser must sign in again. A cookie that is no pass for this origin needs no reason.
pub(super) async fn holder(
    cx: &Cx,
    url: &Url,
    cookie: &str,
) -> Result<Result<(User, Session, Assurance), Option<Refusal>>> {
    let pass = match cx.open(PASS, &origin(url), cookie) {
        Ok(StoredPass::Whole(pass)) => pass,
        Ok(StoredPass::SessionId(session_id)) => Pass { session_id, amr: None, origin: Origin::default() },
        Err(_) => return Ok(Err(None)),
    };
    let Some(session) = sessions::find(cx, &pass.session_id).await? else {
        return Ok(Err(Some(needs_sign_in().because("the cookie's session has ended"))));
    };
    // One of schema 9 knows only its session, and would gain from what has been proven there since.
    if pass.amr.is_none() && !session.predates_stamps {
        return Ok(Err(None));
    }
    let lineage = Lineage::of_sign_in(&session.user_id, &pass.origin);
    let valid = match validity::check(cx, Kind::ForwardAuthCookie, &lineage).await? {
        Ok(valid) => valid,
        Err(void) => return Ok(Err(Some(void.explain(needs_sign_in())))),
    };
    let amr = pass.amr.unwrap_or_else(|| session.methods());
    let assurance = Assurance::recorded(cx, &session.user_id, session.auth_time, &amr, &pass.origin).await?;
    Ok(Ok((valid.into_account()?.user.value, session, assurance)))
}

pub fn needs_sign_in() -> Refusal {
    Refusal::new("unauthorized", "this needs a sign-in or an access token").status(401)
}

/// What stands in URLs for the secret that a browser keeps in a cookie on the app's host.
pub fn state_of(cx: &Cx, browser_secret: &str) -> String {
    cx.hash("forward-auth state", browser_secret)
}

/// Where to send a browser so that it gets a pass and then reaches `url`. `session` is the one that
/// the step function finished with.
pub fn callback_url(cx: &Cx, url: &Url, state: &str, session: &Session) -> Result<String> {
    let ticket = Ticket {
        id: crypto::random_id(),
        pass: Pass { session_id: session.id.clone(), amr: Some(session.methods()), origin: session.origin.clone() },
        state: state.to_owned(),
        return_to: url.to_string(),
        expires_at: cx.now() + TICKET_SECONDS,
    };
    let origin = origin(url);
    Ok(text::with_query(&format!("{origin}{CALLBACK}"), &[("ticket", cx.seal(TICKET, &origin, &ticket)?)]))
}

/// Spends the ticket in a callback's URL. Returns the pass, and the URL that the browser first asked for.
pub async fn redeem(cx: &Cx, callback: &Url, browser_secret: Option<&str>) -> Result<(String, String)> {
    let refuse = |cause: &str| {
        let refusal = Refusal::new("invalid_request", "this sign-in has expired or is already finished").status(403);
        Error::from(
            refusal.message("error.flow_expired").because(cause).fix("Open the app again, with cookies allowed."),
        )
    };
    let origin = origin(callback);
    let sealed = callback.query_pairs().find(|(name, _)| name == "ticket").unwrap_or_default().1;
    let ticket: Ticket = cx.open(TICKET, &origin, &sealed).map_err(|_| refuse("the ticket is not for this origin"))?;
    if !browser_secret.is_some_and(|secret| crypto::equal(state_of(cx, secret), &ticket.state)) {
        return Err(refuse("the sign-in began in another browser, or the gateway did not pass on Set-Cookie"));
    }
    if cx.now() >= ticket.expires_at || !spent_ids::spend(cx, TICKET, &ticket.id, ticket.expires_at).await? {
        return Err(refuse("the ticket has expired or was used"));
    }
    Ok((cx.seal(PASS, &origin, &ticket.pass)?, ticket.return_to))
}
