//! Telling a tenant from a deleted one that had its id.
//!
//! Whatever outlives a tenant, such as its audit entries and counters, carries its generation.

use crate::cache;
use crate::context::Cx;
use crate::crypto;
use crate::db::args;
use crate::error::Result;

/// Of what belongs to no present tenant.
pub const NONE: i64 = -1;

struct Generation(i64);

/// Call in the transaction that creates the tenant. The number is random: nothing is left to count on from.
pub async fn begin(cx: &Cx, tenant_id: &str) -> Result<()> {
    let generation = (i64::from_le_bytes(crypto::random_bytes()) & i64::MAX).max(1);
    cx.db.execute("UPDATE tenants SET generation = $2 WHERE id = $1", args![tenant_id, generation]).await.map(drop)
}

impl Cx {
    /// From memory, so for a moment it may be that of a tenant which another node has deleted.
    pub async fn generation(&self) -> Result<i64> {
        // It is never deleted.
        if self.tenant.is_default() {
            return Ok(0);
        }
        let load = async {
            let row = self.db.optional("SELECT generation FROM tenants WHERE id = $1", args![self.tenant.id]).await?;
            Ok(Generation(row.map_or(NONE, |(generation,)| generation)))
        };
        Ok(self.cache.get(&self.db, &cache::identity_of(&self.tenant.id), "", load).await?.0)
    }
}
