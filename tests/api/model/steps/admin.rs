//! Who calls the admin API, and what each may do there.

use serde_json::Value;

use super::sign_in::Start;
use crate::model::run::Run;
use crate::model::world::*;
use crate::support::Reply;

/// The right that a call takes.
#[derive(Clone, Copy)]
pub enum Need {
    Everything,
    Over(Who),
    /// To give the user a role, a group or an app.
    ToGive(Who, Name),
}

impl World {
    fn allows(&self, token: &Credential, tenant: usize, need: Need) -> bool {
        let Some(admin) = token.user.map(|who| self.user(who)).filter(|admin| admin.rank != Rank::Full) else {
            return true;
        };
        let facts = &self.tenants[tenant];
        // Rights reach into the other tenant, but a role, group or app of the same name is another one there.
        let is_at_home = token.tenant == tenant;
        let holds = |gift: Name| match gift {
            "careful" => is_at_home && admin.careful,
            "staff" => is_at_home && admin.staff,
            "doorward-helpdesk" => true,
            "doorward-admin" => false,
            app => !facts.is_restricted(app) || (is_at_home && facts.is_assigned(admin, app)),
        };
        match need {
            Need::Everything => false,
            Need::Over(who) => self.user(who).rank <= admin.rank,
            Need::ToGive(who, gift) => self.user(who).rank <= admin.rank && holds(gift),
        }
    }
}

impl Run {
    pub async fn become_admin(&mut self) -> Option<()> {
        let tenant = self.some_tenant();
        self.admin_token(tenant).await.map(drop)
    }

    async fn admin_token(&mut self, tenant: usize) -> Option<Credential> {
        let name = self.dice.pick(&["desk", "desk", "desk", "boss", "robot", "signer"])?;
        if !self.world.tenants[tenant].users.contains_key(name) {
            let secret = (*self.world.secrets(tenant, name).last()?).clone();
            return self.machine_token(&secret, "doorward:admin").await;
        }
        let who = Some(Who { tenant, name }).filter(|who| self.world.user(*who).is_active())?;
        let cookie = self.cookie_of(who).await?;
        let cookie = if cookie.proof.two_factors { cookie } else { self.by_password(who, Start::default()).await? };
        let code = self.code_for(&cookie, "web", "openid doorward:admin").await?;
        self.redeem(&code).await
    }

    /// This often, a token that the model follows. Otherwise none, which stands for the operator's.
    pub async fn actor(&mut self, tenant: usize, target: Option<Who>, percent: usize) -> Option<Credential> {
        self.dice.chance(percent).then_some(())?;
        let is_apt = |it: &Credential| {
            // The default tenant's admins reach into the other.
            let reaches = it.tenant == tenant || (it.tenant == 0 && it.user.is_some());
            it.kind.is_bearer() && it.has_scope("doorward:admin") && reaches && (target.is_none() || it.user != target)
        };
        match self.pick(is_apt) {
            Some(token) if self.world.works(&token, Place::AdminApi) || self.dice.chance(20) => Some(token),
            _ => self.admin_token(tenant).await.filter(is_apt),
        }
    }

    /// Returns the reply if the call had to succeed, so that the probes show what a wrong refusal leaves working.
    pub async fn act_as(
        &mut self,
        actor: Option<&Credential>,
        tenant: usize,
        need: Need,
        call: &str,
        body: Value,
    ) -> Option<Reply> {
        let Some(token) = actor.map(|token| self.get(token.id)) else {
            self.record.note(format!("the operator in {tenant}: {call} {}", brief(&body)));
            let outcome = self.site.as_operator(tenant, call, body).await.succeeded();
            self.expect("the operator's call", true, &outcome);
            return Some(outcome.reply);
        };
        self.record.note(format!("#{} in {tenant}: {call} {}", token.id, brief(&body)));
        let outcome = self.site.admin(token.tenant, &token.secret, tenant, call, body).await.succeeded();
        if !self.world.works(&token, Place::AdminApi) {
            self.judge(&token, Place::AdminApi, &outcome);
            self.diverged |= outcome.worked;
            return None;
        }
        let is_allowed = self.world.allows(&token, tenant, need);
        let what = match need {
            Need::Everything => "an admin's change to a definition",
            Need::Over(_) => "an admin's change to a user",
            Need::ToGive(..) => "an admin's gift to a user",
        };
        self.expect(what, is_allowed, &outcome);
        is_allowed.then_some(outcome.reply)
    }

    /// Now and then an admin tries first. If they may not, the operator does it.
    pub async fn act(&mut self, tenant: usize, need: Need, call: &str, body: Value) -> Option<Reply> {
        let (target, percent) = match need {
            Need::Everything => (None, 15),
            Need::Over(who) | Need::ToGive(who, _) => (Some(who), 40),
        };
        if let Some(token) = self.actor(tenant, target, percent).await
            && let Some(reply) = self.act_as(Some(&token), tenant, need, call, body.clone()).await
        {
            return Some(reply);
        }
        (!self.diverged).then_some(())?;
        self.act_as(None, tenant, need, call, body).await
    }

    /// `call` is a method, and what follows the user's id in the route.
    pub async fn act_on(&mut self, who: Who, call: &str, body: Value) -> Option<Reply> {
        let call = call.replacen(' ', &format!(" users/{}", self.world.user(who).id), 1);
        self.act(who.tenant, Need::Over(who), &call, body).await
    }
}

fn brief(body: &Value) -> String {
    if body.is_null() { String::new() } else { body.to_string().chars().take(100).collect() }
}
