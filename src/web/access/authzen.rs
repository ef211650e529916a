//! The HTTPS binding of the OpenID AuthZEN Authorization API 1.0.

use actix_web::web::{self, Payload, ServiceConfig};
use actix_web::{HttpResponse, Resource};
use serde_json::Value;

use crate::access::admission::Way;
use crate::access::{authzen, search};
use crate::context::Cx;
use crate::error::{Error, Result};
use crate::json::Object;
use crate::web::visit::Visit;

pub fn routes(config: &mut ServiceConfig) {
    config
        .service(web::resource("/.well-known/authzen-configuration").get(metadata))
        .service(endpoint(authzen::EVALUATION, authzen::evaluation))
        .service(endpoint(authzen::EVALUATIONS, authzen::evaluations))
        .service(endpoint(authzen::SEARCH_SUBJECT, search::subjects))
        .service(endpoint(authzen::SEARCH_RESOURCE, search::resources))
        .service(endpoint(authzen::SEARCH_ACTION, search::actions));
}

async fn metadata(visit: Visit) -> HttpResponse {
    HttpResponse::Ok().json(authzen::metadata(&visit.cx))
}

fn endpoint(route: &str, answer: impl AsyncFn(&Cx, &Object) -> Result<Value> + Copy + 'static) -> Resource {
    web::resource(route).post(move |visit: Visit, body: Payload| async move {
        let cx = visit.api_caller(Way::AccessApi).await?;
        answer(&cx, &read(&visit, body).await?).await.map(|reply| HttpResponse::Ok().json(reply))
    })
}

/// AuthZEN answers a wrong media type with 400, where our other APIs say 415.
async fn read(visit: &Visit, body: Payload) -> Result<Object> {
    visit.json(body).await.map_err(|error| match error {
        Error::Refused(refusal) if refusal.status == 415 => refusal.status(400).into(),
        other => other,
    })
}
