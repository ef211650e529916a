//! The refresh grant: rotation, a short grace, and the answer to reuse (RFC 9700 4.14).

use super::issue::{self, Basis, Terms, TokenResponse, invalid_grant};
use super::request_check;
use crate::access::validity::Kind;
use crate::context::Cx;
use crate::directory::clients::Registered;
use crate::directory::scopes::Scope;
use crate::error::{Refusal, Result};
use crate::sessions::grants::{self, Family};
use crate::sessions::{self, Ending};

const REUSE: &str = "refresh_reuse";

/// `narrowed` limits the new access token only; the family keeps its scope (RFC 6749 6).
pub async fn redeem(
    cx: &Cx,
    client: &Registered,
    token: &str,
    narrowed: Option<&str>,
    terms: &Terms,
) -> Result<TokenResponse> {
    let (mut family, mut generation) = usable_family(cx, client, token, terms, cx.clock.now_ms()).await?;
    let granted = Scope::parse(&family.grant.scope);
    let scope = narrowed.map_or_else(|| granted.clone(), Scope::parse);
    request_check::require_within(&scope, &granted, "A refresh can only narrow the scope. Sign in again to widen it.")?;
    let mut response =
        issue::tokens(cx, client, Basis::Grant(&family.grant, Kind::RefreshToken), &scope, terms).await?;
    while generation == family.generation {
        let holder = issue::new_holder(client, &family.grant, terms);
        // FAPI 2.0 Security Profile 5.3.2.1 forbids rotation, which gains such a client nothing.
        if grants::renew(cx, &mut family, !client.fapi2, holder, issue::grant_expiry(cx, true)).await? {
            break;
        }
        // The token was the newest when this request read it, so however long the winner took, it is not late.
        (family, generation) = usable_family(cx, client, token, terms, family.rotated_at_ms).await?;
    }
    if !family.offline
        && let Some(session) = sessions::find(cx, &family.grant.session_id).await?
    {
        session.note_use(cx).await?;
    }
    response.refresh_token = Some(family.refresh_token(cx));
    Ok(response)
}

/// The family, if the token is its newest or is the one before within the grace.
async fn usable_family(
    cx: &Cx,
    client: &Registered,
    token: &str,
    terms: &Terms,
    as_of_ms: i64,
) -> Result<(Family, i64)> {
    let sign_in_again =
        "Send the person through sign-in again. To outlive the browser session, ask for offline_access.";
    let Some((family, generation)) = grants::find_by_token(cx, token).await? else {
        return Err(invalid_grant("the refresh token is unknown, expired or revoked, or its session has ended")
            .fix(sign_in_again)
            .into());
    };
    if family.grant.client_id != client.client_id {
        return Err(invalid_grant("the refresh token was issued to another client")
            .compared(&client.client_id, &family.grant.client_id)
            .into());
    }
    // Before the check for reuse, so that a stolen token is no use even for ending the session.
    if !family.grant.holder.is_met_by(&terms.holder) {
        return Err(invalid_grant("the refresh token is bound to a key that the request did not prove")
            .fix("Refresh with the DPoP key or certificate that got the token.")
            .into());
    }
    let since_rotation_ms = (as_of_ms - family.rotated_at_ms).max(0);
    let in_grace = !client.fapi2
        && generation + 1 == family.generation
        && since_rotation_ms < cx.settings().tokens.refresh_grace.as_secs() * 1000;
    if generation != family.generation && !in_grace {
        return Err(end_reused(cx, &family, generation).await?.into());
    }
    if cx.now() >= issue::refresh_expiry(cx, &family) {
        return Err(invalid_grant("the refresh token has expired").fix(sign_in_again).into());
    }
    Ok((family, generation))
}

async fn end_reused(cx: &Cx, family: &Family, generation: i64) -> Result<Refusal> {
    let (grant, cx) = (&family.grant, cx.begin().await?);
    if cx.settings().tokens.reuse_ends_all_sessions {
        sessions::end_all(&cx, &grant.user_id, None, Ending::Revoked(REUSE)).await?;
    } else {
        sessions::end(&cx, &grant.session_id, Ending::Closed(REUSE)).await?;
        grants::revoke(&cx, &grant.id, REUSE).await?;
    }
    grants::event("grant.reuse_detected", grant).record(&cx).await?;
    let refusal = invalid_grant("refresh token reuse: the token had already been replaced, so its family and session were ended")
        .compared(format!("token number {}", generation + 1), format!("token number {}", family.generation + 1))
        .fix(format!(
            "The app must store each new refresh token; the previous one works for only {}. If it does, the token may have been stolen.",
            cx.settings().tokens.refresh_grace
        ));
    cx.commit().await.map(|()| refusal)
}
