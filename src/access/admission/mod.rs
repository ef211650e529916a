//! The one check of whether this subject, proven this well and this recently, may use this app or
//! service. Every way in asks it at every use, about a credential that `validity` has passed.

mod decide;
pub mod mfa;
mod requirements;

pub use decide::{Assurance, Denial, Requirements};

use std::collections::BTreeSet;
use std::sync::Arc;

use decide::{App, Facts};

use super::facts::Judge;
use crate::config::signin::MfaRule;
use crate::context::{Cx, Rights};
use crate::directory::clients::{self, Registered};
use crate::directory::factors::familiar;
use crate::directory::services::Service;
use crate::directory::users::User;
use crate::directory::{entitlements, scopes};
use crate::error::{Refusal, Result};
use crate::sessions::grants::Grant;
use crate::sessions::{self, Origin};

listed! {
    /// Every way in.
    Way {
        Authorize,
        Device,
        SignInApi,
        /// The account pages, and any other page that a session opens.
        Page,
        Console,
        /// Each grant at the token endpoint but the exchange.
        Token,
        TokenExchange,
        UserInfo,
        Introspection,
        Me,
        AdminApi,
        AccessApi,
        Scim,
        Registration,
        ForwardAuth,
        /// Forward-auth at a host that is no service's.
        ForwardAuthAnywhere,
        /// Asked about the admin who made the link.
        Invitation,
    }
}

#[derive(Clone, Copy)]
pub enum Subject<'a> {
    Person(&'a User, Assurance),
    /// A client that acts for itself.
    Client(&'a Registered),
}

#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub way: Way,
    pub subject: Subject<'a>,
    /// The clients that the credential is for, or has passed through.
    pub clients: &'a [Arc<Registered>],
    /// The ids of the services that it is to reach.
    pub services: &'a [String],
    pub requirements: Requirements,
}

impl Assurance {
    /// Of a sign-in that is under way or recorded.
    pub fn new(cx: &Cx, auth_time: i64, amr: &[String], remembered_device: bool) -> Self {
        Self { age: cx.now() - auth_time, multi_factor: sessions::acr(amr) == sessions::ACR_MULTI, remembered_device }
    }

    /// Of the sign-in that a credential came from.
    pub async fn recorded(cx: &Cx, user_id: &str, auth_time: i64, amr: &[String], origin: &Origin) -> Result<Self> {
        let remembered_device = match origin.remembered_device {
            Some(recorded) => recorded,
            // A credential of schema 9 does not say, so any device that was remembered then counts.
            None => familiar::any_remembered_at(cx, user_id, auth_time).await?,
        };
        Ok(Self::new(cx, auth_time, amr, remembered_device))
    }

    pub async fn of_grant(cx: &Cx, grant: &Grant) -> Result<Self> {
        Self::recorded(cx, &grant.user_id, grant.auth_time, &grant.amr, &grant.origin).await
    }
}

impl<'a> Request<'a> {
    /// To one of Doorward's own pages or APIs, with no app involved.
    pub fn new(way: Way, subject: Subject<'a>, requirements: Requirements) -> Self {
        Self { way, subject, clients: &[], services: &[], requirements }
    }

    /// A service and the client with its id are one app, whichever of them was named.
    async fn apps(&self, cx: &Cx) -> Result<Vec<(&'a str, Option<Arc<Registered>>)>> {
        let mut apps: Vec<_> =
            self.clients.iter().map(|client| (client.client_id.as_str(), Some(Arc::clone(client)))).collect();
        for id in self.services {
            apps.push((id, clients::find(cx, id).await?));
        }
        Ok(apps)
    }

    /// The rules of the tenant, of the apps and of the person's roles. The strictest applies.
    pub async fn mfa_rules(&self, cx: &Cx) -> Result<BTreeSet<MfaRule>> {
        let mut rules = BTreeSet::from([cx.settings().mfa.rule]);
        rules.extend(self.apps(cx).await?.iter().filter_map(|(_, client)| client.as_ref()?.mfa));
        if let Subject::Person(user, _) = self.subject {
            rules.extend(entitlements::mfa_rules(cx, user).await?);
        }
        Ok(rules)
    }

