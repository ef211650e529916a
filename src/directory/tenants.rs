//! Tenants, and finding the one that a request is for.

use std::borrow::Cow;
use std::collections::HashMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use utoipa::openapi::RefOr;
use utoipa::openapi::schema::Schema;
use utoipa::{PartialSchema, ToSchema};

use super::declared;
use super::resource::{self, PageQuery, Resource, Stored};
use crate::cache::{self, ALL_TENANTS};
use crate::config::overlay::overlay;
use crate::config::{DEFAULT_TENANT, Issuer, Settings};
use crate::context::{Caller, Core, Cx, Tenant};
use crate::db::{self, Db, args};
use crate::error::{Error, Result};
use crate::json::{Object, is_default};
use crate::text;

/// First path segments that the default tenant's routes use.
pub const RESERVED_SEGMENTS: &[&str] = &[
    ".well-known",
    "access",
    "account",
    "admin",
    "authorize",
    "consent",
    "demo",
    "device",
    "device_authorization",
    "forward-auth",
    "healthz",
    "introspect",
    "login",
    "logout",
    "metrics",
    "openapi.json",
    "par",
    "protocol",
    "readyz",
    "register",
    "revoke",
    "scim",
    "signup",
    "static",
    "t",
    "theme.css",
    "token",
    "userinfo",
    "v1",
];

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct TenantEntry {
    pub id: String,
    /// Defaults to `{issuer}/t/{id}`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub issuer: Option<Issuer>,
    /// Passes for this Keycloak realm: its issuer by default, its paths and its role claims.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub keycloak_realm: Option<String>,
    #[serde(default, skip_serializing_if = "is_default")]
    pub disabled: bool,
    /// Sections such as `tokens` and `branding`, holding the keys that differ from the server's.
    #[serde(flatten)]
    pub settings: Object,
}

/// The settings' own schema with more members, which deriving it could not express.
impl PartialSchema for TenantEntry {
    fn schema() -> RefOr<Schema> {
        let mut schema = Settings::schema();
        if let RefOr::T(Schema::Object(object)) = &mut schema {
            let own = [
                ("id", String::schema()),
                ("issuer", Issuer::schema()),
                ("keycloak_realm", String::schema()),
                ("disabled", bool::schema()),
            ];
            object.properties.extend(own.map(|(name, member)| (name.to_owned(), member)));
            object.required = vec!["id".to_owned()];
        }
        schema
    }
}

impl ToSchema for TenantEntry {
    fn name() -> Cow<'static, str> {
        "Tenant".into()
    }

    fn schemas(schemas: &mut Vec<(String, RefOr<Schema>)>) {
        Settings::schemas(schemas);
    }
}

impl TenantEntry {
    /// The issuer, unless it is the usual one.
    fn own_issuer(&self, base: &Issuer) -> Result<Option<Issuer>> {
        match &self.keycloak_realm {
            Some(realm) if self.issuer.is_none() && self.id != DEFAULT_TENANT => {
                let issuer = Issuer::parse(&format!("{}/realms/{realm}", base.as_str()));
                issuer.map(Some).map_err(|error| error.within("keycloak_realm"))
            }
            _ => Ok(self.issuer.clone()),
        }
    }

    pub fn effective(&self, core: &Core) -> Result<Tenant> {
        let issuer = match self.own_issuer(&core.base_issuer)? {
            Some(issuer) => issuer,
            None if self.id == DEFAULT_TENANT => core.base_issuer.clone(),
            None => core.base_issuer.for_tenant(&self.id),
        };
        let defaults = core.default_settings();
        let settings = if self.settings.is_empty() { defaults } else { Arc::new(overlay(&defaults, &self.settings)?) };
        Ok(Tenant {
            id: self.id.clone(),
            issuer,
            settings,
            disabled: self.disabled,
            as_keycloak: self.keycloak_realm.is_some(),
        })
    }

    fn check_issuer(&self, base: &Issuer) -> Result<()> {
        let Some(issuer) = &self.issuer else { return Ok(()) };
        if self.id == DEFAULT_TENANT {
            return Err(Error::invalid("issuer", "the default tenant's issuer is the server's `issuer` setting"));
        }
        let path = issuer.path().strip_prefix(base.path()).unwrap_or(issuer.path());
        let shadows = path.split('/').nth(1).is_none_or(|segment| RESERVED_SEGMENTS.contains(&segment));
        if issuer.authority() == base.authority() && shadows {
            return Err(Error::invalid(
                "issuer",
                "would hide the default tenant's routes; choose another path or host",
            ));
        }
        Ok(())
    }
}

type Row = (String, i64, i64, i64);

