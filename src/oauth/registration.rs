//! Dynamic client registration (RFC 7591) and its management (RFC 7592).

use std::sync::Arc;

use serde_json::{Value, json};
use url::Url;

use super::bearer::{self, invalid_token};
use super::possession::Sender;
use crate::access::admission::Way;
use crate::config::Span;
use crate::config::settings::RegistrationPolicy;
use crate::context::Cx;
use crate::crypto::jwt::{self, Algorithm};
use crate::directory::clients::{self, Client, GrantType, Registered, SubjectType, self_registered};
use crate::directory::resource::{self, Expect, Resource};
use crate::error::{Error, Refusal, Result};
use crate::json::{self, Object};
use crate::keys;
use crate::limits::{self, Limit};
use crate::outbound::ChosenBy;

/// What a client may say of itself. Anything else is ignored (RFC 7591 2), our own switches included.
const SELF_ASSERTED: &[&str] = &[
    "client_name",
    "application_type",
    "token_endpoint_auth_method",
    "redirect_uris",
    "grant_types",
    "response_types",
    "scope",
    "client_uri",
    "logo_uri",
    "policy_uri",
    "tos_uri",
    "initiate_login_uri",
    "contacts",
    "software_id",
    "software_version",
    "jwks",
    "jwks_uri",
    "token_endpoint_auth_signing_alg",
    "request_object_signing_alg",
    "request_uris",
    "id_token_signed_response_alg",
    "userinfo_signed_response_alg",
    "subject_type",
    "sector_identifier_uri",
    "default_max_age",
    "default_acr_values",
    "require_auth_time",
    "post_logout_redirect_uris",
    "backchannel_logout_uri",
    "backchannel_logout_session_required",
    "frontchannel_logout_uri",
    "frontchannel_logout_session_required",
    "require_pushed_authorization_requests",
    "require_signed_request_object",
    "authorization_signed_response_alg",
    "dpop_bound_access_tokens",
    "tls_client_certificate_bound_access_tokens",
    "tls_client_auth_subject_dn",
    "tls_client_auth_san_dns",
    "tls_client_auth_san_uri",
    "tls_client_auth_san_ip",
    "tls_client_auth_san_email",
];

pub async fn register(cx: &Cx, token: Option<&str>, sender: &Sender, body: &[u8]) -> Result<Value> {
    let mut cx = cx.on_own_authority();
    let policy = cx.settings().registration.policy;
    match policy {
        RegistrationPolicy::Open => {
            // One address gets a tenth of the places, in the time for which they are held.
            let max = (cx.settings().registration.max_clients / 10).max(100);
            let limit = Limit { name: "open registrations", max, window: Span::minutes(15) };
            cx.take(limit, &limits::address_key(cx.caller.address)).await?;
        }
        RegistrationPolicy::Token => {
            let token = token.ok_or_else(|| invalid_token("registration needs an initial access token"))?;
            let bearer = bearer::verify(&cx, token, sender, Way::Registration).await?;
            cx = cx.acting_as(bearer.actor(), cx.caller.rights.clone());
        }
        RegistrationPolicy::Closed => {
            return Err(Refusal::new("access_denied", "self-registration is closed")
                .status(403)
                .fix("Register the app as an admin, or change registration.policy.")
                .into());
        }
    }
    let with_token = policy == RegistrationPolicy::Token;
    let client = asserted(&cx, &parse(body)?, Object::new(), with_token).await?.prepare(&cx).await?;
    let cx = cx.begin().await?;
    let saved = resource::save_prepared(&cx, client, Expect::Absent).await?;
    let management_token = self_registered::mark(&cx, &saved.value.client_id, with_token).await?;
    let description = describe(&cx, &saved.value, saved.created_at, &management_token)?;
    cx.commit().await.map(|()| description)
}

/// An unknown client and a wrong token get the same answer (RFC 7592 2.1).
pub async fn managed_client(cx: &Cx, id: &str, token: &str) -> Result<Arc<Registered>> {
    let client =
        clients::find(cx, id).await?.filter(|client| client.has_registration_token(cx, token) && !client.disabled);
    Ok(client.ok_or_else(|| invalid_token("the registration access token is not this client's"))?)
}

