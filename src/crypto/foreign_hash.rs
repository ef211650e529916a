//! Password hashes made by other systems. They are verified once, and then replaced.

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use openssl::hash::MessageDigest;
use openssl::pkcs5;
use openssl::symm::{self, Cipher};

use super::equal;
use super::hashing::Cost;
use crate::error::{Error, Result};

const MAX_TEXT_BYTES: usize = 1024;
const KEY_BYTES: std::ops::RangeInclusive<usize> = 16..=128;
const MAX_BCRYPT_COST: u32 = 15;

/// Rounds, times the number of digests that make up the key.
const MAX_PBKDF2_WORK: usize = 3_000_000;
const MAX_SCRYPT_BYTES: u64 = 256 << 20;

/// Memory, times the number of passes over it.
const MAX_SCRYPT_WORK: u64 = 1 << 30;

pub struct ForeignHash {
    recipe: Recipe,
    salt: Vec<u8>,
    key: Vec<u8>,
}

enum Recipe {
    /// The whole text, which holds its own salt and key.
    Bcrypt(bcrypt::HashParts, String),
    Pbkdf2(MessageDigest, usize),
    Scrypt(ScryptCost),
    /// With the project's signer key.
    Firebase(ScryptCost, Vec<u8>),
}

#[derive(Clone, Copy)]
struct ScryptCost {
    n: u64,
    r: u64,
    p: u64,
}

/// Any of the base64 alphabets that password hashes come in, padded or not.
pub fn decode_base64(text: &str) -> Option<Vec<u8>> {
    STANDARD_NO_PAD.decode(text.trim_end_matches('=').replace(['-', '.'], "+").replace('_', "/")).ok()
}

/// A hash in PHC form, such as `$pbkdf2-sha256$i=27500$salt$key`.
pub fn phc(head: &str, parts: &[&[u8]]) -> String {
    parts.iter().fold(format!("${head}"), |text, part| text + "$" + &STANDARD_NO_PAD.encode(part))
}

impl ForeignHash {
    /// `None` for a form that is not known, and an error for one that costs too much or proves too little.
    pub fn parse(text: &str) -> Result<Option<Self>> {
        let Some(hash) = (text.len() <= MAX_TEXT_BYTES).then(|| Self::read(text)).flatten() else { return Ok(None) };
        let key_fits = KEY_BYTES.contains(&hash.key.len());
        let fault = match &hash.recipe {
            Recipe::Bcrypt(parts, _) if (4..=MAX_BCRYPT_COST).contains(&parts.get_cost()) => return Ok(Some(hash)),
            Recipe::Bcrypt(..) => "bcrypt is limited to a cost of 15",
            _ if !key_fits || hash.salt.is_empty() => "the hash must have a salt and a key of 16 to 128 bytes",
            Recipe::Pbkdf2(digest, rounds)
                if !(1..=MAX_PBKDF2_WORK).contains(&rounds.saturating_mul(hash.key.len().div_ceil(digest.size()))) =>
            {
                "PBKDF2 is limited to 3,000,000 rounds"
            }
            Recipe::Scrypt(cost) | Recipe::Firebase(cost, _) if !cost.is_bounded() => {
                "scrypt is limited to 256 MiB, and to 1 GiB over all passes"
            }
            _ => return Ok(Some(hash)),
        };
        Err(Error::invalid("", fault))
    }

    fn read(text: &str) -> Option<Self> {
        let decoded = |recipe, salt, key| Some(Self { recipe, salt: decode_base64(salt)?, key: decode_base64(key)? });
        let django = |recipe, salt: &str, key| Some(Self { recipe, salt: salt.into(), key: decode_base64(key)? });
        match text.split('$').collect::<Vec<_>>()[..] {
            // `$2x$` marks the output of a faulty implementation.
            ["", "2a" | "2b" | "2y", _, _] => {
                Some(Self { recipe: Recipe::Bcrypt(text.parse().ok()?, text.to_owned()), salt: vec![], key: vec![] })
            }
            ["bcrypt", "", ..] => Self::read(text.strip_prefix("bcrypt$")?),
            ["", "scrypt", cost, salt, key] => decoded(Recipe::Scrypt(ScryptCost::read(cost)?), salt, key),
            ["", "firebase-scrypt", cost, signer, salt, key] => {
                decoded(Recipe::Firebase(ScryptCost::read(cost)?, decode_base64(signer)?), salt, key)
            }
            ["", name, cost, salt, key] => {
                let rounds = parameter(cost, "i").or_else(|| cost.parse().ok())?;
                decoded(Recipe::Pbkdf2(pbkdf2_digest(name)?, rounds.try_into().ok()?), salt, key)
            }
            // Auth0 lets the rounds be left out.
            ["", name, salt, key] => decoded(Recipe::Pbkdf2(pbkdf2_digest(name)?, 100_000), salt, key),
            ["scrypt", n, salt, r, p, key] => {
                let cost = ScryptCost { n: n.parse().ok()?, r: r.parse().ok()?, p: p.parse().ok()? };
                django(Recipe::Scrypt(cost), salt, key)
            }
            [name, rounds, salt, key] => django(Recipe::Pbkdf2(pbkdf2_digest(name)?, rounds.parse().ok()?), salt, key),
            [packed] => Self::read_asp_net(&decode_base64(packed)?),
            _ => None,
        }
    }

