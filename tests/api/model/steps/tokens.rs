//! What sessions and clients obtain, and how apps give it up.

use super::sign_in::Start;
use crate::model::run::Run;
use crate::model::site::Tab;
use crate::model::world::*;
use crate::support::Reply;

const REQUESTS: &[(Name, &str)] = &[
    ("web", "openid doorward:me"),
    ("web", "openid offline_access doorward:me"),
    ("web", "openid notes payroll wiki"),
    ("web", "openid offline_access notes wiki"),
    ("web", "openid doorward:admin"),
    ("wiki", "openid wiki"),
    ("wiki", "openid offline_access wiki payroll"),
    ("guest", "openid"),
];

const MACHINE_SCOPES: &[&str] = &["notes payroll wiki", "notes wiki", "doorward:admin"];
const ROBOT_SCOPES: &[&str] = &["doorward:scim doorward:access doorward:register"];

impl Run {
    /// A session's cookie that works, from a new sign-in if need be.
    pub async fn cookie_of(&mut self, who: Who) -> Option<Credential> {
        let kept = self.world.newest(who, Kind::SessionCookie).filter(|it| self.world.works(it, Place::AccountPage));
        match kept.cloned() {
            Some(cookie) => Some(cookie),
            None => self.by_password(who, Start { remember: true, ..Start::default() }).await,
        }
    }

    async fn some_cookie(&mut self) -> Option<Credential> {
        match self.pick(|it| it.kind == Kind::SessionCookie) {
            Some(cookie) if self.dice.chance(50) => Some(cookie),
            _ => self.cookie_of(self.focus).await,
        }
    }

    /// Gives one session some of everything, so that the next loss has much to take.
    pub async fn gather(&mut self) -> Option<()> {
        let who = self.someone(|_, user| user.is_active())?;
        self.focus = who;
        let cookie = self.cookie_of(who).await?;
        self.gather_with(&cookie).await;
        Some(())
    }

    pub async fn gather_with(&mut self, cookie: &Credential) {
        for redeems in [100, 30] {
            let (client, scope) = self.dice.pick(&REQUESTS[..7]).unwrap();
            if let Some(code) = self.code_for(cookie, client, scope).await
                && self.dice.chance(redeems)
                && let Some(token) = self.redeem(&code).await
            {
                self.exchange_somewhere(&token, true).await;
            }
        }
        if self.dice.chance(50) {
            self.gateway_cookie_for(cookie).await;
        }
        if self.dice.chance(30) {
            self.device_code_for(cookie).await;
        }
        let who = cookie.user.unwrap();
        if matches!(self.world.user(who).factor, Factor::App { .. }) && self.dice.chance(40) {
            self.half_sign_in(who).await;
        }
    }

    pub async fn authorize(&mut self) -> Option<()> {
        let (cookie, (client, scope)) = (self.some_cookie().await?, self.dice.pick(REQUESTS)?);
        if let Some(code) = self.code_for(&cookie, client, scope).await
            && self.dice.chance(60)
        {
            self.redeem(&code).await;
        }
        Some(())
    }

    pub async fn code_for(&mut self, cookie: &Credential, client: Name, scope: &'static str) -> Option<Credential> {
        let (at, place) = (cookie.tenant, Place::Authorize(client, scope));
        let (id, tab) =
            (self.world.tenants[at].clients[client].id.clone(), self.site.tab(at).holding(&self.world, cookie));
        let reply = if self.dice.chance(20) {
            let pushed = self.site.as_client(&self.world, at, client, "/par", &Tab::request_for(scope)).await;
            match pushed.has("request_uri") {
                true => {
                    tab.open(&format!("/authorize?client_id={id}&request_uri={}", pushed.text("request_uri"))).await
                }
                false => pushed,
            }
        } else {
            tab.authorize(&id, scope, &[]).await
        };
        let outcome = tab.consent(reply).await.worked_if(|reply| reply.param("code").is_some());
        self.judge(cookie, place, &outcome).then_some(())?;
        let id =
            self.add(Credential { clients: vec![client], scope, ..cookie.derive(Kind::Code, &outcome.reply.code()) });
        Some(self.get(id))
    }

