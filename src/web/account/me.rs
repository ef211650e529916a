//! `/v1/me`: the account pages as JSON.

use actix_web::HttpResponse;
use actix_web::web::{self, Path, Payload, ServiceConfig};
use serde::Deserialize;
use serde_json::{Value, json};

use super::auth_json::check_your_mail;
use crate::access::admission::Way;
use crate::account::{Owner, deletion, email, links, overview, password, phone, profile};
use crate::context::Rights;
use crate::directory::users::User;
use crate::directory::{clients, scopes};
use crate::error::{Error, Result};
use crate::json::Object;
use crate::oauth::bearer::{Bearer, Person};
use crate::oauth::claims;
use crate::web::Reply;
use crate::web::visit::Visit;

const ACTIVITY_SHOWN: usize = 100;

pub fn routes(config: &mut ServiceConfig) {
    config
        .service(web::resource("/v1/me").get(show).patch(edit).delete(delete))
        .service(web::resource("/v1/me/password").post(change_password))
        .service(web::resource("/v1/me/email").post(change_email))
        .service(web::resource("/v1/me/email/verification").post(request_verification))
        .service(web::resource("/v1/me/email/verify").post(confirm_email))
        .service(web::resource("/v1/me/phone").post(change_phone).delete(remove_phone))
        .service(web::resource("/v1/me/phone/verify").post(confirm_phone))
        .service(web::resource("/v1/me/sessions").get(sessions).delete(end_other_sessions))
        .service(web::resource("/v1/me/sessions/{id}").delete(end_session))
        .service(web::resource("/v1/me/apps").get(apps))
        .service(web::resource("/v1/me/apps/{client_id}").delete(disconnect))
        .service(web::resource("/v1/me/activity").get(activity))
        .service(web::resource("/v1/me/export").get(export));
}

fn person(bearer: &Bearer) -> Result<&Person> {
    bearer.person.as_ref().ok_or_else(|| Error::Forbidden("this needs a person's token, not a client's own".to_owned()))
}

pub fn owner_of(visit: &Visit, bearer: &Bearer) -> Result<Owner> {
    bearer.require_scope(scopes::ME)?;
    bearer.require_audience(visit.cx.tenant.issuer.as_str())?;
    let Person { account, grant, assurance } = person(bearer)?;
    Ok(Owner {
        cx: visit.cx.acting_as(bearer.actor(), Rights::NONE),
        user: account.user.value.clone(),
        session_id: grant.session_id.clone(),
        grant_id: Some(grant.id.clone()),
        assurance: *assurance,
        messages: visit.messages(&[]),
        new_cookie: Default::default(),
    })
}

async fn owner(visit: &Visit) -> Result<Owner> {
    owner_of(visit, &visit.bearer(Way::Me).await?)
}

fn no_content((): ()) -> HttpResponse {
    HttpResponse::NoContent().finish()
}

fn items(list: impl serde::Serialize) -> HttpResponse {
    HttpResponse::Ok().json(json!({ "items": list }))
}

fn whole(user: User) -> HttpResponse {
    HttpResponse::Ok().json(user)
}

/// An app without `doorward:me` gets what userinfo would give it.
async fn show(visit: Visit) -> Reply {
    let bearer = visit.bearer(Way::Me).await?;
    if bearer.scope.has(scopes::ME) || !bearer.scope.has(scopes::OPENID) {
        return Ok(whole(owner_of(&visit, &bearer)?.user));
    }
    let Person { account, grant, .. } = person(&bearer)?;
    let subject = clients::subject(&visit.cx, &bearer.client, &grant.user_id);
    let named = claims::still_allowed(&bearer.client, &grant.claims.userinfo);
    let mut released = json!({ "id": subject, "sub": subject });
    claims::extend(&mut released, claims::about(&account.user, &bearer.scope, &named));
    Ok(HttpResponse::Ok().json(released))
}

async fn edit(visit: Visit, body: Payload) -> Reply {
    let owner = owner(&visit).await?;
    profile::edit(&owner, &Value::Object(visit.json(body).await?)).await.map(whole)
}

async fn delete(visit: Visit) -> Reply {
    deletion::delete(&owner(&visit).await?).await.map(drop).map(no_content)
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct NewPassword {
    #[serde(default)]
    current_password: String,
    #[serde(alias = "new_password")]
    password: String,
}

async fn change_password(visit: Visit, body: Payload) -> Reply {
    let owner = owner(&visit).await?;
    let NewPassword { current_password, password } = visit.json(body).await?;
    password::change(&owner, &current_password, &password).await.map(no_content)
}

/// The text of a body that has the one member `name`.
async fn only_member(visit: &Visit, body: Payload, name: &str) -> Result<String> {
    let members: Object = visit.json(body).await?;
    match members.get(name) {
        Some(Value::String(text)) if members.len() == 1 => Ok(text.clone()),
        _ => Err(Error::invalid(name, "must be text, and the only member of the body")),
    }
}

async fn change_email(visit: Visit, body: Payload) -> Reply {
    let owner = owner(&visit).await?;
    email::request_change(&owner, &only_member(&visit, body, "email").await?).await.map(|()| check_your_mail())
}

async fn request_verification(visit: Visit) -> Reply {
    email::request_verification(&owner(&visit).await?).await.map(|()| check_your_mail())
}

async fn confirm_email(visit: Visit, body: Payload) -> Reply {
    let owner = owner(&visit).await?;
    let link = links::find(&owner.cx, &only_member(&visit, body, "token").await?).await?;
    email::confirm(&owner, &link).await.map(no_content)
}

async fn change_phone(visit: Visit, body: Payload) -> Reply {
    let owner = owner(&visit).await?;
    phone::request(&owner, &only_member(&visit, body, "phone").await?).await?;
    Ok(HttpResponse::Accepted().json(json!({ "status": "code_sent" })))
}

async fn confirm_phone(visit: Visit, body: Payload) -> Reply {
    let owner = owner(&visit).await?;
    phone::confirm(&owner, &only_member(&visit, body, "code").await?).await.map(no_content)
}

async fn remove_phone(visit: Visit) -> Reply {
    phone::remove(&owner(&visit).await?).await.map(no_content)
}

async fn sessions(visit: Visit) -> Reply {
    overview::sign_ins(&owner(&visit).await?).await.map(items)
}

async fn end_other_sessions(visit: Visit) -> Reply {
    overview::sign_out_elsewhere(&owner(&visit).await?).await.map(no_content)
}

async fn end_session(visit: Visit, id: Path<String>) -> Reply {
    overview::sign_out(&owner(&visit).await?, &id).await.map(no_content)
}

async fn apps(visit: Visit) -> Reply {
    overview::apps(&owner(&visit).await?).await.map(items)
}

async fn disconnect(visit: Visit, client_id: Path<String>) -> Reply {
    overview::disconnect(&owner(&visit).await?, &client_id).await.map(no_content)
}

async fn activity(visit: Visit) -> Reply {
    overview::recent_activity(&owner(&visit).await?, ACTIVITY_SHOWN).await.map(items)
}

async fn export(visit: Visit) -> Reply {
    Ok(HttpResponse::Ok().json(overview::export(&owner(&visit).await?).await?))
}
