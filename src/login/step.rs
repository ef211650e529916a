//! The one function that says what a sign-in needs next.

pub use crate::access::admission::mfa::PROOF_SECONDS;

use std::sync::Arc;

use super::assurance::{Assessment, Pending, Proven};
use crate::access::admission::{self, Denial, Request, Requirements, Subject, Way};
use crate::access::validity::LiveSession;
use crate::context::Cx;
use crate::directory::clients::{self, Registered};
use crate::directory::entitlements;
use crate::directory::scopes::{self, Scope};
use crate::error::{Refusal, Result};
use crate::sessions::flows::{Flow, Goal, Proof};
use crate::sessions::{Session, consents};

pub enum Step {
    Identify,
    SecondFactor(Box<Pending>),
    /// A second factor is needed and the account has none.
    Enrol(Box<Pending>),
    /// Enough is proven: open the session, then ask again.
    OpenSession(Box<Proof>),
    SelectAccount(Box<Session>),
    Consent(Box<Session>),
    Refuse(Refusal),
    /// The session, with what a credential must record of this request in its `origin`.
    Finish(Box<LiveSession>),
}

/// `session` is the one that the browser holds, if any.
pub async fn next_step(cx: &Cx, flow: &Flow, session: Option<&LiveSession>) -> Result<Step> {
    let step = choose(cx, flow, session).await?;
    // OpenID Connect Core 3.1.2.6: each page that `prompt=none` forbids has its own error.
    let (error, description) = match step {
        _ if !flow.demands.silent => return Ok(step),
        Step::Identify => ("login_required", "the person is not signed in as required"),
        Step::SecondFactor(_) | Step::Enrol(_) => ("login_required", "the person must prove a second factor"),
        Step::SelectAccount(_) => ("account_selection_required", "the person must choose an account"),
        Step::Consent(_) => ("consent_required", "the person has not consented"),
        Step::OpenSession(_) | Step::Refuse(_) | Step::Finish(_) => return Ok(step),
    };
    Ok(Step::Refuse(Refusal::new(error, description).fix("Repeat the request without prompt=none.")))
}

/// Where a flow leads.
struct Destination {
    way: Way,
    client: Option<Arc<Registered>>,
    services: Vec<String>,
}

impl Destination {
    /// `None` if the flow's client is disabled or deleted.
    async fn of(cx: &Cx, flow: &Flow) -> Result<Option<Self>> {
        let (way, resources) = match &flow.goal {
            Goal::Authorize(authorization) => (Way::Authorize, authorization.resources.as_slice()),
            Goal::Device { resources, .. } => (Way::Device, resources.as_slice()),
            Goal::Tokens => (Way::SignInApi, &[][..]),
            Goal::Visit(_) if !flow.demands.services.is_empty() => (Way::ForwardAuth, &[][..]),
            Goal::Visit(_) => (Way::Page, &[][..]),
        };
        let mut destination = Self { way, client: None, services: flow.demands.services.clone() };
        if let Some(id) = &flow.demands.client_id {
            destination.client = clients::find(cx, id).await?.filter(|client| client.is_enabled(cx));
            if destination.client.is_none() {
                return Ok(None);
            }
            let defined = entitlements::definitions(cx).await?;
            let asked = defined.services_for(&Scope::parse(&flow.demands.scope), resources);
            destination.services.extend(asked.into_iter().map(|service| service.id.clone()));
        }
        Ok(Some(destination))
    }

    fn request<'a>(&'a self, subject: Subject<'a>, requirements: Requirements) -> Request<'a> {
        Request { way: self.way, subject, clients: self.client.as_slice(), services: &self.services, requirements }
    }
}

async fn choose(cx: &Cx, flow: &Flow, session: Option<&LiveSession>) -> Result<Step> {
    let Some(destination) = Destination::of(cx, flow).await? else {
        return Ok(Step::Refuse(Refusal::new("unauthorized_client", "the client is disabled or deleted")));
    };
    match (&flow.progress.proof, session) {
        (Some(proof), _) => Box::pin(after_proof(cx, flow, &destination, proof)).await,
        (None, Some(session)) => Box::pin(with_session(cx, flow, &destination, session)).await,
        (None, None) => Ok(Step::Identify),
    }
}

async fn after_proof(cx: &Cx, flow: &Flow, destination: &Destination, proof: &Proof) -> Result<Step> {
    let account = match super::check_proof(cx, proof).await? {
        Some(account) if cx.now() - proof.at < PROOF_SECONDS => account,
        _ => return Ok(Step::Identify),
    };
    let assessment = Assessment::new(cx, flow, &account, Proven::Now(proof)).await?;
    let requirements = Requirements { max_age: None, multi_factor: flow.demands.multi_factor };
    let request = destination.request(Subject::Person(&account.user.value, assessment.assurance), requirements);
    Ok(assessment.owed(request).await?.unwrap_or_else(|| Step::OpenSession(Box::new(proof.clone()))))
}

async fn with_session(cx: &Cx, flow: &Flow, destination: &Destination, live: &LiveSession) -> Result<Step> {
    let (demands, progress, LiveSession { session, account }) = (&flow.demands, &flow.progress, live);
    let (user, client) = (&account.user.value, destination.client.as_ref());
    let signed_in_here = progress.signed_in.as_ref() == Some(&session.id);
    let someone_else = demands
        .subject
        .as_ref()
        .zip(client)
        .is_some_and(|(wanted, client)| *wanted != clients::subject(cx, client, &user.id));
    if !signed_in_here && (demands.fresh_sign_in || someone_else) {
        return Ok(Step::Identify);
    }
    if someone_else {
        return Ok(Step::Refuse(Refusal::new("login_required", "someone other than the expected person signed in")));
    }
    let assessment = Assessment::new(cx, flow, account, Proven::Earlier(session)).await?;
    let requirements =
        Requirements { max_age: demands.max_age.filter(|_| !signed_in_here), multi_factor: demands.multi_factor };
    let request = destination.request(Subject::Person(user, assessment.assurance), requirements);
    let denial = admission::check(cx, request).await?.err();
    match &denial {
        Some(Denial::TooOld) => return Ok(Step::Identify),
        _ if demands.select_account && !signed_in_here && progress.selected.as_ref() != Some(&session.id) => {
            return Ok(Step::SelectAccount(Box::new(session.clone())));
        }
        None | Some(Denial::OneFactor) => {}
        Some(denial) => return Ok(Step::Refuse(denial.to_page())),
    }
    if let Some(step) = assessment.owed(request).await?.or(denial.map(|_| Step::Identify)) {
        return Ok(step);
    }
    if let Some(client) = client
        && !has_consented(cx, flow, client, &user.id).await?
    {
        return Ok(Step::Consent(Box::new(session.clone())));
    }
    let mut finished = Box::new(live.clone());
    finished.session.origin.remembered_device = Some(assessment.assurance.remembered_device);
    Ok(Step::Finish(finished))
}

async fn has_consented(cx: &Cx, flow: &Flow, client: &Registered, user_id: &str) -> Result<bool> {
    let demands = &flow.demands;
    // RFC 8252 8.6: any local program can pose as a public app, so our own APIs need a yes each time.
    let always_ask = demands.ask_consent
        || (client.is_public() && !client.skip_consent && Scope::parse(&demands.scope).iter().any(scopes::is_ours));
    Ok(flow.progress.consented_by.as_deref() == Some(user_id)
        || (!always_ask
            && (client.skip_consent
                || consents::covers(cx, user_id, &client.client_id, &demands.consent_scope).await?)))
}
