//! Giving and taking roles, groups, services and permissions. Nobody gives what they lack.

use std::collections::BTreeSet;

use super::definitions_as_declared;
use crate::audit::Event;
use crate::context::{Cx, Rights};
use crate::directory::groups::Group;
use crate::directory::providers::mapped_roles;
use crate::directory::resource::Resource;
use crate::directory::roles::{self, Role, permissions};
use crate::directory::services::Service;
use crate::directory::users::User;
use crate::directory::{clients, declared, milestones, naming};
use crate::error::{Error, Result};
use crate::stamp::Admin;
use crate::text;

const MAX_LIST: usize = 1000;

/// Call in a transaction that changes definitions, or checks a change against them.
pub async fn hold_definitions(cx: &Cx) -> Result<()> {
    cx.lock("access").await
}

/// How `Rights` say that their owner holds a role, group or service of this tenant. No permission has a space.
pub(super) fn holding(cx: &Cx, kind: &str, name: &str) -> String {
    format!("{kind} {} {name}", cx.tenant.id)
}

/// What a user, role, group or service names directly.
#[derive(Default)]
pub struct Gift {
    pub roles: Vec<String>,
    pub groups: Vec<String>,
    pub services: Vec<String>,
    pub permissions: Vec<String>,
}

impl Gift {
    fn of(user: &User) -> Self {
        Self {
            roles: user.roles.clone(),
            groups: user.groups.clone(),
            services: user.services.clone(),
            ..Self::default()
        }
    }

    /// With what the file will put back at the next reload.
    async fn as_declared(cx: &Cx, user: &User) -> Result<Self> {
        let mut gift = Self::of(user);
        if let Some(declared) = declared::entry::<User>(cx, &user.id).await? {
            gift.roles.extend(declared.roles);
            gift.groups.extend(declared.groups);
            gift.services.extend(declared.services);
        }
        Ok(gift)
    }

    fn is_empty(&self) -> bool {
        [&self.roles, &self.groups, &self.services, &self.permissions].iter().all(|names| names.is_empty())
    }

    fn without(&self, other: &Self) -> Self {
        let rest =
            |these: &[String], those: &[String]| these.iter().filter(|name| !those.contains(name)).cloned().collect();
        Self {
            roles: rest(&self.roles, &other.roles),
            groups: rest(&self.groups, &other.groups),
            services: rest(&self.services, &other.services),
            permissions: rest(&self.permissions, &other.permissions),
        }
    }

    /// Checks the change of a definition from `before` to this. `roles_field` is where it lists roles.
    pub async fn check_replacing(&self, cx: &Cx, before: &Self, roles_field: &str) -> Result<()> {
        hold_definitions(cx).await?;
        before.require_held(cx, permissions::is_admin).await?;
        let added = self.without(before);
        require_defined::<Role>(cx, roles_field, &added.roles).await?;
        require_services(cx, "services", &added.services).await?;
        added.require_givable(cx).await
    }

    /// Apps and rules may trust a bare name, which no count of permissions would catch. So the caller
    /// must also hold each role, group and restricted service that comes with this, or may write its kind.
    async fn require_givable(&self, cx: &Cx) -> Result<()> {
        if cx.caller.rights == Rights::All || self.is_empty() {
            return Ok(());
        }
        let defined = definitions_as_declared(cx).await?;
        self.require_held_under(cx, &defined, |_| true)?;
        let given = defined.graph.holdings(&self.roles, &self.groups, &self.services);
        let require = |held_as: &str, kind: &str, name: &str| {
            if cx.caller.rights.allow(&holding(cx, held_as, name)) || cx.require("write", kind).is_ok() {
                return Ok(());
            }
            let remedy = format!("you must hold it yourself, or have write:doorward.{kind}");
            Err(Error::Forbidden(format!("this gives the {kind} `{name}`, so {remedy}")))
        };
        // A built-in role is its permissions and no more.
        for name in given.roles.iter().filter(|name| !roles::is_reserved(name)) {
            require(Role::KIND, Role::KIND, name)?;
        }
        given.groups.iter().try_for_each(|name| require(Group::KIND, Group::KIND, name))?;
        for id in &given.services {
            if defined.services.get(id).is_some_and(|service| service.restricted) {
                require(Service::KIND, Service::KIND, id)?;
            }
            if clients::find(cx, id).await?.is_some_and(|client| client.restricted)
                || declared::entry::<clients::Client>(cx, id).await?.is_some_and(|client| client.restricted)
            {
                require(Service::KIND, clients::Client::KIND, id)?;
            }
        }
        Ok(())
    }

    /// Refuses unless the caller holds each permission that comes with this and that `matters`.
    pub async fn require_held(&self, cx: &Cx, matters: fn(&str) -> bool) -> Result<()> {
        if cx.caller.rights == Rights::All || self.is_empty() {
            return Ok(());
        }
        self.require_held_under(cx, &definitions_as_declared(cx).await?, matters)
    }

    fn require_held_under(&self, cx: &Cx, defined: &super::Definitions, matters: fn(&str) -> bool) -> Result<()> {
        let rights = &cx.caller.rights;
        let held = defined.graph.holdings(&self.roles, &self.groups, &self.services);
        let mut needed = defined.rights(&held, matters);
        if let Rights::Only(needed) = &mut needed {
            needed.extend(self.permissions.iter().filter(|name| matters(name)).cloned());
        }
        if rights.cover(&needed) {
            return Ok(());
        }
        let lacking = match &needed {
            Rights::Only(needed) => needed.iter().find(|name| !rights.allow(name)),
            Rights::All => None,
        };
        let lacking = lacking.map_or(super::ADMIN_ROLE, String::as_str);
        Err(Error::Forbidden(format!("this change involves rights that you lack, such as {lacking}")))
    }

