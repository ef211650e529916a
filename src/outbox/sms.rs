//! SMS by Twilio's Messages API.

use reqwest::Method;
use serde::{Deserialize, Serialize};

use super::{Undelivered, mail};
use crate::config::Span;
use crate::context::{Core, Cx};
use crate::db::args;
use crate::error::Result;
use crate::json;
use crate::outbound::{self, ChosenBy, Failure};

pub const CHANNEL: &str = "sms";

/// How long one failure speaks for the service, unless a later message gets through.
const OUTAGE_MEMORY: Span = Span::minutes(5);

#[derive(Serialize, Deserialize)]
pub struct Sms {
    pub to: String,
    pub body: String,
}

pub fn is_available(core: &Core) -> bool {
    core.config.demo || core.config.server.sms.account_sid.is_some()
}

/// Whether `sms.allowed_prefixes` lets messages go to this E.164 number.
pub fn reaches(core: &Core, number: &str) -> bool {
    let allowed = &core.config.server.sms.allowed_prefixes;
    allowed.is_empty() || allowed.iter().any(|prefix| number.starts_with(prefix))
}

/// A tenant words its own messages, and a phone may fetch a link to preview it. So the code is part of no link.
pub fn with_code_apart(body: &str, code: &str) -> String {
    let is_link =
        |word: &str| word.contains('/') || word.trim_end_matches(|c: char| !c.is_alphanumeric()).contains('.');
    let apart = |word: &str| if is_link(word) { word.replace(code, &format!(" {code} ")) } else { word.to_owned() };
    body.split(' ').map(apart).collect::<Vec<_>>().join(" ")
}

pub async fn enqueue(cx: &Cx, sms: &Sms, expires_at: i64) -> Result<()> {
    super::enqueue(cx, CHANNEL, "", sms, expires_at).await
}

/// Whether the latest attempt failed, a short while ago, for a reason other than its recipient.
pub async fn is_failing(cx: &Cx) -> Result<bool> {
    let sql = "SELECT COUNT(*) FROM sms_outages WHERE tenant_id = $1 AND failed_at > $2";
    Ok(cx.db.number(sql, args![cx.tenant.id, cx.now() - OUTAGE_MEMORY.as_secs()]).await? > 0)
}

pub async fn deliver(cx: &Cx, sms: Sms, expires_at: i64) -> Result<(), Undelivered> {
    if !reaches(cx, &sms.to) {
        return Err(Undelivered::GiveUp("the number is outside sms.allowed_prefixes".to_owned()));
    }
    let options = &cx.config.server.sms;
    let (Some(sid), Some(token), Some(from)) = (&options.account_sid, &options.auth_token, &options.from) else {
        return mail::print_in_demo(cx, &format!("SMS to {}", sms.to), &sms.body);
    };
    let url = format!("{}/2010-04-01/Accounts/{sid}/Messages.json", options.api_url.trim_end_matches('/'));
    let sender = if from.starts_with("MG") && from.len() == 34 { "MessagingServiceSid" } else { "From" };
    let validity = (expires_at - cx.now()).clamp(1, 36_000).to_string();
    let form = [("To", &sms.to), (sender, from), ("Body", &sms.body), ("ValidityPeriod", &validity)];
    let reply = async {
        let request = cx.outbound.request(ChosenBy::Admin, Method::POST, &url)?;
        outbound::send(request.basic_auth(sid, Some(token.expose())).form(&form)).await
    };
    let outcome = match reply.await {
        Err(Failure(cause)) => Err(Undelivered::Retry(cause)),
        Ok(reply) if reply.status().is_success() => Ok(()),
        Ok(reply) => {
            let code = json::from_bytes(reply.body()).ok().and_then(|body| body["code"].as_i64()).unwrap_or_default();
            let cause = format!("Twilio answered {} with code {code}", reply.status().as_u16());
            match reply.status().as_u16() {
                429 | 500.. => Err(Undelivered::Retry(cause)),
                401 => Err(Undelivered::GiveUp(cause)),
                // Anyone can name a number that Twilio refuses, which must not pass for an outage.
                _ => return Err(Undelivered::GiveUp(cause)),
            }
        }
    };
    if let Err(error) = note_health(cx, outcome.is_ok()).await {
        tracing::warn!(cause = error.to_string(), "the state of SMS delivery was not stored");
    }
    outcome
}

async fn note_health(cx: &Cx, healthy: bool) -> Result<()> {
    if healthy {
        return cx.db.execute("DELETE FROM sms_outages WHERE tenant_id = $1", args![cx.tenant.id]).await.map(drop);
    }
    let sql = "INSERT INTO sms_outages (tenant_id, failed_at) VALUES ($1, $2)
               ON CONFLICT (tenant_id) DO UPDATE SET failed_at = $2";
    cx.db.execute(sql, args![cx.tenant.id, cx.now()]).await.map(drop)
}

#[cfg(test)]
mod tests {
    use super::with_code_apart;

    #[test]
    fn a_code_is_taken_out_of_a_link_and_otherwise_left_alone() {
        for (body, sent) in [
            ("Open https://a.example/?c=123456 now", "Open https://a.example/?c= 123456  now"),
            ("x123456.a.example", "x 123456 .a.example"),
            ("Your code is 123456. @id.example.com #123456", "Your code is 123456. @id.example.com #123456"),
        ] {
            assert_eq!(with_code_apart(body, "123456"), sent);
        }
    }
}
