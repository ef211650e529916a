//! Browser sessions, and the short-lived records around a sign-in.

pub mod authorization;
pub mod codes;
pub mod consents;
pub mod device_codes;
mod ending;
pub mod flows;
pub mod grants;
mod origin;
pub mod pushed_requests;
pub mod spent_ids;
pub mod sweep;

pub use ending::{BACK_CHANNEL, Ending, Keep, KeptGrants, LogoutNotice, end, end_all, end_everything, end_through};
pub use origin::{Origin, security_stamp};

use flows::Proof;

use crate::context::Cx;
use crate::crypto;
use crate::db::args;
use crate::error::Result;

const COOKIE: &str = "session cookie";

/// Use is written down no more often than this, or a tenth of the idle time.
const SEEN_PRECISION: i64 = 300;

#[derive(Clone, sqlx::FromRow)]
pub struct Session {
    /// The `sid` claim. Not a secret.
    pub id: String,
    pub user_id: String,
    /// When the person last proved who they are, here or at an upstream provider.
    pub auth_time: i64,
    /// When that sign-in finished here.
    pub signed_in_at: i64,
    /// Its last sign-in was under schema 9.
    pub predates_stamps: bool,
    #[sqlx(try_from = "String")]
    pub origin: Origin,
    /// Space-separated RFC 8176 values.
    pub amr: String,
    /// Where the last sign-in came from.
    pub address: Option<String>,
    pub user_agent: Option<String>,
    pub created_at_ms: i64,
    pub last_seen_at: i64,
}

macro_rules! columns {
    ($before:literal, $after:literal) => {
        concat!($before, " id, user_id, auth_time, COALESCE(signed_in_at, auth_time) AS signed_in_at, signed_in_at IS NULL AS predates_stamps,
              origin, amr, address, user_agent,
              created_at_ms, last_seen_at ", $after)
    };
}

impl Session {
    pub fn methods(&self) -> Vec<String> {
        self.amr.split_whitespace().map(str::to_owned).collect()
    }

    /// Pushes back the idle time-out.
    pub async fn note_use(&self, cx: &Cx) -> Result<()> {
        if cx.now() - self.last_seen_at >= SEEN_PRECISION.min(cx.settings().sessions.idle_ttl.as_secs() / 10) {
            let sql = "UPDATE sessions SET last_seen_at = $3, expires_at = $4 WHERE tenant_id = $1 AND id = $2 AND expires_at > $3";
            cx.db.execute(sql, args![cx.tenant.id, self.id, cx.now(), expiry(cx, self.signed_in_at)]).await?;
        }
        Ok(())
    }
}

/// The authentication context classes: one factor, and more than one.
pub const ACR_SINGLE: &str = "urn:doorward:acr:single";
pub const ACR_MULTI: &str = "urn:doorward:acr:mfa";

pub fn acr(amr: &[String]) -> &'static str {
    if amr.iter().any(|method| method == "mfa") { ACR_MULTI } else { ACR_SINGLE }
}

fn expiry(cx: &Cx, signed_in_at: i64) -> i64 {
    let lifetimes = &cx.settings().sessions;
    (signed_in_at + lifetimes.ttl.as_secs()).min(cx.now() + lifetimes.idle_ttl.as_secs())
}

pub async fn find(cx: &Cx, id: &str) -> Result<Option<Session>> {
    cx.db
        .optional(
            columns!("SELECT", "FROM sessions WHERE tenant_id = $1 AND id = $2 AND expires_at > $3"),
            args![cx.tenant.id, id, cx.now()],
        )
        .await
}

pub async fn find_by_cookie(cx: &Cx, cookie: &str) -> Result<Option<Session>> {
    let sql = columns!("SELECT", "FROM sessions WHERE tenant_id = $1 AND cookie_hash = $2 AND expires_at > $3");
    cx.db.optional(sql, args![cx.tenant.id, cx.hash(COOKIE, cookie), cx.now()]).await
}

/// Like `find`, but the session cannot end until this transaction has.
pub async fn hold(cx: &Cx, id: &str) -> Result<Option<Session>> {
    let sql = columns!(
        "UPDATE sessions SET last_seen_at = last_seen_at WHERE tenant_id = $1 AND id = $2 AND expires_at > $3 RETURNING",
        ""
    );
    cx.db.optional(sql, args![cx.tenant.id, id, cx.now()]).await
}

/// Newest first.
pub async fn of_user(cx: &Cx, user_id: &str) -> Result<Vec<Session>> {
    let sql = columns!(
        "SELECT",
        "FROM sessions WHERE tenant_id = $1 AND user_id = $2 AND expires_at > $3 ORDER BY created_at_ms DESC, id"
    );
    cx.db.all(sql, args![cx.tenant.id, user_id, cx.now()]).await
}

