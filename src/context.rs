//! What every operation is given: the server's services, a tenant, a caller and a database handle.

use std::any::Any;
use std::collections::BTreeSet;
use std::net::IpAddr;
use std::ops::Deref;
use std::path::Path;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, PoisonError, RwLock};

use serde::Serialize;
use serde::de::DeserializeOwned;
use zeroize::Zeroizing;

use crate::cache::Cache;
use crate::clock::Clock;
use crate::config::{Config, DEFAULT_TENANT, Issuer, Secret, ServerOptions, Settings};
use crate::crypto::password::Hasher;
use crate::crypto::pool::Pool;
use crate::crypto::{self, Vault};
use crate::db::{self, Db};
use crate::error::{Error, Result};
use crate::limits::Limiter;
use crate::outbound::Outbound;
use crate::redis_link::Redis;
use crate::telemetry::metrics::Metrics;
use crate::telemetry::traces::Tracer;
use crate::{master_key, stamp};

const SQLITE_FILE: &str = "doorward.db";

/// The services that one process shares.
pub struct Core {
    /// As it was at start. Tenant settings, which can be reloaded, are on `Tenant`.
    pub config: Config,
    pub base_issuer: Issuer,
    pub clock: Clock,
    pub cache: Arc<Cache>,
    pub limiter: Limiter,
    pub redis: Option<Redis>,
    /// Set once the server has been told to stop.
    pub draining: AtomicBool,
    hash_pool: Pool,
    pub outbound: Outbound,
    pub metrics: Metrics,
    pub tracer: Tracer,
    /// Wakes the outbox's worker.
    pub outbox_bell: tokio::sync::Notify,
    /// The pools. Operations use `Cx::db`, which may be a transaction.
    pub pools: Db,
    vault: Vault,
    default_settings: RwLock<Arc<Settings>>,
}

impl Core {
    pub async fn open(config: Config, clock: Clock) -> Result<Arc<Self>> {
        let options = &config.server;
        let (outbound, metrics) = (outbound(options)?, Metrics::default());
        let pools = connect(options).await?;
        // The key is checked first: after a migration, the previous release would refuse the data.
        pools.found().await?;
        let vault = master_key::unlock(&pools, options, &outbound).await?;
        pools.migrate().await?;
        Ok(Arc::new(Self {
            base_issuer: options.base_issuer()?,
            vault,
            cache: Arc::new(Cache::new(&pools).await?),
            limiter: Limiter::new(options.limits.enabled, clock.clone()),
            redis: Redis::configured(options)?,
            draining: false.into(),
            hash_pool: Pool::start(&options.hashing)?,
            tracer: Tracer::new(&options.traces, metrics.spans_dropped.clone()),
            metrics,
            outbound,
            outbox_bell: tokio::sync::Notify::new(),
            default_settings: RwLock::new(Arc::new(config.settings.clone())),
            pools,
            clock,
            config,
        }))
    }

    /// Whether `open` would find a database rather than make one.
    pub fn database_exists(config: &Config) -> bool {
        config.server.database_url.is_some() || config.server.data_dir.join(SQLITE_FILE).exists()
    }

    /// For what belongs to no tenant. Anything else goes through `Cx::seal` and `Cx::hash`.
    pub fn vault(&self) -> &Vault {
        &self.vault
    }

    pub fn default_settings(&self) -> Arc<Settings> {
        Arc::clone(&self.default_settings.read().unwrap_or_else(PoisonError::into_inner))
    }

    pub fn replace_default_settings(&self, settings: Settings) {
        *self.default_settings.write().unwrap_or_else(PoisonError::into_inner) = Arc::new(settings);
        self.cache.forget_all();
    }

    /// A keyed hash of something that belongs to no one tenant.
    pub fn server_hash(&self, purpose: &str, value: &str) -> String {
        self.vault.hash(&[crate::cache::ALL_TENANTS, purpose, value])
    }

    /// Seconds since the Unix epoch.
    pub fn now(&self) -> i64 {
        self.clock.now()
    }
}

/// Opens the configured database as it is, without migrating it.
pub async fn connect(options: &ServerOptions) -> Result<Db> {
    let url = options.database_url.as_ref().map(Secret::expose);
    if url.is_some_and(|url| !url.starts_with("postgres://") && !url.starts_with("postgresql://")) {
        return Err(Error::invalid("database_url", "must start with postgres://; leave it out for SQLite in data_dir"));
    }
    if url.is_none() || options.generates_master_key() {
        create_private_folder("data_dir", &options.data_dir)?;
    }
    Db::connect(url, &options.data_dir.join(SQLITE_FILE)).await
}

/// A client for calls made before there is a `Core`, or without one.
pub fn outbound(options: &ServerOptions) -> Result<Outbound> {
    // Fails only when another server in this process got there first.
    let _ = crypto::tls_provider().install_default();
    Outbound::new(&options.outbound)
}

pub fn create_private_folder(setting: &str, path: &Path) -> Result<()> {
    let mut builder = std::fs::DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    builder
        .recursive(true)
        .create(path)
        .map_err(|error| Error::invalid(setting, format!("cannot create {}: {error}", path.display())))
}

/// A tenant as requests see it: its issuer and effective settings.
pub struct Tenant {
    pub id: String,
    pub issuer: Issuer,
    pub settings: Arc<Settings>,
    pub disabled: bool,
    /// Whether it answers Keycloak's paths and issues its claims.
    pub as_keycloak: bool,
}

impl Tenant {
    pub fn is_default(&self) -> bool {
        self.id == DEFAULT_TENANT
    }

