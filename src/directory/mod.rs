//! What admins manage: each entity with its invariants and its SQL.

pub mod clients;
pub mod declared;
pub mod documents;
pub mod entitlements;
pub mod factors;
pub mod groups;
pub mod kinds;
pub mod letters;
pub mod marks;
pub mod milestones;
pub mod naming;
pub mod operator_urls;
pub mod passwords;
pub mod policies;
pub mod providers;
pub mod references;
pub mod resource;
pub mod resource_grants;
pub mod roles;
pub mod scopes;
pub mod services;
pub mod tenants;
pub mod users;
pub mod webhooks;
