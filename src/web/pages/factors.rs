//! The account page for passkeys, second factors, recovery codes and remembered devices.

use actix_web::HttpResponse;
use actix_web::web::Payload;
use askama::Template;

use super::enrol::{EnrolPage, RecoveryPage, confirmation};
use super::flow::{self, SignedIn};
use super::problem::{self, Problem};
use crate::access::admission::Requirements;
use crate::clock;
use crate::config::signin::Method;
use crate::directory::factors;
use crate::error::{Error, Result};
use crate::login::enrol::{self, Offer};
use crate::login::manage::{self, Overview};
use crate::params::Params;
use crate::web::Reply;
use crate::web::page::{self, Page};
use crate::web::visit::Visit;

pub const ROUTE: &str = "/account/factors";

#[derive(Template)]
#[template(path = "signin/factors.html")]
struct FactorsPage {
    page: Page,
    overview: Overview,
    done: Option<String>,
    problem: Option<Problem>,
}

impl FactorsPage {
    /// Of every kind but passkeys an account has one at most.
    fn would_replace(&self, method: &Method) -> bool {
        *method != Method::Passkey && self.overview.factors.iter().any(|listed| listed.factor.is(*method))
    }
}

fn date(time: &i64) -> String {
    clock::rfc3339(*time).chars().take_while(|c| *c != 'T').collect()
}

async fn admit(visit: &Visit) -> Result<Result<SignedIn, HttpResponse>> {
    let user_id = visit.session().await?.map(|live| live.session.user_id).unwrap_or_default();
    flow::signed_in(visit, Requirements::factor_change(&visit.cx, &user_id).await?.into(), ROUTE).await
}

pub async fn show(visit: Visit) -> Reply {
    match admit(&visit).await? {
        Ok(owner) => render(&visit, &owner, None).await,
        Err(to_sign_in) => Ok(to_sign_in),
    }
}

pub async fn act(visit: Visit, body: Payload) -> Reply {
    let form = visit.form(body).await?;
    let owner = match admit(&visit).await? {
        Ok(owner) => owner,
        Err(to_sign_in) => return Ok(to_sign_in),
    };
    let problem = match Box::pin(carry_out(&visit, &owner, &form)).await {
        Ok(response) => return Ok(response),
        Err(error) => Problem::of(&visit, error)?,
    };
    match enrol::resume(&owner.cx, &owner.user, form.text("ticket")) {
        Ok(offer) => show_offer(&visit, &owner, offer, Some(problem)),
        Err(_) => render(&visit, &owner, Some(problem)).await,
    }
}

async fn carry_out(visit: &Visit, owner: &SignedIn, form: &Params) -> Reply {
    let SignedIn { cx, session, user, .. } = owner;
    let enrolling = manage::enrolling(cx, user, &session.methods());
    let (done, codes) = if form.get("begin").is_some() {
        let method = Method::parse(form.text("method")).ok_or_else(|| Error::invalid("method", "is not known"))?;
        return show_offer(visit, owner, enrol::begin(cx, &visit.messages(&[]), &enrolling, method).await?, None);
    } else if form.get("ticket").is_some() {
        let enrolled = enrol::finish(cx, &enrolling, &confirmation(form)).await?;
        if let Some(cookie) = manage::strengthen(cx, session, &enrolled).await? {
            visit.set_session_cookie(&cookie);
        }
        ("added", enrolled.recovery_codes)
    } else if let Some(id) = form.get("rename") {
        factors::rename(cx, &user.id, id, form.text("name")).await?;
        ("renamed", Vec::new())
    } else if let Some(id) = form.get("remove") {
        manage::remove(cx, user, id).await?;
        ("removed", Vec::new())
    } else if form.get("renew").is_some() {
        ("renewed", manage::renew_recovery_codes(cx, user).await?)
    } else {
        form.require("forget")?;
        manage::forget_devices(cx, &user.id).await?;
        ("forgotten", Vec::new())
    };
    let onward = format!("{ROUTE}?done={done}");
    if codes.is_empty() {
        return Ok(visit.redirect(&onward));
    }
    page::show(&RecoveryPage { page: visit.page("factors.recovery.title"), codes, onward })
}

fn show_offer(visit: &Visit, owner: &SignedIn, offer: Offer, problem: Option<Problem>) -> Reply {
    let enrol = EnrolPage {
        page: visit.page(&format!("factors.kind.{}", offer.method.name())),
        action: ROUTE,
        flow: "",
        account: owner.user.label(),
        method: offer.method,
        offer: Some(offer),
        others: Vec::new(),
        problem,
    };
    problem::show(&enrol, problem)
}

async fn render(visit: &Visit, owner: &SignedIn, problem: Option<Problem>) -> Reply {
    let page = visit.page("factors.title");
    let done = page.messages.find(&format!("factors.done.{}", visit.query().text("done"))).map(str::to_owned);
    let overview = manage::overview(&owner.cx, &owner.user, &owner.session.methods()).await?;
    problem::show(&FactorsPage { page, overview, done, problem }, problem)
}