    /// The absolute URL of a route, such as `/login`.
    pub fn url(&self, route: &str) -> String {
        format!("{}{route}", self.issuer.as_str())
    }
}

/// Who is acting, for the audit log and for admin rights.
#[derive(Clone)]
pub struct Caller {
    pub request_id: String,
    pub address: Option<IpAddr>,
    pub user_agent: Option<String>,
    /// `anonymous`, `user:ID`, `client:ID`, `cli`, `config` or `system`.
    pub actor: String,
    pub rights: Rights,
    /// Who holds those rights, unless it is the operator.
    pub admin: Option<stamp::Admin>,
}

impl Caller {
    /// The operator or the server itself, with every right.
    pub fn local(actor: &str) -> Self {
        Self {
            request_id: crypto::request_id(),
            address: None,
            user_agent: None,
            actor: actor.to_owned(),
            rights: Rights::All,
            admin: None,
        }
    }
}

/// Admin permissions, such as `write:doorward.client`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Rights {
    All,
    Only(BTreeSet<String>),
}

impl Rights {
    pub const NONE: Self = Self::Only(BTreeSet::new());

    pub fn allow(&self, permission: &str) -> bool {
        match self {
            Self::All => true,
            Self::Only(held) => held.contains(permission),
        }
    }

    pub fn cover(&self, other: &Self) -> bool {
        match other {
            Self::All => *self == Self::All,
            Self::Only(needed) => needed.iter().all(|permission| self.allow(permission)),
        }
    }
}

#[derive(Clone)]
pub struct Cx {
    pub core: Arc<Core>,
    pub db: Db,
    pub tenant: Arc<Tenant>,
    pub caller: Arc<Caller>,
}

impl Deref for Cx {
    type Target = Core;

    fn deref(&self) -> &Core {
        &self.core
    }
}

impl Cx {
    /// Starts a transaction, or joins the one already open. Shadow `cx` with the result: on
    /// SQLite, a write through the outer handle would wait for this transaction to end.
    pub async fn begin(&self) -> Result<Tx> {
        let transaction = self.db.begin().await?;
        Ok(Tx { cx: Self { db: transaction.db.clone(), ..self.clone() }, transaction })
    }

    pub fn settings(&self) -> &Settings {
        &self.tenant.settings
    }

    /// Hashes passwords in this tenant's share of the pool.
    pub fn hasher(&self) -> Hasher<'_> {
        Hasher { pool: &self.core.hash_pool, tenant: &self.tenant.id }
    }

    pub fn acting_as(&self, actor: String, rights: Rights) -> Self {
        Self { caller: Arc::new(Caller { actor, rights, ..Caller::clone(&self.caller) }), ..self.clone() }
    }

    pub fn acting_as_admin(&self, admin: stamp::Admin, rights: Rights) -> Self {
        let actor = match &admin {
            stamp::Admin::User { user, .. } => format!("user:{}", user.id),
            stamp::Admin::Client { client, .. } => format!("client:{}", client.id),
        };
        let caller = Caller { actor, rights, admin: Some(admin), ..Caller::clone(&self.caller) };
        Self { caller: Arc::new(caller), ..self.clone() }
    }

    /// For a change that a rule of ours permits, such as sign-up, rather than the caller's rights.
    pub fn on_own_authority(&self) -> Self {
        self.acting_as(self.caller.actor.clone(), Rights::All)
    }

    /// Refuses unless the caller holds `{action}:doorward.{kind}`.
    pub fn require(&self, action: &str, kind: &str) -> Result<()> {
        let permission = format!("{action}:doorward.{kind}");
        if self.caller.rights.allow(&permission) {
            return Ok(());
        }
        Err(Error::Forbidden(format!("this needs the permission {permission}")))
    }

    /// The keyed hash under which a secret is stored or looked up.
    pub fn hash(&self, purpose: &str, value: &str) -> String {
        self.core.vault.hash(&[&self.tenant.id, purpose, value])
    }

    /// Encrypts a value for the row `owner`; it opens for no other tenant, purpose or row.
    pub fn seal(&self, purpose: &str, owner: &str, value: &impl Serialize) -> Result<String> {
        self.core.vault.seal(&[&self.tenant.id, purpose, owner], &Zeroizing::new(serde_json::to_vec(value)?))
    }

    pub fn open<T: DeserializeOwned>(&self, purpose: &str, owner: &str, sealed: &str) -> Result<T> {
        Ok(serde_json::from_slice(&self.core.vault.open(&[&self.tenant.id, purpose, owner], sealed)?)?)
    }

    /// This tenant's cached `T` under `key`, kept until `invalidate_cache`.
    pub async fn cached<T: Any + Send + Sync>(
        &self,
        key: &str,
        load: impl Future<Output = Result<T>>,
    ) -> Result<Arc<T>> {
        self.cache.get(&self.db, &self.tenant.id, key, load).await
    }

    /// Call in the transaction that changes anything read through `cached`.
    pub async fn invalidate_cache(&self) -> Result<()> {
        self.cache.invalidate(&self.db, &self.tenant.id).await
    }

    /// Holds a lock of this tenant's until the transaction ends.
    pub async fn lock(&self, name: &str) -> Result<()> {
        self.db.lock(&format!("{}/{name}", self.tenant.id)).await
    }
}

/// A `Cx` inside a transaction, which rolls back unless committed.
pub struct Tx {
    cx: Cx,
    transaction: db::Transaction,
}

impl Tx {
    pub async fn commit(self) -> Result<()> {
        self.transaction.commit().await
    }
}

impl Deref for Tx {
    type Target = Cx;

    fn deref(&self) -> &Cx {
        &self.cx
    }
}
