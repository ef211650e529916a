//! What each tenant starts with. Both have the same names, and no secret in common.

use serde_json::{Value, json};

use crate::model::run::Run;
use crate::model::site::{client_entry, new_key, service_entry, settings};
use crate::model::world::*;
use crate::support::PASSWORD;

const SEED: &str = "GEZDGNBVGY3TQOJQGEZDGNBVGY3TQOJQ";

/// The clients that admins change.
pub const CLIENTS: [Name; 6] = ["web", "wiki", "notes", "robot", "signer", "deploy"];

impl Tenant {
    /// `new` is made by a sign-up, `fil` and `cron` by the file, and `guest` by itself.
    pub fn furnished() -> Self {
        let user = |name: Name| (name, User { address: format!("{name}@example.com"), ..User::default() });
        let client = |name: Name| (name, Client { id: name.to_owned(), ..Client::default() });
        Self {
            registration: "open",
            offers_notes: true,
            lists_origins: true,
            restricted_services: ["payroll"].into(),
            staff_services: ["payroll", "wiki"].into(),
            users: ["ann", "bob", "desk", "boss", "new", "fil"].map(user).into(),
            clients: CLIENTS.into_iter().chain(["guest", "cron"]).map(client).collect(),
            ..Self::default()
        }
    }
}

impl Rank {
    pub fn role(self) -> Option<Name> {
        match self {
            Self::None => None,
            Self::HelpDesk => Some("doorward-helpdesk"),
            Self::Full => Some("doorward-admin"),
        }
    }
}

impl User {
    pub fn holdings(&self) -> Value {
        let roles = Vec::from_iter(self.rank.role().into_iter().chain(self.careful.then_some("careful")));
        json!({ "roles": roles, "groups": Vec::from_iter(self.staff.then_some("staff")), "services": self.assigned })
    }
}

impl Run {
    pub async fn must(&mut self, tenant: usize, call: &str, body: Value) {
        let reply = self.site.as_operator(tenant, call, body).await;
        self.done("the operator's call", reply);
    }

    pub async fn furnish(&mut self, tenant: usize) {
        self.world.tenants[tenant] = Tenant::furnished();
        if tenant == 1 {
            let mut entry = settings(&self.world.tenants[1]);
            entry["id"] = json!("acme");
            self.must(0, "POST tenants", entry).await;
        }
        for id in SERVICES {
            self.must(tenant, "POST services", service_entry(&self.world.tenants[tenant], id)).await;
        }
        self.define_role(tenant).await;
        self.define_group(tenant).await;
        self.create_provider(tenant).await;
        for id in ["portal", "directory"] {
            self.must(tenant, "POST clients", client_entry(id, &[format!("{id}-secret")])).await;
        }
        for name in CLIENTS {
            self.create_client(tenant, name).await;
        }
        for name in ["ann", "bob", "desk", "boss"] {
            self.create_user(Who { tenant, name }).await;
        }
        for service in ["notes", "wiki"] {
            self.site.learn_cookie_name(tenant, service).await;
        }
        if tenant == 1 {
            self.flip_origins(tenant).await;
        }
        if tenant == 0 {
            let (fil, address) = (Who { tenant, name: "fil" }, self.declared.address.clone());
            let (id, assigned) = ("fil".to_owned(), ["payroll"].into());
            *self.world.user_mut(fil) =
                User { id, life: Life::Present, address, verified: true, assigned, ..User::default() };
            self.add(Credential::of(fil, Kind::Password, PASSWORD));
            self.world.client_mut(0, "cron").exists = true;
            self.add_secret(0, "cron", &self.declared.client_secret.clone().unwrap());
        }
    }

    pub async fn define_role(&mut self, tenant: usize) {
        self.must(tenant, "POST roles", json!({ "name": "careful", "mfa": "required" })).await;
    }

    pub async fn define_group(&mut self, tenant: usize) {
        let services = self.world.tenants[tenant].staff_services.clone();
        self.must(tenant, "POST groups", json!({ "name": "staff", "services": services })).await;
    }

    pub async fn create_provider(&mut self, tenant: usize) {
        self.must(tenant, "POST providers", self.site.provider_entry()).await;
        self.world.tenants[tenant].has_provider = true;
    }

    pub fn new_secret(&self, client: Name) -> String {
        let id = self.site.unique("secret");
        if matches!(client, "signer" | "deploy") { new_key(&id) } else { id }
    }

    pub fn add_secret(&mut self, tenant: usize, client: Name, secret: &str) {
        self.add(Credential { clients: vec![client], ..Credential::new(tenant, Kind::ClientSecret, secret) });
    }

    pub async fn create_client(&mut self, tenant: usize, name: Name) {
        let secret = self.new_secret(name);
        self.must(tenant, "POST clients", client_entry(name, std::slice::from_ref(&secret))).await;
        *self.world.client_mut(tenant, name) = Client { id: name.to_owned(), exists: true, ..Client::default() };
        self.add_secret(tenant, name, &secret);
    }

    /// A namesake has the id and the address of the user who was erased.
    pub async fn create_user(&mut self, who: Who) {
        let (address, password) = (self.world.user(who).address.clone(), self.site.unique("plum orbit lantern"));
        let mut user =
            User { id: who.name.to_owned(), life: Life::Present, address, verified: true, ..User::default() };
        match who.name {
            "ann" => user.staff = true,
            "bob" => drop(user.assigned.insert("payroll")),
            "desk" => user.rank = Rank::HelpDesk,
            _ => user.rank = Rank::Full,
        }
        let mut entry = user.holdings();
        (entry["id"], entry["password"]) = (json!(user.id), json!(password));
        (entry["email"], entry["email_verified"]) = (json!(user.address), json!(true));
        if user.rank > Rank::None {
            (user.factor, entry["totp_secret"]) = (Factor::App { seed: SEED.to_owned() }, json!(SEED));
        }
        self.must(who.tenant, "POST users", entry).await;
        *self.world.user_mut(who) = user;
        self.add(Credential::of(who, Kind::Password, &password));
    }
}