pub async fn update(cx: &Cx, current: &Registered, token: &str, body: &[u8]) -> Result<Value> {
    let request = parse(body)?;
    let wrong_secret =
        |secret: &Value| secret.as_str().is_none_or(|secret| !current.compare_secret(cx, secret).is_accepted());
    if request.get("client_id") != Some(&json!(current.client_id))
        || request.get("client_secret").is_some_and(wrong_secret)
    {
        return Err(Refusal::new(
            "invalid_client_metadata",
            "client_id, and client_secret if given, must be the issued ones",
        )
        .into());
    }
    // Read again and saved by version, so that a slow request cannot undo what an admin did meanwhile.
    let stored = Client::load(cx, &current.client_id).await?.filter(|stored| !stored.value.disabled);
    let stored = stored.ok_or_else(|| invalid_token("the client is disabled or deleted"))?;
    // Trust that an admin gave to the client as it was must not pass to whatever it becomes.
    if stored.value.is_trusted_by_admin() {
        return Err(Error::Forbidden("an admin has taken this client over".to_owned()));
    }
    let client = asserted(cx, &request, set_by_admin(&stored.value)?, current.registered_with_token()).await?;
    check_move(&stored.value, &client)?;
    let saved = resource::save(&cx.on_own_authority(), client, Expect::Version(stored.version)).await?;
    describe(cx, &saved.value, saved.created_at, token)
}

/// The client that a metadata document describes, and the version of the stored copy, if any.
pub(super) async fn from_document(cx: &Cx, id: &str, document: &Object) -> Result<(Client, Option<i64>)> {
    let stored = Client::load(cx, id).await?;
    let blank = Client { client_id: id.to_owned(), ..Client::default() };
    let current = stored.as_ref().map_or(&blank, |stored| &stored.value);
    let client = match current.is_trusted_by_admin() {
        true => current.clone(),
        false => asserted(cx, document, set_by_admin(current)?, false).await?,
    };
    stored.iter().try_for_each(|stored| check_move(&stored.value, &client))?;
    Ok((client, stored.map(|stored| stored.version)))
}

/// Grants that it already holds would yield the subjects of a sector that it has not proven.
fn check_move(before: &Client, after: &Client) -> Result<()> {
    let sector = |client: &Client| (client.subject_type == SubjectType::Pairwise).then(|| client.sector());
    if sector(after).is_some() && sector(after) != sector(before) {
        return Err(bad_metadata(Error::invalid(
            "subject_type",
            "a client cannot move to another pairwise sector; register anew",
        )));
    }
    Ok(())
}

/// A new type of key in the tenant's key set breaks some verifiers, so only an admin adds one.
async fn check_algorithms(cx: &Cx, client: &Client) -> Result<()> {
    for algorithm in client.signing_algorithms().filter(|one| !matches!(one, Algorithm::RS256 | Algorithm::PS256)) {
        if !keys::has(cx, algorithm).await? {
            return Err(Error::invalid(
                "",
                format!("this server does not sign with {}; ask for RS256", algorithm.name()),
            ));
        }
    }
    Ok(())
}

fn set_by_admin(client: &Client) -> Result<Object> {
    let mut fields: Object = json::parse(serde_json::to_value(client)?)?;
    fields.retain(|name, _| !SELF_ASSERTED.contains(&name.as_str()));
    Ok(fields)
}

pub async fn delete(cx: &Cx, client: &Registered) -> Result<()> {
    resource::delete::<Client>(&cx.on_own_authority(), &client.client_id, Expect::Present).await
}

/// Only a hash of the secret is kept, so it appears only when it is made.
pub fn describe(cx: &Cx, client: &Client, created_at: i64, management_token: &str) -> Result<Value> {
    let mut description = serde_json::to_value(client)?;
    let added = json!({
        "client_id_issued_at": created_at,
        "client_secret_expires_at": client.token_endpoint_auth_method.uses_secret().then_some(0),
        "grant_types": client.grants(),
        "registration_access_token": management_token,
        "registration_client_uri": cx.tenant.url(&format!("/register/{}", client.client_id)),
    });
    json::merge(&mut description, &added);
    Ok(description)
}

fn parse(body: &[u8]) -> Result<Object> {
    json::from_bytes(body).and_then(json::parse).map_err(bad_metadata)
}

