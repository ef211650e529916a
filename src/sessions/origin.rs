//! What a sign-in rested on. Each credential that it leads to keeps a copy.

use serde::{Deserialize, Serialize};

use crate::context::Cx;
use crate::db::args;
use crate::error::Result;
use crate::stamp::{self, Stamped};

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Origin {
    /// The user's, at the sign-in.
    pub security_stamp: String,
    /// The upstream provider that vouched for the person.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub provider: Option<Stamped>,
    /// A keyed hash of where the code went, if one stood in for the password.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub code_sent_to: Option<String>,
    /// Whether a remembered device stood in for the second factor. Unknown for what schema 9 stored.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub remembered_device: Option<bool>,
}

impl Origin {
    /// For a sign-in that begins now.
    pub async fn of(cx: &Cx, user_id: &str) -> Result<Self> {
        Ok(Self { security_stamp: security_stamp(cx, user_id).await?, ..Self::default() })
    }
}

impl TryFrom<String> for Origin {
    type Error = serde_json::Error;

    fn try_from(json: String) -> Result<Self, Self::Error> {
        serde_json::from_str(&json)
    }
}

/// For a user who does not exist, a stamp that no later one will have.
pub async fn security_stamp(cx: &Cx, user_id: &str) -> Result<String> {
    let sql = "SELECT security_stamp FROM users WHERE tenant_id = $1 AND id = $2";
    Ok(cx.db.texts(sql, args![cx.tenant.id, user_id]).await?.pop().unwrap_or_else(stamp::new))
}

/// Ends every credential of the user. Returns the old stamp and the new one.
pub(super) async fn replace_security_stamp(cx: &Cx, user_id: &str) -> Result<(String, String)> {
    let (old, new) = (security_stamp(cx, user_id).await?, stamp::new());
    let sql = "UPDATE users SET security_stamp = $3 WHERE tenant_id = $1 AND id = $2";
    cx.db.execute(sql, args![cx.tenant.id, user_id, new]).await?;
    Ok((old, new))
}
