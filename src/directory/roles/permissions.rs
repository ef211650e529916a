//! The catalogue of permissions.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::Role;
use crate::context::Cx;
use crate::directory::documents;
use crate::directory::entitlements::{self, graph};
use crate::directory::kinds::KINDS;
use crate::directory::resource::{PageQuery, Resource, Stored};
use crate::directory::resource_grants::Level;
use crate::directory::services::Service;
use crate::error::{Error, Result};
use crate::{json, text};

/// What admins act on beside the kinds of entry.
const OTHER_ADMIN_KINDS: [&str; 3] = ["audit", "key", "session"];

/// An action on a type of resource. Those that roles list join the catalogue by themselves.
#[derive(Clone, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Permission {
    /// `action:resource_type`, such as `write:project`.
    pub name: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub description: Option<String>,
    /// The service that it belongs to. Only that service's tokens show it, and only users whom
    /// the service admits can be permitted it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub service: Option<String>,
    /// The lowest grant that permits it. Defaults to viewer for `read`, editor for `write`, and
    /// owner for every other action.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub level: Option<Level>,
}

/// Whether this is a right over Doorward itself.
pub fn is_admin(permission: &str) -> bool {
    permission.split_once(':').is_some_and(|(_, resource_type)| graph::is_admin_type(resource_type))
}

/// The admin permissions whose action and kind `keep` accepts.
pub fn admin(keep: fn(&str, &str) -> bool) -> Vec<String> {
    let kinds = KINDS.iter().map(|kind| kind.name()).chain(OTHER_ADMIN_KINDS);
    let pairs = kinds.flat_map(|kind| [("read", kind), ("write", kind)]);
    pairs
        .filter(|(action, kind)| keep(action, kind))
        .map(|(action, kind)| format!("{action}:doorward.{kind}"))
        .collect()
}

pub(super) fn check_name(field: &str, name: &str) -> Result<()> {
    text::check_line(field, name, 255)?;
    let has_both_parts = name.split_once(':').is_some_and(|(action, kind)| !action.is_empty() && !kind.is_empty());
    if !has_both_parts || name.contains(|c: char| c.is_whitespace() || c == '*') {
        let rule = "must be action:resource_type, such as write:project, with no spaces or wildcards";
        return Err(Error::invalid(field, format!("`{name}` {rule}")));
    }
    if is_admin(name) {
        let known = admin(|_, _| true);
        if let Some(nearest) = json::nearest(name, known.iter().map(String::as_str)).filter(|nearest| *nearest != name)
        {
            return Err(Error::invalid(field, format!("`{name}` is no admin permission; the nearest is `{nearest}`")));
        }
    }
    Ok(())
}

pub(super) async fn add_to_catalogue(cx: &Cx, names: &[String]) -> Result<()> {
    for name in names.iter().filter(|name| !is_admin(name)) {
        if Permission::load(cx, name).await?.is_none() {
            documents::store(cx, &Permission { name: name.clone(), ..Permission::default() }).await?;
        }
    }
    Ok(())
}

impl Resource for Permission {
    const KIND: &'static str = "permission";
    const COLLECTION: &'static str = "permissions";
    const ID_FIELD: &'static str = "name";

    fn id(&self) -> &str {
        &self.name
    }

    fn validate(&self) -> Result<()> {
        if is_admin(&self.name) {
            return Err(Error::invalid("name", "the permissions on `doorward.…` are built in"));
        }
        check_name("name", &self.name)?;
        self.service.iter().try_for_each(|id| text::check_line("service", id, 128))?;
        self.description.iter().try_for_each(|text| text::check_line("description", text, 500))
    }

    async fn load(cx: &Cx, id: &str) -> Result<Option<Stored<Self>>> {
        documents::load(cx, id).await
    }

    async fn load_page(cx: &Cx, page: &PageQuery) -> Result<Vec<Stored<Self>>> {
        documents::load_page(cx, page).await
    }

    async fn store(self, cx: &Cx, previous: Option<&Stored<Self>>) -> Result<Self> {
        if previous.is_none_or(|before| before.value.service != self.service) {
            entitlements::require_defined::<Service>(cx, "service", self.service.as_slice()).await?;
        }
        documents::store(cx, &self).await?;
        entitlements::note_change(cx, &self).await.map(|()| self)
    }

    async fn remove(cx: &Cx, stored: &Stored<Self>) -> Result<()> {
        let permission = &stored.value;
        let roles = documents::all::<Role>(cx).await?;
        if let Some(role) = roles.values().find(|role| role.permissions.contains(&permission.name)) {
            return Err(Error::Conflict(format!("the role `{}` still lists this permission", role.name)));
        }
        documents::remove(cx, permission).await?;
        entitlements::note_change(cx, permission).await
    }
}
