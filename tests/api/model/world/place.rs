//! Where a credential can be presented.

use super::{Credential, Kind, Name, SERVICES};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Place {
    /// The first step of a sign-in.
    SignIn,
    /// The second step, with a wrong answer, which shows whether the sign-in is still in progress.
    SecondStep,
    AccountPage,
    Console,
    /// A client, and the scope that it asks for.
    Authorize(Name, &'static str),
    /// With a `max_age` of ten minutes.
    AuthorizeRecent,
    DeviceApproval(&'static str),
    GatewayStart(Name),
    Gateway(Name),
    GatewayForNoService,
    /// Payroll's host with this ending, and perhaps another service's name in the query.
    GatewayAtOddHost(&'static str, Option<Name>),
    Userinfo,
    Me,
    /// By this client.
    Introspection(Name),
    /// By the first client, for the service.
    Exchange(Name, Name),
    AdminApi,
    Scim,
    Decisions,
    Registration,
    ClientManagement,
    ClientAuthentication,
    /// For a machine token with this scope.
    TokenRequest(&'static str),
    LinkPage,
    /// Wherever a single-use credential is used up.
    Redemption,
}

const FOR_COOKIES: &[Place] = &[
    Place::AccountPage,
    Place::Console,
    Place::Authorize("web", "openid"),
    Place::Authorize("web", "openid notes"),
    Place::Authorize("web", "openid payroll"),
    Place::Authorize("wiki", "openid"),
    Place::AuthorizeRecent,
    Place::GatewayStart("notes"),
    Place::GatewayStart("wiki"),
];

const FOR_BEARERS: &[Place] = &[
    Place::Userinfo,
    Place::Me,
    Place::Introspection("web"),
    Place::Introspection("notes"),
    Place::Introspection("wiki"),
    Place::Introspection("robot"),
    Place::AdminApi,
    Place::Scim,
    Place::Decisions,
];

const ODD_HOSTS: &[Place] = &[
    Place::GatewayForNoService,
    Place::GatewayAtOddHost(":1", None),
    Place::GatewayAtOddHost(".", None),
    Place::GatewayAtOddHost(":1", Some("notes")),
    Place::GatewayAtOddHost(".", Some("notes")),
];

impl Place {
    pub const EXCHANGES: &[Self] = &[
        Self::Exchange("notes", "payroll"),
        Self::Exchange("notes", "wiki"),
        Self::Exchange("wiki", "payroll"),
        Self::Exchange("wiki", "wiki"),
    ];

    /// Where the credential is tried between steps, the wrong services included.
    pub fn all_for(it: &Credential) -> Vec<Self> {
        let gateways = SERVICES.map(Self::Gateway);
        match it.kind {
            Kind::Password | Kind::Passkey | Kind::ProviderLink | Kind::RememberedDevice => vec![Self::SignIn],
            Kind::SignInInProgress => vec![Self::SecondStep],
            Kind::SessionCookie => [FOR_COOKIES, &gateways, ODD_HOSTS].concat(),
            Kind::Code | Kind::DeviceCode | Kind::GatewayTicket => vec![Self::Redemption],
            Kind::AccessToken | Kind::ExchangedToken | Kind::MachineToken => {
                [FOR_BEARERS, Self::EXCHANGES, &gateways, ODD_HOSTS].concat()
            }
            Kind::RefreshToken => {
                vec![Self::Introspection("web"), Self::Introspection("wiki"), Self::Redemption, Self::Userinfo]
            }
            Kind::GatewayCookie => gateways.to_vec(),
            Kind::ClientSecret if matches!(it.holder(), "signer" | "deploy") => vec![Self::TokenRequest("notes")],
            Kind::ClientSecret => vec![Self::ClientAuthentication],
            Kind::RegistrationToken => vec![Self::ClientManagement],
            Kind::SignUpLink
            | Kind::ResetLink
            | Kind::VerifyLink
            | Kind::AddressLink
            | Kind::RestoreLink
            | Kind::Invitation => vec![Self::LinkPage, Self::Redemption],
        }
    }

    /// Whether success here changes what the model knows, so that only a step may try a good credential.
    pub fn has_effect(self) -> bool {
        matches!(self, Self::SignIn | Self::Redemption)
    }

    pub fn name(self) -> String {
        match self {
            Self::GatewayAtOddHost(_, Some(_)) => "GatewayAtOddHostAsAnother".to_owned(),
            _ => format!("{self:?}").split('(').next().unwrap().to_owned(),
        }
    }
}
