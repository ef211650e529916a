//! This node's counters for rate limits, bounded in memory. `Cx::take` is the limit itself.

use std::convert::Infallible;
use std::net::IpAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::clock::Clock;
use crate::config::Span;
use crate::context::Tenant;
use crate::crypto;
use crate::error::{Error, Result};

/// For all tenants together. When it is full a quiet counter is forgotten, which refuses nobody.
const CAPACITY: usize = 100_000;

/// How many addresses' counts can wait to be shared. The rest are shared a round later.
const SHARED_PER_ROUND: usize = 200;

/// At most `max` events in a `window` that starts with the first.
#[derive(Clone, Copy)]
pub struct Limit {
    pub name: &'static str,
    pub max: u32,
    pub window: Span,
}

/// Whose events a counter counts, within one tenant. A digest, so that its size does not depend on what a caller typed.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Key([u8; 32]);

impl Key {
    pub fn new(tenant: &Tenant, generation: i64, subject: &str) -> Self {
        Self(crypto::sha256(format!("{} {generation} {subject}", tenant.id).as_bytes()))
    }

    pub fn to_text(self) -> String {
        crypto::base64url(self.0)
    }
}

#[derive(Clone, Copy, Default)]
pub struct Count {
    pub total: i64,
    pub ends_at: i64,
}

#[derive(Default)]
struct Window {
    count: Count,
    /// Events that other nodes have not been told of.
    unshared: i64,
    queued: bool,
}

/// Requests counted here since the last round of sharing.
pub struct Change {
    pub limit: Limit,
    pub key: Key,
    pub events: i64,
    window: Arc<Mutex<Window>>,
}

impl Change {
    /// Never lowers the count, so that an emptied Redis forgives nothing.
    pub fn learn(&self, shared: Count) {
        let mut window = locked(&self.window);
        if shared.total + window.unshared > window.count.total {
            window.count = Count { total: shared.total + window.unshared, ends_at: shared.ends_at };
        }
    }
}

pub struct Limiter {
    enabled: bool,
    clock: Clock,
    windows: quick_cache::sync::Cache<(&'static str, Key), Arc<Mutex<Window>>>,
    changes: Mutex<Vec<Change>>,
}

fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Limiter {
    pub fn new(enabled: bool, clock: Clock) -> Self {
        Self { enabled, clock, windows: quick_cache::sync::Cache::new(CAPACITY), changes: Mutex::default() }
    }

    /// Refuses more events once the limit is reached. Taking some away is never refused.
    pub fn add(&self, limit: Limit, key: &Key, events: i64) -> Result<()> {
        self.add_to_window(limit, key, events).map(drop)
    }

    /// Also keeps `events` for `unshared`.
    pub fn add_for_sharing(&self, limit: Limit, key: &Key, events: i64) -> Result<()> {
        let Some(window) = self.add_to_window(limit, key, events)? else { return Ok(()) };
        let mut state = locked(&window);
        state.unshared += events;
        if !state.queued {
            let mut changes = locked(&self.changes);
            state.queued = changes.len() < SHARED_PER_ROUND;
            changes.extend(state.queued.then(|| Change { limit, key: *key, events: 0, window: Arc::clone(&window) }));
        }
        Ok(())
    }

    pub fn unshared(&self) -> Vec<Change> {
        let mut changes = std::mem::take(&mut *locked(&self.changes));
        for change in &mut changes {
            let mut window = locked(&change.window);
            (change.events, window.unshared, window.queued) = (window.unshared, 0, false);
        }
        changes.retain(|change| change.events != 0);
        changes
    }

    fn add_to_window(&self, limit: Limit, key: &Key, events: i64) -> Result<Option<Arc<Mutex<Window>>>> {
        if !self.enabled {
            return Ok(None);
        }
        let slot = (limit.name, *key);
        let Ok(window) = self.windows.get_or_insert_with(&slot, || Ok::<_, Infallible>(Arc::default()));
        let (mut state, now) = (locked(&window), self.clock.now());
        if now >= state.count.ends_at {
            (state.count, state.unshared) = (Count { total: 0, ends_at: now + limit.window.as_secs() }, 0);
        }
        if events > 0 && state.count.total >= i64::from(limit.max) {
            return Err(Error::TooMany { retry_after: state.count.ends_at - now });
        }
        state.count.total = (state.count.total + events).max(0);
        drop(state);
        Ok(Some(window))
    }
}

/// One customer holds a whole IPv6 /64, so it counts as one address.
pub fn address_key(address: Option<IpAddr>) -> String {
    match address.map(|address| address.to_canonical()) {
        Some(IpAddr::V4(address)) => address.to_string(),
        Some(IpAddr::V6(address)) => format!("{:016x}", address.to_bits() >> 64),
        None => String::new(),
    }
}
