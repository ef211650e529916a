//! A tenant's Cedar rules, arranged so that a decision evaluates only those in scope.

use std::collections::{BTreeSet, HashMap};

use cedar_policy::{
    ActionConstraint, AuthorizationError, Authorizer, Effect, EntityUid, PolicyId, PolicySet, PrincipalConstraint,
    ResourceConstraint,
};

use super::Question;
use super::entities::{Fault, Parties, TypeNames};

pub struct Rules {
    types: TypeNames,
    authorizer: Authorizer,
    batches: Vec<Batch>,
    statements: HashMap<PolicyId, Statement>,
    actions: BTreeSet<String>,
}

/// The statements that share a scope.
struct Batch {
    scope: Scope,
    statements: PolicySet,
}

#[derive(PartialEq)]
struct Scope(PrincipalConstraint, ActionConstraint, ResourceConstraint);

struct Statement {
    rule: String,
    effect: Effect,
    /// From `@fields("a, b")`.
    fields: Option<BTreeSet<String>>,
}

/// What the rules say to one question, as sentences for admins.
#[derive(Default)]
pub struct Findings<'a> {
    /// Forbids that match or fail to evaluate.
    pub forbids: Vec<String>,
    /// Permits that match, with any limit on fields.
    pub permits: Vec<(String, Option<&'a BTreeSet<String>>)>,
    /// Permits that fail to evaluate.
    pub skipped: Vec<String>,
}

impl Rules {
    /// From each rule's id and statements.
    pub fn new(rules: Vec<(String, PolicySet)>) -> Result<Self, Fault> {
        let types = TypeNames::new()?;
        let (mut batches, mut statements, mut actions) = (Vec::<Batch>::new(), HashMap::new(), BTreeSet::new());
        for (rule, policy) in rules.iter().flat_map(|(rule, set)| set.policies().map(move |policy| (rule, policy))) {
            let id = PolicyId::new(statements.len().to_string());
            let scope = Scope(policy.principal_constraint(), policy.action_constraint(), policy.resource_constraint());
            match batches.iter_mut().find(|batch| batch.scope == scope) {
                Some(batch) => batch.statements.add(policy.new_id(id.clone()))?,
                None => {
                    batches.push(Batch { scope, statements: PolicySet::from_policies([policy.new_id(id.clone())])? })
                }
            }
            let named = policy.entity_literals().into_iter().filter(|entity| *entity.type_name() == types.action);
            actions.extend(named.map(|action| action.id().unescaped().to_owned()));
            let fields = policy.annotation("fields").map(|list| {
                list.split(',').map(str::trim).filter(|field| !field.is_empty()).map(str::to_owned).collect()
            });
            statements.insert(id, Statement { rule: rule.clone(), effect: policy.effect(), fields });
        }
        Ok(Self { types, authorizer: Authorizer::new(), batches, statements, actions })
    }

    /// Whether any `forbid` has the action `access` in its scope.
    pub fn may_forbid_access(&self) -> bool {
        let is_access = |action: &EntityUid| action.id().unescaped() == super::SERVICE_ACCESS.0;
        let in_scope = self.batches.iter().filter(|batch| match &batch.scope.1 {
            ActionConstraint::Any => true,
            ActionConstraint::Eq(action) => is_access(action),
            ActionConstraint::In(actions) => actions.iter().any(is_access),
        });
        in_scope.flat_map(|batch| batch.statements.policies()).any(|statement| statement.effect() == Effect::Forbid)
    }

    /// The actions that rules name.
    pub fn actions(&self) -> impl Iterator<Item = &str> {
        self.actions.iter().map(String::as_str)
    }

    pub(super) fn evaluate(&self, question: Question) -> Result<Findings<'_>, Fault> {
        let mut findings = Findings::default();
        let parties = Parties::of(question, &self.types)?;
        let batches: Vec<&Batch> =
            self.batches.iter().filter(|batch| self.may_apply(&batch.scope, &parties, question)).collect();
        if batches.is_empty() {
            return Ok(findings);
        }
        let (request, entities) = parties.into_request(question, &self.types)?;
        let statement = |id: &PolicyId| self.statements.get(id).ok_or("an unknown statement was evaluated");
        for batch in batches {
            let response = self.authorizer.is_authorized(&request, &batch.statements, &entities);
            for id in response.diagnostics().reason() {
                let Statement { rule, effect, fields } = statement(id)?;
                match effect {
                    Effect::Forbid => findings.forbids.push(format!("The rule `{rule}` forbids it.")),
                    Effect::Permit => {
                        findings.permits.push((format!("The rule `{rule}` permits it."), fields.as_ref()))
                    }
                }
            }
            // Cedar skips a statement that fails, which for a forbid would let the request through.
            for AuthorizationError::PolicyEvaluationError(error) in response.diagnostics().errors() {
                let Statement { rule, effect, .. } = statement(error.policy_id())?;
                let (list, outcome) = match effect {
                    Effect::Forbid => (&mut findings.forbids, "so it forbids"),
                    Effect::Permit => (&mut findings.skipped, "so it permits nothing"),
                };
                list.push(format!("The rule `{rule}` failed to evaluate, {outcome}: {}.", error.inner()));
            }
        }
        findings.forbids.sort();
        findings.permits.sort();
        findings.skipped.sort();
        Ok(findings)
    }

    /// False only where Cedar would find the scope unmet, and so never reach the conditions.
    fn may_apply(&self, Scope(principal, action, resource): &Scope, parties: &Parties, question: Question) -> bool {
        let action_fits = match action {
            ActionConstraint::Any => true,
            ActionConstraint::Eq(action) => *action == parties.action,
            ActionConstraint::In(actions) => actions.contains(&parties.action),
        };
        let resource_fits = || match resource {
            ResourceConstraint::Any | ResourceConstraint::In(_) => true,
            ResourceConstraint::Eq(resource) => *resource == parties.resource,
            ResourceConstraint::Is(kind) | ResourceConstraint::IsIn(kind, _) => kind == parties.resource.type_name(),
        };
        let lacks_role = |parent: &EntityUid| {
            *parent.type_name() == self.types.role && !question.subject.held.roles.contains(parent.id().unescaped())
        };
        let principal_fits = || match principal {
            PrincipalConstraint::Any | PrincipalConstraint::Is(_) => true,
            PrincipalConstraint::Eq(user) => *user == parties.principal,
            PrincipalConstraint::In(parent) | PrincipalConstraint::IsIn(_, parent) => !lacks_role(parent),
        };
        action_fits && resource_fits() && principal_fits()
    }
}
