//! Whether a credential must work at a place.

use super::credential::services_of;
use super::{Credential, Factor, Forbid, HOUR, Kind, Life, MINUTE, Name, Place, Rank, SERVICES, World};

#[derive(Clone, Debug, PartialEq)]
pub enum Verdict {
    Works,
    /// For this cause, which is an event's name or a state that may pass.
    Refused(String),
    /// It was never meant for this place.
    Misplaced,
    /// The manual allows either answer.
    Open,
}

type Check = Result<(), String>;

fn require(holds: bool, cause: &str) -> Check {
    if holds { Ok(()) } else { Err(cause.to_owned()) }
}

impl World {
    pub fn verdict(&self, it: &Credential, place: Place) -> Verdict {
        if let Place::GatewayAtOddHost(_, named) = place {
            // The host may be taken for payroll's or refused, but never for another's or nobody's.
            return match self.verdict(it, Place::Gateway("payroll")) {
                Verdict::Works | Verdict::Open if named.is_none() => Verdict::Open,
                Verdict::Refused(cause) if named.is_none() => Verdict::Refused(cause),
                _ => Verdict::Misplaced,
            };
        }
        if !self.belongs(it, place) {
            return Verdict::Misplaced;
        }
        match self.validity(it) {
            Ok(()) if self.is_open(it, place) => Verdict::Open,
            valid => valid.and_then(|()| self.admission(it, place)).map_or_else(Verdict::Refused, |()| Verdict::Works),
        }
    }

    pub fn works(&self, it: &Credential, place: Place) -> bool {
        self.verdict(it, place) == Verdict::Works
    }

    fn belongs(&self, it: &Credential, place: Place) -> bool {
        let (tenant, is_bearer) = (&self.tenants[it.tenant], it.kind.is_bearer());
        let is_party = |client: Name| it.holder() == client || (is_bearer && it.has_scope(client));
        match place {
            Place::GatewayStart(service) => tenant.takes_browsers(service),
            Place::Gateway(service) if it.kind == Kind::SessionCookie => !tenant.takes_browsers(service),
            Place::Gateway(service) => it.has_scope(service) && (is_bearer || tenant.takes_browsers(service)),
            Place::GatewayForNoService => !tenant.guards_hosts() && it.is_for_issuer(),
            Place::Redemption if it.kind == Kind::GatewayTicket => tenant.takes_browsers(it.scope),
            Place::Userinfo => is_bearer && it.has_scope("openid"),
            Place::Me => it.has_scope("doorward:me") || it.has_scope("openid"),
            Place::Introspection(client) => is_party(client),
            Place::Exchange(client, service) => is_party(client) && it.has_scope(service),
            Place::AdminApi => it.has_scope("doorward:admin"),
            Place::Scim => it.has_scope("doorward:scim"),
            Place::Decisions => it.has_scope("doorward:access"),
            Place::Registration => it.has_scope("doorward:register"),
            _ => true,
        }
    }

    fn validity(&self, it: &Credential) -> Check {
        let tenant = &self.tenants[it.tenant];
        it.ended.clone().map_or(Ok(()), Err)?;
        require(self.now < it.expires_at, "expiry")?;
        require(!tenant.disabled, "tenant disabled")?;
        require(it.clients.iter().all(|name| self.is_usable(it.tenant, name)), "client disabled")?;
        let Some(user) = it.user.map(|who| self.user(who)) else { return Ok(()) };
        require(!user.disabled, "user disabled")?;
        require(user.life == Life::Present || it.kind == Kind::RestoreLink, "user deleted")?;
        let may_invite = |rank: Rank| rank > Rank::None && rank >= user.rank;
        require(it.maker.is_none_or(|who| may_invite(self.user(who).rank)), "inviter lacks the right")
    }

    /// The JSON sign-in API's client is built in.
    fn is_usable(&self, tenant: usize, client: Name) -> bool {
        self.tenants[tenant].clients.get(client).is_none_or(super::Client::is_usable)
    }

