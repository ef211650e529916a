//! The one ordered list of checks on a request to sign someone in.

use serde_json::Value;

use super::{claims, logout, pkce, resources, response};
use crate::context::Cx;
use crate::directory::clients::{Client, GrantType};
use crate::directory::scopes::{self, Scope};
use crate::error::{Error, Refusal, Result};
use crate::params::Params;
use crate::sessions::flows::Demands;
use crate::sessions::grants::RequestedClaims;
use crate::{json, sessions};

pub const MAX_VALUE_BYTES: usize = 4096;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Endpoint {
    /// A pushed request is checked when it is pushed, and again when the browser comes.
    Authorize(Delivery),
    Device,
}

/// How an authorization request reached us.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Delivery {
    pub pushed: bool,
    pub signed: bool,
}

#[derive(Clone, Copy)]
enum Check {
    Shape,
    Delivery,
    Registration,
    ResponseType,
    Grant,
    Scope,
    Resources,
    Pkce,
    Prompt,
    Assurance,
    Claims,
    Hints,
}

#[derive(PartialEq, Eq)]
enum Applies {
    Everywhere,
    InBrowser,
}

const CHECKS: &[(Check, Applies)] = &[
    (Check::Shape, Applies::Everywhere),
    (Check::Delivery, Applies::InBrowser),
    (Check::Registration, Applies::InBrowser),
    (Check::ResponseType, Applies::InBrowser),
    (Check::Grant, Applies::Everywhere),
    (Check::Scope, Applies::Everywhere),
    (Check::Resources, Applies::Everywhere),
    (Check::Pkce, Applies::InBrowser),
    (Check::Prompt, Applies::InBrowser),
    (Check::Assurance, Applies::InBrowser),
    (Check::Claims, Applies::InBrowser),
    (Check::Hints, Applies::InBrowser),
];

#[derive(Default)]
pub struct Checked {
    pub demands: Demands,
    pub code_challenge: Option<String>,
    pub claims: RequestedClaims,
    pub resources: Vec<String>,
}

pub async fn run(cx: &Cx, endpoint: Endpoint, client: &Client, params: &Params) -> Result<Checked> {
    let mut checked = Checked::default();
    checked.demands.client_id = Some(client.client_id.clone());
    for (check, _) in
        CHECKS.iter().filter(|(_, applies)| *applies == Applies::Everywhere || endpoint != Endpoint::Device)
    {
        match check {
            Check::Shape => shape(params)?,
            Check::Delivery => delivery(client, endpoint)?,
            Check::Registration => no_registration(params)?,
            Check::ResponseType => response_type(params)?,
            Check::Grant if endpoint == Endpoint::Device => require_grant(client, GrantType::DeviceCode)?,
            Check::Grant => require_grant(client, GrantType::AuthorizationCode)?,
            Check::Scope => scope(client, params, &mut checked.demands)?,
            Check::Resources => named_resources(cx, params, &mut checked).await?,
            Check::Pkce => checked.code_challenge = pkce::challenge(client, params)?,
            Check::Prompt => prompt(params, &mut checked.demands)?,
            Check::Assurance => assurance(client, params, &mut checked.demands)?,
            Check::Claims => claims_parameter(client, params, &mut checked)?,
            Check::Hints => hints(cx, client, params, &mut checked.demands).await?,
        }
    }
    Ok(checked)
}

fn invalid(description: impl Into<String>) -> Refusal {
    Refusal::new("invalid_request", description)
}

fn shape(params: &Params) -> Result<(), Refusal> {
    params.refuse_repeats()?;
    match ["state", "nonce", "scope", "claims", "login_hint", "idp_hint", "dpop_jkt"]
        .into_iter()
        .find(|name| params.text(name).len() > MAX_VALUE_BYTES)
    {
        Some(name) => Err(invalid(format!("{name} is longer than {MAX_VALUE_BYTES} bytes"))),
        None => Ok(()),
    }
}

