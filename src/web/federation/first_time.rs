//! What a first sign-in may still need: proof of the account with the same email, or the terms accepted.

use actix_web::web::{Path, Payload};
use askama::Template;

use super::{enabled_provider, problem, sign_in};
use crate::crypto;
use crate::directory::providers::{Provider, tickets};
use crate::directory::users::User;
use crate::error::{Error, Refusal, Result};
use crate::federation::Person;
use crate::federation::accounts::{self, Waiting};
use crate::sessions::flows::{Demands, Flow};
use crate::web::Reply;
use crate::web::page::{self, Page};
use crate::web::pages::flow;
use crate::web::visit::Visit;

#[derive(Template)]
#[template(path = "federation/first_time.html")]
struct Question<'a> {
    page: Page,
    provider: &'a Provider,
    ticket: &'a str,
    upstream_account: String,
    /// Set when the question is about the terms rather than a link.
    terms_url: Option<&'a str>,
}

pub async fn ask_for_proof(visit: &Visit, provider: &Provider, person: Person, flow: &Flow, user: User) -> Reply {
    let login_hint = person.email.clone();
    let route = wait(visit, provider, person, flow, Some(user.id)).await?;
    let ui_locales = flow.demands.ui_locales.clone();
    let demands = Demands { fresh_sign_in: true, login_hint, ui_locales, ..Demands::default() };
    let proof = sign_in::stored_flow(visit, route, demands).await?;
    Ok(visit.redirect(&format!("/login?flow={}&notice=notice.prove_account", proof.id)))
}

pub async fn ask_for_terms(visit: &Visit, provider: &Provider, person: Person, flow: &Flow) -> Reply {
    Ok(visit.redirect(&wait(visit, provider, person, flow, None).await?))
}

/// Returns the route at which the sign-in goes on.
async fn wait(
    visit: &Visit,
    provider: &Provider,
    person: Person,
    flow: &Flow,
    user_id: Option<String>,
) -> Result<String> {
    let (waiting, secret) =
        (Waiting { person, flow_id: flow.id.clone(), user_id, since: visit.cx.now() }, crypto::random_secret());
    tickets::put(&visit.cx, visit.browser(), &provider.id, &secret, &waiting).await?;
    Ok(format!("/v1/oauth/{}/continue?ticket={secret}", provider.id))
}

fn expired() -> Error {
    Refusal::new("invalid_request", "this sign-in has expired or is already finished")
        .message("error.flow_expired")
        .into()
}

pub async fn show(visit: Visit, provider: Path<String>) -> Reply {
    let (cx, query) = (&visit.cx, visit.query());
    let (provider, ticket) = (enabled_provider(cx, &provider).await?, query.text("ticket"));
    let waiting: Waiting = tickets::peek(cx, visit.browser(), &provider.id, ticket).await?.ok_or_else(expired)?;
    let is_link = waiting.user_id.is_some();
    if is_link && !waiting.needs_confirming() {
        return answer(&visit, &provider, ticket, true).await;
    }
    let flow = flow::load(&visit, &waiting.flow_id).await?;
    let title = if is_link { "federation.confirm_title" } else { "federation.terms_title" };
    page::show(&Question {
        page: flow::page_for(&visit, &flow, title).await?,
        provider: &provider,
        ticket,
        upstream_account: waiting.person.label(),
        terms_url: cx.settings().signup.terms_url.as_deref().filter(|_| !is_link),
    })
}

pub async fn submit(visit: Visit, provider: Path<String>, body: Payload) -> Reply {
    let form = visit.form(body).await?;
    let provider = enabled_provider(&visit.cx, &provider).await?;
    answer(&visit, &provider, form.text("ticket"), form.text("decision") == "yes").await
}

async fn answer(visit: &Visit, provider: &Provider, ticket: &str, yes: bool) -> Reply {
    let waiting: Waiting =
        tickets::spend(&visit.cx, visit.browser(), &provider.id, ticket).await?.ok_or_else(expired)?;
    let flow = flow::load(visit, &waiting.flow_id).await?;
    let reply = match waiting.user_id {
        Some(_) => link(visit, provider, &waiting, flow.clone(), yes).await,
        None if yes => sign_in::enter(visit, provider, waiting.person, flow.clone(), true).await,
        None => Ok(visit.redirect(&format!("/login?flow={}", flow.id))),
    };
    problem::explain(visit, provider, Some(&flow), reply).await
}

async fn link(visit: &Visit, provider: &Provider, waiting: &Waiting, mut flow: Flow, yes: bool) -> Reply {
    let session = visit.session().await?.filter(|session| waiting.is_proven_by(session)).ok_or_else(|| {
        Refusal::new("access_denied", "the person did not sign in to the account with the same email address")
            .status(403)
            .message("federation.wrong_account")
    })?;
    if yes {
        accounts::link(&visit.cx, provider, &waiting.person, &session.user_id).await?;
    }
    (flow.progress.proof, flow.progress.signed_in) = (None, Some(session.session.id));
    flow.update(&visit.cx).await?;
    flow::advance(visit, flow).await
}
