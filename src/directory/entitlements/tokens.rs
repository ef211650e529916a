//! Which services a token is for, and what it says about access. `access::admission` says who may have one.

use std::collections::BTreeSet;

use serde_json::json;

use super::{Definitions, definitions};
use crate::context::Cx;
use crate::directory::clients::Client;
use crate::directory::roles::permissions;
use crate::directory::scopes::{self, Scope};
use crate::directory::services::Service;
use crate::directory::users::User;
use crate::error::Result;
use crate::json::Object;

/// What tokens for one user, client and scope say about access.
pub struct Entitlements {
    pub audiences: Vec<String>,
    pub access_token_claims: Object,
    /// For the ID token and userinfo.
    pub identity_claims: Object,
}

impl Definitions {
    /// The services that a scope asks for: those with one of the `wanted` audiences, if any are given.
    pub fn services_for(&self, scope: &Scope, wanted: &[impl AsRef<str>]) -> Vec<&Service> {
        let is_wanted = |audience: &str| wanted.is_empty() || wanted.iter().any(|name| name.as_ref() == audience);
        let in_scope = self.services.values().filter(|service| service.scopes.iter().any(|name| scope.has(name)));
        in_scope.filter(|service| is_wanted(service.audience())).collect()
    }
}

/// Counts only the services with one of the `wanted` audiences, if any are given.
pub async fn for_audiences(
    cx: &Cx,
    user: Option<&User>,
    client: &Client,
    scope: &Scope,
    wanted: &[String],
) -> Result<Entitlements> {
    let defined = definitions(cx).await?;
    let asked = defined.services_for(scope, wanted);
    let mut audiences: Vec<String> = asked.iter().map(|service| service.audience().to_owned()).collect();
    if audiences.is_empty() || scope.iter().any(scopes::is_ours) {
        audiences.push(cx.tenant.issuer.as_str().to_owned());
    }
    let mut access = Object::from_iter([("org_id".to_owned(), json!(cx.tenant.id))]);
    if cx.tenant.as_keycloak {
        access.extend([("azp".to_owned(), json!(client.client_id)), ("typ".to_owned(), json!("Bearer"))]);
    }
    let Some(user) = user else {
        return Ok(Entitlements { audiences, access_token_claims: access, identity_claims: Object::new() });
    };

    let held = defined.holdings(user);
    // The service that shares the client's id is the app itself, whatever the scope.
    let involved: Vec<&Service> = asked.iter().copied().chain(defined.services.get(&client.client_id)).collect();
    let mut identity: Object = involved.iter().flat_map(|service| service.claims_about(user)).collect();
    if scope.has("groups") {
        identity.insert("groups".to_owned(), json!(held.groups));
    }
    access.extend(identity.clone());
    if cx.tenant.as_keycloak {
        access.extend(defined.keycloak_claims(user, &held, scope));
    }
    let readers: Vec<&str> =
        asked.iter().map(|service| service.id.as_str()).chain([client.client_id.as_str()]).collect();
    let roles = defined.roles_for(&held, &readers);
    if scope.has("roles") {
        identity.insert("roles".to_owned(), json!(roles));
    }
    let mut services: BTreeSet<&String> = asked.iter().map(|service| &service.id).collect();
    services.extend(held.services.get(&client.client_id));
    if scope.iter().any(|name| matches!(name, "profile" | "roles") || !scopes::STANDARD.contains(&name)) {
        let mut granted = defined.graph.permissions(roles.iter().copied());
        granted.retain(|name| match defined.catalogue.get(*name).and_then(|entry| entry.service.as_deref()) {
            Some(service) => readers.contains(&service),
            None => !permissions::is_admin(name) || scope.has(scopes::ADMIN),
        });
        access.insert("roles".to_owned(), json!(roles));
        access.extend((!granted.is_empty()).then(|| ("permissions".to_owned(), json!(granted))));
        if asked.is_empty() {
            services.extend(&held.services);
        }
    }
    access.extend((!services.is_empty()).then(|| ("services".to_owned(), json!(services))));
    Ok(Entitlements { audiences, access_token_claims: access, identity_claims: identity })
}

/// Whether `client` speaks for one of a token's audiences, and so may introspect it.
pub async fn is_audience(cx: &Cx, client: &Client, audiences: &[String]) -> Result<bool> {
    Ok(definitions(cx)
        .await?
        .services
        .get(&client.client_id)
        .is_some_and(|own| audiences.iter().any(|name| name == own.audience())))
}

/// The scopes that the tenant's services define.
pub async fn service_scopes(cx: &Cx) -> Result<Scope> {
    Ok(definitions(cx).await?.services.values().flat_map(|service| &service.scopes).map(String::as_str).collect())
}
