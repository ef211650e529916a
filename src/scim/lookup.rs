//! Finding users over SCIM, and keeping what a directory sent about them.

use std::collections::HashMap;

use serde_json::Value;

use super::edit::{set, take};
use super::filter::Filter;
use super::query::Page;
use super::schema::Kind;
use super::{groups, link, mapping, published, refuse};
use crate::context::Cx;
use crate::db::args;
use crate::directory::resource::{self, MAX_PAGE, PageQuery, Resource, Stored};
use crate::directory::users::{self, User};
use crate::error::Result;
use crate::text;

const SEALED: &str = "scim user";

/// A filter that no index serves reads every user.
const MAX_SCANNED: i64 = 20_000;

/// As `Entry::is_visible`.
macro_rules! visible {
    ($before:literal, $after:literal) => {
        concat!(
            $before,
            " users u WHERE u.tenant_id = $1 AND u.deleted_at IS NULL AND ((u.email IS NULL AND u.id NOT LIKE '%@%') OR u.email_verified
              OR EXISTS (SELECT 1 FROM scim_users s WHERE s.tenant_id = $1 AND s.user_id = u.id)) ",
            $after
        )
    };
}

pub struct Entry {
    pub user: Stored<User>,
    /// Absent until a directory has written to this user.
    pub sent: Option<Value>,
}

impl Entry {
    /// Whether lists and searches show the user. Anyone may have typed an unverified address, or an
    /// id that looks like one, and must not be taken for the person who has it.
    pub fn is_visible(&self) -> bool {
        let user = &self.user.value;
        let claims_nothing = user.email.is_none() && !user.id.contains('@');
        user.deleted_at.is_none() && (claims_nothing || user.email_verified || self.sent.is_some())
    }

    pub fn attributes(&self) -> Value {
        mapping::show(self.sent.clone(), &self.user.value)
    }

    /// The user as published, if a search finds them. It never does by an unverified address.
    fn matching(&self, cx: &Cx, filter: &Filter) -> Option<Value> {
        let mut shown = self.is_visible().then(|| self.published(cx))?;
        let unverified = (!self.user.value.email_verified).then(|| take(&mut shown, "emails"));
        let matches = filter.matches(&shown);
        unverified.into_iter().for_each(|emails| set(&mut shown, "emails", emails));
        matches.then_some(shown)
    }

    fn published(&self, cx: &Cx) -> Value {
        let (user, mut attributes) = (&self.user.value, self.attributes());
        let memberships = user.groups.iter().map(|name| link(cx, Kind::Group, &groups::id_of(name)));
        set(&mut attributes, "groups", memberships.collect());
        published(cx, Kind::User, &user.id, attributes, self.user.created_at, self.user.updated_at)
    }
}

pub async fn load(cx: &Cx, id: &str) -> Result<Option<Entry>> {
    let Some(user) = User::load(cx, id).await? else { return Ok(None) };
    let sql = "SELECT sealed FROM scim_users WHERE tenant_id = $1 AND user_id = $2";
    let sealed = cx.db.texts(sql, args![cx.tenant.id, id]).await?.pop();
    Ok(Some(Entry { user, sent: sealed.map(|sealed| cx.open(SEALED, id, &sealed)).transpose()? }))
}

/// An id names one user for certain, so it finds those whom searches hide.
pub async fn load_live(cx: &Cx, id: &str) -> Result<Entry> {
    let found = load(cx, id).await?.filter(|entry| entry.user.value.deleted_at.is_none());
    found.ok_or_else(|| resource::not_found::<User>(id))
}

/// Call in a transaction: nobody can make the user an admin before it ends.
pub async fn load_locked(cx: &Cx, id: &str) -> Result<Entry> {
    resource::load_locked::<User>(cx, id).await?;
    load_live(cx, id).await
}

/// Members of groups, as a directory sees them. One who deleted their own account and can still
/// restore it is not gone yet: a directory that thought so would never remove or deactivate them.
macro_rules! members {
    ($rest:literal) => {
        concat!(
            "SELECT u.id FROM assignments a JOIN users u ON u.tenant_id = a.tenant_id AND u.id = a.user_id
             WHERE a.tenant_id = $1 AND a.kind = 'group' AND (u.deleted_at IS NULL OR (
               EXISTS (SELECT 1 FROM user_marks m WHERE m.tenant_id = $1 AND m.user_id = u.id AND m.mark = 'deleted_by_owner')
               AND EXISTS (SELECT 1 FROM links l WHERE l.tenant_id = $1 AND l.user_id = u.id))) ",
            $rest
        )
    };
}

pub async fn find(cx: &Cx, id: &str) -> Result<Value> {
    let is_member = async || cx.db.texts(members!("AND a.user_id = $2 LIMIT 1"), args![cx.tenant.id, id]).await;
    match load(cx, id).await? {
        Some(entry) if entry.user.value.deleted_at.is_none() || !is_member().await?.is_empty() => {
            Ok(entry.published(cx))
        }
        _ => Err(resource::not_found::<User>(id)),
    }
}

pub async fn exists(cx: &Cx, id: &str) -> Result<bool> {
    Ok(cx.db.number(visible!("SELECT COUNT(*) FROM", "AND u.id = $2"), args![cx.tenant.id, id]).await? > 0)
}

pub async fn in_group(cx: &Cx, name: &str) -> Result<Vec<String>> {
    cx.db.texts(members!("AND a.name = $2 ORDER BY u.id"), args![cx.tenant.id, name]).await
}