    fn is_open(&self, it: &Credential, place: Place) -> bool {
        let withdrawn = it.clients == ["guest"] && it.has_scope("notes") && !self.tenants[it.tenant].offers_notes;
        let is_over = |device: &Credential| device.ended.is_some() || self.now >= device.expires_at;
        let forgotten = it.proof.device.is_some_and(|device| is_over(&self.credentials[device]));
        let needs_device =
            it.kind == Kind::SessionCookie && place != Place::Console && self.needs_mfa(it, &apps(it, place));
        // A scope that is no longer offered is only kept out of new tokens.
        withdrawn
            // A browser may be asked again for the factor that a forgotten device stood in for.
            || (forgotten && needs_device)
            || (place == Place::Me && !it.is_for_issuer())
    }

    fn needs_mfa(&self, it: &Credential, apps: &[Name]) -> bool {
        let tenant = &self.tenants[it.tenant];
        it.user.is_some_and(|who| tenant.requires_mfa_of(self.user(who)))
            || apps.iter().any(|app| tenant.clients.get(app).is_some_and(|client| client.requires_mfa))
    }

    fn admission(&self, it: &Credential, place: Place) -> Check {
        let is_before_sign_in = matches!(it.kind, Kind::SignInInProgress | Kind::RememberedDevice);
        let is_upkeep = matches!(place, Place::ClientAuthentication | Place::ClientManagement);
        if it.kind.is_first_factor() || it.kind.is_link() || is_before_sign_in || is_upkeep {
            return Ok(());
        }
        let (tenant, apps) = (&self.tenants[it.tenant], apps(it, place));
        if let Place::Authorize(client, _) | Place::Introspection(client) | Place::Exchange(client, _) = place {
            require(self.is_usable(it.tenant, client), "client disabled")?;
        }
        if place == Place::GatewayForNoService {
            let is_strangers = it.clients == ["guest"] && tenant.clients["guest"].stranger;
            require(!is_strangers, "open registration")?;
        }
        let is_forbidden = |app: &Name| match tenant.forbid {
            None => false,
            Some(Forbid::Everything) => SERVICES.contains(app),
            Some(Forbid::Service(service)) => service == *app,
            Some(Forbid::UserAtService(name, service)) => {
                service == *app && it.user.is_some_and(|who| who.name == name)
            }
        };
        require(!apps.iter().any(is_forbidden), "forbid")?;
        let Some(user) = it.user.map(|who| self.user(who)) else { return Ok(()) };
        require(apps.iter().all(|app| !tenant.is_restricted(app) || tenant.is_assigned(user, app)), "not assigned")?;
        if self.needs_mfa(it, &apps) {
            require(it.proof.two_factors || it.proof.device.is_some(), "mfa required")?;
            require(it.kind != Kind::SessionCookie || user.factor != Factor::None, "must enrol")?;
        }
        if matches!(place, Place::AdminApi | Place::Console) {
            require(user.rank > Rank::None, "no admin rights")?;
            require(it.proof.two_factors, "admin with one factor")?;
        }
        match place {
            Place::Console => require(self.now - it.proof.at <= 12 * HOUR, "max_age"),
            Place::AuthorizeRecent => require(self.now - it.proof.at <= 10 * MINUTE, "max_age"),
            _ => Ok(()),
        }
    }
}

/// Every app that has a say in this use of the credential.
fn apps(it: &Credential, place: Place) -> Vec<Name> {
    let asked = match place {
        Place::Authorize(client, scope) => [vec![client], services_of(scope)].concat(),
        Place::DeviceApproval(scope) => [vec!["web"], services_of(scope)].concat(),
        Place::TokenRequest(scope) => services_of(scope),
        Place::Gateway(service) | Place::GatewayStart(service) => vec![service],
        // An unknown host may be another name for any of them.
        Place::GatewayForNoService => SERVICES.to_vec(),
        Place::Exchange(client, service) => vec![client, service],
        _ => Vec::new(),
    };
    [it.clients.clone(), services_of(it.scope), asked].concat()
}
