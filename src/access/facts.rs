//! Gathers what the decision function needs: definitions from memory, the rest from the database.

use std::sync::Arc;

use serde_json::json;

use super::engine::{Decision, Engine, Question, Rules, Subject, Terms};
use crate::context::Cx;
use crate::directory::resource_grants::{self, Level, known_resources};
use crate::directory::roles::permissions::Permission;
use crate::directory::users::User;
use crate::directory::{entitlements, policies};
use crate::error::{Error, Result};
use crate::json::Object;
use crate::text;

/// The one type of subject.
pub const USER: &str = "user";

/// A subject or a resource, as a request names it.
pub struct Entity {
    pub kind: String,
    pub id: String,
    pub properties: Object,
}

impl Entity {
    pub fn new(kind: &str, id: &str, properties: Object) -> Result<Self> {
        text::check_line("id", id, text::MAX_URL_BYTES)?;
        Ok(Self { id: id.to_owned(), ..Self::any(kind, properties)? })
    }

    /// What a search looks for: it has no id yet.
    pub fn any(kind: &str, properties: Object) -> Result<Self> {
        text::check_line("type", kind, 255)?;
        known_resources::check_properties("properties", &properties)?;
        Ok(Self { kind: kind.to_owned(), id: String::new(), properties })
    }
}

pub struct Action {
    pub name: String,
    pub properties: Object,
}

impl Action {
    pub fn new(name: &str, properties: Object) -> Result<Self> {
        text::check_line("name", name, 255)?;
        known_resources::check_properties("properties", &properties)?;
        Ok(Self { name: name.to_owned(), properties })
    }
}

/// Decides for one request, by the definitions as they were when it began.
pub struct Judge<'a> {
    cx: &'a Cx,
    pub engine: Arc<Engine>,
}

impl<'a> Judge<'a> {
    pub async fn new(cx: &'a Cx) -> Result<Self> {
        let load = async {
            let (defined, rules) = (entitlements::definitions(cx).await?, policies::parsed(cx).await?);
            let terms = |(name, entry): (&String, &Permission)| {
                (name.clone(), Terms { service: entry.service.clone(), level: entry.level })
            };
            Ok(Engine {
                graph: Arc::clone(&defined.graph),
                services: defined.services.iter().map(|(id, service)| (id.clone(), service.restricted)).collect(),
                catalogue: defined.catalogue.iter().map(terms).collect(),
                rules: Rules::new(rules).map_err(Error::internal)?,
            })
        };
        Ok(Self { cx, engine: cx.cached("", load).await? })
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
        Ok(self.ask(&subject, action, &resource, self.grant(&subject, &resource).await?, context))
    }

    pub fn ask(
        &self,
        subject: &Subject,
        action: &Action,
        resource: &Entity,
        grant: Option<Level>,
        context: &Object,
    ) -> Decision {
        self.engine.decide(Question {
            subject,
            action: &action.name,
            action_properties: &action.properties,
            resource_type: &resource.kind,
            resource_id: &resource.id,
            resource_properties: &resource.properties,
            grant,
            context,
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
        let mut attributes = claimed.clone();
        attributes.extend(user.attributes.into_iter().chain(own.map(|(name, value)| (name.to_owned(), value))));
        Subject { id: user.id, is_client: false, active, held, attributes }
    }

    /// The app is the authority on its resources, so what it sends prevails over what is registered.
    pub async fn complete(&self, given: &Entity, id: &str) -> Result<Entity> {
        let mut properties = known_resources::properties(self.cx, &given.kind, id).await?;
        properties.extend(given.properties.clone());
        Ok(Entity { kind: given.kind.clone(), id: id.to_owned(), properties })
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
        };
        Ok(self.engine.forbids(question).into_iter().next())
    }

    pub async fn grant(&self, subject: &Subject, resource: &Entity) -> Result<Option<Level>> {
        resource_grants::level_of(self.cx, &subject.id, &resource.kind, &resource.id).await
    }
}