fn bad_metadata(error: Error) -> Error {
    match &error {
        Error::Invalid { field, .. } if field.starts_with("redirect_uris") => {
            Refusal::new("invalid_redirect_uri", error.to_string()).into()
        }
        Error::Invalid { .. } => Refusal::new("invalid_client_metadata", error.to_string()).into(),
        _ => error,
    }
}

/// `with_token` is how the client first registered, whatever the policy has become since.
async fn asserted(cx: &Cx, request: &Object, mut fields: Object, with_token: bool) -> Result<Client> {
    // Ignoring this one would send in the clear what the client expects to be encrypted.
    if let Some((name, _)) = request.iter().find(|(name, value)| {
        (name.ends_with("_encrypted_response_alg") || *name == "request_object_encryption_alg") && !value.is_null()
    }) {
        return Err(bad_metadata(Error::invalid(name, "encryption is not supported")));
    }
    if request.get("jwks").is_some_and(|keys| json::count(keys) > jwt::MAX_KEY_SET_VALUES) {
        return Err(bad_metadata(Error::invalid(
            "jwks",
            format!("must hold at most {} JSON values", jwt::MAX_KEY_SET_VALUES),
        )));
    }
    let given = request
        .iter()
        .filter(|(name, value)| SELF_ASSERTED.contains(&name.as_str()) && !value.is_null() && *value != "");
    fields.extend(given.map(|(name, value)| (name.clone(), value.clone())));
    let mut client: Client = json::parse(fields.into()).map_err(bad_metadata)?;
    let withheld = self_registered::withheld_scope(cx, &client.client_id).await?;
    let offered = self_registered::offered_scope(cx, &client, with_token).only(|name| !withheld.has(name));
    // RFC 7591 3.2.1 lets us grant less than was asked; the reply says what.
    client.scope = Some(client.scope.map_or_else(|| offered.clone(), |asked| asked.only(|name| offered.has(name))));
    if client.response_types.is_empty() && client.grants().contains(&GrantType::AuthorizationCode) {
        client.response_types.push("code".to_owned());
    }
    client.validate().and_then(|()| check_ownership(&client)).map_err(bad_metadata)?;
    check_algorithms(cx, &client).await.map_err(bad_metadata)?;
    check_sector(cx, &client).await.map_err(bad_metadata).map(|()| client)
}

/// Refuses a client that would gain from naming an address that is not its own.
fn check_ownership(client: &Client) -> Result<()> {
    let origin = |uri: &String| Url::parse(uri).ok().map(|url| url.origin());
    // Front-Channel Logout 2.
    if let Some(frame) = &client.frontchannel_logout_uri
        && !client.redirect_uris.iter().any(|uri| origin(uri) == origin(frame))
    {
        return Err(Error::invalid("frontchannel_logout_uri", "must have the scheme, host and port of a redirect URI"));
    }
    // A sector is proven by receiving the code there. Tokens that arrive by another way would
    // reveal the subjects of whichever site the client names.
    let is_https = |uri: &String| uri.get(..6).is_some_and(|scheme| scheme.eq_ignore_ascii_case("https:"));
    let (uris, has_document) = (&client.redirect_uris, client.sector_identifier_uri.is_some());
    let shares_sector = has_document || uris.first().is_some_and(is_https);
    let has_other_way =
        client.grants().contains(&GrantType::DeviceCode) || !(has_document || uris.iter().all(is_https));
    if client.subject_type == SubjectType::Pairwise && shares_sector && has_other_way {
        return Err(Error::invalid(
            "subject_type",
            "pairwise cannot mix a site's redirect URIs with the device grant or with another scheme",
        ));
    }
    Ok(())
}

/// OpenID Connect Registration 5: the sector's own document must list every redirect URI.
async fn check_sector(cx: &Cx, client: &Client) -> Result<()> {
    let Some(uri) = &client.sector_identifier_uri else { return Ok(()) };
    let listed =
        cx.outbound.get_json(ChosenBy::Stranger, uri).await.ok().and_then(|list| json::parse::<Vec<String>>(list).ok());
    if listed.is_some_and(|listed| {
        !client.redirect_uris.is_empty() && client.redirect_uris.iter().all(|uri| listed.contains(uri))
    }) {
        return Ok(());
    }
    Err(Error::invalid("sector_identifier_uri", "must be a public URL of a JSON array that lists every redirect URI"))
}
