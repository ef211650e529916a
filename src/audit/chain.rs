//! Links committed entries into one hash chain under signed checkpoints, off the request path.

use std::sync::Arc;

use ring::signature::{Ed25519KeyPair, KeyPair};

use super::format::{CHECKPOINT, Link, Mark, START};
use crate::cache::ALL_TENANTS;
use crate::clock::rfc3339_ms;
use crate::context::Cx;
use crate::crypto;
use crate::db::args;
use crate::error::{Error, Result};

const BATCH: u32 = 200;
const KEY: &str = "audit key";

#[derive(sqlx::FromRow)]
pub(super) struct Row {
    seq: Option<i64>,
    id: String,
    tenant_id: String,
    at_ms: i64,
    event: String,
    actor: String,
    target: Option<String>,
    user_id: Option<String>,
    client_id: Option<String>,
    address: Option<String>,
    address_salt: Option<String>,
    address_digest: Option<String>,
    request_id: String,
    details: String,
    hash: String,
}

macro_rules! select {
    ($rest:literal) => {
        concat!(
            "SELECT seq, id, tenant_id, at_ms, event, actor, target, user_id, client_id, address, address_salt, address_digest,
             request_id, details, hash FROM audit WHERE ",
            $rest
        )
    };
}

impl From<Row> for Link {
    /// Details that were tampered into something other than JSON still get as far as the verifier.
    fn from(row: Row) -> Self {
        Self {
            seq: row.seq.unwrap_or(0),
            id: row.id,
            time: rfc3339_ms(row.at_ms),
            tenant: row.tenant_id,
            event: row.event,
            actor: row.actor,
            target: row.target,
            user_id: row.user_id,
            client_id: row.client_id,
            address: row.address,
            address_salt: row.address_salt,
            address_digest: row.address_digest,
            request_id: row.request_id,
            details: serde_json::from_str(&row.details).unwrap_or(row.details.into()),
            hash: row.hash,
        }
    }
}

/// The entries numbered from `after + 1` to `through`.
pub async fn links(cx: &Cx, after: i64, through: i64) -> Result<Vec<Link>> {
    let rows: Vec<Row> = cx.db.all(select!("seq > $1 AND seq <= $2 ORDER BY seq, id"), args![after, through]).await?;
    Ok(rows.into_iter().map(Link::from).collect())
}

/// One of this tenant's sealed entries. Every call of a webhook reads its event here.
pub async fn link(cx: &Cx, id: &str) -> Result<Option<Link>> {
    let sql = select!(
        "id = $1 AND tenant_id = $2 AND seq > 0 AND generation = (SELECT generation FROM tenants WHERE id = $2)"
    );
    Ok(cx.db.optional::<Row>(sql, args![id, cx.tenant.id]).await?.map(Link::from))
}

/// The server's one audit key, made with the chain's start on first use. Here and below, `cx`
/// is the default tenant's.
pub(super) async fn key(cx: &Cx) -> Result<Arc<Ed25519KeyPair>> {
    let pair = |seed: [u8; 32]| Ed25519KeyPair::from_seed_unchecked(&seed).map_err(Error::internal);
    let load = async {
        let cx = cx.begin().await?;
        cx.db.lock(KEY).await?;
        if let Some(sealed) = cx.db.texts("SELECT sealed FROM audit_keys WHERE version = 1", args![]).await?.pop() {
            return pair(cx.open(KEY, "1", &sealed)?);
        }
        let seed = crypto::random_bytes();
        cx.db
            .execute("INSERT INTO audit_keys (version, sealed) VALUES (1, $1)", args![cx.seal(KEY, "1", &seed)?])
            .await?;
        let key = pair(seed)?;
        put_mark(&cx, &key, START, 0, String::new(), cx.clock.now_ms()).await?;
        cx.commit().await.map(|()| key)
    };
    cx.cache.get(&cx.db, ALL_TENANTS, KEY, load).await
}

/// Ed25519, in base64url.
pub async fn public_key(cx: &Cx) -> Result<String> {
    Ok(crypto::base64url(key(cx).await?.public_key()))
}

