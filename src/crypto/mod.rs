//! Thin wrappers over ring, josekit and argon2.

pub mod certificate;
pub mod foreign_hash;

pub mod hashing;
pub mod jwt;
pub mod password;
pub mod pool;
mod signer;
mod stored_hash;
mod vault;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use ring::rand::{SecureRandom, SystemRandom};
use subtle::ConstantTimeEq;

pub use signer::Signer;
pub use vault::{SealingKey, Vault};

pub const ID_LENGTH: usize = 22;

/// Letters and digits survive every encoding that clients get wrong.
const ALPHANUMERIC: &[u8] = b"0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz";

pub fn random_bytes<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    SystemRandom::new().fill(&mut bytes).expect("the system's random source works");
    bytes
}

/// `length` characters drawn evenly from the ASCII `alphabet`.
pub fn random_text(alphabet: &[u8], length: usize) -> String {
    let unbiased = 256 - 256 % alphabet.len();
    std::iter::repeat_with(random_bytes::<64>)
        .flatten()
        .map(usize::from)
        .filter(|byte| *byte < unbiased)
        .map(|byte| char::from(alphabet[byte % alphabet.len()]))
        .take(length)
        .collect()
}

/// 130 random bits.
pub fn random_id() -> String {
    random_text(ALPHANUMERIC, ID_LENGTH)
}

/// People read these out and retype them, so there is one case and no look-alikes.
pub fn random_readable(length: usize) -> String {
    random_text(b"abcdefghjkmnpqrstuvwxyz23456789", length)
}

pub fn request_id() -> String {
    random_readable(20)
}

/// 256 random bits.
pub fn random_secret() -> String {
    random_text(ALPHANUMERIC, 43)
}

#[expect(deprecated, reason = "ring lacks post-quantum key exchange, but the alternative is a third crypto library")]
pub fn tls_provider() -> rustls::crypto::CryptoProvider {
    rustls::crypto::ring::default_provider()
}

pub fn sha256(bytes: &[u8]) -> [u8; 32] {
    let mut digest = [0; 32];
    digest.copy_from_slice(ring::digest::digest(&ring::digest::SHA256, bytes).as_ref());
    digest
}

pub fn base64url(bytes: impl AsRef<[u8]>) -> String {
    URL_SAFE_NO_PAD.encode(bytes)
}

fn append_base64url(text: &mut String, bytes: &[u8]) {
    URL_SAFE_NO_PAD.encode_string(bytes, text);
}

pub fn from_base64url(text: &str) -> Option<Vec<u8>> {
    URL_SAFE_NO_PAD.decode(text).ok()
}

/// Compares in constant time.
pub fn equal(a: impl AsRef<[u8]>, b: impl AsRef<[u8]>) -> bool {
    a.as_ref().ct_eq(b.as_ref()).into()
}
