//! What is tried after each step.

use super::run::{Run, describe};
use super::world::{Credential, Factor, Kind, Life, Place, Verdict, Who, World};

impl Run {
    /// Tries each credential where its verdict has changed, and those that the step concerned somewhere else.
    pub async fn probe(&mut self, before: &World) {
        let thorough = self.plan.thorough;
        for (id, _) in self.watched.clone() {
            let (it, earlier) = (self.get(id), before.credentials.get(id));
            let mut places: Vec<(Place, Verdict)> =
                Place::all_for(&it).into_iter().map(|place| (place, self.world.verdict(&it, place))).collect();
            places.retain(|(place, verdict)| *verdict != Verdict::Open && self.may_probe(&it, *place, verdict));
            self.dice.shuffle(&mut places);
            let (misplaced, meant): (Vec<_>, Vec<_>) =
                places.into_iter().partition(|(_, verdict)| *verdict == Verdict::Misplaced);
            // A second cause for a refusal is no news.
            let has_changed = |(place, verdict): &&(Place, Verdict)| {
                earlier.is_none_or(|earlier| before.works(earlier, *place) != (*verdict == Verdict::Works))
            };
            let mut chosen: Vec<_> = meant.iter().filter(has_changed).take(if thorough { 99 } else { 2 }).collect();
            let is_concerned = it.last_event.is_some_and(|number| number >= before.history.len());
            let odds = match (is_concerned, it.ended.is_some()) {
                (true, false) => 60,
                (true, true) => 25,
                (false, _) => 1,
            };
            if chosen.is_empty() && self.dice.chance(if thorough { odds * 10 } else { odds }) {
                chosen.extend(meant.first());
            }
            let strays = (earlier.is_none() || !chosen.is_empty()) && it.ended.is_none();
            if strays && self.dice.chance(if earlier.is_none() { 70 } else { 15 }) {
                chosen.extend(misplaced.iter().take(if thorough { 99 } else { 2 }));
            }
            for (place, _) in chosen {
                self.attempt(&it, *place).await;
            }
            if strays && self.dice.chance(if earlier.is_none() { 50 } else { 5 }) {
                self.probe_other_tenant(&it).await;
            }
        }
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
