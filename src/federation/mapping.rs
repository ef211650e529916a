//! A provider's rules: whom it admits, and what it writes to their account.

use serde_json::Value;

use super::{EmailProof, Person, denied};
use crate::context::Cx;
use crate::crypto;
use crate::directory::providers::links::IdentityDetails;
use crate::directory::providers::{Provider, ProviderKind, mapped_roles};
use crate::directory::resource::Resource;
use crate::directory::roles::Role;
use crate::directory::users::User;
use crate::error::{Refusal, Result};
use crate::json::Object;

/// The claim of that very name, which may be a URL, or else the one at that dotted path.
pub fn claim<'a>(claims: &'a Object, name: &str) -> Option<&'a Value> {
    let nested = || {
        let mut path = name.split('.');
        let first = claims.get(path.next()?)?;
        path.try_fold(first, |value, key| value.get(key))
    };
    claims.get(name).or_else(nested).filter(|value| !value.is_null())
}

pub fn check_admitted(provider: &Provider, person: &Person) -> Result<(), Refusal> {
    let refuse = || denied("federation.not_admitted", "this upstream account is not admitted");
    // Anyone can make a Google account with an address at a domain; only `hd` shows that the domain manages it.
    let domain = person.text("hd").unwrap_or("no hosted domain");
    let domains = &provider.hosted_domains;
    if !domains.is_empty() && !domains.iter().any(|allowed| allowed.eq_ignore_ascii_case(domain)) {
        return Err(refuse()
            .because("the Google account is in none of the provider's hosted_domains")
            .compared(domain, domains.join(", "))
            .fix("Sign in with a Workspace account, or add its domain to hosted_domains."));
    }
    if !provider.allowed_groups.is_empty() && !is_in_any(provider, person, &provider.allowed_groups) {
        return Err(refuse()
            .because("the person is in none of the provider's allowed_groups")
            .compared(format!("[{}]", person.groups.join(", ")), provider.allowed_groups.join(", "))
            .fix("Add them to a group upstream. A GitHub organisation may also have to approve the OAuth app."));
    }
    Ok(())
}

fn is_in_any(provider: &Provider, person: &Person, groups: &[String]) -> bool {
    let same = |wanted: &String, held: &String| match provider.kind {
        ProviderKind::Github => wanted.eq_ignore_ascii_case(held),
        ProviderKind::Oidc | ProviderKind::Google => wanted == held,
    };
    groups.iter().any(|wanted| wanted == "*" || person.groups.iter().any(|held| same(wanted, held)))
}

/// An address that the provider never checked is left out: it would reserve someone else's, and
/// when they recovered the account this person would still be able to sign in to it.
pub fn new_user(provider: &Provider, person: &Person) -> User {
    let email = person.email.clone().filter(|_| person.email_proof != EmailProof::None);
    let made_up = || format!("{}-{}", provider.id, crypto::random_text(b"abcdefghijkmnpqrstuvwxyz23456789", 10));
    let mut user = User {
        username: email.is_none().then(made_up),
        email_verified: person.email_proof == EmailProof::Present,
        email,
        ..User::default()
    };
    keep_if_valid(&mut user, |user| user.name = person.text("name").or(person.text("login")).map(str::to_owned));
    let text = |name| person.text(name).map(str::to_owned);
    keep_if_valid(&mut user, |user| user.profile.given_name = text("given_name"));
    keep_if_valid(&mut user, |user| user.profile.family_name = text("family_name"));
    keep_if_valid(&mut user, |user| user.profile.picture = text("picture"));
    keep_if_valid(&mut user, |user| user.profile.locale = text("locale"));
    user
}

/// An odd value upstream must not keep the person out.
fn keep_if_valid(user: &mut User, change: impl FnOnce(&mut User)) {
    let mut changed = user.clone();
    change(&mut changed);
    if changed.validate().is_ok() {
        *user = changed;
    }
}

/// Gives `user` the mapped roles and attributes, and returns what it gave. A role that they hold
/// anyway is not counted, so that it is never taken back.
pub async fn apply(cx: &Cx, provider: &Provider, person: &Person, user: &mut User) -> Result<IdentityDetails> {
    let mut given = IdentityDetails { label: person.label(), ..IdentityDetails::default() };
    let withheld = mapped_roles::withheld(cx, &user.id).await?;
    for (role, groups) in &provider.role_mapping {
        let is_due = is_in_any(provider, person, groups) && !user.roles.contains(role) && !withheld.contains(role);
        if is_due && Role::load(cx, role).await?.is_some() {
            user.roles.push(role.clone());
            given.roles.push(role.clone());
        }
    }
    user.roles.sort();
    for (attribute, name) in &provider.attribute_mapping {
        if let Some(value) = claim(&person.claims, name) {
            keep_if_valid(user, |user| drop(user.attributes.insert(attribute.clone(), value.clone())));
            given.attributes.extend((user.attributes.get(attribute) == Some(value)).then(|| attribute.clone()));
        }
    }
    Ok(given)
}
