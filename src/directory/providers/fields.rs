//! A provider's fields and the rules that they must meet.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::config::Secret;
use crate::error::{Error, Result};
use crate::json::is_default;
use crate::text;

const MAX_ITEMS: usize = 200;

/// An upstream service that people can sign in with.
#[derive(Clone, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Provider {
    /// Part of the callback URL. Lower-case letters, digits, `-` and `_`.
    pub id: String,
    /// `google`, `github`, or `oidc` for any OpenID provider.
    pub kind: ProviderKind,
    /// Shown on the button. Defaults to Google, GitHub or the id.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
    /// The OpenID provider's issuer, or the address of a GitHub Enterprise Server. Not needed for Google or github.com.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub issuer: Option<String>,
    /// The id that the provider gave this server.
    pub client_id: String,
    /// The secret that the provider gave this server. Left out, the stored one is kept.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub client_secret: Option<Secret>,
    /// Nobody can sign in with it. Links are kept.
    #[serde(default, skip_serializing_if = "is_default")]
    pub disabled: bool,
    /// No button on the login page; `idp_hint` and email domains still lead to it.
    #[serde(default, skip_serializing_if = "is_default")]
    pub hidden: bool,
    /// People whose email address is in one of these domains are sent to this provider.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub email_domains: Vec<String>,
    /// Whether a first sign-in creates an account. Left out, it follows the sign-up setting.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub create_users: Option<bool>,
    /// Count an email address as verified when the provider does not say. Only where people cannot choose their own.
    #[serde(default, skip_serializing_if = "is_default")]
    pub trust_email: bool,
    /// Google only: admit only accounts of these Workspace domains.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub hosted_domains: Vec<String>,
    /// Admit only members of one of these upstream groups. On GitHub a group is `org` or `org/team`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub allowed_groups: Vec<String>,
    /// The claim that lists a person's groups, such as `realm_access.roles`. Defaults to `groups`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub groups_claim: Option<String>,
    /// For each role, the upstream groups whose members get it; `*` is everyone. Applied at each sign-in.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub role_mapping: BTreeMap<String, Vec<String>>,
    /// For each user attribute, the upstream claim that fills it. Applied at each sign-in.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub attribute_mapping: BTreeMap<String, String>,
    /// Scopes to ask for besides those that signing in needs.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub scopes: Vec<String>,
    /// Keep each person's upstream access and refresh tokens, encrypted.
    #[serde(default, skip_serializing_if = "is_default")]
    pub store_tokens: bool,
    /// Replaces the provider's usual authorization endpoint.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub authorization_endpoint: Option<String>,
    /// Replaces the provider's usual token endpoint.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub token_endpoint: Option<String>,
    /// Replaces an OpenID provider's usual userinfo endpoint.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub userinfo_endpoint: Option<String>,
    /// Replaces the usual address of an OpenID provider's keys.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub jwks_uri: Option<String>,
    /// GitHub only: replaces the root of the REST API.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub api_url: Option<String>,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum ProviderKind {
    Oidc,
    Google,
    Github,
}

impl ProviderKind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Oidc => "oidc",
            Self::Google => "google",
            Self::Github => "github",
        }
    }
}

impl Provider {
    pub fn display_name(&self) -> &str {
        self.name.as_deref().unwrap_or(match self.kind {
            ProviderKind::Oidc => &self.id,
            ProviderKind::Google => "Google",
            ProviderKind::Github => "GitHub",
        })
    }

    /// Whether any rule depends on a person's upstream groups.
    pub fn reads_groups(&self) -> bool {
        !self.allowed_groups.is_empty() || self.role_mapping.values().flatten().any(|group| group != "*")
    }

    /// Whether both would believe the same party about who a person is.
    pub fn has_same_upstream(&self, other: &Self) -> bool {
        self.kind == other.kind && self.client_id == other.client_id && self.urls() == other.urls()
    }

    /// Whether both let in the same people and write the same things to their accounts.
    pub(super) fn has_same_rules(&self, other: &Self) -> bool {
        self.create_users == other.create_users
            && self.trust_email == other.trust_email
            && self.hosted_domains == other.hosted_domains
            && self.allowed_groups == other.allowed_groups
            && self.groups_claim == other.groups_claim
            && self.role_mapping == other.role_mapping
            && self.attribute_mapping == other.attribute_mapping
    }

