//! Naming a user by id, address, username or phone number, so that no user's name passes for another's.

use super::marks::Mark;
use super::policies;
use super::users::{self, User};
use crate::context::{Cx, Rights};
use crate::error::{Error, Result};
use crate::{crypto, text};

/// In front of an id, when an admin means the id and nothing else.
const BY_ID: &str = "id:";

enum Found {
    One(Option<User>),
    /// The name is this user's address, username or number, and another user's id.
    Contested(User),
}

fn is_contact(name: &str) -> bool {
    name.contains('@') || users::normalize_phone(name).is_some()
}

async fn look_up(cx: &Cx, name: &str) -> Result<Found> {
    let Some(by_id) = users::find(cx, name).await? else {
        return users::find_by_login(cx, name).await.map(Found::One);
    };
    // People choose their own usernames, so one never stands in the way of an id that can be trusted.
    let rival = users::find_by_login(cx, name).await?.filter(|other| other.id != by_id.id);
    Ok(match rival {
        Some(rival) if is_contact(name) || Mark::ChosenId.is_on(cx, &by_id.id).await? => Found::Contested(rival),
        _ => Found::One(Some(by_id)),
    })
}

/// The user whom an app means. A name that fits two is nobody's: an app may be passing on either's.
pub async fn subject(cx: &Cx, name: &str) -> Result<Option<User>> {
    Ok(match look_up(cx, name).await? {
        Found::One(user) => user,
        Found::Contested(_) => None,
    })
}

/// The user whom an admin means. A verified address or number means its owner, whoever has it as an id.
pub async fn find(cx: &Cx, name: &str) -> Result<Option<User>> {
    if let Some(id) = name.strip_prefix(BY_ID) {
        return match users::find(cx, id).await? {
            None => users::find(cx, name).await,
            found => Ok(found),
        };
    }
    match look_up(cx, name).await? {
        Found::One(user) => Ok(user),
        Found::Contested(owner) if is_contact(name) && !is_mere_claim(cx, name, &owner).await? => Ok(Some(owner)),
        Found::Contested(other) => Err(Error::invalid(
            "user",
            format!("`{name}` fits two users; write `{BY_ID}{name}` or `{BY_ID}{}`", other.id),
        )),
    }
}

/// As `find`, for a user who is about to be given something.
pub async fn recipient(cx: &Cx, name: &str) -> Result<Option<User>> {
    let found = find(cx, name).await?;
    if let Some(user) = &found
        && is_mere_claim(cx, name, user).await?
    {
        let advice = format!("if that is the right person, write `{BY_ID}{}`", user.id);
        return Err(Error::invalid("user", format!("the account with this address has not verified it; {advice}")));
    }
    Ok(found)
}

/// Whether `name` found the user as an address that neither a mail nor a full admin has confirmed.
async fn is_mere_claim(cx: &Cx, name: &str, user: &User) -> Result<bool> {
    if has_address(user, name) {
        return Ok(!user.email_verified && Mark::ClaimedEmail.is_on(cx, &user.id).await?);
    }
    Ok(user.id == name && is_contact(name) && Mark::ChosenId.is_on(cx, &user.id).await?)
}

fn has_address(user: &User, name: &str) -> bool {
    user.email.as_deref().is_some_and(|email| text::fold(email) == text::fold(name))
}

/// Checks the names of a user who is being saved, and notes those that cannot be trusted.
pub(super) async fn claim(cx: &Cx, before: Option<&User>, after: &User) -> Result<()> {
    let is_lesser = cx.caller.rights != Rights::All;
    let is_random = after.id.len() == crypto::ID_LENGTH && after.id.bytes().all(|byte| byte.is_ascii_alphanumeric());
    if before.is_none() && is_lesser {
        check_chosen_id(cx, after).await?;
        Mark::ChosenId.set(cx, &after.id, !is_random).await?;
    }
    if let Some(username) = after.username.as_deref().filter(|name| !is_contact(name))
        && before.is_none_or(|before| before.username != after.username)
        && cx.caller.actor != "config"
        && Mark::ChosenId.on_ids_like(cx, &text::fold(username)).await?.iter().any(|id| *id != after.id)
    {
        return Err(Error::Conflict("another user has this username as their id".to_owned()));
    }
    let address = |user: &User| user.email.as_deref().map(text::fold);
    if before.and_then(address) != address(after) {
        // A first sign-in through a provider is saved with every right, but by nobody.
        let is_vouched_for = after.email_verified || (!is_lesser && cx.caller.actor != "anonymous");
        Mark::ClaimedEmail.set(cx, &after.id, !is_vouched_for).await?;
    }
    Ok(())
}

async fn check_chosen_id(cx: &Cx, user: &User) -> Result<()> {
    let id = &user.id;
    let is_own_address = has_address(user, id);
    let fault = if id.starts_with(BY_ID) || (is_contact(id) && !is_own_address) {
        "must not begin with `id:`, or look like a phone number or another email address"
    } else if users::find_by_login(cx, id).await?.is_some() && !is_own_address {
        "is another user's username"
    } else if policies::name_user(cx, id).await? {
        "is named by an access rule, so only a full admin can give it to a user"
    } else {
        return Ok(());
    };
    Err(Error::invalid("id", fault))
}
