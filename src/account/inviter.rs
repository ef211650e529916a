//! The admin who made an invitation may have kept the link, so it is worth no more than they are now.

use std::collections::BTreeSet;

use super::links::dead;
use crate::access::admission::{self, Assurance, Request, Requirements, Subject, Way};
use crate::access::validity::{self, ClientLink, ClientStamp, Kind, Lineage};
use crate::audit::search::{self, Filter};
use crate::config::DEFAULT_TENANT;
use crate::context::{Cx, Rights};
use crate::directory::resource::Resource;
use crate::directory::users::{self, User};
use crate::directory::{clients, entitlements, tenants};
use crate::error::{Error, Result};
use crate::stamp::{Admin, Stamped};

/// Refuses unless the maker could still invite `user`. `held` is what they held then, if they were no full admin.
pub(super) async fn check(cx: &Cx, user: &User, maker: Option<&Admin>, held: Option<&BTreeSet<String>>) -> Result<()> {
    let maker = match maker {
        None => named_in_the_log(cx, &user.id).await?,
        recorded => recorded.cloned(),
    };
    let rights = match maker {
        Some(maker) => present_rights(cx, maker).await?,
        None => held.cloned().map_or(Rights::All, Rights::Only),
    };
    let maker = cx.acting_as(cx.caller.actor.clone(), rights);
    let outranks = entitlements::require_outranks(&maker, user).await;
    maker.require("write", User::KIND).and(outranks).map_err(|error| match error {
        Error::Forbidden(_) => dead("whoever made it no longer has the right to invite this user"),
        other => other,
    })
}

/// A link of schema 9 does not record its maker. Each invitation ends those before it, so the latest entry is this one's.
async fn named_in_the_log(cx: &Cx, user_id: &str) -> Result<Option<Admin>> {
    let filter =
        Filter { user_id: Some(user_id.to_owned()), event: Some("user.invited".to_owned()), ..Filter::default() };
    let actor =
        search::entries(&cx.on_own_authority(), &filter, 1).await?.pop().map(|entry| entry.actor).unwrap_or_default();
    // The default tenant's admins act in the others too.
    let home = |is_here: bool| if is_here { cx.tenant.id.clone() } else { DEFAULT_TENANT.to_owned() };
    Ok(match actor.split_once(':') {
        Some(("user", id)) => {
            Some(Admin::User { tenant: home(users::find(cx, id).await?.is_some()), user: Stamped::new(id, "") })
        }
        Some(("client", id)) => {
            Some(Admin::Client { tenant: home(clients::find(cx, id).await?.is_some()), client: Stamped::new(id, "") })
        }
        _ => None,
    })
}

async fn present_rights(cx: &Cx, maker: Admin) -> Result<Rights> {
    let home = Cx { db: cx.db.clone(), ..tenants::context(&cx.core, maker.tenant(), (*cx.caller).clone()).await? };
    let lineage = match maker {
        Admin::User { user, .. } => Lineage { user: Some(user), ..Lineage::default() },
        Admin::Client { client, .. } => {
            let link = ClientLink { id: client.id, stamp: ClientStamp::Credential(client.stamp) };
            Lineage { clients: vec![link], ..Lineage::default() }
        }
    };
    let verdict = validity::check(&home, Kind::Invitation, &lineage).await?;
    let valid = verdict.map_err(|void| dead(&format!("of whoever made it, {}", void.cause())))?;
    // They proved two factors to make it.
    let assurance = Assurance { age: 0, multi_factor: true, remembered_device: false };
    let person = valid.user().map(|user| Subject::Person(user, assurance));
    let subject = person.or(valid.clients.first().map(|client| Subject::Client(client))).ok_or(Error::Stale)?;
    let request = Request::new(Way::Invitation, subject, Requirements::default());
    Ok(admission::check(&home, request).await?.unwrap_or(Rights::NONE))
}
