//! Checking a password.

use super::amr;
use super::guard::{self, Guard, Source};
use crate::config::signin::Method;
use crate::context::Cx;
use crate::crypto::password::Verdict;
use crate::directory::factors::failures::Stage;
use crate::directory::passwords;
use crate::directory::users::{self, User};
use crate::error::Result;
use crate::sessions::Origin;
use crate::sessions::flows::{Flow, Proof};

/// Answers `Step::Identify`. Every failure costs the same and reads the same.
pub async fn sign_in(cx: &Cx, flow: &mut Flow, name: &str, password: &str, solution: &str) -> Result<()> {
    let user = users::find_by_login(cx, name).await?;
    let guard = Guard::first(cx, Source::of(flow, solution), name, user.as_ref(), Stage::First).await?;
    let proof = guard.attempt(cx, "login.wrong", Box::pin(verify(cx, user.as_ref(), password))).await?;
    flow.prove(cx, proof).await
}

/// The proof bears the stamp of the hash that was checked, so a reset made meanwhile voids it.
pub(super) async fn verify(cx: &Cx, user: Option<&User>, password: &str) -> Result<guard::Verdict<Proof>> {
    let user_id = user.map_or("", |user| &user.id);
    let origin = Origin::of(cx, user_id).await?;
    loop {
        let stored = passwords::stored_hash(cx, user_id).await?;
        let verdict = cx.hasher().verify(password, stored.as_deref()).await?;
        let Some(user) = user else { return Ok(Err("no such user")) };
        if stored.as_ref().is_some_and(|hash| cx.hasher().check_size(hash).is_err()) {
            return Ok(Err(
                "the stored hash needs more memory than hashing.max_memory_kib; raise that, or reset the password",
            ));
        }
        let Some(mut hash) = stored.filter(|_| !matches!(verdict, Verdict::Wrong)) else {
            return Ok(Err("wrong password"));
        };
        if !user.is_active() {
            return Ok(Err("the user is disabled or deleted"));
        }
        if matches!(verdict, Verdict::Outdated) {
            let stronger = cx.hasher().hash(password).await?;
            passwords::rehash(cx, &user.id, &hash, &stronger).await?;
            // Another sign-in, or a reset, got there first.
            if passwords::stored_hash(cx, &user.id).await?.as_ref() != Some(&stronger) {
                continue;
            }
            hash = stronger;
        }
        let amr = vec![amr::of(Method::Password).to_owned()];
        return Ok(Ok(super::proof_of(cx, user_id, amr, origin, super::stamp_of(cx, &hash))));
    }
}
