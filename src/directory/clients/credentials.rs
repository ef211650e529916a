//! How a client proves who it is, and the stamps that end the tokens which it bought that way.

use serde_json::Value;

use super::{Client, GrantType, Registered, require_rights_over};
use crate::audit::Event;
use crate::config::{Secret, Span};
use crate::context::Cx;
use crate::db::args;
use crate::directory::resource::{self, Resource};
use crate::error::{Error, Result};
use crate::{crypto, stamp};

pub const DEFAULT_SECRET_OVERLAP: Span = Span::hours(24);

/// How a presented secret compares with the stored ones.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum SecretMatch {
    Wrong,
    /// The previous secret, after its overlap.
    Retired,
    /// The previous secret, during its overlap.
    Previous,
    Right,
}

impl SecretMatch {
    pub fn is_accepted(self) -> bool {
        self >= Self::Previous
    }
}

pub(super) fn hash_secret(cx: &Cx, secret: &str) -> String {
    cx.hash("client secret", secret)
}

impl Registered {
    pub fn compare_secret(&self, cx: &Cx, secret: &str) -> SecretMatch {
        let hash = hash_secret(cx, secret);
        let is = |stored: &Option<String>| stored.as_ref().is_some_and(|stored| crypto::equal(stored, &hash));
        match (is(&self.row.secret_hash), is(&self.row.previous_secret_hash)) {
            (true, _) => SecretMatch::Right,
            (false, true) if self.is_in_overlap(cx) => SecretMatch::Previous,
            (false, true) => SecretMatch::Retired,
            (false, false) => SecretMatch::Wrong,
        }
    }

    fn is_in_overlap(&self, cx: &Cx) -> bool {
        self.row.previous_secret_hash.is_some() && self.row.previous_secret_expires_at.is_some_and(|end| cx.now() < end)
    }

    /// The stamp for a token that the client buys now.
    pub fn credential_stamp(&self) -> &str {
        &self.row.credential_stamp
    }

    /// The stamps of the credentials that still work.
    pub fn credential_stamps(&self, cx: &Cx) -> Vec<String> {
        let previous = self.is_in_overlap(cx).then(|| self.row.previous_credential_stamp.clone());
        previous.into_iter().chain([self.row.credential_stamp.clone()]).collect()
    }

    /// The client in a request that showed the previous secret: what it buys ends with that secret.
    pub fn by_previous_secret(&self) -> Self {
        let mut client = self.clone();
        client.row.credential_stamp.clone_from(&self.row.previous_credential_stamp);
        client
    }
}

impl Client {
    /// Beside its secret: each thing that lets its holder get a token with no person present.
    fn means_of_buying(&self) -> Result<Vec<Value>> {
        let unattended = [GrantType::ClientCredentials, GrantType::JwtBearer, GrantType::TokenExchange];
        let grants = self.grants().iter().filter(|grant| unattended.contains(grant)).map(|grant| grant.name());
        let method = self.token_endpoint_auth_method;
        let names = grants.chain([if method.uses_secret() { "client_secret" } else { method.name() }]);
        let names = names.chain(self.certificate_subjects().map(|(_, name, _)| name));
        let names = names.chain(self.jwks_uri.iter().chain(&self.exchange_audiences).map(String::as_str));
        let mut means: Vec<Value> = names.map(Value::from).collect();
        means.extend(self.jwks.iter().filter_map(|set| set["keys"].as_array()).flatten().cloned());
        for rule in &self.trusted_issuers {
            means.push(serde_json::to_value(rule)?);
        }
        Ok(means)
    }

    pub(super) fn lost_a_credential(&self, before: &Self) -> Result<bool> {
        let kept = self.means_of_buying()?;
        Ok(before.means_of_buying()?.iter().any(|means| !kept.contains(means)))
    }
}

/// Ends every token that the client has bought by itself.
pub(super) async fn replace_stamps(cx: &Cx, id: &str) -> Result<()> {
    let sql =
        "UPDATE clients SET credential_stamp = $3, previous_credential_stamp = $4 WHERE tenant_id = $1 AND id = $2";
    cx.db.execute(sql, args![cx.tenant.id, id, stamp::new(), stamp::new()]).await.map(drop)
}

/// Makes a new secret. The present one, and the tokens that it buys, keep working for `overlap`.
/// A registration access token came with that secret and could fetch another, so it ends at once.
pub async fn rotate_secret(cx: &Cx, id: &str, overlap: Span) -> Result<Secret> {
    cx.require("write", Client::KIND)?;
    let cx = cx.begin().await?;
    let client =
        resource::load_locked::<Client>(&cx, id).await?.ok_or_else(|| resource::not_found::<Client>(id))?.value;
    require_rights_over(&cx, &client, None).await?;
    if !client.token_endpoint_auth_method.uses_secret() {
        return Err(Error::Conflict("this client does not authenticate with a secret".to_owned()));
    }
    let secret = crypto::random_secret();
    let sql =
        "UPDATE clients SET previous_secret_hash = secret_hash, previous_secret_expires_at = $3, secret_hash = $4,
               previous_credential_stamp = credential_stamp, credential_stamp = $6, registration_token_hash = NULL,
               version = version + 1, updated_at = $5
               WHERE tenant_id = $1 AND id = $2";
    let (hash, overlap_ends_at) = (hash_secret(&cx, &secret), cx.now() + overlap.as_secs());
    cx.db.execute(sql, args![cx.tenant.id, id, overlap_ends_at, hash, cx.now(), stamp::new()]).await?;
    let event = Event::new("client.secret.rotated").target(Client::KIND, id);
    event.detail("overlap", overlap.to_string()).record(&cx).await?;
    cx.invalidate_cache().await?;
    cx.commit().await.map(|()| secret.into())
}
