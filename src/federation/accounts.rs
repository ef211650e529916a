//! The local account behind an upstream one: finding, creating, linking and unlinking.

use serde::{Deserialize, Serialize};

use super::{EmailProof, Person, denied, mapping, unusable};
use crate::audit::Event;
use crate::context::{Cx, Rights};
use crate::directory::providers::tickets::Ticket;
use crate::directory::providers::{self, Provider, links};
use crate::directory::resource::{self, Expect};
use crate::directory::users::{self, User};
use crate::directory::{factors, letters, passwords};
use crate::error::{Error, Result};
use crate::sessions::{self, Ending, Keep, KeptGrants, Session};
use crate::{account, text};

pub enum Match {
    /// The user with this id.
    Linked(String),
    /// This user has the same email address, which by itself proves nothing.
    SameEmail(Box<User>),
    /// An account can be made once the person accepts the terms.
    NeedsTerms,
}

/// A first sign-in that waits for the person to prove an account or accept the terms.
#[derive(Serialize, Deserialize)]
pub struct Waiting {
    pub person: Person,
    pub flow_id: String,
    /// The account to prove.
    pub user_id: Option<String>,
    pub since: i64,
}

impl Ticket for Waiting {
    const PURPOSE: &'static str = "upstream person";
}

impl Waiting {
    pub fn is_proven_by(&self, session: &Session) -> bool {
        self.user_id.as_ref() == Some(&session.user_id) && session.signed_in_at >= self.since
    }

    /// Someone who merely typed this address upstream could leave the login page open for its owner,
    /// so the owner is asked first.
    pub fn needs_confirming(&self) -> bool {
        self.person.email_proof != EmailProof::Present
    }
}

/// Finds the person's account, or creates it where that is allowed.
pub async fn sign_in(cx: &Cx, provider: &Provider, person: &Person, accepted_terms: bool) -> Result<Match> {
    // Again, because the rules may have changed while the person read the terms.
    mapping::check_admitted(provider, person)?;
    let cx = cx.on_own_authority().begin().await?;
    let mut identity = links::find(&cx, &provider.id, &person.subject).await?;
    if identity.is_none() {
        hold(&cx, provider).await?;
        identity = links::find(&cx, &provider.id, &person.subject).await?;
    }
    let found = match identity {
        Some(identity) => {
            let user = locked_user(&cx, &identity.user_id).await?;
            let identity = links::of_user(&cx, &provider.id, &user.id).await?;
            let identity = identity.filter(|identity| identity.subject == person.subject).ok_or(Error::Stale)?;
            write_link(&cx, provider, person, user, &identity.details).await?;
            Match::Linked(identity.user_id)
        }
        None => first_sign_in(&cx, provider, person, accepted_terms).await?,
    };
    cx.commit().await.map(|()| found)
}

async fn first_sign_in(cx: &Cx, provider: &Provider, person: &Person, accepted_terms: bool) -> Result<Match> {
    if let Some(email) = &person.email
        && let Some(user) = users::find_by_login(cx, email).await?
    {
        return Ok(Match::SameEmail(Box::new(user)));
    }
    let signup = &cx.settings().signup;
    if !provider.create_users.unwrap_or(signup.enabled) {
        return Err(denied("federation.no_account", "no account is linked to this upstream account")
            .fix("Set create_users = true on the provider, enable sign-up, or invite the person first.")
            .into());
    }
    if signup.terms_url.is_some() && !accepted_terms {
        return Ok(Match::NeedsTerms);
    }
    let user = resource::save(cx, mapping::new_user(provider, person), Expect::Absent).await?.value;
    let id = user.id.clone();
    account::signup::record_terms(cx, &id, signup.terms_version.as_deref()).await?;
    add_link(cx, provider, person, user).await.map(|()| Match::Linked(id))
}

