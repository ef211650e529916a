//! The table in docs/revocation.md, cell by cell against the model.

use super::world::*;

const ANN: Who = Who { tenant: 0, name: "ann" };
const BOB: Who = Who { tenant: 0, name: "bob" };

/// The session that Ann's credentials come from, and another of hers.
const SESSION: usize = 0;
const ELSEWHERE: usize = 1;

/// The first four credentials of the specimen.
const SECRET: Id = 0;
const OFFLINE_ACCESS: Id = 1;
const ACCESS: Id = 2;
const GRANT: Id = 3;

const CLIENTS: [Name; 3] = ["web", "notes", "robot"];

type Happening = fn(&mut World);

fn each(world: &mut World, events: impl IntoIterator<Item = Event>) {
    events.into_iter().for_each(|event| world.apply(&event));
}

/// A row that names several events has an entry for each, and its cells must hold for all of them.
const ROWS: &[(&str, &[Happening])] = &[
    (
        "The user signs out, or the session expires or is the oldest of too many",
        &[
            |world| world.apply(&Event::SignedOut(ANN, SESSION)),
            |world| world.apply(&Event::SessionExpired(ANN, SESSION)),
            |world| world.apply(&Event::SessionEvicted(ANN, SESSION)),
        ],
    ),
    ("The user or an admin ends the session", &[|world| world.apply(&Event::SessionEnded(ANN, SESSION))]),
    (
        "In another session, the user changes their password, confirms a new address or signs out elsewhere",
        &[
            |world| world.apply(&Event::PasswordChanged(ANN, ELSEWHERE, None)),
            |world| world.apply(&Event::AddressConfirmed(ANN, ELSEWHERE, None)),
            |world| world.apply(&Event::SignedOutElsewhere(ANN, ELSEWHERE)),
        ],
    ),
    (
        "The password is set by a reset, an invitation, an admin or SCIM",
        &[
            |world| world.apply(&Event::PasswordReset(ANN)),
            |world| world.apply(&Event::InvitationAccepted(ANN)),
            |world| world.apply(&Event::PasswordSet(ANN)),
        ],
    ),
    (
        "An admin resets the user's factors, ends all their sessions or removes their link to a provider",
        &[
            |world| world.apply(&Event::FactorsReset(ANN)),
            |world| world.apply(&Event::AllSessionsEnded(ANN)),
            |world| world.apply(&Event::Unlinked(ANN)),
        ],
    ),
    (
        "The user is disabled, deleted or erased",
        &[
            |world| world.apply(&Event::Disabled(ANN)),
            |world| world.apply(&Event::Deleted(ANN)),
            |world| world.apply(&Event::Erased(ANN)),
        ],
    ),
    (
        "An admin, SCIM or the file changes the address, or the user is invited",
        &[|world| world.apply(&Event::AddressSet(ANN)), |world| world.apply(&Event::Invited(ANN))],
    ),
    (
        "The user removes a factor or forgets their devices",
        &[|world| world.apply(&Event::FactorRemoved(ANN)), |world| world.apply(&Event::DevicesForgotten(ANN))],
    ),
    ("The user disconnects the app", &[|world| world.apply(&Event::ConsentWithdrawn(ANN, "web"))]),
    ("The user loses their admin rights", &[|world| world.user_mut(ANN).rank = Rank::None]),
    (
        "The user is no longer admitted to the app",
        &[
            |world| world.tenants[0].restricted_services.extend(["wiki"]),
            |world| world.client_mut(0, "wiki").requires_mfa = true,
            |world| world.tenants[0].forbid = Some(Forbid::UserAtService("ann", "wiki")),
        ],
    ),
    ("The app revokes the access token", &[|world| world.apply(&Event::AccessTokenRevoked(ACCESS))]),
    (
        "The app revokes the refresh token, or uses its code twice",
        &[|world| world.apply(&Event::RefreshTokenRevoked(GRANT)), |world| world.apply(&Event::CodeReplayed(GRANT))],
    ),
    (
        "The app reuses a replaced refresh token",
        &[|world| world.apply(&Event::RefreshTokenReused(ANN, SESSION, GRANT))],
    ),
    ("The client's secret, key or trusted issuer is replaced", &[|world| world.apply(&Event::SecretReplaced(SECRET))]),
    ("The client is disabled", &[|world| CLIENTS.iter().for_each(|name| world.client_mut(0, name).disabled = true)]),
    ("The client is deleted", &[|world| each(world, CLIENTS.map(|name| Event::ClientDeleted(0, name)))]),
    ("The provider that the user signed in with is deleted", &[|world| world.apply(&Event::ProviderDeleted(0))]),
    ("The signing keys are replaced as compromised", &[|world| world.apply(&Event::KeysCompromised(0))]),
    ("The tenant is disabled", &[|world| world.tenants[0].disabled = true]),
    ("The tenant is deleted", &[|world| world.apply(&Event::TenantDeleted(0))]),
];

