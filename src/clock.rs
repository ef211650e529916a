//! Injected time, so that tests move it instead of sleeping.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use time::OffsetDateTime;
use time::format_description::well_known::Rfc3339;

/// The server's source of time. Clones share it.
#[derive(Clone, Debug)]
pub struct Clock {
    manual_ms: Option<Arc<AtomicI64>>,
}

impl Clock {
    /// The machine's time.
    pub fn system() -> Self {
        Self { manual_ms: None }
    }

    /// Starts at the machine's time and moves only by [`Clock::advance`].
    pub fn manual() -> Self {
        Self { manual_ms: Some(Arc::new(AtomicI64::new(system_ms()))) }
    }

    /// Like [`Clock::manual`], but starts at this many seconds since the Unix epoch.
    pub fn manual_at(seconds: i64) -> Self {
        Self { manual_ms: Some(Arc::new(AtomicI64::new(seconds.saturating_mul(1000)))) }
    }

    /// Moves a manual clock forward. The system clock ignores it.
    pub fn advance(&self, by: Duration) {
        if let Some(ms) = &self.manual_ms {
            ms.fetch_add(whole_ms(by), Ordering::SeqCst);
        }
    }

    /// Seconds since the Unix epoch.
    pub fn now(&self) -> i64 {
        self.now_ms() / 1000
    }

    pub(crate) fn now_ms(&self) -> i64 {
        self.manual_ms.as_ref().map_or_else(system_ms, |ms| ms.load(Ordering::SeqCst))
    }
}

#[expect(clippy::disallowed_methods, reason = "the one place that reads the machine's time")]
fn system_ms() -> i64 {
    whole_ms(SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default())
}

fn whole_ms(duration: Duration) -> i64 {
    i64::try_from(duration.as_millis()).unwrap_or(i64::MAX)
}

/// `2026-01-31T09:30:00Z`, or the bare number for a time outside the calendar.
pub(crate) fn rfc3339(seconds: i64) -> String {
    OffsetDateTime::from_unix_timestamp(seconds)
        .ok()
        .and_then(|time| time.format(&Rfc3339).ok())
        .unwrap_or_else(|| seconds.to_string())
}

/// `2026-01-31T09:30:00.250Z`.
pub(crate) fn rfc3339_ms(ms: i64) -> String {
    format!("{}.{:03}Z", rfc3339(ms.div_euclid(1000)).trim_end_matches('Z'), ms.rem_euclid(1000))
}
