//! The one check of whether a credential is still good.
//!
//! Each credential records what it was derived from, and is judged by how those things stand at each
//! use. So ending one thing ends all that came from it, with no list of what to delete. Its own
//! expiry, and whether it is spent, are known from where it is stored, before it comes here.

mod judge;
pub mod tokens;

pub use judge::{ClientLink, ClientStamp, Invalid, Lineage};

use std::ops::Deref;
use std::sync::Arc;

use judge::{ClientFacts, Facts, UserFacts};

use crate::context::Cx;
use crate::directory::clients::{self, Registered};
use crate::directory::documents;
use crate::directory::providers::Provider;
use crate::directory::resource::Stored;
use crate::directory::users::{self, Account, User};
use crate::error::{Error, Refusal, Result};
use crate::sessions::grants::Grant;
use crate::sessions::{self, Origin, Session};
use crate::stamp::Stamped;

listed! {
    /// Every kind of credential.
    Kind {
        /// Factors that are proven, for a session that has not opened yet.
        SignIn,
        Session,
        Code,
        DeviceCode,
        RefreshToken,
        AccessToken,
        ExchangedToken,
        MachineToken,
        /// Also the ticket that is traded for it.
        ForwardAuthCookie,
        MailedLink,
        /// The part of an invitation that rests on the admin who made it.
        Invitation,
        RememberedDevice,
    }
}

/// What a good credential came from, as it is now.
pub struct Valid {
    account: Option<Account>,
    /// In the order of the lineage.
    pub clients: Vec<Arc<Registered>>,
}

impl Valid {
    pub fn user(&self) -> Option<&User> {
        self.account.as_ref().map(|account| &account.user.value)
    }

    /// For a lineage that names a user.
    pub fn into_account(self) -> Result<Account> {
        self.account.ok_or_else(|| Error::internal("the credential is no person's"))
    }
}

/// A credential that is no good, and why.
pub struct Void {
    kind: Kind,
    why: Invalid,
}

pub type Verdict<T = Valid> = Result<T, Void>;

impl Void {
    /// `refusal`, with the cause and the fix for admins.
    pub fn explain(&self, refusal: Refusal) -> Refusal {
        let fix = match (&self.why, self.kind) {
            (Invalid::UserInactive, _) => "Enable or restore the user, who then signs in again.",
            (Invalid::ClientInactive(_), _) => "Enable the client. If it was deleted, its tokens are gone for good.",

            (_, Kind::MachineToken | Kind::ExchangedToken) => "Get a new token.",
            _ => "Send the person through sign-in again.",
        };
        refusal.because(self.cause()).fix(fix)
    }

    pub fn cause(&self) -> String {
        match &self.why {
            Invalid::Revoked => {
                "the token, its grant or a token that it came from was revoked, or its session has ended".into()
            }
            Invalid::UserInactive => "the user is disabled or deleted".into(),
            Invalid::SignInsEnded => {
                "the user's sign-ins have been ended since, as by a new password or address, or by an admin".into()
            }
            Invalid::SessionEnded => "the person's session ended before it was used".into(),
            Invalid::ProviderDeleted => "the provider that the person signed in through was deleted".into(),
            Invalid::ClientInactive(id) if id == clients::AUTH_API => "auth_api.enabled is off".into(),
            Invalid::ClientInactive(id) => format!("the client `{id}` is disabled or deleted"),
            Invalid::ClientCredentialReplaced(id) => {
                format!("the client `{id}` no longer has the secret, key or grant that bought the token")
            }
        }
    }
}

impl Lineage {
    /// Of what came from a sign-in.
    pub fn of_sign_in(user_id: &str, origin: &Origin) -> Self {
        Self { provider: origin.provider.clone(), ..Self::of_user(user_id, &origin.security_stamp) }
    }

    pub fn of_user(user_id: &str, security_stamp: &str) -> Self {
        Self { user: Some(Stamped::new(user_id, security_stamp)), ..Self::default() }
    }

    /// A stored grant is found only while its session is open or it is offline. One that a code
    /// holds is not stored yet, and always needs its session.
    pub fn of_grant(kind: Kind, grant: &Grant) -> Self {
        Self {
            session: matches!(kind, Kind::Code | Kind::DeviceCode).then(|| grant.session_id.clone()),
            clients: vec![ClientLink {
                id: grant.client_id.clone(),
                stamp: ClientStamp::Entry(grant.client_stamp.clone()),
            }],
            ..Self::of_sign_in(&grant.user_id, &grant.origin)
        }
    }
}

/// What the caller has just read of the lineage, and need not be read again.
#[derive(Default)]
struct Known {
    account: Option<Account>,
    session_is_open: bool,
    is_revoked: bool,
}

pub async fn check(cx: &Cx, kind: Kind, lineage: &Lineage) -> Result<Verdict> {
    let mut known = Known::default();
    if let Some(user) = &lineage.user {
        known.account = users::account(cx, &user.id).await?;
    }
    if let Some(id) = &lineage.session {
        known.session_is_open = sessions::find(cx, id).await?.is_some();
    }
    conclude(cx, kind, lineage, known).await
}

/// The same for a user who has been read in this request.
pub async fn check_for(cx: &Cx, kind: Kind, lineage: &Lineage, account: &Account) -> Result<Verdict> {
    conclude(cx, kind, lineage, Known { account: Some(account.clone()), ..Known::default() }).await
}

/// Every verdict is reached here.
async fn conclude(cx: &Cx, kind: Kind, lineage: &Lineage, known: Known) -> Result<Verdict> {
    let Known { account, session_is_open, is_revoked } = known;
    let mut facts = Facts { session_is_open, is_revoked, ..Facts::default() };
    facts.user = account.as_ref().map(|Account { user: Stored { value: user, .. }, security_stamp }| UserFacts {
        security_stamp: security_stamp.clone(),
        disabled: user.disabled,
        deleted_at: user.deleted_at,
    });
    if let Some(provider) = &lineage.provider {
        facts.provider_stamp = documents::stamp::<Provider>(cx, &provider.id).await?;
    }
    let mut clients = Vec::new();
    for link in &lineage.clients {
        let client = clients::find(cx, &link.id).await?;
        facts.clients.push(client.as_ref().map(|client| ClientFacts {
            stamp: client.stamp().to_owned(),
            credential_stamps: client.credential_stamps(cx),
            enabled: client.is_enabled(cx),
        }));
        clients.extend(client);
    }
    Ok(judge::judge(lineage, &facts).map(|()| Valid { account, clients }).map_err(|why| Void { kind, why }))
}

/// A session that has passed the check, with its user.
#[derive(Clone)]
pub struct LiveSession {
    pub session: Session,
    pub account: Account,
}

impl Deref for LiveSession {
    type Target = Session;

    fn deref(&self) -> &Session {
        &self.session
    }
}

/// `session` has just been found open.
pub async fn live_session(cx: &Cx, session: Session) -> Result<Option<LiveSession>> {
    match check(cx, Kind::Session, &Lineage::of_sign_in(&session.user_id, &session.origin)).await? {
        Ok(valid) => Ok(Some(LiveSession { session, account: valid.into_account()? })),
        Err(_) => Ok(None),
    }
}

pub async fn session_by_cookie(cx: &Cx, cookie: &str) -> Result<Option<LiveSession>> {
    let Some(session) = sessions::find_by_cookie(cx, cookie).await? else { return Ok(None) };
    live_session(cx, session).await
}
