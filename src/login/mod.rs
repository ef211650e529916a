//! Signing in: proving factors, and choosing the next step from what is stored.

pub mod amr;
mod assurance;
pub mod challenge;
pub mod enrol;
pub mod guard;
pub mod manage;
pub mod one_time;
pub mod passkey;
pub mod password;
mod second;
mod step;
mod ticket;

pub use assurance::Pending;
pub use step::{PROOF_SECONDS, Step, next_step};

use crate::access::validity::{self, Kind, Lineage, LiveSession};
use crate::audit::Event;
use crate::config::signin::Method;
use crate::config::{Config, Issuer};
use crate::context::Cx;
use crate::directory::factors::failures::{Counter, Stage};
use crate::directory::factors::familiar;
use crate::directory::providers::Provider;
use crate::directory::users::Account;
use crate::directory::{documents, passwords};
use crate::error::{Error, Result};
use crate::sessions::flows::{Flow, Proof};
use crate::sessions::{self, Origin, Session, consents};
use crate::stamp::Stamped;

/// Notes that the person has proven a first factor, named by its RFC 8176 value. The step function
/// decides what that is worth.
pub async fn identified(cx: &Cx, flow: &mut Flow, user_id: &str, method: &str) -> Result<()> {
    flow.prove(cx, new_proof(cx, user_id, vec![method.to_owned()]).await?).await
}

/// The same for a provider's word. `auth_time` is when it says that the person signed in there.
pub async fn identified_upstream(
    cx: &Cx,
    flow: &mut Flow,
    user_id: &str,
    provider: &Provider,
    auth_time: Option<i64>,
) -> Result<()> {
    let mut proof = new_proof(cx, user_id, vec!["fed".to_owned()]).await?;
    let stamp = documents::stamp::<Provider>(cx, &provider.id).await?.ok_or(Error::Stale)?;
    proof.origin.provider = Some(Stamped::new(&provider.id, &stamp));
    proof.upstream_auth_time = auth_time.map(|time| time.clamp(0, cx.now()));
    flow.prove(cx, proof).await
}

async fn new_proof(cx: &Cx, user_id: &str, amr: Vec<String>) -> Result<Proof> {
    let origin = Origin::of(cx, user_id).await?;
    Ok(proof_of(cx, user_id, amr, origin, password_stamp(cx, user_id).await?))
}

fn proof_of(cx: &Cx, user_id: &str, amr: Vec<String>, origin: Origin, password_stamp: String) -> Proof {
    let user_id = user_id.to_owned();
    Proof { user_id, amr, at: cx.now(), password_stamp, remember_device: false, origin, upstream_auth_time: None }
}

/// The user, if nothing has ended the sign-in since the proof was made.
async fn check_proof(cx: &Cx, proof: &Proof) -> Result<Option<Account>> {
    match validity::check(cx, Kind::SignIn, &Lineage::of_sign_in(&proof.user_id, &proof.origin)).await? {
        Ok(valid) if proof.password_stamp == password_stamp(cx, &proof.user_id).await? => {
            valid.into_account().map(Some)
        }
        _ => Ok(None),
    }
}

async fn password_stamp(cx: &Cx, user_id: &str) -> Result<String> {
    Ok(stamp_of(cx, &passwords::stored_hash(cx, user_id).await?.unwrap_or_default()))
}

fn stamp_of(cx: &Cx, password_hash: &str) -> String {
    cx.hash("password stamp", password_hash)
}

/// Drops what is proven, so that someone else can sign in.
pub async fn restart(cx: &Cx, flow: &mut Flow) -> Result<()> {
    (flow.progress.proof, flow.progress.signed_in) = (None, None);
    select_account(cx, flow, None).await
}

/// Carries out `Step::OpenSession`. Returns the session and its cookie; `flow.device` is the device's new cookie.
pub async fn open_session(
    cx: &Cx,
    flow: &mut Flow,
    proof: &Proof,
    current: Option<&LiveSession>,
) -> Result<(LiveSession, String)> {
    let cx = cx.acting_as(format!("user:{}", proof.user_id), cx.caller.rights.clone()).begin().await?;
    // A reset that commits first is seen here, and one that commits later ends this session.
    cx.lock(&format!("user/{}", proof.user_id)).await?;
    let Some(account) = check_proof(&cx, proof).await? else {
        return Err(guard::invalid_credentials(
            "login.wrong",
            "the password or the account changed during the sign-in",
        )
        .into());
    };
    let (session, cookie) = sessions::open(&cx, proof, current.map(|current| &current.session)).await?;
    let event = Event::new("login.succeeded").user(&proof.user_id).client(flow.demands.client_id.as_deref());
    event.detail("amr", proof.amr.clone()).detail("session", session.id.as_str()).record(&cx).await?;
    let device = flow.device.take();
    let known = guard::is_known(&cx, &proof.user_id, device.as_deref()).await?;
    flow.device = Some(familiar::note_sign_in(&cx, proof, device.as_deref(), amr::is_multi_factor(&proof.amr)).await?);
    // Forgets the wrong passwords that could have come from this device.
    Counter::of_user(&cx, Stage::First, &proof.user_id, known).clear(&cx).await?;
    flow.progress.proof = None;
    flow.progress.signed_in = Some(session.id.clone());
    flow.update(&cx).await?;
    cx.commit().await.map(|()| (LiveSession { session, account }, cookie))
}

/// Answers `Step::SelectAccount` with the present session, or by asking for a new sign-in.
pub async fn select_account(cx: &Cx, flow: &mut Flow, session: Option<&Session>) -> Result<()> {
    flow.progress.selected = session.map(|session| session.id.clone());
    flow.demands.fresh_sign_in |= session.is_none();
    flow.update(cx).await
}

/// Answers `Step::Consent` with yes.
pub async fn consent(cx: &Cx, flow: &mut Flow, session: &Session) -> Result<()> {
    let cx = cx.acting_as(format!("user:{}", session.user_id), cx.caller.rights.clone()).begin().await?;
    consents::grant(
        &cx,
        &session.user_id,
        flow.demands.client_id.as_deref().unwrap_or_default(),
        &flow.demands.consent_scope,
    )
    .await?;
    flow.progress.consented_by = Some(session.user_id.clone());
    flow.update(&cx).await?;
    cx.commit().await
}

/// What an operator should know about the ways of signing in.
pub fn warnings(config: &Config) -> Vec<String> {
    let base = config.server.base_issuer().ok();
    let of_tenants = config.declared.iter().filter(|entry| entry.collection == "tenants");
    let of_tenants = of_tenants.filter_map(|tenant| Issuer::parse(tenant.fields.get("issuer")?.as_str()?).ok());
    let at_addresses = base.clone().into_iter().chain(of_tenants).filter(|issuer| !passkey::works_at(issuer));
    let mut warnings: Vec<String> = at_addresses
        .map(|issuer| format!("passkeys are off at {}: WebAuthn needs a host name, not an IP address", issuer.as_str()))
        .collect();
    let works = |method: &Method| match method {
        Method::Passkey => base.as_ref().is_some_and(passkey::works_at),
        Method::Email => config.demo || config.server.mail.smtp_url.is_some(),
        Method::Sms => config.demo || config.server.sms.account_sid.is_some(),
        _ => true,
    };
    if !config.settings.mfa.methods.iter().any(works) {
        let text = "nothing in mfa.methods can be enrolled: whoever needs a second factor and has none is refused";
        warnings.push(text.to_owned());
    }
    warnings
}
