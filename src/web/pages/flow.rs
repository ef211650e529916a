//! Drives a flow in a browser: asks the step function, then shows a page or finishes.

use std::sync::Arc;

use actix_web::HttpResponse;

use crate::access::admission::Assurance;
use crate::context::{Cx, Rights};
use crate::directory::clients::{self, Registered};
use crate::directory::factors::familiar;
use crate::directory::providers;
use crate::directory::users::User;
use crate::error::{Error, Refusal, Result};
use crate::login::{self, Step};
use crate::oauth::device;
use crate::sessions::Session;
use crate::sessions::flows::{Demands, Flow, Goal};
use crate::web::Reply;
use crate::web::oauth::front_channel;
use crate::web::page::{self, Notice, Page};
use crate::web::visit::Visit;

/// Tells a device that has signed in before from a new one. It signs nobody in.
const DEVICE_COOKIE: &str = "device";

/// A flow that begins with this request.
pub fn new(visit: &Visit, browser: &str, goal: Goal, demands: Demands) -> Flow {
    on_device(visit, Flow::new(&visit.cx, browser, goal, demands))
}

pub fn device_cookie(visit: &Visit) -> Option<String> {
    visit.cookie(DEVICE_COOKIE)
}

pub fn on_device(visit: &Visit, mut flow: Flow) -> Flow {
    flow.device = device_cookie(visit);
    flow
}

/// Call once a session has opened, which renews the device's secret.
pub fn keep_device(visit: &Visit, flow: &Flow) {
    flow.device.iter().for_each(|secret| visit.set_cookie(DEVICE_COOKIE, secret, familiar::LIFETIME));
}

/// Begins a flow. When the browser's session is enough, it finishes without being stored.
pub async fn start(visit: &Visit, goal: Goal, demands: Demands) -> Reply {
    let cx = &visit.cx;
    let mut flow = new(visit, visit.browser(), goal, demands);
    let step = login::next_step(cx, &flow, visit.session().await?.as_ref()).await?;
    if page_of(&step).is_some() {
        flow.arrived_at = visit.apparent_origin();
        flow.insert(cx).await?;
    }
    if matches!(step, Step::Identify) {
        if let Some(provider) =
            providers::route(cx, flow.demands.idp_hint.as_deref(), flow.demands.login_hint.as_deref()).await?
        {
            return Ok(visit.redirect(&format!("/v1/oauth/{provider}/authorize?flow={}", flow.id)));
        }
        if flow.demands.create_account && cx.settings().signup.enabled {
            return Ok(visit.redirect(&format!("/signup?flow={}", flow.id)));
        }
    }
    follow(visit, &flow, step).await
}

/// The stored flow with this id, if this browser began it.
pub async fn load(visit: &Visit, id: &str) -> Result<Flow> {
    let expired = || {
        Refusal::new("invalid_request", "this sign-in has expired or is already finished")
            .message("error.flow_expired")
            .fix("Start again from the app.")
    };
    let flow = Flow::find(&visit.cx, id).await?.ok_or_else(expired)?;
    if !visit.known_browser().is_some_and(|browser| flow.belongs_to(&visit.cx, &browser)) {
        return Err(visit
            .lost_cookie(&flow.arrived_at)
            .client(flow.demands.client_id.as_deref().unwrap_or_default())
            .into());
    }
    Ok(on_device(visit, flow))
}

pub async fn step(visit: &Visit, flow: &Flow) -> Result<Step> {
    login::next_step(&visit.cx, flow, visit.session().await?.as_ref()).await
}

/// The next step, after opening the session if enough is proven.
pub(super) async fn settle(visit: &Visit, flow: &mut Flow) -> Result<Step> {
    let (cx, current) = (&visit.cx, visit.session().await?);
    let step = login::next_step(cx, flow, current.as_ref()).await?;
    let Step::OpenSession(proof) = &step else { return Ok(step) };
    let (session, cookie) = login::open_session(cx, flow, proof, current.as_ref()).await?;
    visit.set_session_cookie(&cookie);
    keep_device(visit, flow);
    login::next_step(cx, flow, Some(&session)).await
}

