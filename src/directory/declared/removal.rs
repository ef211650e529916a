//! Entries that have left the file.

use super::change::{self, Action, Change};
use super::comparison::stored;
use super::ledger::{self, Key, Record};
use crate::config::DEFAULT_TENANT;
use crate::context::Cx;
use crate::directory::kinds::Kind;
use crate::directory::resource::{Expect, Resource};
use crate::directory::tenants::{self, TenantEntry};
use crate::directory::users::User;
use crate::error::Result;
use crate::json::Object;

/// Users and tenants hold too much to delete over a slip in a file, so they are disabled instead.
pub async fn withdraw(cx: &Cx, kind: &dyn Kind, key: &Key, last: &Record) -> Result<Option<Change>> {
    let inside = tenants::enter(cx, &key.tenant).await?;
    let Some(stored) = stored(&inside, kind, &key.id).await? else {
        return ledger::forget(cx, key).await.map(|()| None);
    };
    let (mut fields, expect) = (stored.value, Expect::Version(stored.version));
    if key.kind == TenantEntry::KIND && key.id == DEFAULT_TENANT {
        change::merge(&mut fields, &last.fields, &Object::from_iter([("id".to_owned(), DEFAULT_TENANT.into())]));
        kind.save_prepared(&inside, kind.normalize(fields.into())?, expect).await?;
        return ledger::forget(cx, key).await.map(|()| Some(Change::new(Action::Update, key)));
    }
    if key.kind != User::KIND && key.kind != TenantEntry::KIND {
        kind.delete(&inside, &key.id, expect).await?;
        return ledger::forget(cx, key).await.map(|()| Some(Change::new(Action::Delete, key)));
    }
    let mut record = Record { withdrawn: true, ..last.clone() };
    let disables = fields.insert("disabled".to_owned(), true.into()) != Some(true.into());
    if disables {
        kind.save_prepared(&inside, fields.into(), expect).await?;
        // As if the file had said so: the merge then undoes it when the entry comes back.
        record.fields.insert("disabled".to_owned(), true.into());
    }
    ledger::note(cx, key, &record).await.map(|()| disables.then(|| Change::new(Action::Disable, key)))
}
