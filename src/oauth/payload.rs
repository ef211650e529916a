//! What access and ID tokens say.

use serde::{Deserialize, Serialize, Serializer};
use serde_json::Value;

use crate::access::validity::tokens::Link;
use crate::json::Object;
use crate::sessions::grants::Holder;

pub const LINEAGE: &str = "doorward_lineage";

/// Every field of the structs below.
const OWN: [&str; 18] = [
    LINEAGE,
    "iss",
    "sub",
    "iat",
    "exp",
    "sid",
    "auth_time",
    "acr",
    "amr",
    "aud",
    "cnf",
    "act",
    "client_id",
    "jti",
    "scope",
    "grant_id",
    "nonce",
    "at_hash",
];

#[derive(Serialize)]
pub struct Common<'a> {
    pub iss: &'a str,
    pub sub: &'a str,
    pub iat: i64,
    pub exp: i64,
    #[serde(flatten)]
    pub sign_in: Option<SignIn<'a>>,
}

#[derive(Serialize)]
pub struct SignIn<'a> {
    pub sid: String,
    pub auth_time: i64,
    pub acr: &'a str,
    pub amr: &'a [String],
}

/// RFC 9068 2.2.
#[derive(Serialize)]
pub struct Access<'a> {
    #[serde(flatten)]
    pub common: &'a Common<'a>,
    #[serde(serialize_with = "one_or_many")]
    pub aud: &'a [String],
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cnf: Option<&'a Holder>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub act: Option<Actor<'a>>,
    pub client_id: &'a str,
    pub jti: String,
    #[serde(skip_serializing_if = "str::is_empty")]
    pub scope: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub grant_id: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub doorward_lineage: Option<TokenLineage>,
    #[serde(flatten)]
    pub more: More,
}

/// What a token that a client bought with its own credentials was derived from. Only Doorward reads it.
#[derive(Serialize, Deserialize)]
pub struct TokenLineage {
    /// Of the client's secret or key.
    pub stamp: String,
    /// The tokens that it was exchanged from, the first one first.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub from: Vec<Link>,
}

/// RFC 8693 4.1: the present actor, with earlier ones inside.
#[derive(Serialize)]
pub struct Actor<'a> {
    pub sub: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub act: Option<&'a Value>,
}

/// OpenID Connect Core 2.
#[derive(Serialize)]
pub struct Identity<'a> {
    #[serde(flatten)]
    pub common: &'a Common<'a>,
    pub aud: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub nonce: Option<&'a str>,
    pub at_hash: String,
    #[serde(flatten)]
    pub more: More,
}

/// Claims about the user and their access. None can stand in for one of the token's own.
#[derive(Serialize)]
pub struct More(Object);

impl More {
    /// Where both have a claim, `about_user` wins.
    pub fn of(about_user: Object, mut about_access: Object) -> Self {
        about_access.extend(about_user);
        about_access.retain(|name, _| !OWN.contains(&name.as_str()));
        Self(about_access)
    }
}

fn one_or_many<S: Serializer>(audiences: &[String], serializer: S) -> Result<S::Ok, S::Error> {
    if let [only] = audiences { only.serialize(serializer) } else { audiences.serialize(serializer) }
}
