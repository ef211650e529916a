//! What can be done to users and clients beside editing them.

use actix_web::HttpResponse;
use actix_web::http::Method;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use super::call::{Call, done, tagged};
use super::entries;
use super::route::Route;
use crate::account;
use crate::config::{Secret, Span};
use crate::context::Cx;
use crate::directory::clients;
use crate::directory::resource::{Resource, Stored, editing, user_actions};
use crate::directory::users::{User, lifecycle};
use crate::error::Result;
use crate::web::Reply;

pub fn routes() -> Vec<Route> {
    let (sessions, services) = ("users/{id}/sessions", "users/{id}/services");
    vec![
        post("disable", "Stop a user from signing in, and end their sessions", async |call| {
            done(user_actions::set_disabled(&call.cx, &call.id, true).await)
        }),
        post("enable", "Let a disabled user sign in again", async |call| {
            act(call, async |cx, id| user_actions::set_disabled(cx, id, false).await).await
        }),
        post("unlock", "End a lock-out", |call| act(call, user_actions::unlock)),
        post("reset-factors", "Remove a user's second factors, and end their sessions", |call| {
            act(call, user_actions::reset_factors)
        }),
        post("restore", "Bring back a deleted user", async |call| done(lifecycle::restore(&call.cx, &call.id).await)),
        post("erase", "Remove a user for good", async |call| done(lifecycle::erase(&call.cx, &call.id).await)),
        post("invite", "Make a link for choosing a password, and mail it if mail is set up", invite)
            .gives::<Invitation>(),
        Route::new(
            Method::DELETE,
            sessions,
            "end_user_sessions",
            "End all of a user's sessions and tokens",
            async |call| done(user_actions::end_sessions(&call.cx, &call.id).await),
        ),
        Route::new(Method::GET, services, "get_user_services", "The services assigned to a user directly", assigned)
            .gives::<Assignments>()
            .versioned(),
        Route::new(Method::PUT, services, "replace_user_services", "Replace the services assigned to a user", assign)
            .takes::<Assignments>()
            .gives::<Assignments>()
            .versioned(),
        Route::new(Method::POST, "clients/{id}/rotate-secret", "rotate_client_secret", "Make a new secret", rotate)
            .may_take::<SecretRotation>()
            .gives::<NewSecret>(),
    ]
}

fn post<Work: Future<Output = Reply> + 'static>(
    action: &str,
    summary: &str,
    handler: impl Fn(Call) -> Work + 'static,
) -> Route {
    let operation_id = format!("user_{}", action.replace('-', "_"));
    Route::new(Method::POST, &format!("users/{{id}}/{action}"), &operation_id, summary, handler)
}

async fn act(call: Call, action: impl AsyncFnOnce(&Cx, &str) -> Result<()>) -> Reply {
    entries::target(&call, editing::kind(User::KIND)?).await?;
    done(action(&call.cx, &call.id).await)
}

#[derive(Serialize, ToSchema)]
struct Invitation {
    /// Whoever opens it can take over the account.
    link: String,
}

async fn invite(call: Call) -> Reply {
    call.cx.require("write", User::KIND)?;
    entries::find_live(&call.cx.on_own_authority(), editing::kind(User::KIND)?, &call.id).await?;
    Ok(HttpResponse::Ok().json(Invitation { link: account::invite(&call.cx, &call.id).await? }))
}

#[derive(Serialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = ServiceAssignments)]
struct Assignments {
    services: Vec<String>,
}

fn assignments(user: &Stored<Value>) -> Reply {
    let User { services, .. } = serde_json::from_value(user.value.clone())?;
    Ok(tagged(HttpResponse::Ok(), user).json(Assignments { services }))
}

async fn assigned(call: Call) -> Reply {
    assignments(&entries::find_live(&call.cx, editing::kind(User::KIND)?, &call.id).await?)
}

/// The body, whose shape has been checked, is also the merge patch that makes the change.
async fn assign(call: Call) -> Reply {
    assignments(&entries::patch(&call, editing::kind(User::KIND)?).await?)
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct SecretRotation {
    /// How long the present secret keeps working: 24h unless given.
    overlap: Option<Span>,
}

#[derive(Serialize, ToSchema)]
struct NewSecret {
    /// Shown this once.
    client_secret: Secret,
}

async fn rotate(call: Call) -> Reply {
    let overlap = call.body::<SecretRotation>()?.overlap.unwrap_or(clients::DEFAULT_SECRET_OVERLAP);
    Ok(HttpResponse::Ok().json(NewSecret { client_secret: clients::rotate_secret(&call.cx, &call.id, overlap).await? }))
}
