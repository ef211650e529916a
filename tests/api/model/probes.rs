//! What is tried after each step.

use super::run::{Run, describe};
use super::world::{Credential, Factor, Kind, Life, Place, Verdict, Who, World};

const REVIVALS: [&str; 5] = ["Enabled", "Restored", "NamesakeCreated", "FileChanged", "TenantEnabled"];

struct Trial {
    place: Place,
    verdict: Verdict,
    is_new: bool,
}

impl Run {
    /// Tries each credential where its verdict has changed, and those that the step concerned somewhere else.
    /// What the run has not yet tried comes first.
    pub async fn probe(&mut self, before: &World) {
        let thorough = self.plan.thorough;
        for (id, _) in self.watched.clone() {
            if self.halted {
                return;
            }
            let (it, earlier) = (self.get(id), before.credentials.get(id));
            if it.ended.is_some() && earlier.is_some_and(|earlier| earlier.ended.is_some()) {
                self.probe_for_revival(&it, before).await;
                continue;
            }
            let (misplaced, meant): (Vec<_>, Vec<_>) =
                self.trials(&it).into_iter().partition(|trial| trial.verdict == Verdict::Misplaced);
            // A second cause for a refusal is no news.
            let has_changed = |trial: &&Trial| {
                earlier.is_none_or(|earlier| before.works(earlier, trial.place) != (trial.verdict == Verdict::Works))
            };
            let changed: Vec<&Trial> = meant.iter().filter(has_changed).collect();
            let is_concerned = it.last_event.is_some_and(|number| number >= before.history.len());
            let mut chosen = match (changed.is_empty(), is_concerned) {
                (false, _) => self.choose(changed, 2, 50),
                (true, true) => self.choose(meant.iter().take(1).collect(), 1, 15),
                (true, false) => self.choose(meant.iter().take(1).collect(), 0, if thorough { 20 } else { 1 }),
            };
            let strays = it.ended.is_none() && (earlier.is_none() || !chosen.is_empty());
            if strays && (earlier.is_none() || self.dice.chance(20)) {
                chosen.extend(self.choose(misplaced.iter().collect(), 1, 20));
            }
            for place in chosen {
                self.attempt(&it, place).await;
            }
            let is_first = !self.record.outcomes.contains(&(format!("{:?} in the other tenant", it.kind), false));
            if strays && (is_first || self.dice.chance(if thorough { 50 } else { 8 })) {
                self.probe_other_tenant(&it).await;
            }
        }
    }

    /// Enabling, restoring or a namesake must bring back nothing that has ended.
    async fn probe_for_revival(&mut self, it: &Credential, before: &World) {
        let since = it.last_event.filter(|number| *number >= before.history.len());
        let may_revive = since.is_some()
            && self.world.history[before.history.len()..].iter().any(|event| REVIVALS.contains(&event.as_str()));
        let odds = if may_revive { 25 } else { 1 };
        if self.dice.chance(if self.plan.thorough { odds * 4 } else { odds })
            && let Some(trial) = self.trials(it).into_iter().find(|trial| trial.verdict != Verdict::Misplaced)
        {
            self.attempt(it, trial.place).await;
        }
    }

    /// Where the credential can be tried now, in random order but for the new ones, which come first.
    fn trials(&mut self, it: &Credential) -> Vec<Trial> {
        let judged = Place::all_for(it).into_iter().map(|place| (place, self.world.verdict(it, place)));
        let trial = |(place, verdict)| Trial {
            is_new: self.record.is_new(it, place, &verdict, self.world.last_event(it)),
            place,
            verdict,
        };
        let is_telling =
            |(place, verdict): &(Place, Verdict)| *verdict != Verdict::Open && self.may_probe(it, *place, verdict);
        let mut trials: Vec<Trial> = judged.filter(is_telling).map(trial).collect();
        self.dice.shuffle(&mut trials);
        let is_new_cause =
            |trial: &Trial| matches!(&trial.verdict, Verdict::Refused(cause) if !self.record.causes.contains(cause));
        trials.sort_by_key(|trial| (!is_new_cause(trial), !trial.is_new));
        trials
    }

    /// Up to `most` new trials, or else one that was made before, this often.
    fn choose(&mut self, trials: Vec<&Trial>, most: usize, percent: usize) -> Vec<Place> {
        let new = trials.iter().filter(|trial| trial.is_new).count().min(most);
        let count =
            if self.plan.thorough && most > 0 { trials.len() } else { new.max(self.dice.chance(percent).into()) };
        trials.iter().take(count).map(|trial| trial.place).collect()
    }

    fn may_probe(&self, it: &Credential, place: Place, verdict: &Verdict) -> bool {
        if !place.has_effect() {
            return true;
        }
        // Using a code or a refresh token twice is an event of its own.
        let is_replay = it.is_spent() && matches!(it.kind, Kind::Code | Kind::RefreshToken);
        // A refusal may use up what would have worked later.
        let is_over = it.ended.is_some() || self.world.now >= it.expires_at || it.kind != Kind::GatewayTicket;
        *verdict != Verdict::Works && !is_replay && is_over && self.shows_in(it, it.tenant)
    }

    /// Only a user with a second factor shows whether a device is remembered.
    fn shows_in(&self, it: &Credential, tenant: usize) -> bool {
        it.kind != Kind::RememberedDevice || {
            let user = self.world.user(Who { tenant, ..it.user.unwrap() });
            user.life != Life::Erased && matches!(user.factor, Factor::App { .. })
        }
    }

    /// The other tenant has users, clients and services of the same names.
    async fn probe_other_tenant(&mut self, it: &Credential) {
        let other = 1 - it.tenant;
        let mut places = Place::all_for(it);
        places.retain(|place| self.world.works(it, *place) && self.shows_in(it, other));
        let Some(place) = self.dice.pick(&places) else { return };
        let outcome = self.site.present(&self.world, it, place, other).await;
        self.record.saw(&format!("{:?} in the other tenant", it.kind), false);
        if outcome.worked {
            let signature = format!("{} at {} worked in the other tenant", it.label(), place.name());
            self.disagree(signature, &describe(it), &outcome);
            self.diverged |= place.has_effect();
        }
    }
}
