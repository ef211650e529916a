//! Hashing and verifying passwords, for one tenant.

use std::sync::Arc;

use argon2::{Algorithm, Version};
use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use unicode_normalization::UnicodeNormalization;
use zeroize::Zeroizing;

use super::hashing::{Cost, Hashing};
use super::pool::Pool;
use super::random_bytes;
use super::stored_hash::{Recipe, StoredHash};
use crate::error::{Error, Result};

/// A longer password is wrong without a look, since normalising can make text eleven times as long.
const MAX_TYPED_BYTES: usize = 4096;

/// What comparing with earlier passwords may cost, in usual hashes. It is the deepest history.
const MAX_HISTORY_HASHES: u64 = 24;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    Wrong,
    Right,
    /// Right, but hashed with other parameters than today's.
    Outdated,
}

#[derive(Clone, Copy)]
pub struct Hasher<'a> {
    pub pool: &'a Pool,
    pub tenant: &'a str,
}

impl Hasher<'_> {
    /// Returns a PHC string.
    pub async fn hash(self, password: &str) -> Result<String> {
        let (params, salt) = (self.pool.params.clone(), random_bytes::<16>().to_vec());
        let (memory, iterations, lanes) = (params.m_cost(), params.t_cost(), params.p_cost());
        let head = format!("$argon2id$v=19$m={memory},t={iterations},p={lanes}${}", STANDARD_NO_PAD.encode(&salt));
        let recipe = Recipe { algorithm: Algorithm::Argon2id, version: Version::V0x13, params, salt };
        let (password, cost) = (normalize(password), self.pool.usual_cost());
        let digest = self.pool.run(self.tenant, cost, move |memory| recipe.digest(password.as_bytes(), memory));
        Ok(format!("{head}${}", STANDARD_NO_PAD.encode(digest.await??)))
    }

    /// With no stored hash, or one that is too large, the same work is done, so time does not tell who has an account.
    pub async fn verify(self, password: &str, stored: Option<&str>) -> Result<Verdict> {
        // For every name alike, or the refusal would mark the accounts that have a costly hash.
        self.pool.require_room(self.tenant)?;
        if password.len() > MAX_TYPED_BYTES {
            return self.hash("").await.map(|_| Verdict::Wrong);
        }
        let stored = stored.and_then(|stored| self.usable(stored));
        let is_current = stored.as_ref().is_some_and(|stored| stored.is_made_with(&self.pool.params));
        let normalized = normalize(password);
        if self.matches_padded(&normalized, stored.as_ref(), is_current).await? {
            return Ok(if is_current { Verdict::Right } else { Verdict::Outdated });
        }
        // Another system hashed the password as it was typed.
        let as_typed = *normalized != password && self.matches_padded(password, stored.as_ref(), is_current).await?;
        Ok(if as_typed { Verdict::Outdated } else { Verdict::Wrong })
    }

    /// Whether a normalised password is that of one of these hashes, the newest first. An earlier
    /// one is passed over if it would make this cost more than the deepest history usually does.
    pub async fn is_among(self, password: &str, hashes: &[String]) -> Result<bool> {
        let usual = self.pool.usual_cost().work.max(Cost::of_argon2(&Hashing::default().params()?).work);
        let mut allowance = MAX_HISTORY_HASHES * usual;
        for (age, stored) in hashes.iter().filter_map(|hash| self.usable(hash)).enumerate() {
            let work = if age == 0 { 0 } else { stored.cost().work };
            let Some(left) = allowance.checked_sub(work) else { continue };
            allowance = left;
            if self.matches(password, &stored).await? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Refuses a hash that needs more memory than the pool has for one. No password matches such a hash.
    pub fn check_size(self, stored: &str) -> Result<()> {
        let (needed, largest) =
            (StoredHash::parse(stored).map_or(0, |hash| hash.cost().memory_kib), self.pool.largest_kib);
        if needed > largest {
            return Err(Error::invalid(
                "",
                format!("needs {needed} KiB of memory, and hashing.max_memory_kib allows {largest}"),
            ));
        }
        Ok(())
    }

    /// Runs other work that costs about a hash under the same bound.
    pub async fn run<T: Send + 'static>(self, work: impl FnOnce() -> T + Send + 'static) -> Result<T> {
        self.pool.run(self.tenant, self.pool.usual_cost(), |_| work()).await
    }

    fn usable(self, stored: &str) -> Option<Arc<StoredHash>> {
        StoredHash::parse(stored).ok().filter(|hash| hash.cost().memory_kib <= self.pool.largest_kib).map(Arc::new)
    }

    /// A cheaper hash than today's would answer sooner, so one of today's is made beside it.
    async fn matches_padded(self, password: &str, stored: Option<&Arc<StoredHash>>, is_current: bool) -> Result<bool> {
        let check = async {
            match stored {
                Some(stored) => self.matches(password, stored).await,
                None => Ok(false),
            }
        };
        let padding = async { if is_current { Ok(()) } else { self.hash(password).await.map(drop) } };
        tokio::try_join!(check, padding).map(|(matches, ())| matches)
    }

    async fn matches(self, password: &str, stored: &Arc<StoredHash>) -> Result<bool> {
        let (hash, password) = (Arc::clone(stored), Zeroizing::new(password.to_owned()));
        self.pool.run(self.tenant, stored.cost(), move |memory| hash.matches(password.as_bytes(), memory)).await?
    }
}

