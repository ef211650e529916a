//! Whether a stored entry is the one that the file means, or one that somebody else got in first with.
//!
//! The evidence is the audit log. A verdict of trust is kept in the ledger, and so outlives it.

use serde_json::Value;

use super::ACTOR;
use super::entry::Entry;
use super::ledger::{Key, Ledger, Record};
use super::people;
use crate::context::{Cx, Rights};
use crate::db::{self, args};
use crate::directory::clients::Client;
use crate::directory::providers::{self, Provider};
use crate::directory::resource::Resource;
use crate::directory::users::{self, User};
use crate::directory::{entitlements, tenants};
use crate::error::{Error, Result};
use crate::{crypto, json};

/// The kinds whose maker keeps a hold on them: a password, a secret, members or an endpoint.
const HELD_KINDS: [&str; 7] = ["user", "client", "role", "group", "service", "provider", "webhook"];

/// What a person's own proof of an address or number is recorded as.
const PROOFS: [&str; 4] = ["user.email.verified", "user.email.changed", "user.phone.changed", "identity.linked"];

#[derive(sqlx::FromRow)]
struct Deed {
    event: String,
    actor: String,
    request_id: String,
    details: String,
}

impl Deed {
    fn changed_any(&self, names: &[&str]) -> bool {
        let details: Value = serde_json::from_str(&self.details).unwrap_or_default();
        details["fields"].as_array().is_some_and(|fields| fields.iter().any(|field| names.iter().any(|n| field == n)))
    }

    /// Whether it was done by a person who is not a full admin now.
    async fn is_by_lesser(&self, cx: &Cx) -> Result<bool> {
        let Some(id) = self.actor.strip_prefix("user:") else { return Ok(false) };
        // The default tenant's admins act in the others too.
        let home = tenants::home(cx).await?;
        let mut is_known = false;
        for cx in [cx, &home] {
            let Some(user) = users::find(cx, id).await? else { continue };
            if entitlements::admin_rights(cx, &user).await? != Rights::All {
                return Ok(true);
            }
            is_known = true;
        }
        Ok(!is_known)
    }
}

macro_rules! select {
    ($rest:literal) => {
        concat!(
            "SELECT event, actor, request_id, details FROM audit WHERE tenant_id = $1 AND ",
            $rest,
            " ORDER BY id DESC"
        )
    };
}

/// The `event`s that befell an entry, newest first.
async fn deeds(cx: &Cx, kind: &str, id: &str, event: &str) -> Result<Vec<Deed>> {
    // By the column that has an index, where there is one.
    let (sql, target) = match kind {
        User::KIND => (select!("user_id = $2 AND event || '' = $3"), id.to_owned()),
        Client::KIND => (select!("client_id = $2 AND event || '' = $3"), id.to_owned()),
        _ => (select!("target = $2 AND event = $3"), format!("{kind}:{id}")),
    };
    cx.db.all(sql, args![cx.tenant.id, target, event]).await
}

async fn creation(cx: &Cx, kind: &str, id: &str) -> Result<Option<Deed>> {
    Ok(deeds(cx, kind, id, &format!("{kind}.created")).await?.into_iter().next())
}

async fn was_imported(cx: &Cx, user_id: &str) -> Result<bool> {
    let sql =
        "SELECT COUNT(*) FROM audit WHERE tenant_id = $1 AND event = 'user.imported' AND details LIKE $2 ESCAPE '\\'";
    Ok(cx.db.number(sql, args![cx.tenant.id, db::containing(&Value::from(user_id).to_string())]).await? > 0)
}

