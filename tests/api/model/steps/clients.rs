//! What admins do to clients.

use serde_json::{Value, json};

use super::admin::Need;
use super::furnish::CLIENTS;
use crate::model::run::Run;
use crate::model::site::client_entry;
use crate::model::world::*;

impl Run {
    /// Most often one that a good token has passed through.
    fn some_client(&mut self, among: &[Name]) -> Option<(usize, Name)> {
        let tenant = self.some_tenant();
        let token = self.pick(|it| it.tenant == tenant && (it.kind.is_bearer() || !it.bought_with.is_empty()));
        let name = self.dice.favour(among, 80, |name| token.as_ref().is_some_and(|it| it.clients.contains(name)))?;
        self.world.tenants[tenant].clients[name].exists.then_some((tenant, name))
    }

    pub async fn change_client(&mut self) -> Option<()> {
        let field = self.dice.pick(&["disabled", "restricted", "mfa"])?;
        let (tenant, name) = self.some_client(if field == "disabled" { &CLIENTS } else { &CLIENTS[..3] })?;
        let mut client = self.world.tenants[tenant].clients[name].clone();
        match field {
            "disabled" => client.disabled = true,
            "restricted" => client.restricted = true,
            _ => client.requires_mfa = true,
        }
        self.save_client(tenant, name, client).await
    }

    pub async fn save_client(&mut self, tenant: usize, name: Name, client: Client) -> Option<()> {
        let mfa = client.requires_mfa.then_some("required");
        let patch = json!({ "disabled": client.disabled, "restricted": client.restricted, "mfa": mfa });
        self.act(tenant, Need::Everything, &format!("PATCH clients/{name}"), patch).await?;
        *self.world.client_mut(tenant, name) = client;
        self.apply(Event::ClientChanged(tenant, name, "ClientChanged"));
        Some(())
    }

    pub async fn replace_secret(&mut self) -> Option<()> {
        let (tenant, name) = self.some_client(&CLIENTS)?;
        let (mut secret, overlaps) = (self.new_secret(name), self.dice.chance(35));
        let newest = (*self.world.secrets(tenant, name).last()?).clone();
        let is_key = matches!(name, "signer" | "deploy");
        if is_key || (!overlaps && self.dice.chance(40)) {
            let secrets = [newest.secret.clone(), secret.clone()];
            let entry = client_entry(name, &secrets[usize::from(!overlaps)..]);
            self.act(tenant, Need::Everything, &format!("PATCH clients/{name}"), entry).await?;
        } else {
            let (call, overlap) = (format!("POST clients/{name}/rotate-secret"), if overlaps { "5m" } else { "0s" });
            let reply = self.act(tenant, Need::Everything, &call, json!({ "overlap": overlap })).await?;
            secret = reply.json()["client_secret"].as_str()?.to_owned();
            self.world.credentials[newest.id].expires_at = self.world.now + 5 * MINUTE;
        }
        let held: Vec<Id> = self.world.secrets(tenant, name).iter().map(|it| it.id).collect();
        for id in held.into_iter().filter(|id| !overlaps || *id != newest.id) {
            self.apply(Event::SecretReplaced(id));
        }
        self.add_secret(tenant, name, &secret);
        self.apply(Event::ClientChanged(tenant, name, "SecretAdded"));
        Some(())
    }

    pub async fn delete_client(&mut self) -> Option<()> {
        let (tenant, name) = self.some_client(&CLIENTS)?;
        self.act(tenant, Need::Everything, &format!("DELETE clients/{name}"), Value::Null).await?;
        self.client_is_gone(tenant, name);
        if self.dice.chance(60) {
            self.create_client(tenant, name).await;
        }
        Some(())
    }

    pub fn client_is_gone(&mut self, tenant: usize, name: Name) {
        let client = self.world.client_mut(tenant, name);
        *client = Client { id: client.id.clone(), ..Client::default() };
        // An assignment to a service of the same id still means something.
        if !SERVICES.contains(&name) {
            self.world.tenants[tenant].unassign(name);
        }
        self.apply(Event::ClientDeleted(tenant, name));
    }
}
