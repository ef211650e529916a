//! Bringing what people depend on: the tenant, clients, services, providers, roles and groups.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Value, json};

use super::Request;
use super::person::{Lenient, Person};
use super::report::{Loss, Outcome, Report};
use super::salvage::salvage;
use crate::config::signin::MfaRule;
use crate::context::Cx;
use crate::directory::clients::Client;
use crate::directory::entitlements;
use crate::directory::groups::Group;
use crate::directory::providers::{self, Provider};
use crate::directory::resource::{self, Expect, Resource};
use crate::directory::roles::Role;
use crate::directory::services::Service;
use crate::directory::tenants::{self, TenantEntry};
use crate::directory::users::User;
use crate::error::{Error, Result};
use crate::json;

pub const MFA_ROLE: &str = "mfa-required";
const MAX_NAMES: usize = 20_000;
const BY_HAND: &str = "Create it in the console if it is needed.";

/// Fields whose loss lets nobody in who was kept out before.
const EXPENDABLE: &[&str] =
    &["client_name", "client_uri", "backchannel_logout_uri", "frontchannel_logout_uri", "description"];

#[derive(Default)]
pub struct Structure {
    pub realm: Option<String>,
    pub clients: Vec<Value>,
    pub services: Vec<Value>,
    pub providers: Vec<Value>,
    pub roles: BTreeMap<String, Role>,
    pub groups: BTreeMap<String, Group>,
}

/// What people may be given or linked to.
#[derive(Default)]
pub struct Available {
    pub roles: BTreeSet<String>,
    pub groups: BTreeSet<String>,
    pub client_ids: BTreeSet<String>,
    /// The export's own providers that came over.
    pub named_providers: BTreeSet<String>,
    pub providers: Vec<Provider>,
}

impl Structure {
    pub fn is_empty(&self) -> bool {
        self.clients.is_empty() && self.roles.is_empty()
    }

    /// Adds the roles and groups that a person names and the export does not define.
    pub fn provide_for(&mut self, person: &Person) -> Result<()> {
        let role = |name: &str| Role { name: name.to_owned(), ..Role::default() };
        for name in &person.user.roles {
            self.roles.entry(name.clone()).or_insert_with(|| role(name));
        }
        for name in &person.user.groups {
            self.groups.entry(name.clone()).or_insert_with(|| Group { name: name.clone(), ..Group::default() });
        }
        if person.must_enrol {
            self.roles.entry(MFA_ROLE.to_owned()).or_insert_with(|| role(MFA_ROLE)).mfa = Some(MfaRule::Required);
        }
        if self.roles.len() + self.groups.len() > MAX_NAMES {
            return Err(Error::invalid(&person.place, "an import is limited to 20,000 roles and groups"));
        }
        Ok(())
    }

    /// Returns the tenant's context. A dry run does the same in a transaction that it abandons.
    pub async fn bring(self, outer: &Cx, request: &Request, report: &mut Report) -> Result<(Cx, Available)> {
        let powerful = match tenants::enter(outer, &request.tenant).await {
            Err(Error::NotFound(_)) => BTreeSet::new(),
            found => with_admin_rights(&found?).await?,
        };
        let trial = if request.dry_run { Some(outer.begin().await?) } else { None };
        let realm = self.realm.clone().filter(|_| request.keep_issuer);
        let cx = tenant(trial.as_deref().unwrap_or(outer), &request.tenant, realm, report).await?;
        let mut run = Run { cx: &cx, report, powerful, available: Available::default() };
        for fields in self.clients {
            let client = run.entry::<Client>(fields).await?;
            run.available.client_ids.extend(client.map(|(wanted, _)| wanted.client_id));
        }
        for fields in self.services {
            run.entry::<Service>(fields).await?;
        }
        for fields in self.providers {
            // Another upstream under the same id would be trusted with these people's accounts.
            let same = run.entry::<Provider>(fields).await?.filter(|(wanted, held)| wanted.has_same_upstream(held));
            run.available.named_providers.extend(same.map(|(wanted, _)| wanted.id));
        }
        run.roles(self.roles).await?;
        for mut group in self.groups.into_values() {
            run.keep_available(&mut group.roles, Group::KIND, &group.name);
            let group = run.entry::<Group>(json!(group)).await?;
            run.available.groups.extend(group.map(|(wanted, _)| wanted.name));
        }
        let available = Available { providers: providers::enabled(&cx).await?, ..run.available };
        Ok((Cx { db: outer.db.clone(), ..cx }, available))
    }
}

