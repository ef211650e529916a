//! Taking access away when the request that asks for it is refused as a whole.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::edit::Edit;
use super::schema::Kind;
use super::{LOCK, groups, is_admin, lookup};
use crate::audit::Event;
use crate::context::Cx;
use crate::db::args;
use crate::directory::letters;
use crate::directory::resource::{self, user_actions};
use crate::directory::users::{self, User};
use crate::error::{Error, Result};

/// Follows a refused write to a user. Succeeds if the user exists and is now deactivated as asked,
/// and otherwise returns the refusal.
pub async fn after_refusal(cx: &Cx, id: &str, deactivates: bool, refusal: Error) -> Result<()> {
    let cx = cx.begin().await?;
    cx.lock(LOCK).await?;
    resource::load_locked::<User>(&cx, id).await?;
    let Some(entry) = lookup::load(&cx, id).await? else { return Err(refusal) };
    let user = &entry.user.value;
    let deactivates = deactivates && (entry.sent.is_some() || !is_admin(&cx, user).await?);
    if deactivates && !user.disabled {
        user_actions::set_disabled(&cx.on_own_authority(), id, true).await?;
    }
    let is_deleted = user.deleted_at.is_some();
    if is_deleted {
        // A directory whose write finds no user will not write again, so they must not come back by themselves.
        letters::void_links(&cx, id).await?;
    } else if deactivates {
        Event::new("user.change.refused").user(id).record(&cx).await?;
    }
    cx.commit().await?;
    let is_worth_retrying = matches!(refusal, Error::Unavailable(_) | Error::Internal(_) | Error::TooMany { .. });
    if deactivates && !is_deleted && !is_worth_retrying { Ok(()) } else { Err(refusal) }
}

/// Follows a refused write to a group: removes the members that it was to remove. Returns whether there were any.
pub async fn remove_leavers(cx: &Cx, id: &str, body: &Value, is_whole: bool) -> Result<bool> {
    let name = groups::load(cx, id).await?.name;
    let leavers = leavers(cx, &name, &Edit::salvaged(Kind::Group, body, is_whole, "members")).await?;
    for batch in leavers.chunks(groups::MAX_MEMBER_CHANGES) {
        let cx = cx.on_own_authority().begin().await?;
        groups::load_locked(&cx, id).await?;
        // This finds no row unless a directory has written to the group.
        let sql = "UPDATE scim_groups SET updated_at = $3 WHERE tenant_id = $1 AND name = $2";
        let is_provisioned = cx.db.execute(sql, args![cx.tenant.id, name, cx.now()]).await? > 0;
        if !is_provisioned && groups::makes_admins(&cx, &name).await? {
            return Ok(false);
        }
        for user_id in batch {
            match users::update(&cx, user_id, |user| user.groups.retain(|group| *group != name)).await {
                Ok(_) | Err(Error::NotFound(_)) => {}
                Err(error) => return Err(error),
            }
        }
        cx.commit().await?;
    }
    Ok(!leavers.is_empty())
}

/// Those whom the edit removes by name, and those whom it leaves out of a list that can be trusted.
async fn leavers(cx: &Cx, name: &str, edit: &Edit) -> Result<Vec<String>> {
    let mut members = groups::all_members(cx, name).await?;
    let before =
        json!({ "displayName": name, "members": Value::from_iter(members.iter().map(|id| json!({ "value": id }))) });
    let after = edit.apply(&before).ok();
    match after.as_ref().and_then(|after| groups::member_ids(after).ok()) {
        Some(staying) if are_users(cx, &staying, &members).await? => {
            members.retain(|id| !staying.contains(id.as_str()))
        }
        _ => {
            let removed = edit.removed_members();
            members.retain(|id| removed.contains(id));
        }
    }
    Ok(members)
}

/// A list with an id that was never a user's may be one of names or addresses, and would empty the group.
async fn are_users(cx: &Cx, listed: &BTreeSet<&str>, members: &[String]) -> Result<bool> {
    let members: BTreeSet<&str> = members.iter().map(String::as_str).collect();
    for id in listed.difference(&members).take(groups::MAX_MEMBER_CHANGES) {
        let sql = "SELECT COUNT(*) FROM audit WHERE tenant_id = $1 AND user_id = $2 AND event = 'user.erased'";
        if users::find(cx, id).await?.is_none() && cx.db.number(sql, args![cx.tenant.id, *id]).await? == 0 {
            return Ok(false);
        }
    }
    Ok(true)
}