/// Takes the browser to whatever a stored flow needs next.
pub async fn advance(visit: &Visit, flow: Flow) -> Reply {
    let mut flow = on_device(visit, flow);
    let step = settle(visit, &mut flow).await?;
    if page_of(&step).is_none() {
        flow.finish(&visit.cx).await?;
    }
    follow(visit, &flow, step).await
}

/// Ends a stored flow because the person said no.
pub async fn decline(visit: &Visit, flow: &Flow) -> Reply {
    flow.finish(&visit.cx).await?;
    conclude(visit, flow, Err(Refusal::new("access_denied", "the person declined").message("error.declined"))).await
}

fn page_of(step: &Step) -> Option<&'static str> {
    match step {
        Step::Identify | Step::OpenSession(_) => Some("/login"),
        Step::SecondFactor(_) => Some("/login/verify"),
        Step::Enrol(_) => Some("/login/enrol"),
        Step::SelectAccount(_) => Some("/login/account"),
        Step::Consent(_) => Some("/consent"),
        Step::Refuse(_) | Step::Finish(_) => None,
    }
}

async fn follow(visit: &Visit, flow: &Flow, step: Step) -> Reply {
    match step {
        Step::Finish(live) => conclude(visit, flow, Ok(live.session)).await,
        Step::Refuse(refusal) => conclude(visit, flow, Err(refusal)).await,
        other => Ok(visit.redirect(&format!("{}?flow={}", page_of(&other).unwrap_or("/login"), flow.id))),
    }
}

async fn conclude(visit: &Visit, flow: &Flow, outcome: Result<Session, Refusal>) -> Reply {
    let (cx, demands) = (&visit.cx, &flow.demands);
    let outcome = outcome.map_err(|refusal| demands.client_id.iter().fold(refusal, |refusal, id| refusal.client(id)));
    if let Ok(session) = &outcome {
        session.note_use(cx).await?;
    }
    match &flow.goal {
        Goal::Authorize(authorization) => front_channel::conclude(visit, authorization, demands, outcome).await,
        Goal::Device { code_hash, .. } => {
            device::decide(cx, code_hash, demands, outcome.as_ref().ok()).await?;
            let (title, text) = match outcome {
                Ok(_) => ("device.connected", "device.connected_text"),
                Err(refusal) => {
                    let text = refusal.message.unwrap_or("error.declined");
                    visit.note_refusal(refusal);
                    ("device.not_connected", text)
                }
            };
            let page = page_for(visit, flow, title).await?;
            page::show(&Notice { text: page.t(text), page, link: None })
        }
        Goal::Visit(route) => outcome.map(|_| visit.redirect(route)).map_err(|refusal| refusal.status(403).into()),
        Goal::Tokens => Err(Error::internal("a flow of the JSON API reached a page")),
    }
}

pub async fn client_of(cx: &Cx, flow: &Flow) -> Result<Option<Arc<Registered>>> {
    match &flow.demands.client_id {
        Some(id) => clients::find(cx, id).await,
        None => Ok(None),
    }
}

/// A page in the flow's language and its app's branding.
pub async fn page_for(visit: &Visit, flow: &Flow, title: &str) -> Result<Page> {
    Ok(visit.page_for(
        title,
        client_of(&visit.cx, flow).await?.as_deref().map(|client| &**client),
        &flow.demands.ui_locales,
    ))
}

/// A person whose session meets what a page of ours demands.
pub struct SignedIn {
    /// Acts as the user, with no admin rights.
    pub cx: Cx,
    pub session: Session,
    pub user: User,
    pub assurance: Assurance,
}

/// The signed-in person, or the redirect that signs them in and then returns to the route `back_to`.
pub async fn signed_in(visit: &Visit, demands: Demands, back_to: &str) -> Result<Result<SignedIn, HttpResponse>> {
    let flow = new(visit, visit.browser(), Goal::Visit(back_to.to_owned()), demands);
    let Step::Finish(live) = step(visit, &flow).await? else {
        return start(visit, flow.goal, flow.demands).await.map(Err);
    };
    let (session, user) = (live.session, live.account.user.value);
    let assurance =
        Assurance::recorded(&visit.cx, &user.id, session.auth_time, &session.methods(), &session.origin).await?;
    visit.note_authenticated();
    session.note_use(&visit.cx).await?;
    Ok(Ok(SignedIn { cx: visit.cx.acting_as(format!("user:{}", user.id), Rights::NONE), session, user, assurance }))
}
