//! Mailed links. Looking one up spends nothing, because mail scanners open them too.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::signup::Applicant;
use crate::access::validity::{self, Kind, Lineage};
use crate::config::Span;
use crate::context::Cx;
use crate::db::args;
use crate::directory::letters::Issued;
use crate::directory::users::{User, lifecycle};
use crate::error::{Error, Refusal, Result};
use crate::stamp::Admin;
use crate::{crypto, sessions};

const PURPOSE: &str = "link";

#[derive(Serialize, Deserialize)]
pub enum Purpose {
    SignUp(Applicant),
    Invitation {
        mailed: bool,
        /// The permissions of whoever made the link, and may have kept it. None for a full admin.
        inviter_holds: Option<BTreeSet<String>>,
        /// None for the operator, and in a link of schema 9.
        #[serde(default)]
        inviter: Option<Admin>,
    },
    Reset,
    VerifyEmail,
    ChangeEmail {
        to: String,
    },
    Restore {
        deleted_at: i64,
    },
}

impl Purpose {
    pub fn route(&self) -> &'static str {
        match self {
            Self::SignUp(_) => "/signup/confirm",
            Self::Invitation { .. } => "/account/invitation",
            Self::Reset => "/account/reset",
            Self::VerifyEmail | Self::ChangeEmail { .. } => "/account/verify",
            Self::Restore { .. } => "/account/restore",
        }
    }

    fn lifetime(&self) -> Span {
        match self {
            Self::Reset => Span::hours(1),
            Self::SignUp(_) | Self::VerifyEmail | Self::ChangeEmail { .. } => Span::hours(24),
            Self::Invitation { .. } => Span::days(7),
            Self::Restore { .. } => lifecycle::GRACE,
        }
    }
}

#[derive(Serialize, Deserialize)]
struct Contents {
    purpose: Purpose,
    /// The account's address when the link was made.
    email: Option<String>,
    flow: Option<String>,
    #[serde(default)]
    security_stamp: String,
}

/// A link that still works.
pub struct Link {
    token_hash: String,
    security_stamp: String,
    pub purpose: Purpose,
    /// For a sign-up, the user that it would make.
    pub user: User,
    /// The sign-in that the person left to fetch this link.
    pub flow: Option<String>,
}

pub(super) async fn issue(cx: &Cx, user: &User, purpose: Purpose, flow: Option<&str>) -> Result<Issued> {
    let token = crypto::random_secret();
    let (hash, expires_at) = (cx.hash(PURPOSE, &token), cx.now() + purpose.lifetime().as_secs());
    let url = cx.tenant.url(&format!("{}?token={token}", purpose.route()));
    let user_id = Some(&user.id).filter(|id| !id.is_empty());
    let security_stamp = sessions::security_stamp(cx, &user.id).await?;
    let contents = Contents { purpose, email: user.email.clone(), flow: flow.map(str::to_owned), security_stamp };
    let sql = "INSERT INTO links (tenant_id, token_hash, user_id, sealed, expires_at) VALUES ($1, $2, $3, $4, $5)";
    cx.db.execute(sql, args![cx.tenant.id, hash, user_id, cx.seal(PURPOSE, &hash, &contents)?, expires_at]).await?;
    Ok(Issued { url, expires_at })
}

pub async fn find(cx: &Cx, token: &str) -> Result<Link> {
    let token_hash = cx.hash(PURPOSE, token);
    let sql = "SELECT user_id, sealed FROM links WHERE tenant_id = $1 AND token_hash = $2 AND expires_at > $3";
    let row: Option<(Option<String>, String)> = cx.db.optional(sql, args![cx.tenant.id, token_hash, cx.now()]).await?;
    let (user_id, sealed) = row.ok_or_else(|| dead("it is unknown, expired or used, or the password has changed"))?;
    let Contents { purpose, email, flow, security_stamp } = cx.open(PURPOSE, &token_hash, &sealed)?;
    let user = match &purpose {
        Purpose::SignUp(applicant) => applicant.user(cx, email).await?,
        _ => check(cx, &purpose, &user_id.unwrap_or_default(), &security_stamp, &email).await?,
    };
    Ok(Link { token_hash, security_stamp, purpose, user, flow })
}

/// The link's user, if it is still good.
async fn check(
    cx: &Cx,
    purpose: &Purpose,
    user_id: &str,
    security_stamp: &str,
    email: &Option<String>,
) -> Result<User> {
    let deleted_at = if let Purpose::Restore { deleted_at } = purpose { Some(*deleted_at) } else { None };
    let lineage = Lineage { deleted_at, ..Lineage::of_user(user_id, security_stamp) };
    let valid = validity::check(cx, Kind::MailedLink, &lineage).await?.map_err(|void| dead(&void.cause()))?;
    let user = valid.into_account()?.user.value;
    if user.email != *email {
        return Err(dead("the user's email address has changed since it was sent"));
    }
    if let Purpose::Invitation { inviter_holds, inviter, .. } = purpose {
        super::inviter::check(cx, &user, inviter.as_ref(), inviter_holds.as_ref()).await?;
    }
    Ok(user)
}

impl Link {
    /// Uses the link up, in the transaction of what it does.
    pub(super) async fn spend(&self, cx: &Cx) -> Result<()> {
        if !self.user.id.is_empty() {
            super::hold_user(cx, &self.user.id).await?;
            check(cx, &self.purpose, &self.user.id, &self.security_stamp, &self.user.email).await?;
        }
        let sql = "DELETE FROM links WHERE tenant_id = $1 AND token_hash = $2 AND expires_at > $3";
        match cx.db.execute(sql, args![cx.tenant.id, self.token_hash, cx.now()]).await? {
            0 => Err(dead("another request has just used it")),
            _ => Ok(()),
        }
    }
}

/// The `error` of the refusal that a link gets when it no longer works.
pub const DEAD: &str = "invalid_link";

pub(super) fn dead(cause: &str) -> Error {
    Refusal::new(DEAD, "the link has expired or was already used")
        .message("link.dead")
        .because(format!("the link does not work: {cause}"))
        .fix("Ask for a new link.")
        .into()
}

pub fn misused() -> Error {
    dead("it was made for another purpose")
}
