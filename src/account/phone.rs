//! A phone number, which joins an account only once a code sent to it comes back.

use super::{Owner, notify, on_behalf_of, problem, requests};
use crate::audit::Event;
use crate::config::Span;
use crate::context::Cx;
use crate::crypto;
use crate::db::args;
use crate::directory::users;
use crate::error::{Error, Result};
use crate::outbox::sms::{self, Sms};

const PURPOSE: &str = "phone check";
const LIFETIME: Span = Span::minutes(5);
const TRIES: i64 = 3;

pub fn require_sms(cx: &Cx) -> Result<()> {
    if sms::is_available(cx) { Ok(()) } else { Err(Error::NotFound("SMS delivery".to_owned())) }
}

fn code_hash(owner: &Owner, code: &str) -> String {
    let digits: String = code.split_whitespace().collect();
    owner.cx.hash(PURPOSE, &format!("{} {digits}", owner.user.id))
}

/// Sends a code, which replaces any earlier one.
pub async fn request(owner: &Owner, typed: &str) -> Result<()> {
    let Owner { cx, user, messages, .. } = owner;
    require_sms(cx)?;
    owner.require_fresh().await?;
    let number = users::normalize_phone(typed).ok_or_else(|| problem(messages, "phone", "problem.phone"))?;
    if !sms::reaches(cx, &number) {
        return Err(problem(messages, "phone", "problem.phone_country"));
    }
    requests::count_request(cx, Some(user)).await?;
    requests::count_message(cx, "SMS", &number).await?;
    let (code, expires_at) = (crypto::random_text(b"0123456789", 6), cx.now() + LIFETIME.as_secs());
    let cx = cx.begin().await?;
    let sql = "INSERT INTO phone_checks (tenant_id, user_id, sealed, code_hash, tries, expires_at) VALUES ($1, $2, $3, $4, 0, $5)
               ON CONFLICT (tenant_id, user_id) DO UPDATE SET sealed = $3, code_hash = $4, tries = 0, expires_at = $5";
    let sealed = cx.seal(PURPOSE, &user.id, &number)?;
    cx.db.execute(sql, args![cx.tenant.id, user.id, sealed, code_hash(owner, &code), expires_at]).await?;
    let body = messages.fill("sms.verify_phone", &[("code", &code), ("brand", cx.settings().branding.display_name())]);
    sms::enqueue(&cx, &Sms { to: number, body: sms::with_code_apart(&body, &code) }, expires_at).await?;
    cx.commit().await
}

pub async fn confirm(owner: &Owner, code: &str) -> Result<()> {
    let Owner { cx, user, messages, .. } = owner;
    let (hash, expired) = (code_hash(owner, code), || problem(messages, "code", "problem.code_expired"));
    // Outside the transaction, so that a wrong try stays counted.
    let sql = "UPDATE phone_checks SET tries = tries + 1 WHERE tenant_id = $1 AND user_id = $2 AND tries < $3 AND expires_at > $4
               RETURNING code_hash";
    let expected = cx.db.texts(sql, args![cx.tenant.id, user.id, TRIES, cx.now()]).await?.pop().ok_or_else(expired)?;
    if !crypto::equal(expected, &hash) {
        return Err(problem(messages, "code", "problem.code"));
    }
    let cx = on_behalf_of(cx, &user.id).begin().await?;
    let sql = "DELETE FROM phone_checks WHERE tenant_id = $1 AND user_id = $2 AND code_hash = $3 RETURNING sealed";
    let sealed = cx.db.texts(sql, args![cx.tenant.id, user.id, hash]).await?.pop().ok_or_else(expired)?;
    match set(&cx, owner, Some(cx.open(PURPOSE, &user.id, &sealed)?)).await {
        Err(Error::Conflict(_)) => Err(problem(messages, "code", "problem.phone_taken")),
        Err(other) => Err(other),
        Ok(()) => cx.commit().await,
    }
}

pub async fn remove(owner: &Owner) -> Result<()> {
    owner.require_fresh().await?;
    let Owner { cx, user, messages, .. } = owner;
    if user.phone.is_none() {
        return Ok(());
    }
    if user.email.is_none() && user.username.is_none() {
        return Err(problem(messages, "phone", "problem.phone_needed"));
    }
    let cx = on_behalf_of(cx, &user.id).begin().await?;
    set(&cx, owner, None).await?;
    cx.commit().await
}

async fn set(cx: &Cx, owner: &Owner, number: Option<String>) -> Result<()> {
    let user = users::update(cx, &owner.user.id, |user| (user.phone_verified, user.phone) = (number.is_some(), number));
    let user = user.await?;
    Event::new("user.phone.changed").user(&user.id).record(cx).await?;
    notify(cx, &user, "mail.notice.phone_changed").await
}
