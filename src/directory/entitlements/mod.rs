//! What a user's roles, groups and services add up to.

mod giving;
pub mod graph;
mod keycloak;
mod tokens;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

pub use super::references::forget_client;
pub(super) use giving::{Gift, check_list, note_change, require_defined, require_services};
pub use giving::{check_assignments, counts_as_admin, hold_definitions, require_may_give, require_outranks};
pub use graph::ADMIN_ROLE;
pub use tokens::{Entitlements, for_audiences, is_audience, service_scopes};

use super::groups::Group;
use super::resource::Resource;
use super::roles::permissions::{self, Permission};
use super::roles::{self, Role};
use super::services::Service;
use super::users::User;
use super::{declared, documents};
use crate::config::signin::MfaRule;
use crate::context::{Cx, Rights};
use crate::error::Result;
use graph::{Graph, Holdings};

/// A tenant's roles, groups, services and permissions.
pub struct Definitions {
    pub graph: Arc<Graph>,
    pub services: Arc<BTreeMap<String, Service>>,
    pub catalogue: Arc<BTreeMap<String, Permission>>,
    roles: Arc<BTreeMap<String, Role>>,
}

/// From memory.
pub async fn definitions(cx: &Cx) -> Result<Arc<Definitions>> {
    cx.cached("", assemble(cx, Default::default())).await
}

/// With all that the file will put back at the next reload. Lesser admins are judged by these, or they
/// could take hold of something while it is emptied or open, and wait.
pub async fn definitions_as_declared(cx: &Cx) -> Result<Definitions> {
    assemble(cx, (declared::entries(cx).await?, declared::entries(cx).await?, declared::entries(cx).await?)).await
}

async fn assemble(
    cx: &Cx,
    (more_roles, more_groups, more_services): (Vec<Role>, Vec<Group>, Vec<Service>),
) -> Result<Definitions> {
    let (roles, mut services) = (documents::all::<Role>(cx).await?, documents::all::<Service>(cx).await?);
    let mut graph = Graph::default();
    for role in roles.values().cloned().chain(roles::built_in()).chain(more_roles) {
        let node = graph.roles.entry(role.name).or_default();
        node.roles.extend(role.inherits);
        node.services.extend(role.services);
        node.permissions.extend(role.permissions);
    }
    for group in documents::all::<Group>(cx).await?.values().cloned().chain(more_groups) {
        let node = graph.groups.entry(group.name).or_default();
        node.roles.extend(group.roles);
        node.services.extend(group.services);
    }
    for service in services.values().chain(&more_services) {
        graph.services.entry(service.id.clone()).or_default().roles.extend(service.default_role.clone());
    }
    for declared in more_services {
        let service = Arc::make_mut(&mut services).entry(declared.id.clone()).or_insert_with(|| declared.clone());
        service.restricted |= declared.restricted;
        service.scopes.extend(declared.scopes);
    }
    Ok(Definitions { graph: Arc::new(graph), services, catalogue: documents::all(cx).await?, roles })
}

impl Definitions {
    pub fn holdings(&self, user: &User) -> Holdings {
        self.graph.holdings(&user.roles, &user.groups, &user.services)
    }

    /// The held roles that are not scoped to some other service than those in `audience`.
    pub fn roles_for<'a>(&self, held: &'a Holdings, audience: &[&str]) -> Vec<&'a String> {
        let scope = |name: &str| self.roles.get(name)?.service.as_deref();
        held.roles.iter().filter(|name| scope(name).is_none_or(|service| audience.contains(&service))).collect()
    }

    pub fn makes_admin(&self, held: &Holdings) -> bool {
        self.rights(held, permissions::is_admin) != Rights::NONE
    }

    /// The permissions of these roles that `keep` accepts.
    fn rights(&self, held: &Holdings, keep: impl Fn(&str) -> bool) -> Rights {
        if held.roles.contains(ADMIN_ROLE) {
            return Rights::All;
        }
        Rights::Only(self.graph.permissions(&held.roles).into_iter().filter(|name| keep(name)).cloned().collect())
    }
}

/// The rules that the user's roles set.
pub async fn mfa_rules(cx: &Cx, user: &User) -> Result<Vec<MfaRule>> {
    let defined = definitions(cx).await?;
    Ok(defined.holdings(user).roles.iter().filter_map(|name| defined.roles.get(name)?.mfa).collect())
}

/// `Rights::NONE` unless the user is an admin of some sort. An admin's rights include their permissions
/// in apps and their roles, groups and services, because those bound what they may give to others.
pub async fn admin_rights(cx: &Cx, user: &User) -> Result<Rights> {
    let defined = definitions(cx).await?;
    let held = defined.holdings(user);
    let mut rights =
        if defined.makes_admin(&held) { defined.rights(&held, |_| true) } else { return Ok(Rights::NONE) };
    if let Rights::Only(rights) = &mut rights {
        for (kind, names) in [(Role::KIND, &held.roles), (Group::KIND, &held.groups), (Service::KIND, &held.services)] {
            rights.extend(names.iter().map(|name| giving::holding(cx, kind, name)));
        }
    }
    Ok(rights)
}

/// The user's roles and all that they inherit.
pub async fn effective_roles(cx: &Cx, user: &User) -> Result<BTreeSet<String>> {
    Ok(definitions(cx).await?.holdings(user).roles)
}
