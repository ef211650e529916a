//! What the file last said of each entry. It is sealed for the default tenant, whose `Cx` these functions take.

use std::collections::BTreeMap;

use super::entry::Entry;
use crate::config::DEFAULT_TENANT;
use crate::context::Cx;
use crate::db::args;
use crate::directory::kinds::{self, Kind};
use crate::directory::resource::Resource;
use crate::directory::tenants::{self, TenantEntry};
use crate::error::Result;
use crate::json::Object;

const PURPOSE: &str = "declaration";

/// These name the rows that are not about an entry.
pub const TENANTS_STATE: &str = "state of tenants";
pub const SETTINGS_STATE: &str = "state of settings";
pub const FILE_STATE: &str = "state of the file";

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Key {
    /// The tenant that the entry is in; the default one for a tenant.
    pub tenant: String,
    pub kind: &'static str,
    pub id: String,
}

impl Key {
    fn owner(&self) -> String {
        format!("{}/{}/{}", self.tenant, self.kind, self.id)
    }

    fn row_tenant(&self) -> &str {
        row_tenant(&self.tenant, self.kind, &self.id)
    }
}

/// A tenant's row is its own, so that it goes when the tenant does.
fn row_tenant<'a>(tenant: &'a str, kind: &str, id: &'a str) -> &'a str {
    if kind == TenantEntry::KIND { id } else { tenant }
}

#[derive(Clone, PartialEq)]
pub struct Record {
    /// With keyed hashes in place of secrets.
    pub fields: Object,
    pub withdrawn: bool,
    /// Whether the file may give to the stored entry. None in a row from a release that did not ask.
    pub trusted: Option<bool>,
}

impl Record {
    pub fn of(cx: &Cx, entry: &Entry, trusted: bool) -> Self {
        let (kind, mut fields) = (entry.kind, entry.fields());
        for (_, value) in fields.iter_mut().filter(|(name, _)| kind.secret_fields().contains(&name.as_str())) {
            *value = cx.hash(PURPOSE, &value.to_string()).into();
        }
        Self { fields, withdrawn: false, trusted: Some(trusted) }
    }
}

pub type Ledger = BTreeMap<Key, Record>;

pub async fn load(cx: &Cx, skip_tenants: bool) -> Result<Ledger> {
    let sql =
        "SELECT tenant_id, kind, id, sealed, withdrawn, trusted FROM declarations WHERE kind <> 'tenant' OR NOT $1";
    let rows: Vec<(String, String, String, String, bool, Option<bool>)> = cx.db.all(sql, args![skip_tenants]).await?;
    let mut ledger = Ledger::new();
    for (tenant, kind, id, sealed, withdrawn, trusted) in rows {
        let Some(kind) = kinds::named(&kind).map(Kind::name) else { continue };
        let key = Key { tenant: if kind == TenantEntry::KIND { DEFAULT_TENANT.to_owned() } else { tenant }, kind, id };
        let fields = cx.open(PURPOSE, &key.owner(), &sealed)?;
        ledger.insert(key, Record { fields, withdrawn, trusted });
    }
    Ok(ledger)
}

const UPSERT: &str =
    "INSERT INTO declarations (tenant_id, kind, id, sealed, withdrawn, trusted) VALUES ($1, $2, $3, $4, $5, $6)
                      ON CONFLICT (tenant_id, kind, id) DO UPDATE SET sealed = $4, withdrawn = $5, trusted = $6";

pub async fn note(cx: &Cx, key: &Key, record: &Record) -> Result<()> {
    let sealed = cx.seal(PURPOSE, &key.owner(), &record.fields)?;
    cx.db
        .execute(UPSERT, args![key.row_tenant(), key.kind, key.id, sealed, record.withdrawn, record.trusted])
        .await
        .map(drop)
}

pub async fn forget(cx: &Cx, key: &Key) -> Result<()> {
    let sql = "DELETE FROM declarations WHERE tenant_id = $1 AND kind = $2 AND id = $3";
    cx.db.execute(sql, args![key.row_tenant(), key.kind, key.id]).await.map(drop)
}

pub async fn state(cx: &Cx, name: &str) -> Result<Option<String>> {
    let sql = "SELECT sealed FROM declarations WHERE tenant_id = $1 AND kind = $2 AND id = ''";
    let sealed = cx.db.texts(sql, args![DEFAULT_TENANT, name]).await?.pop();
    sealed.map(|sealed| cx.open(PURPOSE, name, &sealed)).transpose()
}

pub async fn note_state(cx: &Cx, name: &str, state: &str) -> Result<()> {
    let sealed = cx.seal(PURPOSE, name, &state)?;
    cx.db.execute(UPSERT, args![DEFAULT_TENANT, name, "", sealed, false, None::<bool>]).await.map(drop)
}

/// Whether the file declares this entry of `cx`'s tenant, and so will undo changes to the fields that it names.
pub async fn is_declared(cx: &Cx, kind: &str, id: &str) -> Result<bool> {
    let sql = "SELECT COUNT(*) FROM declarations WHERE tenant_id = $1 AND kind = $2 AND id = $3 AND NOT withdrawn";
    Ok(cx.db.number(sql, args![row_tenant(&cx.tenant.id, kind, id), kind, id]).await? > 0)
}

/// The entries of a kind that the file declares in `cx`'s tenant, with only the fields that it names.
pub async fn entries<R: Resource>(cx: &Cx) -> Result<Vec<R>> {
    let sql = "SELECT id, sealed FROM declarations WHERE tenant_id = $1 AND kind = $2 AND NOT withdrawn";
    open_all(cx, cx.db.all(sql, args![cx.tenant.id, R::KIND]).await?).await
}

/// One of `entries`.
pub async fn entry<R: Resource>(cx: &Cx, id: &str) -> Result<Option<R>> {
    let sql = "SELECT id, sealed FROM declarations WHERE tenant_id = $1 AND kind = $2 AND id = $3 AND NOT withdrawn";
    Ok(open_all(cx, cx.db.all(sql, args![cx.tenant.id, R::KIND, id]).await?).await?.pop())
}

async fn open_all<R: Resource>(cx: &Cx, rows: Vec<(String, String)>) -> Result<Vec<R>> {
    if rows.is_empty() {
        return Ok(Vec::new());
    }
    let keeper = tenants::home(cx).await?;
    let open = |(id, sealed): (String, String)| {
        keeper.open(PURPOSE, &Key { tenant: cx.tenant.id.clone(), kind: R::KIND, id }.owner(), &sealed)
    };
    rows.into_iter().map(open).collect()
}
