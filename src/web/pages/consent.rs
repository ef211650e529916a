//! The pages where a signed-in person chooses an account and allows an app.

use actix_web::web::Payload;
use askama::Template;

use super::flow;
use crate::directory::clients::Registered;
use crate::directory::users;
use crate::login::{self, Step};
use crate::sessions::flows::Goal;
use crate::web::page::{self, Page};
use crate::web::visit::Visit;
use crate::web::{Reply, no_such_route};

#[derive(Template)]
#[template(path = "consent.html")]
struct ConsentPage<'a> {
    page: Page,
    flow: &'a str,
    session: &'a str,
    client: &'a Registered,
    account: &'a str,
    abilities: Vec<String>,
    /// Where the app lives, which it cannot fake as it can its name.
    destination: Option<String>,
    user_code: Option<&'a str>,
}

pub async fn show(visit: Visit) -> Reply {
    let flow = flow::load(&visit, visit.query().text("flow")).await?;
    let Step::Consent(session) = flow::step(&visit, &flow).await? else { return flow::advance(&visit, flow).await };
    let client = flow::client_of(&visit.cx, &flow).await?.ok_or_else(no_such_route)?;
    let user = users::find(&visit.cx, &session.user_id).await?.unwrap_or_default();
    let page = flow::page_for(&visit, &flow, "consent.title").await?;
    let describe = |scope| {
        page.messages
            .find(&format!("scope.{scope}"))
            .map_or_else(|| page.with("consent.other_scope", "scope", scope), str::to_owned)
    };
    let abilities = flow.demands.consent_scope.split_whitespace().map(describe).collect();
    let (destination, user_code) = match &flow.goal {
        Goal::Authorize(authorization) => (destination(&authorization.reply_to.redirect_uri), None),
        Goal::Device { user_code, .. } => (None, Some(user_code.as_str())),
        Goal::Visit(_) | Goal::Tokens => (None, None),
    };
    page::show(&ConsentPage {
        page,
        flow: &flow.id,
        session: &session.id,
        client: &client,
        account: user.label(),
        abilities,
        destination,
        user_code,
    })
}

fn destination(redirect_uri: &str) -> Option<String> {
    let url = url::Url::parse(redirect_uri).ok()?;
    Some(url.host_str().filter(|_| matches!(url.scheme(), "http" | "https")).unwrap_or(url.scheme()).to_owned())
}

pub async fn submit(visit: Visit, body: Payload) -> Reply {
    let form = visit.form(body).await?;
    let mut flow = flow::load(&visit, form.text("flow")).await?;
    match (form.text("decision"), flow::step(&visit, &flow).await?) {
        ("deny", _) => return flow::decline(&visit, &flow).await,
        ("switch", Step::Consent(_)) => login::select_account(&visit.cx, &mut flow, None).await?,
        // Another tab may have signed someone else in since the page named its person.
        ("allow", Step::Consent(session)) if session.id == form.text("session") => {
            login::consent(&visit.cx, &mut flow, &session).await?
        }
        _ => {}
    }
    flow::advance(&visit, flow).await
}

#[derive(Template)]
#[template(path = "select_account.html")]
struct AccountPage<'a> {
    page: Page,
    flow: &'a str,
    account: &'a str,
}

pub async fn show_account(visit: Visit) -> Reply {
    let flow = flow::load(&visit, visit.query().text("flow")).await?;
    let Step::SelectAccount(session) = flow::step(&visit, &flow).await? else {
        return flow::advance(&visit, flow).await;
    };
    let user = users::find(&visit.cx, &session.user_id).await?.unwrap_or_default();
    page::show(&AccountPage {
        page: flow::page_for(&visit, &flow, "select.title").await?,
        flow: &flow.id,
        account: user.label(),
    })
}

pub async fn choose_account(visit: Visit, body: Payload) -> Reply {
    let form = visit.form(body).await?;
    let mut flow = flow::load(&visit, form.text("flow")).await?;
    if let Step::SelectAccount(session) = flow::step(&visit, &flow).await? {
        login::select_account(&visit.cx, &mut flow, Some(&*session).filter(|_| form.text("decision") != "switch"))
            .await?;
    }
    flow::advance(&visit, flow).await
}
