//! What a signed-in person may do to their own factors, once they meet `Requirements::factor_change`.

use serde::Serialize;

use super::enrol::{self, Enrolled};
use super::{Pending, amr, one_time};
use crate::audit::Event;
use crate::config::signin::Method;
use crate::context::Cx;
use crate::directory::factors::{self, Factor, familiar, recovery};
use crate::directory::users::User;
use crate::directory::{letters, passwords, providers};
use crate::error::{Error, Refusal, Result};
use crate::json;
use crate::outbox::mail;
use crate::sessions::{self, Origin, Session};

async fn has_factors(cx: &Cx, user_id: &str) -> Result<bool> {
    Ok(!factors::list(cx, user_id).await?.is_empty())
}

/// What `enrol` needs outside a sign-in.
pub fn enrolling(cx: &Cx, user: &User, amr: &[String]) -> Pending {
    Pending { user: user.clone(), amr: amr.to_vec(), origin: Origin::default(), methods: enrol::choices(cx, user, amr) }
}

/// Enrolling a factor also proves it. Returns the session's new cookie if that made it stronger.
pub async fn strengthen(cx: &Cx, session: &Session, enrolled: &Enrolled) -> Result<Option<String>> {
    if amr::is_multi_factor(&session.methods()) {
        return Ok(None);
    }
    let amr = amr::with_factor(&session.methods(), enrolled.amr);
    let cx = cx.begin().await?;
    // A session that has ended meanwhile must not open again.
    let Some(session) = sessions::hold(&cx, &session.id).await? else { return Ok(None) };
    let proof = super::proof_of(&cx, &session.user_id, amr, session.origin.clone(), String::new());
    let (_, cookie) = sessions::open(&cx, &proof, Some(&session)).await?;
    cx.commit().await.map(|()| Some(cookie))
}

#[derive(Serialize)]
pub struct Overview {
    pub factors: Vec<Listed>,
    pub recovery_codes_left: i64,
    pub remembered_devices: i64,
    pub can_enrol: Vec<Method>,
}

#[derive(Serialize)]
pub struct Listed {
    #[serde(flatten)]
    pub factor: Factor,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sends_to: Option<String>,
    /// Codes stay with the address that was enrolled: changing the account's needs only one factor.
    #[serde(skip_serializing_if = "json::is_default")]
    pub outdated: bool,
}

pub async fn overview(cx: &Cx, user: &User, amr: &[String]) -> Result<Overview> {
    let mut listed = Vec::new();
    for factor in factors::list(cx, &user.id).await?.into_iter().filter(|factor| !factor.is(Method::Recovery)) {
        let channel = Method::parse(&factor.kind).filter(|method| method.is_channel());
        let recipient = channel.map(|_| factor.secret::<String>(cx)).transpose()?;
        let outdated = channel.is_some_and(|channel| enrol::recipient(user, channel) != recipient.as_deref());
        listed.push(Listed { factor, sends_to: recipient.as_deref().map(one_time::masked), outdated });
    }
    Ok(Overview {
        factors: listed,
        recovery_codes_left: recovery::left(cx, &user.id).await?,
        remembered_devices: familiar::count_remembered(cx, &user.id).await?,
        can_enrol: enrol::choices(cx, user, amr),
    })
}

/// Refuses to remove the passkey that is the only way into the account.
pub async fn remove(cx: &Cx, user: &User, id: &str) -> Result<()> {
    let cx = cx.begin().await?;
    let is_passkey = |factor: &Factor| factor.is(Method::Passkey);
    cx.lock(&format!("user/{}", user.id)).await?;
    let passkeys: Vec<Factor> = factors::list(&cx, &user.id).await?.into_iter().filter(is_passkey).collect();
    if matches!(passkeys.as_slice(), [only] if only.id == id)
        && !(user.email.is_some() && mail::is_available(&cx))
        && passwords::stored_hash(&cx, &user.id).await?.is_none()
        && providers::open_to(&cx, &user.id).await?.is_empty()
    {
        let refusal = Refusal::new("conflict", "this passkey is the only way to sign in; set a password first");
        return Err(refusal.status(409).message("factors.last_way_in").into());
    }
    factors::remove(&cx, &user.id, id).await?;
    cx.commit().await
}

pub async fn renew_recovery_codes(cx: &Cx, user: &User) -> Result<Vec<String>> {
    let cx = cx.begin().await?;
    if !has_factors(&cx, &user.id).await? {
        return Err(Error::Conflict("recovery codes stand in for a second factor; add one first".to_owned()));
    }
    let codes = recovery::renew(&cx, &user.id).await?;
    letters::notify(&cx, user, "factors.mail.recovery_renewed").await?;
    cx.commit().await.map(|()| codes)
}

pub async fn forget_devices(cx: &Cx, user_id: &str) -> Result<()> {
    let cx = cx.begin().await?;
    familiar::stop_remembering(&cx, user_id).await?;
    Event::new("user.devices.forgotten").user(user_id).record(&cx).await?;
    cx.commit().await
}
