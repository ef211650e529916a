//! Setting a password: by invitation, by reset, or while signed in.

use super::links::{self, Link, Purpose};
use super::{Owner, hold_user, notify, on_behalf_of, problem, requests, signup};
use crate::audit::Event;
use crate::config::Span;
use crate::context::{Cx, Rights};
use crate::crypto::password::Verdict;
use crate::directory::letters::{self, Letter};
use crate::directory::resource::{self, Expect, Resource};
use crate::directory::users::{self, User};
use crate::directory::{entitlements, factors, passwords, providers};
use crate::error::{Error, Result};
use crate::limits::Limit;
use crate::messages::Messages;
use crate::outbox::mail;
use crate::sessions::{self, Ending};

const GUESSES: Limit = Limit { name: "guesses at the present password", max: 5, window: Span::minutes(15) };

/// Invites an existing user to choose a password. Mails the link where mail is set up, and returns it.
/// Checks the caller's rights.
pub async fn invite(cx: &Cx, user_id: &str) -> Result<String> {
    cx.require("write", User::KIND)?;
    let cx = cx.begin().await?;
    let user = hold_user(&cx, user_id).await?;
    entitlements::require_outranks(&cx, &user).await?;
    if !user.is_active() {
        return Err(Error::Conflict("a disabled or deleted user cannot be invited".to_owned()));
    }
    letters::void_links(&cx, user_id).await?;
    let to = user.email.as_deref().filter(|_| mail::is_available(&cx));
    let inviter_holds = match &cx.caller.rights {
        Rights::All => None,
        Rights::Only(held) => Some(held.clone()),
    };
    let purpose = Purpose::Invitation { mailed: to.is_some(), inviter_holds, inviter: cx.caller.admin.clone() };
    let link = links::issue(&cx, &user, purpose, None).await?;
    let url = link.url.clone();
    if let Some(to) = to {
        let letter = Letter { kind: "invitation", paragraphs: &["mail.invitation.text"] };
        letter.send(&cx, to, &letters::language_of(&cx, &user), link).await?;
    }
    Event::new("user.invited").user(user_id).detail("mailed", to.is_some()).record(&cx).await?;
    cx.commit().await.map(|()| url)
}

/// Creates the user too. Returns their id and the link.
pub async fn invite_new(cx: &Cx, user: User) -> Result<(String, String)> {
    let cx = cx.begin().await?;
    let id = resource::save(&cx, user, Expect::Absent).await?.value.id;
    let link = invite(&cx, &id).await?;
    cx.commit().await.map(|()| (id, link))
}

pub async fn accept_invitation(
    cx: &Cx,
    link: &Link,
    password: &str,
    terms: Option<&str>,
    messages: &Messages,
) -> Result<()> {
    let Purpose::Invitation { mailed, .. } = link.purpose else { return Err(links::misused()) };
    let terms = signup::accepted_terms(cx, terms, messages)?;
    let hash = passwords::hash_chosen(cx, &link.user, password, messages).await?;
    let cx = on_behalf_of(cx, &link.user.id).begin().await?;
    let had_password = passwords::stored_hash(&cx, &link.user.id).await?.is_some();
    set_by_link(&cx, link, &hash, mailed).await?;
    if had_password {
        notify(&cx, &link.user, "mail.notice.password_changed").await?;
    }
    signup::record_terms(&cx, &link.user.id, terms.as_deref()).await?;
    Event::new("user.invitation.accepted").user(&link.user.id).record(&cx).await?;
    cx.commit().await
}

