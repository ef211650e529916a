//! Bringing people, a batch at a time.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::hash::{BuildHasher, RandomState};

use indicatif::ProgressBar;
use tokio::sync::mpsc::Receiver;

use super::person::{Link, Person, Upstream};
use super::report::{Loss, Outcome, Report};
use super::salvage::salvage;
use super::structure::{Available, MFA_ROLE};
use crate::audit::Event;
use crate::context::Cx;
use crate::crypto::{self, password};
use crate::directory::factors;
use crate::directory::providers::links::{self, IdentityDetails};
use crate::directory::resource::Resource;
use crate::directory::users::User;
use crate::directory::users::bulk::{self, UNIQUE_FIELDS};
use crate::error::Result;
use crate::text;

/// Large enough to share a commit's cost, small enough that a running server's writes get their turn.
const BATCH: usize = 10_000;

const CORRECT_IT: &str = "Correct the export and run the import again.";

const ERASE_FIRST: &str = "If they have not used the account yet, erase it and import again.";

/// Returns how many people were read.
pub async fn bring(
    cx: &Cx,
    mut people: Receiver<Result<Person>>,
    available: &Available,
    dry_run: bool,
    report: &mut Report,
    progress: &ProgressBar,
) -> Result<u64> {
    let mut run = Run { cx, available, report, dry_run, seen: HashSet::new(), digest: RandomState::new() };
    let (mut batch, mut read) = (Vec::new(), 0);
    while let Some(person) = people.recv().await {
        read += 1;
        batch.extend(run.admit(person?)?);
        if batch.len() == BATCH {
            run.store(std::mem::take(&mut batch)).await?;
            progress.set_position(read);
        }
    }
    run.store(batch).await.map(|()| read)
}

struct Run<'a> {
    cx: &'a Cx,
    available: &'a Available,
    report: &'a mut Report,
    dry_run: bool,
    /// Digests of the keys of the people so far, so that a dry run finds repeats too.
    seen: HashSet<u64>,
    digest: RandomState,
}

