//! Gathers what the decision function needs: definitions from memory, the rest from the database.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde_json::json;

use super::engine::{Decision, Engine, Kept, Question, Reuse, Rules, Subject, Terms, Work, size};
use crate::context::Cx;
use crate::directory::clients;
use crate::directory::resource_grants::{self, Level, known_resources};
use crate::directory::roles::permissions::Permission;
use crate::directory::users::User;
use crate::directory::{entitlements, policies};
use crate::error::{Error, Result};
use crate::json::Object;
use crate::text;

/// The one type of subject.
pub const USER: &str = "user";

/// For reading or copying one JSON value.
const COPY_STEPS: usize = 3;

/// A request's `properties` or `context`, within its limit. Copies share it.
#[derive(Clone, Default)]
pub struct Properties(Arc<Object>);

impl Properties {
    pub fn new(field: &str, properties: Object) -> Result<Self> {
        known_resources::check_properties(field, &properties).map(|()| Self(Arc::new(properties)))
    }
}

impl std::ops::Deref for Properties {
    type Target = Object;

    fn deref(&self) -> &Object {
        &self.0
    }
}

/// A subject or a resource, as a request names it.
pub struct Entity {
    pub kind: String,
    pub id: String,
    pub properties: Properties,
    kept: Kept,
}

impl Entity {
    pub fn new(kind: &str, id: &str, properties: Object) -> Result<Self> {
        Self::any(kind, Properties::new("properties", properties)?)?.named(id)
    }

    /// What a search looks for: it has no id yet.
    pub fn any(kind: &str, properties: Properties) -> Result<Self> {
        text::check_line("type", kind, 255)?;
        Ok(Self { kind: kind.to_owned(), id: String::new(), properties, kept: Kept::default() })
    }

    pub fn named(self, id: &str) -> Result<Self> {
        text::check_line("id", id, text::MAX_URL_BYTES)?;
        Ok(Self { id: id.to_owned(), kept: Kept::default(), ..self })
    }
}

pub struct Action {
    pub name: String,
    properties: Properties,
    kept: Kept,
}

impl Action {
    pub fn new(name: &str, properties: Object) -> Result<Self> {
        Self::checked(name, Properties::new("properties", properties)?)
    }

    pub fn checked(name: &str, properties: Properties) -> Result<Self> {
        text::check_line("name", name, 255).map(|()| Self { properties, ..Self::plain(name) })
    }

    /// One that the tenant's definitions name.
    pub fn plain(name: &str) -> Self {
        Self { name: name.to_owned(), properties: Properties::default(), kept: Kept::default() }
    }
}

pub struct Context {
    properties: Properties,
    kept: Kept<cedar_policy::Context>,
}

impl From<Properties> for Context {
    fn from(properties: Properties) -> Self {
        Self { properties, kept: Kept::default() }
    }
}

/// Decides for one request, by the definitions as they were when it began.
pub struct Judge<'a> {
    cx: &'a Cx,
    pub engine: Arc<Engine>,
    pub work: Work,
}

impl<'a> Judge<'a> {
    pub async fn new(cx: &'a Cx) -> Result<Self> {
        let load = async {
            let (defined, rules) = (entitlements::definitions(cx).await?, policies::parsed(cx).await?);
            let terms = |(name, entry): (&String, &Permission)| {
                (name.clone(), Terms { service: entry.service.clone(), level: entry.level })
            };
            let mut services = BTreeMap::new();
            for (id, service) in defined.services.iter() {
                let own_client = clients::find(cx, id).await?;
                services.insert(id.clone(), super::admission::is_restricted(Some(service), own_client.as_deref()));
            }
            Ok(Engine {
                graph: Arc::clone(&defined.graph),
                services,
                catalogue: defined.catalogue.iter().map(terms).collect(),
                rules: Rules::new(rules).map_err(Error::internal)?,
            })
        };
        Ok(Self { cx, engine: cx.cached("", load).await?, work: Work::default() })
    }

    pub async fn decide(
        &self,
        subject: &Entity,
        action: &Action,
        resource: &Entity,
        context: &Object,
    ) -> Result<Decision> {
        let Some(subject) = self.find_subject(subject).await? else {
            return Ok(Decision::denied("There is no such user."));
        };
        let resource = self.complete(resource, &resource.id).await?;
        let context = Context::from(Properties(Arc::new(context.clone())));
        Ok(self.ask(&subject, action, &resource, self.grant(&subject, &resource).await?, &context))
    }

