//! A tenant's Cedar rules, arranged so that a decision evaluates only those in scope.

use std::collections::{BTreeSet, HashMap, HashSet};

use cedar_policy::{
    ActionConstraint, AuthorizationError, Authorizer, Effect, EntityUid, Policy, PolicyId, PolicySet,
    PrincipalConstraint, ResourceConstraint,
};
use serde_json::Value;

use super::Question;
use super::entities::{Converter, Fault, Parties, TypeNames};
use super::work::{Weight, Work};

pub struct Rules {
    types: TypeNames,
    authorizer: Authorizer,
    batches: Vec<Batch>,
    statements: HashMap<PolicyId, Statement>,
    actions: BTreeSet<String>,
    /// Every piece of text in the conditions. Cedar reads an attribute only by a name that is written out.
    names: HashSet<String>,
    needs_whole_context: bool,
    /// For finding the batches in scope.
    scope_steps: usize,
}

/// The statements that share a scope.
struct Batch {
    scope: Scope,
    statements: PolicySet,
    weight: Weight,
}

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
        let (mut by_scope, mut names) = (HashMap::new(), HashSet::new());
        let mut listed = Vec::new();
        for (rule, policy) in rules.iter().flat_map(|(rule, set)| set.policies().map(move |policy| (rule, policy))) {
            listed.extend(
                [Some(policy.clone()), for_service_access(policy, &types)?]
                    .into_iter()
                    .flatten()
                    .map(|one| (rule, one)),
            );
        }
        for (rule, policy) in &listed {
            let id = PolicyId::new(statements.len().to_string());
            let form = policy.to_json()?;
            let key = ["principal", "action", "resource"].map(|part| form[part].to_string());
            let index = *by_scope.entry(key).or_insert_with(|| {
                let scope =
                    Scope(policy.principal_constraint(), policy.action_constraint(), policy.resource_constraint());
                batches.push(Batch { scope, statements: PolicySet::new(), weight: Weight::default() });
                batches.len() - 1
            });
            batches[index].statements.add(policy.new_id(id.clone()))?;
            batches[index].weight.add(&form, 1);
            collect_texts(&form["conditions"], &mut names);
            let named = policy.entity_literals().into_iter().filter(|entity| *entity.type_name() == types.action);
            actions.extend(named.map(|action| action.id().unescaped().to_owned()));
            let fields = policy.annotation("fields").map(|list| {
                list.split(',').map(str::trim).filter(|field| !field.is_empty()).map(str::to_owned).collect()
            });
            statements.insert(id, Statement { rule: (*rule).clone(), effect: policy.effect(), fields });
        }
        let needs_whole_context = batches.iter().any(|batch| batch.weight.whole_context > 0);
        let scope_steps = by_scope.keys().map(|[_, action, _]| 1 + action.len() / 256).sum();
        Ok(Self {
            types,
            authorizer: Authorizer::new(),
            batches,
            statements,
            actions,
            names,
            needs_whole_context,
            scope_steps,
        })
    }

    /// Whether any rule could read an attribute of this name.
    pub fn may_read(&self, name: &str) -> bool {
        self.names.contains(name)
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
        let alone = Work::default();
        let work = question.reuse.work.unwrap_or(&alone);
        work.reserve(self.scope_steps)?;
        let parties = Parties::of(question, &self.types)?;
        let batches: Vec<&Batch> =
            self.batches.iter().filter(|batch| self.may_apply(&batch.scope, &parties, question)).collect();
        if batches.is_empty() {
            return Ok(findings);
        }
        let Self { types, names, needs_whole_context, .. } = self;
        let input =
            Converter { types, names, needs_whole_context: *needs_whole_context, work }.input(parties, question)?;
        let statement = |id: &PolicyId| self.statements.get(id).ok_or("an unknown statement was evaluated");
        for batch in batches {
            work.reserve(batch.weight.steps(input.large.iter(), input.context_size))?;
            let response = self.authorizer.is_authorized(&input.request, &batch.statements, &input.entities);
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
        // The decision unites the fields one permit at a time.
        let fields: usize = findings.permits.iter().filter_map(|(_, fields)| *fields).map(BTreeSet::len).sum();
        work.reserve(fields.saturating_mul(findings.permits.len()))?;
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

/// A service is `Service::"wiki"` among what a principal holds, and `service::"wiki"` as a resource.
/// A `forbid` whose scope has the first spelling gets a twin with the second, or it would never apply.
fn for_service_access(policy: &Policy, types: &TypeNames) -> Result<Option<Policy>, Fault> {
    let kind = match policy.resource_constraint() {
        ResourceConstraint::Eq(service) | ResourceConstraint::In(service) => service.type_name().clone(),
        ResourceConstraint::Is(kind) => kind,
        _ => return Ok(None),
    };
    if kind != types.service || policy.effect() != Effect::Forbid {
        return Ok(None);
    }
    let mut form = policy.to_json()?;
    let named = if form["resource"]["op"] == "is" { "/resource/entity_type" } else { "/resource/entity/type" };
    *form.pointer_mut(named).ok_or("the rule's scope has an unknown form")? = super::SERVICE_ACCESS.1.into();
    Ok(Some(Policy::from_json(None, form)?))
}

fn collect_texts(value: &Value, texts: &mut HashSet<String>) {
    match value {
        Value::String(text) => drop(texts.insert(text.clone())),
        Value::Array(items) => items.iter().for_each(|item| collect_texts(item, texts)),
        Value::Object(fields) => fields.values().for_each(|field| collect_texts(field, texts)),
        _ => {}
    }
}
