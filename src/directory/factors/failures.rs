//! Failed attempts on an account. They are kept in SQL so that a restart ends no lock-out.

use crate::audit::Event;
use crate::config::Span;
use crate::config::signin::Limits;
use crate::context::Cx;
use crate::db::args;
use crate::directory::users;
use crate::error::Result;
use crate::text;

/// Six digits cannot stand a fresh round of guesses after every lock-out.
const CODE_MEMORY: Span = Span::days(1);

/// Counted apart, so that a right password does not buy more guesses at a code.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stage {
    First,
    /// A code in place of the password.
    FirstByCode,
    Second,
}

/// The attempts at one stage on one account, or under one name.
pub struct Counter {
    pub key_hash: String,
    user_id: Option<String>,
    stage: Stage,
}

#[derive(Default, sqlx::FromRow)]
pub struct Tally {
    pub failures: i64,
    last_at: i64,
}

impl Tally {
    pub fn is_locked(&self, limits: &Limits, now: i64) -> bool {
        self.failures >= i64::from(limits.lock_after) && now < self.blocked_until(limits)
    }

    /// When the next attempt may be made.
    pub fn blocked_until(&self, limits: &Limits) -> i64 {
        let lock = limits.lock_duration.as_secs();
        match self.failures - i64::from(limits.delay_after) {
            _ if self.failures >= i64::from(limits.lock_after) => self.last_at + lock,
            doublings @ 0.. => self.last_at + (limits.delay.as_secs() << doublings.min(30)).min(lock),
            _ => 0,
        }
    }
}

/// The form under which `users::find_by_login` compares a name.
pub fn canonical(name: &str) -> String {
    let folded = text::fold(name);
    users::normalize_phone(&folded).unwrap_or(folded)
}

impl Counter {
    /// The devices that the user has signed in from share a counter that no stranger can run up. One for
    /// each would start afresh whenever anyone's sign-in renewed the device's cookie.
    pub fn of_user(cx: &Cx, stage: Stage, user_id: &str, known_device: bool) -> Self {
        let key = format!("{} {known_device} {user_id}", stage as u8);
        Self { key_hash: cx.hash("user failures", &key), user_id: Some(user_id.to_owned()), stage }
    }

    /// The same whether or not an account has the name.
    pub fn of_name(cx: &Cx, stage: Stage, name: &str) -> Self {
        let key = format!("{} {}", stage as u8, canonical(name));
        Self { key_hash: cx.hash("name failures", &key), user_id: None, stage }
    }

    /// Those of every name under which the user signs in.
    async fn of_names(cx: &Cx, user_id: &str) -> Result<Vec<Self>> {
        let Some(user) = users::find(cx, user_id).await? else { return Ok(Vec::new()) };
        // An unverified number may be someone else's.
        let names = [user.email.as_ref(), user.username.as_ref(), user.phone.as_ref().filter(|_| user.phone_verified)];
        let of_name = |name: &String| [Stage::First, Stage::FirstByCode].map(|stage| Self::of_name(cx, stage, name));
        Ok(names.into_iter().flatten().flat_map(of_name).collect())
    }

    pub async fn read(&self, cx: &Cx) -> Result<Tally> {
        let sql =
            "SELECT failures, last_at FROM login_failures WHERE tenant_id = $1 AND key_hash = $2 AND expires_at > $3";
        Ok(cx.db.optional(sql, args![cx.tenant.id, self.key_hash, cx.now()]).await?.unwrap_or_default())
    }

    /// Counts a failure and returns how many there now are.
    pub async fn add(&self, cx: &Cx) -> Result<i64> {
        let (lock, second) = (cx.config.server.limits.lock_duration, self.stage == Stage::Second);
        let expires_at = cx.now() + if self.stage == Stage::First { lock } else { lock.max(CODE_MEMORY) }.as_secs();
        let sql = "INSERT INTO login_failures (tenant_id, key_hash, user_id, second_factor, failures, last_at, expires_at)
                   VALUES ($1, $2, $3, $4, 1, $5, $6) ON CONFLICT (tenant_id, key_hash) DO UPDATE SET last_at = $5, expires_at = $6,
                   failures = CASE WHEN login_failures.expires_at > $5 THEN login_failures.failures + 1 ELSE 1 END RETURNING failures";
        cx.db.number(sql, args![cx.tenant.id, self.key_hash, self.user_id, second, cx.now(), expires_at]).await
    }

    pub async fn clear(&self, cx: &Cx) -> Result<()> {
        let sql = "DELETE FROM login_failures WHERE tenant_id = $1 AND key_hash = $2";
        cx.db.execute(sql, args![cx.tenant.id, self.key_hash]).await.map(drop)
    }
}

/// Counts failures from anywhere, within the length of a lock-out, that no sign-in has cleared.
pub async fn are_a_risk(cx: &Cx, user_id: &str) -> Result<bool> {
    let sql = "SELECT CAST(SUM(failures) AS BIGINT) FROM login_failures WHERE tenant_id = $1 AND user_id = $2 AND last_at > $3";
    let since = cx.now() - cx.config.server.limits.lock_duration.as_secs();
    Ok(cx.db.number(sql, args![cx.tenant.id, user_id, since]).await? >= i64::from(cx.settings().mfa.risky_failures))
}

pub(super) async fn forget(cx: &Cx, user_id: &str, stage: Stage) -> Result<()> {
    if stage != Stage::Second {
        for counter in Counter::of_names(cx, user_id).await? {
            counter.clear(cx).await?;
        }
    }
    let sql = "DELETE FROM login_failures WHERE tenant_id = $1 AND user_id = $2 AND second_factor = $3";
    cx.db.execute(sql, args![cx.tenant.id, user_id, stage == Stage::Second]).await.map(drop)
}

/// Ends a lock-out and forgets past failures. The caller has checked its rights.
pub async fn unlock(cx: &Cx, user_id: &str) -> Result<()> {
    let cx = cx.begin().await?;
    forget(&cx, user_id, Stage::First).await?;
    forget(&cx, user_id, Stage::Second).await?;
    Event::new("user.unlocked").user(user_id).record(&cx).await?;
    cx.commit().await
}

/// When the user's lock-out ends, if there is one.
pub async fn locked_until(cx: &Cx, user_id: &str) -> Result<Option<i64>> {
    let limits = &cx.config.server.limits;
    let sql = "SELECT MAX(last_at) FROM login_failures WHERE tenant_id = $1 AND user_id = $2 AND failures >= $3";
    let mut until =
        cx.db.number(sql, args![cx.tenant.id, user_id, limits.lock_after]).await? + limits.lock_duration.as_secs();
    for counter in Counter::of_names(cx, user_id).await? {
        let tally = counter.read(cx).await?;
        if tally.is_locked(limits, cx.now()) {
            until = until.max(tally.blocked_until(limits));
        }
    }
    Ok((limits.enabled && until > cx.now()).then_some(until))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_wait_doubles_and_never_exceeds_the_lock() {
        let wait = |failures, limits: &Limits| Tally { failures, last_at: 0 }.blocked_until(limits);
        assert_eq!([4, 5, 6, 9, 10, 99].map(|count| wait(count, &Limits::default())), [0, 2, 4, 32, 1800, 1800]);
        assert_eq!(wait(500, &Limits { lock_after: 1000, delay: Span::days(3650), ..Limits::default() }), 1800);
    }
}
