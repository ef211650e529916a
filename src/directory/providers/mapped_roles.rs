//! Taking away roles that a provider's mapping gave.

use super::links::{self, Identity};
use crate::context::Cx;
use crate::db::args;
use crate::directory::resource;
use crate::directory::users::{self, User};
use crate::error::Result;

/// The roles that no mapping may give this user, because an admin took them away.
pub async fn withheld(cx: &Cx, user_id: &str) -> Result<Vec<String>> {
    let sql = "SELECT name FROM withheld_roles WHERE tenant_id = $1 AND user_id = $2";
    cx.db.texts(sql, args![cx.tenant.id, user_id]).await
}

/// Follows a change of a user's roles. A mapped role that an admin removes must not come back at
/// the next sign-in, even through a new link; one that an admin adds is theirs to remove.
pub async fn note_change(cx: &Cx, user_id: &str, added: &[String], removed: &[String]) -> Result<()> {
    // The file puts its own list back at every start, and says nothing of the mapping by that.
    if cx.caller.actor.starts_with("provider:") || cx.caller.actor == "config" {
        return Ok(());
    }
    for name in added {
        let sql = "DELETE FROM withheld_roles WHERE tenant_id = $1 AND user_id = $2 AND name = $3";
        cx.db.execute(sql, args![cx.tenant.id, user_id, name]).await?;
    }
    if removed.is_empty() {
        return Ok(());
    }
    for identity in links::identities(cx, user_id).await? {
        for name in disown(cx, identity, |role| removed.contains(role)).await? {
            let sql =
                "INSERT INTO withheld_roles (tenant_id, user_id, name) VALUES ($1, $2, $3) ON CONFLICT DO NOTHING";
            cx.db.execute(sql, args![cx.tenant.id, user_id, name]).await?;
        }
    }
    Ok(())
}

/// Strikes the chosen roles from those that the link gave, and returns them.
async fn disown(cx: &Cx, mut identity: Identity, chosen: impl Fn(&String) -> bool) -> Result<Vec<String>> {
    let struck: Vec<String> = identity.details.roles.extract_if(.., |role| chosen(role)).collect();
    if !struck.is_empty() {
        links::store_details(cx, &identity).await?;
    }
    Ok(struck)
}

/// The users who hold the role directly and have a link.
async fn linked_holders(cx: &Cx, role: &str) -> Result<Vec<String>> {
    let sql = "SELECT DISTINCT i.user_id FROM identities i JOIN assignments a ON a.tenant_id = i.tenant_id AND a.user_id = i.user_id
               WHERE a.tenant_id = $1 AND a.kind = 'role' AND a.name = $2 ORDER BY i.user_id";
    cx.db.texts(sql, args![cx.tenant.id, role]).await
}

/// Takes a role that has left a provider's mapping from those who had it that way. They may have
/// other ways in, and so need never sign in through the provider again.
pub(super) async fn take_back(cx: &Cx, provider: &str, role: &str) -> Result<()> {
    for user_id in linked_holders(cx, role).await? {
        resource::load_locked::<User>(cx, &user_id).await?;
        if let Some(identity) = links::of_user(cx, provider, &user_id).await?
            && !disown(cx, identity, |given| given == role).await?.is_empty()
        {
            users::update(&cx.on_own_authority(), &user_id, |user| user.roles.retain(|held| held != role)).await?;
        }
    }
    Ok(())
}

/// For a role that is being deleted. Call it while users still hold the role.
pub async fn forget(cx: &Cx, role: &str) -> Result<()> {
    for user_id in linked_holders(cx, role).await? {
        for identity in links::identities(cx, &user_id).await? {
            disown(cx, identity, |given| given == role).await?;
        }
    }
    let sql = "DELETE FROM withheld_roles WHERE tenant_id = $1 AND name = $2";
    cx.db.execute(sql, args![cx.tenant.id, role]).await.map(drop)
}