/// The tenant's live sessions in order of id.
pub async fn page(cx: &Cx, after: &str, limit: u32) -> Result<Vec<Session>> {
    let sql =
        columns!("SELECT", "FROM sessions WHERE tenant_id = $1 AND id > $2 AND expires_at > $3 ORDER BY id LIMIT $4");
    cx.db.all(sql, args![cx.tenant.id, after, cx.now(), limit]).await
}

/// Records a finished sign-in and returns the session with its new cookie.
///
/// The cookie always changes. When the same person signs in again the `sid` stays, so that apps
/// they already use keep their tokens and still hear of the logout.
pub async fn open(cx: &Cx, proof: &Proof, current: Option<&Session>) -> Result<(Session, String)> {
    let (cx, user_id) = (cx.begin().await?, proof.user_id.as_str());
    cx.lock(&format!("user/{user_id}")).await?;
    let mut kept_id = None;
    match current {
        Some(current) if current.user_id == user_id => {
            kept_id = hold(&cx, &current.id).await?.map(|session| session.id)
        }
        Some(other_persons) => drop(end(&cx, &other_persons.id, Ending::Closed("replaced")).await?),
        None => {}
    }
    let (id, cookie, now) = (kept_id.unwrap_or_else(crypto::random_id), crypto::random_secret(), cx.now());
    let sql = columns!(
        "INSERT INTO sessions (tenant_id, id, cookie_hash, user_id, signed_in_at, amr, address, user_agent, created_at_ms,
             last_seen_at, expires_at, auth_time, origin)
         VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $5, $10, $11, $12)
         ON CONFLICT (tenant_id, id) DO UPDATE SET cookie_hash = $3, signed_in_at = $5, amr = $6, address = $7, user_agent = $8,
             last_seen_at = $5, expires_at = $10, auth_time = $11, origin = $12 RETURNING",
        ""
    );
    let address = cx.caller.address.map(|address| address.to_string());
    let others: Vec<Session> = of_user(&cx, user_id).await?.into_iter().filter(|other| other.id != id).collect();
    // Strictly increasing, so that "oldest" is well defined.
    let created_at_ms = others.first().map_or(0, |newest| newest.created_at_ms + 1).max(cx.clock.now_ms());
    let arguments = args![
        cx.tenant.id,
        id,
        cx.hash(COOKIE, &cookie),
        user_id,
        now,
        proof.amr.join(" "),
        address,
        cx.caller.user_agent,
        created_at_ms,
        expiry(&cx, now),
        proof.upstream_auth_time.unwrap_or(now),
        serde_json::to_string(&proof.origin)?
    ];
    let session = cx
        .db
        .optional(sql, arguments)
        .await?
        .ok_or_else(|| crate::error::Error::internal("the session was not stored"))?;
    for oldest in others.iter().skip(cx.settings().sessions.max_per_user as usize - 1) {
        end(&cx, &oldest.id, Ending::Closed("too_many_sessions")).await?;
    }
    cx.commit().await.map(|()| (session, cookie))
}

/// Gives the session a new cookie, which ends any copy of the old one.
pub async fn replace_cookie(cx: &Cx, id: &str) -> Result<String> {
    let cookie = crypto::random_secret();
    let sql = "UPDATE sessions SET cookie_hash = $3 WHERE tenant_id = $1 AND id = $2";
    cx.db.execute(sql, args![cx.tenant.id, id, cx.hash(COOKIE, &cookie)]).await.map(|_| cookie)
}

async fn store_origin(cx: &Cx, session: &Session) -> Result<()> {
    let sql = "UPDATE sessions SET origin = $3 WHERE tenant_id = $1 AND id = $2";
    cx.db.execute(sql, args![cx.tenant.id, session.id, serde_json::to_string(&session.origin)?]).await.map(drop)
}

/// Notes that an app got tokens in this session, and so must hear when it ends.
pub async fn add_client(cx: &Cx, session_id: &str, client_id: &str, subject: &str, back_channel: bool) -> Result<()> {
    let sql = "INSERT INTO session_clients (tenant_id, session_id, client_id, subject, back_channel) VALUES ($1, $2, $3, $4, $5)
               ON CONFLICT (tenant_id, session_id, client_id) DO UPDATE SET subject = $4, back_channel = $5";
    cx.db.execute(sql, args![cx.tenant.id, session_id, client_id, subject, back_channel]).await.map(drop)
}
