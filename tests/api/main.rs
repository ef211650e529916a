//! Tests over HTTP, each against a server and database of its own. With
//! `DOORWARD_TEST_DATABASE_URL` set they run on PostgreSQL, otherwise on SQLite.

#![allow(clippy::unwrap_used, clippy::panic, clippy::disallowed_methods)]

mod access;
mod account;
mod admin;
mod console;
mod events;
mod federation;
mod import;
mod model;
mod modern;
mod oidc;
mod ops;
mod protocol;
mod released;
mod scim;
mod signin;
mod support;
