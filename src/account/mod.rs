//! What a person does with their own account. The hosted pages and the JSON API both come here.
//!
//! An `Error::Invalid` from this module is worded for the person, in the language of `messages`.

pub mod deletion;
pub mod email;
mod inviter;
pub mod links;
pub mod overview;
pub mod password;
pub mod phone;
pub mod profile;
mod requests;
pub mod signup;

pub use password::{invite, invite_new};
pub use requests::at_steady_pace;

use std::sync::OnceLock;

use crate::access::admission::{self, Assurance, Request, Requirements, Subject, Way};
use crate::context::{Core, Cx, Rights, Tx};
use crate::directory::letters::notify;
use crate::directory::resource;
use crate::directory::users::User;
use crate::error::{Error, Refusal, Result};
use crate::messages::Messages;
use crate::sessions::sweep::{batch, drain};
use crate::sessions::{self, Ending, Keep, KeptGrants};

/// A signed-in person, by cookie or by access token.
pub struct Owner {
    /// Acts as the user, with no admin rights.
    pub cx: Cx,
    pub user: User,
    pub session_id: String,
    /// The grant behind the access token, if they came by one.
    pub grant_id: Option<String>,
    pub assurance: Assurance,
    pub messages: Messages,
    /// Set when a change has replaced the cookie that they came with.
    pub new_cookie: OnceLock<String>,
}

impl Owner {
    /// RFC 9470 3.
    pub async fn require(&self, requirements: Requirements) -> Result<()> {
        let way = if self.grant_id.is_some() { Way::Me } else { Way::Page };
        let request = Request::new(way, Subject::Person(&self.user, self.assurance), requirements);
        let Err(denial) = admission::check(&self.cx, request).await? else { return Ok(()) };
        let seconds = requirements.max_age.unwrap_or_default();
        let strength = if requirements.multi_factor { ", with a second factor" } else { "" };
        let description = format!("this needs a sign-in within the last {seconds} seconds{strength}");
        Err(denial.explain(Refusal::new("insufficient_user_authentication", description).status(401)).into())
    }

    async fn require_fresh(&self) -> Result<()> {
        self.require(Requirements::ACCOUNT_CHANGE).await
    }

    /// Ends every credential of the person but their session and `grants`, and commits. Whoever
    /// copied that session's cookie loses the copy, and all that they got with it.
    async fn commit_alone(&self, cx: Tx, grants: KeptGrants<'_>, reason: &'static str) -> Result<()> {
        let keep = Keep { session_id: &self.session_id, grants };
        sessions::end_all(&cx, &self.user.id, Some(keep), Ending::Revoked(reason)).await?;
        if self.grant_id.is_some() {
            return cx.commit().await;
        }
        let cookie = sessions::replace_cookie(&cx, &self.session_id).await?;
        cx.commit().await?;
        self.new_cookie.get_or_init(|| cookie);
        Ok(())
    }

    fn own_grant(&self) -> KeptGrants<'_> {
        KeptGrants::Only(self.grant_id.as_deref())
    }
}

/// For a change that the user has proven their right to, and that the audit log gives to them.
fn on_behalf_of(cx: &Cx, user_id: &str) -> Cx {
    cx.acting_as(format!("user:{user_id}"), Rights::All)
}

/// The user as they are now, held until the transaction ends.
async fn hold_user(cx: &Cx, id: &str) -> Result<User> {
    Ok(resource::load_locked::<User>(cx, id).await?.ok_or_else(|| resource::not_found::<User>(id))?.value)
}

fn problem(messages: &Messages, field: &str, key: &str) -> Error {
    Error::invalid(field, messages.get(key))
}

/// Rewords the directory's objection to a user's field, where the catalogue has a sentence for it.
fn reworded(messages: &Messages, error: Error) -> Error {
    let Error::Invalid { field, .. } = &error else { return error };
    let sentence = messages.find(&format!("problem.{}", field.trim_start_matches("profile.")));
    sentence.map(|sentence| Error::invalid(field, sentence)).unwrap_or(error)
}

/// Deletes expired rows.
pub async fn sweep(core: &Core) -> Result<()> {
    drain(core, batch!("links", "tenant_id, token_hash"), core.now()).await?;
    drain(core, batch!("phone_checks", "tenant_id, user_id"), core.now()).await
}
