//! A stored password hash of any kind: reading it, what it costs, and checking a password against it.

use argon2::{Algorithm, Argon2, Params, PasswordHash, Version};

use super::equal;
use super::foreign_hash::ForeignHash;
use super::hashing::{Cost, Hashing};
use super::pool::Memory;
use crate::error::{Error, Result};

const OUTPUT_BYTES: usize = 32;

pub struct Recipe {
    pub algorithm: Algorithm,
    pub version: Version,
    pub params: Params,
    pub salt: Vec<u8>,
}

impl Recipe {
    pub fn digest(&self, password: &[u8], memory: &mut Memory) -> Result<Vec<u8>> {
        let blocks = memory
            .blocks(self.params.block_count())
            .map_err(|error| Error::Unavailable(format!("no memory for hashing a password: {error}")))?;
        let mut digest = vec![0; self.params.output_len().unwrap_or(OUTPUT_BYTES)];
        Argon2::new(self.algorithm, self.version, self.params.clone())
            .hash_password_into_with_memory(password, &self.salt, &mut digest, blocks)
            .map_err(Error::internal)?;
        Ok(digest)
    }
}

pub enum StoredHash {
    Argon2(Recipe, Vec<u8>),
    Foreign(ForeignHash),
}

impl StoredHash {
    pub fn parse(text: &str) -> Result<Self> {
        if let Some(hash) = ForeignHash::parse(text)? {
            return Ok(Self::Foreign(hash));
        }
        let parts = || {
            // Django puts the name of its hasher first.
            let phc = PasswordHash::new(text.strip_prefix("argon2").unwrap_or(text)).ok()?;
            let recipe = Recipe {
                algorithm: phc.algorithm.as_str().parse().ok()?,
                version: phc.version.map_or(Ok(Version::V0x10), Version::try_from).ok()?,
                params: Params::try_from(&phc).ok()?,
                salt: phc.salt?.as_ref().to_vec(),
            };
            Some((recipe, phc.hash?.as_bytes().to_vec())).filter(|(_, digest)| digest.len() >= 16)
        };
        let (recipe, digest) =
            parts().ok_or_else(|| Error::invalid("", "must be an Argon2, bcrypt, PBKDF2 or scrypt hash"))?;
        Hashing::check_cost(&recipe.params)?;
        Ok(Self::Argon2(recipe, digest))
    }

    pub fn cost(&self) -> Cost {
        match self {
            Self::Argon2(recipe, _) => Cost::of_argon2(&recipe.params),
            Self::Foreign(hash) => hash.cost(),
        }
    }

    /// Whether it is what a new hash with these parameters would be.
    pub fn is_made_with(&self, params: &Params) -> bool {
        let Self::Argon2(recipe, _) = self else { return false };
        let cost = |params: &Params| (params.m_cost(), params.t_cost(), params.p_cost());
        (recipe.algorithm, recipe.version) == (Algorithm::Argon2id, Version::V0x13)
            && cost(&recipe.params) == cost(params)
    }

    /// Slow: for the hashing pool.
    pub fn matches(&self, password: &[u8], memory: &mut Memory) -> Result<bool> {
        match self {
            Self::Argon2(recipe, expected) => Ok(equal(recipe.digest(password, memory)?, expected)),
            Self::Foreign(hash) => {
                // scrypt allocates its own, which must not come on top of the worker's.
                if hash.cost().memory_kib > 0 {
                    *memory = Memory::default();
                }
                hash.matches(password)
            }
        }
    }
}
