//! A credential, and what it was derived from.

use super::{DAY, HOUR, MINUTE, Name, SERVICES, Who};

/// A credential's place in `World::credentials`.
pub type Id = usize;

macro_rules! kinds {
    ($($kind:ident: $life:expr,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq)]
        pub enum Kind { $($kind,)* }

        impl Kind {
            pub const ALL: &[Self] = &[$(Self::$kind,)*];

            /// In seconds, under the settings that the test's server has.
            pub fn life(self) -> Option<i64> {
                match self { $(Self::$kind => $life,)* }
            }
        }
    };
}

kinds! {
    Password: None,
    Passkey: None,
    ProviderLink: None,
    SignInInProgress: Some(5 * MINUTE),
    RememberedDevice: Some(5 * DAY),
    SessionCookie: None,
    Code: Some(10 * MINUTE),
    DeviceCode: Some(HOUR),
    AccessToken: Some(HOUR),
    RefreshToken: Some(3 * DAY),
    ExchangedToken: Some(HOUR),
    MachineToken: Some(HOUR),
    GatewayTicket: Some(MINUTE),
    GatewayCookie: None,
    SignUpLink: Some(DAY),
    ResetLink: Some(HOUR),
    VerifyLink: Some(DAY),
    AddressLink: Some(DAY),
    RestoreLink: Some(30 * DAY),
    Invitation: Some(7 * DAY),
    ClientSecret: None,
    RegistrationToken: None,
}

impl Kind {
    pub fn is_link(self) -> bool {
        use Kind::*;
        matches!(self, SignUpLink | ResetLink | VerifyLink | AddressLink | RestoreLink | Invitation)
    }

    pub fn is_bearer(self) -> bool {
        matches!(self, Self::AccessToken | Self::ExchangedToken | Self::MachineToken)
    }

    /// What a person signs in with, as against what a sign-in gives.
    pub fn is_first_factor(self) -> bool {
        matches!(self, Self::Password | Self::Passkey | Self::ProviderLink)
    }
}

/// How the person behind a credential was proven.
#[derive(Clone, Copy, Default)]
pub struct Proof {
    pub two_factors: bool,
    /// The remembered device that stood in for the second factor.
    pub device: Option<Id>,
    pub upstream: bool,
    /// For an upstream sign-in, the provider's `auth_time`.
    pub at: i64,
}

#[derive(Clone)]
pub struct Credential {
    pub id: Id,
    pub kind: Kind,
    pub tenant: usize,
    /// What its holder presents.
    pub secret: String,
    pub user: Option<Who>,
    pub proof: Proof,
    pub session: Option<usize>,
    /// Tokens of one family share the id of the credential that began it.
    pub grant: Option<Id>,
    pub offline: bool,
    /// The tokens that it was exchanged from, the first one first.
    pub parents: Vec<Id>,
    /// The app first signed in to, and then each client that exchanged it.
    pub clients: Vec<Name>,
    /// The client secrets that paid for it, where no person's sign-in did.
    pub bought_with: Vec<Id>,
    /// The admin who made an invitation.
    pub maker: Option<Who>,
    /// For a forward-auth ticket or cookie, its service.
    pub scope: &'static str,
    /// The address that a link would give its user.
    pub address: String,
    pub expires_at: i64,
    /// The name of the event that ended it.
    pub ended: Option<String>,
    /// The latest event that concerned it, by its place in `World::history`.
    pub last_event: Option<usize>,
}

impl Credential {
    pub fn new(tenant: usize, kind: Kind, secret: &str) -> Self {
        Self {
            id: Id::MAX,
            kind,
            tenant,
            secret: secret.to_owned(),
            user: None,
            proof: Proof::default(),
            session: None,
            grant: None,
            offline: false,
            parents: Vec::new(),
            clients: Vec::new(),
            bought_with: Vec::new(),
            maker: None,
            scope: "",
            address: String::new(),
            expires_at: i64::MAX,
            ended: None,
            last_event: None,
        }
    }

    pub fn of(who: Who, kind: Kind, secret: &str) -> Self {
        Self { user: Some(who), ..Self::new(who.tenant, kind, secret) }
    }

    /// Another credential, which comes from all that this one came from.
    pub fn derive(&self, kind: Kind, secret: &str) -> Self {
        Self { kind, secret: secret.to_owned(), ended: None, last_event: None, ..self.clone() }
    }

    pub fn has_scope(&self, name: &str) -> bool {
        self.scope.split(' ').any(|held| held == name)
    }

    /// The client that it was issued to.
    pub fn holder(&self) -> Name {
        self.clients.last().unwrap()
    }

    pub fn is_for_issuer(&self) -> bool {
        self.scope.contains("doorward:") || services_of(self.scope).is_empty()
    }

    pub fn is_spent(&self) -> bool {
        self.ended.as_deref() == Some("Spent")
    }

    pub fn label(&self) -> String {
        format!("{}{:?}", if self.offline { "Offline" } else { "" }, self.kind)
    }
}

pub fn services_of(scope: &'static str) -> Vec<Name> {
    scope.split(' ').filter(|name| SERVICES.contains(name)).collect()
}