fn delivery(client: &Client, endpoint: Endpoint) -> Result<(), Refusal> {
    match endpoint {
        Endpoint::Authorize(Delivery { pushed: false, .. })
            if client.fapi2 || client.require_pushed_authorization_requests =>
        {
            Err(invalid("this client must push its authorization requests")
                .fix("Have the app post the request to the pushed_authorization_request_endpoint first."))
        }
        Endpoint::Authorize(Delivery { signed: false, .. }) if client.require_signed_request_object => {
            Err(invalid("this client must sign its authorization requests")
                .fix("Have the app send a request object, or turn off require_signed_request_object."))
        }
        _ => Ok(()),
    }
}

/// OpenID Connect Core 3.1.2.6.
fn no_registration(params: &Params) -> Result<(), Refusal> {
    match params.get("registration") {
        Some(_) => Err(Refusal::new("registration_not_supported", "the registration parameter is not supported")),
        None => Ok(()),
    }
}

fn response_type(params: &Params) -> Result<(), Refusal> {
    let kind = params.require("response_type")?;
    if kind != "code" {
        return Err(Refusal::new("unsupported_response_type", "response_type must be code")
            .compared(kind, "code")
            .fix("Set the app to the authorization code flow; the implicit and hybrid flows are not offered."));
    }
    match params.get("response_mode").filter(|mode| response::mode_named(mode).is_none()) {
        Some(mode) => {
            Err(invalid("response_mode is not supported")
                .compared(mode, response::MODES.map(|(name, ..)| name).join(" ")))
        }
        None => Ok(()),
    }
}

pub fn require_grant(client: &Client, grant: GrantType) -> Result<(), Refusal> {
    if client.grants().contains(&grant) {
        return Ok(());
    }
    Err(Refusal::new("unauthorized_client", format!("this client may not use the grant {}", grant.name()))
        .compared(grant.name(), client.grants().iter().map(|grant| grant.name()).collect::<Vec<_>>().join(" "))
        .fix("Add the grant to the client's grant_types."))
}

pub fn require_within(asked: &Scope, allowed: &Scope, fix: &str) -> Result<(), Refusal> {
    let Some(extra) = asked.beyond(allowed) else { return Ok(()) };
    Err(Refusal::new(
        "invalid_scope",
        format!("the scope {} is not allowed here", extra.chars().take(100).collect::<String>()),
    )
    .compared(asked.to_string(), allowed.to_string())
    .fix(fix))
}

pub const SCOPE_FIX: &str = "Add the scope to the client's `scope`, or stop asking for it. A self-registered client keeps only \
    what registration.scopes offers, and none of that for client_credentials unless it registered with a token.";

fn scope(client: &Client, params: &Params, demands: &mut Demands) -> Result<(), Refusal> {
    let allowed = client.allowed_scope();
    // RFC 6749 3.3 allows a default: the client's API scopes, and nothing about the person.
    let asked = params
        .get("scope")
        .map_or_else(|| allowed.only(|name| !scopes::STANDARD.contains(&name) && !scopes::is_ours(name)), Scope::parse);
    require_within(&asked, allowed, SCOPE_FIX)?;
    let asked: Scope = asked.iter().chain(client.default_scope.iter().flat_map(Scope::iter)).collect();
    // OpenID Connect Core 11: ignored when no refresh token can follow.
    let can_refresh = client.grants().contains(&GrantType::RefreshToken);
    demands.scope = asked.only(|name| can_refresh || name != scopes::OFFLINE_ACCESS).to_string();
    Ok(())
}

/// The person is asked only for what the named services can use.
async fn named_resources(cx: &Cx, params: &Params, checked: &mut Checked) -> Result<()> {
    checked.resources = resources::named(cx, params).await?;
    let demands = &mut checked.demands;
    demands.scope = resources::narrow(cx, Scope::parse(&demands.scope), &checked.resources).await?.to_string();
    demands.consent_scope.clone_from(&demands.scope);
    Ok(())
}

fn prompt(params: &Params, demands: &mut Demands) -> Result<(), Refusal> {
    let prompt = params.text("prompt");
    for value in prompt.split_whitespace() {
        *match value {
            "none" => &mut demands.silent,
            "login" => &mut demands.fresh_sign_in,
            "consent" => &mut demands.ask_consent,
            "select_account" => &mut demands.select_account,
            "create" => &mut demands.create_account,
            _ => {
                return Err(invalid("prompt has an unknown value")
                    .compared(prompt, "none, login, consent, select_account or create"));
            }
        } = true;
    }
    if demands.silent && prompt.split_whitespace().any(|value| value != "none") {
        return Err(invalid("prompt=none cannot be combined with another value"));
    }
    Ok(())
}

