//! Guarding apps that sit behind a gateway and know nothing of OpenID Connect.

pub mod pass;
mod target;

pub use target::Target;

use serde_json::Value;
use url::Url;

use crate::access::admission::{self, Denial, Request, Requirements, Subject, Way};
use crate::access::validity::LiveSession;
use crate::context::Cx;
use crate::directory::services::Service;
use crate::directory::users::User;
use crate::directory::{clients, entitlements};
use crate::error::{Refusal, Result};
use crate::login::{self, Step};
use crate::oauth::bearer::Bearer;
use crate::sessions::flows::{Demands, Flow, Goal};

/// Who the app is told is calling. What is unknown or withheld is empty.
#[derive(Default)]
pub struct Identity {
    pub subject: String,
    pub username: Option<String>,
    /// Only once verified, because apps find their own accounts by it.
    pub email: Option<String>,
    pub name: Option<String>,
    pub groups: Vec<String>,
    pub roles: Vec<String>,
    pub client_id: Option<String>,
}

pub fn origin(url: &Url) -> String {
    url.origin().ascii_serialization()
}

/// What guards a request for `url`. `named` is the service that the gateway asks for.
pub async fn target_of(cx: &Cx, url: Option<&Url>, named: Option<&str>) -> Result<Target> {
    let target = target::find(&entitlements::definitions(cx).await?.services, url, named)?;
    // A service is restricted by its own client too.
    for id in target.guarded_by.iter().filter(|_| target.service.is_none()) {
        if clients::find(cx, id).await?.is_some_and(|client| client.restricted) {
            return Err(target::refuse(&format!("no service has this origin, and it may be an alias of `{id}`")).into());
        }
    }
    Ok(target)
}

impl Target {
    pub fn way(&self) -> Way {
        if self.service.is_some() { Way::ForwardAuth } else { Way::ForwardAuthAnywhere }
    }

    /// Whether browsers may be signed in at, and sent back to, this URL.
    pub fn takes_browsers(&self, url: &Url) -> bool {
        matches!(url.scheme(), "http" | "https")
            && url.username().is_empty()
            && url.password().is_none()
            && self.service.as_ref().is_some_and(|service| service.origins.contains(&origin(url)))
    }

    /// The sign-in that a browser needs.
    pub fn demands(&self) -> Demands {
        Demands { services: self.guarded_by.clone(), ..Demands::default() }
    }
}

async fn identity_of(cx: &Cx, target: &Target, user: &User) -> Result<Identity> {
    let defined = entitlements::definitions(cx).await?;
    let held = defined.holdings(user);
    let readers = Vec::from_iter(target.service.as_ref().map(|service| service.id.as_str()));
    Ok(Identity {
        subject: user.id.clone(),
        username: user.username.clone(),
        email: user.email.clone().filter(|_| user.email_verified),
        name: user.name.clone(),
        roles: defined.roles_for(&held, &readers).into_iter().cloned().collect(),
        groups: held.groups.into_iter().collect(),
        client_id: None,
    })
}

/// A token's holder could call us itself, so the identity says no more than the token's scope releases.
pub async fn admit_bearer(cx: &Cx, target: &Target, bearer: &Bearer) -> Result<Identity> {
    bearer.require_audience(target.service.as_ref().map_or(cx.tenant.issuer.as_str(), Service::audience))?;
    if target.service.is_none() {
        bearer.admit(cx, target.way(), &target.guarded_by).await?;
    }
    let entitled = bearer.entitlements(cx).await?;
    let listed = |claim| {
        let names = entitled.access_token_claims.get(claim).and_then(Value::as_array);
        names.into_iter().flatten().filter_map(Value::as_str).map(str::to_owned).collect()
    };
    // A token may also carry roles that are scoped to its client or to its other audiences.
    let Identity { username, email, name, mut roles, .. } = match &bearer.person {
        Some(person) => identity_of(cx, target, &person.account.user.value).await?,
        None => Identity::default(),
    };
    let released: Vec<String> = listed("roles");
    roles.retain(|role| released.contains(role));
    Ok(Identity {
        subject: bearer.claims.get("sub").and_then(Value::as_str).unwrap_or_default().to_owned(),
        username: username.filter(|_| bearer.scope.has("profile")),
        email: email.filter(|_| bearer.scope.has("email")),
        name: name.filter(|_| bearer.scope.has("profile")),
        groups: listed("groups"),
        roles,
        client_id: Some(bearer.client.client_id.clone()),
    })
}

/// The identity behind a pass, or why its holder must go through sign-in again.
pub async fn admit_pass(
    cx: &Cx,
    target: &Target,
    url: &Url,
    cookie: &str,
) -> Result<Result<Identity, Option<Refusal>>> {
    let (user, session, assurance) = match pass::holder(cx, url, cookie).await? {
        Ok(holder) => holder,
        Err(why) => return Ok(Err(why)),
    };
    let request = Request::new(target.way(), Subject::Person(&user, assurance), Requirements::default());
    match admission::check(cx, Request { services: &target.guarded_by, ..request }).await? {
        Ok(_) => session.note_use(cx).await?,
        Err(denial @ Denial::OneFactor) => return Ok(Err(Some(denial.explain(pass::needs_sign_in())))),
        Err(denial) => return Err(denial.to_page().status(403).into()),
    }
    identity_of(cx, target, &user).await.map(Ok)
}

/// For an app on the issuer's own host, which is sent the cookies of the session and the `device`.
pub async fn admit_session(
    cx: &Cx,
    target: &Target,
    session: &LiveSession,
    device: Option<String>,
) -> Result<Identity> {
    let mut flow = Flow::new(cx, "", Goal::Visit(String::new()), target.demands());
    flow.device = device;
    match login::next_step(cx, &flow, Some(session)).await? {
        Step::Finish(_) => session.note_use(cx).await?,
        Step::Refuse(refusal) => return Err(refusal.status(403).into()),
        _ => {
            let refusal = Refusal::new("insufficient_user_authentication", "this needs a sign-in with a second factor");
            let fix = "List the app's origin in the service's `origins`, so that browsers can be sent to prove one.";
            return Err(refusal.status(401).fix(fix).into());
        }
    }
    identity_of(cx, target, &session.account.user.value).await
}
