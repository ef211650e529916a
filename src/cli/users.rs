//! `doorward user`: what can be done to an account beside editing it.

use clap::{Args, Subcommand};
use serde_json::json;

use super::entries::{EntryCommand, warn_if_declared};
use super::output::Output;
use crate::account;
use crate::context::Cx;
use crate::directory::naming;
use crate::directory::providers::links;
use crate::directory::resource::{self, Resource, user_actions};
use crate::directory::users::{self, User, lifecycle};
use crate::error::{Error, Result};
use crate::{crypto, json};

const PASSWORD_LENGTH: usize = 24;

#[derive(Subcommand)]
pub enum UserCommand {
    #[command(flatten)]
    Entry(EntryCommand),
    #[command(flatten)]
    Action(UserAction),
}

#[derive(Args)]
pub struct Who {
    /// An id, email, username or phone; id:ID means the id alone
    user: String,
}

#[derive(Subcommand)]
pub enum UserAction {
    /// Let a locked-out admin in again: unlock, enable and restore them, and remove their second factors
    Recover {
        #[command(flatten)]
        who: Who,
        /// Also replace the password with a random one, shown this once
        #[arg(long)]
        new_password: bool,
        /// Also make them a full admin
        #[arg(long)]
        admin: bool,
    },
    /// Print a link for choosing a password, and mail it if mail is set up
    Invite(Who),
    /// Stop a user from signing in, and end their sessions
    Disable(Who),
    /// Let a disabled user sign in again
    Enable(Who),
    /// End a lock-out
    Unlock(Who),
    /// Remove a user's second factors, and end their sessions
    ResetFactors(Who),
    /// End all of a user's sessions and tokens
    EndSessions(Who),
    /// List a user's upstream accounts
    Identities(Who),
    /// End a link to an upstream account, with the roles that it gave
    Unlink {
        #[command(flatten)]
        who: Who,
        provider: String,
    },
    /// Bring back a deleted user
    Restore(Who),
    /// Remove a user for good
    Erase {
        #[command(flatten)]
        who: Who,
        /// This cannot be undone
        #[arg(long)]
        yes: bool,
    },
}

impl UserAction {
    pub async fn run(self, cx: &Cx, out: Output) -> Result<()> {
        let id = async |who: Who| id_of(cx, &who.user).await;
        let set_disabled = async |who, disabled| {
            let id = id(who).await?;
            user_actions::set_disabled(cx, &id, disabled).await?;
            warn_if_declared(cx, User::KIND, &id).await
        };
        let outcome = match self {
            Self::Recover { who, new_password, admin } => {
                let id = if admin { recipient_id(cx, &who.user).await? } else { id(who).await? };
                return recover(cx, &id, admin, new_password, out).await;
            }
            Self::Invite(who) => {
                let link = account::invite(cx, &id(who).await?).await?;
                return out.report(&json!({ "link": link }), [&link]);
            }
            Self::Identities(who) => {
                return out.table(&links::list(cx, &id(who).await?).await?, &["provider", "subject", "label", "roles"]);
            }
            Self::Unlink { who, provider } => links::revoke(cx, &provider, &id(who).await?).await.map(|()| "Unlinked."),
            Self::Disable(who) => set_disabled(who, true).await.map(|()| "Disabled."),
            Self::Enable(who) => set_disabled(who, false).await.map(|()| "Enabled."),
            Self::Unlock(who) => user_actions::unlock(cx, &id(who).await?).await.map(|()| "Unlocked."),
            Self::ResetFactors(who) => {
                user_actions::reset_factors(cx, &id(who).await?).await.map(|()| "Second factors removed.")
            }
            Self::EndSessions(who) => user_actions::end_sessions(cx, &id(who).await?).await.map(|()| "Sessions ended."),
            Self::Restore(who) => lifecycle::restore(cx, &id(who).await?).await.map(|()| "Restored."),
            Self::Erase { yes: false, .. } => Err(Error::invalid("", "erasing cannot be undone; add --yes")),
            Self::Erase { who, .. } => lifecycle::erase(cx, &id(who).await?).await.map(|()| "Erased."),
        };
        out.done(outcome?)
    }
}

async fn recover(cx: &Cx, id: &str, make_admin: bool, new_password: bool, out: Output) -> Result<()> {
    let password = new_password.then(|| crypto::random_readable(PASSWORD_LENGTH));
    user_actions::recover(cx, id, make_admin, password.as_deref()).await?;
    if make_admin {
        warn_if_declared(cx, User::KIND, id).await?;
    }
    let told = format!("Recovered. Sign in at {} and enrol a second factor again.", cx.tenant.url("/admin"));
    let lines = [Some(told), password.as_ref().map(|password| format!("New password: {password}"))];
    out.report(&json::without_nulls(json!({ "id": id, "password": password })), lines.into_iter().flatten())
}

pub async fn id_of(cx: &Cx, given: &str) -> Result<String> {
    Ok(naming::find(cx, given).await?.ok_or_else(|| resource::not_found::<User>(given))?.id)
}

/// For a user who is about to be given something.
pub async fn recipient_id(cx: &Cx, given: &str) -> Result<String> {
    Ok(naming::recipient(cx, given).await?.ok_or_else(|| resource::not_found::<User>(given))?.id)
}

/// Which of the names that a user signs in with `text` is.
pub fn login_field(text: &str) -> &'static str {
    match users::normalize_phone(text) {
        Some(_) => "phone",
        None if text.contains('@') => "email",
        None => "username",
    }
}
