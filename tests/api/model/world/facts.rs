//! What is true of each tenant at present.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

pub type Name = &'static str;

/// Each has its id as its scope, and `https://ID.example.com` as its audience.
pub const SERVICES: [Name; 3] = ["notes", "payroll", "wiki"];

#[derive(Clone, Copy, PartialEq)]
pub struct Who {
    pub tenant: usize,
    pub name: Name,
}

impl fmt::Debug for Who {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{}@{}", self.name, self.tenant)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, PartialOrd)]
pub enum Rank {
    #[default]
    None,
    HelpDesk,
    Full,
}

#[derive(Clone, Default, PartialEq)]
pub enum Factor {
    #[default]
    None,
    App {
        seed: String,
    },
    Mailbox {
        address: String,
    },
    Passkey {
        recovery_codes: Vec<String>,
    },
}

#[derive(Clone, Copy, Default, PartialEq)]
pub enum Life {
    Present,
    Deleted {
        at: i64,
    },
    #[default]
    Erased,
}

#[derive(Clone, Default)]
pub struct User {
    pub id: String,
    pub life: Life,
    pub disabled: bool,
    pub address: String,
    pub verified: bool,
    /// The address before this one, while nobody else has it.
    pub former_address: Option<String>,
    /// The address that a SCIM directory knows, once it has written to the user.
    pub directory_address: Option<String>,
    pub rank: Rank,
    pub factor: Factor,
    /// Holds the role `careful`, which has no permissions and requires a second factor.
    pub careful: bool,
    /// Is in the group `staff`.
    pub staff: bool,
    pub assigned: BTreeSet<Name>,
}

impl User {
    pub fn is_active(&self) -> bool {
        self.life == Life::Present && !self.disabled
    }
}

#[derive(Clone, Default)]
pub struct Client {
    pub id: String,
    pub exists: bool,
    pub disabled: bool,
    pub restricted: bool,
    pub requires_mfa: bool,
    /// Registered itself while anybody could.
    pub stranger: bool,
    /// Registered itself, and was given the scope `notes`.
    pub has_notes: bool,
}

impl Client {
    pub fn is_usable(&self) -> bool {
        self.exists && !self.disabled
    }
}

/// A Cedar `forbid`.
#[derive(Clone, Copy, Debug)]
pub enum Forbid {
    Everything,
    Service(Name),
    UserAtService(Name, Name),
}

#[derive(Clone, Default)]
pub struct Tenant {
    pub disabled: bool,
    pub requires_mfa: bool,
    /// `registration.policy`.
    pub registration: Name,
    /// Whether `registration.scopes` has `notes`.
    pub offers_notes: bool,
    /// Whether `notes` and `wiki` have `origins`.
    pub lists_origins: bool,
    pub has_provider: bool,
    pub forbid: Option<Forbid>,
    pub restricted_services: BTreeSet<Name>,
    /// What the group `staff` is assigned to.
    pub staff_services: BTreeSet<Name>,
    pub users: BTreeMap<Name, User>,
    pub clients: BTreeMap<Name, Client>,
}

impl Tenant {
    pub fn is_assigned(&self, user: &User, app: Name) -> bool {
        user.assigned.contains(app) || (user.staff && self.staff_services.contains(app))
    }

    /// A service and the client with its id are one app.
    pub fn is_restricted(&self, app: Name) -> bool {
        self.restricted_services.contains(app) || self.clients.get(app).is_some_and(|client| client.restricted)
    }

    pub fn requires_mfa_of(&self, user: &User) -> bool {
        self.requires_mfa || user.careful
    }

    /// Whether browsers get a forward-auth cookie for the service.
    pub fn takes_browsers(&self, service: Name) -> bool {
        self.lists_origins && service != "payroll"
    }

    /// Whether forward-auth refuses everyone at a host that it does not know.
    pub fn guards_hosts(&self) -> bool {
        self.lists_origins || ["notes", "payroll", "wiki"].into_iter().any(|service| self.is_restricted(service))
    }

    /// Takes a deleted app from everyone who was assigned to it.
    pub fn unassign(&mut self, app: Name) {
        self.staff_services.remove(app);
        for user in self.users.values_mut() {
            user.assigned.remove(app);
        }
    }
}

#[derive(Clone)]
pub struct Session {
    pub who: Who,
    pub id: String,
    pub signed_in_at: i64,
    pub open: bool,
}
