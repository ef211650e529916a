//! Reading JSON from a provider, and keeping its public documents.

use std::sync::Arc;

use reqwest::Method;
use reqwest::header::HeaderMap;
use serde_json::Value;
use tokio::sync::Mutex;

use super::unusable;
use crate::config::Span;
use crate::context::Cx;
use crate::error::{Refusal, Result};
use crate::json;
use crate::outbound::{self, ChosenBy};

const USUAL_LIFETIME: Span = Span::hours(1);
const SHORTEST_LIFETIME: Span = Span::minutes(1);
const LONGEST_LIFETIME: Span = Span::days(1);

/// How long an expired copy still serves while a new one cannot be had.
const STALE_GRACE: Span = Span::hours(1);

/// Requests that queued behind a failed fetch share its failure rather than each wait for their own.
const RETRY_AFTER: Span = Span::seconds(2);

/// The least time between two fetches made because a copy seemed out of date.
const REFETCH_AFTER: Span = Span::seconds(10);

/// `what` names the document in a refusal.
pub async fn get(
    cx: &Cx,
    chosen_by: ChosenBy,
    what: &str,
    url: &str,
    access_token: Option<&str>,
) -> Result<(Value, HeaderMap), Refusal> {
    let failed = |cause: &dyn std::fmt::Display| unusable(format!("{what} could not be read: {cause}"));
    let request = cx.outbound.request(chosen_by, Method::GET, url).map_err(|failure| failed(&failure))?;
    let request = access_token.iter().fold(request, |request, token| request.bearer_auth(token));
    let reply = outbound::send(request.header("accept", "application/json")).await;
    let (head, body) = reply.map_err(|failure| failed(&failure))?.into_parts();
    if !head.status.is_success() {
        return Err(failed(&format!("it answered {}", head.status)));
    }
    Ok((json::from_bytes(&body).map_err(|error| failed(&error))?, head.headers))
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Freshness {
    Cached,
    /// The copy lacks something that it should have, such as a new key.
    Doubted,
}

struct Slot<T> {
    /// With the time at which it expires.
    copy: Option<(Arc<T>, i64)>,
    /// With the time at which to try again.
    failure: Option<(Refusal, i64)>,
    refetch_at: i64,
}

/// The document at `url` as `parse` reads it. Each has a lock of its own, so a slow provider holds up no other.
pub async fn cached<T: Send + Sync + 'static>(
    cx: &Cx,
    chosen_by: ChosenBy,
    what: &str,
    url: &str,
    freshness: Freshness,
    parse: impl FnOnce(Value) -> Result<T, Refusal>,
) -> Result<Arc<T>> {
    // Outside the tenant's own scope, which any change to a client or key empties.
    let scope = format!("upstream documents of {}", cx.tenant.id);
    let empty = async { Ok(Mutex::new(Slot::<T> { copy: None, failure: None, refetch_at: 0 })) };
    // A copy, or a failure, is only for those who would have got the same by asking.
    let key = format!("{} {chosen_by:?} {url}", cx.generation().await?);
    let slot = cx.cache.get(&cx.db, &scope, &key, empty).await?;
    let mut slot = slot.lock().await;
    let now = cx.now();
    let expired = slot.copy.as_ref().is_none_or(|(_, expires_at)| now >= *expires_at);
    let doubted = freshness == Freshness::Doubted && now >= slot.refetch_at;
    if (expired || doubted) && slot.failure.as_ref().is_none_or(|(_, retry_at)| now >= *retry_at) {
        let fetched = get(cx, chosen_by, what, url, None)
            .await
            .and_then(|(body, headers)| Ok((parse(body)?, lifetime(&headers))));
        if doubted {
            slot.refetch_at = cx.now() + REFETCH_AFTER.as_secs();
        }
        match fetched {
            Ok((value, lifetime)) => (slot.copy, slot.failure) = (Some((Arc::new(value), now + lifetime)), None),
            Err(refusal) => slot.failure = Some((refusal, cx.now() + RETRY_AFTER.as_secs())),
        }
    }
    match (&slot.copy, &slot.failure) {
        (_, Some((refusal, _))) if freshness == Freshness::Doubted => Err(refusal.clone().into()),
        (Some((copy, expires_at)), _) if now < expires_at + STALE_GRACE.as_secs() => Ok(Arc::clone(copy)),
        (_, failure) => Err(failure.as_ref().map_or_else(|| unusable(what), |(refusal, _)| refusal.clone()).into()),
    }
}

fn lifetime(headers: &HeaderMap) -> i64 {
    let control = headers.get("cache-control").and_then(|value| value.to_str().ok()).unwrap_or_default();
    let max_age = control.split(',').find_map(|directive| directive.trim().strip_prefix("max-age=")?.parse().ok());
    max_age.unwrap_or(USUAL_LIFETIME.as_secs()).clamp(SHORTEST_LIFETIME.as_secs(), LONGEST_LIFETIME.as_secs())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_document_lives_for_its_max_age_within_bounds() {
        for (control, seconds) in [
            ("public, max-age=19845, must-revalidate", 19_845),
            ("max-age=0", 60),
            ("max-age=31536000", 86_400),
            ("s-maxage=5, max-age=soon", 3600),
        ] {
            let headers = HeaderMap::from_iter([(reqwest::header::CACHE_CONTROL, control.parse().unwrap())]);
            assert_eq!(lifetime(&headers), seconds, "{control}");
        }
    }
}
