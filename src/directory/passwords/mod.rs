//! Rules for new passwords, and storing them.

mod breaches;
mod rules;
mod strength;

use super::users::User;
use crate::audit;
use crate::context::Cx;
use crate::db::args;
use crate::error::{Error, Result};
use crate::messages::Messages;

/// Checks a new password against the tenant's rules and hashes it. Slow: call it outside a transaction.
pub async fn hash_new(cx: &Cx, user: &User, password: &str) -> Result<String> {
    hash_chosen(cx, user, password, &Messages::choose(&cx.tenant, [])).await
}

/// Like `hash_new`, with advice in the language of the person who chose the password.
pub async fn hash_chosen(cx: &Cx, user: &User, password: &str, messages: &Messages) -> Result<String> {
    match rules::objection(cx, user, password, messages).await? {
        Some(advice) => Err(Error::invalid("password", advice)),
        None => cx.hasher().hash(password).await,
    }
}

pub async fn stored_hash(cx: &Cx, user_id: &str) -> Result<Option<String>> {
    let sql = "SELECT password FROM users WHERE tenant_id = $1 AND id = $2 AND password IS NOT NULL";
    Ok(cx.db.texts(sql, args![cx.tenant.id, user_id]).await?.pop())
}

/// Stores the hash of a new password and voids the user's mailed links. The caller ends the
/// sessions that should end.
pub async fn store(cx: &Cx, user_id: &str, hash: &str) -> Result<()> {
    // A file that started the server once must start it again.
    if cx.caller.actor != "config" {
        cx.hasher().check_size(hash).map_err(|error| error.within("password_hash"))?;
    }
    let cx = cx.begin().await?;
    if let Some(old) = stored_hash(&cx, user_id).await? {
        remember(&cx, user_id, &old).await?;
    }
    let sql = "UPDATE users SET password = $3 WHERE tenant_id = $1 AND id = $2";
    cx.db.execute(sql, args![cx.tenant.id, user_id, hash]).await?;
    super::factors::password_changed(&cx, user_id).await?;
    super::letters::void_links(&cx, user_id).await?;
    cx.commit().await
}

/// How many passwords before the present one the history rule covers.
fn history_depth(cx: &Cx) -> u32 {
    cx.settings().passwords.history.saturating_sub(1)
}

async fn remember(cx: &Cx, user_id: &str, hash: &str) -> Result<()> {
    if history_depth(cx) > 0 {
        let sql = "INSERT INTO password_history (tenant_id, user_id, id, password) VALUES ($1, $2, $3, $4)";
        cx.db.execute(sql, args![cx.tenant.id, user_id, audit::ordered_id(cx.clock.now_ms()), hash]).await?;
    }
    let sql = "DELETE FROM password_history WHERE tenant_id = $1 AND user_id = $2 AND id NOT IN
               (SELECT id FROM password_history WHERE tenant_id = $1 AND user_id = $2 ORDER BY id DESC LIMIT $3)";
    cx.db.execute(sql, args![cx.tenant.id, user_id, history_depth(cx)]).await.map(drop)
}

/// The hashes of the passwords that the user may not choose again.
async fn recent_hashes(cx: &Cx, user_id: &str) -> Result<Vec<String>> {
    if cx.settings().passwords.history == 0 {
        return Ok(Vec::new());
    }
    let sql = "SELECT password FROM password_history WHERE tenant_id = $1 AND user_id = $2 ORDER BY id DESC LIMIT $3";
    let earlier = cx.db.texts(sql, args![cx.tenant.id, user_id, history_depth(cx)]).await?;
    Ok(stored_hash(cx, user_id).await?.into_iter().chain(earlier).collect())
}

/// Replaces a hash with a stronger one of the same password, unless the password changed meanwhile.
pub async fn rehash(cx: &Cx, user_id: &str, old: &str, new: &str) -> Result<()> {
    let sql = "UPDATE users SET password = $4 WHERE tenant_id = $1 AND id = $2 AND password = $3";
    cx.db.execute(sql, args![cx.tenant.id, user_id, old, new]).await.map(drop)
}
