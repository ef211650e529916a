//! What admins do to services, groups, rules, providers and keys.

use serde_json::{Value, json};

use super::admin::Need;
use super::furnish::CLIENTS;
use crate::model::run::Run;
use crate::model::site::{client_entry, service_entry};
use crate::model::world::*;

impl Run {
    async fn define(&mut self, tenant: usize, call: &str, body: Value) -> Option<()> {
        self.act(tenant, Need::Everything, call, body).await.map(drop)
    }

    async fn set_restricted(&mut self, tenant: usize, id: Name, restricted: bool) -> Option<()> {
        self.define(tenant, &format!("PATCH services/{id}"), json!({ "restricted": restricted })).await?;
        let all = &mut self.world.tenants[tenant].restricted_services;
        all.retain(|other| *other != id);
        all.extend(restricted.then_some(id));
        self.apply(Event::ClientChanged(tenant, id, "ServiceChanged"));
        Some(())
    }

    pub async fn restrict_service(&mut self) -> Option<()> {
        let (tenant, id) = (self.some_tenant(), self.dice.pick(&SERVICES)?);
        let id = if self.world.tenants[tenant].restricted_services.is_empty() { "payroll" } else { id };
        self.set_restricted(tenant, id, !self.world.tenants[tenant].restricted_services.contains(id)).await
    }

    pub async fn change_origins(&mut self) -> Option<()> {
        let tenant = self.some_tenant();
        self.flip_origins(tenant).await
    }

    /// Leaves forward-auth with no host to guard, and sees who passes then.
    pub async fn guard_no_host(&mut self) -> Option<()> {
        let tenant = self.some_tenant();
        if self.world.tenants[tenant].lists_origins {
            self.flip_origins(tenant).await;
        }
        for id in self.world.tenants[tenant].restricted_services.clone() {
            self.set_restricted(tenant, id, false).await?;
        }
        self.register_client().await;
        if let Some(cookie) = self.cookie_of(self.focus).await {
            self.attempt(&cookie, Place::GatewayForNoService).await;
        }
        Some(())
    }

    pub async fn flip_origins(&mut self, tenant: usize) -> Option<()> {
        self.world.tenants[tenant].lists_origins ^= true;
        for id in ["notes", "wiki"] {
            self.must(tenant, &format!("PUT services/{id}"), service_entry(&self.world.tenants[tenant], id)).await;
        }
        self.apply(Event::TenantChanged(tenant, "OriginsChanged"));
        Some(())
    }

    pub async fn change_staff(&mut self) -> Option<()> {
        let (tenant, id) = (self.some_tenant(), self.dice.pick(&SERVICES)?);
        let mut services = self.world.tenants[tenant].staff_services.clone();
        if !services.remove(id) {
            services.insert(id);
        }
        self.define(tenant, "PATCH groups/staff", json!({ "services": services })).await?;
        self.world.tenants[tenant].staff_services = services;
        self.apply(Event::ClientChanged(tenant, id, "GroupChanged"));
        Some(())
    }

    /// Deletes a role, a group or a service, and makes its namesake, which nobody holds.
    pub async fn delete_definition(&mut self) -> Option<()> {
        let tenant = self.some_tenant();
        let mut routes = ["roles/careful", "groups/staff", "services/payroll"];
        self.dice.shuffle(&mut routes);
        let count = self.dice.pick(&[1, 3])?;
        for route in &routes[..count] {
            self.define(tenant, &format!("DELETE {route}"), Value::Null).await?;
            let facts = &mut self.world.tenants[tenant];
            match *route {
                "roles/careful" => {
                    facts.users.values_mut().for_each(|user| user.careful = false);
                    self.define_role(tenant).await;
                }
                "groups/staff" => {
                    facts.users.values_mut().for_each(|user| user.staff = false);
                    self.define_group(tenant).await;
                }
                _ => {
                    facts.unassign("payroll");
                    self.must(tenant, "POST services", service_entry(&self.world.tenants[tenant], "payroll")).await;
                    self.give_payroll_back(tenant).await?;
                }
            }
        }
        self.apply(Event::TenantChanged(tenant, "DefinitionDeleted"));
        Some(())
    }

    /// Clients lost the deleted service's scope and audience, and have its namesake's only once they are given them.
    async fn give_payroll_back(&mut self, tenant: usize) -> Option<()> {
        let exchangers = ["notes", "wiki"].map(|name| self.world.secrets(tenant, name)).concat();
        for id in Vec::from_iter(exchangers.iter().map(|secret| secret.id)) {
            self.apply(Event::AudienceRemoved(id));
        }
        if let Some(secret) = self.world.secrets(tenant, "robot").last() {
            let outcome = self.site.buy_token(&self.world, tenant, secret, "payroll").await;
            let outcome = outcome.worked_if(|reply| reply.has("scope") && reply.text("scope") == "payroll");
            self.expect("a deleted service's scope at its namesake", false, &outcome);
        }
        for name in CLIENTS {
            let mut entry = client_entry(name, &[]);
            entry.as_object_mut()?.retain(|field, _| matches!(field.as_str(), "scope" | "exchange_audiences"));
            if self.world.tenants[tenant].clients[name].exists {
                self.must(tenant, &format!("PATCH clients/{name}"), entry).await;
            }
        }
        self.apply_file(false)
    }

