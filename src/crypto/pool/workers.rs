//! The threads that all tenants share, for work that costs about one hash.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use super::fair_queue::FairQueue;
use super::memory::Memory;
use crate::error::{Error, Result};

/// Reused memory spares a hash its page faults; an idle server gives it back.
const KEEP_MEMORY_FOR: Duration = Duration::from_secs(5);

/// Called with no memory when it is turned away.
type Job = Box<dyn FnOnce(Option<&mut Memory>) + Send>;

pub struct Workers(Arc<Shared>);

struct Shared {
    state: Mutex<State>,
    bell: Condvar,
}

struct State {
    queue: FairQueue<Job>,
    spare: Vec<Memory>,
    used_at: Instant,
    closed: bool,
}

impl Workers {
    pub fn start(count: usize, queue: usize) -> Result<Self> {
        let state = State { queue: FairQueue::new(queue), spare: Vec::new(), used_at: Instant::now(), closed: false };
        let workers = Self(Arc::new(Shared { state: Mutex::new(state), bell: Condvar::new() }));
        for _ in 0..count {
            let shared = Arc::clone(&workers.0);
            let thread = std::thread::Builder::new().name("hasher".to_owned());
            thread.spawn(move || shared.work()).map_err(Error::internal)?;
        }
        Ok(workers)
    }

    pub async fn run<T: Send + 'static>(
        &self,
        tenant: &str,
        work: impl FnOnce(&mut Memory) -> T + Send + 'static,
    ) -> Result<T> {
        let (reply, answer) = tokio::sync::oneshot::channel();
        let job = move |memory: Option<&mut Memory>| {
            if !reply.is_closed() {
                let _ = reply.send(memory.map(work).ok_or_else(super::queue_full));
            }
        };
        let turned_away = self.0.state().queue.push(tenant, Box::new(job));
        self.0.bell.notify_one();
        turned_away.into_iter().for_each(|job| job(None));
        answer.await.map_err(super::job_failed)?
    }
}

impl Drop for Workers {
    fn drop(&mut self) {
        self.0.state().closed = true;
        self.0.bell.notify_all();
    }
}

impl Shared {
    fn work(&self) {
        let mut state = self.state();
        while !state.closed {
            if let Some(job) = state.queue.pop() {
                let mut memory = state.spare.pop().unwrap_or_default();
                drop(state);
                // A job that panics drops its reply, which fails that one request.
                let _ = catch_unwind(AssertUnwindSafe(|| job(Some(&mut memory))));
                state = self.state();
                state.spare.push(memory);
                state.used_at = Instant::now();
            } else {
                if state.used_at.elapsed() >= KEEP_MEMORY_FOR {
                    state.spare.clear();
                }
                state = self.bell.wait_timeout(state, KEEP_MEMORY_FOR).unwrap_or_else(PoisonError::into_inner).0;
            }
        }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
