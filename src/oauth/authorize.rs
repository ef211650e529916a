//! The authorization endpoint: from a request to a flow, and from a finished flow to a code.

use std::sync::Arc;

use super::request_check::{self, Delivery, Endpoint};
use super::{client_documents, pushed, request_object, response};
use crate::config::Span;
use crate::context::Cx;
use crate::crypto;
use crate::directory::clients::{self, ApplicationType, Registered, redirect_uri};
use crate::directory::scopes::{self, Scope};
use crate::error::{Error, Refusal, Result};
use crate::params::Params;
use crate::sessions::authorization::{Authorization, ReplyTo, ResponseMode};
use crate::sessions::codes::{self, Code};
use crate::sessions::flows::Demands;
use crate::sessions::grants::Grant;
use crate::sessions::pushed_requests::Use;
use crate::sessions::{Session, consents};

/// FAPI 2.0 Security Profile 5.3.2.1.
const FAPI_CODE_LIFETIME: Span = Span::seconds(60);

/// Until the client and its redirect URI are known to be good, a fault is an `Err` and is shown
/// to the person (RFC 6749 4.1.2.1). After that it goes back to the app.
pub enum Request {
    Valid(Box<(Authorization, Demands)>),
    Refused(ReplyTo, Refusal),
}

pub async fn check(cx: &Cx, params: &Params) -> Result<Request> {
    let shown = |refusal: Refusal| refusal.message("error.app_request").client(params.text("client_id"));
    if ["client_id", "redirect_uri"].into_iter().any(|name| params.all(name).count() > 1) {
        params.refuse_repeats().map_err(shown)?;
    }
    let client = enabled_client(cx, params.require("client_id").map_err(shown)?).await?;
    let (unpacked, delivery, pushed) = match unpack(cx, &client, params).await {
        Ok(unpacked) => unpacked,
        // Nothing inside a bad request object is believed, not even where to send the error.
        Err(Error::Refused(refusal)) => {
            return match reply_to(&client, params).ok().filter(|_| params.get("redirect_uri").is_some()) {
                Some(reply_to) => Ok(Request::Refused(reply_to, refusal.client(&client.client_id))),
                None => Err(shown(*refusal).into()),
            };
        }
        Err(error) => return Err(error),
    };
    examine(cx, &client, &unpacked, delivery, pushed).await
}

/// The request itself, from wherever the browser's parameters say that it is.
async fn unpack(cx: &Cx, client: &Registered, params: &Params) -> Result<(Params, Delivery, Option<Use>)> {
    if let Some(id) = params.text("request_uri").strip_prefix(pushed::URI_PREFIX) {
        let (params, delivery, this_use) = pushed::recall(cx, client, id).await?;
        return Ok((params, delivery, Some(this_use)));
    }
    let object = request_object::unpack(cx, client, params, false).await?;
    let delivery = Delivery { pushed: false, signed: object.is_some() };
    Ok((object.unwrap_or_else(|| params.clone()), delivery, None))
}

pub(super) async fn examine(
    cx: &Cx,
    client: &Registered,
    params: &Params,
    delivery: Delivery,
    pushed: Option<Use>,
) -> Result<Request> {
    let reply_to =
        reply_to(client, params).map_err(|refusal| refusal.message("error.app_request").client(&client.client_id))?;
    let mut checked = match request_check::run(cx, Endpoint::Authorize(delivery), client, params).await {
        Ok(checked) => checked,
        Err(Error::Refused(refusal)) => return Ok(Request::Refused(reply_to, refusal.client(&client.client_id))),
        Err(error) => return Err(error),
    };
    // RFC 8252 8.6: everyone knows a document's URL, and any local program can take its redirect.
    checked.demands.ask_consent |= client.document_host().is_some()
        && client.is_public()
        && !client.skip_consent
        && !reply_to.redirect_uri.starts_with("https:");
    let authorization = Authorization {
        reply_to,
        redirect_uri_sent: params.get("redirect_uri").is_some(),
        code_challenge: checked.code_challenge,
        nonce: params.owned("nonce"),
        claims: checked.claims,
        resources: checked.resources,
        dpop_key: params.owned("dpop_jkt"),
        pushed,
    };
    Ok(Request::Valid(Box::new((authorization, checked.demands))))
}

pub async fn enabled_client(cx: &Cx, id: &str) -> Result<Arc<Registered>> {
    let refusal = || Refusal::new("invalid_client", "the client is not known").message("error.app_request").client(id);
    match client_documents::find_or_fetch(cx, id).await? {
        Some(client) if client.disabled => {
            Err(refusal().because("the client is disabled").fix("Enable the client.").into())
        }
        Some(client) if !client.is_delisted(cx) => Ok(client),
        _ if id.starts_with("https://") => Err(refusal()
            .because("no client has this client_id, and its host may not serve a metadata document")
            .compared(id, cx.settings().registration.metadata_documents.join(" "))
            .fix("Add the host to registration.metadata_documents, or register the app.")
            .into()),
        _ => Err(refusal()
            .because("no client has this client_id")
            .compared(id, format!("a client of the tenant {}", cx.tenant.id))
            .fix("Copy the client id from the app's registration, and check that the app uses this tenant's issuer.")
            .into()),
    }
}

