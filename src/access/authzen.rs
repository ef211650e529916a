//! The evaluation APIs and the metadata of the OpenID AuthZEN Authorization API 1.0.

use std::collections::HashMap;
use std::sync::{Mutex, PoisonError};

use serde::Deserialize;
use serde_json::{Value, json};
use tokio::sync::OnceCell;

use super::Decision;
use super::engine::Subject;
use super::facts::{Action, Context, Entity, Judge, Properties};
use crate::context::Cx;

use crate::error::{Error, Result};
use crate::json::{self, Object};

const MAX_EVALUATIONS: usize = 1000;

/// For each field that a reply lists, which bounds the reply's size too.
const FIELD_STEPS: usize = 20;

pub const EVALUATION: &str = "/access/v1/evaluation";
pub const EVALUATIONS: &str = "/access/v1/evaluations";
pub const SEARCH_SUBJECT: &str = "/access/v1/search/subject";
pub const SEARCH_RESOURCE: &str = "/access/v1/search/resource";
pub const SEARCH_ACTION: &str = "/access/v1/search/action";

pub fn metadata(cx: &Cx) -> Value {
    let tenant = &cx.tenant;
    json!({
        "policy_decision_point": tenant.issuer.as_str(),
        "access_evaluation_endpoint": tenant.url(EVALUATION),
        "access_evaluations_endpoint": tenant.url(EVALUATIONS),
        "search_subject_endpoint": tenant.url(SEARCH_SUBJECT),
        "search_resource_endpoint": tenant.url(SEARCH_RESOURCE),
        "search_action_endpoint": tenant.url(SEARCH_ACTION),
    })
}

/// A request's members. Unknown ones are ignored, and a null counts as absent.
#[derive(Clone, Copy)]
pub(super) struct Members<'a> {
    own: &'a Object,
    /// For an item of a batch: what stands in for the members that it lacks.
    defaults: Option<&'a Object>,
    checked: Option<&'a Checked>,
}

/// The properties in a batch that have been checked, by their address in the request.
type Checked = Mutex<HashMap<usize, Result<Properties>>>;

/// The parts of a question, each made when it is first needed.
#[derive(Default)]
struct Parts {
    subject: OnceCell<Option<Subject>>,
    action: OnceCell<Action>,
    resource: OnceCell<Entity>,
    context: OnceCell<Context>,
    decision: OnceCell<Decision>,
}

impl<'a> Members<'a> {
    pub fn of(own: &'a Object) -> Self {
        Self { own, defaults: None, checked: None }
    }