    fn read_asp_net(bytes: &[u8]) -> Option<Self> {
        let number = |at: usize| usize::try_from(u32::from_be_bytes(bytes.get(at..at + 4)?.try_into().ok()?)).ok();
        let (recipe, (salt, key)) = match bytes {
            [0, rest @ ..] if rest.len() == 48 => (Recipe::Pbkdf2(MessageDigest::sha1(), 1000), rest.split_at(16)),
            [1, ..] => {
                let digest =
                    *[MessageDigest::sha1(), MessageDigest::sha256(), MessageDigest::sha512()].get(number(1)?)?;
                (Recipe::Pbkdf2(digest, number(5)?), bytes.get(13..)?.split_at_checked(number(9)?)?)
            }
            _ => return None,
        };
        Some(Self { recipe, salt: salt.to_vec(), key: key.to_vec() })
    }

    pub fn cost(&self) -> Cost {
        match &self.recipe {
            Recipe::Bcrypt(parts, _) => Cost { memory_kib: 0, work: 85 << parts.get_cost() },
            Recipe::Pbkdf2(digest, rounds) => {
                Cost { memory_kib: 0, work: (rounds * self.key.len().div_ceil(digest.size())) as u64 }
            }
            Recipe::Scrypt(cost) | Recipe::Firebase(cost, _) => {
                let memory_kib = (cost.n * cost.r).div_ceil(8);
                Cost { memory_kib: memory_kib as u32, work: 4 * memory_kib * cost.p }
            }
        }
    }

    /// Slow: for the hashing pool.
    pub fn matches(&self, password: &[u8]) -> Result<bool> {
        let mut key = vec![0; self.key.len()];
        match &self.recipe {
            // Cut at 72 bytes, as it was when the hash was made.
            Recipe::Bcrypt(_, text) => return Ok(bcrypt::verify(password, text).unwrap_or(false)),
            Recipe::Pbkdf2(digest, rounds) => {
                pkcs5::pbkdf2_hmac(password, &self.salt, *rounds, *digest, &mut key).map_err(Error::internal)?
            }
            Recipe::Scrypt(cost) => cost.derive(password, &self.salt, &mut key)?,
            Recipe::Firebase(cost, signer) => {
                let mut secret = [0; 32];
                cost.derive(password, &self.salt, &mut secret)?;
                key = symm::encrypt(Cipher::aes_256_ctr(), &secret, Some(&[0; 16]), signer).map_err(Error::internal)?;
            }
        }
        Ok(equal(key, &self.key))
    }
}

impl ScryptCost {
    fn read(text: &str) -> Option<Self> {
        let n = 1_u64.checked_shl(parameter(text, "ln")?.try_into().ok()?)?;
        Some(Self { n, r: parameter(text, "r")?, p: parameter(text, "p")? })
    }

    fn is_bounded(self) -> bool {
        let memory = self.n.saturating_mul(self.r).saturating_mul(128);
        // RFC 7914 2 ties N to r.
        let valid = self.n > 1 && self.n.is_power_of_two() && u64::from(self.n.ilog2()) < self.r.saturating_mul(16);
        valid
            && self.r <= 64
            && (1..=16).contains(&self.p)
            && memory <= MAX_SCRYPT_BYTES
            && memory * self.p <= MAX_SCRYPT_WORK
    }

    fn derive(self, password: &[u8], salt: &[u8], key: &mut [u8]) -> Result<()> {
        pkcs5::scrypt(password, salt, self.n, self.r, self.p, 2 * MAX_SCRYPT_BYTES, key).map_err(Error::internal)
    }
}

fn parameter(list: &str, name: &str) -> Option<u64> {
    list.split(',').find_map(|pair| pair.strip_prefix(name)?.strip_prefix('=')?.parse().ok())
}

