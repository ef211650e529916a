//! The main job: authorization code with PKCE, tokens, and the server around them.

mod authorize;
mod bad_input;
mod client_auth;
mod codes;
mod cost;
mod discovery;
mod keys;
mod login_page;
mod process;
mod refresh;
mod storage;
mod tokens;
