//! Sending the browser to a provider, and receiving it back.

use actix_web::web::Path;

use super::{enabled_provider, first_time, linked, problem};
use crate::directory::providers::Provider;
use crate::error::Result;
use crate::federation::Person;
use crate::federation::accounts::{self, Match};
use crate::federation::trip::{self, Answer, Purpose, Trip, Wishes};
use crate::login::{self, Step};
use crate::sessions::flows::{Demands, Flow, Goal};
use crate::web::Reply;
use crate::web::pages::flow;
use crate::web::visit::{Visit, redirect_to};

pub async fn authorize(visit: Visit, provider: Path<String>) -> Reply {
    let (provider, query) = (enabled_provider(&visit.cx, &provider).await?, visit.query());
    let flow = match query.get("flow") {
        Some(id) => flow::load(&visit, id).await?,
        None => stored_flow(&visit, "/account".to_owned(), Demands::default()).await?,
    };
    let mut wishes = Wishes::from(&flow.demands);
    // What the provider said last in this flow was not enough.
    if flow.progress.proof.as_ref().is_some_and(|proof| proof.upstream_auth_time.is_some()) {
        wishes.max_age = Some(0);
    }
    wishes.choose_account |= query.get("prompt") == Some("select_account");
    wishes.login_hint = query.owned("login_hint").or(wishes.login_hint);
    let purpose = Purpose::SignIn { flow_id: flow.id.clone() };
    let url = trip::begin(&visit.cx, &provider, visit.browser(), purpose, &wishes).await;
    problem::explain(&visit, &provider, Some(&flow), url.map(|url| redirect_to(&url))).await
}

/// A flow that ends at `route`. Unlike `flow::start`, this sends the browser nowhere.
pub async fn stored_flow(visit: &Visit, route: String, demands: Demands) -> Result<Flow> {
    let mut flow = Flow::new(&visit.cx, visit.browser(), Goal::Visit(route), demands);
    flow.arrived_at = visit.apparent_origin();
    flow.insert(&visit.cx).await.map(|()| flow)
}

pub async fn callback(visit: Visit, provider: Path<String>) -> Reply {
    let (cx, provider) = (&visit.cx, enabled_provider(&visit.cx, &provider).await?);
    let browser = visit.known_browser().ok_or_else(|| visit.lost_cookie(&visit.apparent_origin()))?;
    let trip = trip::resume(cx, &provider, &browser, &visit.query()).await?;
    match &trip.purpose {
        Purpose::SignIn { flow_id } => {
            let flow = flow::load(&visit, flow_id).await?;
            let reply = come_back(&visit, &provider, &trip, flow.clone()).await;
            if let Err(error) = &reply {
                trip::record_failure(cx, &provider, flow.demands.client_id.as_deref(), error).await?;
            }
            problem::explain(&visit, &provider, Some(&flow), reply).await
        }
        Purpose::Link { session_id } => {
            let reply = linked::come_back(&visit, &provider, &trip, session_id).await;
            problem::explain(&visit, &provider, None, reply).await
        }
    }
}

async fn come_back(visit: &Visit, provider: &Provider, trip: &Trip, flow: Flow) -> Reply {
    match trip::finish(&visit.cx, provider, trip, &visit.query()).await? {
        Answer::Person(person) => enter(visit, provider, *person, flow, false).await,
        Answer::Declined(refusal) => {
            visit.note_refusal(refusal);
            Ok(visit.redirect(&format!("/login?flow={}&notice=notice.provider_declined", flow.id)))
        }
    }
}

/// Goes on with a flow as the person whom the provider described.
pub async fn enter(visit: &Visit, provider: &Provider, person: Person, mut flow: Flow, accepted_terms: bool) -> Reply {
    match accounts::sign_in(&visit.cx, provider, &person, accepted_terms).await? {
        Match::Linked(user_id) => {
            login::identified_upstream(&visit.cx, &mut flow, &user_id, provider, person.auth_time(provider)).await?;
            let is_old = person.auth_time(provider).is_some_and(|time| time <= visit.cx.now() - login::PROOF_SECONDS);
            if is_old && matches!(flow::step(visit, &flow).await?, Step::Identify) {
                return Ok(visit.redirect(&format!("/v1/oauth/{}/authorize?flow={}", provider.id, flow.id)));
            }
            flow::advance(visit, flow).await
        }
        Match::SameEmail(user) => first_time::ask_for_proof(visit, provider, person, &flow, *user).await,
        Match::NeedsTerms => first_time::ask_for_terms(visit, provider, person, &flow).await,
    }
}
