//! Groups: sets of users that share roles and services.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::entitlements::{self, Gift};
use super::resource::{PageQuery, Resource, Stored};
use super::{documents, references};
use crate::context::Cx;
use crate::error::Result;
use crate::text;

/// A set of users that share roles and services. Users list the groups that they are in.
#[derive(Clone, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Group {
    /// As in tokens, and in rules as `Group::"name"`.
    pub name: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub description: Option<String>,
    /// Roles that every member holds.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub roles: Vec<String>,
    /// Services and clients that every member is assigned to.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub services: Vec<String>,
}

impl Group {
    fn gift(&self) -> Gift {
        Gift { roles: self.roles.clone(), services: self.services.clone(), ..Gift::default() }
    }
}

impl Resource for Group {
    const KIND: &'static str = "group";
    const COLLECTION: &'static str = "groups";
    const ID_FIELD: &'static str = "name";

    fn id(&self) -> &str {
        &self.name
    }

    fn validate(&self) -> Result<()> {
        text::check_line("name", &self.name, 128)?;
        self.description.iter().try_for_each(|text| text::check_line("description", text, 500))?;
        entitlements::check_list("roles", &self.roles)?;
        entitlements::check_list("services", &self.services)
    }

    async fn load(cx: &Cx, id: &str) -> Result<Option<Stored<Self>>> {
        documents::load(cx, id).await
    }

    async fn load_page(cx: &Cx, page: &PageQuery) -> Result<Vec<Stored<Self>>> {
        documents::load_page(cx, page).await
    }

    async fn store(self, cx: &Cx, previous: Option<&Stored<Self>>) -> Result<Self> {
        self.gift().check_replacing(cx, &previous.map(|old| old.value.gift()).unwrap_or_default(), "roles").await?;
        documents::store(cx, &self).await?;
        entitlements::note_change(cx, &self).await.map(|()| self)
    }

    async fn remove(cx: &Cx, stored: &Stored<Self>) -> Result<()> {
        let group = &stored.value;
        Gift::default().check_replacing(cx, &group.gift(), "roles").await?;
        references::forget_group(cx, &group.name).await?;
        documents::remove(cx, group).await?;
        entitlements::note_change(cx, group).await
    }
}