    /// Once `work` is spent, whatever needs the rules is denied.
    pub fn ask(
        &self,
        subject: &Subject,
        action: &Action,
        resource: &Entity,
        grant: Option<Level>,
        context: &Context,
    ) -> Decision {
        self.work.add(subject.held.roles.len());
        self.engine.decide(Question {
            subject,
            action: &action.name,
            action_properties: &action.properties,
            resource_type: &resource.kind,
            resource_id: &resource.id,
            resource_properties: &resource.properties,
            grant,
            context: &context.properties,
            reuse: Reuse {
                action: Some(&action.kept),
                resource: Some(&resource.kept),
                context: Some(&context.kept),
                work: Some(&self.work),
            },
        })
    }

    pub async fn find_subject(&self, named: &Entity) -> Result<Option<Subject>> {
        if !named.kind.eq_ignore_ascii_case(USER) {
            return Ok(None);
        }
        Ok(resource_grants::find_user(self.cx, &named.id).await?.map(|user| self.subject(user, &named.properties)))
    }

    /// The directory is the authority on users, so `claimed` only fills in what it leaves unset.
    pub fn subject(&self, user: User, claimed: &Object) -> Subject {
        let (active, held) = (user.is_active(), self.engine.graph.holdings(&user.roles, &user.groups, &user.services));
        let own = [
            ("id", json!(user.id)),
            ("email", json!(user.email)),
            ("email_verified", json!(user.email_verified)),
            ("username", json!(user.username)),
        ];
        let graph = &self.engine.graph;
        let lists = [(&graph.roles, &held.roles), (&graph.groups, &held.groups), (&graph.services, &held.services)];
        let nodes = lists.into_iter().flat_map(|(nodes, names)| names.iter().map(move |name| nodes.get(name)));
        self.work.add(nodes.map(|node| 2 + node.map_or(0, |node| 2 * (node.roles.len() + node.services.len()))).sum());
        self.count_copy(&user.attributes);
        let mut attributes = self.readable(claimed);
        attributes.extend(user.attributes.into_iter().chain(own.map(|(name, value)| (name.to_owned(), value))));
        Subject { id: user.id, is_client: false, active, held, attributes, kept: Kept::default() }
    }

    /// The app is the authority on its resources, so what it sends prevails over what is registered.
    pub async fn complete(&self, given: &Entity, id: &str) -> Result<Entity> {
        let mut properties = known_resources::properties(self.cx, &given.kind, id).await?;
        self.count_copy(&properties);
        properties.extend(self.readable(&given.properties));
        let properties = Properties(Arc::new(properties));
        Ok(Entity { kind: given.kind.clone(), id: id.to_owned(), properties, kept: Kept::default() })
    }

    /// A copy of the properties that some rule could read.
    fn readable(&self, properties: &Object) -> Object {
        let read = properties.iter().filter(|(name, _)| self.engine.rules.may_read(name));
        let copy = read.map(|(name, value)| (name.clone(), value.clone())).collect();
        self.work.add(properties.len());
        self.count_copy(&copy);
        copy
    }

    fn count_copy(&self, properties: &Object) {
        self.work.add(COPY_STEPS * properties.values().map(size).sum::<usize>());
    }

    /// Call after each answer: one that was cut short for lack of work is no decision.
    pub fn require_within_limit(&self) -> Result<()> {
        if self.work.is_spent() {
            let advice = "this needs more work than one request may take; ask fewer questions at a time, or send smaller properties";
            return Err(Error::invalid("", advice));
        }
        Ok(())
    }

    /// What a `forbid` says against this subject using a service.
    pub async fn forbids_access(&self, subject: &Subject, service: &str) -> Result<Option<String>> {
        let ((action, resource_type), nothing) = (super::engine::SERVICE_ACCESS, &Object::new());
        let question = Question {
            subject,
            action,
            action_properties: nothing,
            resource_type,
            resource_id: service,
            resource_properties: &known_resources::properties(self.cx, resource_type, service).await?,
            grant: None,
            context: nothing,
            reuse: Reuse::default(),
        };
        Ok(self.engine.forbids(question).into_iter().next())
    }

    pub async fn grant(&self, subject: &Subject, resource: &Entity) -> Result<Option<Level>> {
        resource_grants::level_of(self.cx, &subject.id, &resource.kind, &resource.id).await
    }
}
