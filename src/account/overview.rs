//! What is known about a person: sessions, apps and activity, and all of it as a download.

use std::collections::{BTreeMap, BTreeSet};

use serde::Serialize;
use serde_json::{Value, json};

use super::{Owner, signup};
use crate::audit::Event;
use crate::audit::search::{self, Entry, Filter};
use crate::clock::rfc3339;
use crate::directory::{clients, factors, providers};
use crate::error::{Error, Result};
use crate::sessions::{self, Ending, KeptGrants, consents, grants};

const SIGNED_OUT: &str = "ended_by_user";

const AUDIT_PAGE: u32 = 500;
/// How far back the short list and the download read, in audit entries.
const RECENT_DEPTH: usize = 2_000;
const EXPORT_DEPTH: usize = 50_000;

#[derive(Serialize)]
pub struct SignIn {
    pub id: String,
    pub current: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub user_agent: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub address: Option<String>,
    pub amr: Vec<String>,
    pub signed_in_at: String,
    pub last_seen_at: String,
}

/// The present session first, then the newest.
pub async fn sign_ins(owner: &Owner) -> Result<Vec<SignIn>> {
    let mut sessions = sessions::of_user(&owner.cx, &owner.user.id).await?;
    sessions.sort_by_key(|session| session.id != owner.session_id);
    let describe = |session: sessions::Session| SignIn {
        current: session.id == owner.session_id,
        amr: session.methods(),
        signed_in_at: rfc3339(session.signed_in_at),
        last_seen_at: rfc3339(session.last_seen_at),
        id: session.id,
        user_agent: session.user_agent,
        address: session.address,
    };
    Ok(sessions.into_iter().map(describe).collect())
}

/// Ends one of the owner's sessions with every token that it led to.
pub async fn sign_out(owner: &Owner, session_id: &str) -> Result<()> {
    if !sessions::of_user(&owner.cx, &owner.user.id).await?.iter().any(|session| session.id == session_id) {
        return Err(Error::NotFound("this session".to_owned()));
    }
    let cx = owner.cx.begin().await?;
    sessions::end(&cx, session_id, Ending::Revoked(SIGNED_OUT)).await?;
    // The device may be lost, and a session does not say which remembered device it is on.
    factors::familiar::stop_remembering(&cx, &owner.user.id).await?;
    cx.commit().await
}

pub async fn sign_out_elsewhere(owner: &Owner) -> Result<()> {
    owner.commit_alone(owner.cx.begin().await?, KeptGrants::All, SIGNED_OUT).await
}

#[derive(Serialize)]
pub struct App {
    pub client_id: String,
    pub name: String,
    pub scopes: BTreeSet<String>,
}

/// Apps that have consent or hold tokens; one that skips consent has only the latter.
pub async fn apps(owner: &Owner) -> Result<Vec<App>> {
    let Owner { cx, user, .. } = owner;
    let allowed = consents::of_user(cx, &user.id).await?.into_iter().map(|consent| (consent.client_id, consent.scope));
    let held = grants::of_user(cx, &user.id).await?.into_iter().map(|grant| (grant.client_id, grant.scope));
    let mut by_client: BTreeMap<String, BTreeSet<String>> = BTreeMap::new();
    for (client_id, scope) in allowed.chain(held) {
        by_client.entry(client_id).or_default().extend(scope.split_whitespace().map(str::to_owned));
    }
    let mut apps = Vec::new();
    for (client_id, scopes) in by_client {
        if let Some(client) = clients::find(cx, &client_id).await? {
            apps.push(App { name: client.display_name().to_owned(), client_id, scopes });
        }
    }
    Ok(apps)
}

pub async fn disconnect(owner: &Owner, client_id: &str) -> Result<()> {
    if !apps(owner).await?.iter().any(|app| app.client_id == client_id) {
        return Err(Error::NotFound("this app".to_owned()));
    }
    consents::withdraw(&owner.cx, &owner.user.id, client_id).await
}

/// An audit entry less what is for admins only: its details, and where an admin acted from.
#[derive(Serialize)]
pub struct Activity {
    pub time: String,
    #[serde(rename = "type")]
    pub event: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub description: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub client_id: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub address: Option<String>,
    #[serde(skip)]
    request_id: String,
}

impl Activity {
    fn of(owner: &Owner, entry: Entry) -> Self {
        let is_own = entry.actor == "anonymous" || entry.actor.strip_prefix("user:") == Some(&owner.user.id);
        Self {
            description: owner.messages.find(&format!("activity.{}", entry.event)).map(str::to_owned),
            time: entry.time,
            event: entry.event,
            client_id: entry.client_id,
            address: entry.address.filter(|_| is_own),
            request_id: entry.request_id,
        }
    }
}

/// The latest `count` events that mean something to a person: those that the catalogue describes.
pub async fn recent_activity(owner: &Owner, count: usize) -> Result<Vec<Activity>> {
    let mut found = activity(owner, 2 * count, RECENT_DEPTH, |activity| activity.description.is_some()).await?;
    // "Email changed" says all that the update just before it would.
    found.dedup_by(|older, newer| older.event == "user.updated" && older.request_id == newer.request_id);
    found.truncate(count);
    Ok(found)
}

async fn activity(owner: &Owner, count: usize, depth: usize, wanted: fn(&Activity) -> bool) -> Result<Vec<Activity>> {
    let cx = owner.cx.on_own_authority();
    let mut filter = Filter { user_id: Some(owner.user.id.clone()), ..Filter::default() };
    let mut found = Vec::new();
    for _ in 0..depth / AUDIT_PAGE as usize {
        let mut entries = search::entries(&cx, &filter, AUDIT_PAGE).await?;
        // What came before is about an earlier user with the same id.
        entries.truncate(entries.iter().position(|entry| entry.event == "user.erased").unwrap_or(usize::MAX));
        filter.cursor = entries.get(AUDIT_PAGE as usize - 1).map(|last| last.id.clone());
        found.extend(entries.into_iter().map(|entry| Activity::of(owner, entry)).filter(wanted));
        if filter.cursor.is_none() || found.len() >= count {
            break;
        }
    }
    found.truncate(count);
    Ok(found)
}

/// Everything kept about the person, less secrets.
pub async fn export(owner: &Owner) -> Result<Value> {
    let Owner { cx, user, .. } = owner;
    super::requests::count_request(cx, Some(user)).await?;
    Event::new("user.exported").user(&user.id).record(cx).await?;
    Ok(json!({
        "issuer": cx.tenant.issuer.as_str(),
        "exported_at": rfc3339(cx.now()),
        "user": user,
        "terms": signup::acceptances(cx, &user.id).await?,
        "factors": factors::list(cx, &user.id).await?,
        "identities": providers::identities(cx, &user.id).await?,
        "sessions": sign_ins(owner).await?,
        "apps": apps(owner).await?,
        "activity": activity(owner, EXPORT_DEPTH, EXPORT_DEPTH, |_| true).await?,
    }))
}
