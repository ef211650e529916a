//! Sending one-time codes, and signing in with one in place of a password.

use super::guard::{self, Guard, Source};
use crate::audit::Event;
use crate::config::signin::Method;
use crate::context::Cx;
use crate::directory::factors::codes;
use crate::directory::factors::failures::Stage;
use crate::directory::providers;
use crate::directory::users::{self, User};
use crate::error::{Error, Refusal, Result};
use crate::limits::{self, Limit};
use crate::messages::Messages;
use crate::outbox::mail::{self, Mail};
use crate::outbox::sms::{self, Sms};
use crate::sessions::flows::Flow;
use crate::{account, sessions};

pub fn can_send(cx: &Cx, channel: Method) -> bool {
    match channel {
        Method::Email => mail::is_available(cx),
        Method::Sms => sms::is_available(cx),
        _ => false,
    }
}

/// Enough of an email address or a phone number for its owner to recognise it.
pub fn masked(recipient: &str) -> String {
    match recipient.split_once('@') {
        Some((name, domain)) => format!("{}•••@{domain}", name.chars().next().unwrap_or_default()),
        None => format!("•••{}", recipient.get(recipient.len().saturating_sub(3)..).unwrap_or_default()),
    }
}

/// Stands for an address or number where only equality matters.
pub(super) fn fingerprint(cx: &Cx, recipient: &str) -> String {
    cx.hash("code recipient", &guard::canonical(recipient))
}

/// A code as it was typed or pasted, without its spaces.
pub(super) fn tidy(code: &str) -> String {
    code.split_whitespace().collect()
}

pub(super) struct Dispatch<'a> {
    /// What the code is for. Each purpose has its own limits, so that a stranger who asks for
    /// sign-in codes cannot use up the owner's second factor.
    pub purpose: &'static str,
    pub key: &'a str,
    pub channel: Method,
    pub recipient: &'a str,
    /// With none, everything happens but the sending.
    pub user_id: Option<&'a str>,
}

impl Dispatch<'_> {
    pub async fn send(&self, cx: &Cx, messages: &Messages) -> Result<()> {
        self.count_request(cx).await?;
        self.count_for_account(cx).await?;
        self.carry_out(cx, messages).await
    }

    /// For a caller who has proven nothing. A refusal for the account's sake would show them that two
    /// names are one account's, so past that limit they get the usual answer and nothing is sent.
    async fn send_discreetly(&self, cx: &Cx, messages: &Messages, typed: &str) -> Result<()> {
        self.count_request(cx).await?;
        self.count(cx, "codes for a name", cx.config.server.limits.codes_per_account, typed).await?;
        match self.count_for_account(cx).await {
            Err(Error::TooMany { .. }) => Ok(()),
            Err(error) => Err(error),
            Ok(()) => self.carry_out(cx, messages).await,
        }
    }

    async fn carry_out(&self, cx: &Cx, messages: &Messages) -> Result<()> {
        let cx = cx.begin().await?;
        let code = codes::create(&cx, self.key).await?;
        let event = Event::new("login.code_requested").detail("channel", self.channel.name());
        self.user_id.into_iter().fold(event, Event::user).record(&cx).await?;
        if self.user_id.is_some() {
            self.enqueue(&cx, messages, code).await?;
        }
        cx.commit().await
    }

    async fn count_request(&self, cx: &Cx) -> Result<()> {
        let options = &cx.config.server.limits;
        let limit =
            Limit { name: "codes from an address", max: options.codes_per_address, window: options.code_window };
        cx.take(limit, &limits::address_key(cx.caller.address)).await?;
        self.count(cx, "codes to a recipient", options.codes_per_recipient, &guard::canonical(self.recipient)).await
    }

    async fn count_for_account(&self, cx: &Cx) -> Result<()> {
        let recipient = guard::canonical(self.recipient);
        self.count(
            cx,
            "codes for an account",
            cx.config.server.limits.codes_per_account,
            self.user_id.unwrap_or(&recipient),
        )
        .await
    }

    async fn count(&self, cx: &Cx, name: &'static str, max: u32, key: &str) -> Result<()> {
        cx.take(Limit { name, max, window: cx.config.server.limits.code_window }, &format!("{} {key}", self.purpose))
            .await
    }

    async fn enqueue(&self, cx: &Cx, messages: &Messages, code: String) -> Result<()> {
        let (to, expires_at) = (self.recipient.to_owned(), cx.now() + codes::LIFETIME.as_secs());
        let text = |key| messages.fill(key, &[("name", cx.settings().branding.display_name()), ("code", &code)]);
        if self.channel == Method::Sms {
            return sms::enqueue(cx, &Sms { to, body: sms::with_code_apart(&text("code.sms"), &code) }, expires_at)
                .await;
        }
        let (subject, paragraphs) = (text("code.mail.subject"), vec![text("code.mail.text")]);
        let mail = Mail { to, subject, paragraphs, code: Some(code), link: None, language: messages.language.clone() };
        mail::enqueue(cx, &mail, expires_at).await
    }
}