pub(super) async fn put_mark(
    cx: &Cx,
    key: &Ed25519KeyPair,
    kind: &str,
    seq: i64,
    hash: String,
    at_ms: i64,
) -> Result<()> {
    let mark = serde_json::to_string(&Mark::signed(key, kind, seq, hash, rfc3339_ms(at_ms)))?;
    cx.db
        .execute(
            "INSERT INTO audit_marks (kind, seq, at_ms, body) VALUES ($1, $2, $3, $4)",
            args![kind, seq, at_ms, mark],
        )
        .await
        .map(drop)
}

/// Seals everything that is waiting. `publish` is given each batch inside its transaction.
pub async fn seal(cx: &Cx, publish: impl AsyncFn(&Cx, &[Link]) -> Result<()>) -> Result<()> {
    // What arrives meanwhile waits for the next round, so that a busy server's round still ends.
    let waiting = cx.db.number("SELECT COUNT(*) FROM audit WHERE seq IS NULL", args![]).await?;
    for _ in (0..waiting).step_by(BATCH as usize) {
        let key = key(cx).await?;
        let cx = cx.begin().await?;
        cx.db.lock("audit chain").await?;
        let sealed = seal_batch(&cx, &key).await?;
        publish(&cx, &sealed).await?;
        cx.commit().await?;
    }
    Ok(())
}

async fn seal_batch(cx: &Cx, key: &Ed25519KeyPair) -> Result<Vec<Link>> {
    let (mut seq, mut hash) = head(cx, key).await?;
    let mut sealed = Vec::new();
    for mut link in
        cx.db.all::<Row>(select!("seq IS NULL ORDER BY id LIMIT $1"), args![BATCH]).await?.into_iter().map(Link::from)
    {
        if !crypto::equal(&link.hash, super::authenticator(cx, &link)) {
            tracing::error!(id = link.id, "an audit entry was not written by Doorward and is left out of the chain");
            cx.db.execute("UPDATE audit SET seq = 0 WHERE id = $1", args![link.id]).await?;
            continue;
        }
        seq += 1;
        link.seq = seq;
        hash = link.hash_after(&hash);
        cx.db.execute("UPDATE audit SET seq = $2, hash = $3 WHERE id = $1", args![link.id, seq, hash]).await?;
        sealed.push(link);
    }
    if !sealed.is_empty() {
        put_mark(cx, key, CHECKPOINT, seq, hash, cx.clock.now_ms()).await?;
    }
    Ok(sealed)
}

/// Where the chain ends. Building on a forged mark would vouch for it, so the chain goes on from
/// a random hash instead, which leaves a break that no later edit can mend.
async fn head(cx: &Cx, key: &Ed25519KeyPair) -> Result<(i64, String)> {
    let mut newest = None;
    for kind in [CHECKPOINT, START] {
        let sql = "SELECT kind, seq, body FROM audit_marks WHERE kind = $1 ORDER BY seq DESC LIMIT 1";
        if newest.is_none() {
            newest = cx.db.optional::<(String, i64, String)>(sql, args![kind]).await?;
        }
    }
    let (kind, seq, body) = newest.unwrap_or_default();
    match serde_json::from_str::<Mark>(&body) {
        Ok(mark) if mark.seq == seq && mark.is_signed_by(key.public_key().as_ref(), &kind) => Ok((seq, mark.hash)),
        _ => {
            tracing::error!(seq, "the audit chain's newest checkpoint is missing or forged");
            Ok((seq, crypto::random_secret()))
        }
    }
}

/// How many seconds the oldest unsealed entry has waited.
pub async fn backlog_age(core: &crate::context::Core) -> Result<i64> {
    let oldest = core.pools.number("SELECT at_ms FROM audit WHERE seq IS NULL ORDER BY id LIMIT 1", args![]).await?;
    Ok(if oldest == 0 { 0 } else { (core.clock.now_ms() - oldest).max(0) / 1000 })
}
