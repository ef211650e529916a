//! Every way to open a session.

use serde_json::json;

use crate::model::run::Run;
use crate::model::site::{Outcome, Tab};
use crate::model::world::*;
use crate::support::{App, Reply, claims_of, totp_code};

/// How a sign-in on the pages began.
#[derive(Default)]
pub struct Start {
    /// The cookie of the session that the browser already has.
    pub cookie: Option<Credential>,
    pub device: Option<Credential>,
    /// The provider's `auth_time`.
    pub upstream: Option<i64>,
    pub remember: bool,
}

impl Run {
    pub async fn sign_in_on_page(&mut self) -> Option<()> {
        let (who, remember) = (self.someone(|_, user| !user.id.is_empty())?, self.dice.chance(60));
        self.by_password(who, Start { remember, ..Start::default() }).await;
        Some(())
    }

    pub async fn sign_in_again(&mut self) -> Option<()> {
        let cookie = self.pick(|it| it.kind == Kind::SessionCookie && it.ended.is_none() && !it.proof.upstream)?;
        let device = cookie.proof.device.map(|id| self.get(id));
        self.by_password(cookie.user?, Start { cookie: Some(cookie), device, ..Start::default() }).await;
        Some(())
    }

    pub async fn sign_in_on_remembered_device(&mut self) -> Option<()> {
        let who = self.someone(|_, user| matches!(user.factor, Factor::App { .. }) && user.is_active())?;
        let device = self.remembered_device(who).await?;
        self.by_password(who, Start { device: Some(device), ..Start::default() }).await;
        Some(())
    }

    pub async fn remembered_device(&mut self, who: Who) -> Option<Credential> {
        let find = |world: &World| {
            let is_good = |it: &Credential| {
                it.kind == Kind::RememberedDevice && it.user == Some(who) && world.works(it, Place::SignIn)
            };
            world.all(is_good).pop()
        };
        if find(&self.world).is_none() {
            self.by_password(who, Start { remember: true, ..Start::default() }).await?;
        }
        find(&self.world).map(|id| self.get(id))
    }

    pub async fn sign_in_upstream(&mut self) -> Option<()> {
        self.link_provider().await;
        let link = self.pick(|it| it.kind == Kind::ProviderLink)?;
        let who = link.user?;
        self.prepare(who);
        // A second factor is fresh proof of its own.
        let is_stale = self.world.user(who).factor == Factor::None && self.dice.chance(50);
        let auth_time = self.world.now - if is_stale { 30 * DAY } else { 0 };
        let tab = self.site.tab(who.tenant);
        let departure = tab.open("/v1/oauth/corp/authorize").await;
        let mut reply = self.site.visit_provider(&tab, departure, &link.secret, auth_time).await;
        if is_stale && self.world.tenants[who.tenant].requires_mfa_of(self.world.user(who)) {
            assert!(!reply.is_at("/login/enrol"), "an old upstream sign-in may choose the first factor");
            reply = self.site.visit_provider(&tab, reply, &link.secret, self.world.now).await;
        }
        let outcome = reply.worked_if(Reply::is_past_first_step);
        if self.judge(&link, Place::SignIn, &outcome) {
            let cookie =
                self.go_on(who, &tab, outcome.reply, Start { upstream: Some(auth_time), ..Start::default() }).await?;
            self.attempt(&cookie, Place::AuthorizeRecent).await;
        }
        Some(())
    }

    /// Gives the sign-in a second of its own, and a one-time code that has not been used.
    pub fn prepare(&mut self, who: Who) {
        self.pass(1);
        match self.world.user(who).factor {
            Factor::Mailbox { .. } => self.site.discard_mail(),
            _ if self.used_codes.contains(&(who, self.world.now / 30)) => self.pass(30 - self.world.now % 30),
            _ => {}
        }
    }

    pub fn app_code(&mut self, who: Who, seed: &str) -> String {
        self.used_codes.push((who, self.world.now / 30));
        totp_code(&self.site.server, seed)
    }

    /// Returns the session's cookie.
    pub async fn by_password(&mut self, who: Who, start: Start) -> Option<Credential> {
        self.prepare(who);
        let (password, held) = (self.password_of(who), start.cookie.iter().chain(&start.device));
        let tab = held.fold(self.site.tab(who.tenant), |tab, it| tab.holding(&self.world, it));
        let mut reply = tab.authorize("portal", "openid", &[("prompt", "login")]).await;
        if reply.is_at("/login") {
            reply = tab.browser.sign_in(&reply, &self.world.user(who).address, &password.secret).await;
        }
        let outcome = reply.worked_if(Reply::is_past_first_step);
        self.judge(&password, Place::SignIn, &outcome).then_some(())?;
        self.go_on(who, &tab, outcome.reply, start).await
    }

