//! One seed's run: the server, the model beside it, and the steps so far.

use super::dice::Dice;
use super::record::Record;
use super::site::{Declared, Outcome, Site};
use super::steps;
use super::world::{Credential, Event, Id, Kind, Life, Place, Tenant, User, Verdict, Who, World};
use crate::support::Reply;

/// A credential is tried for this many steps after it has ended.
const MOURNING: usize = 50;

#[derive(Clone, Copy)]
pub struct Plan {
    pub steps: usize,
    /// Tries every credential after every step, and not only those that the step concerned.
    pub thorough: bool,
    /// Goes on after a disagreement, for as long as the model can follow the server.
    pub keep_going: bool,
}

pub struct Run {
    pub site: Site,
    pub world: World,
    pub dice: Dice,
    pub declared: Declared,
    pub record: Record,
    pub plan: Plan,
    /// The user whom steps favour for a while, so that they build on each other.
    pub focus: Who,
    /// The credentials that are still tried, each with the number of steps since it ended.
    pub watched: Vec<(Id, usize)>,
    /// The server has done what the model has not, or the reverse.
    pub diverged: bool,
    /// The server is down, or so far from the model that no probe would mean anything.
    pub halted: bool,
    /// For each user, the last 30 seconds whose one-time code was used.
    pub used_codes: Vec<(Who, i64)>,
}

impl Run {
    pub async fn start(seed: u64, plan: Plan) -> Self {
        let mut world = World::default();
        world.tenants[0] = Tenant::furnished();
        let address = "fil@example.com".to_owned();
        let declared = Declared { has_user: true, address, assigned: true, client_secret: Some("cron-0".to_owned()) };
        let site = Site::start(|mail| declared.file(&world.tenants[0], mail)).await;
        world.now = site.server.clock.now();
        let mut run = Self {
            site,
            world,
            dice: Dice(seed),
            declared,
            record: Record::new(seed),
            plan,
            focus: Who { tenant: 0, name: "ann" },
            watched: Vec::new(),
            diverged: false,
            halted: false,
            used_codes: Vec::new(),
        };
        run.furnish(0).await;
        run.furnish(1).await;
        run
    }

    /// Deals from a shuffled deck, so that rare steps come too.
    pub async fn play(&mut self) {
        let mut deck = Vec::new();
        while self.record.steps_taken < self.plan.steps {
            if deck.is_empty() {
                deck = steps::DECK.iter().flat_map(|(name, cards)| std::iter::repeat_n(*name, *cards)).collect();
                self.dice.shuffle(&mut deck);
            }
            self.shift_focus();
            let (name, before) = (deck.pop().unwrap(), self.world.clone());
            self.record.begin(name);
            let applied = steps::take(self, name).await.is_some();
            self.record.end(applied);
            self.probe(&before).await;
            self.age();
            if self.diverged || (!self.plan.keep_going && !self.record.findings.is_empty()) {
                break;
            }
        }
    }

    fn shift_focus(&mut self) {
        let is_able = |who: &Who| self.world.user(*who).is_active() && !self.world.tenants[who.tenant].disabled;
        if self.dice.chance(if is_able(&self.focus) { 8 } else { 40 }) {
            self.focus = self.dice.favour(&self.world.everyone(), 100, is_able).unwrap();
        }
    }

    fn age(&mut self) {
        let World { credentials, now, .. } = &self.world;
        self.watched.retain_mut(|(id, age)| {
            *age += usize::from(credentials[*id].ended.is_some() || *now >= credentials[*id].expires_at);
            *age < MOURNING
        });
    }

    pub fn get(&self, id: Id) -> Credential {
        self.world.credentials[id].clone()
    }

    pub fn add(&mut self, credential: Credential) -> Id {
        let id = self.world.add(credential);
        self.record.note(format!("got {}", describe(&self.world.credentials[id])));
        self.watched.push((id, 0));
        id
    }

    /// Stops trying credentials of which the manual no longer says anything.
    pub fn forget(&mut self, unwanted: impl Fn(&Credential) -> bool) {
        self.watched.retain(|(id, _)| !unwanted(&self.world.credentials[*id]));
    }

    pub fn apply(&mut self, event: Event) {
        self.record.note(format!("{event:?}"));
        self.world.apply(&event);
    }

    pub fn pass(&mut self, seconds: i64) {
        self.site.server.advance(seconds.unsigned_abs());
        self.world.pass(seconds);
    }

    /// A credential that is still watched: most often a good one, and the focus's.
    pub fn pick(&mut self, wanted: impl Fn(&Credential) -> bool) -> Option<Credential> {
        let (world, focus) = (&self.world, self.focus);
        let watched = self.watched.iter().map(|(id, _)| &world.credentials[*id]);
        let found: Vec<&Credential> = watched.filter(|one| !one.is_spent() && wanted(one)).collect();
        let found = self.dice.narrow(&found, 90, |one| one.ended.is_none() && world.now < one.expires_at);
        self.dice.favour(&found, 80, |one| one.user == Some(focus)).cloned()
    }

