//! Times the decision function with 1,000 roles and 100 rules in memory: `cargo bench --bench decision`.
//!
//! The library does not export the function, so its source is compiled in here as well.

#[path = "../src/access/engine/mod.rs"]
pub mod engine;
#[path = "../src/directory/entitlements/graph.rs"]
pub mod graph;

/// Where the engine looks for the graph.
mod directory {
    pub mod entitlements {
        pub use crate::graph;
    }
}

use std::collections::{BTreeMap, HashMap};
use std::error::Error;
use std::hint::black_box;
use std::sync::Arc;
use std::time::{Duration, Instant};

use engine::{Engine, Question, Rules, Subject};
use graph::{Graph, Node};
use serde_json::{Map, Value, json};

type Outcome<T> = Result<T, Box<dyn Error>>;

const ROLES: usize = 1000;
const RULES: usize = 100;
const DECISIONS: usize = 20_000;
const ACTIONS: [&str; 5] = ["read", "write", "share", "delete", "export"];
const TYPES: usize = 10;

/// Each role has five permissions and inherits its parent in a tree of five children to a node.
fn roles() -> Graph {
    let role = |n: usize| Node {
        roles: Vec::from_iter(n.checked_sub(1).map(|earlier| format!("role{}", earlier / 5))),
        permissions: (0..5).map(|k| format!("{}:type{}", ACTIONS[(n + k) % 5], (n * 7 + k * 13) % 100)).collect(),
        ..Node::default()
    };
    Graph { roles: (0..ROLES).map(|n| (format!("role{n}"), role(n))).collect(), ..Graph::default() }
}

/// One in ten is a forbid.
fn rule(n: usize, scope: &str) -> String {
    match n % 10 {
        3 => format!("forbid({scope}) when {{ resource.level > {} && !context.trusted }};", n % 7),
        _ => format!("permit({scope}) when {{ resource.owner == principal.email && resource.level <= {} }};", n % 7),
    }
}

/// Names an action and a type, as most rules do. One in twenty applies to everything.
fn usual_scope(n: usize) -> String {
    match n % 20 {
        3 => open_scope(n),
        _ => format!("principal, action == Action::\"{}\", resource is type{}", ACTIONS[n % 5], n / 5 % TYPES),
    }
}

fn open_scope(_: usize) -> String {
    "principal, action, resource".to_owned()
}

fn object(value: Value) -> Map<String, Value> {
    value.as_object().cloned().unwrap_or_default()
}

/// A decision's time includes working out all that the user's three roles inherit.
fn measure(title: &str, scope: fn(usize) -> String) -> Outcome<()> {
    let parse = |n| Ok((format!("rule{n}"), rule(n, &scope(n)).parse()?));
    let rules = Rules::new((0..RULES).map(parse).collect::<Outcome<_>>()?)?;
    let engine = Engine { graph: Arc::new(roles()), services: BTreeMap::new(), catalogue: HashMap::new(), rules };
    let (mut times, mut permitted) = (Vec::with_capacity(DECISIONS), 0);
    for n in 0..DECISIONS {
        let assigned = [n * 31, n * 57 + 1, n * 83 + 2].map(|pick| format!("role{}", pick % ROLES));
        let attributes = object(json!({ "id": "u1", "email": "ada@example.com", "email_verified": true }));
        let owner = if n % 3 == 0 { "ada@example.com" } else { "grace@example.com" };
        let properties = object(json!({ "owner": owner, "level": n % 7 }));
        let (context, resource_type) = (object(json!({ "trusted": n % 4 != 0 })), format!("type{}", n / 5 % TYPES));

        let started = Instant::now();
        let held = engine.graph.holdings(&assigned, &[], &[]);
        let decision = engine.decide(black_box(Question {
            subject: &Subject {
                id: "u1".to_owned(),
                is_client: false,
                active: true,
                held,
                attributes,
                kept: Default::default(),
            },
            action: ACTIONS[n % 5],
            action_properties: &Map::new(),
            resource_type: &resource_type,
            resource_id: "r1",
            resource_properties: &properties,
            grant: None,
            context: &context,
            reuse: Default::default(),
        }));
        times.push(started.elapsed());
        permitted += usize::from(decision.allowed);
    }
    if permitted == 0 || permitted == DECISIONS {
        return Err("every decision came out the same, so the figures would mean nothing".into());
    }
    times.sort();
    let at = |percent: usize| Duration::as_secs_f64(&times[DECISIONS * percent / 100]) * 1e6;
    println!("{title}: median {:.1} µs, p99 {:.1} µs, {permitted} of {DECISIONS} permitted", at(50), at(99));
    Ok(())
}

fn main() -> Outcome<()> {
    println!("{ROLES} roles, {RULES} rules");
    measure("rules scoped by action and type", usual_scope)?;
    measure("every rule in scope of every request", open_scope)
}
