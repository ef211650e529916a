//! The HTTP edge: parse, call one function below, render.

mod access;
mod account;
mod api;
mod assets;
mod auth_api;
pub mod console;
pub mod demo;
mod failure;
mod federation;
mod gateway;
mod health;
mod input;
mod keycloak;
mod oauth;
mod page;
mod pages;
mod proxy;
mod scim;
mod theme;
mod visit;

use std::sync::Arc;

use actix_web::web::{self, ServiceConfig};
use actix_web::{HttpResponse, middleware};

use crate::audit::refusals;
use crate::context::Core;
use crate::error::{Error, Result};

/// What a handler returns. The gateway renders an error in the form that suits the route.
type Reply = Result<HttpResponse>;

pub struct Shared {
    pub core: Arc<Core>,
    pub refusals: refusals::Queue,
    pub readiness: crate::health::Readiness,
}

/// Routes are relative to a tenant's issuer: the gateway has removed its prefix.
pub fn routes(config: &mut ServiceConfig) {
    config
        .configure(oauth::routes)
        .configure(assets::routes)
        .configure(keycloak::routes)
        .configure(health::routes)
        .configure(pages::routes)
        .configure(auth_api::routes)
        .configure(account::routes)
        .configure(federation::routes)
        .configure(access::routes)
        .configure(api::routes)
        .configure(scim::routes)
        .configure(console::routes)
        .configure(demo::routes)
        .default_service(web::to(async || Reply::Err(no_such_route())));
}

/// The whole application, for one worker thread.
pub fn application(
    shared: web::Data<Shared>,
) -> actix_web::App<
    impl actix_web::dev::ServiceFactory<
        actix_web::dev::ServiceRequest,
        Config = (),
        Response = actix_web::dev::ServiceResponse,
        Error = actix_web::Error,
        InitError = (),
    >,
> {
    actix_web::App::new().app_data(shared).wrap(middleware::from_fn(gateway::serve)).configure(routes)
}

/// Also the answer of a feature that is turned off.
fn no_such_route() -> Error {
    Error::NotFound("this route".to_owned())
}
