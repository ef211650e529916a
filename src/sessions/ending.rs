//! Ending sessions, with their tokens and a word to their apps.

use serde::{Deserialize, Serialize};

use super::{Origin, grants, origin};
use crate::audit::Event;
use crate::config::Span;
use crate::context::Cx;
use crate::db::args;
use crate::error::Result;
use crate::outbox;

/// The outbox channel of back-channel logout.
pub const BACK_CHANNEL: &str = "logout";
const NOTICE_LIFETIME: Span = Span::days(1);

/// Each holds the reason for the audit log.
#[derive(Clone, Copy)]
pub enum Ending {
    /// An ordinary end: tokens with `offline_access` live on.
    Closed(&'static str),
    /// The session may be in the wrong hands: every token that it led to ends.
    Revoked(&'static str),
}

#[derive(Serialize, Deserialize)]
pub struct LogoutNotice {
    pub client_id: String,
    pub subject: String,
    pub session_id: String,
}

/// Returns the ids of the apps that took part.
pub async fn end(cx: &Cx, id: &str, ending: Ending) -> Result<Vec<String>> {
    let cx = cx.begin().await?;
    // Waits for a code being redeemed, whose app and grant must not be missed below.
    let user_id = cx
        .db
        .texts(
            "UPDATE sessions SET expires_at = 0 WHERE tenant_id = $1 AND id = $2 RETURNING user_id",
            args![cx.tenant.id, id],
        )
        .await?
        .pop();
    let sql = "SELECT client_id, subject, back_channel FROM session_clients WHERE tenant_id = $1 AND session_id = $2 ORDER BY client_id";
    let apps: Vec<(String, String, bool)> = cx.db.all(sql, args![cx.tenant.id, id]).await?;
    for (client_id, subject, _) in apps.iter().filter(|(_, _, back_channel)| *back_channel) {
        let notice = LogoutNotice { client_id: client_id.clone(), subject: subject.clone(), session_id: id.to_owned() };
        outbox::enqueue(&cx, BACK_CHANNEL, client_id, &notice, cx.now() + NOTICE_LIFETIME.as_secs()).await?;
    }
    let (Ending::Closed(reason) | Ending::Revoked(reason)) = ending;
    let sql = "DELETE FROM grants WHERE tenant_id = $1 AND session_id = $2 AND ($3 OR NOT offline)";
    let grants_ended = cx.db.execute(sql, args![cx.tenant.id, id, matches!(ending, Ending::Revoked(_))]).await?;
    cx.db.execute("DELETE FROM sessions WHERE tenant_id = $1 AND id = $2", args![cx.tenant.id, id]).await?;
    if let Some(user_id) = user_id {
        Event::new("session.revoked")
            .target("session", id)
            .user(&user_id)
            .detail("reason", reason)
            .detail("grants", grants_ended)
            .record(&cx)
            .await?;
    }
    cx.commit().await?;
    Ok(apps.into_iter().map(|(client_id, ..)| client_id).collect())
}

/// What stays when a person ends everything else of theirs.
#[derive(Clone, Copy)]
pub struct Keep<'a> {
    pub session_id: &'a str,
    pub grants: KeptGrants<'a>,
}

/// Of the kept session's grants.
#[derive(Clone, Copy)]
pub enum KeptGrants<'a> {
    All,
    Only(Option<&'a str>),
}

impl Keep<'_> {
    fn covers(&self, grant: &grants::Grant) -> bool {
        match self.grants {
            KeptGrants::All => grant.session_id == self.session_id,
            KeptGrants::Only(id) => id == Some(&grant.id),
        }
    }
}

/// Ends every credential of the user, of whatever kind, but `keep`. The new security stamp does
/// that; rows are deleted so that apps are told and the audit log shows what ended.
pub async fn end_all(cx: &Cx, user_id: &str, keep: Option<Keep<'_>>, ending: Ending) -> Result<()> {
    let cx = cx.begin().await?;
    cx.lock(&format!("user/{user_id}")).await?;
    let (old_stamp, new_stamp) = origin::replace_security_stamp(&cx, user_id).await?;
    let kept_session = keep.map_or("", |keep| keep.session_id);
    let sql = "SELECT id FROM sessions WHERE tenant_id = $1 AND user_id = $2 AND id <> $3";
    for id in cx.db.texts(sql, args![cx.tenant.id, user_id, kept_session]).await? {
        end(&cx, &id, ending).await?;
    }
    // Keeping must not revive what an earlier stamp had ended.
    if let Some(mut session) = super::find(&cx, kept_session).await?
        && session.origin.security_stamp == old_stamp
    {
        session.origin.security_stamp.clone_from(&new_stamp);
        super::store_origin(&cx, &session).await?;
    }
    let (Ending::Closed(reason) | Ending::Revoked(reason)) = ending;
    for mut grant in grants::of_user(&cx, user_id).await? {
        if keep.is_some_and(|keep| keep.covers(&grant)) && grant.origin.security_stamp == old_stamp {
            grant.origin.security_stamp.clone_from(&new_stamp);
            grants::store_body(&cx, &grant).await?;
        } else {
            grants::revoke(&cx, &grant.id, reason).await?;
        }
    }
    cx.commit().await
}

/// Ends what the user got by signing in through a provider. A sign-in of schema 9 does not say through which.
pub async fn end_through(cx: &Cx, user_id: &str, provider: &str, reason: &'static str) -> Result<()> {
    let came_through = |origin: &Origin, amr: &[String]| match &origin.provider {
        Some(recorded) => recorded.id == provider,
        None => amr.iter().any(|method| method == "fed"),
    };
    for session in super::of_user(cx, user_id).await? {
        if came_through(&session.origin, &session.methods()) {
            end(cx, &session.id, Ending::Closed(reason)).await?;
        }
    }
    for grant in grants::of_user(cx, user_id).await?.iter().filter(|grant| came_through(&grant.origin, &grant.amr)) {
        grants::revoke(cx, &grant.id, reason).await?;
    }
    Ok(())
}

/// Ends every session and token of the tenant.
pub async fn end_everything(cx: &Cx, reason: &'static str) -> Result<()> {
    let cx = cx.begin().await?;
    for id in cx
        .db
        .texts(
            "SELECT DISTINCT session_id FROM session_clients WHERE tenant_id = $1 AND back_channel",
            args![cx.tenant.id],
        )
        .await?
    {
        end(&cx, &id, Ending::Revoked(reason)).await?;
    }
    let sessions = delete_all(
        &cx,
        "DELETE FROM sessions WHERE tenant_id = $1 AND id IN (SELECT id FROM sessions WHERE tenant_id = $1 LIMIT $2)",
    )
    .await?;
    let grants = delete_all(
        &cx,
        "DELETE FROM grants WHERE tenant_id = $1 AND id IN (SELECT id FROM grants WHERE tenant_id = $1 LIMIT $2)",
    )
    .await?;
    Event::new("session.revoked_all")
        .detail("reason", reason)
        .detail("sessions", sessions)
        .detail("grants", grants)
        .record(&cx)
        .await?;
    cx.commit().await
}

/// In batches, because one statement over a large tenant would be given up as hung.
async fn delete_all(cx: &Cx, statement: &'static str) -> Result<u64> {
    let mut total = 0;
    loop {
        match cx.db.execute(statement, args![cx.tenant.id, 5000_u32]).await? {
            0 => return Ok(total),
            deleted => total += deleted,
        }
    }
}
