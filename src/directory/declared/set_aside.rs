//! What the last start or reload could not apply. It is kept beside the ledger, so every node reports the same.

use serde::{Deserialize, Serialize};

use crate::config::DEFAULT_TENANT;
use crate::context::Cx;
use crate::db::{Db, args};
use crate::directory::resource::Resource;
use crate::directory::tenants::{self, TenantEntry};
use crate::error::{Error, Result};

/// The `kind` of these rows, and the purpose for which they are sealed.
const KIND: &str = "set aside";

#[derive(Serialize, Deserialize)]
pub struct SetAside {
    pub tenant: String,
    pub kind: String,
    /// For a user whom the file gives no id: the email, username or phone.
    pub id: String,
    pub reason: String,
}

impl SetAside {
    pub(super) fn settings(tenant: String, cause: &Error) -> Self {
        let reason = format!("its own settings clash with the server's, so it does without those that clash: {cause}");
        Self { id: tenant.clone(), tenant, kind: TenantEntry::KIND.to_owned(), reason }
    }
}

/// Over all tenants.
pub async fn count(db: &Db) -> Result<i64> {
    db.number("SELECT COUNT(*) FROM declarations WHERE tenant_id = $1 AND kind = $2", args![DEFAULT_TENANT, KIND]).await
}

/// The rows are the default tenant's, because an entry may name a tenant that does not exist.
pub(super) async fn replace_all(cx: &Cx, entries: &[SetAside]) -> Result<()> {
    cx.db.execute("DELETE FROM declarations WHERE tenant_id = $1 AND kind = $2", args![DEFAULT_TENANT, KIND]).await?;
    for (position, entry) in entries.iter().enumerate() {
        let sql = "INSERT INTO declarations (tenant_id, kind, id, sealed, withdrawn) VALUES ($1, $2, $3, $4, FALSE)";
        let id = format!("{position:08}");
        cx.db.execute(sql, args![DEFAULT_TENANT, KIND, id, cx.seal(KIND, &id, entry)?]).await?;
    }
    Ok(())
}

/// Those of the kinds that the caller may read: every tenant's in the default one, and otherwise its own.
pub async fn list(cx: &Cx) -> Result<Vec<SetAside>> {
    let sql = "SELECT id, sealed FROM declarations WHERE tenant_id = $1 AND kind = $2 ORDER BY id";
    let rows: Vec<(String, String)> = cx.db.all(sql, args![DEFAULT_TENANT, KIND]).await?;
    let keeper = tenants::home(cx).await?;
    let mut entries =
        rows.iter().map(|(id, sealed)| keeper.open(KIND, id, sealed)).collect::<Result<Vec<SetAside>>>()?;
    entries.retain(|entry| {
        (cx.tenant.is_default() || entry.tenant == cx.tenant.id) && cx.require("read", &entry.kind).is_ok()
    });
    Ok(entries)
}
