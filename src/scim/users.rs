//! Creating, changing and deleting users over SCIM.

use serde_json::Value;

use super::edit::{Edit, set, take};
use super::lookup::{candidates, load_live, load_locked, remember};
use super::{LOCK, is_admin, mapping, removal};
use crate::audit::Event;
use crate::context::Cx;
use crate::directory::resource::{self, Expect, Resource, user_actions};
use crate::directory::users::{User, lifecycle};
use crate::directory::{letters, passwords};
use crate::error::{Error, Result};
use crate::text;

pub async fn create(cx: &Cx, edit: &Edit) -> Result<String> {
    let mut sent = edit.apply(&Value::Null)?;
    let password = take(&mut sent, "password");
    sent["active"] = (sent["active"] != false).into();
    let mut user = mapping::apply(&Value::Null, &sent, &User::default());
    user.validate()?;
    // Okta sends a short placeholder even when it is not meant to sync passwords.
    let mut password_refused = false;
    if let Some(password) = password.as_str() {
        match passwords::hash_new(cx, &user, password).await {
            Err(Error::Invalid { .. }) => password_refused = true,
            outcome => user.password_hash = Some(outcome?.into()),
        }
    }
    let cx = cx.begin().await?;
    cx.lock(LOCK).await?;
    make_room(&cx, &user, &sent).await?;
    let id = resource::save(&cx, user, Expect::Absent).await?.value.id;
    remember(&cx, &id, &sent).await?;
    if password_refused {
        Event::new("user.password.refused").user(&id).record(&cx).await?;
    }
    cx.commit().await.map(|()| id)
}

pub async fn change(cx: &Cx, id: &str, edit: &Edit) -> Result<()> {
    // Hashing is too slow for a transaction.
    let entry = load_live(cx, id).await?;
    let password_hash = match edit.apply(&entry.attributes())?["password"].as_str() {
        Some(password) if !is_admin(cx, &entry.user.value).await? => {
            Some(passwords::hash_new(cx, &entry.user.value, password).await?.into())
        }
        _ => None,
    };
    let cx = cx.begin().await?;
    cx.lock(LOCK).await?;
    let entry = load_locked(&cx, id).await?;
    let (old, before) = (&entry.user.value, entry.attributes());
    let mut after = edit.apply(&before)?;
    if edit.is_whole && after["active"].is_null() {
        after["active"] = (!old.disabled).into();
    }
    // The person proved this number and may need it to sign in, so it goes only when asked (RFC 7644 3.5.1).
    if edit.is_whole && old.phone_verified && !edit.mentions("phoneNumbers") {
        set(&mut after, "phoneNumbers", before["phoneNumbers"].clone());
    }
    if after == before {
        // The directory has taken this user on, though it had nothing to change.
        if entry.sent.is_none() && !is_admin(&cx, old).await? {
            remember(&cx, id, &after).await?;
        }
        return cx.commit().await;
    }
    if is_admin(&cx, old).await? {
        // Someone who leaves must lose access above all when they were made an admin.
        if entry.sent.is_none() || after["active"] != false {
            return Err(admin_refusal());
        }
        user_actions::set_disabled(&cx.on_own_authority(), id, true).await?;
        return cx.commit().await;
    }
    take(&mut after, "password");
    let user = User { password_hash, ..mapping::apply(&before, &after, old) };
    if mapping::has_new_email(old, &user) {
        letters::void_links(&cx, id).await?;
    }
    if after["userName"] != before["userName"] || mapping::has_new_email(old, &user) {
        make_room(&cx, &user, &after).await?;
    }
    resource::save(&cx, user, Expect::Present).await?;
    remember(&cx, id, &after).await?;
    cx.commit().await
}

pub async fn delete(cx: &Cx, id: &str) -> Result<()> {
    match mark_deleted(cx, id).await {
        // An admin is only deactivated, and the directory must not think that they are gone.
        Err(refusal) => removal::after_refusal(cx, id, true, refusal.clone()).await.and(Err(refusal)),
        done => done,
    }
}

async fn mark_deleted(cx: &Cx, id: &str) -> Result<()> {
    let cx = cx.begin().await?;
    cx.lock(LOCK).await?;
    let entry = load_locked(&cx, id).await?;
    if is_admin(&cx, &entry.user.value).await? {
        return Err(admin_refusal());
    }
    remember(&cx, id, &entry.attributes()).await?;
    resource::delete::<User>(&cx, id, Expect::Present).await?;
    cx.commit().await
}

fn admin_refusal() -> Error {
    Error::Forbidden("this user is an admin; SCIM can only deactivate an admin, and only one it provisioned".to_owned())
}

/// Refuses a `userName` or address that is in use. A deleted user must not stand in the way
/// (RFC 7644 3.6), so one whom a directory managed is erased early.
async fn make_room(cx: &Cx, user: &User, sent: &Value) -> Result<()> {
    let user_name = sent["userName"].as_str().unwrap_or_default();
    text::check_line("userName", user_name, 255)?;
    for name in std::iter::once(user_name).chain(user.email.as_deref()) {
        for other in candidates(cx, "userName", name).await? {
            let holder = &other.user.value;
            let is = |held: Option<&str>| held.is_some_and(|held| text::fold(held) == text::fold(name));
            let has_user_name = name == user_name && is(other.attributes()["userName"].as_str());
            let has_email = user.email.as_deref() == Some(name) && is(holder.email.as_deref());
            let has_username = user.username.as_deref() == Some(name) && is(holder.username.as_deref());
            if holder.id == user.id || !(has_user_name || has_email || has_username) {
                continue;
            }
            if holder.deleted_at.is_some() && other.sent.is_some() && !is_admin(cx, holder).await? {
                lifecycle::erase(cx, &holder.id).await?;
                continue;
            }
            let hint = if other.is_visible() { "" } else { ", who is deleted or has not verified their address" };
            return Err(Error::Conflict(format!("`{name}` belongs to the user `{}`{hint}", holder.id)));
        }
    }
    Ok(())
}