impl Run<'_> {
    fn admit(&mut self, mut person: Person) -> Result<Option<Person>> {
        if person.refusal.is_none() {
            repair(self.cx, &mut person)?;
        }
        if let Some(loss) = person.refusal.take() {
            self.report.skip(User::COLLECTION, person.subject(), loss);
            return Ok(None);
        }
        if person.must_enrol && person.user.totp_secret.is_none() {
            person.user.roles.push(MFA_ROLE.to_owned());
        }
        let mut user = std::mem::take(&mut person.user).tidy();
        let mut keep = |kind: &str, names: &mut Vec<String>, available: &BTreeSet<String>| {
            for name in names.extract_if(.., |name| !available.contains(name)) {
                person.lose(
                    format!("the {kind} `{name}` was not given, because it was skipped"),
                    "Give it in the console.",
                );
            }
        };
        keep("role", &mut user.roles, &self.available.roles);
        keep("group", &mut user.groups, &self.available.groups);
        Ok(Some(Person { user, ..person }))
    }

    async fn store(&mut self, batch: Vec<Person>) -> Result<()> {
        let keys: Vec<_> = batch.iter().map(|person| person.user.unique_keys(self.cx)).collect();
        let holders = bulk::holders(self.cx, &keys).await?;
        let passwordless = bulk::passwordless(self.cx, holders.iter().flat_map(HashMap::values).collect()).await?;
        let (mut users, mut new_links) = (Vec::new(), Vec::new());
        for (mut person, keys) in batch.into_iter().zip(keys) {
            let holder = match self.identify(&keys, &holders) {
                Ok(holder) => holder,
                Err(reason) => {
                    self.report.skip(User::COLLECTION, person.subject(), Loss::new(reason, CORRECT_IT));
                    continue;
                }
            };
            if person.user.id.is_empty() {
                person.user.id = holder.cloned().unwrap_or_else(crypto::random_id);
            }
            let has_password = person.user.password_hash.is_some() || person.user.password.is_some();
            if has_password && holder.is_some_and(|id| passwordless.contains(id)) {
                person.lose("the user was already here with no password, and was not given the export's", ERASE_FIRST);
            }
            for link in std::mem::take(&mut person.links) {
                new_links.extend(self.link(&mut person, link, holder.is_none()).await?);
            }
            for loss in std::mem::take(&mut person.losses) {
                self.report.note(person.subject(), loss);
            }
            self.report.count(User::COLLECTION, holder.map_or(Outcome::Imported, |_| Outcome::AlreadyHere));
            if holder.is_none() && !self.dry_run {
                // An old password need not meet today's rules.
                if let Some(password) = person.user.password.take() {
                    person.user.password_hash = Some(self.cx.hasher().hash(password.expose()).await?.into());
                }
                users.push(person.user);
            }
        }
        if self.dry_run {
            return Ok(());
        }
        // Neighbours in the index share its pages.
        users.sort_unstable_by(|a, b| a.id.cmp(&b.id));
        let cx = self.cx.begin().await?;
        bulk::create(&cx, &users).await?;
        for (provider, subject, user) in new_links {
            links::save(&cx, &provider, &subject, &user, &IdentityDetails::default()).await?;
            Event::new("identity.linked").user(&user).detail("provider", provider).record(&cx).await?;
        }
        cx.commit().await
    }

    /// The id of the user who already is this person, or why the person cannot be added.
    fn identify<'h>(
        &mut self,
        keys: &[Option<String>; 4],
        holders: &'h [HashMap<String, String>; 4],
    ) -> Result<Option<&'h String>, String> {
        let present = || keys.iter().enumerate().filter_map(|(field, key)| Some((field, key.as_ref()?)));
        if let Some((field, _)) = present().find(|key| self.seen.contains(&self.digest.hash_one(key))) {
            return Err(format!("an earlier user in the export has the same {}", UNIQUE_FIELDS[field]));
        }
        let holder = |(field, key): (usize, &String)| holders[field].get(key);
        let same = present().next().and_then(holder);
        if same.is_some_and(String::is_empty)
            || keys[0].as_ref().is_some_and(|id| self.available.client_ids.contains(id))
        {
            return Err("a client has the same id".to_owned());
        }
        if let Some((field, _)) = present().find(|key| holder(*key) != same) {
            return Err(match same {
                Some(_) => format!("a user here seems to be the same, but has another {}", UNIQUE_FIELDS[field]),
                None => format!("another user here has the same {}", UNIQUE_FIELDS[field]),
            });
        }
        self.seen.extend(present().map(|key| self.digest.hash_one(key)));
        Ok(same)
    }

    /// The provider, subject and user of a link to be made. A user who is already here gets none:
    /// they may have removed it.
    async fn link(
        &mut self,
        person: &mut Person,
        link: Link,
        is_new: bool,
    ) -> Result<Option<(String, String, String)>> {
        let (name, provider) = match &link.upstream {
            Upstream::Named(id) => (id.as_str(), self.available.named_providers.get(id)),
            Upstream::OfKind(kind) => {
                // With an issuer of its own it is an Enterprise Server, whose ids mean other people.
                let mut fitting =
                    self.available.providers.iter().filter(|one| one.kind == *kind && one.issuer.is_none());
                (kind.name(), fitting.next().filter(|_| fitting.next().is_none()).map(|one| &one.id))
            }
        };
        let Some(provider) = provider else {
            person.lose(
                format!("the link to {name} was left out: there is no such provider here"),
                "Add the provider before the import, or let them link it under /account.",
            );
            self.report.count("links", Outcome::Skipped);
            return Ok(None);
        };
        let user = person.user.id.clone();
        let is_first =
            [(0, &link.subject), (1, &user)].map(|key| self.seen.insert(self.digest.hash_one((provider, key))));
        let is_usable = is_first == [true; 2] && text::check_line("", &link.subject, 255).is_ok();
        let outcome = match is_usable {
            false => Outcome::Skipped,
            true => match links::find(self.cx, provider, &link.subject).await? {
                Some(held) if held.user_id == user => Outcome::AlreadyHere,
                None if is_new => Outcome::Imported,
                _ => Outcome::Skipped,
            },
        };
        if outcome == Outcome::Skipped {
            person.lose(
                format!("the link to {name} was left out: it is empty, is another's, or its user was already here"),
                "They can link it under /account.",
            );
        }
        self.report.count("links", outcome);
        Ok((outcome == Outcome::Imported).then(|| (provider.clone(), link.subject, user)))
    }
}

/// Leaves out the optional fields that are at fault, or refuses the person.
fn repair(cx: &Cx, person: &mut Person) -> Result<()> {
    let check = |hash: &str| password::check_hash(hash).and_then(|()| cx.hasher().check_size(hash));
    if let Some(Err(error)) = person.user.password_hash.as_ref().map(|hash| check(hash.expose())) {
        person.user.password_hash = None;
        person.lose_password(&error.to_string());
    }
    if person.user.validate().is_ok() {
        return Ok(());
    }
    if person.user.totp_secret.take_if(|seed| factors::check_totp_secret(seed.expose()).is_err()).is_some() {
        person.lose_factor("an unreadable TOTP secret");
    }
    let mut expendable = vec!["name", "profile", "attributes"];
    match (&person.user.email, &person.user.username) {
        (Some(_), Some(_)) => expendable.extend(["username", "phone"]),
        (Some(_), None) | (None, Some(_)) => expendable.push("phone"),
        (None, None) => {}
    }
    match salvage::<User>(serde_json::to_value(&person.user)?, &expendable) {
        Ok((user, losses)) => {
            person.user = user;
            person.losses.extend(losses);
        }
        Err(error) => person.refuse(error.to_string(), CORRECT_IT),
    }
    Ok(())
}
