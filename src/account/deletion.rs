//! Deleting one's own account, and taking that back within the grace period.

use super::links::{self, Link, Purpose};
use super::{Owner, hold_user, notify, on_behalf_of, problem};
use crate::context::{Cx, Rights};
use crate::directory::entitlements;
use crate::directory::letters::Letter;
use crate::directory::resource::{self, Expect};
use crate::directory::users::{User, lifecycle};
use crate::error::Result;
use crate::outbox::mail;

/// Returns whether a link to restore the account was mailed.
pub async fn delete(owner: &Owner) -> Result<bool> {
    owner.require_fresh().await?;
    let Owner { cx, user, messages, .. } = owner;
    // The last admin would leave nobody who could restore anyone.
    if entitlements::admin_rights(cx, user).await? != Rights::NONE {
        return Err(problem(messages, "", "problem.admin_deletion"));
    }
    let cx = on_behalf_of(cx, &user.id).begin().await?;
    resource::delete::<User>(&cx, &user.id, Expect::Present).await?;

    let user = hold_user(&cx, &user.id).await?;
    // A directory no longer sees a deleted user, so it would not deactivate one who leaves.
    let may_restore = mail::is_available(&cx) && !lifecycle::is_provisioned(&cx, &user.id).await?;
    let recipient = user.email.as_deref().filter(|_| may_restore).zip(user.deleted_at);
    if let Some((to, deleted_at)) = recipient {
        let link = links::issue(&cx, &user, Purpose::Restore { deleted_at }, None).await?;
        Letter { kind: "deleted", paragraphs: &["mail.deleted.text"] }.send(&cx, to, messages, link).await?;
    }
    cx.commit().await.map(|()| recipient.is_some())
}

pub async fn restore(cx: &Cx, link: &Link) -> Result<()> {
    let Purpose::Restore { .. } = link.purpose else { return Err(links::misused()) };
    let cx = on_behalf_of(cx, &link.user.id).begin().await?;
    link.spend(&cx).await?;
    lifecycle::restore(&cx, &link.user.id).await?;
    notify(&cx, &link.user, "mail.notice.restored").await?;
    cx.commit().await
}