fn reply_to(client: &Registered, params: &Params) -> Result<ReplyTo, Refusal> {
    let (mode, signed) = response::mode_named(params.text("response_mode")).unwrap_or((ResponseMode::Query, false));
    Ok(ReplyTo {
        redirect_uri: redirect_target(client, params)?,
        state: params.owned("state").filter(|state| state.len() <= request_check::MAX_VALUE_BYTES),
        mode,
        signed_for: signed.then(|| client.client_id.clone()),
    })
}

fn redirect_target(client: &Registered, params: &Params) -> Result<String, Refusal> {
    let received = match (params.get("redirect_uri"), client.redirect_uris.as_slice()) {
        // OAuth lets a client with one URI leave it out; OpenID Connect and FAPI do not.
        (None, [only]) if !client.fapi2 && !Scope::parse(params.text("scope")).has(scopes::OPENID) => only,
        _ => params.require("redirect_uri")?,
    };
    require_registered(client, "redirect_uri", &client.redirect_uris, received).map(|()| received.to_owned())
}

pub(super) fn require_registered(
    client: &Registered,
    name: &str,
    registered: &[String],
    received: &str,
) -> Result<(), Refusal> {
    let is_native = client.application_type == ApplicationType::Native;
    if registered.iter().any(|uri| redirect_uri::matches(uri, received, is_native)) {
        return Ok(());
    }
    let (nearest, cause) = redirect_uri::diagnose(registered, received);
    Err(Refusal::new("invalid_request", format!("{name} is not registered for this client"))
        .because(cause)
        .compared(received, nearest)
        .fix(format!("Make the app send the registered URI exactly, or add the received one to the client's {name}s.")))
}

/// `session` is the one that the step function finished with.
pub async fn new_grant(cx: &Cx, demands: &Demands, session: &Session) -> Result<Grant> {
    let client = enabled_client(cx, demands.client_id.as_deref().unwrap_or_default()).await?;
    Ok(Grant {
        id: crypto::random_id(),
        client_id: client.client_id.clone(),
        user_id: session.user_id.clone(),
        session_id: session.id.clone(),
        scope: demands.scope.clone(),
        auth_time: session.auth_time,
        amr: session.methods(),
        origin: session.origin.clone(),
        client_stamp: client.stamp().to_owned(),
        ..Grant::default()
    })
}

/// Call only when the step function says that the flow may finish.
pub async fn issue_code(
    cx: &Cx,
    authorization: &Authorization,
    demands: &Demands,
    session: &Session,
) -> Result<String> {
    let code = Code {
        grant: Grant {
            resources: authorization.resources.clone(),
            claims: authorization.claims.clone(),
            ..new_grant(cx, demands, session).await?
        },
        redirect_uri: authorization.reply_to.redirect_uri.clone(),
        redirect_uri_sent: authorization.redirect_uri_sent,
        code_challenge: authorization.code_challenge.clone(),
        nonce: authorization.nonce.clone(),
        dpop_key: authorization.dpop_key.clone(),
    };
    let usual = cx.settings().tokens.code_ttl;
    let lifetime =
        if enabled_client(cx, &code.grant.client_id).await?.fapi2 { usual.min(FAPI_CODE_LIFETIME) } else { usual };
    let Some(pushed) = &authorization.pushed else { return codes::create(cx, &code, lifetime).await };
    let cx = cx.begin().await?;
    if !pushed.spend(&cx).await? {
        return Err(pushed::unusable().client(&code.grant.client_id).into());
    }
    let secret = codes::create(&cx, &code, lifetime).await?;
    cx.commit().await.map(|()| secret)
}

/// A flow may have waited for hours, in which an admin may have withdrawn the URI.
pub async fn recheck_target(cx: &Cx, demands: &Demands, reply_to: &ReplyTo) -> Result<()> {
    let client = enabled_client(cx, demands.client_id.as_deref().unwrap_or_default()).await?;
    Ok(require_registered(&client, "redirect_uri", &client.redirect_uris, &reply_to.redirect_uri)
        .map_err(|refusal| refusal.message("error.app_request"))?)
}

/// Whether a browser may be sent to a client's URI without the person having agreed to anything. If
/// a stranger chose it, that would lend the issuer's name to any site (RFC 9700 4.11.2).
pub async fn may_redirect_unasked(cx: &Cx, client_id: &str, uri: &str, user_id: Option<&str>) -> Result<bool> {
    let (Some(client), Ok(url)) = (clients::find(cx, client_id).await?, url::Url::parse(uri)) else { return Ok(false) };
    // Browsers have schemes that open a web page. One in reverse domain order is an app's own (RFC 8252 7.1).
    let stays_on_device =
        url.scheme().contains('.') || (url.scheme().starts_with("http") && crate::text::is_loopback(&url));
    Ok(stays_on_device
        || !client.is_strangers(cx)
        || clients::self_registered::is_known_origin(cx, &url).await?
        || consents::covers(cx, user_id.unwrap_or_default(), client_id, "").await?)
}
