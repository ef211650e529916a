//! The real server, and how each thing is said to it over HTTP.

mod entries;
mod line;
mod present;
mod proofs;
mod tab;

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;

use serde_json::Value;

pub use entries::{Declared, client_entry, service_entry, settings};
pub use line::{Line, Traffic};
pub use present::Outcome;
pub use proofs::new_key;
pub use tab::Tab;

use super::world::HOUR;
use crate::signin::authenticator::Authenticator;
use crate::support::{Mailbox, Reply, TestServer};

pub struct Site {
    pub server: TestServer,
    mailbox: Mailbox,
    provider: proofs::Provider,
    pub passkeys: RefCell<BTreeMap<String, Authenticator>>,
    pub line: Line,
    /// The name of the forward-auth cookie, by tenant and service.
    gateway_cookies: RefCell<BTreeMap<(usize, &'static str), String>>,
    /// A token of the operator's own client, which no step touches, and when it was issued.
    pub operator: RefCell<Option<(String, i64)>>,
    serial: Cell<u32>,
}

impl Site {
    pub async fn start(file: impl FnOnce(&str) -> String) -> Self {
        let mailbox = Mailbox::start();
        let server = TestServer::start_bare(&file(&mailbox.config())).await;
        // One-time codes change every 30 seconds, which must fall at the same steps in a replay.
        server.advance(30 - server.clock.now().unsigned_abs() % 30);
        Self {
            line: Line::to(&server.issuer),
            server,
            mailbox,
            provider: proofs::Provider::start(),
            passkeys: RefCell::default(),
            gateway_cookies: RefCell::default(),
            operator: RefCell::default(),
            serial: Cell::new(0),
        }
    }

    pub fn mail_settings(&self) -> String {
        self.mailbox.config()
    }

    /// Text that no earlier call gave.
    pub fn unique(&self, stem: &str) -> String {
        self.serial.set(self.serial.get() + 1);
        format!("{stem}-{}", self.serial.get())
    }

    pub fn apply_file(&mut self, file: &str, restarts: bool) -> std::io::Result<()> {
        if restarts { self.server.restart_bare(file) } else { self.server.reload_bare(file) }
    }

    pub async fn post(&self, tenant: usize, route: &str, body: Value) -> Reply {
        self.line.send(self.line.request(tenant, "POST", route).json(&body)).await
    }

    /// `call` is a method and a route. A null body is left out.
    pub async fn call(&self, tenant: usize, token: &str, call: &str, body: Value) -> Reply {
        let (method, route) = call.split_once(' ').unwrap();
        let request = self.line.request(tenant, method, route).bearer_auth(token);
        self.line.send(if body.is_null() { request } else { request.json(&body) }).await
    }

    /// Calls the admin API with a token of the tenant `from`, about `tenant`.
    pub async fn admin(&self, from: usize, token: &str, tenant: usize, call: &str, body: Value) -> Reply {
        let joint = if call.contains('?') { '&' } else { '?' };
        let reach = if from == tenant { String::new() } else { format!("{joint}tenant=acme") };
        self.call(from, token, &format!("{}{reach}", call.replacen(' ', " /v1/admin/", 1)), body).await
    }

    pub async fn as_operator(&self, tenant: usize, call: &str, body: Value) -> Reply {
        let now = self.server.clock.now();
        let kept = self.operator.borrow().clone().filter(|(_, issued_at)| now < issued_at + HOUR);
        let (token, issued_at) = match kept {
            Some(kept) => kept,
            None => {
                let bought = self.server.app("operator").token(&[("grant_type", "client_credentials")]).await;
                (bought.text("access_token"), now)
            }
        };
        self.operator.replace(Some((token.clone(), issued_at)));
        self.admin(0, &token, tenant, call, body).await
    }

    pub async fn as_directory(&self, tenant: usize, call: &str, body: Value) -> Reply {
        self.call(tenant, "directory~directory-secret", &call.replacen(' ', " /scim/v2/", 1), body).await
    }

    /// The token of the newest link that was mailed to `address`, if any.
    pub fn mailed_token(&self, address: &str) -> Option<String> {
        let letters = self.mailbox.take(&self.server);
        letters.iter().rfind(|letter| letter.to == address && letter.text.contains("token=")).map(|found| found.token())
    }

    pub fn mailed_code(&self, address: &str) -> Option<String> {
        let letters = self.mailbox.take(&self.server);
        let words = letters.iter().filter(|letter| letter.to == address).flat_map(|one| one.text.split_whitespace());
        words.rev().find(|word| word.len() == 6 && word.bytes().all(|byte| byte.is_ascii_digit())).map(str::to_owned)
    }

    /// So that an earlier link or code is not taken for the next one.
    pub fn discard_mail(&self) {
        self.mailbox.take(&self.server);
    }
}
