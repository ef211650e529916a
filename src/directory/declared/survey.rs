//! The file beside the ledger: what each entry stands for, and what has left the file.

use std::collections::{BTreeSet, HashMap};

use super::ledger::{self, Key, Ledger};
use super::people;
use super::reconcile::Run;
use crate::context::Cx;
use crate::crypto;
use crate::directory::kinds::{KINDS, Kind};
use crate::error::Result;

pub struct Survey {
    pub ledger: Ledger,
    /// For each entry, what it stands for.
    pub keys: Vec<Key>,
    /// What has left the file, each kind before those that it refers to.
    pub gone: Vec<(&'static dyn Kind, Key)>,
}

impl Survey {
    pub async fn of(cx: &Cx, run: &Run<'_>) -> Result<Self> {
        let ledger = ledger::load(cx, run.skip_tenants).await?;
        let ids = people::identify(cx, run.entries, &ledger).await?;
        let keys: Vec<Key> = (run.entries.iter().zip(ids))
            .map(|(entry, id)| Key {
                tenant: entry.tenant.to_owned(),
                kind: entry.kind.name(),
                id: id.unwrap_or_else(crypto::random_id),
            })
            .collect();
        let claimed: BTreeSet<&Key> = keys.iter().collect();
        let mut left: HashMap<&str, Vec<Key>> = HashMap::new();
        for (key, record) in &ledger {
            if run.removes && !record.withdrawn && !claimed.contains(key) {
                left.entry(key.kind).or_default().push(key.clone());
            }
        }
        let of_kind = |kind: &&'static dyn Kind| {
            let kind = *kind;
            left.remove(kind.name()).into_iter().flatten().map(move |key| (kind, key))
        };
        let gone = KINDS.iter().rev().flat_map(of_kind).collect();
        Ok(Self { ledger, keys, gone })
    }
}
