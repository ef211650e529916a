//! Stored hashes that cost more than one of ours. Each tenant checks one at a time, on a thread of its own.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

use tokio::sync::Semaphore;

use super::memory::Memory;
use crate::error::{Error, Result};

/// How many tenants may have such a thread at once.
const MAX_THREADS: u32 = 16;

pub struct CostlyLane {
    /// A tenant's turn. Each of its hashes, running or waiting, holds a reference to it.
    turns: Mutex<HashMap<String, Weak<Semaphore>>>,
    /// A permit is a KiB.
    memory: Arc<Semaphore>,
    least_kib: u32,
    queue: usize,
}

impl CostlyLane {
    /// Has memory for two of the largest, so that one tenant alone never makes another wait.
    pub fn new(largest_kib: u32, queue: usize) -> Self {
        let memory = Arc::new(Semaphore::new(2 * largest_kib as usize));
        Self { turns: Mutex::default(), memory, least_kib: 2 * largest_kib / MAX_THREADS, queue }
    }

    pub fn require_room(&self, tenant: &str) -> Result<()> {
        let held = self.turns().get(tenant).map_or(0, Weak::strong_count);
        if held > self.queue { Err(super::queue_full()) } else { Ok(()) }
    }

    pub async fn run<T: Send + 'static>(
        &self,
        tenant: &str,
        memory_kib: u32,
        work: impl FnOnce(&mut Memory) -> T + Send + 'static,
    ) -> Result<T> {
        self.require_room(tenant)?;
        let turn = self.turn(tenant).acquire_owned().await.map_err(Error::internal)?;
        let memory = Arc::clone(&self.memory).acquire_many_owned(memory_kib.max(self.least_kib));
        let permits = (turn, memory.await.map_err(Error::internal)?);
        // Argon2 spreads its lanes over the pool that it is called in, by default the one that all hashes share.
        let thread = rayon::ThreadPoolBuilder::new()
            .num_threads(1)
            .thread_name(|_| "costly hash".to_owned())
            .panic_handler(drop)
            .build()
            .map_err(|error| Error::Unavailable(format!("no thread for hashing a password: {error}")))?;
        let (reply, answer) = tokio::sync::oneshot::channel();
        // The thread holds the permits, because it goes on when the request is abandoned.
        thread.spawn(move || {
            let outcome = work(&mut Memory::default());
            drop(permits);
            let _ = reply.send(outcome);
        });
        answer.await.map_err(super::job_failed)
    }

    fn turn(&self, tenant: &str) -> Arc<Semaphore> {
        let mut turns = self.turns();
        turns.retain(|_, turn| turn.strong_count() > 0);
        let turn = turns.get(tenant).and_then(Weak::upgrade).unwrap_or_else(|| Arc::new(Semaphore::new(1)));
        turns.insert(tenant.to_owned(), Arc::downgrade(&turn));
        turn
    }

    fn turns(&self) -> MutexGuard<'_, HashMap<String, Weak<Semaphore>>> {
        self.turns.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
