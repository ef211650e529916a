//! What a run did and found.

use std::collections::{BTreeMap, BTreeSet};

use super::world::{Credential, Place, Verdict};

pub struct Finding {
    pub seed: u64,
    pub step: usize,
    pub detail: String,
    pub count: usize,
}

#[derive(Default)]
pub struct Record {
    pub seed: u64,
    pub steps_taken: usize,
    pub log: Vec<String>,
    /// By signature: the credential, the place and the last event that mattered.
    pub findings: BTreeMap<String, Finding>,
    pub steps: BTreeSet<&'static str>,
    /// Each kind of credential, place and other check, with whether it had to work.
    pub outcomes: BTreeSet<(String, bool)>,
    /// The events and states for which something had to be refused.
    pub causes: BTreeSet<String>,
    pub tries: usize,
    cases: BTreeSet<Case>,
    current: &'static str,
    notes: Vec<String>,
}

/// A kind of credential, whether it is offline, a kind of place, and why it must or must not work there.
type Case = (usize, bool, String, String);

fn case(it: &Credential, place: Place, verdict: &Verdict, last_event: &str) -> Case {
    let why = if *verdict == Verdict::Works { last_event.to_owned() } else { format!("{verdict:?}") };
    (it.kind as usize, it.offline, place.name(), why)
}

impl Record {
    pub fn new(seed: u64) -> Self {
        Self { seed, ..Self::default() }
    }

    pub fn begin(&mut self, step: &'static str) {
        self.current = step;
        self.notes.clear();
    }

    pub fn note(&mut self, note: String) {
        self.notes.push(note);
    }

    /// A step that found nothing to work on may still have done something on the way.
    pub fn end(&mut self, applied: bool) {
        if applied {
            self.steps.insert(self.current);
        }
        if applied || !self.notes.is_empty() {
            self.steps_taken += 1;
            self.log.push(format!("{:4} {}: {}", self.steps_taken, self.current, self.notes.join("; ")));
        }
        self.notes.clear();
    }

    /// The step so far, for when it panics.
    pub fn unfinished(&self) -> String {
        format!("{}: {}", self.current, self.notes.join("; "))
    }

    pub fn saw(&mut self, what: &str, expected: bool) {
        self.tries += 1;
        self.outcomes.insert((what.to_owned(), expected));
    }

    pub fn tried(&mut self, it: &Credential, place: Place, verdict: &Verdict, last_event: &str) {
        self.cases.insert(case(it, place, verdict, last_event));
        if let Verdict::Refused(cause) = verdict {
            self.causes.insert(cause.clone());
        }
        if *verdict != Verdict::Open {
            self.saw(&place.name(), *verdict == Verdict::Works);
            self.outcomes.insert((format!("{:?}", it.kind), *verdict == Verdict::Works));
        }
    }

    pub fn is_new(&self, it: &Credential, place: Place, verdict: &Verdict, last_event: &str) -> bool {
        !self.cases.contains(&case(it, place, verdict, last_event))
    }

    pub fn found(&mut self, signature: String, detail: String) {
        self.log.push(format!("     DISAGREEMENT {signature}: {detail}"));
        let first = Finding { seed: self.seed, step: self.steps_taken, detail, count: 0 };
        self.findings.entry(signature).or_insert(first).count += 1;
    }

    /// Adds another run's findings and coverage. Of two with one signature, the shorter to replay is kept.
    pub fn absorb(&mut self, other: Self) {
        for (signature, mut finding) in other.findings {
            let earlier = self.findings.remove(&signature);
            let count = finding.count + earlier.as_ref().map_or(0, |earlier| earlier.count);
            finding = earlier.filter(|earlier| earlier.step <= finding.step).unwrap_or(finding);
            self.findings.insert(signature, Finding { count, ..finding });
        }
        self.steps_taken += other.steps_taken;
        self.tries += other.tries;
        self.steps.extend(other.steps);
        self.outcomes.extend(other.outcomes);
        self.causes.extend(other.causes);
    }

    pub fn summary(&self) -> String {
        let line = |(signature, Finding { seed, step, detail, count }): (&String, &Finding)| {
            format!("{signature}\n    {count} times; seed {seed} near step {step}: {detail}\n")
        };
        self.findings.iter().map(line).collect()
    }
}