    pub fn urls(&self) -> [(&'static str, &Option<String>); 6] {
        [
            ("issuer", &self.issuer),
            ("authorization_endpoint", &self.authorization_endpoint),
            ("token_endpoint", &self.token_endpoint),
            ("userinfo_endpoint", &self.userinfo_endpoint),
            ("jwks_uri", &self.jwks_uri),
            ("api_url", &self.api_url),
        ]
    }

    pub(super) fn check(&self) -> Result<()> {
        text::check_slug("id", &self.id)?;
        text::check_line("client_id", &self.client_id, 500)?;
        self.client_secret.iter().try_for_each(|secret| text::check_line("client_secret", secret.expose(), 4000))?;
        self.name.iter().try_for_each(|name| text::check_line("name", name, 100))?;
        self.groups_claim.iter().try_for_each(|claim| text::check_line("groups_claim", claim, 255))?;
        self.check_urls()?;
        self.check_lists()?;
        self.check_kind()
    }

    fn check_urls(&self) -> Result<()> {
        for (field, url) in self.urls() {
            let Some(url) = url else { continue };
            let url = text::parse_web_url(field, url)?;
            if url.fragment().is_some() {
                return Err(Error::invalid(field, "must not have a fragment"));
            }
            if matches!(field, "issuer" | "api_url") && url.query().is_some() {
                return Err(Error::invalid(field, "must not have a query"));
            }
            if field == "issuer" && url.path().contains("/.well-known/") {
                return Err(Error::invalid(field, "must be the issuer itself; leave out /.well-known/ and the rest"));
            }
        }
        Ok(())
    }

    fn check_lists(&self) -> Result<()> {
        for (field, domains) in [("email_domains", &self.email_domains), ("hosted_domains", &self.hosted_domains)] {
            check_items(field, domains)?;
            let is_label = |label: &str| !label.is_empty() && label.chars().all(|c| c.is_alphanumeric() || c == '-');
            if !domains.iter().all(|domain| domain.split('.').all(is_label)) {
                return Err(Error::invalid(field, "must be domain names, such as example.com"));
            }
        }
        check_items("scopes", &self.scopes)?;
        if !self.scopes.iter().all(|scope| scope.chars().all(|c| c.is_ascii_graphic())) {
            return Err(Error::invalid("scopes", "must be ASCII, one scope to an item"));
        }
        check_items("allowed_groups", &self.allowed_groups)?;
        check_items("role_mapping", self.role_mapping.keys())?;
        self.role_mapping.values().try_for_each(|groups| check_items("role_mapping", groups))?;
        check_items("attribute_mapping", self.attribute_mapping.keys())?;
        check_items("attribute_mapping", self.attribute_mapping.values())
    }

    /// A restriction that the kind would ignore must not look as if it held.
    fn check_kind(&self) -> Result<()> {
        use ProviderKind::{Github, Google, Oidc};
        if self.kind == Oidc && self.issuer.is_none() {
            return Err(Error::invalid("issuer", "is needed for kind oidc"));
        }
        if self.kind == Google && self.allowed_groups.is_empty() && self.reads_groups() {
            return Err(Error::invalid("role_mapping", "can list only `*` for kind google, which reports no groups"));
        }
        let limited: [(&str, bool, &[ProviderKind]); 7] = [
            ("hosted_domains", !self.hosted_domains.is_empty(), &[Google]),
            ("allowed_groups", !self.allowed_groups.is_empty(), &[Oidc, Github]),
            ("groups_claim", self.groups_claim.is_some(), &[Oidc]),
            ("trust_email", self.trust_email, &[Oidc]),
            ("userinfo_endpoint", self.userinfo_endpoint.is_some(), &[Oidc, Google]),
            ("jwks_uri", self.jwks_uri.is_some(), &[Oidc, Google]),
            ("api_url", self.api_url.is_some(), &[Github]),
        ];
        match limited.iter().find(|(_, is_set, kinds)| *is_set && !kinds.contains(&self.kind)) {
            Some((field, ..)) => Err(Error::invalid(*field, format!("does not apply to kind {}", self.kind.name()))),
            None => Ok(()),
        }
    }
}

fn check_items<'a>(field: &str, items: impl IntoIterator<Item = &'a String>) -> Result<()> {
    items.into_iter().enumerate().try_for_each(|(index, item)| match index {
        MAX_ITEMS => Err(Error::invalid(field, format!("must have at most {MAX_ITEMS} items"))),
        _ => text::check_line(field, item, 255),
    })
}
