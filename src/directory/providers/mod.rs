//! Upstream identity providers, and users' links to accounts there.

mod fields;
pub mod links;
pub mod mapped_roles;
pub mod tickets;

pub use fields::{Provider, ProviderKind};
pub use links::identities;
pub use tickets::sweep;

use super::entitlements::Gift;
use super::resource::{PageQuery, Resource, Stored};
use super::roles::Role;
use super::users::User;
use super::{documents, entitlements};
use crate::context::{Cx, Rights};
use crate::error::{Error, Result};
use crate::{crypto, text};

impl Resource for Provider {
    const KIND: &'static str = "provider";
    const COLLECTION: &'static str = "providers";
    const SECRET_FIELDS: &'static [&'static str] = &["client_secret"];

    fn id(&self) -> &str {
        &self.id
    }

    fn validate(&self) -> Result<()> {
        self.check()
    }

    async fn has_stored_secrets(&self, cx: &Cx) -> Result<bool> {
        let Some(given) = &self.client_secret else { return Ok(true) };
        let stored = Self::load(cx, &self.id).await?.and_then(|stored| stored.value.client_secret);
        Ok(stored.is_some_and(|stored| crypto::equal(stored.expose(), given.expose())))
    }

    async fn load(cx: &Cx, id: &str) -> Result<Option<Stored<Self>>> {
        documents::load(cx, id).await
    }

    async fn load_page(cx: &Cx, page: &PageQuery) -> Result<Vec<Stored<Self>>> {
        documents::load_page(cx, page).await
    }

    async fn store(mut self, cx: &Cx, previous: Option<&Stored<Self>>) -> Result<Self> {
        let before = previous.map(|stored| &stored.value);
        self.check_writer(cx, before).await?;
        self.check_domains_are_free(cx).await?;
        self.check_new_roles_exist(cx, before).await?;
        self.client_secret = self.client_secret.or_else(|| before?.client_secret.clone());
        if self.client_secret.is_none() && self.kind != ProviderKind::Oidc {
            return Err(Error::invalid("client_secret", format!("is needed for kind {}", self.kind.name())));
        }
        if before.is_some_and(|before| before.store_tokens && !self.store_tokens) {
            links::forget_tokens(cx, &self.id).await?;
        }
        let mapped_before = before.into_iter().flat_map(|before| before.role_mapping.keys());
        for role in mapped_before.filter(|role| !self.role_mapping.contains_key(*role)) {
            mapped_roles::take_back(cx, &self.id, role).await?;
        }
        documents::store(cx, &self).await?;
        Ok(Self { client_secret: None, ..self })
    }

    /// Links go too, or a later provider with the same id could sign in as those users.
    async fn remove(cx: &Cx, stored: &Stored<Self>) -> Result<()> {
        stored.value.require_every_right_if_linked(cx, "delete it").await?;
        links::remove_all(cx, &stored.value.id).await?;
        documents::remove(cx, &stored.value).await
    }
}

impl Provider {
    /// Whoever writes a provider may also run it, and so make it say anything about anyone.
    async fn check_writer(&self, cx: &Cx, before: Option<&Self>) -> Result<()> {
        if !before.is_some_and(|before| before.has_same_upstream(self) && before.has_same_rules(self)) {
            cx.require("write", User::KIND)?;
        }
        // The old roles count too: without its mapping, their holders would lose them.
        let mapped = before.into_iter().chain([self]).flat_map(|provider| provider.role_mapping.keys().cloned());
        Gift { roles: mapped.collect(), ..Gift::default() }.require_held(cx, |_| true).await?;
        entitlements::require_may_give(cx, &self.roles_given_anew(before), &[], &[]).await.map_err(
            |error| match error {
                Error::Invalid { message, .. } => Error::invalid("role_mapping", message),
                other => other,
            },
        )?;
        let Some(before) = before else { return Ok(()) };
        if self.attribute_mapping != before.attribute_mapping || self.role_mapping != before.role_mapping {
            self.require_every_right_if_linked(cx, "change its mappings").await?;
        }
        if self.has_same_upstream(before) {
            return Ok(());
        }
        if cx.caller.rights != Rights::All && before.client_secret.is_some() && self.client_secret.is_none() {
            return Err(Error::invalid("client_secret", "must be given again when the provider points elsewhere"));
        }
        self.require_every_right_if_linked(cx, "point it elsewhere").await
    }