fn decode((body, version, created_at, updated_at): Row) -> Result<Stored<TenantEntry>> {
    Ok(Stored { value: serde_json::from_str(&body)?, version, created_at, updated_at })
}

async fn read(db: &Db, id: &str) -> Result<Option<Stored<TenantEntry>>> {
    db.optional("SELECT body, version, created_at, updated_at FROM tenants WHERE id = $1", args![id])
        .await?
        .map(decode)
        .transpose()
}

/// Only the default tenant's admins reach other tenants.
impl Resource for TenantEntry {
    const KIND: &'static str = "tenant";
    const COLLECTION: &'static str = "tenants";

    fn id(&self) -> &str {
        &self.id
    }

    fn validate(&self) -> Result<()> {
        text::check_slug("id", &self.id)?;
        if let Some(realm) = &self.keycloak_realm {
            let is_plain = realm.chars().all(|c| c.is_ascii_alphanumeric() || "-._~".contains(c));
            if !is_plain || realm.len() > 255 || realm.trim_matches('.').is_empty() {
                return Err(Error::invalid("keycloak_realm", "must be a name of letters, digits and `-._~`"));
            }
        }
        if self.disabled && self.id == DEFAULT_TENANT {
            return Err(Error::invalid("disabled", "the default tenant cannot be disabled"));
        }
        if self.settings.is_empty() { Ok(()) } else { Settings::default().overridden(&self.settings).map(drop) }
    }

    async fn load(cx: &Cx, id: &str) -> Result<Option<Stored<Self>>> {
        if cx.tenant.is_default() || cx.tenant.id == id { read(&cx.db, id).await } else { Ok(None) }
    }

    async fn load_page(cx: &Cx, page: &PageQuery) -> Result<Vec<Stored<Self>>> {
        let sql = "SELECT body, version, created_at, updated_at FROM tenants
                   WHERE (id = $1 OR $2) AND id > $3 AND id LIKE $4 ESCAPE '\\' ORDER BY id LIMIT $5";
        let pattern = db::containing(&text::fold(&page.search));
        let rows = cx.db.all(sql, args![cx.tenant.id, cx.tenant.is_default(), page.after, pattern, page.limit]).await?;
        rows.into_iter().map(decode).collect()
    }

    async fn store(self, cx: &Cx, previous: Option<&Stored<Self>>) -> Result<Self> {
        let only_settings_change = previous.is_some_and(|old| {
            old.value.issuer == self.issuer
                && old.value.keycloak_realm == self.keycloak_realm
                && old.value.disabled == self.disabled
        });
        if !only_settings_change {
            require_default_tenant(cx)?;
        }
        self.check_issuer(&cx.base_issuer)?;
        // The file may bring new server-wide settings with it, and is checked against those.
        if cx.caller.actor != declared::ACTOR && previous.is_none_or(|old| old.value.settings != self.settings) {
            cx.default_settings().overridden(&self.settings)?;
        }
        let issuer = self.own_issuer(&cx.base_issuer)?;
        let location = issuer.as_ref().map(Issuer::location);
        let sql = "SELECT id FROM tenants WHERE location = $1 AND id <> $2";
        if let Some(other) = cx.db.texts(sql, args![location, self.id]).await?.pop() {
            return Err(Error::Conflict(format!("tenant `{other}` already has this issuer")));
        }
        cx.db
            .execute(
                "INSERT INTO tenants (id, location, body, version, created_at, updated_at) VALUES ($1, $2, $3, 1, $4, $4)
                 ON CONFLICT (id) DO UPDATE SET location = $2, body = $3, version = tenants.version + 1, updated_at = $4",
                args![self.id, location, serde_json::to_string(&self)?, cx.now()],
            )
            .await?;
        if previous.is_none() {
            crate::generation::begin(cx, &self.id).await?;
        }
        invalidate(cx, &self.id).await.map(|()| self)
    }

    /// Takes everything in the tenant with it, except its audit log.
    async fn remove(cx: &Cx, stored: &Stored<Self>) -> Result<()> {
        require_default_tenant(cx)?;
        if stored.value.id == DEFAULT_TENANT {
            return Err(Error::Conflict("the default tenant cannot be deleted".to_owned()));
        }
        cx.db.execute("DELETE FROM tenants WHERE id = $1", args![stored.value.id]).await?;
        invalidate(cx, &stored.value.id).await
    }
}

fn require_default_tenant(cx: &Cx) -> Result<()> {
    if cx.tenant.is_default() {
        return Ok(());
    }
    Err(Error::Forbidden("only the default tenant's admins create, move, disable or delete tenants".to_owned()))
}

async fn invalidate(cx: &Cx, id: &str) -> Result<()> {
    cx.cache.invalidate(&cx.db, id).await?;
    cx.cache.invalidate(&cx.db, &cache::identity_of(id)).await?;
    cx.cache.invalidate(&cx.db, ALL_TENANTS).await
}