/// A column's heading, and each credential that it stands for with a place where it works.
type Column = (&'static str, Vec<(Id, Place)>);

/// One of everything. The invitation is Ann's, or else that of the client which has the machine token.
fn specimen(client_invites: bool) -> (World, Vec<Column>) {
    let mut world = World::default();
    let tenant = &mut world.tenants[0];
    *tenant = Tenant::furnished();
    tenant.users.values_mut().for_each(|user| user.life = Life::Present);
    tenant.clients.values_mut().for_each(|client| client.exists = true);
    world.user_mut(ANN).rank = Rank::HelpDesk;

    let own = |kind| Credential::of(ANN, kind, "");
    let proof = Proof { upstream: true, ..Proof::default() };
    let of_session = |kind| Credential { session: Some(SESSION), proof, ..own(kind) };
    let of_app = |kind| Credential { clients: vec!["web"], scope: "wiki", ..of_session(kind) };
    let token = |kind| Credential { grant: Some(GRANT), ..of_app(kind) };
    let offline = |kind| Credential { grant: Some(OFFLINE_ACCESS), offline: true, ..of_app(kind) };
    let of_robot = |it| Credential { clients: vec!["robot"], bought_with: vec![SECRET], ..it };
    let invitation = Credential::of(BOB, Kind::Invitation, "");
    let invitation = if client_invites { of_robot(invitation) } else { Credential { maker: Some(ANN), ..invitation } };
    let exchanged = Credential {
        clients: vec!["web", "notes"],
        parents: vec![ACCESS],
        bought_with: vec![SECRET],
        ..token(Kind::ExchangedToken)
    };
    let machine = of_robot(Credential { scope: "wiki", ..Credential::new(0, Kind::MachineToken, "") });

    let (wiki, spent) = (Place::Gateway("wiki"), Place::Redemption);
    let mut add = |it, place| (world.add(it), place);
    add(Credential::new(0, Kind::ClientSecret, ""), spent);
    let offline_access = add(offline(Kind::AccessToken), wiki);
    let (access, refresh) = (add(token(Kind::AccessToken), wiki), add(token(Kind::RefreshToken), spent));
    assert_eq!([offline_access.0, access.0, refresh.0], [OFFLINE_ACCESS, ACCESS, GRANT]);
    let links = [Kind::ResetLink, Kind::VerifyLink, Kind::AddressLink, Kind::Invitation];
    let columns = vec![
        ("Session", vec![add(of_session(Kind::SessionCookie), Place::AccountPage)]),
        ("Sign-in in progress", vec![add(own(Kind::SignInInProgress), Place::SecondStep)]),
        ("Remembered device", vec![add(own(Kind::RememberedDevice), Place::SignIn)]),
        ("Code", vec![add(of_app(Kind::Code), spent), add(of_app(Kind::DeviceCode), spent)]),
        ("Access token", vec![access]),
        ("Refresh token", vec![refresh]),
        ("Offline tokens", vec![offline_access, add(offline(Kind::RefreshToken), spent)]),
        ("Exchanged token", vec![add(exchanged, wiki)]),
        ("Machine token", vec![add(machine, wiki)]),
        ("Forward-auth cookie", vec![add(Credential { scope: "wiki", ..of_session(Kind::GatewayCookie) }, wiki)]),
        ("Mailed link", links.map(|kind| add(own(kind), Place::LinkPage)).into()),
        ("Invitation made", vec![add(invitation, Place::LinkPage)]),
    ];
    (world, columns)
}

/// The name of each event in the table.
pub fn events() -> Vec<String> {
    let mut world = specimen(false).0;
    ROWS.iter().flat_map(|(_, happenings)| *happenings).for_each(|happen| happen(&mut world));
    world.history
}

/// Each cell of `page`'s table that the model disagrees with.
fn wrong_cells(page: &str) -> Vec<String> {
    let lines = page.lines().filter(|line| line.starts_with('|') && !line.starts_with("|---"));
    let table: Vec<Vec<&str>> = lines.map(|line| line[1..line.len() - 1].split('|').map(str::trim).collect()).collect();
    let headings: Vec<&str> = ["Event"].into_iter().chain(specimen(false).1.iter().map(|column| column.0)).collect();
    assert_eq!(table[0], headings);
    assert_eq!(Vec::from_iter(table[1..].iter().map(|row| row[0])), Vec::from_iter(ROWS.iter().map(|row| row.0)));
    let mut wrong = Vec::new();
    for (printed, (row, happenings)) in table[1..].iter().zip(ROWS) {
        assert_eq!(printed.len(), headings.len(), "{row}");
        for happen in *happenings {
            let (before, columns) = specimen(row.starts_with("The client"));
            let mut after = before.clone();
            happen(&mut after);
            for ((heading, credentials), cell) in columns.iter().zip(&printed[1..]) {
                for &(id, place) in credentials {
                    assert!(before.works(&before.credentials[id], place), "{heading}");
                    let it = &after.credentials[id];
                    let fate = match (&it.ended, after.works(it, place)) {
                        (Some(_), _) => "ends",
                        (None, false) => "waits",
                        (None, true) => "",
                    };
                    wrong.extend((fate != *cell).then(|| format!("{row}, {heading}: {fate:?}, not {cell:?}")));
                }
            }
        }
    }
    wrong
}

#[test]
fn each_cell_of_the_manuals_table_is_what_the_model_says() {
    let page = std::fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/docs/revocation.md")).unwrap();
    assert_eq!(wrong_cells(&page), [""; 0]);
    assert!(!wrong_cells(&page.replacen("| waits |", "| ends |", 1)).is_empty());
}
