//! Stamps: random values that entries hold and credentials record. A credential whose stamp is no
//! longer its entry's has ended, wherever it is kept. `access::validity` compares them.

use serde::{Deserialize, Serialize};

use crate::crypto;

pub fn new() -> String {
    crypto::random_id()
}

/// An entry as it was when a credential was derived from it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Stamped {
    pub id: String,
    pub stamp: String,
}

impl Stamped {
    pub fn new(id: &str, stamp: &str) -> Self {
        Self { id: id.to_owned(), stamp: stamp.to_owned() }
    }
}

/// An admin, as something that they make records them.
#[derive(Clone, Serialize, Deserialize)]
pub enum Admin {
    /// With their security stamp.
    User { tenant: String, user: Stamped },
    /// With the stamp of the credential that it used.
    Client { tenant: String, client: Stamped },
}

impl Admin {
    /// Where they signed in, which need not be the tenant that they act on.
    pub fn tenant(&self) -> &str {
        let (Self::User { tenant, .. } | Self::Client { tenant, .. }) = self;
        tenant
    }
}
