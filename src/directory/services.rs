//! Services: APIs that accept our access tokens, and apps behind a gateway.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use super::entitlements::{self, Gift};
use super::resource::{PageQuery, Resource, Stored};
use super::users::User;
use super::{documents, references, scopes};
use crate::context::Cx;
use crate::error::{Error, Result};
use crate::text;

const MAX_CLAIMS: usize = 50;

/// Claims that a specification or Doorward gives a meaning, whether or not a given token has them.
const RESERVED_CLAIMS: &str = "iss sub aud exp nbf iat jti typ azp nonce auth_time acr amr at_hash c_hash s_hash sid \
    cnf act may_act events sub_jwk _claim_names _claim_sources authorization_details client_id scope scp grant_id \
    active token_type username org_id roles groups entitlements permissions services name given_name family_name \
    middle_name nickname preferred_username profile picture website gender birthdate zoneinfo locale updated_at \
    realm_access resource_access email email_verified address phone_number phone_number_verified";

/// An API that accepts Doorward's access tokens, or an app behind a gateway.
#[derive(Clone, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Service {
    /// A client with the same id speaks for the service, and may introspect its tokens.
    pub id: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub description: Option<String>,
    /// The `aud` of its access tokens. Defaults to the id.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub audience: Option<String>,
    /// A token with any of these scopes is for this service.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub scopes: Vec<String>,
    /// Admits only users who are assigned to it, directly or through a group or role.
    #[serde(default, skip_serializing_if = "crate::json::is_default")]
    pub restricted: bool,
    /// A role that users hold for as long as they are assigned to the service.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub default_role: Option<String>,
    /// Extra claims in its tokens: each claim's name, and the user attribute that fills it.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub claims: BTreeMap<String, String>,
    /// For forward-auth: where browsers reach the app, such as `https://wiki.example.com`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub origins: Vec<String>,
}

impl Service {
    pub fn audience(&self) -> &str {
        self.audience.as_ref().unwrap_or(&self.id)
    }

    /// The custom claims whose attribute the user has.
    pub fn claims_about<'a>(&'a self, user: &'a User) -> impl Iterator<Item = (String, Value)> + 'a {
        self.claims.iter().filter_map(|(claim, attribute)| {
            Some((claim.clone(), user.attributes.get(attribute).filter(|value| !value.is_null())?.clone()))
        })
    }

    fn gift(&self) -> Gift {
        Gift { roles: Vec::from_iter(self.default_role.clone()), ..Gift::default() }
    }

    fn check_claims(&self) -> Result<()> {
        if self.claims.len() > MAX_CLAIMS {
            return Err(Error::invalid("claims", format!("must have at most {MAX_CLAIMS} items")));
        }
        for (claim, attribute) in &self.claims {
            [claim, attribute].into_iter().try_for_each(|name| text::check_line("claims", name, 255))?;
            // Some JSON readers match names whatever their case.
            if RESERVED_CLAIMS.split(' ').any(|reserved| reserved == text::fold(claim)) {
                return Err(Error::invalid("claims", format!("`{claim}` is a reserved claim")));
            }
        }
        Ok(())
    }

    /// A shared audience or origin would let one service's users into the other.
    async fn check_distinct(&self, cx: &Cx) -> Result<()> {
        if self.audience() == cx.tenant.issuer.as_str() {
            return Err(Error::invalid("audience", "must not be the issuer, which stands for Doorward's own APIs"));
        }
        for other in documents::all::<Self>(cx).await?.values().filter(|other| other.id != self.id) {
            if other.audience() == self.audience() {
                return Err(Error::invalid("audience", format!("is already that of the service `{}`", other.id)));
            }
            if let Some(origin) = self.origins.iter().find(|origin| other.origins.contains(origin)) {
                return Err(Error::invalid(
                    "origins",
                    format!("{origin} already belongs to the service `{}`", other.id),
                ));
            }
        }
        Ok(())
    }
}

impl Resource for Service {
    const KIND: &'static str = "service";
    const COLLECTION: &'static str = "services";

    fn id(&self) -> &str {
        &self.id
    }

    fn validate(&self) -> Result<()> {
        text::check_line("id", &self.id, 128)?;
        if self.id == references::DELETED_SERVICE {
            return Err(Error::invalid("id", "is reserved"));
        }
        self.description.iter().try_for_each(|text| text::check_line("description", text, 500))?;
        self.audience.iter().try_for_each(|text| text::check_line("audience", text, text::MAX_URL_BYTES))?;
        self.default_role.iter().try_for_each(|name| text::check_line("default_role", name, 128))?;
        entitlements::check_list("scopes", &self.scopes)?;
        for scope in &self.scopes {
            if !scopes::is_well_formed(scope) {
                return Err(Error::invalid("scopes", "each must be ASCII with no spaces, quotes or backslashes"));
            }
            if scopes::is_ours(scope) || scopes::STANDARD.contains(&scope.as_str()) {
                return Err(Error::invalid("scopes", format!("`{scope}` is one of Doorward's own scopes")));
            }
        }
        entitlements::check_list("origins", &self.origins)?;
        for origin in &self.origins {
            let plain = text::parse_web_url("origins", origin)?.origin().ascii_serialization();
            if plain != *origin {
                return Err(Error::invalid("origins", format!("each is a scheme, host and port alone; write {plain}")));
            }
        }
        self.check_claims()
    }

    async fn load(cx: &Cx, id: &str) -> Result<Option<Stored<Self>>> {
        documents::load(cx, id).await
    }

    async fn load_page(cx: &Cx, page: &PageQuery) -> Result<Vec<Stored<Self>>> {
        documents::load_page(cx, page).await
    }

    async fn store(self, cx: &Cx, previous: Option<&Stored<Self>>) -> Result<Self> {
        let before = previous.map(|old| old.value.gift()).unwrap_or_default();
        self.gift().check_replacing(cx, &before, "default_role").await?;
        self.check_distinct(cx).await?;
        documents::store(cx, &self).await?;
        entitlements::note_change(cx, &self).await.map(|()| self)
    }

    async fn remove(cx: &Cx, stored: &Stored<Self>) -> Result<()> {
        let service = &stored.value;
        Gift::default().check_replacing(cx, &service.gift(), "default_role").await?;
        references::forget_service(cx, service).await?;
        documents::remove(cx, service).await?;
        entitlements::note_change(cx, service).await
    }
}
