//! The verdict on a credential. It reads no storage and no clock: `super` brings the facts.

use crate::stamp::Stamped;

/// What a credential was derived from.
#[derive(Clone, Default)]
pub struct Lineage {
    /// With their security stamp.
    pub user: Option<Stamped>,
    /// Set on the one credential that a deleted user has: the link that restores them.
    pub deleted_at: Option<i64>,
    /// The session that must still be open.
    pub session: Option<String>,
    pub provider: Option<Stamped>,
    /// The client that it was issued to, and each that held a token which it was exchanged from.
    pub clients: Vec<ClientLink>,
}

#[derive(Clone)]
pub struct ClientLink {
    pub id: String,
    pub stamp: ClientStamp,
}

#[derive(Clone)]
pub enum ClientStamp {
    /// A person gave it to this client, and not to a later one with the same id.
    Entry(String),
    /// The client bought it with this secret or key.
    Credential(String),
}

/// How those things stand now. `None` is what no longer exists.
#[derive(Clone, Default)]
pub struct Facts {
    pub user: Option<UserFacts>,
    pub session_is_open: bool,
    pub provider_stamp: Option<String>,
    /// In the order of the lineage.
    pub clients: Vec<Option<ClientFacts>>,
    /// Whether the token, or one that it was exchanged from, was revoked.
    pub is_revoked: bool,
}

#[derive(Clone)]
pub struct UserFacts {
    pub security_stamp: String,
    pub disabled: bool,
    pub deleted_at: Option<i64>,
}

#[derive(Clone)]
pub struct ClientFacts {
    pub stamp: String,
    pub credential_stamps: Vec<String>,
    pub enabled: bool,
}

/// Why a credential is no good.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Invalid {
    Revoked,
    UserInactive,
    SignInsEnded,
    SessionEnded,
    ProviderDeleted,
    ClientInactive(String),
    ClientCredentialReplaced(String),
}

pub fn judge(lineage: &Lineage, facts: &Facts) -> Result<(), Invalid> {
    for (index, link) in lineage.clients.iter().enumerate() {
        judge_client(link, facts.clients.get(index).and_then(Option::as_ref))?;
    }
    if facts.is_revoked {
        return Err(Invalid::Revoked);
    }
    if let Some(recorded) = &lineage.user {
        let user = facts.user.as_ref().filter(|user| !user.disabled && user.deleted_at == lineage.deleted_at);
        if user.ok_or(Invalid::UserInactive)?.security_stamp != recorded.stamp {
            return Err(Invalid::SignInsEnded);
        }
    }
    if lineage.session.is_some() && !facts.session_is_open {
        return Err(Invalid::SessionEnded);
    }
    match &lineage.provider {
        Some(recorded) if facts.provider_stamp.as_ref() != Some(&recorded.stamp) => Err(Invalid::ProviderDeleted),
        _ => Ok(()),
    }
}

fn judge_client(link: &ClientLink, client: Option<&ClientFacts>) -> Result<(), Invalid> {
    let inactive = || Invalid::ClientInactive(link.id.clone());
    let client = client.filter(|client| client.enabled).ok_or_else(inactive)?;
    match &link.stamp {
        ClientStamp::Entry(stamp) if *stamp != client.stamp => Err(inactive()),
        ClientStamp::Credential(stamp) if !client.credential_stamps.contains(stamp) => {
            Err(Invalid::ClientCredentialReplaced(link.id.clone()))
        }
        _ => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A token that `api` got by exchange, from a sign-in to `app` through a provider.
    fn good() -> (Lineage, Facts) {
        let link = |id: &str, stamp| ClientLink { id: id.to_owned(), stamp };
        let lineage = Lineage {
            user: Some(Stamped::new("ada", "u1")),
            deleted_at: None,
            session: Some("s".to_owned()),
            provider: Some(Stamped::new("corp", "p1")),
            clients: vec![
                link("app", ClientStamp::Entry("e1".into())),
                link("api", ClientStamp::Credential("c1".into())),
            ],
        };
        let client =
            ClientFacts { stamp: "e1".into(), credential_stamps: vec!["c1".into(), "c2".into()], enabled: true };
        let facts = Facts {
            user: Some(UserFacts { security_stamp: "u1".into(), disabled: false, deleted_at: None }),
            session_is_open: true,
            provider_stamp: Some("p1".into()),
            clients: vec![Some(client.clone()), Some(client)],
            is_revoked: false,
        };
        (lineage, facts)
    }

    fn user(facts: &mut Facts) -> &mut UserFacts {
        facts.user.as_mut().unwrap()
    }

    fn client(facts: &mut Facts, index: usize) -> &mut ClientFacts {
        facts.clients[index].as_mut().unwrap()
    }

    #[test]
    fn each_thing_that_a_credential_came_from_can_end_it_alone() {
        use Invalid::*;
        type Change = fn(&mut Lineage, &mut Facts);
        let table: &[(&str, Change, Option<Invalid>)] = &[
            ("nothing changed", |_, _| {}, None),
            ("revoked", |_, facts| facts.is_revoked = true, Some(Revoked)),
            ("user erased", |_, facts| facts.user = None, Some(UserInactive)),
            ("user disabled", |_, facts| user(facts).disabled = true, Some(UserInactive)),
            ("user deleted", |_, facts| user(facts).deleted_at = Some(1), Some(UserInactive)),
            ("new stamp", |_, facts| user(facts).security_stamp = "u2".into(), Some(SignInsEnded)),
            ("restore link", |link, facts| (link.deleted_at, user(facts).deleted_at) = (Some(1), Some(1)), None),
            ("already restored", |link, _| link.deleted_at = Some(1), Some(UserInactive)),
            ("no person", |link, facts| (link.user, facts.user) = (None, None), None),
            ("session ended", |_, facts| facts.session_is_open = false, Some(SessionEnded)),
            ("needs no session", |link, facts| (link.session, facts.session_is_open) = (None, false), None),
            ("provider deleted", |_, facts| facts.provider_stamp = None, Some(ProviderDeleted)),
            ("provider's namesake", |_, facts| facts.provider_stamp = Some("p2".into()), Some(ProviderDeleted)),
            ("no provider", |link, facts| (link.provider, facts.provider_stamp) = (None, None), None),
            ("app deleted", |_, facts| facts.clients[0] = None, Some(ClientInactive("app".into()))),
            ("app disabled", |_, facts| client(facts, 0).enabled = false, Some(ClientInactive("app".into()))),
            ("app's namesake", |_, facts| client(facts, 0).stamp = "e2".into(), Some(ClientInactive("app".into()))),
            ("app's new secret", |_, facts| client(facts, 0).credential_stamps.clear(), None),
            ("api disabled", |_, facts| client(facts, 1).enabled = false, Some(ClientInactive("api".into()))),
            ("api not looked up", |_, facts| facts.clients.truncate(1), Some(ClientInactive("api".into()))),
            (
                "api's overlap over",
                |_, facts| client(facts, 1).credential_stamps = vec!["c2".into()],
                Some(ClientCredentialReplaced("api".into())),
            ),
        ];
        for (name, change, expected) in table {
            let (mut lineage, mut facts) = good();
            change(&mut lineage, &mut facts);
            assert_eq!(judge(&lineage, &facts).err(), *expected, "{name}");
        }
    }
}