fn assurance(client: &Client, params: &Params, demands: &mut Demands) -> Result<(), Refusal> {
    let max_age = params
        .get("max_age")
        .map(str::parse::<u64>)
        .transpose()
        .map_err(|_| invalid("max_age must be a whole number of seconds"))?;
    demands.max_age = max_age.or(client.default_max_age.map(u64::from)).map(|age| age.min(u32::MAX.into()) as i64);
    demands.fresh_sign_in |= demands.max_age == Some(0);
    demands.multi_factor = match params.get("acr_values") {
        Some(values) => wants_multi_factor(values.split_whitespace()),
        None => wants_multi_factor(client.default_acr_values.iter().map(String::as_str)),
    } == Some(true);
    Ok(())
}

/// By the first class that we know, since they come in order of preference.
fn wants_multi_factor<'a>(mut classes: impl Iterator<Item = &'a str>) -> Option<bool> {
    classes
        .find(|class| [sessions::ACR_SINGLE, sessions::ACR_MULTI].contains(class))
        .map(|class| class == sessions::ACR_MULTI)
}

/// OpenID Connect Core 5.5. A claim needs the same registration and consent as its scope.
fn claims_parameter(client: &Client, params: &Params, checked: &mut Checked) -> Result<(), Refusal> {
    let Some(text) = params.get("claims") else { return Ok(()) };
    let malformed = || invalid("claims must be a JSON object whose id_token and userinfo members are objects");
    let request = json::from_bytes(text.as_bytes()).ok().filter(Value::is_object).ok_or_else(malformed)?;
    let (allowed, demands) = (client.allowed_scope(), &mut checked.demands);
    for (place, names) in [("id_token", &mut checked.claims.id_token), ("userinfo", &mut checked.claims.userinfo)] {
        let Some(members) = request.get(place).filter(|members| !members.is_null()) else { continue };
        for name in members.as_object().ok_or_else(malformed)?.keys() {
            if let Some(scope) = claims::scope_of(name).filter(|scope| allowed.has(scope)) {
                names.push(name.clone());
                demands.consent_scope = Scope::parse(&format!("{} {scope}", demands.consent_scope)).to_string();
            }
        }
    }
    demands.subject = request.pointer("/id_token/sub/value").and_then(Value::as_str).map(str::to_owned);
    let Some(acr) = request.pointer("/id_token/acr") else { return Ok(()) };
    let classes: Vec<&str> = acr
        .get("values")
        .and_then(Value::as_array)
        .into_iter()
        .flatten()
        .chain(acr.get("value"))
        .filter_map(Value::as_str)
        .collect();
    match wants_multi_factor(classes.iter().copied()) {
        Some(multi_factor) => demands.multi_factor |= multi_factor,
        None if !classes.is_empty() && acr.get("essential") == Some(&Value::Bool(true)) => {
            return Err(Refusal::new(
                "unmet_authentication_requirements",
                "none of the essential acr values is offered",
            )
            .compared(classes.join(" "), format!("{} or {}", sessions::ACR_SINGLE, sessions::ACR_MULTI)));
        }
        None => {}
    }
    Ok(())
}

async fn hints(cx: &Cx, client: &Client, params: &Params, demands: &mut Demands) -> Result<(), Error> {
    demands.login_hint = params.owned("login_hint");
    demands.idp_hint = params.owned("idp_hint");
    demands.ui_locales = params
        .text("ui_locales")
        .split_whitespace()
        .filter(|tag| tag.len() <= 35)
        .take(10)
        .map(str::to_owned)
        .collect();
    let Some(token) = params.get("id_token_hint") else { return Ok(()) };
    let hint = logout::read_hint(cx, token).await?;
    if hint.client_id != client.client_id {
        return Err(invalid("id_token_hint was issued to another client")
            .compared(hint.client_id, &client.client_id)
            .into());
    }
    if demands.subject.replace(hint.subject.clone()).is_some_and(|other| other != hint.subject) {
        return Err(invalid("id_token_hint and the claims parameter name different people").into());
    }
    Ok(())
}
