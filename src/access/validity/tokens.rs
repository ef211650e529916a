//! The lineage of access tokens. A person's own is in its grant; the rest travels in the token.

use serde::{Deserialize, Serialize};

use super::{ClientLink, ClientStamp, Invalid, Kind, Known, Lineage, Valid, Verdict, Void};
use crate::context::Cx;
use crate::directory::users::behind_token;
use crate::error::Result;
use crate::sessions::grants::Grant;
use crate::sessions::spent_ids;

const REVOKED: &str = "access token";

/// One access token in a chain of exchanges.
#[derive(Clone, Serialize, Deserialize)]
pub struct Link {
    pub client_id: String,
    pub jti: String,
    /// Of the secret or key that bought it. A token that a person's sign-in bought has none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stamp: Option<String>,
}

/// Checks the last token of `chain`, whose signature and expiry are good. Returns its grant too.
pub async fn check(cx: &Cx, grant_id: Option<&str>, chain: &[Link]) -> Result<Verdict<(Valid, Option<Grant>)>> {
    let kind = match (chain, grant_id) {
        ([_], Some(_)) => Kind::AccessToken,
        ([_], None) => Kind::MachineToken,
        _ => Kind::ExchangedToken,
    };
    let (mut lineage, mut known, mut grant) = (Lineage::default(), Known::default(), None);
    let mut unchecked = chain.iter();
    if let Some(id) = grant_id {
        let token_id = unchecked.next().map_or("", |link| &link.jti);
        let Some(found) = behind_token::find(cx, id, REVOKED, token_id).await? else {
            return Ok(Err(Void { kind, why: Invalid::Revoked }));
        };
        (known.account, known.is_revoked) = (Some(found.account), found.is_spent);
        lineage = Lineage::of_grant(kind, grant.insert(found.grant));
    }
    for link in unchecked {
        known.is_revoked |= spent_ids::is_spent(cx, REVOKED, &link.jti).await?;
    }
    lineage.clients.extend(chain.iter().filter_map(|link| {
        Some(ClientLink { id: link.client_id.clone(), stamp: ClientStamp::Credential(link.stamp.clone()?) })
    }));
    Ok(super::conclude(cx, kind, &lineage, known).await?.map(|valid| (valid, grant)))
}

/// Ends the token with this id, and those exchanged from it. False if it was revoked already.
pub async fn revoke(cx: &Cx, token_id: &str, expires_at: i64) -> Result<bool> {
    spent_ids::spend(cx, REVOKED, token_id, expires_at).await
}
