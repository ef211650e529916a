//! A user's second factors, and what else is kept about how they sign in.

pub mod codes;
pub mod failures;
pub mod familiar;
pub mod recovery;
pub mod totp;

pub use failures::{locked_until, unlock};
pub use totp::{check_totp_secret, set_totp};

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{letters, users};
use crate::audit::Event;
use crate::config::signin::Method;
use crate::context::{Core, Cx};
use crate::db::args;
use crate::error::{Error, Refusal, Result};
use crate::sessions::sweep::{batch, drain};
use crate::{crypto, text};

const PURPOSE: &str = "factor";
const MAX_PASSKEYS: usize = 20;

#[derive(Serialize, sqlx::FromRow)]
pub struct Factor {
    pub id: String,
    /// `passkey`, `totp`, `email`, `sms` or `recovery`.
    pub kind: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
    pub created_at: i64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub last_used_at: Option<i64>,
    #[serde(skip)]
    pub user_id: String,
    /// Whether a code to the account's address may stand in while this factor cannot be reached.
    #[serde(skip)]
    pub email_stands_in: bool,
    #[serde(skip)]
    sealed: String,
}

impl Factor {
    pub fn is(&self, method: Method) -> bool {
        self.kind == method.name()
    }

    pub fn secret<T: DeserializeOwned>(&self, cx: &Cx) -> Result<T> {
        cx.open(PURPOSE, &self.id, &self.sealed)
    }

    pub async fn replace_secret(&self, cx: &Cx, secret: &impl Serialize) -> Result<()> {
        let sql = "UPDATE factors SET sealed = $3 WHERE tenant_id = $1 AND id = $2";
        cx.db.execute(sql, args![cx.tenant.id, self.id, cx.seal(PURPOSE, &self.id, secret)?]).await.map(drop)
    }

    pub async fn note_use(&self, cx: &Cx) -> Result<()> {
        let sql = "UPDATE factors SET last_used_at = $3 WHERE tenant_id = $1 AND id = $2";
        cx.db.execute(sql, args![cx.tenant.id, self.id, cx.now()]).await.map(drop)
    }
}

macro_rules! select {
    ($rest:literal) => {
        concat!(
            "SELECT id, kind, name, created_at, last_used_at, user_id, email_stands_in, sealed FROM factors
             WHERE tenant_id = $1 AND ",
            $rest
        )
    };
}

pub async fn list(cx: &Cx, user_id: &str) -> Result<Vec<Factor>> {
    cx.db.all(select!("user_id = $2 ORDER BY created_at, id"), args![cx.tenant.id, user_id]).await
}

/// The user's factor of a kind other than passkey, of which there can be several.
pub async fn find(cx: &Cx, user_id: &str, method: Method) -> Result<Option<Factor>> {
    cx.db.optional(select!("user_id = $2 AND kind = $3"), args![cx.tenant.id, user_id, method.name()]).await
}

pub async fn find_passkey(cx: &Cx, credential_id: &[u8]) -> Result<Option<Factor>> {
    cx.db.optional(select!("credential = $2"), args![cx.tenant.id, digest(credential_id)]).await
}

fn digest(credential_id: &[u8]) -> String {
    crypto::base64url(crypto::sha256(credential_id))
}

/// Adds a factor in place of any other of its kind, and returns its id.
pub async fn replace(cx: &Cx, user_id: &str, method: Method, secret: &impl Serialize) -> Result<String> {
    let cx = cx.begin().await?;
    lock(&cx, user_id).await?;
    let sql = "DELETE FROM factors WHERE tenant_id = $1 AND user_id = $2 AND kind = $3";
    // People replace a factor when they have lost its device, which may be a remembered one.
    if cx.db.execute(sql, args![cx.tenant.id, user_id, method.name()]).await? > 0 && method != Method::Recovery {
        familiar::stop_remembering(&cx, user_id).await?;
    }
    let id = insert(&cx, user_id, method, secret, None).await?;
    cx.commit().await.map(|()| id)
}

pub async fn add_passkey(cx: &Cx, user_id: &str, credential_id: &[u8], passkey: &impl Serialize) -> Result<String> {
    let cx = cx.begin().await?;
    lock(&cx, user_id).await?;
    if list(&cx, user_id).await?.iter().filter(|factor| factor.is(Method::Passkey)).count() >= MAX_PASSKEYS {
        let refusal = Refusal::new("conflict", format!("an account can have at most {MAX_PASSKEYS} passkeys"));
        return Err(refusal.status(409).message("passkey.too_many").into());
    }
    // WebAuthn 7.1: a credential belongs to one user, or its holder could be signed in as another.
    if find_passkey(&cx, credential_id).await?.is_some() {
        let refusal = Refusal::new("conflict", "this passkey is already registered");
        return Err(refusal.status(409).message("passkey.failed").into());
    }
    let id = insert(&cx, user_id, Method::Passkey, passkey, Some(digest(credential_id))).await?;
    cx.commit().await.map(|()| id)
}