    /// A name that nothing defines yet would give its holder whatever it is later defined as, so
    /// only a caller who already holds everything may assign one.
    async fn check_assignable(&self, cx: &Cx) -> Result<()> {
        if cx.caller.rights != Rights::All {
            require_defined::<Role>(cx, "roles", &self.roles).await?;
            require_defined::<Group>(cx, "groups", &self.groups).await?;
        }
        require_services(cx, "services", &self.services).await?;
        self.require_givable(cx).await
    }
}

/// The file's entries may name one another in any order, so their references are not checked.
fn to_check<'a>(cx: &Cx, names: &'a [String]) -> &'a [String] {
    if cx.caller.actor == "config" { &[] } else { names }
}

pub async fn require_defined<R: Resource>(cx: &Cx, field: &str, names: &[String]) -> Result<()> {
    for name in to_check(cx, names) {
        if R::load(cx, name).await?.is_none() {
            return Err(Error::invalid(field, format!("there is no {} `{name}`", R::KIND)));
        }
    }
    Ok(())
}

pub async fn require_services(cx: &Cx, field: &str, ids: &[String]) -> Result<()> {
    for id in to_check(cx, ids) {
        if Service::load(cx, id).await?.is_none() && clients::find(cx, id).await?.is_none() {
            return Err(Error::invalid(field, format!("there is no service or client `{id}`")));
        }
    }
    Ok(())
}

/// For an entry that will give these to users later, such as a provider's defaults.
pub async fn require_may_give(cx: &Cx, roles: &[String], groups: &[String], services: &[String]) -> Result<()> {
    let gift = Gift { roles: roles.to_vec(), groups: groups.to_vec(), services: services.to_vec(), ..Gift::default() };
    if cx.caller.rights != Rights::All && !gift.is_empty() {
        hold_definitions(cx).await?;
    }
    gift.check_assignable(cx).await
}

/// Whether the user has any admin right, or will after the next reload.
pub async fn counts_as_admin(cx: &Cx, user: &User) -> Result<bool> {
    let gift = Gift::as_declared(cx, user).await?;
    if gift.is_empty() {
        return Ok(false);
    }
    let defined = definitions_as_declared(cx).await?;
    Ok(defined.makes_admin(&defined.graph.holdings(&gift.roles, &gift.groups, &gift.services)))
}

/// Whoever can change an account can sign in as it, so the caller must hold all its admin rights.
pub async fn require_outranks(cx: &Cx, user: &User) -> Result<()> {
    if cx.caller.rights == Rights::All {
        return Ok(());
    }
    Gift::as_declared(cx, user).await?.require_held(cx, permissions::is_admin).await.map_err(|error| match error {
        Error::Forbidden(_) => Error::Forbidden("this user holds admin rights that you lack".to_owned()),
        other => other,
    })
}

/// Checks a user's new names, roles, groups and services, and records what changed.
pub async fn check_assignments(cx: &Cx, before: Option<&User>, after: &User) -> Result<()> {
    naming::claim(cx, before, after).await?;
    let (old, new) = (before.map(Gift::of).unwrap_or_default(), Gift::of(after));
    let (added, removed) = (new.without(&old), old.without(&new));
    if added.is_empty() && removed.is_empty() {
        return Ok(());
    }
    let is_own_entry = matches!(&cx.caller.admin, Some(Admin::User { tenant, user }) if *tenant == cx.tenant.id && user.id == after.id);
    if is_own_entry && cx.caller.rights != Rights::All && !added.is_empty() {
        return Err(Error::Forbidden("another admin must add to your own roles, groups and services".to_owned()));
    }
    require_may_give(cx, &added.roles, &added.groups, &added.services).await?;
    if before.is_some() {
        mapped_roles::note_change(cx, &after.id, &added.roles, &removed.roles).await?;
    }
    for (name, services) in [("user.service.assigned", &added.services), ("user.service.unassigned", &removed.services)]
    {
        for service in services {
            Event::new(name).user(&after.id).detail("service", service.as_str()).record(cx).await?;
        }
    }
    let mut event = Event::new("permission.changed").user(&after.id);
    for (change, gift) in [("added", added), ("removed", removed)] {
        for (field, names) in [("roles", gift.roles), ("groups", gift.groups), ("services", gift.services)] {
            if !names.is_empty() {
                event = event.detail(&format!("{field}_{change}"), names);
            }
        }
    }
    event.record(cx).await
}

/// Records that an entry which decisions depend on was written or deleted.
pub async fn note_change<R: Resource>(cx: &Cx, entry: &R) -> Result<()> {
    if matches!(R::KIND, Role::KIND | Group::KIND | Service::KIND) {
        milestones::note_admins(cx).await?;
    }
    Event::new("permission.changed").target(R::KIND, entry.id()).record(cx).await
}

/// A list of distinct names.
pub fn check_list(field: &str, names: &[String]) -> Result<()> {
    if names.len() > MAX_LIST {
        return Err(Error::invalid(field, format!("must have at most {MAX_LIST} items")));
    }
    names.iter().try_for_each(|name| text::check_line(field, name, 255))?;
    let mut seen = BTreeSet::new();
    match names.iter().find(|name| !seen.insert(*name)) {
        Some(name) => Err(Error::invalid(field, format!("lists `{name}` twice"))),
        None => Ok(()),
    }
}