    /// Takes a sign-in on the pages from its first step to its session, unless it needs a passkey or an enrolment.
    pub async fn go_on(&mut self, who: Who, tab: &Tab, mut reply: Reply, start: Start) -> Option<Credential> {
        let user = self.world.user(who).clone();
        let at = start.upstream.unwrap_or(self.world.now);
        let mut proof = Proof { upstream: start.upstream.is_some(), at, ..Proof::default() };
        let unasked = reply.clone().worked_if(|page| !page.is_at("/login/verify") && !page.is_at("/login/enrol"));
        if user.factor == Factor::None {
            let is_enough = !self.world.tenants[who.tenant].requires_mfa_of(&user);
            self.expect("a sign-in with one factor", is_enough, &unasked)?;
        } else if let Some(device) = &start.device {
            proof.device = self.judge(device, Place::SignIn, &unasked).then_some(device.id);
        } else {
            self.expect("a sign-in with one factor", false, &unasked);
        }
        if user.factor != Factor::None && proof.device.is_none() {
            let code = match user.factor {
                _ if self.diverged => return None,
                Factor::App { seed } => self.app_code(who, &seed),
                Factor::Mailbox { address } => self.site.mailed_code(&address).unwrap_or_default(),
                _ => return None,
            };
            let answer = [("code", code.as_str()), ("remember", "yes")];
            reply = tab.browser.submit(&reply, &answer[..1 + usize::from(start.remember)]).await;
            proof.two_factors = true;
            if start.remember {
                self.add(Credential::of(who, Kind::RememberedDevice, &tab.cookie("device")?));
            }
        }
        // Each sign-in gives the device a new cookie.
        if let Some(device) = proof.device {
            let copy = self.add(self.get(device));
            self.world.credentials[device].secret = tab.cookie("device")?;
            self.apply(Event::CookieReplaced(copy));
        }
        if reply.param("code").is_none() {
            reply = tab.authorize("portal", "openid", &[("prompt", "none")]).await;
        }
        let outcome = reply.worked_if(|reply| reply.param("code").is_some());
        self.expect("the end of a sign-in", true, &outcome)?;
        let earlier = start.cookie.map(|cookie| self.get(cookie.id)).filter(|cookie| cookie.ended.is_none());
        let session = match earlier {
            Some(cookie) => {
                self.apply(Event::CookieReplaced(cookie.id));
                self.world.sessions[cookie.session?].signed_in_at = self.world.now;
                cookie.session
            }
            None => {
                let portal = App { issuer: self.site.line.url(who.tenant, ""), ..self.site.server.app("portal") };
                let claims = claims_of(&portal.redeem(&outcome.reply.code(), &[]).await.text("id_token"));
                self.world.user_mut(who).id = claims["sub"].as_str()?.to_owned();
                Some(self.world.open_session(who, claims["sid"].as_str()?.to_owned()))
            }
        };
        let id = self.add(Credential {
            session,
            proof,
            ..Credential::of(who, Kind::SessionCookie, &tab.cookie("session")?)
        });
        Some(self.get(id))
    }

    pub async fn sign_in_by_json(&mut self) -> Option<()> {
        let who = self.anyone()?;
        self.by_json(who).await;
        Some(())
    }

    /// Returns the access token.
    pub async fn by_json(&mut self, who: Who) -> Option<Credential> {
        self.prepare(who);
        let (user, first) = (self.world.user(who).clone(), self.attempt(&self.password_of(who), Place::SignIn).await?);
        let is_enough = user.factor == Factor::None && !self.world.tenants[who.tenant].requires_mfa_of(&user);
        let outcome = first.worked_if(|reply| reply.has("access_token"));
        if self.expect("a sign-in with one factor", is_enough, &outcome).is_some() {
            return self.json_session(who, &outcome.reply, false);
        }
        self.second_step(who, &outcome.reply).await
    }

    async fn second_step(&mut self, who: Who, half: &Reply) -> Option<Credential> {
        let token = half.json()["mfa_token"].as_str()?.to_owned();
        let (method, code) = match self.world.user(who).factor.clone() {
            Factor::App { seed } => ("totp", self.app_code(who, &seed)),
            Factor::Mailbox { address } => ("email", self.site.mailed_code(&address).unwrap_or_default()),
            Factor::Passkey { mut recovery_codes } => {
                let code = recovery_codes.pop()?;
                self.world.user_mut(who).factor = Factor::Passkey { recovery_codes };
                ("recovery", code)
            }
            Factor::None => {
                let wish = json!({ "mfa_token": token, "method": "totp" });
                let offer = self.site.post(who.tenant, "/v1/auth/mfa/enrol", wish).await;
                let seed = self.done("an enrolment", offer)?.text("secret");
                self.world.user_mut(who).factor = Factor::App { seed: seed.clone() };
                ("totp", self.app_code(who, &seed))
            }
        };
        let answer = json!({ "mfa_token": token, "method": method, "code": code });
        let tokens = self.site.post(who.tenant, "/v1/auth/mfa/verify", answer).await;
        let tokens = self.done("a second factor", tokens)?;
        self.json_session(who, &tokens, true)
    }

