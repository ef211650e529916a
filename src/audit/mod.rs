//! The audit log. An entry is written in the transaction of the change that it describes.

pub mod archive;
pub mod chain;
pub mod format;
pub mod refusals;
pub mod search;
pub mod verify;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use serde_json::Value;

use format::Link;

use crate::clock::rfc3339_ms;
use crate::context::Cx;
use crate::crypto;
use crate::db::{Statement, args};
use crate::error::Result;
use crate::json::Object;

/// Something that happened. Details hold ids, field names and reasons: never a secret, and no
/// personal data, which would outlive the user's erasure.
#[must_use]
pub struct Event {
    name: String,
    target: Option<String>,
    user_id: Option<String>,
    client_id: Option<String>,
    details: Object,
}

impl Event {
    /// `name` is `noun.verb`, such as `login.failed`.
    pub fn new(name: impl Into<String>) -> Self {
        Self { name: name.into(), target: None, user_id: None, client_id: None, details: Object::new() }
    }

    pub fn target(mut self, kind: &str, id: &str) -> Self {
        self.target = Some(format!("{kind}:{id}"));
        match kind {
            "user" => self.user(id),
            "client" => self.client(id),
            _ => self,
        }
    }

    pub fn user(mut self, id: &str) -> Self {
        self.user_id = Some(id.to_owned());
        self.target.get_or_insert_with(|| format!("user:{id}"));
        self
    }

    pub fn client<'a>(mut self, id: impl Into<Option<&'a str>>) -> Self {
        self.client_id = id.into().map(str::to_owned);
        self
    }

    pub fn detail(mut self, name: &str, value: impl Into<Value>) -> Self {
        self.details.insert(name.to_owned(), value.into());
        self
    }

    pub async fn record(self, cx: &Cx) -> Result<()> {
        let (name, (sql, arguments)) = (self.name.clone(), self.insertion(cx));
        cx.db.execute(sql, arguments).await?;
        count(cx, name).await;
        Ok(())
    }

    /// Makes a change of one statement and, if it altered a row, records this with it.
    pub async fn record_with(self, cx: &Cx, change: Statement) -> Result<bool> {
        let name = self.name.clone();
        let changed = cx.db.execute_then(change, self.insertion(cx)).await?;
        if changed {
            count(cx, name).await;
        }
        Ok(changed)
    }

    fn insertion(self, cx: &Cx) -> Statement {
        let (at_ms, caller) = (cx.clock.now_ms(), &cx.caller);
        let mut link = Link {
            seq: 0,
            id: ordered_id(at_ms),
            time: rfc3339_ms(at_ms),
            tenant: cx.tenant.id.clone(),
            event: self.name,
            actor: caller.actor.clone(),
            target: self.target,
            user_id: self.user_id,
            client_id: self.client_id,
            address: caller.address.map(|address| address.to_string()),
            address_salt: caller.address.map(|_| crypto::random_id()),
            address_digest: None,
            request_id: caller.request_id.clone(),
            details: self.details.into(),
            hash: String::new(),
        };
        link.address_digest = link.computed_address_digest();
        let sql = "INSERT INTO audit (id, tenant_id, at_ms, event, actor, target, user_id, client_id, address, address_salt,
                   address_digest, request_id, details, hash, generation) VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12,
                   $13, $14, COALESCE((SELECT generation FROM tenants WHERE id = $2), -1))";
        let arguments = args![
            link.id,
            link.tenant,
            at_ms,
            link.event,
            link.actor,
            link.target,
            link.user_id,
            link.client_id,
            link.address,
            link.address_salt,
            link.address_digest,
            link.request_id,
            link.details.to_string(),
            authenticator(cx, &link)
        ];
        (sql, arguments)
    }
}

async fn count(cx: &Cx, event: String) {
    let core = Arc::clone(&cx.core);
    cx.db.after_commit(move || core.metrics.count_event(&event)).await;
}

/// Shows the sealer that an entry came from us, so that it signs nothing put into the table.
fn authenticator(cx: &Cx, link: &Link) -> String {
    cx.core.server_hash("audit entry", &link.content())
}

/// Removes an erased user's addresses, leaving entries that hold only opaque ids.
pub async fn forget_user(cx: &Cx, user_id: &str) -> Result<()> {
    // What an admin did to them holds the admin's address, which stays.
    let sql = "UPDATE audit SET address = NULL, address_salt = NULL
               WHERE tenant_id = $1 AND (actor = $3 OR (user_id = $2 AND actor NOT LIKE 'user:%'))
               AND generation = (SELECT generation FROM tenants WHERE id = $1)";
    cx.db.execute(sql, args![cx.tenant.id, user_id, format!("user:{user_id}")]).await?;
    cx.db.want_scrub().await;
    Ok(())
}

/// An id that sorts by time, and within one process by order of creation.
pub fn ordered_id(at_ms: i64) -> String {
    static COUNTER: AtomicU64 = AtomicU64::new(0);
    let count = COUNTER.fetch_add(1, Ordering::Relaxed) & 0xffff_ffff;
    format!("{at_ms:012x}{count:08x}{}", crypto::random_text(b"0123456789abcdef", 12))
}