/// The channels whose code can stand in for a password.
pub fn sign_in_channels(cx: &Cx) -> Vec<Method> {
    cx.settings().mfa.code_sign_in.iter().copied().filter(|channel| can_send(cx, *channel)).collect()
}

fn channel_of(cx: &Cx, name: &str) -> Result<Method, Refusal> {
    let channel = match users::normalize_phone(name) {
        Some(_) => Some(Method::Sms),
        None => users::check_email(name).ok().map(|()| Method::Email),
    };
    channel.filter(|channel| sign_in_channels(cx).contains(channel)).ok_or_else(|| {
        Refusal::new("invalid_request", "a sign-in code cannot be sent to this kind of address")
            .message("code.unsendable")
            .fix("Give an email address or a phone number, set up that channel, and list it in mfa.code_sign_in.")
    })
}

/// Where this user's sign-in codes go. An unverified address may be a stranger's, and a user whose
/// domain belongs to a provider is that provider's to admit.
async fn recipient<'a>(cx: &Cx, user: Option<&'a User>, channel: Method) -> Result<Option<(&'a User, &'a str)>> {
    let Some(user) = user.filter(|user| user.is_active()) else { return Ok(None) };
    if providers::route(cx, None, user.email.as_deref()).await?.is_some() {
        return Ok(None);
    }
    let address = match channel {
        Method::Sms => user.phone.as_deref().filter(|_| user.phone_verified),
        _ => user.email.as_deref().filter(|_| user.email_verified),
    };
    Ok(address.map(|address| (user, address)))
}

/// The purpose and key of a sign-in code. Known devices have their own, which no stranger can use up.
/// The key has the user and their security stamp in it, so that a code dies with their sign-ins, and
/// when its address moves to another account.
async fn sign_in_key(cx: &Cx, flow: &Flow, name: &str, user: Option<&User>) -> Result<(&'static str, String)> {
    let user_id = user.map_or("", |user| &user.id);
    let known = guard::is_known(cx, user_id, flow.device.as_deref()).await?;
    let purpose = if known { "known device's sign-in" } else { "sign-in" };
    let stamp = sessions::security_stamp(cx, user_id).await?;
    Ok((purpose, format!("{purpose} {user_id}{} {name}", user.map_or("", |_| &stamp))))
}

/// Sends a code if `name` is an account's verified email or phone. The caller cannot tell whether it is.
pub async fn request(cx: &Cx, flow: &Flow, messages: &Messages, name: &str) -> Result<()> {
    let name = guard::canonical(name);
    let channel = channel_of(cx, &name)?;
    let user = users::find_by_login(cx, &name).await?;
    let found = recipient(cx, user.as_ref(), channel).await?;
    let (purpose, key) = sign_in_key(cx, flow, &name, user.as_ref()).await?;
    let dispatch = Dispatch {
        purpose,
        key: &key,
        channel,
        recipient: found.map_or(&name, |(_, address)| address),
        user_id: found.map(|(user, _)| user.id.as_str()),
    };
    account::at_steady_pace(dispatch.send_discreetly(cx, messages, &name)).await
}

/// Answers `Step::Identify` with the code that `request` sent.
pub async fn sign_in(cx: &Cx, flow: &mut Flow, name: &str, code: &str, solution: &str) -> Result<()> {
    let name = guard::canonical(name);
    let channel = channel_of(cx, &name)?;
    let user = users::find_by_login(cx, &name).await?;
    let (_, key) = sign_in_key(cx, flow, &name, user.as_ref()).await?;
    let verify = async {
        let right = codes::spend(cx, &key, &tidy(code)).await?;
        Ok(match recipient(cx, user.as_ref(), channel).await? {
            None => Err("no active user can sign in with a code to this address"),
            Some((user, _)) if right => Ok(user.id.clone()),
            Some(_) => Err("wrong, used or expired one-time code"),
        })
    };
    let guard = Guard::first(cx, Source::of(flow, solution), &name, user.as_ref(), Stage::FirstByCode).await?;
    let user_id = guard.attempt(cx, "code.wrong", Box::pin(verify)).await?;
    let mut proof = super::new_proof(cx, &user_id, vec![super::amr::of(channel).to_owned()]).await?;
    proof.origin.code_sent_to = Some(fingerprint(cx, &name));
    flow.prove(cx, proof).await
}