/// The same password typed on two keyboards may differ in code points (NIST SP 800-63B).
fn normalize(password: &str) -> Zeroizing<String> {
    Zeroizing::new(password.nfkc().collect())
}

/// Whether a hash made elsewhere is of a known form and within that form's limits.
pub fn check_hash(stored: &str) -> Result<()> {
    StoredHash::parse(stored).map(drop)
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;
    use crate::crypto::foreign_hash::phc;

    fn pool() -> Pool {
        Pool::start(&Hashing { memory_kib: 64, iterations: 1, parallelism: 1, queue: 2, ..Hashing::default() }).unwrap()
    }

    #[tokio::test]
    async fn a_full_queue_of_costly_hashes_refuses_every_name_of_that_tenant_alike() {
        let (pool, costly) = (pool(), Cost { memory_kib: 0, work: u64::MAX });
        let (release, released) = std::sync::mpsc::channel::<()>();
        let mut jobs = [
            pool.run("busy", costly, move |_| released.iter().for_each(drop)).boxed(),
            pool.run("busy", costly, |_| ()).boxed(),
            pool.run("busy", costly, |_| ()).boxed(),
        ];
        assert!(jobs.iter_mut().all(|job| job.now_or_never().is_none()));
        let verify = |tenant| Hasher { pool: &pool, tenant }.verify("guess", None);
        assert!(matches!(verify("busy").await, Err(Error::Unavailable(_))));
        assert_eq!(verify("other").await.unwrap(), Verdict::Wrong);
        drop(release);
    }

    #[tokio::test]
    async fn history_passes_over_what_it_cannot_afford_but_never_the_present_password() {
        let pool = pool();
        let hasher = Hasher { pool: &pool, tenant: "default" };
        let recipe = |memory_kib, passes| {
            phc(&format!("argon2id$v=19$m={memory_kib},t={passes},p=1"), &[b"some salt", &[0; 32]])
        };
        let (present, earlier) = (hasher.hash("present").await.unwrap(), hasher.hash("earlier").await.unwrap());
        // Were these computed, the test would take many minutes.
        let mut hashes = vec![present];
        hashes.extend(std::iter::repeat_n([recipe(262_144, 20), recipe(1_048_576, 1)], 100).flatten());
        hashes.push(earlier);
        for (password, is_among) in [("present", true), ("earlier", true), ("new", false)] {
            assert_eq!(hasher.is_among(password, &hashes).await.unwrap(), is_among);
        }
    }
}
