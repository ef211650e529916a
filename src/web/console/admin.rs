//! Who is using the console, and in which tenant.

use actix_web::HttpResponse;

use super::screen;
use crate::access::admission::{self, Assurance, Denial, Request, Requirements, Subject, Way};
use crate::context::{Cx, Rights};
use crate::directory::users::User;
use crate::directory::{entitlements, tenants};
use crate::error::{Error, Refusal, Result};
use crate::params::Params;
use crate::sessions::Session;
use crate::sessions::flows::Demands;
use crate::stamp::{self, Stamped};
use crate::text;
use crate::web::Reply;
use crate::web::pages::flow::{self, SignedIn};
use crate::web::visit::Visit;

pub struct Admin {
    pub visit: Visit,
    /// With the admin's rights, in the tenant being worked on.
    pub cx: Cx,
    pub user: User,
    pub session: Session,
    pub query: Params,
}

pub fn demands(cx: &Cx) -> Demands {
    Requirements::console(cx).into()
}

/// With a way to sign in as someone else, which the usual error page lacks.
fn not_an_admin(visit: &Visit, user: &User) -> Reply {
    let refusal = Refusal::new("access_denied", "the console is for admins")
        .because(format!("the user {} holds no admin rights", user.id))
        .fix(format!("Give the user the role {}, or one with doorward permissions.", entitlements::ADMIN_ROLE));
    let text = format!("You are signed in as {}, who has no admin rights.", user.label());
    screen::turn_away(visit, refusal, "The console is for admins", &text, ("Sign out", "/logout"))
}

async fn ask(cx: &Cx, user: &User, assurance: Assurance) -> Result<Result<Rights, Denial>> {
    admission::check(cx, Request::new(Way::Console, Subject::Person(user, assurance), Requirements::console(cx))).await
}

impl Admin {
    /// The admin, or the redirect that signs them in and returns to the route `back_to`.
    pub async fn admit(visit: Visit, back_to: &str) -> Result<Result<Self, HttpResponse>> {
        // Refuse first: nobody should set up a second factor only to be turned away.
        if let Some(live) = visit.session().await? {
            let (user, assurance) =
                (&live.account.user.value, Assurance::new(&visit.cx, live.auth_time, &live.methods(), false));
            if ask(&visit.cx, user, assurance).await? == Err(Denial::NotAnAdmin) {
                return not_an_admin(&visit, user).map(Err);
            }
        }
        let SignedIn { cx, session, user, assurance } =
            match flow::signed_in(&visit, demands(&visit.cx), back_to).await? {
                Ok(signed_in) => signed_in,
                Err(sign_in) => return Ok(Err(sign_in)),
            };
        let rights = ask(&cx, &user, assurance).await?.map_err(|denial| denial.to_page().status(403))?;
        let admin = stamp::Admin::User {
            tenant: cx.tenant.id.clone(),
            user: Stamped::new(&user.id, &session.origin.security_stamp),
        };
        let mut cx = cx.acting_as_admin(admin, rights);
        let query = visit.query();
        if query.pairs().iter().any(|(_, value)| value.contains('\0')) {
            return Err(Error::invalid("", "the query must not contain a NUL character"));
        }
        // In the URL and not a cookie, so that a form in another tab still goes to its own tenant.
        if let Some(tenant) = query.get("tenant") {
            cx = tenants::enter(&cx, tenant).await?;
        }
        Ok(Ok(Self { visit, cx, user, session, query }))
    }

    pub fn may(&self, action: &str, kind: &str) -> bool {
        self.cx.require(action, kind).is_ok()
    }

    /// Whether a user of the tenant being worked on is the admin.
    pub fn is(&self, user_id: &str) -> bool {
        self.entered().is_none() && self.user.id == user_id
    }

    /// The tenant being worked on, when it is not the admin's own.
    pub fn entered(&self) -> Option<&str> {
        Some(self.cx.tenant.id.as_str()).filter(|id| *id != self.visit.cx.tenant.id)
    }

    /// The route of a screen such as `/users`, in the same tenant. Empty values are left out.
    pub fn route(&self, screen: &str, query: &[(&str, &str)]) -> String {
        let tenant = [("tenant", self.entered().unwrap_or_default())];
        let query: Vec<_> = query.iter().chain(&tenant).filter(|(_, value)| !value.is_empty()).copied().collect();
        text::with_query(&format!("/admin{screen}"), &query)
    }

    pub fn link(&self, screen: &str, query: &[(&str, &str)]) -> String {
        format!("{}{}", self.visit.cx.tenant.issuer.path(), self.route(screen, query))
    }

    /// The link to the front page of a tenant.
    pub fn link_into(&self, tenant: &str) -> String {
        text::with_query(&format!("{}/admin", self.visit.cx.tenant.issuer.path()), &[("tenant", tenant)])
    }

    pub fn redirect(&self, screen: &str, query: &[(&str, &str)]) -> HttpResponse {
        self.visit.redirect(&self.route(screen, query))
    }

    /// The entry that the screen is about. Ids can be any text, so they travel in the query.
    pub fn id(&self) -> &str {
        self.query.text("id")
    }
}
