//! Verifying and changing an email address.

use super::links::{self, Link, Purpose};
use super::{Owner, at_steady_pace, notify, on_behalf_of, problem, requests};
use crate::audit::Event;
use crate::context::Cx;
use crate::directory::factors;
use crate::directory::letters::Letter;
use crate::directory::users::{self, User};
use crate::error::{Error, Refusal, Result};
use crate::text;

const LETTER: Letter = Letter { kind: "verify", paragraphs: &["mail.verify.text", "mail.ignore"] };

pub async fn request_verification(owner: &Owner) -> Result<()> {
    match &owner.user.email {
        Some(email) if !owner.user.email_verified => send_link(owner, email, Purpose::VerifyEmail).await,
        _ => Err(Error::Conflict("there is no unverified email address".to_owned())),
    }
}

/// Nothing changes until the link is used. The caller cannot tell whether the address is taken.
pub async fn request_change(owner: &Owner, email: &str) -> Result<()> {
    owner.require_fresh().await?;
    users::check_email(email).map_err(|_| problem(&owner.messages, "email", "problem.email"))?;
    send_link(owner, email.trim(), Purpose::ChangeEmail { to: email.trim().to_owned() }).await
}

async fn send_link(owner: &Owner, to: &str, purpose: Purpose) -> Result<()> {
    let Owner { cx, user, messages, .. } = owner;
    requests::require_mail(cx)?;
    requests::count_request(cx, Some(user)).await?;
    requests::count_message(cx, "verification", to).await?;
    at_steady_pace(async {
        let cx = cx.begin().await?;
        match users::find_by_login(&cx, to).await?.filter(|holder| holder.id != user.id) {
            Some(holder) => requests::tell_address_is_taken(&cx, &holder).await?,
            None => LETTER.send(&cx, to, messages, links::issue(&cx, user, purpose, None).await?).await?,
        }
        cx.commit().await
    })
    .await
}

/// The address that the link would confirm. Only the account's owner may use it: otherwise one
/// careless click would put a person's address, verified, on a stranger's account.
pub fn address_to_confirm<'a>(owner: &Owner, link: &'a Link) -> Result<&'a str> {
    if link.user.id != owner.user.id {
        let refusal = Refusal::new("access_denied", "the link is for another account than the one signed in");
        return Err(refusal.status(403).message("link.other_account").into());
    }
    match (&link.purpose, &link.user.email) {
        (Purpose::ChangeEmail { to }, _) | (Purpose::VerifyEmail, Some(to)) => Ok(to),
        _ => Err(links::misused()),
    }
}

pub async fn confirm(owner: &Owner, link: &Link) -> Result<()> {
    let address = address_to_confirm(owner, link)?;
    let cx = on_behalf_of(&owner.cx, &owner.user.id).begin().await?;
    link.spend(&cx).await?;
    if !matches!(link.purpose, Purpose::ChangeEmail { .. }) {
        mark_verified(&cx, &link.user).await?;
        return cx.commit().await;
    }
    replace(&cx, &link.user, address).await?;
    if !owner.assurance.multi_factor {
        factors::distrust_email(&cx, &owner.user.id).await?;
    }
    owner.commit_alone(cx, owner.own_grant(), "email_changed").await
}

async fn replace(cx: &Cx, before: &User, address: &str) -> Result<()> {
    if users::find_by_login(cx, address).await?.is_some_and(|holder| holder.id != before.id) {
        return Err(links::dead("another account has taken the address since"));
    }
    users::update(cx, &before.id, |user| {
        // A username may look like an address only while it is the user's own.
        if user.username.as_deref().is_some_and(|name| text::fold(name).contains('@')) {
            user.username = Some(address.to_owned());
        }
        (user.email, user.email_verified) = (Some(address.to_owned()), true);
    })
    .await?;
    Event::new("user.email.changed").user(&before.id).record(cx).await?;
    notify(cx, before, "mail.notice.email_changed").await
}

pub(super) async fn mark_verified(cx: &Cx, user: &User) -> Result<()> {
    if user.email_verified {
        return Ok(());
    }
    users::update(cx, &user.id, |user| user.email_verified = true).await?;
    Event::new("user.email.verified").user(&user.id).record(cx).await
}
