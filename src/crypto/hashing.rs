//! The `[hashing]` settings, and what a hash costs.

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};

const MAX_ARGON2_KIB: u32 = 1024 * 1024;

/// Argon2id's cost and the pool that pays it.
#[derive(Clone, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Hashing {
    pub memory_kib: u32,
    pub iterations: u32,
    pub parallelism: u32,
    /// 0 means one for each core, up to 8.
    pub workers: usize,
    pub queue: usize,
    /// The most memory that a hash made elsewhere, or under earlier settings, may take.
    pub max_memory_kib: u32,
}

impl Default for Hashing {
    fn default() -> Self {
        Self { memory_kib: 64 * 1024, iterations: 3, parallelism: 4, workers: 0, queue: 64, max_memory_kib: 256 * 1024 }
    }
}

impl Hashing {
    pub fn params(&self) -> Result<argon2::Params> {
        if self.max_memory_kib > MAX_ARGON2_KIB {
            return Err(Error::invalid("max_memory_kib", "must be at most 1048576, which is 1 GiB"));
        }
        let params = argon2::Params::new(self.memory_kib, self.iterations, self.parallelism, None)
            .map_err(|error| Error::invalid("", error))?;
        Self::check_cost(&params).map(|()| params)
    }

    /// Bounds what one sign-in can cost, whoever chose the parameters.
    pub fn check_cost(params: &argon2::Params) -> Result<()> {
        if params.m_cost() > MAX_ARGON2_KIB || params.t_cost() > 20 || params.p_cost() > 16 {
            return Err(Error::invalid("", "Argon2 is limited to 1 GiB, 20 iterations and 16 lanes"));
        }
        Ok(())
    }
}

#[derive(Clone, Copy)]
pub struct Cost {
    pub memory_kib: u32,
    /// Processor time, roughly, in passes of Argon2 over one KiB.
    pub work: u64,
}

impl Cost {
    pub fn of_argon2(params: &argon2::Params) -> Self {
        Self { memory_kib: params.m_cost(), work: u64::from(params.m_cost()) * u64::from(params.t_cost()) }
    }
}