    /// A user of an enabled tenant, most often the focus.
    pub fn someone(&mut self, wanted: impl Fn(Who, &User) -> bool) -> Option<Who> {
        let mut found = self.world.everyone();
        found.retain(|who| !self.world.tenants[who.tenant].disabled && wanted(*who, self.world.user(*who)));
        let focus = self.focus;
        self.dice.favour(&found, 85, |who| *who == focus)
    }

    /// A user who is not deleted.
    pub fn anyone(&mut self) -> Option<Who> {
        self.someone(|_, user| user.life == Life::Present)
    }

    /// An enabled tenant, most often the focus's.
    pub fn some_tenant(&mut self) -> usize {
        let wanted = if self.dice.chance(85) { self.focus.tenant } else { 1 - self.focus.tenant };
        if self.world.tenants[wanted].disabled { 0 } else { wanted }
    }

    pub fn password_of(&self, who: Who) -> Credential {
        self.world.newest(who, Kind::Password).unwrap().clone()
    }

    /// Presents the credential. Returns the reply if it worked and had to.
    pub async fn attempt(&mut self, it: &Credential, place: Place) -> Option<Reply> {
        let outcome = self.site.present(&self.world, it, place, it.tenant).await;
        self.judge(it, place, &outcome).then_some(outcome.reply)
    }

    /// Compares what the server did with what the model says. Returns whether it worked and had to.
    pub fn judge(&mut self, it: &Credential, place: Place, outcome: &Outcome) -> bool {
        let verdict = self.world.verdict(it, place);
        let last_event = self.world.last_event(it);
        let fault = match (&verdict, outcome.worked) {
            (Verdict::Works, false) => Some(format!("was refused after {last_event}")),
            (Verdict::Refused(cause), true) => Some(format!("worked despite {cause}")),
            (Verdict::Misplaced, true) => Some("worked in the wrong place".to_owned()),
            _ => None,
        };
        self.record.tried(it, place, &verdict, last_event);
        if let Some(fault) = fault {
            let signature = format!("{} at {} {fault}", it.label(), place.name());
            self.disagree(signature, &format!("{} at {place:?}", describe(it)), outcome);
            // The server has spent or ended it, and would only say so again.
            if place.has_effect() || !outcome.worked {
                self.forget(|other| other.id == it.id);
            }
            // What a wrongly accepted credential gave is dropped, unless it changed its user.
            self.halted |= place == Place::SignIn || (place == Place::Redemption && it.kind.is_link());
            self.diverged |= self.halted;
        }
        verdict == Verdict::Works && outcome.worked
    }

    /// For an outcome that is no credential's own. The model cannot follow a server that disagrees.
    pub fn expect(&mut self, what: &str, expected: bool, outcome: &Outcome) -> Option<()> {
        self.record.saw(what, expected);
        if outcome.worked != expected {
            self.disagree(format!("{what}: {}", if expected { "refused" } else { "allowed" }), what, outcome);
            self.diverged = true;
        }
        (expected && outcome.worked).then_some(())
    }

    /// For what must succeed.
    pub fn done(&mut self, what: &str, reply: Reply) -> Option<Reply> {
        let outcome = reply.succeeded();
        self.expect(what, true, &outcome).map(|()| outcome.reply)
    }

    pub fn disagree(&mut self, signature: String, what: &str, Outcome { reply, .. }: &Outcome) {
        let body = reply.body.split_once("<main").map_or(&*reply.body, |(_, main)| main);
        let body: String = body.split_whitespace().collect::<Vec<_>>().join(" ").chars().take(400).collect();
        let detail = format!("{what}: {} at {} {} {body}", reply.status, reply.url.path(), reply.header("location"));
        self.record.found(signature, detail);
    }
}

pub fn describe(it: &Credential) -> String {
    let mut text = format!("{}#{} in tenant {}", it.label(), it.id, it.tenant);
    text.extend(it.user.map(|who| format!(" of {}", who.name)));
    text.extend(it.session.map(|number| format!(" session {number}")));
    text.extend(it.grant.map(|id| format!(" grant {id}")));
    text.extend(it.maker.map(|who| format!(" made by {who:?}")));
    text.extend(it.clients.iter().map(|name| format!(" via {name}")));
    text.extend((!it.scope.is_empty()).then(|| format!(" [{}]", it.scope)));
    text.extend(it.proof.two_factors.then_some(" two factors"));
    text.extend(it.proof.device.map(|_| " remembered"));
    text.extend(it.proof.upstream.then_some(" upstream"));
    text
}
