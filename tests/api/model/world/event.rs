//! Which event ends which credential, for good.

use super::{Credential, Id, Kind, Name, Who};

/// A number beside a user is a session's, and one beside a client's name is a tenant's.
#[derive(Clone, Debug)]
pub enum Event {
    Spent(Id),
    CookieReplaced(Id),
    SignedOut(Who, usize),
    SessionExpired(Who, usize),
    SessionEvicted(Who, usize),
    SessionEnded(Who, usize),
    SignedOutElsewhere(Who, usize),
    /// In a session and, by `/v1/me`, with one grant.
    PasswordChanged(Who, usize, Option<Id>),
    AddressConfirmed(Who, usize, Option<Id>),
    PasswordReset(Who),
    InvitationAccepted(Who),
    PasswordSet(Who),
    FactorsReset(Who),
    AllSessionsEnded(Who),
    Disabled(Who),
    Deleted(Who),
    Erased(Who),
    Unlinked(Who),
    AddressSet(Who),
    Invited(Who),
    DeletedUserEdited(Who),
    Restored(Who),
    /// A mailed link proved an address that was unverified.
    AddressClaimed(Who),
    FactorRemoved(Who),
    DevicesForgotten(Who),
    ConsentWithdrawn(Who, Name),
    AccessTokenRevoked(Id),
    RefreshTokenRevoked(Id),
    CodeReplayed(Id),
    RefreshTokenReused(Who, usize, Id),
    SecretReplaced(Id),
    /// The client with this secret has lost one of its `exchange_audiences`.
    AudienceRemoved(Id),
    ClientDeleted(usize, Name),
    ProviderDeleted(usize),
    KeysCompromised(usize),
    TenantDeleted(usize),
    /// These three end nothing. The last member says what changed.
    UserChanged(Who, Name),
    ClientChanged(usize, Name, Name),
    TenantChanged(usize, Name),
}

impl Event {
    pub fn name(&self) -> String {
        match self {
            Self::UserChanged(_, what) | Self::ClientChanged(_, _, what) | Self::TenantChanged(_, what) => {
                (*what).to_owned()
            }
            _ => format!("{self:?}").split('(').next().unwrap().to_owned(),
        }
    }

    pub fn ends(&self, it: &Credential) -> bool {
        use Kind::*;
        let of = |who: Who| it.user == Some(who);
        let is = |who: Who, kind: Kind| of(who) && it.kind == kind;
        let everything = |who: Who| (of(who) && !it.kind.is_first_factor()) || it.maker == Some(who);
        let closes = |session: usize| it.session == Some(session) && !it.offline;
        let is_kept = |session: usize, grant: Option<Id>| {
            (it.kind == SessionCookie && it.session == Some(session)) || (grant.is_some() && it.grant == grant)
        };
        match *self {
            Self::Spent(id) | Self::CookieReplaced(id) => it.id == id,
            Self::SignedOut(_, session) | Self::SessionExpired(_, session) | Self::SessionEvicted(_, session) => {
                closes(session)
            }
            Self::SessionEnded(who, session) => it.session == Some(session) || is(who, RememberedDevice),
            Self::SignedOutElsewhere(who, session) => {
                everything(who) && !(it.session == Some(session) && (it.kind == SessionCookie || it.grant.is_some()))
            }
            Self::PasswordChanged(who, session, grant) => {
                (everything(who) && !is_kept(session, grant)) || is(who, Password)
            }
            Self::AddressConfirmed(who, session, grant) => everything(who) && !is_kept(session, grant),
            Self::PasswordReset(who) | Self::InvitationAccepted(who) | Self::PasswordSet(who) => {
                everything(who) || is(who, Password)
            }
            Self::FactorsReset(who) => everything(who) || is(who, Passkey),
            Self::AllSessionsEnded(who) | Self::Disabled(who) | Self::Deleted(who) => everything(who),
            Self::Erased(who) => everything(who) || of(who),
            Self::Unlinked(who) => everything(who) || is(who, ProviderLink),
            Self::AddressSet(who) | Self::Invited(who) => of(who) && it.kind.is_link(),
            Self::DeletedUserEdited(who) | Self::Restored(who) => is(who, RestoreLink),
            Self::AddressClaimed(who) => is(who, ProviderLink),
            Self::FactorRemoved(who) => is(who, RememberedDevice) || is(who, Passkey),
            Self::DevicesForgotten(who) => is(who, RememberedDevice),
            Self::ConsentWithdrawn(who, app) => of(who) && it.grant.is_some() && it.clients[0] == app,
            Self::AccessTokenRevoked(id) => it.id == id || it.parents.contains(&id),
            Self::RefreshTokenRevoked(grant) | Self::CodeReplayed(grant) => it.grant == Some(grant),
            Self::RefreshTokenReused(_, session, grant) => it.grant == Some(grant) || closes(session),
            Self::SecretReplaced(id) => it.id == id || it.bought_with.contains(&id),
            Self::AudienceRemoved(id) => it.bought_with.contains(&id),
            Self::ClientDeleted(tenant, name) => it.tenant == tenant && it.clients.contains(&name),
            Self::ProviderDeleted(tenant) => it.tenant == tenant && (it.proof.upstream || it.kind == ProviderLink),
            Self::KeysCompromised(tenant) => it.tenant == tenant && (it.session.is_some() || it.kind.is_bearer()),
            Self::TenantDeleted(tenant) => it.tenant == tenant,
            Self::UserChanged(..) | Self::ClientChanged(..) | Self::TenantChanged(..) => false,
        }
    }

    /// Whether the credential is near enough to the event that a server might end or revive it by mistake.
    pub fn concerns(&self, it: &Credential) -> bool {
        match *self {
            Self::SignedOut(who, _)
            | Self::SessionExpired(who, _)
            | Self::SessionEvicted(who, _)
            | Self::SessionEnded(who, _)
            | Self::SignedOutElsewhere(who, _)
            | Self::PasswordChanged(who, ..)
            | Self::AddressConfirmed(who, ..)
            | Self::PasswordReset(who)
            | Self::InvitationAccepted(who)
            | Self::PasswordSet(who)
            | Self::FactorsReset(who)
            | Self::AllSessionsEnded(who)
            | Self::Disabled(who)
            | Self::Deleted(who)
            | Self::Erased(who)
            | Self::Unlinked(who)
            | Self::AddressSet(who)
            | Self::Invited(who)
            | Self::DeletedUserEdited(who)
            | Self::Restored(who)
            | Self::AddressClaimed(who)
            | Self::FactorRemoved(who)
            | Self::DevicesForgotten(who)
            | Self::ConsentWithdrawn(who, _)
            | Self::RefreshTokenReused(who, ..)
            | Self::UserChanged(who, _) => it.user == Some(who) || it.maker == Some(who),
            Self::ClientChanged(tenant, name, _) => {
                it.tenant == tenant && (it.clients.contains(&name) || it.has_scope(name))
            }
            Self::ClientDeleted(tenant, _)
            | Self::ProviderDeleted(tenant)
            | Self::KeysCompromised(tenant)
            | Self::TenantChanged(tenant, _) => it.tenant == tenant,
            Self::SecretReplaced(_) | Self::AudienceRemoved(_) => !it.clients.is_empty(),
            Self::AccessTokenRevoked(_) | Self::RefreshTokenRevoked(_) | Self::CodeReplayed(_) => it.grant.is_some(),
            Self::Spent(_) | Self::CookieReplaced(_) | Self::TenantDeleted(_) => false,
        }
    }
}
