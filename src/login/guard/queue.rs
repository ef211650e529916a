//! Makes attempts under one key take turns.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError};

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::error::{Error, Result};

/// Each queue with the number of attempts in it. It lasts as long as they do, so no flood elsewhere can push it out.
static QUEUES: Mutex<BTreeMap<String, (Arc<Semaphore>, usize)>> = Mutex::new(BTreeMap::new());

pub struct Turn {
    key: String,
    permit: Option<OwnedSemaphorePermit>,
}

/// Waits until fewer than `at_once` attempts under this key are being checked. The key is a `Cx::hash`.
pub async fn turn(key: String, at_once: u32) -> Result<Turn> {
    let semaphore = {
        let mut queues = QUEUES.lock().unwrap_or_else(PoisonError::into_inner);
        let (semaphore, attempts) =
            queues.entry(key.clone()).or_insert_with(|| (Arc::new(Semaphore::new(at_once as usize)), 0));
        *attempts += 1;
        Arc::clone(semaphore)
    };
    // Made before the wait, so that a request which is given up leaves the queue too.
    let mut turn = Turn { key, permit: None };
    turn.permit = Some(semaphore.acquire_owned().await.map_err(Error::internal)?);
    Ok(turn)
}

impl Drop for Turn {
    fn drop(&mut self) {
        let mut queues = QUEUES.lock().unwrap_or_else(PoisonError::into_inner);
        let Some((_, attempts)) = queues.get_mut(&self.key) else { return };
        *attempts -= 1;
        if *attempts == 0 {
            queues.remove(&self.key);
        }
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    #[tokio::test]
    async fn a_queue_holds_while_it_is_used_and_then_leaves_nothing() {
        let attempt = || turn("key".to_owned(), 1).now_or_never();
        let first = attempt().unwrap().unwrap();
        assert!(attempt().is_none());
        drop(first);
        assert!(attempt().is_some());
        assert!(!QUEUES.lock().unwrap().contains_key("key"));
    }
}
