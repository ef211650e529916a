//! What the quick run must have done, so that it cannot pass by doing little.

use std::collections::BTreeSet;

use super::record::Record;
use super::world::{Credential, Kind, Place};
use super::{manual, steps};

/// Other checks that must have been seen to allow and to refuse.
const BOTH_WAYS: &[&str] = &[
    "a sign-in with one factor",
    "a code to the address and the password, as two factors",
    "an admin's change to a definition",
    "an admin's change to a user",
    "an admin's gift to a user",
    "a service's scope for a client that was vouched for",
];

/// Where nothing has to work.
const NEVER: &[&str] = &["GatewayAtOddHost", "GatewayAtOddHostAsAnother", "a service's scope for a stranger's client"];

/// Each state that refuses a credential for as long as it lasts.
const STATES: &[&str] = &[
    "expiry",
    "tenant disabled",
    "client disabled",
    "user disabled",
    "user deleted",
    "inviter lacks the right",
    "open registration",
    "forbid",
    "not assigned",
    "mfa required",
    "no admin rights",
    "admin with one factor",
    "max_age",
];

pub fn places() -> BTreeSet<String> {
    let of = |kind: Kind, client| Place::all_for(&Credential { clients: vec![client], ..Credential::new(0, kind, "") });
    let probed = Kind::ALL.iter().flat_map(|kind| [of(*kind, "web"), of(*kind, "signer")].concat());
    probed.chain([Place::DeviceApproval(""), Place::Registration]).map(Place::name).collect()
}

pub fn kinds() -> BTreeSet<String> {
    Kind::ALL.iter().map(|kind| format!("{kind:?}")).collect()
}

pub fn gaps(record: &Record) -> Vec<String> {
    let both = places().into_iter().chain(kinds()).chain(BOTH_WAYS.iter().map(|what| (*what).to_owned()));
    let both =
        both.filter(|what| !NEVER.contains(&what.as_str())).flat_map(|what| [(what.clone(), true), (what, false)]);
    let strays = kinds().into_iter().map(|kind| format!("{kind} in the other tenant"));
    let never = NEVER.iter().map(|what| (*what).to_owned()).chain(strays).map(|what| (what, false));
    let outcomes = both.chain(never).filter(|outcome| !record.outcomes.contains(outcome));
    let steps = steps::DECK.iter().filter(|(name, _)| !record.steps.contains(name));
    let causes: BTreeSet<String> =
        manual::events().into_iter().chain(STATES.iter().map(|one| (*one).to_owned())).collect();
    outcomes
        .map(|(what, worked)| format!("{what} never had to {}", if worked { "work" } else { "be refused" }))
        .chain(steps.map(|(name, _)| format!("the step {name} was never taken")))
        .chain(causes.difference(&record.causes).map(|cause| format!("nothing was refused for {cause}")))
        .collect()
}
