//! A tenant's signing keys. Each is published, then signs, then retires.

pub mod rotation;
mod verified;

use std::sync::Arc;

use josekit::jwk::Jwk;
use josekit::jws::JwsVerifier;
use serde::Serialize;
use serde_json::{Value, json};

use crate::audit::Event;
use crate::cache;
use crate::context::{Core, Cx};
use crate::crypto::jwt::{Algorithm, Unverified};
use crate::crypto::{self, Signer};
use crate::db::args;
use crate::error::{Error, Result};

const SEALED_AS: &str = "signing key";

/// How long a verifier may cache the key set.
pub const KEY_SET_MAX_AGE: i64 = 300;

struct Key {
    id: String,
    algorithm: Algorithm,
    created_at: i64,
    signs_from: i64,
    retires_at: Option<i64>,
    public: Value,
    signer: Signer,
    verifier: Box<dyn JwsVerifier>,
}

/// Oldest first.
struct Ring(Vec<Key>);

impl Ring {
    fn published(&self, now: i64) -> impl DoubleEndedIterator<Item = &Key> {
        self.0.iter().filter(move |key| key.retires_at.is_none_or(|end| now < end))
    }

    /// The newest key whose time has come. Another node's clock may be a little ahead of ours.
    fn signing(&self, algorithm: Algorithm, now: i64) -> Option<&Key> {
        let fitting = || self.published(now).filter(|key| key.algorithm == algorithm);
        fitting().rfind(|key| key.signs_from <= now).or_else(|| fitting().next())
    }
}

async fn ring(cx: &Cx) -> Result<Arc<Ring>> {
    cx.cache.get(&cx.db, &cache::identity_of(&cx.tenant.id), "", async {
        let sql = "SELECT id, algorithm, sealed, created_at, signs_from, retires_at FROM signing_keys WHERE tenant_id = $1 ORDER BY signs_from, id";
        let rows: Vec<(String, String, String, i64, i64, Option<i64>)> = cx.db.all(sql, args![cx.tenant.id]).await?;
        let keys = rows.into_iter().map(|(id, algorithm, sealed, created_at, signs_from, retires_at)| {
            let unusable = || Error::internal(format!("signing key {id} is unusable"));
            let algorithm = Algorithm::named(&algorithm).ok_or_else(unusable)?;
            let mut private: Jwk = cx.open(SEALED_AS, &id, &sealed)?;
            let mut public = private.to_public_key().map_err(Error::internal)?;
            for jwk in [&mut private, &mut public] {
                jwk.set_key_id(&id);
                jwk.set_key_use("sig");
                jwk.set_algorithm(algorithm.name());
            }
            let (signer, verifier) = (Signer::new(algorithm, &id, &private)?, algorithm.verifier(&public).ok_or_else(unusable)?);
            Ok(Key { id, algorithm, created_at, signs_from, retires_at, public: serde_json::to_value(public)?, signer, verifier })
        });
        keys.collect::<Result<_>>().map(Ring)
    })
    .await
}

async fn forget_ring(cx: &Cx) -> Result<()> {
    cx.cache.invalidate(&cx.db, &cache::identity_of(&cx.tenant.id)).await
}

pub async fn has(cx: &Cx, algorithm: Algorithm) -> Result<bool> {
    Ok(ring(cx).await?.signing(algorithm, cx.now()).is_some())
}

/// Keys are made on first use, so that tenants cost nothing until then.
async fn ring_with(cx: &Cx, algorithm: Algorithm) -> Result<Arc<Ring>> {
    let found = ring(cx).await?;
    if found.signing(algorithm, cx.now()).is_some() {
        return Ok(found);
    }
    Box::pin(ensure(cx, algorithm)).await?;
    ring(cx).await
}

/// Makes the tenant's first key for `algorithm`, once, however many nodes try.
pub async fn ensure(cx: &Cx, algorithm: Algorithm) -> Result<()> {
    let count = "SELECT COUNT(*) FROM signing_keys WHERE tenant_id = $1 AND algorithm = $2";
    let mut private = None;
    if cx.db.number(count, args![cx.tenant.id, algorithm.name()]).await? == 0 {
        private = Some(generate(cx, algorithm).await?);
    }
    let cx = cx.begin().await?;
    cx.lock("keys").await?;
    if let Some(private) = private
        && cx.db.number(count, args![cx.tenant.id, algorithm.name()]).await? == 0
    {
        insert(&cx, algorithm, &private, cx.now()).await?;
    }
    forget_ring(&cx).await?;
    cx.commit().await
}

async fn generate(cx: &Cx, algorithm: Algorithm) -> Result<Jwk> {
    cx.hasher().run(move || algorithm.generate()).await?
}

async fn insert(cx: &Cx, algorithm: Algorithm, private: &Jwk, signs_from: i64) -> Result<()> {
    let id = crypto::random_id();
    cx.db
        .execute(
            "INSERT INTO signing_keys (tenant_id, id, algorithm, sealed, created_at, signs_from) VALUES ($1, $2, $3, $4, $5, $6)",
            args![cx.tenant.id, id, algorithm.name(), cx.seal(SEALED_AS, &id, private)?, cx.now(), signs_from],
        )
        .await?;
    Event::new("key.created").target("key", &id).detail("algorithm", algorithm.name()).record(cx).await
}

/// Signs `claims` as a JWT whose `typ` is `kind`.
pub async fn sign(cx: &Cx, algorithm: Option<Algorithm>, kind: &str, claims: &impl Serialize) -> Result<String> {
    let algorithm = algorithm.unwrap_or_default();
    let ring = ring_with(cx, algorithm).await?;
    let key = ring.signing(algorithm, cx.now()).ok_or_else(|| Error::internal("the tenant has no signing key"))?;
    key.signer.sign(kind, claims)
}

/// Whether one of the tenant's keys signed the token. An ID token comes back as a hint for as
/// long as its session lasts, so for that a retired key counts until the next rotation deletes it.
pub async fn is_ours(cx: &Cx, token: &Unverified<'_>) -> Result<bool> {
    let ring = ring(cx).await?;
    let as_of = if token.header("typ") == Some("JWT") { 0 } else { cx.now() };
    Ok(ring.published(as_of).any(|key| verified::is_signed_by(token, key)))
}

pub async fn key_set(cx: &Cx) -> Result<Value> {
    let ring = ring_with(cx, Algorithm::default()).await?;
    Ok(json!({ "keys": ring.published(cx.now()).map(|key| &key.public).collect::<Vec<_>>() }))
}

/// The thousand tenants with the lowest ids, of those that have keys.
pub async fn first_tenants(core: &Core) -> Result<Vec<String>> {
    core.pools.texts("SELECT DISTINCT tenant_id FROM signing_keys ORDER BY tenant_id LIMIT 1000", args![]).await
}