fn lookup_hash(cx: &Cx, attribute: &str, value: &str) -> String {
    cx.hash(SEALED, &format!("{attribute} {}", text::fold(value)))
}

/// Every user who may have this `id`, `externalId` or `userName`, visible or not.
pub async fn candidates(cx: &Cx, attribute: &str, value: &str) -> Result<Vec<Entry>> {
    let sql = "SELECT user_id FROM scim_users WHERE tenant_id = $1 AND user_name_hash = $2
               UNION SELECT user_id FROM scim_users WHERE tenant_id = $1 AND external_id_hash = $2";
    let mut ids = cx.db.texts(sql, args![cx.tenant.id, lookup_hash(cx, attribute, value)]).await?;
    match attribute {
        "id" => ids.push(value.to_owned()),
        "userName" => {
            ids.push(value.to_owned());
            ids.extend(users::find_by_login(cx, value).await?.map(|user| user.id));
        }
        _ => {}
    }
    ids.sort();
    ids.dedup();
    let mut found = Vec::new();
    for id in ids {
        found.extend(load(cx, &id).await?);
    }
    Ok(found)
}

/// The next users in order of id, visible or not.
async fn batch(cx: &Cx, after: &str) -> Result<Vec<Entry>> {
    let page = PageQuery { after: after.to_owned(), limit: MAX_PAGE, ..PageQuery::default() };
    let users = resource::list::<User>(cx, &page).await?;
    let last = users.last().map_or(after, |user| user.value.id.as_str());
    let sql = "SELECT user_id, sealed FROM scim_users WHERE tenant_id = $1 AND user_id > $2 AND user_id <= $3";
    let rows: Vec<(String, String)> = cx.db.all(sql, args![cx.tenant.id, after, last]).await?;
    let sealed: HashMap<String, String> = rows.into_iter().collect();
    let entry = |user: Stored<User>| -> Result<Entry> {
        let sent = sealed.get(&user.value.id).map(|sealed| cx.open(SEALED, &user.value.id, sealed)).transpose()?;
        Ok(Entry { user, sent })
    };
    users.into_iter().map(entry).collect()
}

pub async fn search(cx: &Cx, filter: Option<&Filter>, page: &mut Page) -> Result<()> {
    let Some(filter) = filter else { return list(cx, page).await };
    let mut offer = |entries: Vec<Entry>| {
        entries.iter().filter_map(|entry| entry.matching(cx, filter)).for_each(|user| page.offer(user));
    };
    let indexed = filter.equalities().into_iter().find(|(name, _)| matches!(*name, "id" | "externalId" | "userName"));
    if let Some((attribute, value)) = indexed {
        let value = value.as_str().unwrap_or_default();
        let mut found = candidates(cx, attribute, value).await?;
        if attribute == "userName" {
            keep_rightful(&mut found, value);
        }
        offer(found);
        return Ok(());
    }
    if cx.db.number("SELECT COUNT(*) FROM users WHERE tenant_id = $1", args![cx.tenant.id]).await? > MAX_SCANNED {
        let fault = format!("with over {MAX_SCANNED} users, a filter must have userName, externalId or id with eq");
        return Err(refuse("tooMany", fault));
    }
    let mut after = String::new();
    loop {
        let entries = batch(cx, &after).await?;
        let Some(last) = entries.last() else { return Ok(()) };
        after = last.user.value.id.clone();
        offer(entries);
    }
}

/// A directory acts on the first user that it finds by `userName`. So the one to whom it gave the name
/// hides any other, and an id that stands in for a name yields to whoever has that name.
fn keep_rightful(found: &mut Vec<Entry>, user_name: &str) {
    let is = |name: Option<&str>| name.is_some_and(|name| text::fold(name) == text::fold(user_name));
    let was_given =
        |entry: &Entry| entry.is_visible() && is(entry.sent.as_ref().and_then(|sent| sent["userName"].as_str()));
    if found.iter().any(was_given) {
        found.retain(was_given);
    } else if found.iter().any(|entry| entry.user.value.id != user_name && is(entry.user.value.username.as_deref())) {
        found.retain(|entry| entry.user.value.id != user_name);
    }
}

async fn list(cx: &Cx, page: &mut Page) -> Result<()> {
    let sql = visible!("SELECT u.id FROM", "ORDER BY u.id LIMIT $2 OFFSET $3");
    for id in cx.db.texts(sql, args![cx.tenant.id, page.count, page.skip]).await? {
        page.resources.extend(load(cx, &id).await?.map(|entry| entry.published(cx)));
    }
    page.total = cx.db.number(visible!("SELECT COUNT(*) FROM", ""), args![cx.tenant.id]).await?;
    Ok(())
}

pub async fn remember(cx: &Cx, id: &str, sent: &Value) -> Result<()> {
    let hash = |attribute: &str| sent[attribute].as_str().map(|value| lookup_hash(cx, attribute, value));
    let sql = "INSERT INTO scim_users (tenant_id, user_id, user_name_hash, external_id_hash, sealed) VALUES ($1, $2, $3, $4, $5)
               ON CONFLICT (tenant_id, user_id) DO UPDATE SET user_name_hash = $3, external_id_hash = $4, sealed = $5";
    let sealed = cx.seal(SEALED, id, sent)?;
    cx.db.execute(sql, args![cx.tenant.id, id, hash("userName"), hash("externalId"), sealed]).await.map(drop)
}
