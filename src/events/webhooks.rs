//! Delivery by Standard Webhooks.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use reqwest::Method;
use ring::hmac;
use serde::{Deserialize, Serialize};

use crate::audit::format::Link;
use crate::audit::{Event, chain};
use crate::config::Span;
use crate::context::Cx;
use crate::directory::operator_urls::{self, Target};
use crate::directory::resource::{self, Expect, Resource};
use crate::directory::webhooks::{self, Webhook};
use crate::error::{Error, Result};
use crate::outbound::{self, ChosenBy, Failure};
use crate::outbox::{self, Undelivered};

pub const CHANNEL: &str = "webhook";
const RETRY_FOR: Span = Span::hours(75);

/// Only ids are queued: the body is built at delivery, so it honours an erasure in between.
#[derive(Serialize, Deserialize)]
pub struct Call {
    webhook_id: String,
    event_id: String,
}

async fn queue(cx: &Cx, webhook_id: &str, event_id: &str) -> Result<()> {
    let call = Call { webhook_id: webhook_id.to_owned(), event_id: event_id.to_owned() };
    outbox::enqueue(cx, CHANNEL, webhook_id, &call, cx.now() + RETRY_FOR.as_secs()).await
}

pub(super) async fn enqueue(cx: &Cx, links: &[&Link]) -> Result<()> {
    for webhook in webhooks::all(cx).await?.values() {
        for link in links.iter().filter(|link| webhook.wants(&link.event)) {
            queue(cx, &webhook.id, &link.id).await?;
        }
    }
    Ok(())
}

/// Sends an event again, under the same `webhook-id`.
pub async fn replay(cx: &Cx, webhook_id: &str, event_id: &str) -> Result<()> {
    cx.require("write", Webhook::KIND)?;
    let cx = cx.begin().await?;
    let webhook = resource::find::<Webhook>(&cx, webhook_id).await?.value;
    let link = chain::link(&cx, event_id).await?.ok_or_else(|| Error::NotFound("this event".to_owned()))?;
    if !webhook.wants(&link.event) {
        return Err(Error::Conflict("the webhook is disabled or does not take this type of event".to_owned()));
    }
    queue(&cx, webhook_id, event_id).await?;
    Event::new("webhook.replayed").target(Webhook::KIND, webhook_id).detail("event", event_id).record(&cx).await?;
    cx.commit().await
}

pub async fn deliver(cx: &Cx, call: Call) -> Result<(), Undelivered> {
    attempt(cx, &call).await.unwrap_or_else(|error| Err(Undelivered::Retry(error.to_string())))
}

async fn attempt(cx: &Cx, call: &Call) -> Result<Result<(), Undelivered>> {
    // Not from memory: the event may be newer than this node's copy of the webhooks.
    let webhook = Webhook::load(cx, &call.webhook_id).await?.filter(|stored| !stored.value.disabled);
    let Some((webhook, link)) = webhook.zip(chain::link(cx, &call.event_id).await?) else { return Ok(Ok(())) };
    let target = Target::new("url", &webhook.value.url);
    let chosen_by = operator_urls::chosen_by::<Webhook>(cx, &call.webhook_id, &[target]).await?;
    let answer = post(cx, &webhook.value, chosen_by, &link).await;
    let outcome = answer.as_ref().map_or_else(ToString::to_string, |(status, _)| format!("answered {status}"));
    webhooks::log_attempt(cx, &call.webhook_id, &link.id, &link.event, matches!(answer, Ok((200..=299, _))), &outcome)
        .await?;
    let cause = format!("webhook {}: {outcome}", call.webhook_id);
    Ok(match answer {
        Ok((200..=299, _)) => Ok(()),
        Ok((410, _)) => {
            resource::save(
                cx,
                Webhook { disabled: true, secret: None, ..webhook.value },
                Expect::Version(webhook.version),
            )
            .await?;
            Err(Undelivered::GiveUp(cause))
        }
        Ok((_, Some(seconds))) => Err(Undelivered::RetryAfter(seconds, cause)),
        _ => Err(Undelivered::Retry(cause)),
    })
}

/// Returns the status and any `Retry-After`. Each attempt is signed afresh, since verifiers
/// refuse an old timestamp.
async fn post(cx: &Cx, webhook: &Webhook, chosen_by: ChosenBy, link: &Link) -> Result<(u16, Option<u32>), Failure> {
    let (body, now) = (super::payload(link).to_string(), cx.now());
    let key = webhook.signing_key().ok_or_else(|| Failure("the webhook has no secret".to_owned()))?;
    let signature =
        hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, &key), format!("{}.{now}.{body}", link.id).as_bytes());
    let request = cx
        .outbound
        .request(chosen_by, Method::POST, &webhook.url)?
        .header("content-type", "application/json")
        .header("webhook-id", &link.id)
        .header("webhook-timestamp", now)
        .header("webhook-signature", format!("v1,{}", STANDARD.encode(signature)))
        .body(body);
    let reply = outbound::send(request).await?;
    Ok((
        reply.status().as_u16(),
        reply.headers().get("retry-after").and_then(|seconds| seconds.to_str().ok()?.parse().ok()),
    ))
}
