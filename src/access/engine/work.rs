//! Counting what a request's decisions cost, so that no mix of input, data and rules is unbounded.
//!
//! A step is roughly a tenth of a microsecond. Steps are counted, never timed, so a request gets the same answer anywhere.

use std::collections::HashMap;
use std::sync::atomic::{AtomicUsize, Ordering};

use serde_json::Value;

const MAX_STEPS: usize = 10_000_000;

/// The steps that one request has taken.
#[derive(Default)]
pub struct Work(AtomicUsize);

impl Work {
    pub fn add(&self, steps: usize) {
        self.0.fetch_add(steps.min(MAX_STEPS + 1), Ordering::Relaxed);
    }

    /// Counts steps that are yet to be taken, and refuses them past the limit.
    pub(super) fn reserve(&self, steps: usize) -> Result<(), &'static str> {
        self.add(steps);
        if self.is_spent() { Err("it needs more work than one request may take") } else { Ok(()) }
    }

    pub fn is_spent(&self) -> bool {
        self.0.load(Ordering::Relaxed) > MAX_STEPS
    }

    /// Whether work that can go on in another request should stop here.
    pub fn fills_a_page(&self) -> bool {
        self.0.load(Ordering::Relaxed) > MAX_STEPS / 8
    }
}

/// One for each value within, and for each 16 bytes of text.
pub fn size(value: &Value) -> usize {
    1 + match value {
        Value::String(text) => text.len() / 16,
        Value::Array(items) => items.iter().map(size).sum(),
        Value::Object(fields) => fields.iter().map(|(name, field)| name.len() / 16 + size(field)).sum(),
        _ => 0,
    }
}

/// What evaluating some statements may cost.
#[derive(Default)]
pub(super) struct Weight {
    /// How much of their own text they go through, by `size`.
    own: usize,
    /// How often they may go through an attribute of each name.
    reads: HashMap<String, usize>,
    /// How often they may go through all of the context.
    pub whole_context: usize,
}

impl Weight {
    /// Adds an expression in Cedar's JSON form, whose value may be gone through this many `times`.
    pub fn add(&mut self, expression: &Value, times: usize) {
        let (read, like) = (&expression["."], &expression["like"]);
        self.own = self.own.saturating_add(times);
        if let Some(holder) = read.get("left").or(expression["has"].get("left")) {
            if let Some(name) = read["attr"].as_str() {
                let reads = self.reads.entry(name.to_owned()).or_default();
                *reads = reads.saturating_add(times);
            }
            if holder["Var"] != "context" {
                self.add(holder, times);
            }
        } else if let Some(pattern) = like["pattern"].as_array() {
            self.add(&like["left"], times.saturating_mul(pattern.len().max(1)));
        } else if expression["Var"] == "context" {
            self.whole_context = self.whole_context.saturating_add(times);
        } else {
            match expression {
                Value::Array(items) => items.iter().for_each(|item| self.add(item, times)),
                Value::Object(fields) => fields.values().for_each(|field| self.add(field, times)),
                plain => self.own = self.own.saturating_add(times.saturating_mul(size(plain) - 1)),
            }
        }
    }

    /// `large` has the name and size of each attribute that is more than a few values.
    pub fn steps<'a>(&self, large: impl Iterator<Item = &'a (String, usize)>, context_size: usize) -> usize {
        // Comparing sets hashes each value, which takes about half a step.
        let reads = large.map(|(name, size)| self.reads.get(name).map_or(0, |times| times.saturating_mul(*size)) / 2);
        let fixed = (self.own / 2).saturating_add(self.whole_context.saturating_mul(context_size) / 2);
        reads.fold(fixed, |sum, steps| sum.saturating_add(steps + 1))
    }
}
