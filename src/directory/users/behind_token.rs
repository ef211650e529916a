//! All that the check of a person's access token needs from the database, in one read.

use super::{Account, Row};
use crate::context::Cx;
use crate::db::args;
use crate::error::Result;
use crate::sessions::grants::{self, Grant};
use crate::sessions::spent_ids;

pub struct Found {
    pub account: Account,
    pub grant: Grant,
    pub is_spent: bool,
}

#[derive(sqlx::FromRow)]
struct Joined {
    #[sqlx(flatten)]
    user: Row,
    body: String,
    spent: bool,
}

/// The grant if it is live, its user, and whether the token's id has been spent for `purpose`.
pub async fn find(cx: &Cx, grant_id: &str, purpose: &str, token_id: &str) -> Result<Option<Found>> {
    let sql = concat!(
        "SELECT ",
        columns!(),
        ", g.body, EXISTS (SELECT 1 FROM spent_ids WHERE tenant_id = $1 AND id_hash = $4) AS spent
         FROM grants g JOIN users ON users.tenant_id = g.tenant_id AND users.id = g.user_id WHERE ",
        grants::is_live!()
    );
    let arguments = args![cx.tenant.id, grant_id, cx.now(), spent_ids::key(cx, purpose, token_id)];
    let Some(Joined { user, body, spent }) = cx.db.optional(sql, arguments).await? else { return Ok(None) };
    Ok(Some(Found { account: user.account(cx)?, grant: serde_json::from_str(&body)?, is_spent: spent }))
}
