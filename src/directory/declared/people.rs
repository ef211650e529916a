//! How declared users differ from other entries: they need no id, and their secrets are only initial ones.

use std::collections::{HashMap, HashSet};

use super::entry::Entry;
use super::ledger::{Key, Ledger, Record};
use super::provenance;
use crate::context::Cx;
use crate::directory::resource::Resource;
use crate::directory::users::{self, User};
use crate::directory::{factors, passwords, tenants};
use crate::error::{Error, Result};
use crate::json::Object;
use crate::text;

/// In the order in which they identify a user.
const LOGINS: [&str; 3] = ["email", "username", "phone"];

/// The names that a user signs in with, in the form in which they are compared.
pub fn logins(fields: &Object) -> Vec<(&'static str, String)> {
    let login = |field| {
        let folded = text::fold(fields.get(field)?.as_str()?);
        Some((field, users::normalize_phone(&folded).unwrap_or(folded)))
    };
    LOGINS.into_iter().filter_map(login).collect()
}

/// The ids of declared users by tenant and by each login that the file last gave them.
fn known(ledger: &Ledger) -> HashMap<(&str, String), &str> {
    let counts = |record: &Record| !record.withdrawn || record.trusted != Some(false);
    let mut users: Vec<_> = ledger.iter().filter(|(key, record)| key.kind == User::KIND && counts(record)).collect();
    // Those still in the file come last, and so win.
    users.sort_by_key(|(_, record)| !record.withdrawn);
    let by_login = users.into_iter().flat_map(|(key, record)| {
        logins(&record.fields).into_iter().map(|(_, login)| ((key.tenant.as_str(), login), key.id.as_str()))
    });
    by_login.collect()
}

/// The id that each entry stands for, or none for a user who is yet to be made. No two entries get
/// the same user.
///
/// One that was declared before is found even if they have since changed their address. Someone
/// who merely holds a login comes last, so that taking it does not take the entry from its user.
pub async fn identify(cx: &Cx, entries: &[Entry<'_>], ledger: &Ledger) -> Result<Vec<Option<String>>> {
    let mut ids: Vec<_> = entries.iter().map(|entry| entry.id().map(str::to_owned)).collect();
    let users = || entries.iter().enumerate().filter(|(_, entry)| entry.is_user());
    let mut claimed: HashSet<_> = users().filter_map(|(_, user)| Some((user.tenant, user.id()?.to_owned()))).collect();
    let mut wanted = Vec::new();
    for (index, entry) in users().filter(|(_, entry)| entry.id().is_none()) {
        wanted.extend(logins(&entry.fields()).into_iter().map(|(field, login)| (index, field, (entry.tenant, login))));
    }
    wanted.sort_by_key(|(_, field, _)| LOGINS.iter().position(|name| name == field));
    let known = known(ledger);
    let spoken_for: HashSet<_> =
        wanted.iter().filter_map(|(_, _, login)| Some((login.0, *known.get(login)?))).collect();
    let is_live = |tenant: &str, id: &str| {
        let key = Key { tenant: tenant.to_owned(), kind: User::KIND, id: id.to_owned() };
        ledger.get(&key).is_some_and(|record| !record.withdrawn)
    };
    for needs_proof in [true, false] {
        for (index, field, place @ (tenant, login)) in &wanted {
            if ids[*index].is_some() {
                continue;
            }
            let id = match known.get(place) {
                Some(id) => Some((*id).to_owned()),
                None => {
                    let holder = holder(cx, tenant, field, login, needs_proof).await?;
                    // Nor does it keep a user in the file whose own entry has left.
                    holder.filter(|id| {
                        !spoken_for.contains(&(*tenant, id.as_str())) && (needs_proof || !is_live(tenant, id))
                    })
                }
            };
            ids[*index] = id.filter(|id| claimed.insert((*tenant, id.clone())));
        }
    }
    Ok(ids)
}

async fn holder(cx: &Cx, tenant: &str, field: &str, login: &str, needs_proof: bool) -> Result<Option<String>> {
    let cx = match tenants::enter(cx, tenant).await {
        Err(Error::NotFound(_)) => return Ok(None),
        outcome => outcome?,
    };
    let Some(user) = users::find_by_login(&cx, login).await? else { return Ok(None) };
    Ok((!needs_proof || provenance::has_proved(&cx, &user, field, login, false).await?).then_some(user.id))
}

/// Keeps a secret only if the file has not given one before and the user has none.
pub async fn keep_initial_secrets(cx: &Cx, id: &str, last: Option<&Record>, wanted: &mut Object) -> Result<()> {
    let names_any = |fields: &Object, names: &[&str]| names.iter().any(|name| fields.contains_key(*name));
    let is_new = |wanted: &Object, names: &[&str]| {
        names_any(wanted, names) && !last.is_some_and(|last| names_any(&last.fields, names))
    };
    let (password, seed) = (["password", "password_hash"], ["totp_secret"]);
    let sets_password = is_new(wanted, &password) && passwords::stored_hash(cx, id).await?.is_none();
    let sets_seed = is_new(wanted, &seed) && factors::list(cx, id).await?.is_empty();
    wanted.retain(|name, _| {
        (sets_password || !password.contains(&name.as_str())) && (sets_seed || !seed.contains(&name.as_str()))
    });
    Ok(())
}