    /// Under `doorward:admin` a client acting for itself has every right, and a person those of their roles.
    async fn admin_rights(&self, cx: &Cx) -> Result<Option<Rights>> {
        Ok(match (self.way, self.subject) {
            (Way::Console | Way::AdminApi | Way::Invitation, subject) => Some(match subject {
                Subject::Person(user, _) => entitlements::admin_rights(cx, user).await?,
                Subject::Client(client) if client.allowed_scope().has(scopes::ADMIN) => Rights::All,
                Subject::Client(_) => Rights::NONE,
            }),
            _ => None,
        })
    }
}

/// The subject's admin rights at this way in, or why they may not come in.
pub async fn check(cx: &Cx, request: Request<'_>) -> Result<Result<Rights, Denial>> {
    let defined = entitlements::definitions(cx).await?;
    let (person, assigned) = match request.subject {
        Subject::Person(user, assurance) => (Some(assurance), defined.holdings(user).services),
        Subject::Client(_) => (None, BTreeSet::new()),
    };
    let mut apps = Vec::new();
    for (id, client) in request.apps(cx).await? {
        let service = defined.services.get(id);
        apps.push(App {
            id: id.to_owned(),
            restricted: is_restricted(service, client.as_deref()),
            is_assigned: assigned.contains(id),
            forbidden: match service {
                Some(_) => Box::pin(forbidding_rule(cx, request.subject, id)).await?,
                None => None,
            },
        });
    }
    let rights = request.admin_rights(cx).await?;
    let facts = Facts {
        person,
        apps,
        mfa_rule: request.mfa_rules(cx).await?.pop_last().unwrap_or_default(),
        requirements: request.requirements,
        lacks_admin_rights: rights == Some(Rights::NONE),
        is_strangers_token: request.way == Way::ForwardAuthAnywhere
            && request.clients.iter().any(|client| client.is_strangers(cx)),
    };
    Ok(decide::decide(&facts).map(|()| rights.unwrap_or(Rights::NONE)))
}

/// For a service and the client with its id, of which either may be missing.
pub(super) fn is_restricted(service: Option<&Service>, client: Option<&Registered>) -> bool {
    service.is_some_and(|service| service.restricted) || client.is_some_and(|client| client.restricted)
}

async fn forbidding_rule(cx: &Cx, subject: Subject<'_>, service: &str) -> Result<Option<String>> {
    let judge = Judge::new(cx).await?;
    if !judge.engine.rules.may_forbid_access() {
        return Ok(None);
    }
    let subject = match subject {
        Subject::Person(user, _) => judge.subject(user.clone(), &Default::default()),
        Subject::Client(client) => super::engine::Subject::client(&client.client_id),
    };
    judge.forbids_access(&subject, service).await
}

impl Denial {
    /// `refusal`, with the cause and the fix for admins.
    pub fn explain(&self, refusal: Refusal) -> Refusal {
        let (cause, fix) = match self {
            Self::NotAnAdmin => (
                "the caller holds no admin rights".to_owned(),
                "Give the user the role doorward-admin, or one with doorward permissions.",
            ),
            Self::TooOld => (
                "the sign-in is too old for this".to_owned(),
                "Sign the person in again, with max_age or prompt=login, and use the new token.",
            ),
            Self::StrangersToken => (
                "the token is that of a client which anyone could have registered, and no service applies".to_owned(),
                "Give the app a service, and have the client ask for one of its scopes.",
            ),
            Self::NotAssigned(id) => (
                format!("`{id}` is restricted and the user is not assigned to it"),
                "Assign the service to the user, or to one of their roles or groups.",
            ),
            Self::Forbidden(cause) => {
                (cause.clone(), "Change the rule, or narrow it to the actions that it is meant for.")
            }
            Self::OneFactor => (
                "a second factor is required, and the sign-in had none".to_owned(),
                "Send the person through sign-in again, with acr_values=urn:doorward:acr:mfa.",
            ),
        };
        refusal.because(cause).fix(fix)
    }

    /// For a person in a browser.
    pub fn to_page(&self) -> Refusal {
        self.explain(Refusal::new("access_denied", "this person may not use the app").message("error.not_admitted"))
    }
}
