//! Groups over SCIM. A group keeps the name that it was created with, because tokens and access
//! rules use it; a rename changes only what SCIM shows.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::edit::{Edit, set};
use super::filter::{Filter, items};
use super::query::Page;
use super::schema::Kind;
use super::{LOCK, is_admin, link, lookup, mapping, published};
use crate::context::Cx;
use crate::db::args;
use crate::directory::groups::Group;
use crate::directory::resource::{self, Expect, Resource};
use crate::directory::users::User;
use crate::directory::{self, entitlements};
use crate::error::{Error, Result};
use crate::{crypto, text};

/// Each is a write to a user, and all are in one transaction. More than this can leave, in several.
pub const MAX_MEMBER_CHANGES: usize = 1000;

#[derive(sqlx::FromRow)]
pub struct Entry {
    pub name: String,
    display_name: String,
    external_id: Option<String>,
    created_at: i64,
    updated_at: i64,
}

macro_rules! select {
    ($rest:literal) => {
        concat!(
            "SELECT d.id AS name, COALESCE(s.display_name, d.id) AS display_name, s.external_id, d.created_at,
             COALESCE(s.updated_at, d.updated_at) AS updated_at
             FROM documents d LEFT JOIN scim_groups s ON s.tenant_id = d.tenant_id AND s.kind = d.kind AND s.name = d.id
             WHERE d.tenant_id = $1 AND d.kind = 'group' ",
            $rest
        )
    };
}

pub fn id_of(name: &str) -> String {
    crypto::base64url(name)
}

impl Entry {
    async fn attributes(&self, cx: &Cx, with_members: bool) -> Result<Value> {
        let mut attributes = json!({ "displayName": self.display_name });
        set(&mut attributes, "externalId", self.external_id.clone().into());
        if with_members {
            let members = lookup::in_group(cx, &self.name).await?;
            set(&mut attributes, "members", members.iter().map(|id| link(cx, Kind::User, id)).collect());
        }
        Ok(attributes)
    }

    async fn published(&self, cx: &Cx, with_members: bool) -> Result<Value> {
        let attributes = self.attributes(cx, with_members).await?;
        Ok(published(cx, Kind::Group, &id_of(&self.name), attributes, self.created_at, self.updated_at))
    }
}

pub async fn load(cx: &Cx, id: &str) -> Result<Entry> {
    let name = crypto::from_base64url(id).and_then(|bytes| String::from_utf8(bytes).ok());
    let name = name.filter(|name| !name.contains('\0')).unwrap_or_default();
    let found = cx.db.optional(select!("AND d.id = $2"), args![cx.tenant.id, name]).await?;
    found.ok_or_else(|| resource::not_found::<Group>(id))
}

async fn all(cx: &Cx) -> Result<Vec<Entry>> {
    cx.db.all(select!("ORDER BY d.id"), args![cx.tenant.id]).await
}

pub async fn find(cx: &Cx, id: &str, with_members: bool) -> Result<Value> {
    load(cx, id).await?.published(cx, with_members).await
}

pub async fn search(cx: &Cx, filter: Option<&Filter>, with_members: bool, page: &mut Page) -> Result<()> {
    let reads_members = filter.is_some_and(|filter| filter.reads("members"));
    // Entra ID asks `id eq "…" and members[value eq "…"]`, which must not read every group's members.
    let only = filter.into_iter().flat_map(Filter::equalities).find(|(name, _)| *name == "id").map(|(_, id)| id);
    for entry in all(cx).await? {
        if only.is_some_and(|id| *id != id_of(&entry.name)) {
            continue;
        }
        let group = entry.published(cx, reads_members).await?;
        if filter.is_none_or(|filter| filter.matches(&group)) {
            let lacks_members = with_members && !reads_members && page.takes_next();
            page.offer(if lacks_members { entry.published(cx, true).await? } else { group });
        }
    }
    Ok(())
}

pub async fn create(cx: &Cx, edit: &Edit) -> Result<String> {
    let sent = edit.apply(&Value::Null)?;
    let cx = cx.begin().await?;
    cx.lock(LOCK).await?;
    let mut name = free_display_name(&cx, &sent, "").await?;
    // A group that has been renamed still has this name, and what comes with it.
    if Group::load(&cx, &name).await?.is_some() {
        name = format!("{} {}", name.chars().take(120).collect::<String>(), crypto::random_readable(6));
    }
    resource::save(&cx, Group { name: name.clone(), ..Group::default() }, Expect::Absent).await?;
    write(&cx, &name, &Value::Null, &sent).await?;
    cx.commit().await.map(|()| id_of(&name))
}