/// The kinds and names of the roles and groups that would make an imported person an admin.
async fn with_admin_rights(cx: &Cx) -> Result<BTreeSet<(&'static str, String)>> {
    let defined = entitlements::definitions_as_declared(cx).await?;
    let (graph, mut found) = (&defined.graph, BTreeSet::new());
    let roles =
        graph.roles.keys().map(|name| (Role::KIND, name, User { roles: vec![name.clone()], ..User::default() }));
    let groups =
        graph.groups.keys().map(|name| (Group::KIND, name, User { groups: vec![name.clone()], ..User::default() }));
    for (kind, name, holder) in roles.chain(groups) {
        if defined.makes_admin(&defined.holdings(&holder)) {
            found.insert((kind, name.clone()));
        }
    }
    Ok(found)
}

async fn tenant(cx: &Cx, id: &str, realm: Option<String>, report: &mut Report) -> Result<Cx> {
    let held = TenantEntry::load(cx, id).await?.map(|stored| stored.value);
    if held.is_none() {
        report.count(TenantEntry::COLLECTION, Outcome::Imported);
    }
    if held.as_ref().is_none_or(|held| realm.is_some() && held.keycloak_realm != realm) {
        let entry = held.unwrap_or_else(|| TenantEntry { id: id.to_owned(), ..TenantEntry::default() });
        let saved = resource::save(cx, TenantEntry { keycloak_realm: realm, ..entry }, Expect::Anything).await;
        saved.map_err(|error| error.within("tenant"))?;
    }
    tenants::enter(cx, id).await
}

struct Run<'a> {
    cx: &'a Cx,
    report: &'a mut Report,
    powerful: BTreeSet<(&'static str, String)>,
    available: Available,
}

impl Run<'_> {
    /// The entry as the export has it and as it is now held, unless it was skipped.
    async fn entry<R: Resource>(&mut self, fields: Value) -> Result<Option<(R, R)>> {
        let id = fields[R::ID_FIELD].text().unwrap_or_default();
        let subject = format!("{} `{id}`", R::KIND);
        if self.powerful.contains(&(R::KIND, id)) {
            let fix = "Rename it in the export. Make admins by hand, with `doorward user`.";
            self.report.skip(R::COLLECTION, subject, Loss::new("this name carries admin rights in Doorward", fix));
            return Ok(None);
        }
        match Box::pin(self.store::<R>(json::without_nulls(fields), &subject)).await {
            Err(error @ (Error::Invalid { .. } | Error::Conflict(_))) => {
                self.report.skip(R::COLLECTION, subject, Loss::new(error.to_string(), BY_HAND));
                Ok(None)
            }
            stored => stored.map(Some),
        }
    }

    async fn store<R: Resource>(&mut self, fields: Value, subject: &str) -> Result<(R, R)> {
        let (wanted, losses) = salvage::<R>(fields, EXPENDABLE)?;
        losses.into_iter().for_each(|loss| self.report.note(subject, loss));
        let Some(held) = R::load(self.cx, wanted.id()).await? else {
            resource::save(self.cx, wanted.clone(), Expect::Absent).await?;
            self.report.count(R::COLLECTION, Outcome::Imported);
            return Ok((wanted.clone(), wanted));
        };
        let (theirs, ours) = (json!(wanted), json!(held.value));
        let differs =
            theirs.members().any(|(name, value)| !R::SECRET_FIELDS.contains(&name.as_str()) && ours[name] != *value);
        if differs || !wanted.has_stored_secrets(self.cx).await? {
            let fix = "Compare the two, and change ours in the console if need be.";
            self.report.note(subject, Loss::new("a different entry of this name was already here, and was kept", fix));
        }
        self.report.count(R::COLLECTION, Outcome::AlreadyHere);
        Ok((wanted, held.value))
    }

    /// Each role after those that it inherits. Where all that are left wait on one another, one goes first.
    async fn roles(&mut self, mut waiting: BTreeMap<String, Role>) -> Result<()> {
        while let Some(first) = waiting.keys().next() {
            let is_ready = |role: &&Role| role.inherits.iter().all(|parent| !waiting.contains_key(parent));
            let mut ready: Vec<String> = waiting.values().filter(is_ready).map(|role| role.name.clone()).collect();
            if ready.is_empty() {
                ready.push(first.clone());
            }
            for mut role in ready.iter().filter_map(|name| waiting.remove(name)) {
                self.keep_available(&mut role.inherits, Role::KIND, &role.name);
                let role = self.entry::<Role>(json!(role)).await?;
                self.available.roles.extend(role.map(|(wanted, _)| wanted.name));
            }
        }
        Ok(())
    }

    fn keep_available(&mut self, roles: &mut Vec<String>, kind: &str, holder: &str) {
        roles.sort();
        roles.dedup();
        for role in roles.extract_if(.., |role| !self.available.roles.contains(role)) {
            let loss = Loss::new("a role that it includes was skipped or leads back to it, and was left out", BY_HAND);
            self.report.note(format!("{kind} `{holder}`: `{role}`"), loss);
        }
    }
}
