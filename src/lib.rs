//! Doorward is an OAuth 2.1 and OpenID Connect identity provider.
//!
//! The library exports only what it takes to run it: the command line, and a server for tests.

mod access;
mod account;
mod audit;
mod backup;
mod cache;
mod catalogue;
mod cli;
mod clock;
mod cluster;
mod config;
mod context;
mod crypto;
mod db;
mod directory;
mod error;
mod events;
mod federation;
mod forward_auth;
mod generation;
mod health;
mod import;
mod json;
mod keys;
mod limits;
mod login;
mod master_key;
mod messages;
mod oauth;
mod outbound;
mod outbox;
mod params;
mod redis_link;
mod scim;
mod server;
mod sessions;
mod stamp;
mod telemetry;
mod text;
mod web;

pub use cli::run_command_line;
pub use clock::Clock;
pub use server::embedded::Server;

/// Names for this crate's own tests, which fail when their model does not know one.
#[doc(hidden)]
pub mod testing {
    pub const CREDENTIALS: &[&str] = crate::access::validity::Kind::NAMES;
    pub const WAYS_IN: &[&str] = crate::access::admission::Way::NAMES;
}
