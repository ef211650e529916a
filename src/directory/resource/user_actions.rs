//! What an admin does to an account beside editing it. Each function checks the caller's rights.

use serde::Serialize;
use utoipa::ToSchema;

use super::{Resource, load_locked, not_found};
use crate::clock::rfc3339;
use crate::context::Cx;
use crate::directory::marks::Mark;
use crate::directory::users::{self, User};
use crate::directory::{entitlements, factors};
use crate::error::{Error, Result};
use crate::sessions::{self, Ending, Session};

/// As in the permission `write:doorward.session`.
pub const SESSION: &str = "session";

const BY_ADMIN: Ending = Ending::Revoked("ended_by_admin");

/// Call in a transaction, so that the user cannot gain rights between this check and the change.
async fn require_rights_over(cx: &Cx, kind: &str, user_id: &str) -> Result<()> {
    cx.require("write", kind)?;
    let user = load_locked::<User>(cx, user_id).await?.ok_or_else(|| not_found::<User>(user_id))?;
    entitlements::require_outranks(cx, &user.value).await
}

pub async fn unlock(cx: &Cx, user_id: &str) -> Result<()> {
    let cx = cx.begin().await?;
    require_rights_over(&cx, User::KIND, user_id).await?;
    factors::unlock(&cx, user_id).await?;
    cx.commit().await
}

/// Also ends the user's sessions, which a lost or stolen factor may have opened.
pub async fn reset_factors(cx: &Cx, user_id: &str) -> Result<()> {
    let cx = cx.begin().await?;
    require_rights_over(&cx, User::KIND, user_id).await?;
    factors::reset(&cx, user_id).await?;
    sessions::end_all(&cx, user_id, None, Ending::Revoked("factors_reset")).await?;
    cx.commit().await
}

/// Ends every session and token of the user.
pub async fn end_sessions(cx: &Cx, user_id: &str) -> Result<()> {
    let cx = cx.begin().await?;
    require_rights_over(&cx, SESSION, user_id).await?;
    sessions::end_all(&cx, user_id, None, BY_ADMIN).await?;
    cx.commit().await
}

pub async fn end_session(cx: &Cx, session_id: &str) -> Result<()> {
    cx.require("write", SESSION)?;
    let cx = cx.begin().await?;
    let user_id = live_session(&cx, session_id).await?.user_id;
    require_rights_over(&cx, SESSION, &user_id).await?;
    sessions::end(&cx, session_id, BY_ADMIN).await?;
    // The device may be lost, and a session does not say which remembered device it is on.
    factors::familiar::stop_remembering(&cx, &user_id).await?;
    cx.commit().await
}

/// A session as admins see it. Times are in RFC 3339.
#[derive(Serialize, ToSchema)]
#[schema(as = Session)]
pub struct SessionSummary {
    /// The `sid` claim.
    pub id: String,
    user_id: String,
    /// How the user signed in (RFC 8176).
    amr: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    address: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    user_agent: Option<String>,
    signed_in_at: String,
    last_seen_at: String,
}

impl From<Session> for SessionSummary {
    fn from(session: Session) -> Self {
        Self {
            amr: session.methods(),
            signed_in_at: rfc3339(session.signed_in_at),
            last_seen_at: rfc3339(session.last_seen_at),
            id: session.id,
            user_id: session.user_id,
            address: session.address,
            user_agent: session.user_agent,
        }
    }
}

pub async fn find_session(cx: &Cx, session_id: &str) -> Result<SessionSummary> {
    cx.require("read", SESSION)?;
    live_session(cx, session_id).await.map(Into::into)
}

/// Live sessions in order of id: the tenant's, or one user's.
pub async fn list_sessions(cx: &Cx, user_id: Option<&str>, after: &str, limit: u32) -> Result<Vec<SessionSummary>> {
    cx.require("read", SESSION)?;
    let found = match user_id {
        None => sessions::page(cx, after, limit).await?,
        Some(user_id) => {
            let mut all = sessions::of_user(cx, user_id).await?;
            all.retain(|session| session.id.as_str() > after);
            all.sort_by(|one, other| one.id.cmp(&other.id));
            all
        }
    };
    Ok(found.into_iter().take(limit as usize).map(Into::into).collect())
}

async fn live_session(cx: &Cx, id: &str) -> Result<Session> {
    sessions::find(cx, id).await?.ok_or_else(|| Error::NotFound(format!("session `{id}`")))
}

/// Notes whether the deletion that is about to happen is the user's own.
pub(super) async fn note_deleter(cx: &Cx, user_id: &str) -> Result<()> {
    if users::find(cx, user_id).await?.is_some_and(|user| user.deleted_at.is_some()) {
        return Ok(());
    }
    Mark::DeletedByOwner.set(cx, user_id, cx.caller.actor.strip_prefix("user:") == Some(user_id)).await
}

pub async fn set_disabled(cx: &Cx, user_id: &str, disabled: bool) -> Result<()> {
    cx.require("write", User::KIND)?;
    users::update(cx, user_id, |user| user.disabled = disabled).await.map(drop)
}

/// Clears all that can keep a person out. If asked, makes them a full admin and sets a password that the server made.
pub async fn recover(cx: &Cx, user_id: &str, make_admin: bool, password: Option<&str>) -> Result<()> {
    let password_hash = match password {
        Some(password) => Some(cx.hasher().hash(password).await?.into()),
        None => None,
    };
    let cx = cx.begin().await?;
    unlock(&cx, user_id).await?;
    reset_factors(&cx, user_id).await?;
    let user = users::update(&cx, user_id, |user| {
        user.disabled = false;
        user.password_hash = password_hash;
        user.roles.extend(make_admin.then(|| entitlements::ADMIN_ROLE.to_owned()));
    });
    if user.await?.deleted_at.is_some() {
        users::lifecycle::restore(&cx, user_id).await?;
    }
    cx.commit().await
}
