//! `/v1/me/factors`: the factors page as JSON.

use actix_web::HttpResponse;
use actix_web::web::{self, Path, Payload, ServiceConfig};
use serde::Deserialize;
use serde_json::{Value, json};

use crate::access::admission::{Requirements, Way};
use crate::account::Owner;
use crate::config::signin::Method;
use crate::context::Cx;
use crate::directory::factors;
use crate::directory::users::User;
use crate::error::{Error, Result};
use crate::login::enrol::{self, Confirmation};
use crate::login::manage;
use crate::web::Reply;
use crate::web::account::me;
use crate::web::visit::Visit;

pub fn routes(config: &mut ServiceConfig) {
    config
        .service(web::resource("/v1/me/factors").get(list).post(begin))
        .service(web::resource("/v1/me/factors/verify").post(confirm))
        .service(web::resource("/v1/me/factors/recovery-codes").post(renew_recovery_codes))
        .service(web::resource("/v1/me/factors/remembered-devices").delete(forget_devices))
        .service(web::resource("/v1/me/factors/{id}").patch(rename).delete(remove));
}

/// The token's person, and how they signed in.
async fn owner(visit: &Visit) -> Result<(Owner, Vec<String>)> {
    let bearer = visit.bearer(Way::Me).await?;
    Ok((me::owner_of(visit, &bearer)?, bearer.person.map(|person| person.grant.amr).unwrap_or_default()))
}

async fn reader(visit: &Visit) -> Result<(Cx, User, Vec<String>)> {
    owner(visit).await.map(|(owner, amr)| (owner.cx, owner.user, amr))
}

async fn editor(visit: &Visit) -> Result<(Cx, User, Vec<String>)> {
    let (owner, amr) = owner(visit).await?;
    owner.require(Requirements::factor_change(&owner.cx, &owner.user.id).await?).await?;
    Ok((owner.cx, owner.user, amr))
}

async fn list(visit: Visit) -> Reply {
    let (cx, user, amr) = reader(&visit).await?;
    Ok(HttpResponse::Ok().json(manage::overview(&cx, &user, &amr).await?))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Wanted {
    method: Method,
}

async fn begin(visit: Visit, body: Payload) -> Reply {
    let (cx, user, amr) = editor(&visit).await?;
    let Wanted { method } = visit.json(body).await?;
    let enrolling = manage::enrolling(&cx, &user, &amr);
    Ok(HttpResponse::Ok().json(enrol::begin(&cx, &visit.messages(&[]), &enrolling, method).await?))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Answer {
    ticket: String,
    code: Option<String>,
    credential: Option<Value>,
    name: Option<String>,
}

async fn confirm(visit: Visit, body: Payload) -> Reply {
    let (cx, user, amr) = editor(&visit).await?;
    let Answer { ticket, code, credential, name } = visit.json(body).await?;
    let answer = credential.map(|credential| credential.to_string()).or(code);
    let answer = answer.ok_or_else(|| Error::invalid("", "one of code and credential is needed"))?;
    let confirmation = Confirmation { ticket: &ticket, answer: &answer, name: name.as_deref() };
    let enrolled = enrol::finish(&cx, &manage::enrolling(&cx, &user, &amr), &confirmation).await?;
    Ok(HttpResponse::Created().json(enrolled))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Name {
    name: String,
}

async fn rename(visit: Visit, id: Path<String>, body: Payload) -> Reply {
    let (cx, user, _) = editor(&visit).await?;
    let Name { name } = visit.json(body).await?;
    factors::rename(&cx, &user.id, &id, &name).await.map(|()| HttpResponse::NoContent().finish())
}

async fn remove(visit: Visit, id: Path<String>) -> Reply {
    let (cx, user, _) = editor(&visit).await?;
    manage::remove(&cx, &user, &id).await.map(|()| HttpResponse::NoContent().finish())
}

async fn renew_recovery_codes(visit: Visit) -> Reply {
    let (cx, user, _) = editor(&visit).await?;
    Ok(HttpResponse::Ok().json(json!({ "recovery_codes": manage::renew_recovery_codes(&cx, &user).await? })))
}

async fn forget_devices(visit: Visit) -> Reply {
    let (cx, user, _) = reader(&visit).await?;
    manage::forget_devices(&cx, &user.id).await.map(|()| HttpResponse::NoContent().finish())
}
