//! Gathers what the MFA decision needs, and turns its answer into a step.

use super::step::Step;
use super::{amr, enrol, one_time, passkey};
use crate::access::admission::mfa::{self, Decision, Means, Signs, Situation, Stage};
use crate::access::admission::{Assurance, Request};
use crate::access::validity::{self, Kind, Lineage};
use crate::config::signin::{Method, MfaRule};
use crate::context::Cx;
use crate::directory::factors::{self, failures, familiar, recovery};
use crate::directory::passwords;
use crate::directory::users::{Account, User};
use crate::error::{Refusal, Result};
use crate::outbox::sms;
use crate::sessions::flows::{Flow, Proof};
use crate::sessions::{Origin, Session};

/// A person who is known by one factor and owes another.
pub struct Pending {
    pub user: User,
    /// What is proven so far.
    pub amr: Vec<String>,
    pub origin: Origin,
    /// What they may prove or enrol, best first. Never empty.
    pub methods: Vec<Method>,
}

/// What a person has proven: in this flow, or when their session opened.
#[derive(Clone, Copy)]
pub(super) enum Proven<'a> {
    Now(&'a Proof),
    Earlier(&'a Session),
}

pub(super) struct Assessment<'a> {
    cx: &'a Cx,
    user: &'a User,
    proven: Proven<'a>,
    amr: Vec<String>,
    origin: &'a Origin,
    device_is_confirmed: bool,
    pub assurance: Assurance,
}

impl<'a> Assessment<'a> {
    pub async fn new(cx: &'a Cx, flow: &Flow, account: &'a Account, proven: Proven<'a>) -> Result<Self> {
        let (amr, origin, auth_time) = match proven {
            Proven::Now(proof) => (proof.amr.clone(), &proof.origin, proof.upstream_auth_time.unwrap_or(proof.at)),
            Proven::Earlier(session) => (session.methods(), &session.origin, session.auth_time),
        };
        let user = &account.user.value;
        // The device has no say once two factors are proven.
        let cookie = flow.device.as_deref().filter(|_| !amr::is_multi_factor(&amr));
        let device = familiar::device(cx, &user.id, cookie).await?;
        let remembered = match device.as_ref().and_then(|device| device.remembered_under.as_ref()) {
            Some(stamp) => validity::check_for(cx, Kind::RememberedDevice, &Lineage::of_user(&user.id, stamp), account)
                .await?
                .is_ok(),
            None => false,
        };
        let (assurance, device_is_confirmed) =
            (Assurance::new(cx, auth_time, &amr, remembered), device.is_some_and(|device| device.confirmed));
        Ok(Self { cx, user, proven, amr, origin, device_is_confirmed, assurance })
    }

    /// The step that must come first, if any, for the apps and services of `request`.
    pub async fn owed(&self, request: Request<'_>) -> Result<Option<Step>> {
        let rules = request.mfa_rules(self.cx).await?;
        let mut situation = Situation {
            stage: if matches!(self.proven, Proven::Now(_)) { Stage::SignIn } else { Stage::Session },
            rule: rules.last().copied().unwrap_or_default(),
            mails_on_risk: rules.contains(&MfaRule::OnRisk),
            demanded: request.requirements.multi_factor,
            assurance: self.assurance,
            signs: Signs::default(),
            means: Means::default(),
        };
        if situation.rule >= MfaRule::OnRisk {
            situation.signs = self.signs().await?;
        }
        // Factors can only add to what a new sign-in owes, so a session that owes nothing without them is spared the reads.
        if situation.stage == Stage::SignIn || mfa::decide(&situation) != Decision::Enough {
            situation.means = self.means().await?;
        }
        let pending = |methods| {
            Box::new(Pending { user: self.user.clone(), amr: self.amr.clone(), origin: self.origin.clone(), methods })
        };
        Ok(match mfa::decide(&situation) {
            Decision::Enough => None,
            Decision::Prove(methods) => Some(Step::SecondFactor(pending(methods))),
            Decision::Enrol(methods) => Some(Step::Enrol(pending(methods))),
            Decision::SignInAgain => Some(Step::Identify),
            Decision::Impossible => Some(Step::Refuse(
                Refusal::new("access_denied", "a second factor is needed and none can be used")
                    .message("factors.none_usable")
                    .fix("Set up the mail or SMS that the user's factor needs, widen mfa.methods, or reset their factors."),
            )),
        })
    }

    async fn signs(&self) -> Result<Signs> {
        let (cx, user_id) = (self.cx, &self.user.id);
        let knows_network = familiar::knows_network(cx, user_id).await?;
        let unfamiliar = !(self.device_is_confirmed && knows_network);
        let Proven::Earlier(session) = self.proven else {
            return Ok(Signs { unfamiliar, recent_failures: failures::are_a_risk(cx, user_id).await?, moved: false });
        };
        // A browser changes its version numbers whenever it updates.
        let browser =
            |agent: &Option<String>| agent.as_deref().unwrap_or_default().replace(|c: char| !c.is_alphabetic(), "");
        let began_in = familiar::network_of(session.address.as_ref().and_then(|address| address.parse().ok()));
        let moved = browser(&session.user_agent) != browser(&cx.caller.user_agent)
            || (began_in != familiar::network_of(cx.caller.address) && !knows_network);
        Ok(Signs { unfamiliar, recent_failures: false, moved })
    }

    async fn means(&self) -> Result<Means> {
        let (cx, user) = (self.cx, self.user);
        let mut factors = factors::list(cx, &user.id).await?;
        factors.retain(|factor| !factor.is(Method::Recovery));
        let enrollable = enrol::choices(cx, user, &self.amr);
        let is_available = |method: &Method| match method {
            Method::Passkey => passkey::is_available(cx),
            channel => one_time::can_send(cx, *channel),
        };
        let mut means = Means {
            enrolled: factors.iter().filter_map(|factor| Method::parse(&factor.kind)).collect(),
            first_channel: amr::spent_channel(&self.amr),
            unavailable: [Method::Passkey, Method::Email, Method::Sms]
                .into_iter()
                .filter(|one| !is_available(one))
                .collect(),
            email_stands_in: user.email_verified
                && enrollable.contains(&Method::Email)
                && factors.iter().all(|factor| factor.email_stands_in),
            enrollable,
            ..Means::default()
        };
        means.has_recovery_codes = !factors.is_empty() && recovery::left(cx, &user.id).await? > 0;
        means.sms_is_failing = means.enrolled.contains(&Method::Sms) && sms::is_failing(cx).await?;
        if let Some(channel) = means.first_channel
            && let Some(factor) = factors.iter().find(|factor| factor.is(channel))
        {
            // A session of schema 9 does not say where its code went, so the account's address stands for that.
            let assumed = || enrol::recipient(user, channel).map(|address| one_time::fingerprint(cx, address));
            let enrolled = one_time::fingerprint(cx, &factor.secret::<String>(cx)?);
            means.first_was_enrolled = self.origin.code_sent_to.clone().or_else(assumed) == Some(enrolled);
            means.has_password = passwords::stored_hash(cx, &user.id).await?.is_some();
        }
        Ok(means)
    }
}