/// Links the person to an account that they have just proven.
pub async fn link(cx: &Cx, provider: &Provider, person: &Person, user_id: &str) -> Result<()> {
    mapping::check_admitted(provider, person)?;
    let cx = cx.acting_as(format!("user:{user_id}"), Rights::All).begin().await?;
    hold(&cx, provider).await?;
    let mut user = locked_user(&cx, user_id).await?;
    match links::of_user(&cx, &provider.id, user_id).await? {
        Some(own) if own.subject == person.subject => return Ok(()),
        Some(_) => {
            return Err(
                denied("federation.other_linked", "the user is linked to another account at this provider").into()
            );
        }
        None if links::find(&cx, &provider.id, &person.subject).await?.is_some() => {
            return Err(denied("federation.taken", "this upstream account is linked to another user").into());
        }
        None => {}
    }
    // Whoever signed up with another's address must keep no way in once its owner recovers the account.
    if let Some(email) = user.email.as_deref().filter(|_| !user.email_verified) {
        let same = person.email.as_deref().is_some_and(|upstream| text::fold(upstream) == text::fold(email));
        if !same || person.email_proof != EmailProof::Present {
            return Err(denied("federation.verify_first", "the user's email address is not verified").into());
        }
        user = users::update(&cx, user_id, |user| user.email_verified = true).await?;
    }
    letters::notify(&cx, &user, "mail.notice.provider_linked").await?;
    add_link(&cx, provider, person, user).await?;
    cx.commit().await
}

/// Ends a link at its user's wish, unless they could then not sign in.
/// The upstream account may be in the wrong hands, so all but this session is signed out. Returns its new cookie.
pub async fn unlink(cx: &Cx, provider_id: &str, session: &Session) -> Result<Option<String>> {
    let (cx, user_id) = (cx.begin().await?, &session.user_id);
    let user = locked_user(&cx, user_id).await?;
    let Some(identity) = links::of_user(&cx, provider_id, user_id).await? else { return Ok(None) };
    if !has_way_in_besides(&cx, user_id, provider_id).await? {
        return Err(denied("federation.last_way_in", "this link is the user's only way to sign in").status(409).into());
    }
    links::remove(&cx, &identity).await?;
    letters::notify(&cx, &user, "mail.notice.provider_unlinked").await?;
    let keep = Keep { session_id: &session.id, grants: KeptGrants::All };
    sessions::end_all(&cx, user_id, Some(keep), Ending::Revoked("link_removed")).await?;
    let cookie = sessions::replace_cookie(&cx, &session.id).await?;
    cx.commit().await.map(|()| Some(cookie))
}

pub async fn has_way_in_besides(cx: &Cx, user_id: &str, provider_id: &str) -> Result<bool> {
    Ok(providers::open_to(cx, user_id).await?.iter().any(|id| id != provider_id)
        || passwords::stored_hash(cx, user_id).await?.is_some()
        || factors::list(cx, user_id).await?.iter().any(|factor| factor.kind == "passkey"))
}

/// Keeps the provider from being deleted or changed, and others from making links to it, until the transaction ends.
async fn hold(cx: &Cx, provider: &Provider) -> Result<()> {
    let stored = resource::load_locked::<Provider>(cx, &provider.id).await?;
    if stored.is_some_and(|stored| !stored.value.disabled && stored.value.has_same_upstream(provider)) {
        return Ok(());
    }
    Err(unusable("the provider was changed, disabled or deleted during this sign-in").fix("Sign in again.").into())
}

async fn locked_user(cx: &Cx, id: &str) -> Result<User> {
    let user = resource::load_locked::<User>(cx, id).await?.map(|stored| stored.value).filter(User::is_active);
    user.ok_or_else(|| {
        denied("federation.not_admitted", "this upstream account is not admitted")
            .because(format!("the user {id} is disabled or deleted"))
            .into()
    })
}

async fn add_link(cx: &Cx, provider: &Provider, person: &Person, user: User) -> Result<()> {
    Event::new("identity.linked").user(&user.id).detail("provider", provider.id.as_str()).record(cx).await?;
    write_link(cx, provider, person, user, &links::IdentityDetails::default()).await
}

/// Replaces what the link gave the user `before` with what it gives now.
async fn write_link(
    cx: &Cx,
    provider: &Provider,
    person: &Person,
    user: User,
    before: &links::IdentityDetails,
) -> Result<()> {
    let mut mapped = user.clone();
    before.take_back(&mut mapped);
    let given = mapping::apply(cx, provider, person, &mut mapped).await?;
    if mapped.roles != user.roles || mapped.attributes != user.attributes {
        resource::save(&cx.acting_as(format!("provider:{}", provider.id), Rights::All), mapped, Expect::Present)
            .await?;
    }
    links::save(cx, &provider.id, &person.subject, &user.id, &given).await?;
    match person.tokens.clone().filter(|_| provider.store_tokens) {
        Some(tokens) => links::keep_tokens(cx, &provider.id, &user.id, tokens).await,
        None => Ok(()),
    }
}
