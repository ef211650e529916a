//! Resources that apps have registered, so that searches can list them and rules read their properties.

use serde::{Deserialize, Deserializer, Serialize, Serializer};
use utoipa::ToSchema;

use crate::context::Cx;
use crate::db::{self, args};
use crate::directory::entitlements::{self, graph};
use crate::directory::references;
use crate::directory::resource::{PageQuery, Resource, Stored};
use crate::error::{Error, Result};
use crate::json::Object;
use crate::{crypto, text};

const MAX_PROPERTIES_BYTES: usize = 32 * 1024;

/// One of an app's resources. Registering it is optional: a decision can be asked about any.
#[derive(Clone, Serialize, Deserialize, ToSchema)]
#[serde(remote = "Self", deny_unknown_fields)]
pub struct KnownResource {
    /// Made from the type and the resource's id when left out.
    #[serde(default)]
    pub id: String,
    /// Such as `document`.
    pub resource_type: String,
    /// The app's own id for it.
    pub resource_id: String,
    /// What rules see as its attributes, unless a request gives other values.
    #[serde(default, skip_serializing_if = "Object::is_empty")]
    #[schema(value_type = Object)]
    pub properties: Object,
}

/// Completes a `#[serde(remote = "Self")]` entry whose id, when left out, is made from some of its
/// fields: a declared entry is then the same entry at every start.
macro_rules! id_made_from {
    ($entry:ty: $($field:ident),+) => {
        impl Serialize for $entry {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                Self::serialize(self, serializer)
            }
        }

        impl<'de> Deserialize<'de> for $entry {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                let mut entry = Self::deserialize(deserializer)?;
                if entry.id.is_empty() {
                    entry.id = $crate::directory::resource_grants::known_resources::digest(&[$(entry.$field.as_str()),+]);
                }
                Ok(entry)
            }
        }
    };
}
pub(super) use id_made_from;

id_made_from!(KnownResource: resource_type, resource_id);

pub(super) fn digest(parts: &[&str]) -> String {
    crypto::sha256(parts.join("\n").as_bytes())[..12].iter().map(|byte| format!("{byte:02x}")).collect()
}

/// Checks an entry's id and the resource that it is about.
pub(super) fn check_names(id: &str, resource_type: &str, resource_id: &str) -> Result<()> {
    text::check_line("id", id, 128)?;
    text::check_line("resource_type", resource_type, 128)?;
    if graph::is_admin_type(resource_type) {
        return Err(Error::invalid("resource_type", "rights over `doorward.…` come from roles alone"));
    }
    text::check_line("resource_id", resource_id, 255)
}

pub fn check_properties(field: &str, properties: &Object) -> Result<()> {
    if serde_json::to_vec(properties)?.len() > MAX_PROPERTIES_BYTES {
        return Err(Error::invalid(field, format!("must be at most {} KiB as JSON", MAX_PROPERTIES_BYTES / 1024)));
    }
    Ok(())
}

type Row = (String, String, String, String, i64, i64, i64);

macro_rules! select {
    ($rest:literal) => {
        concat!(
            "SELECT id, resource_type, resource_id, sealed, version, created_at, updated_at FROM resources WHERE tenant_id = $1 AND ",
            $rest
        )
    };
}

async fn read(cx: &Cx, sql: &'static str, arguments: Vec<db::Value>) -> Result<Vec<Stored<KnownResource>>> {
    let decode = |(id, resource_type, resource_id, sealed, version, created_at, updated_at): Row| {
        let properties = cx.open(KnownResource::KIND, &id, &sealed)?;
        let value = KnownResource { id, resource_type, resource_id, properties };
        Ok(Stored { value, version, created_at, updated_at })
    };
    cx.db.all(sql, arguments).await?.into_iter().map(decode).collect()
}

/// Empty for a resource that is not registered.
pub async fn properties(cx: &Cx, resource_type: &str, resource_id: &str) -> Result<Object> {
    let sql = select!("resource_type = $2 AND resource_id = $3");
    let found = read(cx, sql, args![cx.tenant.id, resource_type, resource_id]).await?.pop();
    Ok(found.map(|stored| stored.value.properties).unwrap_or_default())
}

/// The ids of a type's resources that are registered or that the user has a grant on, in order.
pub async fn ids(cx: &Cx, resource_type: &str, user_id: &str, page: &PageQuery) -> Result<Vec<String>> {
    let sql = "SELECT resource_id FROM resources WHERE tenant_id = $1 AND resource_type = $2 AND resource_id > $4
               UNION SELECT resource_id FROM resource_grants WHERE tenant_id = $1 AND resource_type = $2 AND user_id = $3 AND resource_id > $4
               ORDER BY resource_id LIMIT $5";
    cx.db.texts(sql, args![cx.tenant.id, resource_type, user_id, page.after, page.limit]).await
}

impl Resource for KnownResource {
    const KIND: &'static str = "resource";
    const COLLECTION: &'static str = "resources";

    fn id(&self) -> &str {
        &self.id
    }

    fn validate(&self) -> Result<()> {
        check_names(&self.id, &self.resource_type, &self.resource_id)?;
        check_properties("properties", &self.properties)
    }

    async fn load(cx: &Cx, id: &str) -> Result<Option<Stored<Self>>> {
        Ok(read(cx, select!("id = $2"), args![cx.tenant.id, id]).await?.pop())
    }

    async fn load_page(cx: &Cx, page: &PageQuery) -> Result<Vec<Stored<Self>>> {
        let sql = select!(
            "id > $2 AND lower(id || ' ' || resource_type || ':' || resource_id) LIKE $3 ESCAPE '\\' ORDER BY id LIMIT $4"
        );
        read(cx, sql, args![cx.tenant.id, page.after, db::containing(&text::fold(&page.search)), page.limit]).await
    }

    async fn store(self, cx: &Cx, _previous: Option<&Stored<Self>>) -> Result<Self> {
        let sql = "INSERT INTO resources (tenant_id, id, resource_type, resource_id, sealed, version, created_at, updated_at)
                   VALUES ($1, $2, $3, $4, $5, 1, $6, $6) ON CONFLICT (tenant_id, id) DO UPDATE
                   SET resource_type = $3, resource_id = $4, sealed = $5, version = resources.version + 1, updated_at = $6";
        let sealed = cx.seal(Self::KIND, &self.id, &self.properties)?;
        cx.db
            .execute(sql, args![cx.tenant.id, self.id, self.resource_type, self.resource_id, sealed, cx.now()])
            .await?;
        entitlements::note_change(cx, &self).await.map(|()| self)
    }

    async fn remove(cx: &Cx, stored: &Stored<Self>) -> Result<()> {
        references::forget_resource(cx, &stored.value).await?;
        cx.db
            .execute("DELETE FROM resources WHERE tenant_id = $1 AND id = $2", args![cx.tenant.id, stored.value.id])
            .await?;
        entitlements::note_change(cx, &stored.value).await
    }
}