    fn get(self, name: &str) -> Option<&'a Value> {
        [self.own]
            .into_iter()
            .chain(self.defaults)
            .find_map(|members| members.get(name).filter(|value| !value.is_null()))
    }

    pub fn optional<T: serde::de::DeserializeOwned + Default>(self, name: &str) -> Result<T> {
        self.get(name)
            .map_or_else(|| Ok(T::default()), |value| json::parse(value.clone()).map_err(|error| error.within(name)))
    }

    fn text(self, name: &str) -> Result<&'a str> {
        self.get(name).and_then(Value::as_str).ok_or_else(|| Error::invalid(name, "is required, as a string"))
    }

    /// A part with all of its `required` members replaces the default whole, so that it never gets
    /// another entity's properties. One that lacks some is completed from the default.
    fn part<T>(self, name: &str, required: &[&str], read: impl FnOnce(Self) -> Result<T>) -> Result<T> {
        let own = self
            .get(name)
            .and_then(Value::as_object)
            .ok_or_else(|| Error::invalid(name, "is required, as an object"))?;
        let is_partial = required.iter().any(|member| !own.contains_key(*member));
        let defaults = self.defaults.filter(|_| is_partial).and_then(|defaults| defaults.get(name)?.as_object());
        read(Self { own, defaults, ..self }).map_err(|error| error.within(name))
    }

    fn properties(self, name: &str) -> Result<Properties> {
        let read = || Properties::new(name, self.optional(name)?);
        let Some((value, checked)) = self.get(name).zip(self.checked) else { return read() };
        let mut checked = checked.lock().unwrap_or_else(PoisonError::into_inner);
        checked.entry(std::ptr::from_ref(value).addr()).or_insert_with(read).clone()
    }

    pub fn entity(self, name: &str) -> Result<Entity> {
        self.part(name, &["type", "id"], |part| {
            let (kind, id) = (part.text("type")?, part.text("id")?);
            Entity::any(kind, part.properties("properties")?)?.named(id)
        })
    }

    /// The entity that a search is for. Its id is ignored.
    pub fn sought(self, name: &str) -> Result<Entity> {
        self.part(name, &["type"], |part| Entity::any(part.text("type")?, part.properties("properties")?))
    }

    pub fn action(self) -> Result<Action> {
        self.part("action", &["name"], |part| Action::checked(part.text("name")?, part.properties("properties")?))
    }

    pub fn context(self) -> Result<Context> {
        self.properties("context").map(Context::from)
    }

    /// `shared` keeps what is made of the defaults, for the next item.
    async fn decide(self, judge: &Judge<'_>, shared: &Parts) -> Result<Decision> {
        let (subject, action, resource, context) =
            (self.entity("subject")?, self.action()?, self.entity("resource")?, self.context()?);
        let own = Parts::default();
        let has_own = |name| Members::of(self.own).get(name).is_some();
        let parts = |name| if has_own(name) { &own } else { shared };
        let Some(subject) = parts("subject").subject.get_or_try_init(|| judge.find_subject(&subject)).await? else {
            return Ok(Decision::denied("There is no such user."));
        };
        let resource = parts("resource").resource.get_or_try_init(|| judge.complete(&resource, &resource.id)).await?;
        let action = parts("action").action.get_or_init(async || action).await;
        let context = parts("context").context.get_or_init(async || context).await;
        let whole = if ["subject", "action", "resource", "context"].into_iter().any(has_own) { &own } else { shared };
        let ask = async || Ok(judge.ask(subject, action, resource, judge.grant(subject, resource).await?, context));
        whole.decision.get_or_try_init(ask).await.cloned()
    }
}

/// The reasons stay with admins: they describe the tenant's roles and rules.
fn reply(decision: Decision) -> Value {
    let context = decision.fields.map(|fields| json!({ "fields": fields }));
    json::without_nulls(json!({ "decision": decision.allowed, "context": context }))
}

pub async fn evaluation(cx: &Cx, request: &Object) -> Result<Value> {
    let judge = Judge::new(cx).await?;
    let decision = Members::of(request).decide(&judge, &Parts::default()).await?;
    judge.require_within_limit().map(|()| reply(decision))
}

#[derive(Default, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Semantic {
    #[default]
    ExecuteAll,
    DenyOnFirstDeny,
    PermitOnFirstPermit,
}

pub async fn evaluations(cx: &Cx, request: &Object) -> Result<Value> {
    let members = Members::of(request);
    let options: Object = members.optional("options")?;
    let stop_at =
        match Members::of(&options).optional("evaluations_semantic").map_err(|error| error.within("options"))? {
            Semantic::ExecuteAll => None,
            Semantic::DenyOnFirstDeny => Some(false),
            Semantic::PermitOnFirstPermit => Some(true),
        };
    let items: Vec<Object> = members.optional("evaluations")?;
    if items.is_empty() {
        return evaluation(cx, request).await;
    }
    if items.len() > MAX_EVALUATIONS {
        return Err(Error::invalid("evaluations", format!("must have at most {MAX_EVALUATIONS} items")));
    }
    let judge = Judge::new(cx).await?;
    let (mut replies, checked, shared) = (Vec::new(), Checked::default(), Parts::default());
    for own in &items {
        let item = Members { own, defaults: Some(request), checked: Some(&checked) };
        let (allowed, answer) = match item.decide(&judge, &shared).await {
            Ok(decision) => {
                judge.work.add(decision.fields.iter().flatten().map(|field| FIELD_STEPS + field.len()).sum());
                (decision.allowed, reply(decision))
            }
            Err(error @ Error::Invalid { .. }) => {
                let context = json!({ "error": { "status": 400, "message": error.to_string() } });
                (false, json!({ "decision": false, "context": context }))
            }
            Err(error) => return Err(error),
        };
        judge.require_within_limit().map_err(|error| error.within("evaluations"))?;
        tokio::task::consume_budget().await;
        replies.push(answer);
        if stop_at == Some(allowed) {
            break;
        }
    }
    Ok(json!({ "evaluations": replies }))
}