    /// The mapped roles that someone could get who could not get them `before`.
    fn roles_given_anew(&self, before: Option<&Self>) -> Vec<String> {
        let adds = |old: &[String], new: &[String]| new.iter().any(|item| !old.contains(item));
        let lifts = |old: &[String], new: &[String]| !old.is_empty() && (new.is_empty() || adds(old, new));
        let admitting_no_more = before.filter(|before| {
            before.has_same_upstream(self)
                && before.groups_claim == self.groups_claim
                && (before.create_users == self.create_users || self.create_users == Some(false))
                && !lifts(&before.allowed_groups, &self.allowed_groups)
                && !lifts(&before.hosted_domains, &self.hosted_domains)
        });
        let is_as_before = |role: &String, groups: &[String]| {
            admitting_no_more.and_then(|before| before.role_mapping.get(role)).is_some_and(|old| !adds(old, groups))
        };
        let anew = self.role_mapping.iter().filter(|(role, groups)| !is_as_before(role, groups));
        anew.map(|(role, _)| role.clone()).collect()
    }

    /// Any linked user may be an admin, now or later.
    async fn require_every_right_if_linked(&self, cx: &Cx, change: &str) -> Result<()> {
        if cx.caller.rights == Rights::All || !links::any(cx, &self.id).await? {
            return Ok(());
        }
        Err(Error::Forbidden(format!("users are linked to this provider, so only a full admin may {change}")))
    }

    /// A stored mapping may name a role that is gone, which blocks no other change to the entry.
    async fn check_new_roles_exist(&self, cx: &Cx, before: Option<&Self>) -> Result<()> {
        for role in self.role_mapping.keys() {
            let is_new = before.is_none_or(|before| !before.role_mapping.contains_key(role));
            if is_new && Role::load(cx, role).await?.is_none() {
                return Err(Error::invalid("role_mapping", format!("there is no role `{role}`")));
            }
        }
        Ok(())
    }

    async fn check_domains_are_free(&self, cx: &Cx) -> Result<()> {
        if self.disabled {
            return Ok(());
        }
        for other in enabled(cx).await?.iter().filter(|other| other.id != self.id) {
            if let Some(domain) = self.email_domains.iter().find(|domain| other.serves(domain)) {
                return Err(Error::invalid("email_domains", format!("{domain} already leads to `{}`", other.id)));
            }
        }
        Ok(())
    }

    fn serves(&self, domain: &str) -> bool {
        self.email_domains.iter().any(|own| text::fold(own) == text::fold(domain))
    }
}

/// The redirect URI to register at the provider.
pub fn callback_url(cx: &Cx, id: &str) -> String {
    cx.tenant.url(&format!("/v1/oauth/{id}/callback"))
}

/// The providers that people can sign in with, in order of id.
pub async fn enabled(cx: &Cx) -> Result<Vec<Provider>> {
    Ok(documents::all::<Provider>(cx).await?.values().filter(|provider| !provider.disabled).cloned().collect())
}

/// The ids of the enabled providers at which the user has an account.
pub async fn open_to(cx: &Cx, user_id: &str) -> Result<Vec<String>> {
    let (enabled, linked) = (enabled(cx).await?, identities(cx, user_id).await?);
    Ok(enabled
        .into_iter()
        .map(|provider| provider.id)
        .filter(|id| linked.iter().any(|link| link.provider == *id))
        .collect())
}

/// A provider as the login page offers it.
pub struct Button {
    pub id: String,
    pub name: String,
    /// `google`, `github` or `oidc`.
    pub kind: String,
}

pub async fn buttons(cx: &Cx) -> Result<Vec<Button>> {
    let button = |provider: Provider| Button {
        name: provider.display_name().to_owned(),
        kind: provider.kind.name().to_owned(),
        id: provider.id,
    };
    Ok(enabled(cx).await?.into_iter().filter(|provider| !provider.hidden).map(button).collect())
}

/// The provider that `idp_hint` names or that serves the domain of `email`, if it is enabled.
pub async fn route(cx: &Cx, idp_hint: Option<&str>, email: Option<&str>) -> Result<Option<String>> {
    let providers = enabled(cx).await?;
    let hinted = providers.iter().find(|provider| Some(provider.id.as_str()) == idp_hint);
    let by_domain = || {
        let (_, domain) = email?.rsplit_once('@')?;
        providers.iter().find(|provider| provider.serves(domain))
    };
    Ok(hinted.or_else(by_domain).map(|provider| provider.id.clone()))
}
