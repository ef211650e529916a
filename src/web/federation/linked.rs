//! The account page on which a person links and unlinks providers.

use actix_web::http::StatusCode;
use actix_web::web::Payload;
use askama::Template;

use super::{enabled_provider, problem};
use crate::access::admission::Requirements;
use crate::directory::providers::{self, Provider};
use crate::error::{Error, Refusal};
use crate::federation::accounts;
use crate::federation::trip::{self, Answer, Purpose, Trip, Wishes};
use crate::sessions::flows::Demands;
use crate::web::Reply;
use crate::web::page::{self, Page};
use crate::web::pages::flow::{self, SignedIn};
use crate::web::visit::{Visit, redirect_to};

pub const ROUTE: &str = "/account/providers";

#[derive(Template)]
#[template(path = "federation/linked.html")]
struct LinkedPage {
    page: Page,
    rows: Vec<Row>,
    success: Option<&'static str>,
    problem: Option<&'static str>,
}

struct Row {
    id: String,
    name: String,
    linked_as: Option<String>,
    is_last_way_in: bool,
}

pub async fn show(visit: Visit) -> Reply {
    let person = match flow::signed_in(&visit, Demands::default(), ROUTE).await? {
        Ok(person) => person,
        Err(redirect) => return Ok(redirect),
    };
    let (success, problem) = match visit.query().text("done") {
        "linked" => (Some("federation.linked"), None),
        "unlinked" => (Some("federation.unlinked"), None),
        "declined" => (None, Some("federation.link_declined")),
        _ => (None, None),
    };
    page::show(&LinkedPage { success, problem, ..linked_page(&visit, &person).await? })
}

async fn linked_page(visit: &Visit, SignedIn { cx, user, .. }: &SignedIn) -> Result<LinkedPage, Error> {
    let (enabled, identities) = (providers::enabled(cx).await?, providers::identities(cx, &user.id).await?);
    let mut rows = Vec::new();
    for identity in &identities {
        let provider = enabled.iter().find(|provider| provider.id == identity.provider);
        rows.push(Row {
            id: identity.provider.clone(),
            name: provider.map_or(identity.provider.as_str(), Provider::display_name).to_owned(),
            linked_as: Some(identity.details.label.clone()),
            is_last_way_in: !accounts::has_way_in_besides(cx, &user.id, &identity.provider).await?,
        });
    }
    let unlinked = providers::buttons(cx).await?.into_iter();
    let unlinked = unlinked.filter(|button| identities.iter().all(|identity| identity.provider != button.id));
    rows.extend(unlinked.map(|button| Row {
        id: button.id,
        name: button.name,
        linked_as: None,
        is_last_way_in: false,
    }));
    Ok(LinkedPage { page: visit.page("federation.links_title"), rows, success: None, problem: None })
}

pub async fn submit(visit: Visit, body: Payload) -> Reply {
    let form = visit.form(body).await?;
    // A link is a new way in, so a browser that was merely left signed in must not make one.
    let demands = Requirements::ACCOUNT_CHANGE.into();
    let person = match flow::signed_in(&visit, demands, ROUTE).await? {
        Ok(person) => person,
        Err(redirect) => return Ok(redirect),
    };
    match form.get("unlink") {
        Some(id) => unlink(&visit, &person, id).await,
        None => {
            let provider = enabled_provider(&visit.cx, form.require("link")?).await?;
            let purpose = Purpose::Link { session_id: person.session.id };
            let wishes = Wishes { new_link: true, ..Wishes::default() };
            let url = trip::begin(&visit.cx, &provider, visit.browser(), purpose, &wishes).await;
            problem::explain(&visit, &provider, None, url.map(|url| redirect_to(&url))).await
        }
    }
}

async fn unlink(visit: &Visit, person: &SignedIn, provider_id: &str) -> Reply {
    match accounts::unlink(&person.cx, provider_id, &person.session).await {
        Err(Error::Refused(refusal)) => {
            let refused = LinkedPage { problem: refusal.message, ..linked_page(visit, person).await? };
            visit.note_refusal(*refusal);
            page::show_with(StatusCode::CONFLICT, &refused)
        }
        other => {
            other?.iter().for_each(|cookie| visit.set_session_cookie(cookie));
            Ok(visit.redirect(&format!("{ROUTE}?done=unlinked")))
        }
    }
}

pub async fn come_back(visit: &Visit, provider: &Provider, trip: &Trip, session_id: &str) -> Reply {
    let answer = trip::finish(&visit.cx, provider, trip, &visit.query()).await?;
    let session = visit.session().await?.filter(|session| session.id == session_id).ok_or_else(|| {
        Refusal::new("access_denied", "the session that began this link has ended")
            .status(403)
            .message("federation.wrong_account")
    })?;
    let done = match answer {
        Answer::Person(person) => {
            accounts::link(&visit.cx, provider, &person, &session.user_id).await.map(|()| "linked")?
        }
        Answer::Declined(refusal) => {
            visit.note_refusal(refusal);
            "declined"
        }
    };
    Ok(visit.redirect(&format!("{ROUTE}?done={done}")))
}
