//! The AuthZEN searches. Each puts its candidates to the decision function, so that a search and
//! an evaluation cannot disagree.

use serde_json::{Value, json};

use super::authzen::Members;
use super::engine::SERVICE_ACCESS;
use super::facts::{self, Action, Judge};
use crate::context::Cx;
use crate::directory::resource::{PageQuery, Resource};
use crate::directory::resource_grants::{self, known_resources};
use crate::directory::users::User;
use crate::error::{Error, Result};
use crate::json::Object;

const DEFAULT_LIMIT: u32 = 100;

/// How many candidates one request examines, and so the most results that it can have.
const MAX_SCANNED: u32 = 1000;

/// How many users are in memory at once.
const USERS_AT_ONCE: u32 = 50;

const PAGE_TOKEN: &str = "search page";

/// One page of a search as it fills.
struct Page {
    /// A digest of what is asked, to which the page tokens are bound.
    question: String,
    limit: u32,
    /// Where the scan begins.
    scan: PageQuery,
    /// The last candidate that this page accounts for.
    reached: String,
    scanned: u32,
    /// Whether it ended before the candidates did.
    is_full: bool,
    results: Vec<Value>,
}

impl Page {
    fn begin(cx: &Cx, search: &str, request: &Object) -> Result<Self> {
        let mut asked = json!(["subject", "action", "resource", "context"].map(|name| request.get(name)));
        asked.sort_all_objects();
        let question = cx.hash(search, &asked.to_string());
        let page: Object = Members::of(request).optional("page")?;
        let within_page = |error: Error| error.within("page");
        let token: String = Members::of(&page).optional("token").map_err(within_page)?;
        let limit: u64 = Members::of(&page).optional("limit").map_err(within_page)?;
        let asked_limit = (limit > 0).then(|| limit.min(MAX_SCANNED.into()) as u32);
        let (after, limit) = match token.as_str() {
            "" => (String::new(), asked_limit.unwrap_or(DEFAULT_LIMIT)),
            token => cx
                .open(PAGE_TOKEN, &question, token)
                .map_err(|_| Error::invalid("page.token", "is not from a search with these same members"))?,
        };
        if asked_limit.is_some_and(|asked| asked != limit) {
            return Err(Error::invalid("page.limit", format!("must stay {limit} for the rest of this search")));
        }
        let scan = PageQuery { after, search: String::new(), limit: MAX_SCANNED };
        Ok(Self { question, limit, scan, reached: String::new(), scanned: 0, is_full: false, results: Vec::new() })
    }

    /// Takes the next candidate, with its result if it is permitted. False once there is no room.
    fn take(&mut self, judge: &Judge, candidate: &str, result: Option<Value>) -> Result<bool> {
        judge.require_within_limit()?;
        self.is_full = result.is_some() && self.results.len() == self.limit as usize;
        if !self.is_full {
            self.results.extend(result);
            self.reached = candidate.to_owned();
            self.scanned += 1;
            self.is_full = self.scanned == MAX_SCANNED || judge.work.fills_a_page();
        }
        Ok(!self.is_full)
    }

    fn finish(self, cx: &Cx) -> Result<Value> {
        let next_token = match self.is_full {
            true => cx.seal(PAGE_TOKEN, &self.question, &(self.reached, self.limit))?,
            false => String::new(),
        };
        Ok(json!({ "page": { "next_token": next_token, "count": self.results.len() }, "results": self.results }))
    }
}

/// The users who may do this to that resource.
pub async fn subjects(cx: &Cx, request: &Object) -> Result<Value> {
    let members = Members::of(request);
    let (sought, action, context) = (members.sought("subject")?, members.action()?, members.context()?);
    let (resource, mut page) = (members.entity("resource")?, Page::begin(cx, "subject search", request)?);
    if !sought.kind.eq_ignore_ascii_case(facts::USER) {
        return page.finish(cx);
    }
    let judge = Judge::new(cx).await?;
    let resource = judge.complete(&resource, &resource.id).await?;
    let grants = resource_grants::holders(cx, &resource.kind, &resource.id).await?;
    let mut scan = PageQuery { limit: USERS_AT_ONCE, ..page.scan.clone() };
    loop {
        let users = User::load_page(cx, &scan).await?;
        let Some(last) = users.last() else { return page.finish(cx) };
        scan.after.clone_from(&last.value.id);
        for user in users {
            let subject = judge.subject(user.value, &sought.properties);
            let allowed = judge.ask(&subject, &action, &resource, grants.get(&subject.id).copied(), &context).allowed;
            if !page.take(&judge, &subject.id, allowed.then(|| json!({ "type": sought.kind, "id": subject.id })))? {
                return page.finish(cx);
            }
            tokio::task::consume_budget().await;
        }
    }
}

/// The resources, among those registered or granted to the user, that they may do this to.
/// A search for service access looks among the services.
pub async fn resources(cx: &Cx, request: &Object) -> Result<Value> {
    let members = Members::of(request);
    let (subject, action, context) = (members.entity("subject")?, members.action()?, members.context()?);
    let (sought, mut page) = (members.sought("resource")?, Page::begin(cx, "resource search", request)?);
    let judge = Judge::new(cx).await?;
    let Some(subject) = judge.find_subject(&subject).await? else { return page.finish(cx) };
    let candidates = match (action.name.as_str(), sought.kind.as_str()) {
        SERVICE_ACCESS => {
            let later = judge.engine.services.keys().filter(|id| **id > page.scan.after);
            later.take(MAX_SCANNED as usize).cloned().collect()
        }
        _ => known_resources::ids(cx, &sought.kind, &subject.id, &page.scan).await?,
    };
    for id in candidates {
        let resource = judge.complete(&sought, &id).await?;
        let allowed =
            judge.ask(&subject, &action, &resource, judge.grant(&subject, &resource).await?, &context).allowed;
        if !page.take(&judge, &id, allowed.then(|| json!({ "type": sought.kind, "id": id })))? {
            break;
        }
    }
    page.finish(cx)
}

/// What the user may do to that resource.
pub async fn actions(cx: &Cx, request: &Object) -> Result<Value> {
    let members = Members::of(request);
    let (subject, resource, context) = (members.entity("subject")?, members.entity("resource")?, members.context()?);
    let mut page = Page::begin(cx, "action search", request)?;
    let judge = Judge::new(cx).await?;
    let Some(subject) = judge.find_subject(&subject).await? else { return page.finish(cx) };
    let resource = judge.complete(&resource, &resource.id).await?;
    let grant = judge.grant(&subject, &resource).await?;
    let mut names = judge.engine.actions_on(&resource.kind);
    names.retain(|name| *name > page.scan.after.as_str());
    for name in names.into_iter().take(MAX_SCANNED as usize) {
        let allowed = judge.ask(&subject, &Action::plain(name), &resource, grant, &context).allowed;
        if !page.take(&judge, name, allowed.then(|| json!({ "name": name })))? {
            break;
        }
    }
    page.finish(cx)
}
