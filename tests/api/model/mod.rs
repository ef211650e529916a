//! Long random sequences against the real server, with a model that says what must still work and what must not.
//! docs/revocation.md says how to run more of them, and how to replay one.

mod coverage;
mod dice;
mod inventory;
mod manual;
mod probes;
mod record;
mod run;
mod site;
mod steps;
mod world;

use std::panic::AssertUnwindSafe;
use std::sync::Mutex;

use futures_util::FutureExt;
use record::Record;
use run::{Plan, Run};
use site::Traffic;

/// Together they leave no gap. After a change to the steps, a run of one seed prints the gaps that it leaves.
const QUICK_SEEDS: &[u64] = &[2, 4, 6];
const QUICK: Plan = Plan { steps: 420, thorough: false, keep_going: false };

fn variable(name: &str) -> Option<String> {
    std::env::var(format!("DOORWARD_MODEL_{name}")).ok()
}

/// `7`, or `100..200`.
fn seeds_in(text: &str) -> Vec<u64> {
    let number = |text: &str| text.parse::<u64>().expect("DOORWARD_MODEL_SEEDS is like 7 or 100..200");
    text.split_once("..").map_or_else(|| vec![number(text)], |(from, to)| (number(from)..number(to)).collect())
}

async fn play(seed: u64, plan: Plan) -> (Record, Traffic) {
    let mut run = Run::start(seed, plan).await;
    if AssertUnwindSafe(run.play()).catch_unwind().await.is_err() {
        run.record.found("a step panicked".to_owned(), run.record.unfinished());
    }
    if !run.record.findings.is_empty() {
        let (log, thorough) =
            (run.record.log.join("\n"), if plan.thorough { " DOORWARD_MODEL_THOROUGH=1" } else { "" });
        let steps = plan.steps;
        println!("{log}\nReplay with DOORWARD_MODEL_SEEDS={seed} DOORWARD_MODEL_STEPS={steps}{thorough}\n");
    }
    (run.record, run.site.line.traffic.take())
}

fn runtime() -> tokio::runtime::Runtime {
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap()
}

/// Two seeds at a time, each with a server of its own.
fn play_all(seeds: Vec<u64>, plan: Plan) -> (Record, Traffic) {
    let (queue, total) = (Mutex::new(seeds.into_iter()), Mutex::new((Record::default(), Traffic::default())));
    let next =
        || queue.lock().unwrap().next().filter(|_| plan.keep_going || total.lock().unwrap().0.findings.is_empty());
    let work = || {
        let runtime = runtime();
        while let Some(seed) = next() {
            let (record, traffic) = runtime.block_on(Box::pin(play(seed, plan)));
            let mut total = total.lock().unwrap();
            total.0.absorb(record);
            total.1.absorb(traffic);
        }
    };
    std::thread::scope(|threads| {
        for _ in 0..2 {
            std::thread::Builder::new().stack_size(16 << 20).spawn_scoped(threads, work).unwrap();
        }
    });
    total.into_inner().unwrap()
}

#[test]
fn the_server_agrees_with_the_model() {
    let plan = Plan {
        steps: variable("STEPS").map_or(QUICK.steps, |steps| steps.parse().expect("DOORWARD_MODEL_STEPS is a number")),
        thorough: variable("THOROUGH").is_some(),
        keep_going: variable("KEEP_GOING").is_some(),
    };
    let chosen = variable("SEEDS").map(|text| seeds_in(&text));
    let (record, traffic) = play_all(chosen.clone().unwrap_or(QUICK_SEEDS.to_vec()), plan);
    println!("{} steps and {} checks", record.steps_taken, record.tries);
    assert!(record.findings.is_empty(), "the server and the model disagree:\n{}", record.summary());
    let gaps = [coverage::gaps(&record), runtime().block_on(inventory::gaps(&traffic))].concat().join("\n");
    // A replay, or a run of the caller's own, need not cover everything.
    assert!(gaps.is_empty() || chosen.is_some(), "the fixed seeds leave gaps:\n{gaps}");
    println!("{gaps}");
}