    pub async fn approve_device(&mut self) -> Option<()> {
        let cookie = self.some_cookie().await?;
        self.device_code_for(&cookie).await
    }

    async fn device_code_for(&mut self, cookie: &Credential) -> Option<()> {
        let (at, (_, scope)) = (cookie.tenant, self.dice.pick(&REQUESTS[..5])?);
        let started = self.site.as_client(&self.world, at, "web", "/device_authorization", &[("scope", scope)]).await;
        started.has("device_code").then_some(())?;
        let tab = self.site.tab(at).holding(&self.world, cookie);
        let page = tab.post("/device", &[("user_code", &started.text("user_code"))]).await;
        let is_asked = page.is_at("/consent");
        let outcome = tab.consent(page).await.worked_if(|reply| is_asked && reply.status == 200);
        if self.judge(cookie, Place::DeviceApproval(scope), &outcome) {
            let code = cookie.derive(Kind::DeviceCode, &started.text("device_code"));
            self.add(Credential { clients: vec!["web"], scope, ..code });
        }
        Some(())
    }

    pub async fn redeem_code(&mut self) -> Option<()> {
        let kind = self.dice.pick(&[Kind::Code, Kind::DeviceCode])?;
        let code = self.pick(|it| it.kind == kind)?;
        self.redeem(&code).await;
        Some(())
    }

    /// Spends a code, a device code or a refresh token. Returns the access token.
    pub async fn redeem(&mut self, it: &Credential) -> Option<Credential> {
        let tokens = self.attempt(it, Place::Redemption).await?;
        self.apply(Event::Spent(it.id));
        let basis =
            Credential { grant: it.grant.or(Some(it.id)), offline: it.has_scope("offline_access"), ..it.clone() };
        Some(self.keep_tokens(&basis, &tokens))
    }

    pub fn keep_tokens(&mut self, basis: &Credential, tokens: &Reply) -> Credential {
        self.add(basis.derive(Kind::RefreshToken, &tokens.text("refresh_token")));
        let id = self.add(basis.derive(Kind::AccessToken, &tokens.text("access_token")));
        self.get(id)
    }

    pub async fn refresh(&mut self) -> Option<()> {
        let token = self.pick(|it| it.kind == Kind::RefreshToken)?;
        self.redeem(&token).await;
        Some(())
    }

    pub async fn exchange(&mut self) -> Option<()> {
        let token = self.pick(|it| it.kind.is_bearer() && it.has_scope("wiki") && it.parents.len() < 3)?;
        let only_where_it_works = self.dice.chance(70);
        self.exchange_somewhere(&token, only_where_it_works).await
    }

    async fn exchange_somewhere(&mut self, token: &Credential, only_where_it_works: bool) -> Option<()> {
        let mut places = Place::EXCHANGES.to_vec();
        places.retain(|place| !only_where_it_works || self.world.works(token, *place));
        let place @ Place::Exchange(client, scope) = self.dice.pick(&places)? else { return None };
        if let Some(reply) = self.attempt(token, place).await {
            let mut exchanged = Credential { scope, ..token.derive(Kind::ExchangedToken, &reply.text("access_token")) };
            exchanged.parents.push(token.id);
            exchanged.clients.push(client);
            exchanged.bought_with.push(self.world.secrets(token.tenant, client).last()?.id);
            self.add(exchanged);
        }
        Some(())
    }

    pub async fn visit_gateway(&mut self) -> Option<()> {
        if let Some(ticket) = self.pick(|it| it.kind == Kind::GatewayTicket).filter(|_| self.dice.chance(30)) {
            return self.trade_ticket(&ticket).await;
        }
        let cookie = self.some_cookie().await?;
        self.gateway_cookie_for(&cookie).await
    }