async fn lock(cx: &Cx, user_id: &str) -> Result<()> {
    cx.lock(&format!("user/{user_id}")).await
}

async fn insert(
    cx: &Cx,
    user_id: &str,
    method: Method,
    secret: &impl Serialize,
    credential: Option<String>,
) -> Result<String> {
    let id = crypto::random_id();
    let sql = "INSERT INTO factors (tenant_id, id, user_id, kind, sealed, credential, created_at) VALUES ($1, $2, $3, $4, $5, $6, $7)";
    let sealed = cx.seal(PURPOSE, &id, secret)?;
    cx.db.execute(sql, args![cx.tenant.id, id, user_id, method.name(), sealed, credential, cx.now()]).await?;
    event("user.factor.added", user_id, &id).detail("kind", method.name()).record(cx).await?;
    Ok(id)
}

fn event(name: &str, user_id: &str, id: &str) -> Event {
    Event::new(name).user(user_id).detail("factor", id)
}

async fn owned(cx: &Cx, user_id: &str, id: &str) -> Result<Factor> {
    let factor = cx.db.optional(select!("user_id = $2 AND id = $3"), args![cx.tenant.id, user_id, id]).await?;
    factor.ok_or_else(|| Error::NotFound("this factor".to_owned()))
}

pub fn check_name(name: &str) -> Result<()> {
    text::check_line("name", name.trim(), 64)
}

pub async fn rename(cx: &Cx, user_id: &str, id: &str, name: &str) -> Result<()> {
    check_name(name)?;
    let cx = cx.begin().await?;
    let before = owned(&cx, user_id, id).await?.name;
    let sql = "UPDATE factors SET name = $3 WHERE tenant_id = $1 AND id = $2";
    cx.db.execute(sql, args![cx.tenant.id, id, name.trim()]).await?;
    if before.is_some() {
        event("user.factor.renamed", user_id, id).record(&cx).await?;
    }
    cx.commit().await
}

/// Removes one factor, and the recovery codes with the last. Devices that it may have vouched for are asked again.
pub async fn remove(cx: &Cx, user_id: &str, id: &str) -> Result<()> {
    let cx = cx.begin().await?;
    lock(&cx, user_id).await?;
    let factor = owned(&cx, user_id, id).await?;
    cx.db.execute("DELETE FROM factors WHERE tenant_id = $1 AND id = $2", args![cx.tenant.id, id]).await?;
    if list(&cx, user_id).await?.iter().all(|factor| factor.is(Method::Recovery)) {
        remove_all(&cx, user_id).await?;
    }
    familiar::stop_remembering(&cx, user_id).await?;
    event("user.factor.removed", user_id, id).detail("kind", factor.kind).record(&cx).await?;
    notify(&cx, user_id, "factors.mail.removed").await?;
    cx.commit().await
}

async fn remove_all(cx: &Cx, user_id: &str) -> Result<u64> {
    cx.db.execute("DELETE FROM factors WHERE tenant_id = $1 AND user_id = $2", args![cx.tenant.id, user_id]).await
}

async fn notify(cx: &Cx, user_id: &str, message: &'static str) -> Result<()> {
    match users::find(cx, user_id).await? {
        Some(user) => letters::notify(cx, &user, message).await,
        None => Ok(()),
    }
}

/// Removes every factor and remembered device. The caller has checked its rights.
pub async fn reset(cx: &Cx, user_id: &str) -> Result<()> {
    let cx = cx.begin().await?;
    if remove_all(&cx, user_id).await? > 0 {
        notify(&cx, user_id, "factors.mail.reset").await?;
    }
    familiar::forget(&cx, user_id).await?;
    failures::forget(&cx, user_id, failures::Stage::Second).await?;
    Event::new("user.factors.reset").user(user_id).record(&cx).await?;
    cx.commit().await
}

/// Guesses at the old password no longer matter, and whoever knew it may hold a device that counts as the owner's.
pub async fn password_changed(cx: &Cx, user_id: &str) -> Result<()> {
    failures::forget(cx, user_id, failures::Stage::First).await?;
    familiar::forget(cx, user_id).await
}

/// The address was chosen by someone who proved none of the user's factors, so it cannot stand in for them.
pub async fn distrust_email(cx: &Cx, user_id: &str) -> Result<()> {
    let sql = "UPDATE factors SET email_stands_in = FALSE WHERE tenant_id = $1 AND user_id = $2";
    cx.db.execute(sql, args![cx.tenant.id, user_id]).await.map(drop)
}

/// Deletes expired rows.
pub async fn sweep(core: &Core) -> Result<()> {
    for statement in [
        batch!("one_time_codes", "tenant_id, key_hash"),
        batch!("login_failures", "tenant_id, key_hash"),
        batch!("familiar", "tenant_id, user_id, hash"),
    ] {
        drain(core, statement, core.now()).await?;
    }
    Ok(())
}