fn pbkdf2_digest(name: &str) -> Option<MessageDigest> {
    match name.strip_prefix("pbkdf2")?.trim_start_matches(['-', '_']) {
        "" | "sha1" => Some(MessageDigest::sha1()),
        "sha256" => Some(MessageDigest::sha256()),
        "sha512" => Some(MessageDigest::sha512()),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    /// Each is of "lètmein", made with Python's hashlib, bcrypt and cryptography.
    const HASHES: &[&str] = &[
        "$2b$04$kxSaJlGym2vjdJM6Q0B/Qee1cqBYhlsFTbbNfCJs1AV6htBixXs0i",
        "$2y$04$kxSaJlGym2vjdJM6Q0B/Qee1cqBYhlsFTbbNfCJs1AV6htBixXs0i",
        "bcrypt$$2b$04$kxSaJlGym2vjdJM6Q0B/Qee1cqBYhlsFTbbNfCJs1AV6htBixXs0i",
        "$pbkdf2-sha512$i=100,l=32$c2l4dGVlbiBieXRlIHNhbA$aeuKNBbZWUQK/D8qmuFrYTv1VMIakjRaADLiZx2EaeE",
        "$pbkdf2$50$c2l4dGVlbiBieXRlIHNhbA$KUcxgXMJ0MuSSABMPFlRxNQLXhw",
        "pbkdf2_sha256$100$seasalt$YIOeIESlan/xfRGpqiCRdjjBEbxPJtEDn6VoZCfhLrA=",
        "scrypt$16$seasalt$8$2$RHTiiUFUuGVeoqmljIulFWJ0D5PgFj3bOyFSoNtAIZo=",
        "$scrypt$ln=4,r=8,p=1$c2l4dGVlbiBieXRlIHNhbA$en5m1ZdSiektfbQqEwkeeTxg6Rvod+Oo0SeU67F/eIc",
        "AHNpeHRlZW4gYnl0ZSBzYWwvY9TJqZZLHRQWoTnHRjzIpExN2mXtE1fnyWf0+/RxPQ==",
        "AQAAAAIAAABkAAAAEHNpeHRlZW4gYnl0ZSBzYWxp64o0FtlZRAr8Pyqa4WthO/VUwhqSNFoAMuJnHYRp4Q==",
        "$firebase-scrypt$ln=4,r=8,p=1$AAECAwQFBgcICQoLDA0ODxAREhMUFRYX$c2l4dGVlbiBieXRlIHNhbAc$kbpSBPZEAIBCt4pBommrLQGSaozKA4Sj",
    ];

    #[test]
    fn each_form_accepts_its_password_only() {
        for text in HASHES {
            let hash = ForeignHash::parse(text).unwrap().unwrap();
            assert!(hash.matches("lètmein".as_bytes()).unwrap(), "{text}");
            assert!(!hash.matches(b"letmein").unwrap() && !hash.matches(b"").unwrap(), "{text}");
        }
    }

    #[test]
    fn costly_or_weak_hashes_are_refused() {
        let key = [7; 32];
        for text in [
            HASHES[0].replace("$04$", "$16$"),
            phc("pbkdf2-sha256$i=3000001", &[b"salt", &key]),
            phc("pbkdf2-sha1$i=2000000", &[b"salt", &key]),
            phc("pbkdf2-sha256$i=0", &[b"salt", &key]),
            phc("pbkdf2-sha256$i=10", &[b"salt", b""]),
            phc("pbkdf2-sha256$i=10", &[b"salt", &key[..15]]),
            phc("scrypt$ln=19,r=8,p=1", &[b"salt", &key]),
            phc("scrypt$ln=63,r=8,p=1", &[b"salt", &key]),
            phc("scrypt$ln=18,r=8,p=5", &[b"salt", &key]),
        ] {
            assert!(ForeignHash::parse(&text).is_err(), "{text}");
        }
        assert!(ForeignHash::parse(&HASHES[0].replace("$2b$", "$2x$")).unwrap().is_none());
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 2000, ..ProptestConfig::default() })]

        #[test]
        fn a_damaged_hash_never_panics(index in 0..HASHES.len(), at in 0..60_usize, cut in 0..9_usize, added in "[$=,0-9Aé]{0,20}") {
            let text = HASHES[index];
            let part = |range| text.get(range).unwrap_or_default();
            let _ = ForeignHash::parse(&[part(0..at), &added, part(at + cut..text.len())].concat());
        }
    }
}
