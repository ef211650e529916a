//! The one decision function. It reads no storage and no clock: callers bring the facts.

mod entities;
mod rules;
mod work;

pub use entities::{Kept, Reuse};
pub use rules::Rules;
pub use work::{Work, size};

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use serde_json::{Map, Value};

use crate::directory::entitlements::graph::{self, Graph, Holdings, Level};

type Object = Map<String, Value>;

/// Asking for this action on this type of resource asks about service access.
pub const SERVICE_ACCESS: (&str, &str) = ("access", "service");

/// All that a tenant has defined.
pub struct Engine {
    pub graph: Arc<Graph>,
    /// Each service's id, and whether it is restricted.
    pub services: BTreeMap<String, bool>,
    pub catalogue: HashMap<String, Terms>,
    pub rules: Rules,
}

/// What the catalogue says of a permission.
pub struct Terms {
    pub service: Option<String>,
    pub level: Option<Level>,
}

/// A user, or a client that acts for itself.
pub struct Subject {
    pub id: String,
    pub is_client: bool,
    pub active: bool,
    pub held: Holdings,
    pub attributes: Object,
    pub kept: Kept,
}

impl Subject {
    pub fn client(id: &str) -> Self {
        let attributes = Object::from_iter([("id".to_owned(), id.into())]);
        Self {
            id: id.to_owned(),
            is_client: true,
            active: true,
            held: Holdings::default(),
            attributes,
            kept: Kept::default(),
        }
    }
}

#[derive(Clone, Copy)]
pub struct Question<'a> {
    pub subject: &'a Subject,
    pub action: &'a str,
    pub action_properties: &'a Object,
    pub resource_type: &'a str,
    pub resource_id: &'a str,
    pub resource_properties: &'a Object,
    /// The subject's live grant on the resource.
    pub grant: Option<Level>,
    pub context: &'a Object,
    pub reuse: Reuse<'a>,
}

#[derive(Clone)]
pub struct Decision {
    pub allowed: bool,
    /// Why, for admins.
    pub reasons: Vec<String>,
    /// When set, the only fields of the resource that the subject may see.
    pub fields: Option<Vec<String>>,
}

impl Decision {
    pub fn denied(reason: impl Into<String>) -> Self {
        Self::plain(false, vec![reason.into()])
    }

    fn plain(allowed: bool, reasons: Vec<String>) -> Self {
        Self { allowed, reasons, fields: None }
    }
}

impl Engine {
    pub fn decide(&self, question: Question) -> Decision {
        let Question { subject, action, resource_type, .. } = question;
        if !subject.active {
            return Decision::denied("The user is disabled or deleted.");
        }
        if (action, resource_type) == SERVICE_ACCESS {
            let admission = self.admission(subject, question.resource_id);
            let forbids = if admission.allowed { self.forbids(question) } else { Vec::new() };
            return if forbids.is_empty() { admission } else { Decision::plain(false, forbids) };
        }
        let permission = format!("{action}:{resource_type}");
        let terms = self.catalogue.get(&permission);
        let admission = terms.and_then(|terms| terms.service.as_ref()).map(|service| self.admission(subject, service));
        if let Some(refused) = admission.filter(|admission| !admission.allowed) {
            return refused;
        }
        let role = self.graph.role_with(&subject.held, &permission);
        let mut reasons =
            Vec::from_iter(role.map(|role| format!("The role `{role}` has the permission {permission}.")));
        if graph::is_admin_type(resource_type) {
            // As in the admin API, where grants and rules have no say.
            return match role {
                Some(_) => Decision::plain(true, reasons),
                None => Decision::denied(format!("None of the user's roles has the permission {permission}.")),
            };
        }
        let needed = terms.and_then(|terms| terms.level).unwrap_or_else(|| Level::usual_for(action));
        let grant = question.grant.filter(|level| *level >= needed);
        reasons.extend(grant.map(|level| format!("The user is {} of this resource.", level.name())));

        let findings = match self.rules.evaluate(question) {
            Ok(findings) => findings,
            Err(fault) => return Decision::denied(format!("The rules could not be given this request: {fault}.")),
        };
        if !findings.forbids.is_empty() {
            return Decision::plain(false, findings.forbids);
        }
        // Each source adds to what may be seen, and a role or a grant shows everything.
        let mut fields = reasons.is_empty().then(BTreeSet::new);
        for (reason, shown) in findings.permits {
            reasons.push(reason);
            fields = fields.zip(shown).map(|(so_far, shown)| &so_far | shown);
        }
        let allowed = !reasons.is_empty();
        if !allowed {
            reasons
                .push(format!("No role of the user has the permission {permission}, and no grant or rule permits it."));
        }
        reasons.extend(findings.skipped);
        Decision { allowed, reasons, fields: fields.filter(|_| allowed).map(Vec::from_iter) }
    }

    /// What the rules say against a question, whatever permits it.
    pub fn forbids(&self, question: Question) -> Vec<String> {
        let unusable = |fault| vec![format!("The rules could not be given this request: {fault}.")];
        self.rules.evaluate(question).map_or_else(unusable, |findings| findings.forbids)
    }

    fn admission(&self, subject: &Subject, service: &str) -> Decision {
        let (allowed, reason) = match (self.services.get(service), subject.held.services.contains(service)) {
            (None, _) => (false, "does not exist"),
            (Some(false), _) => (true, "is open to every user"),
            (Some(true), true) => (true, "is restricted, and the user is assigned to it"),
            (Some(true), false) => (false, "is restricted, and the user is not assigned to it"),
        };
        Decision::plain(allowed, vec![format!("The service `{service}` {reason}.")])
    }

    /// The actions that anything here names for a type of resource, and those of grants.
    pub fn actions_on<'a>(&'a self, resource_type: &str) -> BTreeSet<&'a str> {
        let listed = self.catalogue.keys().filter_map(|name| name.strip_suffix(resource_type)?.strip_suffix(':'));
        listed
            .chain((resource_type == SERVICE_ACCESS.1).then_some(SERVICE_ACCESS.0))
            .chain(self.rules.actions())
            .chain(["read", "write"])
            .collect()
    }
}
