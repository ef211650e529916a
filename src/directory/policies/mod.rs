//! Attribute rules in Cedar.

mod mentions;

use cedar_policy::ffi::DetailedError;
use cedar_policy::{Effect, ParseErrors, PolicySet};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::resource::{self, Expect, PageQuery, Resource, Stored};
use super::{documents, entitlements};
use crate::context::Cx;
use crate::error::{Error, Result};
use crate::text;
pub use mentions::Named;

const MAX_BYTES: usize = 16 * 1024;

/// Of all of a tenant's rules, which are parsed again whenever its definitions change.
const MAX_TOTAL_BYTES: usize = 1024 * 1024;

/// Cedar recurses once for each level of an expression, and a stack overflow ends the process.
const MAX_DEPTH: usize = 32;

/// An attribute rule.
#[derive(Clone, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Policy {
    pub id: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub description: Option<String>,
    /// One or more `permit` or `forbid` statements in the Cedar language.
    pub cedar: String,
}

impl Policy {
    fn statements(&self) -> Result<PolicySet> {
        let refuse = |message: String| Error::invalid("cedar", message);

        let statements = PolicySet::from_str_with_depth_limit(&self.cedar, MAX_DEPTH)
            .map_err(|errors| refuse(locate(&self.cedar, &errors)))?;
        let limits_fields = |rule: &cedar_policy::Policy| rule.annotation("fields").is_some();
        let fault = if statements.templates().next().is_some() {
            "must not be a template: replace ?principal and ?resource"
        } else if statements.is_empty() {
            "must hold a permit or a forbid statement"
        } else if statements.policies().any(|rule| rule.effect() == Effect::Forbid && limits_fields(rule)) {
            "@fields belongs on a permit: a forbid denies the whole resource"
        } else {
            return Ok(statements);
        };
        Err(refuse(fault.to_owned()))
    }
}

/// The first error, with its line and column.
fn locate(source: &str, errors: &ParseErrors) -> String {
    let DetailedError { message, help, source_locations, .. } = DetailedError::from(errors);
    let place = source_locations.into_iter().next();
    let before = place.as_ref().and_then(|place| source.get(..place.loc.start)).unwrap_or_default();
    let line = 1 + before.matches('\n').count();
    let column = 1 + before.chars().rev().take_while(|c| *c != '\n').count();
    let parts: Vec<String> = [Some(message), place.and_then(|place| place.label), help].into_iter().flatten().collect();
    format!("line {line}, column {column}: {}", parts.join("; ").chars().take(500).collect::<String>())
}

/// Each of the tenant's rules, parsed, with its id.
pub async fn parsed(cx: &Cx) -> Result<Vec<(String, PolicySet)>> {
    let parse = |(id, policy): (&String, &Policy)| match policy.statements() {
        Ok(statements) => Ok((id.clone(), statements)),
        Err(error) => Err(Error::internal(format!("the stored rule `{id}` is unreadable: {error}"))),
    };
    documents::all::<Policy>(cx).await?.iter().map(parse).collect()
}

/// Whether any rule names the user with this id, who need not exist.
pub async fn name_user(cx: &Cx, id: &str) -> Result<bool> {
    let user = Named::Holding("User", id);
    Ok(documents::all::<Policy>(cx).await?.values().any(|policy| mentions::voided(&policy.cedar, user).is_some()))
}

/// Rewrites the rules that name something deleted, so that they give nothing to a namesake.
pub async fn void(cx: &Cx, deleted: Named<'_>) -> Result<()> {
    for policy in documents::all::<Policy>(cx).await?.values() {
        if mentions::voided(&policy.cedar, deleted).is_none() {
            continue;
        }
        // Read again, so that an edit made meanwhile is kept.
        let Some(Stored { value: policy, .. }) = resource::load_locked::<Policy>(cx, &policy.id).await? else {
            continue;
        };
        if let Some(cedar) = mentions::voided(&policy.cedar, deleted) {
            resource::save_prepared(&cx.on_own_authority(), Policy { cedar, ..policy }, Expect::Present).await?;
        }
    }
    Ok(())
}

impl Resource for Policy {
    const KIND: &'static str = "policy";
    const COLLECTION: &'static str = "policies";

    fn id(&self) -> &str {
        &self.id
    }

    fn validate(&self) -> Result<()> {
        text::check_line("id", &self.id, 128)?;
        self.description.iter().try_for_each(|text| text::check_line("description", text, 500))?;
        // A rule must stay valid when deletions mark its names, which cannot make it three times as long.
        if self.cedar.len() - mentions::void_bytes(&self.cedar).min(2 * MAX_BYTES) > MAX_BYTES {
            return Err(Error::invalid("cedar", format!("must be at most {} KiB", MAX_BYTES / 1024)));
        }
        self.statements().map(drop)
    }

    async fn load(cx: &Cx, id: &str) -> Result<Option<Stored<Self>>> {
        documents::load(cx, id).await
    }

    async fn load_page(cx: &Cx, page: &PageQuery) -> Result<Vec<Stored<Self>>> {
        documents::load_page(cx, page).await
    }

    /// Not in `store`, which a deletion also goes through when it makes a name void.
    async fn prepare(self, cx: &Cx) -> Result<Self> {
        let previous = Self::load(cx, &self.id).await?;
        let growth = self.cedar.len().saturating_sub(previous.map_or(0, |stored| stored.value.cedar.len()));
        if growth > 0 && cx.caller.actor != "config" {
            let total: usize = documents::all::<Self>(cx).await?.values().map(|rule| rule.cedar.len()).sum();
            if total + growth > MAX_TOTAL_BYTES {
                return Err(Error::invalid("cedar", "a tenant's rules must be at most 1 MiB together"));
            }
        }
        Ok(self)
    }

    async fn store(self, cx: &Cx, _previous: Option<&Stored<Self>>) -> Result<Self> {
        documents::store(cx, &self).await?;
        entitlements::note_change(cx, &self).await.map(|()| self)
    }

    async fn remove(cx: &Cx, stored: &Stored<Self>) -> Result<()> {
        documents::remove(cx, &stored.value).await?;
        entitlements::note_change(cx, &stored.value).await
    }
}
