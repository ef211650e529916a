//! `doorward.toml`: server options, default tenant settings and declared entries.

pub mod accounts;
pub mod branding;
pub mod css;
pub mod events;
mod issuer;
mod load;
pub mod mtls;
pub mod operations;
pub mod overlay;
pub mod redis;
pub mod settings;
pub mod signin;
mod source;
#[cfg(test)]
mod tests;
mod values;

use std::net::SocketAddr;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

pub use issuer::Issuer;
pub use load::{SECRET_KEYS, read_file};
pub use settings::Settings;
pub use source::Source;
pub use values::{Network, Secret, Span};

use crate::crypto::hashing::Hashing;
use crate::error::{Error, Result};
use crate::json::Object;

pub const DEFAULT_TENANT: &str = "default";

/// The arrays of tables that declare entries.
pub const COLLECTIONS: &[&str] = &[
    "tenants",
    "services",
    "permissions",
    "roles",
    "groups",
    "clients",
    "users",
    "policies",
    "resources",
    "grants",
    "providers",
    "webhooks",
];

#[derive(Clone, Default)]
pub struct Config {
    pub server: ServerOptions,
    /// What every tenant gets unless it says otherwise.
    pub settings: Settings,
    pub declared: Vec<Declared>,
    /// Absent when there is no file.
    pub source: Option<Source>,
    pub demo: bool,
}

/// One declared entry, untyped until the directory reads it.
#[derive(Clone)]
pub struct Declared {
    pub collection: &'static str,
    /// Such as `clients[2]`.
    pub path: String,
    pub fields: Object,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ServerOptions {
    pub issuer: Option<Issuer>,
    pub listen: String,
    pub data_dir: PathBuf,
    pub database_url: Option<Secret>,
    pub redis_url: Option<Secret>,
    /// How long to go on serving, with `/readyz` failing, after being told to stop.
    pub shutdown_delay: Option<Span>,
    pub master_key: Option<Secret>,
    /// A program and its arguments, which prints the master key.
    pub master_key_command: Vec<String>,
    /// Still opens the database until `master-key rotate` has run.
    pub previous_master_key: Option<Secret>,
    pub transit: operations::Transit,
    pub trusted_proxies: Vec<Network>,
    pub tls: Tls,
    pub mtls: mtls::MutualTls,
    pub outbound: OutboundOptions,
    pub audit: events::Audit,
    pub kafka: events::Kafka,
    pub hashing: Hashing,
    pub limits: signin::Limits,
    pub mail: accounts::Mail,
    pub sms: accounts::Sms,
    pub log: Log,
    pub metrics: operations::Metrics,
    pub traces: operations::Traces,
    pub backup: operations::Backup,
}

impl Default for ServerOptions {
    fn default() -> Self {
        Self {
            issuer: None,
            listen: "127.0.0.1:8080".to_owned(),
            data_dir: PathBuf::from("./data"),
            database_url: None,
            redis_url: None,
            shutdown_delay: None,
            master_key: None,
            master_key_command: Vec::new(),
            previous_master_key: None,
            transit: operations::Transit::default(),
            trusted_proxies: Vec::new(),
            tls: Tls::default(),
            mtls: mtls::MutualTls::default(),
            outbound: OutboundOptions::default(),
            audit: events::Audit::default(),
            kafka: events::Kafka::default(),
            hashing: Hashing::default(),
            limits: signin::Limits::default(),
            mail: accounts::Mail::default(),
            sms: accounts::Sms::default(),
            log: Log::default(),
            metrics: operations::Metrics::default(),
            traces: operations::Traces::default(),
            backup: operations::Backup::default(),
        }
    }
}

impl ServerOptions {
    pub fn listen_address(&self) -> Result<SocketAddr> {
        self.listen
            .replacen("localhost:", "127.0.0.1:", 1)
            .parse()
            .map_err(|_| Error::invalid("listen", "must be an address and a port, such as 127.0.0.1:8080"))
    }

    /// The configured issuer, or `localhost` at the listening port.
    pub fn base_issuer(&self) -> Result<Issuer> {
        if let Some(issuer) = &self.issuer {
            return Ok(issuer.clone());
        }
        let scheme = if self.tls.cert_file.is_some() { "https" } else { "http" };
        Issuer::parse(&format!("{scheme}://localhost:{}", self.listen_address()?.port()))
    }

    fn validate(&self) -> Result<()> {
        self.listen_address()?;
        if self.tls.cert_file.is_some() != self.tls.key_file.is_some() {
            return Err(Error::invalid("tls", "needs both cert_file and key_file"));
        }
        if self.tls.cert_file.is_some() && !self.base_issuer()?.is_https() {
            return Err(Error::invalid("issuer", "must use https when [tls] is set"));
        }
        if let Some(url) = &self.redis_url {
            redis::Address::parse(url.expose())?;
            if self.database_url.is_none() {
                return Err(Error::invalid("redis_url", "joins the nodes of one PostgreSQL, so it needs database_url"));
            }
        }
        self.mtls.validate(self).map_err(|error| error.within("mtls"))?;
        self.audit.validate().map_err(|error| error.within("audit"))?;
        self.kafka.validate().map_err(|error| error.within("kafka"))?;
        self.validate_operations()?;
        self.hashing.params().map_err(|error| error.within("hashing"))?;
        self.limits.validate().map_err(|error| error.within("limits"))?;
        self.mail.validate().map_err(|error| error.within("mail"))?;
        self.sms.validate().map_err(|error| error.within("sms"))
    }
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Tls {
    pub cert_file: Option<PathBuf>,
    pub key_file: Option<PathBuf>,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct OutboundOptions {
    /// Non-public networks and host names that self-registered clients and tenants' admins may point at.
    pub allow: Vec<String>,
    /// Extra trusted roots, in PEM.
    pub ca_file: Option<PathBuf>,
    pub timeout: Span,
}

impl OutboundOptions {
    /// The contents of `ca_file`.
    pub fn extra_roots(&self) -> Result<Option<Vec<u8>>> {
        let pem = self.ca_file.as_deref().map(read_file).transpose();
        pem.map(|pem| pem.map(String::into_bytes)).map_err(|error| error.within("outbound.ca_file"))
    }
}

impl Default for OutboundOptions {
    fn default() -> Self {
        Self { allow: Vec::new(), ca_file: None, timeout: Span::seconds(10) }
    }
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Log {
    pub level: LogLevel,
    pub format: LogFormat,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum LogLevel {
    Error,
    Warn,
    #[default]
    Info,
    Debug,
}

impl LogLevel {
    pub fn name(self) -> &'static str {
        match self {
            Self::Error => "error",
            Self::Warn => "warn",
            Self::Info => "info",
            Self::Debug => "debug",
        }
    }
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum LogFormat {
    #[default]
    Text,
    Json,
}