/// For an entry that is stored. `cx` is its tenant's.
pub async fn is_trusted(cx: &Cx, entry: &Entry<'_>, key: &Key, last: Option<&Record>) -> Result<bool> {
    if entry.adopts() || !HELD_KINDS.contains(&key.kind) {
        return Ok(true);
    }
    let was_trusted = |last: Option<&Record>| last.is_some_and(|last| last.trusted == Some(true));
    if entry.id().is_some() {
        return match was_trusted(last) {
            true => was_remade_by_lesser(cx, key).await.map(|remade| !remade),
            false => is_meant_by_id(cx, key.kind, &key.id, last).await,
        };
    }
    // Trust that a user has under one entry does not go with them to another whose name they take.
    let logins = people::logins(&entry.fields());
    let last =
        last.filter(|last| people::logins(&last.fields).iter().any(|old| logins.iter().any(|new| old.1 == new.1)));
    if was_trusted(last) {
        return Ok(true);
    }
    let Some(user) = users::find(cx, &key.id).await? else { return Ok(true) };
    let is_unjudged = last.is_some_and(|last| last.trusted.is_none());
    if is_unjudged && creation(cx, User::KIND, &user.id).await?.is_some_and(|deed| deed.actor == ACTOR) {
        return Ok(true);
    }
    // An earlier release noted the user under what the file said then.
    let earlier = last.filter(|_| is_unjudged).map(|last| people::logins(&last.fields));
    for (field, login) in logins.into_iter().chain(earlier.into_iter().flatten()) {
        if has_proved(cx, &user, field, &login, is_unjudged).await? {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Whether an entry that holds a secret was deleted, and made again with a lesser admin's.
async fn was_remade_by_lesser(cx: &Cx, Key { kind, id, .. }: &Key) -> Result<bool> {
    if !matches!(*kind, Client::KIND | Provider::KIND)
        || deeds(cx, kind, id, &format!("{kind}.deleted")).await?.is_empty()
    {
        return Ok(false);
    }
    match creation(cx, kind, id).await? {
        Some(deed) => deed.is_by_lesser(cx).await,
        None => Ok(false),
    }
}

/// A lesser admin can choose an id, so theirs counts only if the operator must have looked it up.
async fn is_meant_by_id(cx: &Cx, kind: &str, id: &str, last: Option<&Record>) -> Result<bool> {
    let is_imported = async || Ok::<_, Error>(kind == User::KIND && was_imported(cx, id).await?);
    match (creation(cx, kind, id).await?, last.map(|last| last.trusted)) {
        (Some(deed), _) if !deed.is_by_lesser(cx).await? => Ok(true),
        (Some(_), _) => {
            let ending = if kind == User::KIND { "user.erased".to_owned() } else { format!("{kind}.deleted") };
            Ok(is_unguessable(id) && deeds(cx, kind, id, &ending).await?.is_empty())
        }
        // The log no longer says who made it.
        (None, Some(None)) => Ok(true),
        (None, Some(Some(_))) => Ok(is_imported().await? || (is_unguessable(id) && !names_id(last))),
        (None, None) => Ok(!matches!(kind, User::KIND | Client::KIND) || is_unguessable(id) || is_imported().await?),
    }
}

/// Whether a verdict was about the id, and not about the logins of an entry that gave none.
fn names_id(last: Option<&Record>) -> bool {
    last.is_some_and(|last| last.fields.contains_key("id") || people::logins(&last.fields).is_empty())
}

/// Whether it has the form of an id that Doorward made, or of a UUID.
fn is_unguessable(id: &str) -> bool {
    let is_ours = id.len() == crypto::ID_LENGTH && id.bytes().all(|byte| byte.is_ascii_alphanumeric());
    let groups = || id.split('-');
    is_ours
        || (groups().map(str::len).eq([8, 4, 4, 4, 12]) && groups().flat_map(str::bytes).all(|b| b.is_ascii_hexdigit()))
}

/// Whether the user holds `login` as a verified address or number, and nobody short of a full admin
/// made the account or chose its address or password. Anyone may hold a username. With
/// `trusts_old`, an account that is older than the audit log is taken at its word.
pub async fn has_proved(cx: &Cx, user: &User, field: &str, login: &str, trusts_old: bool) -> Result<bool> {
    let (is_verified, flag) = match field {
        "email" => (user.email_verified, "email_verified"),
        "phone" => (user.phone_verified, "phone_verified"),
        _ => return Ok(false),
    };
    let held = people::logins(&json::parse(serde_json::to_value(user)?)?);
    if !is_verified
        || !held.iter().any(|(name, value)| *name == field && value == login)
        || users::lifecycle::is_provisioned(cx, &user.id).await?
    {
        return Ok(false);
    }
    let (own, history) =
        (format!("user:{}", user.id), async |event: &str| deeds(cx, User::KIND, &user.id, event).await);
    let mut decisive = history("user.created").await?;
    decisive.truncate(1);
    if decisive.is_empty() && !trusts_old && !was_imported(cx, &user.id).await? {
        return Ok(false);
    }
    let is_declared = decisive.iter().any(|deed| deed.actor == ACTOR);
    decisive.extend(history("user.invited").await?);
    let (contact, mut proofs) = ([field, flag], Vec::new());
    for event in PROOFS {
        proofs.extend(history(event).await?.into_iter().map(|deed| deed.request_id));
    }
    for deed in history("user.updated").await? {
        // An admin can edit their own entry, and the file's word for an address is no proof of it.
        let is_own_word = deed.actor == own && !proofs.contains(&deed.request_id) && deed.changed_any(&contact);
        if is_own_word || (deed.actor == ACTOR && !is_declared && deed.changed_any(&[flag])) {
            return Ok(false);
        }
        if deed.changed_any(&contact) || deed.changed_any(User::SECRET_FIELDS) {
            decisive.push(deed);
        }
    }
    // Whoever set up a provider can make it vouch for any address.
    for identity in providers::identities(cx, &user.id).await? {
        decisive.extend(creation(cx, Provider::KIND, &identity.provider).await?);
    }
    for deed in decisive.iter().filter(|deed| deed.actor != own || deed.event == "provider.created") {
        if deed.is_by_lesser(cx).await? {
            return Ok(false);
        }
    }
    Ok(true)
}

/// Whether an earlier release gave an untrusted user something that the file still names.
pub async fn has_gained(cx: &Cx, entry: &Entry<'_>, key: &Key) -> Result<bool> {
    if !entry.is_user() {
        return Ok(false);
    }
    let fields = entry.fields();
    let was_given = |deed: &Deed| {
        let details: Value = serde_json::from_str(&deed.details).unwrap_or_default();
        ["roles", "groups", "services"].into_iter().any(|list| {
            let named = fields.get(list).and_then(Value::as_array).into_iter().flatten();
            details[format!("{list}_added")]
                .as_array()
                .is_some_and(|added| named.into_iter().any(|n| added.contains(n)))
        })
    };
    let changes = deeds(cx, User::KIND, &key.id, "permission.changed").await?;
    Ok(changes.iter().any(|deed| deed.actor == ACTOR && was_given(deed)))
}

/// A declared grant goes only to a user whom an entry with that id would be given to.
pub async fn check_grantee(cx: &Cx, grant: &Entry<'_>, ledger: &Ledger) -> Result<()> {
    let id = grant.fields().get("user").and_then(Value::as_str).unwrap_or_default().to_owned();
    // The row holds an id, so a grant to an address would never agree with the file, and would follow the address.
    if users::find(cx, &id).await?.is_none() {
        return Err(Error::invalid("user", "must be the id of a user; a declared user can be given one"));
    }
    let last = ledger.get(&Key { tenant: grant.tenant.to_owned(), kind: User::KIND, id: id.clone() });
    if last.is_some_and(|last| last.trusted == Some(true)) || is_meant_by_id(cx, User::KIND, &id, last).await? {
        return Ok(());
    }
    let advice = "if that is the right person, declare them with adopt = true";
    Err(Error::Conflict(format!("the user `{id}` is not known to have been made by a full admin; {advice}")))
}

/// Why an untrusted entry gets nothing, and how the operator can say that it should.
pub fn refusal(entry: &Entry, key: &Key) -> Error {
    if entry.id().is_some() {
        let advice = "if it is the right one, add adopt = true";
        let cause = format!("belongs to a {} that is not known to have been made by a full admin", key.kind);
        return Error::invalid(entry.kind.id_field(), format!("{cause}; {advice}"));
    }
    let field = people::logins(&entry.fields()).first().map_or("", |(field, _)| field);
    let advice = format!("if that is the right person, add id = \"{}\"", key.id);
    Error::invalid(field, format!("belongs to an account that has not proved it; {advice}"))
}