    fn json_session(&mut self, who: Who, tokens: &Reply, two_factors: bool) -> Option<Credential> {
        let id = claims_of(&tokens.text("id_token"))["sid"].as_str()?.to_owned();
        let basis = Credential {
            session: Some(self.world.open_session(who, id)),
            proof: Proof { two_factors, at: self.world.now, ..Proof::default() },
            grant: Some(self.world.credentials.len()),
            clients: vec!["json"],
            scope: "openid doorward:me",
            ..Credential::of(who, Kind::AccessToken, "")
        };
        Some(self.keep_tokens(&basis, tokens))
    }

    pub async fn sign_in_by_passkey(&mut self) -> Option<()> {
        self.enrol("passkey").await;
        let passkey = self.pick(|it| it.kind == Kind::Passkey)?;
        self.pass(1);
        if let Some(tokens) = self.attempt(&passkey, Place::SignIn).await {
            self.json_session(passkey.user?, &tokens, true);
        }
        Some(())
    }

    pub async fn sign_in_by_mailed_code(&mut self) -> Option<()> {
        let enrolled = if self.dice.chance(50) { self.enrol("email").await } else { None };
        let who = enrolled.or_else(|| self.someone(|_, user| user.is_active() && user.verified))?;
        self.by_mailed_code(who).await
    }

    pub async fn by_mailed_code(&mut self, who: Who) -> Option<()> {
        self.prepare(who);
        self.site.discard_mail();
        let user = self.world.user(who).clone();
        self.record.note(format!("{who:?}"));
        self.site.post(who.tenant, "/v1/auth/otp/request", json!({ "email": user.address })).await;
        let answer = json!({ "email": user.address, "code": self.site.mailed_code(&user.address) });
        let first = self.site.post(who.tenant, "/v1/auth/otp/verify", answer).await;
        let first = self.done("a mailed code", first)?.worked_if(|reply| reply.has("access_token"));
        let is_enough = user.factor == Factor::None && !self.world.tenants[who.tenant].requires_mfa_of(&user);
        if self.expect("a sign-in with one factor", is_enough, &first).is_some() {
            return self.json_session(who, &first.reply, false).map(drop);
        }
        let Factor::Mailbox { address } = user.factor else {
            return self.second_step(who, &first.reply).await.map(drop);
        };
        let answer = json!({ "mfa_token": first.reply.json()["mfa_token"], "password": self.password_of(who).secret });
        let Outcome { worked, reply } = self.site.post(who.tenant, "/v1/auth/mfa/verify", answer).await.succeeded();
        let worked = worked && reply.has("access_token");
        let outcome = Outcome { worked, reply };
        if self
            .expect("a code to the address and the password, as two factors", address == user.address, &outcome)
            .is_some()
        {
            self.json_session(who, &outcome.reply, true);
        }
        Some(())
    }

    pub async fn begin_sign_in(&mut self) -> Option<()> {
        let who = self.someone(|_, user| matches!(user.factor, Factor::App { .. }) && user.is_active())?;
        self.half_sign_in(who).await
    }

    pub async fn half_sign_in(&mut self, who: Who) -> Option<()> {
        let half = self.attempt(&self.password_of(who), Place::SignIn).await?;
        let outcome = half.worked_if(|reply| reply.has("access_token"));
        self.expect("a sign-in with one factor", false, &outcome);
        self.add(Credential::of(who, Kind::SignInInProgress, outcome.reply.json()["mfa_token"].as_str()?));
        Some(())
    }

    pub async fn finish_sign_in(&mut self) -> Option<()> {
        if self.dice.chance(50) {
            self.begin_sign_in().await;
        }
        let half = self.pick(|it| it.kind == Kind::SignInInProgress)?;
        let who = half.user.filter(|who| matches!(self.world.user(*who).factor, Factor::App { .. }))?;
        self.prepare(who);
        self.used_codes.push((who, self.world.now / 30));
        if let Some(tokens) = self.attempt(&half, Place::Redemption).await {
            self.apply(Event::Spent(half.id));
            self.json_session(who, &tokens, true);
        }
        Some(())
    }
}
