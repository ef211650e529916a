//! The model: plain data and rules, with no HTTP and no code of the server's.

mod credential;
mod event;
mod facts;
mod place;
mod verdict;

pub use credential::{Credential, Id, Kind, Proof};
pub use event::Event;
pub use facts::{Client, Factor, Forbid, Life, Name, Rank, SERVICES, Session, Tenant, User, Who};
pub use place::Place;
pub use verdict::Verdict;

pub const MINUTE: i64 = 60;
pub const HOUR: i64 = 60 * MINUTE;
pub const DAY: i64 = 24 * HOUR;

pub const SESSION_LIFE: i64 = 2 * DAY;
pub const MAX_SESSIONS: usize = 3;
const RESTORABLE_FOR: i64 = 30 * DAY;

#[derive(Clone, Default)]
pub struct World {
    pub now: i64,
    pub tenants: [Tenant; 2],
    pub sessions: Vec<Session>,
    pub credentials: Vec<Credential>,
    /// The name of each event so far.
    pub history: Vec<String>,
}

impl World {
    pub fn user(&self, who: Who) -> &User {
        &self.tenants[who.tenant].users[who.name]
    }

    pub fn user_mut(&mut self, who: Who) -> &mut User {
        self.tenants[who.tenant].users.get_mut(who.name).unwrap()
    }

    pub fn client_mut(&mut self, tenant: usize, name: Name) -> &mut Client {
        self.tenants[tenant].clients.get_mut(name).unwrap()
    }

    pub fn everyone(&self) -> Vec<Who> {
        let of = |tenant: usize| self.tenants[tenant].users.keys().map(move |name| Who { tenant, name });
        of(0).chain(of(1)).collect()
    }

    /// The credentials that are wanted, oldest first.
    pub fn all(&self, wanted: impl Fn(&Credential) -> bool) -> Vec<Id> {
        self.credentials.iter().filter(|one| wanted(one)).map(|one| one.id).collect()
    }

    /// A user's newest credential of a kind, ended or not.
    pub fn newest(&self, who: Who, kind: Kind) -> Option<&Credential> {
        self.credentials.iter().rfind(|one| one.kind == kind && one.user == Some(who))
    }

    /// A client's secrets, keys or trusted issuers that have not ended, oldest first.
    pub fn secrets(&self, tenant: usize, client: Name) -> Vec<&Credential> {
        let is_theirs = |one: &&Credential| one.tenant == tenant && one.clients == [client];
        let secrets = self.credentials.iter().filter(|one| one.kind == Kind::ClientSecret && one.ended.is_none());
        secrets.filter(is_theirs).collect()
    }

    pub fn last_event(&self, it: &Credential) -> &str {
        it.last_event.map_or("issue", |number| &self.history[number])
    }

    pub fn add(&mut self, credential: Credential) -> Id {
        let id = self.credentials.len();
        let expires_at = credential.kind.life().map_or(i64::MAX, |life| self.now + life);
        // An exchanged token lasts no longer than the one that it came from.
        let limit = credential.parents.last().map_or(i64::MAX, |parent| self.credentials[*parent].expires_at);
        self.credentials.push(Credential { id, expires_at: expires_at.min(limit), ..credential });
        id
    }

    pub fn open_session(&mut self, who: Who, id: String) -> usize {
        let is_open = |number: &usize| self.sessions[*number].who == who && self.sessions[*number].open;
        let newest_first: Vec<usize> = (0..self.sessions.len()).rev().filter(is_open).collect();
        for number in newest_first.into_iter().skip(MAX_SESSIONS - 1) {
            self.apply(&Event::SessionEvicted(who, number));
        }
        self.sessions.push(Session { who, id, signed_in_at: self.now, open: true });
        self.sessions.len() - 1
    }

    pub fn apply(&mut self, event: &Event) {
        let name = event.name();
        for credential in &mut self.credentials {
            if event.ends(credential) {
                credential.ended.get_or_insert_with(|| name.clone());
            } else if !event.concerns(credential) {
                continue;
            }
            credential.last_event = Some(self.history.len());
        }
        // A session of the JSON API has no cookie, so each is asked about as if it had one.
        for (number, session) in self.sessions.iter_mut().enumerate() {
            let mut cookie =
                Credential { session: Some(number), ..Credential::of(session.who, Kind::SessionCookie, "") };
            cookie.proof.upstream = self.credentials.iter().any(|it| it.session == Some(number) && it.proof.upstream);
            session.open &= !event.ends(&cookie) || matches!(event, Event::Spent(_) | Event::CookieReplaced(_));
        }
        self.history.push(name);
    }

    pub fn pass(&mut self, seconds: i64) {
        self.now += seconds;
        for (number, session) in self.sessions.clone().into_iter().enumerate() {
            if session.open && self.now >= session.signed_in_at + SESSION_LIFE {
                self.apply(&Event::SessionExpired(session.who, number));
            }
        }
        for id in self.all(|one| one.kind == Kind::ClientSecret && one.ended.is_none() && self.now >= one.expires_at) {
            self.apply(&Event::SecretReplaced(id));
        }
        for who in self.everyone() {
            if matches!(self.user(who).life, Life::Deleted { at } if self.now >= at + RESTORABLE_FOR) {
                self.user_mut(who).life = Life::Erased;
                self.apply(&Event::Erased(who));
            }
        }
    }
}