    async fn gateway_cookie_for(&mut self, cookie: &Credential) -> Option<()> {
        let (at, scope) = (cookie.tenant, self.dice.pick(&["notes", "wiki"])?);
        let tab = self.site.tab(at).holding(&self.world, cookie);
        let (outcome, ticket) = self.site.start_at_gateway(&tab, at, scope).await;
        self.judge(cookie, Place::GatewayStart(scope), &outcome).then_some(())?;
        let id = self.add(Credential { scope, ..cookie.derive(Kind::GatewayTicket, &ticket) });
        if self.dice.chance(75) { self.trade_ticket(&self.get(id)).await } else { Some(()) }
    }

    async fn trade_ticket(&mut self, ticket: &Credential) -> Option<()> {
        let (outcome, cookie) = self.site.redeem_ticket(ticket, ticket.tenant).await;
        if self.judge(ticket, Place::Redemption, &outcome) {
            self.apply(Event::Spent(ticket.id));
            self.add(ticket.derive(Kind::GatewayCookie, &cookie));
        } else {
            self.forget(|it| it.id == ticket.id);
        }
        Some(())
    }

    pub async fn buy_machine_token(&mut self) -> Option<()> {
        let tenant = self.some_tenant();
        let client = self.dice.pick(&["robot", "robot", "signer", "deploy", "cron", "notes"])?;
        let secret = self.pick(|it| it.kind == Kind::ClientSecret && it.tenant == tenant && it.clients == [client])?;
        let scope = match client {
            "notes" => MACHINE_SCOPES[0],
            "robot" if self.dice.chance(40) => ROBOT_SCOPES[0],
            _ => self.dice.pick(MACHINE_SCOPES)?,
        };
        if let Some(token) = self.machine_token(&secret, scope).await {
            self.exchange_somewhere(&token, true).await;
        }
        Some(())
    }

    pub async fn machine_token(&mut self, secret: &Credential, scope: &'static str) -> Option<Credential> {
        let reply = self.attempt(secret, Place::TokenRequest(scope)).await?;
        let token = secret.derive(Kind::MachineToken, &reply.text("access_token"));
        let id = self.add(Credential { scope, bought_with: vec![secret.id], ..token });
        Some(self.get(id))
    }

    pub async fn revoke_token(&mut self) -> Option<()> {
        let (world, kind) =
            (self.world.clone(), self.dice.pick(&[Kind::RefreshToken, Kind::AccessToken, Kind::MachineToken])?);
        let token = self.pick(|it| {
            let tenant = &world.tenants[it.tenant];
            (it.kind == kind || it.kind == Kind::ExchangedToken)
                && (it.ended.is_none() && world.now < it.expires_at)
                && matches!(it.holder(), "web" | "wiki" | "notes" | "robot" | "cron")
                && (!tenant.disabled && tenant.clients[it.holder()].is_usable())
        })?;
        let form = [("token", token.secret.as_str())];
        let reply = self.site.as_client(&self.world, token.tenant, token.holder(), "/revoke", &form).await;
        self.done("a revocation", reply)?;
        self.apply(match token.kind {
            Kind::RefreshToken => Event::RefreshTokenRevoked(token.grant?),
            _ => Event::AccessTokenRevoked(token.id),
        });
        Some(())
    }

    /// Uses a code or a refresh token twice, while its family is in good standing.
    pub async fn replay(&mut self) -> Option<()> {
        let world = self.world.clone();
        let newest = self.pick(|it| it.kind == Kind::RefreshToken && world.works(it, Place::Redemption))?;
        let (grant, first) = (newest.grant?, self.get(newest.grant?));
        if first.kind == Kind::Code && world.now < first.expires_at && self.dice.chance(50) {
            self.attempt(&first, Place::Redemption).await;
            self.apply(Event::CodeReplayed(grant));
        } else {
            self.redeem(&newest).await?;
            self.attempt(&self.get(newest.id), Place::Redemption).await;
            self.apply(Event::RefreshTokenReused(newest.user?, newest.session?, grant));
        }
        Some(())
    }
}