/// The tenants whose own settings cannot be laid over these server-wide ones, each with the reason.
pub async fn check_overrides(cx: &Cx, defaults: &Settings) -> Result<Vec<(String, Error)>> {
    let tenants = TenantEntry::load_page(cx, &PageQuery { limit: u32::MAX, ..PageQuery::default() }).await?;
    let overriding = tenants.into_iter().map(|stored| stored.value).filter(|tenant| !tenant.settings.is_empty());
    Ok(overriding.filter_map(|tenant| Some((tenant.id, defaults.overridden(&tenant.settings).err()?))).collect())
}

/// Whether there is or ever was such a tenant. Its revision outlives it.
pub async fn has_existed(cx: &Cx, id: &str) -> Result<bool> {
    Ok(cx.db.number("SELECT COUNT(*) FROM revisions WHERE scope = $1", args![cache::identity_of(id)]).await? > 0)
}

/// A number that changes whenever any tenant is created, changed or deleted.
pub async fn revision(cx: &Cx) -> Result<i64> {
    cx.db.number("SELECT revision FROM revisions WHERE scope = $1", args![ALL_TENANTS]).await
}

async fn find(core: &Core, db: &Db, id: &str) -> Result<Option<Arc<Tenant>>> {
    if text::check_slug("", id).is_err() {
        return Ok(None);
    }
    let load = async { read(db, id).await?.map(|entry| entry.value.effective(core).map(Arc::new)).transpose() };
    Ok(Option::clone(&*core.cache.get(db, &cache::identity_of(id), "", load).await?))
}

/// The context for acting on a tenant from the command line or in the background.
pub async fn context(core: &Arc<Core>, id: &str, caller: Caller) -> Result<Cx> {
    let tenant = find(core, &core.pools, id).await?.ok_or_else(|| resource::not_found::<TenantEntry>(id))?;
    Ok(Cx { core: Arc::clone(core), db: core.pools.clone(), tenant, caller: Arc::new(caller) })
}

/// The same caller and transaction in the default tenant, for the server's own reading.
pub(super) async fn home(cx: &Cx) -> Result<Cx> {
    let tenant = find(cx, &cx.db, DEFAULT_TENANT).await?;
    Ok(Cx { tenant: tenant.ok_or_else(|| resource::not_found::<TenantEntry>(DEFAULT_TENANT))?, ..cx.clone() })
}

/// The same caller, rights and transaction in another tenant, if this one may reach it.
pub async fn enter(cx: &Cx, id: &str) -> Result<Cx> {
    if cx.tenant.id == id {
        return Ok(cx.clone());
    }
    let reachable = if cx.tenant.is_default() { find(cx, &cx.db, id).await? } else { None };
    Ok(Cx { tenant: reachable.ok_or_else(|| resource::not_found::<TenantEntry>(id))?, ..cx.clone() })
}

/// The enabled tenant that serves `path` on `host`, and the route within it.
///
/// The `Host` header only chooses among configured issuers. The base issuer's path is optional,
/// so it does not matter whether a proxy strips it.
pub async fn resolve<'p>(core: &Core, host: &str, path: &'p str) -> Result<Option<(Arc<Tenant>, &'p str)>> {
    let load = async {
        let rows: Vec<(String, String)> =
            core.pools.all("SELECT location, id FROM tenants WHERE location IS NOT NULL", args![]).await?;
        Ok(rows.into_iter().collect::<HashMap<_, _>>())
    };
    let own_issuers = core.cache.get(&core.pools, ALL_TENANTS, "locations", load).await?;
    let base = &core.base_issuer;
    let cuts: Vec<usize> =
        path.match_indices('/').map(|(at, _)| at).chain([path.len()]).take(Issuer::MAX_PATH_SEGMENTS + 1).collect();
    let by_own_issuer = [host, base.authority()].into_iter().filter(|_| !own_issuers.is_empty()).find_map(|host| {
        cuts.iter()
            .rev()
            .find_map(|at| Some((own_issuers.get(&format!("{host}{}", &path[..*at]))?.as_str(), &path[*at..])))
    });
    let (id, route) = by_own_issuer.unwrap_or_else(|| {
        let route =
            path.strip_prefix(base.path()).filter(|rest| rest.is_empty() || rest.starts_with('/')).unwrap_or(path);
        match route.strip_prefix("/t/") {
            Some(rest) => rest.split_at(rest.find('/').unwrap_or(rest.len())),
            None => (DEFAULT_TENANT, route),
        }
    });
    Ok(find(core, &core.pools, id).await?.filter(|tenant| !tenant.disabled).map(|tenant| (tenant, route)))
}
