//! A server for each test, and the clients that talk to it.

mod app;
mod authenticator;
mod browser;
mod leaving;
mod mailbox;
mod process;
mod reply;
mod server;
mod stand_in;

pub use app::{App, CALLBACK, CHALLENGE, VERIFIER, claims_of, header_of};
pub use authenticator::totp_code;
pub use browser::Browser;
pub use mailbox::Mailbox;
pub use process::Process;
pub use reply::{Reply, http, send};
pub use server::{ADA, PASSWORD, TestServer};
pub use stand_in::{Received, StandIn};
