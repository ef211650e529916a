//! The client `guest`, which registers itself.

use serde_json::{Value, json};

use crate::model::run::Run;
use crate::model::world::*;
use crate::support::{CALLBACK, Reply};

fn metadata() -> Value {
    json!({
        "redirect_uris": [CALLBACK], "scope": "openid notes",
        "grant_types": ["authorization_code", "refresh_token", "client_credentials"],
    })
}

impl Run {
    fn of_guest(&self, tenant: usize, kind: Kind) -> Option<Credential> {
        let is_wanted = |it: &&Credential| it.kind == kind && it.tenant == tenant && it.clients == ["guest"];
        self.world.credentials.iter().rfind(is_wanted).filter(|it| it.ended.is_none()).cloned()
    }

    pub async fn register_client(&mut self) -> Option<()> {
        let tenant = self.some_tenant();
        if let Some(token) = self.of_guest(tenant, Kind::RegistrationToken) {
            let reply = self
                .site
                .call(tenant, &token.secret, &format!("DELETE /register/{}", token.address), Value::Null)
                .await;
            self.done("a client's own deletion", reply)?;
            self.client_is_gone(tenant, "guest");
        }
        let Tenant { registration, offers_notes, .. } = self.world.tenants[tenant];
        self.record.note(format!("under {registration} in {tenant}"));
        let reply = if registration == "token" {
            self.register_with_token(tenant).await?
        } else {
            let outcome = self.site.post(tenant, "/register", metadata()).await.succeeded();
            self.expect("a registration with no token", registration == "open", &outcome)?;
            outcome.reply
        };
        let (id, stranger) = (reply.text("client_id"), registration == "open");
        let has_notes = offers_notes && !stranger;
        *self.world.client_mut(tenant, "guest") =
            Client { id: id.clone(), exists: true, stranger, has_notes, ..Client::default() };
        self.add_secret(tenant, "guest", &reply.text("client_secret"));
        let token = Credential::new(tenant, Kind::RegistrationToken, &reply.text("registration_access_token"));
        self.add(Credential { clients: vec!["guest"], address: id, ..token });
        self.guest_token(tenant).await
    }

    async fn register_with_token(&mut self, tenant: usize) -> Option<Reply> {
        let any = self.pick(|it| it.kind.is_bearer() && it.tenant == tenant && !it.has_scope("doorward:register"));
        let secret = (*self.world.secrets(tenant, "robot").last()?).clone();
        let right = self.machine_token(&secret, "doorward:register").await;
        for token in any.iter().chain(&right) {
            let outcome = self.site.call(tenant, &token.secret, "POST /register", metadata()).await.succeeded();
            if self.judge(token, Place::Registration, &outcome) {
                return Some(outcome.reply);
            }
        }
        None
    }

    fn tenant_with_guest(&mut self) -> Option<usize> {
        let first = self.some_tenant();
        let has_guest = |tenant: &Tenant| !tenant.disabled && tenant.clients["guest"].exists;
        [first, 1 - first].into_iter().find(|tenant| has_guest(&self.world.tenants[*tenant]))
    }

    /// Changes the settings, and sees what the client that registered under the old ones gets now.
    pub async fn change_registration(&mut self) -> Option<()> {
        let tenant = self.tenant_with_guest().unwrap_or_else(|| self.some_tenant());
        let facts = &mut self.world.tenants[tenant];
        if !facts.offers_notes || (facts.clients["guest"].has_notes && self.dice.chance(70)) {
            facts.offers_notes ^= true;
        } else if facts.registration == "token" {
            facts.registration = self.dice.pick(&["open", "open", "closed"])?;
        } else {
            facts.registration = "token";
        }
        self.save_settings(tenant).await?;
        self.guest_token(tenant).await;
        if self.dice.chance(60) {
            self.update_registration().await;
        }
        Some(())
    }

    pub async fn update_registration(&mut self) -> Option<()> {
        let tenant = self.tenant_with_guest()?;
        let (token, mut entry) = (self.of_guest(tenant, Kind::RegistrationToken)?, metadata());
        entry["client_id"] = json!(token.address);
        let outcome =
            self.site.call(tenant, &token.secret, &format!("PUT /register/{}", token.address), entry).await.succeeded();
        self.judge(&token, Place::ClientManagement, &outcome).then_some(())?;
        let offers_notes = self.world.tenants[tenant].offers_notes;
        let guest = self.world.client_mut(tenant, "guest");
        guest.has_notes = offers_notes && !guest.stranger;
        // Tokens that have a scope which the client has now given up are not described.
        if !guest.has_notes {
            self.forget(|it| it.tenant == tenant && it.clients.contains(&"guest") && it.has_scope("notes"));
        }
        self.record.note(format!("in {tenant}"));
        self.guest_token(tenant).await
    }

    /// Asks for whatever the client may have.
    async fn guest_token(&mut self, tenant: usize) -> Option<()> {
        let (secret, facts) = (self.of_guest(tenant, Kind::ClientSecret)?, &self.world.tenants[tenant]);
        let (guest, offers_notes) = (facts.clients["guest"].clone(), facts.offers_notes);
        let scope = if guest.has_notes && offers_notes { "notes" } else { "" };
        let outcome = self.site.buy_token(&self.world, tenant, &secret, "").await.succeeded();
        self.judge(&secret, Place::TokenRequest(scope), &outcome).then_some(())?;
        let outcome =
            outcome.reply.worked_if(|reply| reply.json()["scope"].as_str().is_some_and(|all| all.contains("notes")));
        let what = match guest.stranger {
            true => "a service's scope for a stranger's client",
            false => "a service's scope for a client that was vouched for",
        };
        self.expect(what, scope == "notes", &outcome);
        (!self.diverged).then_some(())?;
        let token = secret.derive(Kind::MachineToken, &outcome.reply.text("access_token"));
        let id = self.add(Credential { scope, bought_with: vec![secret.id], ..token });
        self.attempt(&self.get(id), Place::GatewayForNoService).await;
        Some(())
    }
}
