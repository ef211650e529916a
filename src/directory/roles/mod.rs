//! Roles: named sets of permissions, which may inherit others.

pub mod permissions;

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::entitlements::{self, ADMIN_ROLE, Gift};
use super::resource::{PageQuery, Resource, Stored};
use super::{documents, references};
use crate::config::signin::MfaRule;
use crate::context::Cx;
use crate::error::{Error, Result};
use crate::json::is_default;
use crate::text;

/// Past this many ancestors, reading all roles at once is quicker than reading each.
const FEW_ANCESTORS: usize = 32;

/// A named set of permissions.
#[derive(Clone, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Role {
    /// As in tokens, and in rules as `Role::"name"`.
    pub name: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub description: Option<String>,
    /// Roles that every holder of this one also holds.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub inherits: Vec<String>,
    /// Each is `action:resource_type`, such as `write:project`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub permissions: Vec<String>,
    /// Services and clients that holders are assigned to.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub services: Vec<String>,
    /// Scopes the role to one service or client: only its tokens show the role.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub service: Option<String>,
    /// When holders must prove a second factor.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mfa: Option<MfaRule>,
    /// Set on the roles that come with Doorward, which cannot be changed. Ignored on write.
    #[serde(default, skip_serializing_if = "is_default")]
    #[schema(read_only)]
    pub built_in: bool,
}

pub fn built_in() -> [Role; 3] {
    let role = |name: &str, description: &str, keep: fn(&str, &str) -> bool| Role {
        name: name.to_owned(),
        description: Some(description.to_owned()),
        permissions: permissions::admin(keep),
        built_in: true,
        ..Role::default()
    };
    [
        role(ADMIN_ROLE, "Does everything.", |_, _| true),
        role("doorward-helpdesk", "Looks after users and their sessions.", |action, kind| {
            matches!((action, kind), (_, "user" | "session") | ("read", "audit" | "role" | "group" | "service"))
        }),
        role("doorward-viewer", "Reads everything and changes nothing.", |action, _| action == "read"),
    ]
}

pub fn is_reserved(name: &str) -> bool {
    name.starts_with("doorward-")
}

fn stored_built_in() -> impl Iterator<Item = Stored<Role>> {
    built_in().into_iter().map(|value| Stored { value, version: 1, created_at: 0, updated_at: 0 })
}

impl Role {
    fn gift(&self) -> Gift {
        let Self { inherits, permissions, services, .. } = self.clone();
        Gift { roles: inherits, services, permissions, ..Gift::default() }
    }

    fn refuse_reserved_name(&self) -> Result<()> {
        if is_reserved(&self.name) {
            return Err(Error::invalid("name", "built-in roles, named `doorward-…`, cannot be changed; inherit one"));
        }
        Ok(())
    }

    async fn refuse_cycle(&self, cx: &Cx) -> Result<()> {
        let mut pending: Vec<_> = self.inherits.iter().map(|parent| (parent, parent.clone())).collect();
        let (mut seen, mut all) = (BTreeSet::new(), None);
        while let Some((parent, name)) = pending.pop() {
            if name == self.name {
                return Err(Error::invalid(
                    "inherits",
                    format!("would make a cycle: `{parent}` leads back to `{name}`"),
                ));
            }
            if !seen.insert(name.clone()) {
                continue;
            }
            if seen.len() == FEW_ANCESTORS {
                all = Some(documents::all::<Self>(cx).await?);
            }
            let role = match &all {
                Some(all) => all.get(&name).cloned(),
                None => documents::load::<Self>(cx, &name).await?.map(|stored| stored.value),
            };
            pending.extend(role.into_iter().flat_map(|role| role.inherits).map(|next| (parent, next)));
        }
        Ok(())
    }
}

impl Resource for Role {
    const KIND: &'static str = "role";
    const COLLECTION: &'static str = "roles";
    const ID_FIELD: &'static str = "name";

    fn id(&self) -> &str {
        &self.name
    }

    fn validate(&self) -> Result<()> {
        text::check_line("name", &self.name, 128)?;
        self.refuse_reserved_name()?;
        self.description.iter().try_for_each(|text| text::check_line("description", text, 500))?;
        self.service.iter().try_for_each(|id| text::check_line("service", id, 255))?;
        entitlements::check_list("inherits", &self.inherits)?;
        entitlements::check_list("services", &self.services)?;
        entitlements::check_list("permissions", &self.permissions)?;
        self.permissions.iter().try_for_each(|name| permissions::check_name("permissions", name))
    }

    async fn load(cx: &Cx, id: &str) -> Result<Option<Stored<Self>>> {
        match stored_built_in().find(|role| role.value.name == id) {
            None => documents::load(cx, id).await,
            found => Ok(found),
        }
    }

    /// Sorted here, because the database's order need not be the one that places the built-in roles.
    async fn load_page(cx: &Cx, page: &PageQuery) -> Result<Vec<Stored<Self>>> {
        let whole = PageQuery { after: String::new(), search: page.search.clone(), limit: u32::MAX };
        let mut roles = documents::load_page::<Self>(cx, &whole).await?;
        roles.extend(stored_built_in().filter(|role| role.value.name.contains(&text::fold(&page.search))));
        roles.retain(|role| role.value.name > page.after);
        roles.sort_by(|a, b| a.value.name.cmp(&b.value.name));
        roles.truncate(page.limit as usize);
        Ok(roles)
    }

    async fn store(mut self, cx: &Cx, previous: Option<&Stored<Self>>) -> Result<Self> {
        self.built_in = false;
        let before = previous.map(|stored| &stored.value);
        self.gift().check_replacing(cx, &before.map(Self::gift).unwrap_or_default(), "inherits").await?;
        // A change of scope gives the role to other services.
        if before.is_some_and(|before| before.service != self.service) {
            self.gift().require_held(cx, |_| true).await?;
        }
        if before.is_none_or(|before| before.service != self.service) {
            entitlements::require_services(cx, "service", self.service.as_slice()).await?;
        }
        self.refuse_cycle(cx).await?;
        permissions::add_to_catalogue(cx, &self.permissions).await?;
        documents::store(cx, &self).await?;
        entitlements::note_change(cx, &self).await.map(|()| self)
    }

    async fn remove(cx: &Cx, stored: &Stored<Self>) -> Result<()> {
        let role = &stored.value;
        role.refuse_reserved_name()?;
        Gift::default().check_replacing(cx, &role.gift(), "inherits").await?;
        references::forget_role(cx, &role.name).await?;
        documents::remove(cx, role).await?;
        entitlements::note_change(cx, role).await
    }
}
