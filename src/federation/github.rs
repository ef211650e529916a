//! Reads a person from GitHub's REST API.

use serde::Deserialize;
use serde::de::DeserializeOwned;

use super::{EmailProof, Person, fetch, unusable};
use crate::context::Cx;
use crate::directory::providers::Provider;
use crate::error::{Refusal, Result};
use crate::json;
use crate::outbound::ChosenBy;

/// Of 100 items each.
const MAX_PAGES: usize = 20;

#[derive(Deserialize)]
struct Email {
    email: String,
    primary: bool,
    verified: bool,
}

#[derive(Deserialize)]
struct Organization {
    login: String,
}

#[derive(Deserialize)]
struct Membership {
    state: String,
    role: String,
    organization: Organization,
}

#[derive(Deserialize)]
struct Team {
    slug: String,
    organization: Organization,
}

struct Api<'a> {
    cx: &'a Cx,
    chosen_by: ChosenBy,
    root: &'a str,
    access_token: &'a str,
}

pub async fn person(cx: &Cx, provider: &Provider, root: &str, access_token: &str) -> Result<Person> {
    let api = Api { cx, chosen_by: provider.chosen_by(cx).await?, root, access_token };
    let (user, _) =
        fetch::get(cx, api.chosen_by, "GitHub's /user", &format!("{root}/user"), Some(access_token)).await?;
    // A login can be given up and taken by someone else; the number cannot.
    let id = user["id"].as_u64().ok_or_else(|| unusable("GitHub's /user has no numeric id"))?;
    // The address in /user is null when private, and says nothing of being verified.
    let emails: Vec<Email> = api.list("/user/emails").await?;
    let email = emails.into_iter().find(|email| email.primary && email.verified).map(|email| email.email);
    let groups = if provider.reads_groups() { api.groups().await? } else { Vec::new() };
    let mut claims = user.as_object().cloned().unwrap_or_default();
    claims.insert("email".to_owned(), email.clone().into());
    claims.insert("picture".to_owned(), user["avatar_url"].clone());
    Ok(Person { subject: id.to_string(), email, email_proof: EmailProof::Present, claims, groups, tokens: None })
}

impl Api<'_> {
    /// Organisations as `org` and teams as `org/team`.
    async fn groups(&self) -> Result<Vec<String>, Refusal> {
        let memberships: Vec<Membership> = self.list("/user/memberships/orgs").await?;
        let teams: Vec<Team> = self.list("/user/teams").await?;
        // Someone who is only invited, or only pays the bills, is listed too.
        let joined = memberships
            .into_iter()
            .filter(|membership| membership.state == "active" && matches!(&*membership.role, "member" | "admin"))
            .map(|membership| membership.organization.login);
        Ok(joined.chain(teams.iter().map(|team| format!("{}/{}", team.organization.login, team.slug))).collect())
    }

    /// Counts pages itself, so that a `Link` header cannot lead the token elsewhere.
    async fn list<T: DeserializeOwned>(&self, path: &str) -> Result<Vec<T>, Refusal> {
        let (what, mut items) = (format!("GitHub's {path}"), Vec::new());
        for page in 1..=MAX_PAGES {
            let url = format!("{}{path}?per_page=100&page={page}", self.root);
            let (body, headers) = fetch::get(self.cx, self.chosen_by, &what, &url, Some(self.access_token)).await?;
            items.extend(json::parse::<Vec<T>>(body).map_err(|error| unusable(format!("{what}: {error}")))?);
            if !headers.get("link").and_then(|link| link.to_str().ok()).is_some_and(|link| link.contains("\"next\"")) {
                return Ok(items);
            }
        }
        Err(unusable(format!("{what} has more than {MAX_PAGES} pages")))
    }
}
