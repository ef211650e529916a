//! Which of a tenant's URLs the operator chose. Only those may reach private addresses.
//!
//! The operator is the file, the command line and the default tenant's admins. Their choice counts
//! for one use of one URL in one entry, so it passes to no copy and to no edit.

mod targets;

pub use targets::Target;

use super::clients::{Client, Registered};
use super::providers::Provider;
use super::resource::{Resource, Stored};
use super::tenants::TenantEntry;
use crate::config::DEFAULT_TENANT;
use crate::context::Cx;
use crate::db::args;
use crate::error::{Error, Result};
use crate::outbound::ChosenBy;

pub fn is_operator(cx: &Cx) -> bool {
    cx.caller.admin.as_ref().is_some_and(|admin| admin.tenant() == DEFAULT_TENANT)
        || matches!(cx.caller.actor.as_str(), "cli" | "config")
}

/// An entry's row in `operator_urls`.
struct Record<'a> {
    tenant: &'a str,
    kind: &'a str,
    id: &'a str,
}

impl Record<'_> {
    fn hash(&self, cx: &Cx, Target { field, variant, url }: &Target) -> String {
        cx.server_hash(
            "operator's URL",
            &serde_json::json!([self.tenant, self.kind, self.id, field, variant, url]).to_string(),
        )
    }

    /// Those of the stored entry's `targets` that the operator chose. Never from memory: a copy that
    /// still stood for every URL would vouch for one that has just been changed.
    async fn chosen<'t>(&self, cx: &Cx, targets: &[Target<'t>]) -> Result<Vec<Target<'t>>> {
        if targets.is_empty() {
            return Ok(Vec::new());
        }
        let sql = "SELECT url_hashes FROM operator_urls WHERE tenant_id = $1 AND kind = $2 AND id = $3";
        let row: Option<(Option<String>,)> = cx.db.optional(sql, args![self.tenant, self.kind, self.id]).await?;
        let is_chosen = |target: &Target| match &row {
            Some((Some(hashes),)) => hashes.contains(&self.hash(cx, target)),
            Some((None,)) => true,
            None => false,
        };
        Ok(targets.iter().copied().filter(is_chosen).collect())
    }

    async fn replace(&self, cx: &Cx, chosen: &[Target<'_>]) -> Result<()> {
        if chosen.is_empty() {
            let sql = "DELETE FROM operator_urls WHERE tenant_id = $1 AND kind = $2 AND id = $3";
            return cx.db.execute(sql, args![self.tenant, self.kind, self.id]).await.map(drop);
        }
        let hashes = chosen.iter().map(|target| self.hash(cx, target)).collect::<Vec<_>>().join(" ");
        let sql = "INSERT INTO operator_urls (tenant_id, kind, id, url_hashes) VALUES ($1, $2, $3, $4)
                   ON CONFLICT (tenant_id, kind, id) DO UPDATE SET url_hashes = $4";
        cx.db.execute(sql, args![self.tenant, self.kind, self.id, hashes]).await.map(drop)
    }
}

/// Call in the transaction that stores an entry. A URL belongs to whoever put it there: saving
/// the rest of the entry neither vouches for it nor takes that away.
pub async fn note<R: Resource>(cx: &Cx, previous: Option<&Stored<R>>, entry: &R) -> Result<()> {
    let tenant = if R::KIND == TenantEntry::KIND { entry.id() } else { &cx.tenant.id };
    let Some(targets) = Target::of_entry(entry).filter(|_| tenant != DEFAULT_TENANT) else { return Ok(()) };
    let record = Record { tenant, kind: R::KIND, id: entry.id() };
    let before = previous.and_then(|stored| Target::of_entry(&stored.value)).unwrap_or_default();
    let (kept, new): (Vec<_>, Vec<_>) = targets.iter().copied().partition(|target| before.contains(target));
    let mut chosen = record.chosen(cx, &kept).await?;
    if is_operator(cx) {
        chosen.extend(&new);
    } else if cx.caller.admin.is_some() && !new.is_empty() {
        // A provider's URLs are trusted together or not at all.
        let guarded = if R::KIND == Provider::KIND { [new, kept].concat() } else { new };
        guarded.iter().try_for_each(|target| require_reachable(cx, target))?;
    }
    record.replace(cx, &chosen).await
}

fn require_reachable(cx: &Cx, target: &Target) -> Result<()> {
    if is_servers_own(cx, target) || !cx.outbound.is_plainly_private(target.url) {
        return Ok(());
    }
    Err(Error::invalid(target.field, "must be a public address, or one that the operator has listed in outbound.allow"))
}

/// Whether every tenant has this target unless it sets another.
fn is_servers_own(cx: &Cx, target: &Target) -> bool {
    *target == Target::of_breach_check(&cx.default_settings().passwords.breach_api_url)
}

/// For calling `targets` of an entry, and whatever their documents lead to. Read the entry first.
pub async fn chosen_by<R: Resource>(cx: &Cx, id: &str, targets: &[Target<'_>]) -> Result<ChosenBy> {
    let record = Record { tenant: &cx.tenant.id, kind: R::KIND, id };
    let by_operator = cx.tenant.is_default()
        || targets.iter().all(|target| is_servers_own(cx, target))
        || record.chosen(cx, targets).await?.len() == targets.len();
    Ok(if by_operator { ChosenBy::Admin } else { ChosenBy::Stranger })
}

impl Provider {
    /// One endpoint's answer decides what is sent to the next, so a single foreign URL has them all guarded.
    pub async fn chosen_by(&self, cx: &Cx) -> Result<ChosenBy> {
        chosen_by::<Self>(cx, &self.id, &Target::of_provider(self)).await
    }
}

impl Registered {
    pub async fn chooser_of(&self, cx: &Cx, field: &'static str, url: &str) -> Result<ChosenBy> {
        match self.urls_chosen_by() {
            ChosenBy::Admin => chosen_by::<Client>(cx, &self.client_id, &[Target::new(field, url)]).await,
            ChosenBy::Stranger => Ok(ChosenBy::Stranger),
        }
    }
}
