//! Signed JWTs. Only asymmetric algorithms exist here, so `none` and key confusion cannot arise.

use std::sync::atomic::{AtomicUsize, Ordering};

use josekit::jwk::Jwk;
use josekit::jws::{ES256, EdDSA, JwsVerifier, PS256, RS256};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{base64url, from_base64url};
use crate::error::{Error, Result};
use crate::json::{self, Object};

pub const MAX_BYTES: usize = 16 * 1024;

/// A check takes time by the exponent's length, and nearly every key's is 65537, of three bytes.
const MAX_RSA_EXPONENT_BYTES: usize = 5;

/// What all the keys tried on one token may cost, in checks with a key of 2048 bits: twice a full set of 4096.
const MAX_CHECKS: usize = 256;

/// Of a JWK Set, in JSON values. A set of 32 keys with certificates has some 400.
pub const MAX_KEY_SET_VALUES: usize = 2000;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[schema(as = SigningAlgorithm)]
pub enum Algorithm {
    #[default]
    RS256,
    PS256,
    ES256,
    EdDSA,
}

impl Algorithm {
    pub const ALL: [Self; 4] = [Self::RS256, Self::PS256, Self::ES256, Self::EdDSA];

    pub fn name(self) -> &'static str {
        match self {
            Self::RS256 => "RS256",
            Self::PS256 => "PS256",
            Self::ES256 => "ES256",
            Self::EdDSA => "EdDSA",
        }
    }

    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|algorithm| algorithm.name() == name)
    }

    /// The left half of the algorithm's digest, as in `at_hash` (OpenID Connect Core 3.1.3.6).
    pub fn half_digest(self, text: &str) -> String {
        let function = if self == Self::EdDSA { &ring::digest::SHA512 } else { &ring::digest::SHA256 };
        base64url(&ring::digest::digest(function, text.as_bytes()).as_ref()[..function.output_len() / 2])
    }

    /// A new private key as a JWK.
    pub fn generate(self) -> Result<Jwk> {
        match self {
            Self::RS256 | Self::PS256 => Jwk::generate_rsa_key(2048),
            Self::ES256 => Jwk::generate_ec_key(josekit::jwk::P_256),
            Self::EdDSA => Jwk::generate_ed_key(josekit::jwk::Ed25519),
        }
        .map_err(Error::internal)
    }

    /// `None` when the key is not fit for this algorithm, by type, size or declared use.
    pub fn verifier(self, public: &Jwk) -> Option<Box<dyn JwsVerifier>> {
        Some(match self {
            Self::RS256 | Self::PS256 if number_bytes(public, "e") > MAX_RSA_EXPONENT_BYTES => return None,
            Self::RS256 => Box::new(RS256.verifier_from_jwk(public).ok()?),
            Self::PS256 => Box::new(PS256.verifier_from_jwk(public).ok()?),
            Self::ES256 => Box::new(ES256.verifier_from_jwk(public).ok()?),
            Self::EdDSA if public.curve() != Some("Ed25519") => return None,
            Self::EdDSA => Box::new(EdDSA.verifier_from_jwk(public).ok()?),
        })
    }
}

/// A JWT that has been taken apart but whose signature has not been checked.
pub struct Unverified<'a> {
    pub algorithm: Algorithm,
    header: Object,
    pub claims: Object,
    whole: &'a str,
    signed: &'a str,
    signature: Vec<u8>,
    /// Counted against `MAX_CHECKS`.
    checks: AtomicUsize,
}

