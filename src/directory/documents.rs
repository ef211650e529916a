//! Storage for kinds whose entries are few, small and read whole. Each is sealed, secrets and all.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::resource::{PageQuery, Resource, Stored};
use crate::context::Cx;
use crate::db::{self, args};
use crate::error::Result;
use crate::stamp;

type Row = (String, String, i64, i64, i64);

fn decode<R: Resource>(cx: &Cx, (id, sealed, version, created_at, updated_at): Row) -> Result<Stored<R>> {
    Ok(Stored { value: cx.open(R::KIND, &id, &sealed)?, version, created_at, updated_at })
}

pub async fn load<R: Resource>(cx: &Cx, id: &str) -> Result<Option<Stored<R>>> {
    let sql = "SELECT id, sealed, version, created_at, updated_at FROM documents WHERE tenant_id = $1 AND kind = $2 AND id = $3";
    cx.db.optional(sql, args![cx.tenant.id, R::KIND, id]).await?.map(|row| decode(cx, row)).transpose()
}

pub async fn load_page<R: Resource>(cx: &Cx, page: &PageQuery) -> Result<Vec<Stored<R>>> {
    let sql = "SELECT id, sealed, version, created_at, updated_at FROM documents
               WHERE tenant_id = $1 AND kind = $2 AND id > $3 AND lower(id) LIKE $4 ESCAPE '\\' ORDER BY id LIMIT $5";
    let pattern = db::containing(&page.search.trim().to_lowercase());
    let rows = cx.db.all(sql, args![cx.tenant.id, R::KIND, page.after, pattern, page.limit]).await?;
    rows.into_iter().map(|row| decode(cx, row)).collect()
}

/// All of the tenant's entries of a kind by id, from memory.
pub async fn all<R: Resource>(cx: &Cx) -> Result<Arc<BTreeMap<String, R>>> {
    cx.cached("", async {
        let entries = load_page::<R>(cx, &PageQuery { limit: u32::MAX, ..PageQuery::default() }).await?;
        Ok(entries.into_iter().map(|entry| (entry.value.id().to_owned(), entry.value)).collect())
    })
    .await
}

/// What tells the entry from an earlier or later one with the same id. From memory.
pub async fn stamp<R: Resource>(cx: &Cx, id: &str) -> Result<Option<String>> {
    struct Stamps(BTreeMap<String, String>);
    let load = async {
        let sql = "SELECT id, stamp FROM documents WHERE tenant_id = $1 AND kind = $2";
        Ok(Stamps(cx.db.all(sql, args![cx.tenant.id, R::KIND]).await?.into_iter().collect()))
    };
    Ok(cx.cached(R::KIND, load).await?.0.get(id).cloned())
}

pub async fn store<R: Resource>(cx: &Cx, value: &R) -> Result<()> {
    cx.db
        .execute(
            "INSERT INTO documents (tenant_id, kind, id, sealed, version, created_at, updated_at, stamp)
             VALUES ($1, $2, $3, $4, 1, $5, $5, $6)
             ON CONFLICT (tenant_id, kind, id) DO UPDATE SET sealed = $4, version = documents.version + 1, updated_at = $5",
            args![cx.tenant.id, R::KIND, value.id(), cx.seal(R::KIND, value.id(), value)?, cx.now(), stamp::new()],
        )
        .await?;
    cx.invalidate_cache().await
}

pub async fn remove<R: Resource>(cx: &Cx, value: &R) -> Result<()> {
    cx.db
        .execute(
            "DELETE FROM documents WHERE tenant_id = $1 AND kind = $2 AND id = $3",
            args![cx.tenant.id, R::KIND, value.id()],
        )
        .await?;
    cx.invalidate_cache().await
}
