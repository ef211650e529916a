//! Where passwords are hashed: within a budget of memory, and so that no tenant holds up another.

mod costly;
mod fair_queue;
mod memory;
mod workers;

use argon2::Params;

pub use memory::Memory;

use super::hashing::{Cost, Hashing};
use crate::error::{Error, Result};
use costly::CostlyLane;
use workers::Workers;

pub struct Pool {
    /// Those of a new hash.
    pub(super) params: Params,
    /// The most memory that a stored hash may take.
    pub(super) largest_kib: u32,
    workers: Workers,
    costly: CostlyLane,
}

impl Pool {
    pub fn start(options: &Hashing) -> Result<Self> {
        let count = match options.workers {
            0 => std::thread::available_parallelism().map_or(1, usize::from).min(8),
            count => count,
        };
        let (queue, largest_kib) = (options.queue.clamp(1, 100_000), options.max_memory_kib.max(options.memory_kib));
        Ok(Self {
            params: options.params()?,
            largest_kib,
            workers: Workers::start(count, queue)?,
            costly: CostlyLane::new(largest_kib, queue),
        })
    }

    pub(super) fn usual_cost(&self) -> Cost {
        Cost::of_argon2(&self.params)
    }

    /// Refuses while the tenant's queue for costly hashes is full.
    pub(super) fn require_room(&self, tenant: &str) -> Result<()> {
        self.costly.require_room(tenant)
    }

    /// `cost` must be within `largest_kib`.
    pub(super) async fn run<T: Send + 'static>(
        &self,
        tenant: &str,
        cost: Cost,
        work: impl FnOnce(&mut Memory) -> T + Send + 'static,
    ) -> Result<T> {
        let usual = self.usual_cost();
        if cost.memory_kib <= usual.memory_kib && cost.work <= 2 * usual.work {
            self.workers.run(tenant, work).await
        } else {
            self.costly.run(tenant, cost.memory_kib, work).await
        }
    }
}

fn queue_full() -> Error {
    Error::Unavailable("the password hashing queue is full".to_owned())
}

fn job_failed(_: tokio::sync::oneshot::error::RecvError) -> Error {
    Error::internal("a password hashing job failed")
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc::{Sender, channel};

    use futures_util::FutureExt;
    use futures_util::future::BoxFuture;

    use super::*;

    const LARGEST: Cost = Cost { memory_kib: 256 * 1024, work: 1 << 20 };

    fn pool() -> Pool {
        Pool::start(&Hashing { workers: 1, queue: 2, ..Hashing::default() }).unwrap()
    }

    /// Submits a job that, once it runs, lasts until the sender is dropped.
    fn held<'a>(pool: &'a Pool, tenant: &'a str, cost: Cost) -> (Sender<()>, BoxFuture<'a, Result<()>>) {
        let (release, released) = channel();
        let mut job = pool.run(tenant, cost, move |_| released.iter().for_each(|()| {})).boxed();
        assert!((&mut job).now_or_never().is_none(), "the job was refused");
        (release, job)
    }

    #[tokio::test]
    async fn costly_hashes_hold_up_no_other_tenant_and_fill_only_their_own_queue() {
        let slow = Cost { memory_kib: 0, ..LARGEST };
        let large = Cost { work: 1, ..LARGEST };
        for cost in [LARGEST, slow, large] {
            let pool = pool();
            let _held = [(); 3].map(|()| held(&pool, "hostile", cost));
            assert!(matches!(pool.run("hostile", cost, |_| ()).await, Err(Error::Unavailable(_))));
            pool.run("other", pool.usual_cost(), |_| ()).await.unwrap();
            assert_eq!(pool.run("other", LARGEST, |_| rayon::current_num_threads()).await.unwrap(), 1);
        }
    }

    #[tokio::test]
    async fn memory_stays_taken_until_the_hash_ends_though_its_request_is_abandoned() {
        let pool = pool();
        let ((first, request), _second) = (held(&pool, "one", LARGEST), held(&pool, "two", LARGEST));
        drop(request);
        let mut third = pool.run("three", LARGEST, |_| ()).boxed();
        assert!(tokio::time::timeout(std::time::Duration::from_millis(100), &mut third).await.is_err());
        drop(first);
        third.await.unwrap();
    }

    #[tokio::test]
    async fn a_job_that_panics_fails_alone() {
        let pool = pool();
        for cost in [pool.usual_cost(), LARGEST] {
            assert!(matches!(pool.run::<()>("one", cost, |_| panic!("on purpose")).await, Err(Error::Internal(_))));
            pool.run("one", cost, |_| ()).await.unwrap();
        }
    }
}
