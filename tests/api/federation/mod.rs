//! Signing in through upstream providers. GitHub's API and real providers are in conformance/.

mod accounts;
mod id_token;
mod linking;
mod login_page;
mod mapped_roles;
mod outages;
mod rules;
mod settings;
mod trip;
pub mod upstream;
