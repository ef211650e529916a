//! Deleting, restoring and erasing users.

use super::User;
use crate::audit::{self, Event};
use crate::config::Span;
use crate::context::{Core, Cx};
use crate::db::args;
use crate::directory::entitlements;
use crate::directory::resource::{self, Resource};
use crate::error::{Error, Result};
use crate::sessions::{self, Ending};

/// How long a deleted user can be restored.
pub const GRACE: Span = Span::days(30);

pub(super) async fn mark_deleted(cx: &Cx, user: &User) -> Result<()> {
    entitlements::require_outranks(cx, user).await?;
    set_deleted_at(cx, &user.id, user.deleted_at.or(Some(cx.now()))).await?;
    sessions::end_all(cx, &user.id, None, Ending::Revoked("user_deleted")).await
}

pub async fn restore(cx: &Cx, id: &str) -> Result<()> {
    let cx = cx.begin().await?;
    if changeable(&cx, id).await?.deleted_at.is_none() {
        return Err(Error::Conflict("this user is not deleted".to_owned()));
    }
    set_deleted_at(&cx, id, None).await?;
    Event::new("user.restored").user(id).record(&cx).await?;
    cx.commit().await
}

/// Removes the user, and by foreign keys all that is theirs, for good.
pub async fn erase(cx: &Cx, id: &str) -> Result<()> {
    let cx = cx.begin().await?;
    changeable(&cx, id).await?;
    sessions::end_all(&cx, id, None, Ending::Revoked("user_deleted")).await?;
    cx.db.execute("DELETE FROM users WHERE tenant_id = $1 AND id = $2", args![cx.tenant.id, id]).await?;
    cx.db
        .execute("DELETE FROM declarations WHERE tenant_id = $1 AND kind = 'user' AND id = $2", args![cx.tenant.id, id])
        .await?;
    crate::directory::references::forget_user(&cx, id).await?;
    audit::forget_user(&cx, id).await?;
    Event::new("user.erased").user(id).record(&cx).await?;
    cx.commit().await
}

/// Whether a SCIM directory has written to the user.
pub async fn is_provisioned(cx: &Cx, id: &str) -> Result<bool> {
    let sql = "SELECT COUNT(*) FROM scim_users WHERE tenant_id = $1 AND user_id = $2";
    Ok(cx.db.number(sql, args![cx.tenant.id, id]).await? > 0)
}

/// Tenant and id of users whose grace has run out.
pub async fn due_for_erasure(core: &Core) -> Result<Vec<(String, String)>> {
    core.pools
        .all("SELECT tenant_id, id FROM users WHERE deleted_at <= $1 LIMIT 1000", args![core.now() - GRACE.as_secs()])
        .await
}

async fn changeable(cx: &Cx, id: &str) -> Result<User> {
    cx.require("write", User::KIND)?;
    let user = resource::load_locked::<User>(cx, id).await?.ok_or_else(|| resource::not_found::<User>(id))?.value;
    entitlements::require_outranks(cx, &user).await.map(|()| user)
}

async fn set_deleted_at(cx: &Cx, id: &str, at: Option<i64>) -> Result<()> {
    let sql =
        "UPDATE users SET deleted_at = $3, version = version + 1, updated_at = $4 WHERE tenant_id = $1 AND id = $2";
    cx.db.execute(sql, args![cx.tenant.id, id, at, cx.now()]).await.map(drop)
}