/// Mails a reset link if `login` names an account. The caller cannot tell whether it did.
pub async fn request_reset(cx: &Cx, login: &str, messages: &Messages, flow: Option<&str>) -> Result<()> {
    requests::require_mail(cx)?;
    if login.trim().is_empty() {
        return Err(problem(messages, "email", "problem.email"));
    }
    requests::count_request(cx, None).await?;
    requests::at_steady_pace(async {
        let user = users::find_by_login(cx, login).await?.filter(User::is_active);
        let to = user.as_ref().and_then(|user| user.email.as_deref());
        // An unknown name is counted too, so that it costs the same. Past the limit the mailbox
        // already holds links that work.
        let allowed = match requests::count_message(cx, "reset", to.unwrap_or(login)).await {
            Err(Error::TooMany { .. }) => false,
            other => other.map(|()| true)?,
        };
        let cx = cx.begin().await?;
        let mut event = Event::new("user.password.reset_requested");
        if let (Some(user), Some(to), true) = (&user, to, allowed) {
            let link = links::issue(&cx, user, Purpose::Reset, flow).await?;
            let letter = Letter { kind: "reset", paragraphs: &["mail.reset.text", "mail.ignore"] };
            letter.send(&cx, to, messages, link).await?;
            event = event.user(&user.id);
        }
        event.record(&cx).await?;
        cx.commit().await
    })
    .await
}

/// Sets the password and signs nobody in, so a second factor is still asked for.
pub async fn reset(cx: &Cx, link: &Link, password: &str, messages: &Messages) -> Result<()> {
    let Purpose::Reset = link.purpose else { return Err(links::misused()) };
    let user = &link.user;
    let hash = passwords::hash_chosen(cx, user, password, messages).await?;
    let cx = on_behalf_of(cx, &user.id).begin().await?;
    set_by_link(&cx, link, &hash, true).await?;
    Event::new("user.password.reset").user(&user.id).record(&cx).await?;
    notify(&cx, user, "mail.notice.password_changed").await?;
    cx.commit().await
}

async fn set_by_link(cx: &Cx, link: &Link, hash: &str, proves_address: bool) -> Result<()> {
    link.spend(cx).await?;
    if proves_address && !link.user.email_verified {
        claim(cx, &link.user).await?;
    }
    passwords::store(cx, &link.user.id, hash).await?;
    sessions::end_all(cx, &link.user.id, None, Ending::Revoked("password_reset")).await
}

/// The account may have been made by a stranger who named this address. So it counts as verified
/// only once no way in is left that the stranger could hold.
async fn claim(cx: &Cx, user: &User) -> Result<()> {
    for identity in providers::identities(cx, &user.id).await? {
        providers::links::remove(cx, &identity).await?;
    }
    // A mailbox must not be enough to remove a second factor.
    if !factors::list(cx, &user.id).await?.is_empty() {
        return Ok(());
    }
    if user.phone_verified {
        users::update(cx, &user.id, |user| user.phone_verified = false).await?;
    }
    super::email::mark_verified(cx, user).await
}

/// `current` is ignored for an account that has no password yet.
pub async fn change(owner: &Owner, current: &str, password: &str) -> Result<()> {
    owner.require_fresh().await?;
    let Owner { cx, user, messages, .. } = owner;
    let wrong = || problem(messages, "current_password", "problem.current_password");
    let stored = passwords::stored_hash(cx, &user.id).await?;
    if stored.is_some() {
        let account = format!("{} {}", cx.tenant.id, user.id);
        cx.take(GUESSES, &account).await?;
        if matches!(cx.hasher().verify(current, stored.as_deref()).await?, Verdict::Wrong) {
            return Err(wrong());
        }
        cx.refund(GUESSES, &account).await?;
    }
    let hash = passwords::hash_chosen(cx, user, password, messages).await?;
    let cx = cx.begin().await?;
    hold_user(&cx, &user.id).await?;
    // A reset that finished while this request was hashing must stand.
    if passwords::stored_hash(&cx, &user.id).await? != stored {
        return Err(wrong());
    }
    passwords::store(&cx, &user.id, &hash).await?;
    Event::new("user.password.changed").user(&user.id).record(&cx).await?;
    notify(&cx, user, "mail.notice.password_changed").await?;
    owner.commit_alone(cx, owner.own_grant(), "password_changed").await
}