    pub async fn forbid(&mut self) -> Option<()> {
        let (tenant, id, name) = (self.some_tenant(), self.dice.pick(&SERVICES)?, self.focus.name);
        let user_id = self.world.tenants[tenant].users[name].id.clone();
        let access = format!("action == Action::\"access\", resource == service::\"{id}\"");
        let rules = [
            (Forbid::Everything, "principal, action, resource".to_owned()),
            (Forbid::Service(id), format!("principal, {access}")),
            (Forbid::UserAtService(name, id), format!("principal == User::\"{user_id}\", {access}")),
        ];
        // Only the user `new` has another id when made anew.
        let (forbid, scope) = self.dice.pick(&rules[..if user_id == name { 3 } else { 2 }])?;
        self.define(tenant, "PUT policies/no", json!({ "id": "no", "cedar": format!("forbid({scope});") })).await?;
        self.world.tenants[tenant].forbid = Some(forbid);
        self.apply(Event::TenantChanged(tenant, "RuleAdded"));
        Some(())
    }

    pub async fn delete_provider(&mut self) -> Option<()> {
        self.sign_in_upstream().await;
        let tenant = self.pick(|it| it.proof.upstream).map_or(self.focus.tenant, |it| it.tenant);
        (self.world.tenants[tenant].has_provider && !self.world.tenants[tenant].disabled).then_some(())?;
        if let Some(cookie) = self.pick(|it| it.kind == Kind::SessionCookie && it.proof.upstream) {
            self.gather_with(&cookie).await;
        }
        self.define(tenant, "DELETE providers/corp", Value::Null).await?;
        self.world.tenants[tenant].has_provider = false;
        self.apply(Event::ProviderDeleted(tenant));
        if self.dice.chance(70) {
            self.create_provider(tenant).await;
        }
        Some(())
    }

    pub async fn rotate_keys(&mut self) -> Option<()> {
        let (tenant, compromised) = (self.some_tenant(), self.dice.chance(50));
        self.must(tenant, "POST keys/rotate", json!({ "compromised": compromised })).await;
        self.site.operator.take();
        self.apply(if compromised {
            Event::KeysCompromised(tenant)
        } else {
            Event::TenantChanged(tenant, "KeysRotated")
        });
        Some(())
    }

    /// Lifts some restriction, so that what it refused must work again and later steps have room.
    pub async fn relax(&mut self) -> Option<()> {
        if self.world.tenants[1].disabled {
            return self.set_tenant_disabled(false).await;
        }
        let tenant = self.some_tenant();
        let facts = self.world.tenants[tenant].clone();
        let is_strict = |client: &Client| !client.is_usable() || client.restricted || client.requires_mfa;
        let mut choices: Vec<Name> = CLIENTS.into_iter().filter(|name| is_strict(&facts.clients[name])).collect();
        let present = |name: Name| Some(&facts.users[name]).filter(|user| user.life == Life::Present);
        let others = [
            ("rule", facts.forbid.is_some()),
            ("provider", !facts.has_provider),
            ("mfa", facts.requires_mfa),
            ("desk", present("desk").is_some_and(|desk| desk.rank != Rank::HelpDesk)),
            ("ann", present("ann").is_some_and(|ann| ann.rank != Rank::None)),
            ("bob", present("bob").is_some_and(|bob| bob.rank != Rank::None)),
        ];
        choices.extend(others.into_iter().filter(|(_, applies)| *applies).map(|(name, _)| name));
        match self.dice.pick(&choices)? {
            "rule" => {
                self.define(tenant, "DELETE policies/no", Value::Null).await?;
                self.world.tenants[tenant].forbid = None;
                self.apply(Event::TenantChanged(tenant, "RuleRemoved"));
            }
            "provider" => self.create_provider(tenant).await,
            "mfa" => {
                self.world.tenants[tenant].requires_mfa = false;
                self.save_settings(tenant).await?;
            }
            name @ "desk" => self.give_rank(Who { tenant, name }, Rank::HelpDesk).await?,
            name @ ("ann" | "bob") => self.give_rank(Who { tenant, name }, Rank::None).await?,
            name if facts.clients[name].exists => {
                self.save_client(tenant, name, Client { id: name.to_owned(), exists: true, ..Client::default() })
                    .await?;
            }
            name => {
                self.create_client(tenant, name).await;
                self.apply(Event::ClientChanged(tenant, name, "NamesakeCreated"));
            }
        }
        Some(())
    }
}