impl<'a> Unverified<'a> {
    pub fn parse(token: &'a str) -> Result<Self, &'static str> {
        if token.len() > MAX_BYTES {
            return Err("it is longer than 16 KiB");
        }
        let object = |part: &str| match json::from_bytes(&from_base64url(part)?) {
            Ok(Value::Object(object)) => Some(object),
            _ => None,
        };
        let parts = || {
            let (signed, signature) = token.rsplit_once('.')?;
            let (header, claims) = signed.split_once('.')?;
            Some((object(header)?, object(claims)?, signed, from_base64url(signature)?))
        };
        let (header, claims, signed, signature) = parts().ok_or("it is not a signed JWT")?;
        // RFC 7515 4.1.11: we understand no extension.
        if header.contains_key("crit") {
            return Err("it has a `crit` header");
        }
        let algorithm = header.get("alg").and_then(Value::as_str).and_then(Algorithm::named);
        let algorithm = algorithm.ok_or("its algorithm is not one of RS256, PS256, ES256 and EdDSA")?;
        Ok(Self { algorithm, header, claims, whole: token, signed, signature, checks: 0.into() })
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.header.get(name)?.as_str()
    }

    /// Of the whole token, signature included.
    pub fn digest(&self) -> [u8; 32] {
        super::sha256(self.whole.as_bytes())
    }

    pub fn is_signed_by(&self, verifier: &dyn JwsVerifier) -> bool {
        verifier.algorithm().name() == self.algorithm.name()
            && verifier.verify(self.signed.as_bytes(), &self.signature).is_ok()
    }

    /// The RFC 7638 thumbprint of the key in the `jwk` header, if that is public and made the signature.
    pub fn own_key_thumbprint(&self) -> Option<String> {
        let key = self.header.get("jwk").filter(|key| is_public_key(key))?;
        let members: &[&str] = match self.algorithm {
            Algorithm::RS256 | Algorithm::PS256 => &["e", "kty", "n"],
            Algorithm::ES256 => &["crv", "kty", "x", "y"],
            Algorithm::EdDSA => &["crv", "kty", "x"],
        };
        let member = |name: &&str| Some(((*name).to_owned(), key[*name].as_str()?.into()));
        let bare: Object = members.iter().map(member).collect::<Option<_>>()?;
        let verifier = self.algorithm.verifier(&Jwk::from_map(bare.clone()).ok()?)?;
        self.is_signed_by(verifier.as_ref()).then(|| base64url(super::sha256(Value::from(bare).to_string().as_bytes())))
    }

    /// Whether any fitting key of a JWK Set made the signature.
    pub fn is_signed_by_any(&self, key_set: &Value) -> bool {
        let keys = key_set.get("keys").and_then(Value::as_array).into_iter().flatten().take(32);
        // An RSA signature is as long as its key, and one of another length is refused at no cost.
        let cost = (self.signature.len() / 256).pow(2).max(1);
        keys.filter(|key| self.header("kid").zip(key["kid"].as_str()).is_none_or(|(wanted, id)| wanted == id))
            .take_while(|_| self.checks.fetch_add(cost, Ordering::Relaxed) + cost <= MAX_CHECKS)
            .filter_map(|key| Jwk::from_map(key.as_object()?.clone()).ok())
            .filter_map(|key| self.algorithm.verifier(&key))
            .any(|verifier| self.is_signed_by(verifier.as_ref()))
    }
}

/// The length of a key's number, without leading zeros.
fn number_bytes(key: &Jwk, name: &str) -> usize {
    let bytes = key.parameter(name).and_then(Value::as_str).and_then(from_base64url).unwrap_or_default();
    bytes.into_iter().skip_while(|byte| *byte == 0).count()
}

/// As much of a fetched JWK Set as is worth keeping in memory: its first keys.
pub fn first_keys(key_set: &Value) -> Value {
    let mut values = 0;
    let keys = key_set["keys"].as_array().into_iter().flatten().take_while(|key| {
        values += json::count(key);
        values <= MAX_KEY_SET_VALUES
    });
    serde_json::json!({ "keys": Value::from_iter(keys.cloned()) })
}

pub fn is_public_key(key: &Value) -> bool {
    key["kty"].is_string() && ["d", "p", "q", "dp", "dq", "qi", "k"].iter().all(|private| key.get(private).is_none())
}

/// Typed reading of a claim set.
pub trait Claims {
    fn text(&self, name: &str) -> Option<&str>;
    /// A NumericDate, which may have a fraction (RFC 7519 2).
    fn time(&self, name: &str) -> Option<i64>;
    /// A time claim that is there but is no number, and must not pass for absent.
    fn malformed_time(&self) -> Option<&'static str>;
    fn audiences(&self) -> Vec<&str>;
}

impl Claims for Object {
    fn text(&self, name: &str) -> Option<&str> {
        self.get(name)?.as_str()
    }

    fn time(&self, name: &str) -> Option<i64> {
        // Clamped to the calendar, so that arithmetic on it cannot overflow.
        self.get(name)?.as_f64().map(|seconds| seconds.clamp(0.0, 253_402_300_799.0) as i64)
    }

    fn malformed_time(&self) -> Option<&'static str> {
        ["exp", "nbf", "iat"].into_iter().find(|name| self.get(*name).is_some_and(|time| !time.is_number()))
    }

    fn audiences(&self) -> Vec<&str> {
        match self.get("aud") {
            Some(Value::Array(items)) => items.iter().filter_map(Value::as_str).collect(),
            single => single.and_then(Value::as_str).into_iter().collect(),
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::crypto::Signer;

    #[test]
    fn the_keys_tried_on_one_token_are_bounded() {
        let [private, other] = [(); 2].map(|()| Algorithm::ES256.generate().unwrap());
        let set = |key: &Jwk, count| json!({ "keys": vec![key.to_public_key().unwrap(); count] });
        let text = Signer::new(Algorithm::ES256, "k", &private).unwrap().sign("JWT", &json!({})).unwrap();
        for (wrong_sets, is_found) in [(7, true), (8, false)] {
            let token = Unverified::parse(&text).unwrap();
            assert!((0..wrong_sets).all(|_| !token.is_signed_by_any(&set(&other, 32))));
            assert_eq!(token.is_signed_by_any(&set(&private, 1)), is_found);
        }
    }

    #[test]
    fn an_rsa_key_with_a_long_exponent_is_not_used() {
        let mut key = Algorithm::RS256.generate().unwrap().to_public_key().unwrap();
        for (exponent, is_used) in [(&[0, 0, 0, 0, 0, 1, 0, 1][..], true), (&[1, 0, 0, 0, 1], true), (&[1; 6], false)] {
            key.set_parameter("e", Some(base64url(exponent).into())).unwrap();
            assert_eq!(Algorithm::RS256.verifier(&key).is_some(), is_used);
        }
    }

    #[test]
    fn a_fetched_key_set_is_kept_only_in_part() {
        let kept = first_keys(&json!({ "keys": vec![json!({ "kty": "RSA" }); 5000], "junk": [[0]] }));
        assert_eq!(kept, json!({ "keys": vec![json!({ "kty": "RSA" }); 1000] }));
    }
}
