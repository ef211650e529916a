//! The devices and networks from which a user has finished a sign-in.

use std::net::IpAddr;

use crate::config::Span;
use crate::context::Cx;
use crate::crypto;
use crate::db::args;
use crate::error::Result;
use crate::sessions::flows::Proof;

/// How long after its last sign-in a device or network stays familiar.
pub const LIFETIME: Span = Span::days(400);

/// Of devices, and of networks.
const MAX_PER_USER: i64 = 20;

/// A device from which the user has signed in.
pub struct Device {
    /// Only a sign-in with two factors confirms a device, or a stolen password would do so by being used twice.
    pub confirmed: bool,
    /// The user's security stamp when they asked not to be asked for a second factor on it.
    pub remembered_under: Option<String>,
}

/// An IPv4 /24 or an IPv6 /48.
pub fn network_of(address: Option<IpAddr>) -> String {
    match address.map(|address| address.to_canonical()) {
        Some(IpAddr::V4(address)) => format!("{:06x}", address.to_bits() >> 8),
        Some(IpAddr::V6(address)) => format!("{:012x}", address.to_bits() >> 80),
        None => String::new(),
    }
}

async fn find(cx: &Cx, user_id: &str, kind: &str, value: &str) -> Result<Option<Device>> {
    let sql = "SELECT confirmed, remembered_until, security_stamp FROM familiar
               WHERE tenant_id = $1 AND user_id = $2 AND hash = $3 AND expires_at > $4";
    let row: Option<(bool, i64, String)> =
        cx.db.optional(sql, args![cx.tenant.id, user_id, cx.hash(kind, value), cx.now()]).await?;
    let remembers = cx.settings().mfa.remember_for.as_secs() > 0;
    Ok(row.map(|(confirmed, until, stamp)| Device {
        confirmed,
        remembered_under: (remembers && until > cx.now()).then_some(stamp),
    }))
}

/// `cookie` is the device's secret, if it sent one.
pub async fn device(cx: &Cx, user_id: &str, cookie: Option<&str>) -> Result<Option<Device>> {
    let Some(cookie) = cookie else { return Ok(None) };
    find(cx, user_id, "device", cookie).await
}

/// Whether a sign-in with two factors has come from the caller's network.
pub async fn knows_network(cx: &Cx, user_id: &str) -> Result<bool> {
    Ok(find(cx, user_id, "network", &network_of(cx.caller.address)).await?.is_some())
}

/// Notes a finished sign-in and returns the device's new secret. The secret always changes, so that
/// a cookie planted or copied beforehand is worth nothing.
pub async fn note_sign_in(cx: &Cx, proof: &Proof, cookie: Option<&str>, multi_factor: bool) -> Result<String> {
    let user_id = &proof.user_id;
    let confirmed = multi_factor
        || (device(cx, user_id, cookie).await?.is_some_and(|device| device.confirmed)
            && !super::failures::are_a_risk(cx, user_id).await?);
    let secret = crypto::random_secret();
    if let Some(old) = cookie {
        let sql = "UPDATE familiar SET hash = $3 WHERE tenant_id = $1 AND hash = $2";
        cx.db.execute(sql, args![cx.tenant.id, cx.hash("device", old), cx.hash("device", &secret)]).await?;
    }
    let until = if proof.remember_device { cx.now() + cx.settings().mfa.remember_for.as_secs() } else { 0 };
    note(cx, proof, "device", &secret, confirmed, until).await?;
    if multi_factor {
        note(cx, proof, "network", &network_of(cx.caller.address), true, 0).await?;
    }
    Ok(secret)
}

async fn note(cx: &Cx, proof: &Proof, kind: &str, value: &str, confirmed: bool, remembered_until: i64) -> Result<()> {
    let (user_id, stamp, hash) = (&proof.user_id, &proof.origin.security_stamp, cx.hash(kind, value));
    let sql = "INSERT INTO familiar (tenant_id, user_id, kind, hash, remembered_until, expires_at, confirmed, security_stamp)
               VALUES ($1, $2, $3, $4, $5, $6, $7, $8) ON CONFLICT (tenant_id, user_id, hash) DO UPDATE SET expires_at = $6, confirmed = $7,
               remembered_until = CASE WHEN $5 > 0 THEN $5 ELSE familiar.remembered_until END,
               security_stamp = CASE WHEN $5 > 0 THEN $8 ELSE familiar.security_stamp END";
    cx.db
        .execute(
            sql,
            args![cx.tenant.id, user_id, kind, hash, remembered_until, cx.now() + LIFETIME.as_secs(), confirmed, stamp],
        )
        .await?;
    let sql = "DELETE FROM familiar WHERE tenant_id = $1 AND user_id = $2 AND kind = $3 AND hash NOT IN
               (SELECT hash FROM familiar WHERE tenant_id = $1 AND user_id = $2 AND kind = $3
                ORDER BY hash = $4 DESC, remembered_until > $5 DESC, expires_at DESC LIMIT $6)";
    cx.db.execute(sql, args![cx.tenant.id, user_id, kind, hash, cx.now(), MAX_PER_USER]).await.map(drop)
}

pub async fn count_remembered(cx: &Cx, user_id: &str) -> Result<i64> {
    let sql = "SELECT COUNT(*) FROM familiar WHERE tenant_id = $1 AND user_id = $2 AND remembered_until > $3
               AND security_stamp = (SELECT security_stamp FROM users WHERE tenant_id = $1 AND id = $2)";
    cx.db.number(sql, args![cx.tenant.id, user_id, cx.now()]).await
}

/// Whether a device that is still remembered already was at `time`.
pub async fn any_remembered_at(cx: &Cx, user_id: &str, time: i64) -> Result<bool> {
    let sql =
        "SELECT COUNT(*) FROM familiar WHERE tenant_id = $1 AND user_id = $2 AND remembered_until BETWEEN $3 AND $4";
    let latest_end = time + cx.settings().mfa.remember_for.as_secs();
    Ok(cx.db.number(sql, args![cx.tenant.id, user_id, time, latest_end]).await? != 0)
}

/// The devices stay known, and are asked for a second factor again.
pub async fn stop_remembering(cx: &Cx, user_id: &str) -> Result<()> {
    let sql = "UPDATE familiar SET remembered_until = 0 WHERE tenant_id = $1 AND user_id = $2";
    cx.db.execute(sql, args![cx.tenant.id, user_id]).await.map(drop)
}

pub(super) async fn forget(cx: &Cx, user_id: &str) -> Result<()> {
    let sql = "DELETE FROM familiar WHERE tenant_id = $1 AND user_id = $2";
    cx.db.execute(sql, args![cx.tenant.id, user_id]).await.map(drop)
}
