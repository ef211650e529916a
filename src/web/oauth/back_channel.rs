//! Endpoints that an app calls directly.

use actix_web::http::{Method, header};
use actix_web::web::Payload;
use actix_web::{HttpMessage, HttpResponse};
use serde_json::json;

use crate::access::admission::Way;
use crate::context::{Cx, Rights};
use crate::directory::clients::Registered;
use crate::error::{Error, Refusal, Result};
use crate::oauth::introspection::{self, UserInfo};
use crate::oauth::{client_auth, device, dpop, possession, pushed, token};
use crate::params::Params;
use crate::sessions::grants::Holder;
use crate::web::Reply;
use crate::web::visit::Visit;

/// Authenticates the client and runs `work` as it.
async fn as_client(visit: &Visit, body: Payload, work: impl AsyncFnOnce(&Cx, &Registered, &Params) -> Reply) -> Reply {
    let params = visit.params(body).await?;
    let (route, certificate) = (visit.request.path(), visit.certificate()?);
    let client =
        client_auth::authenticate(&visit.cx, route, visit.header("authorization"), &params, certificate.as_ref())
            .await?;
    if !client.is_public() {
        visit.note_authenticated();
    }
    let cx = visit.cx.acting_as(format!("client:{}", client.client_id), Rights::NONE);
    work(&cx, &client, &params).await.map_err(|error| {
        if let Error::Refused(refusal) = error { refusal.client(&client.client_id).into() } else { error }
    })
}

/// The same where the request may prove keys to bind tokens to.
async fn as_holder(
    visit: &Visit,
    body: Payload,
    work: impl AsyncFnOnce(&Cx, &Registered, &Params, &Holder) -> Reply,
) -> Reply {
    // Read first, so that asking for a nonce does not use up the client's assertion.
    let sender = visit.sender()?;
    let proof = dpop::read(&visit.cx, &sender, None)?;
    let nonce = proof.as_ref().and_then(|_| dpop::nonce(&visit.cx));
    let mut response = as_client(visit, body, async |cx, client, params| {
        work(cx, client, params, &possession::holder(cx, client, proof, sender.certificate.as_ref()).await?).await
    })
    .await?;
    if let Some(nonce) = nonce {
        let nonce = header::HeaderValue::try_from(nonce).map_err(Error::internal)?;
        response.headers_mut().insert(header::HeaderName::from_static("dpop-nonce"), nonce);
    }
    Ok(response)
}

pub async fn token(visit: Visit, body: Payload) -> Reply {
    as_holder(&visit, body, async |cx, client, params, holder| {
        let tokens = token::exchange(cx, client, params, holder).await?;
        visit.note_authenticated();
        Ok(HttpResponse::Ok().insert_header((header::PRAGMA, "no-cache")).json(tokens))
    })
    .await
}

pub async fn push(visit: Visit, body: Payload) -> Reply {
    as_holder(&visit, body, async |cx, client, params, holder| {
        Ok(HttpResponse::Created().json(pushed::push(cx, client, params, holder).await?))
    })
    .await
}

pub async fn introspect(visit: Visit, body: Payload) -> Reply {
    as_client(&visit, body, async |cx, client, params| {
        let description =
            introspection::introspect(cx, client, params.require("token")?).await?.unwrap_or_else(|why| {
                visit.note_refusal(why.client(&client.client_id));
                json!({ "active": false })
            });
        Ok(HttpResponse::Ok().json(description))
    })
    .await
}

pub async fn revoke(visit: Visit, body: Payload) -> Reply {
    as_client(&visit, body, async |cx, client, params| {
        introspection::revoke(cx, client, params.require("token")?).await.map(|()| HttpResponse::Ok().finish())
    })
    .await
}

pub async fn device_authorization(visit: Visit, body: Payload) -> Reply {
    as_client(&visit, body, async |cx, client, params| {
        Ok(HttpResponse::Ok().json(device::start(cx, client, params).await?))
    })
    .await
}

pub async fn userinfo(visit: Visit, body: Payload) -> Reply {
    let bearer =
        visit.verify_bearer(access_token(&visit, body).await?.as_deref(), visit.sender()?, Way::UserInfo).await?;
    Ok(match introspection::userinfo(&visit.cx, &bearer).await? {
        UserInfo::Plain(claims) => HttpResponse::Ok().json(claims),
        UserInfo::Signed(token) => HttpResponse::Ok().content_type("application/jwt").body(token),
    })
}

/// From the header or a posted form, but not both (RFC 6750 2), and never from the URL.
async fn access_token(visit: &Visit, body: Payload) -> Result<Option<String>> {
    let has_form =
        visit.request.method() == Method::POST && visit.request.content_type() == "application/x-www-form-urlencoded";
    let posted = if has_form { visit.params(body).await?.owned("access_token") } else { None };
    match (visit.bearer_token(), posted) {
        (Some(_), Some(_)) => Err(Refusal::new("invalid_request", "send the access token once, not twice").into()),
        (in_header, posted) => Ok(in_header.map(str::to_owned).or(posted)),
    }
}
