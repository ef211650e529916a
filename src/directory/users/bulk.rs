//! Creating users by the thousand, for imports.

use std::collections::{HashMap, HashSet};
use std::sync::LazyLock;

use super::User;
use crate::audit::Event;
use crate::context::{Cx, Rights};
use crate::db::args;
use crate::db::batch::{Insert, KEYS_PER_LOOKUP, placeholders};
use crate::directory::factors;
use crate::directory::resource::Resource;
use crate::error::{Error, Result};
use crate::text;

const IDS_PER_AUDIT_ENTRY: usize = 500;

/// The fields that no two users share, in the order of `User::unique_keys`.
pub const UNIQUE_FIELDS: [&str; 4] = ["id", "email", "username", "phone"];

static USERS: LazyLock<Insert> = LazyLock::new(|| {
    let columns = "tenant_id, id, email, email_key, email_verified, username, username_key, name, search_key, \
                   name_key, last_name_key, phone_hash, sealed, disabled, created_at, security_stamp, updated_at, version, password";
    Insert::new("users", columns)
});
static ASSIGNMENTS: LazyLock<Insert> = LazyLock::new(|| Insert::new("assignments", "tenant_id, user_id, kind, name"));

/// For each unique field, the statement that finds who holds some keys. A client's id is taken too.
static HOLDERS: LazyLock<[String; 4]> = LazyLock::new(|| {
    let keys = placeholders(2, KEYS_PER_LOOKUP);
    let mut statements = ["id", "email_key", "username_key", "phone_hash"]
        .map(|column| format!("SELECT {column}, id FROM users WHERE tenant_id = $1 AND {column} IN ({keys})"));
    statements[0] += &format!(" UNION ALL SELECT id, '' FROM clients WHERE tenant_id = $1 AND id IN ({keys})");
    statements
});

static PASSWORDLESS: LazyLock<String> = LazyLock::new(|| {
    let ids = placeholders(2, KEYS_PER_LOOKUP);
    format!("SELECT id, id FROM users WHERE tenant_id = $1 AND password IS NULL AND id IN ({ids})")
});

impl User {
    /// As they are compared, for each of `UNIQUE_FIELDS`.
    pub fn unique_keys(&self, cx: &Cx) -> [Option<String>; 4] {
        [
            Some(self.id.clone()).filter(|id| !id.is_empty()),
            self.email.as_deref().map(text::fold),
            self.username.as_deref().map(text::fold),
            self.phone.as_ref().filter(|_| self.phone_verified).map(|phone| cx.hash("phone", phone)),
        ]
    }
}

/// For each unique field, the id of the user who holds each of these keys; empty for a client.
pub async fn holders(cx: &Cx, keys: &[[Option<String>; 4]]) -> Result<[HashMap<String, String>; 4]> {
    let mut found: [HashMap<String, String>; 4] = Default::default();
    for (field, sql) in HOLDERS.iter().enumerate() {
        found[field] = look_up(cx, sql, keys.iter().filter_map(|keys| keys[field].as_ref()).collect()).await?;
    }
    Ok(found)
}

/// Those of these users who have no password.
pub async fn passwordless(cx: &Cx, ids: Vec<&String>) -> Result<HashSet<String>> {
    Ok(look_up(cx, &PASSWORDLESS, ids).await?.into_keys().collect())
}

async fn look_up(cx: &Cx, sql: &'static str, mut keys: Vec<&String>) -> Result<HashMap<String, String>> {
    cx.require("read", User::KIND)?;
    // Neighbours in the index share its pages.
    keys.sort_unstable();
    keys.dedup();
    let mut found = HashMap::new();
    for chunk in keys.chunks(KEYS_PER_LOOKUP) {
        let mut arguments = args![cx.tenant.id];
        arguments.extend((0..KEYS_PER_LOOKUP).flat_map(|at| args![chunk.get(at)]));
        found.extend(cx.db.all::<(String, String)>(sql, arguments).await?);
    }
    Ok(found)
}

/// Stores new users who have ids, and hashes in place of passwords. They pass the checks of
/// `resource::save`; what differs is that one audit entry names many.
pub async fn create(cx: &Cx, users: &[User]) -> Result<()> {
    if cx.caller.rights != Rights::All {
        return Err(Error::Forbidden("only a full admin can import users".to_owned()));
    }
    let (mut rows, mut assignments) = (Vec::new(), Vec::new());
    for user in users {
        user.validate()?;
        rows.extend(user.row(cx)?);
        rows.extend(args![cx.now(), 1_i64, user.password_hash.as_ref().map(|hash| hash.expose())]);
        assignments
            .extend(user.assignments().into_iter().flat_map(|(kind, name)| args![cx.tenant.id, user.id, kind, name]));
    }
    let cx = cx.begin().await?;
    USERS.run(&cx.db, rows).await?;
    ASSIGNMENTS.run(&cx.db, assignments).await?;
    for user in users {
        if let Some(seed) = &user.totp_secret {
            factors::set_totp(&cx, &user.id, seed.expose()).await?;
        }
    }
    for chunk in users.chunks(IDS_PER_AUDIT_ENTRY) {
        let ids: Vec<&str> = chunk.iter().map(|user| user.id.as_str()).collect();
        Event::new("user.imported").detail("user_ids", ids).record(&cx).await?;
    }
    cx.commit().await
}