pub async fn change(cx: &Cx, id: &str, edit: &Edit) -> Result<()> {
    let cx = cx.begin().await?;
    let entry = load_locked(&cx, id).await?;
    let (mut before, mut members) = (entry.attributes(&cx, false).await?, all_members(&cx, &entry.name).await?);
    // Otherwise each operation would go through the whole of a large group.
    if let Some(named) = edit.named_members() {
        members.retain(|id| named.contains(id));
    }
    set(&mut before, "members", members.iter().map(|id| link(&cx, Kind::User, id)).collect());
    let after = edit.apply(&before)?;
    let is_relabelled = ["displayName", "externalId"].into_iter().any(|name| after[name] != before[name]);
    if !is_relabelled && member_ids(&before)? == member_ids(&after)? {
        // RFC 7644 3.5.2.1: `lastModified` stays.
        return Ok(());
    }
    refuse_admin_group(&cx, &entry.name).await?;
    if after["displayName"] != before["displayName"] {
        free_display_name(&cx, &after, &entry.name).await?;
    }
    if is_relabelled {
        // Saved as it is, for the audit log.
        resource::save(&cx, resource::find::<Group>(&cx, &entry.name).await?.value, Expect::Present).await?;
    }
    write(&cx, &entry.name, &before, &after).await?;
    cx.commit().await
}

pub async fn delete(cx: &Cx, id: &str) -> Result<()> {
    let cx = cx.begin().await?;
    let entry = load_locked(&cx, id).await?;
    refuse_admin_group(&cx, &entry.name).await?;
    resource::delete::<Group>(&cx, &entry.name, Expect::Present).await?;
    cx.commit().await
}

/// Call in a transaction: the group cannot come to make admins before it ends.
pub async fn load_locked(cx: &Cx, id: &str) -> Result<Entry> {
    cx.lock(LOCK).await?;
    let entry = load(cx, id).await?;
    resource::load_locked::<Group>(cx, &entry.name).await?;
    entitlements::hold_definitions(cx).await.map(|()| entry)
}

pub async fn makes_admins(cx: &Cx, name: &str) -> Result<bool> {
    is_admin(cx, &User { groups: vec![name.to_owned()], ..User::default() }).await
}

async fn refuse_admin_group(cx: &Cx, name: &str) -> Result<()> {
    if makes_admins(cx, name).await? {
        let rule = "SCIM can only remove its members, and only if it wrote to the group before";
        return Err(Error::Forbidden(format!("this group gives admin rights; {rule}")));
    }
    Ok(())
}

/// Deleted ones too, so that nobody is passed over by a removal and then restored with the group.
pub async fn all_members(cx: &Cx, name: &str) -> Result<Vec<String>> {
    let sql = "SELECT user_id FROM assignments WHERE tenant_id = $1 AND kind = 'group' AND name = $2 ORDER BY user_id";
    cx.db.texts(sql, args![cx.tenant.id, name]).await
}

async fn free_display_name(cx: &Cx, sent: &Value, own_name: &str) -> Result<String> {
    let wanted = mapping::trimmed(&sent["displayName"]).unwrap_or_default();
    text::check_line("displayName", &wanted, 128)?;
    let folded = text::fold(&wanted);
    if all(cx).await?.iter().any(|other| other.name != own_name && text::fold(&other.display_name) == folded) {
        return Err(Error::Conflict(format!("another group is already called `{wanted}`")));
    }
    Ok(wanted)
}

pub fn member_ids(group: &Value) -> Result<BTreeSet<&str>> {
    let ids = items(&group["members"]).iter().map(|member| member["value"].as_str());
    ids.collect::<Option<_>>().ok_or_else(|| Error::invalid("members", "each needs a user's id as its value"))
}

async fn write(cx: &Cx, name: &str, before: &Value, after: &Value) -> Result<()> {
    let (old, new) = (member_ids(before)?, member_ids(after)?);
    let changed: Vec<&str> = old.symmetric_difference(&new).copied().collect();
    if changed.len() > MAX_MEMBER_CHANGES {
        return Err(Error::invalid("members", format!("at most {MAX_MEMBER_CHANGES} may join in one request")));
    }
    // The group gives no admin rights, so it does no harm that an admin joins or leaves it.
    let authority = cx.on_own_authority();
    for id in changed {
        if new.contains(id) && !lookup::exists(cx, id).await? {
            return Err(Error::invalid("members", format!("there is no user `{id}`; groups cannot be members")));
        }
        let change = |user: &mut User| {
            user.groups.retain(|group| group != name);
            user.groups.extend(new.contains(id).then(|| name.to_owned()));
        };
        directory::users::update(&authority, id, change).await?;
    }
    let sql = "INSERT INTO scim_groups (tenant_id, kind, name, display_name, external_id, updated_at) VALUES ($1, 'group', $2, $3, $4, $5)
               ON CONFLICT (tenant_id, kind, name) DO UPDATE SET display_name = $3, external_id = $4, updated_at = $5";
    let (display_name, external_id) = (after["displayName"].as_str(), after["externalId"].as_str());
    cx.db.execute(sql, args![cx.tenant.id, name, display_name, external_id, cx.now()]).await.map(drop)
}
