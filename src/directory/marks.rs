//! Who chose a user's id, address or deletion, where that limits what may be done with it.

use crate::context::Cx;
use crate::db::args;
use crate::error::Result;

#[derive(Clone, Copy)]
pub enum Mark {
    /// An admin short of a full one chose the id.
    ChosenId,
    /// The address was unverified when it was set, and no full admin set it.
    ClaimedEmail,
    /// The latest deletion was the user's own, so they may hold a link that undoes it.
    DeletedByOwner,
}

impl Mark {
    fn name(self) -> &'static str {
        match self {
            Self::ChosenId => "chosen_id",
            Self::ClaimedEmail => "claimed_email",
            Self::DeletedByOwner => "deleted_by_owner",
        }
    }

    pub async fn is_on(self, cx: &Cx, user_id: &str) -> Result<bool> {
        let sql = "SELECT COUNT(*) FROM user_marks WHERE tenant_id = $1 AND user_id = $2 AND mark = $3";
        Ok(cx.db.number(sql, args![cx.tenant.id, user_id, self.name()]).await? > 0)
    }

    /// The marked users with this id in any case.
    pub async fn on_ids_like(self, cx: &Cx, folded: &str) -> Result<Vec<String>> {
        let sql = "SELECT user_id FROM user_marks WHERE tenant_id = $1 AND mark = $2 AND lower(user_id) = $3";
        cx.db.texts(sql, args![cx.tenant.id, self.name(), folded]).await
    }

    pub async fn set(self, cx: &Cx, user_id: &str, on: bool) -> Result<()> {
        let sql = match on {
            true => "INSERT INTO user_marks (tenant_id, user_id, mark) VALUES ($1, $2, $3) ON CONFLICT DO NOTHING",
            false => "DELETE FROM user_marks WHERE tenant_id = $1 AND user_id = $2 AND mark = $3",
        };
        cx.db.execute(sql, args![cx.tenant.id, user_id, self.name()]).await.map(drop)
    }
}

pub(super) async fn clear(cx: &Cx, user_id: &str) -> Result<()> {
    let sql = "DELETE FROM user_marks WHERE tenant_id = $1 AND user_id = $2";
    cx.db.execute(sql, args![cx.tenant.id, user_id]).await.map(drop)
}
