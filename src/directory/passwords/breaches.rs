//! The range API of Have I Been Pwned, which sees only five digits of a password's SHA-1.

use std::time::Duration;

use reqwest::Method;
use ring::digest::{SHA1_FOR_LEGACY_USE_ONLY, digest};

use crate::context::Cx;
use crate::directory::operator_urls::{self, Target};
use crate::directory::tenants::TenantEntry;
use crate::outbound::{self, Failure};

/// A person is waiting.
const PATIENCE: Duration = Duration::from_secs(3);

/// An outage must not keep people from setting a password, so it counts as "not listed".
pub async fn is_listed(cx: &Cx, password: &str) -> bool {
    look_up(cx, password).await.unwrap_or_else(|Failure(cause)| {
        tracing::warn!(cause, "the breach check failed, so a password was accepted without it");
        false
    })
}

async fn look_up(cx: &Cx, password: &str) -> Result<bool, Failure> {
    let sha1 = digest(&SHA1_FOR_LEGACY_USE_ONLY, password.as_bytes());
    let hex: String = sha1.as_ref().iter().map(|byte| format!("{byte:02X}")).collect();
    let (prefix, suffix) = hex.split_at(5);
    let api = &cx.settings().passwords.breach_api_url;
    let chosen_by = operator_urls::chosen_by::<TenantEntry>(cx, &cx.tenant.id, &[Target::of_breach_check(api)]).await?;
    let request =
        cx.outbound.request(chosen_by, Method::GET, &format!("{}/range/{prefix}", api.trim_end_matches('/')))?;
    let reply = outbound::send(request.header("add-padding", "true").timeout(PATIENCE)).await?;
    if !reply.status().is_success() {
        return Err(Failure(format!("it answered {}", reply.status())));
    }
    // Padding rows have a count of 0.
    Ok(String::from_utf8_lossy(reply.body())
        .lines()
        .filter_map(|row| row.split_once(':'))
        .any(|(listed, count)| listed.eq_ignore_ascii_case(suffix) && count.trim() != "0"))
}
