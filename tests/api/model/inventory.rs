//! Everything that the server says it has must be known to the model, or listed here with the reason why not.

use std::collections::BTreeSet;

use serde_json::Value;

use super::coverage;
use super::site::Traffic;
use crate::support::TestServer;

enum Known {
    /// As these kinds of credential and places of the model.
    As(&'static str),
    /// It is neither a credential nor a way in, for this reason.
    Neither(&'static str),
    /// It is one, and the model leaves it to the tests of this module.
    Elsewhere(&'static str),
}
use Known::{As, Elsewhere, Neither};

/// Each entry's names are separated by spaces.
type List = &'static [(&'static str, Known)];

const CREDENTIALS: List = &[
    ("SignIn", As("SignInInProgress")),
    ("Session", As("SessionCookie")),
    ("Code", As("Code")),
    ("DeviceCode", As("DeviceCode")),
    ("RefreshToken", As("RefreshToken")),
    ("AccessToken", As("AccessToken")),
    ("ExchangedToken", As("ExchangedToken")),
    ("MachineToken", As("MachineToken")),
    ("ForwardAuthCookie", As("GatewayTicket GatewayCookie")),
    ("MailedLink", As("SignUpLink ResetLink VerifyLink AddressLink RestoreLink")),
    ("Invitation", As("Invitation")),
    ("RememberedDevice", As("RememberedDevice")),
];

const WAYS_IN: List = &[
    ("Authorize", As("Authorize AuthorizeRecent")),
    ("Device", As("DeviceApproval")),
    ("SignInApi", As("SignIn SecondStep")),
    ("Page", As("AccountPage")),
    ("Console", As("Console")),
    ("Token", As("Redemption TokenRequest")),
    ("TokenExchange", As("Exchange")),
    ("UserInfo", As("Userinfo")),
    ("Introspection", As("Introspection")),
    ("Me", As("Me")),
    ("AdminApi", As("AdminApi")),
    ("AccessApi", As("Decisions")),
    ("Scim", As("Scim")),
    ("Registration", As("Registration")),
    ("ForwardAuth", As("Gateway GatewayStart GatewayAtOddHost")),
    ("ForwardAuthAnywhere", As("GatewayForNoService")),
    ("Invitation", As("Invitation LinkPage")),
];

const TABLES: List = &[
    ("users password_history", As("Password")),
    ("factors recovery_codes", As("Passkey SecondStep")),
    ("one_time_codes", As("SignIn")),
    ("identities", As("ProviderLink")),
    ("flows", As("SignInInProgress")),
    ("familiar", As("RememberedDevice")),
    ("sessions", As("SessionCookie GatewayCookie")),
    ("codes", As("Code")),
    ("device_codes", As("DeviceCode")),
    ("grants", As("AccessToken RefreshToken ExchangedToken")),
    ("spent_ids", As("AccessToken MachineToken GatewayTicket")),
    ("links", As("SignUpLink ResetLink VerifyLink AddressLink RestoreLink Invitation")),
    ("clients", As("ClientSecret RegistrationToken")),
    ("pushed_requests consents", As("Authorize")),
    ("upstream_tickets", Elsewhere("federation/trip")),
    ("phone_checks", Elsewhere("account/phone")),
    ("tenants documents assignments declarations", Neither("definitions, which the steps change")),
    ("scim_users scim_groups", Neither("what a directory sent, which the steps change")),
    ("signing_keys data_keys audit_keys", Neither("the server's own keys, which nobody presents")),
    ("resources resource_grants", Neither("they shape decisions about an app's resources, and admit nobody")),
    ("user_marks", Neither("who chose a user's id, address or deletion, which can only refuse")),
    ("withheld_roles", Neither("roles that a provider may not give again")),
    ("operator_urls", Neither("where the server may connect to")),
    ("session_clients", Neither("the apps to tell of a sign-out")),
    ("terms_acceptances", Neither("a record of what was accepted")),
    ("login_failures counters sms_outages", Neither("counters, which can only refuse")),
    ("audit audit_marks audit_archives refusals", Neither("records of the past")),
    ("outbox webhook_deliveries", Neither("outgoing messages")),
    ("migrations revisions milestones", Neither("the database's own bookkeeping")),
];

const COOKIES: List = &[
    ("session", As("SessionCookie")),
    ("device", As("RememberedDevice")),
    ("refresh", As("RefreshToken")),
    ("state", As("GatewayTicket")),
    ("pass", As("GatewayCookie")),
    ("browser", Neither("it ties forms and flows to a browser, and names nobody")),
];

/// The admin API's operations that no step calls, as `method:path`. `*` is every method of a collection and its entries.
const UNCALLED: List = &[
    (
        "get:tenants get:tenants/{id} get:services get:services/{id} get:roles get:roles/{id} get:groups/{id} \
         get:clients get:clients/{id} get:policies get:policies/{id} get:providers get:providers/{id} \
         get:users/{id}/services get:users/{id}/identities get:sessions get:sessions/{id} get:keys get:audit \
         get:explain get:explain/{id}",
        Neither("reads, behind the check that AdminApi tries"),
    ),
    (
        "put:tenants/{id} put:groups/{id} put:clients/{id} put:users/{id} post:policies patch:policies/{id}",
        Neither("the same write as a method that the steps use"),
    ),
    ("*:permissions *:resources *:grants", Neither("they shape decisions about an app's resources, and admit nobody")),
    ("*:webhooks get:webhooks/{id}/deliveries post:webhooks/{id}/replay", Neither("outgoing messages")),
    ("post:users/{id}/unlock", Neither("it clears a counter")),
    ("put:roles/{id} patch:roles/{id}", Elsewhere("access/definitions")),
    ("put:providers/{id} patch:providers/{id}", Elsewhere("federation/rules")),
    ("get:users/{id}/identities/{provider}/tokens", Neither("another party's tokens, which do not work here")),
];

/// The names in a list, once what it says of each has been checked.
fn names(list: List) -> BTreeSet<String> {
    let taught = &coverage::kinds() | &coverage::places();
    for (names, known) in list {
        let holds = match known {
            As(parts) => parts.split(' ').all(|part| taught.contains(part)),
            Neither(reason) => !reason.is_empty(),
            Elsewhere(module) => {
                std::fs::exists(format!("{}/tests/api/{module}.rs", env!("CARGO_MANIFEST_DIR"))).unwrap()
            }
        };
        assert!(holds, "what is said of {names} is not so");
    }
    list.iter().flat_map(|(names, _)| names.split(' ')).map(str::to_owned).collect()
}

fn compare(what: &str, had: &BTreeSet<String>, known: &BTreeSet<String>) -> Vec<String> {
    let unknown = had.difference(known).map(|name| format!("teach the model the {what} {name}, or say why not"));
    unknown.chain(known.difference(had).map(|name| format!("the server has no {what} {name}"))).collect()
}

#[test]
fn the_model_knows_every_kind_of_credential_and_every_way_in() {
    let set = |names: &[&str]| names.iter().map(|name| (*name).to_owned()).collect();
    assert_eq!(compare("credential", &set(doorward::testing::CREDENTIALS), &names(CREDENTIALS)), [""; 0]);
    assert_eq!(compare("way in", &set(doorward::testing::WAYS_IN), &names(WAYS_IN)), [""; 0]);
}

#[tokio::test]
async fn the_model_knows_every_table() {
    let server = TestServer::start("").await;
    let query = match std::env::var_os("DOORWARD_TEST_DATABASE_URL") {
        Some(_) => "SELECT CAST(tablename AS TEXT) FROM pg_tables WHERE schemaname = 'public'",
        None => "SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT LIKE 'sqlite_%'",
    };
    assert_eq!(compare("table", &server.sql(query).await.into_iter().collect(), &names(TABLES)), [""; 0]);
}

fn fits(template: &str, path: &str) -> bool {
    let fits = |(wanted, part): (&str, &str)| wanted == part || wanted.starts_with('{');
    template.split('/').count() == path.split('/').count() && template.split('/').zip(path.split('/')).all(fits)
}

/// Compares what runs really sent and were sent with what the server publishes.
pub async fn gaps(traffic: &Traffic) -> Vec<String> {
    let server = TestServer::start("registration.policy = \"open\"").await;
    let (discovery, api) =
        (server.get("/.well-known/openid-configuration").await.json(), server.get("/openapi.json").await.json());
    let grant_types = serde_json::from_value(discovery["grant_types_supported"].clone()).unwrap();
    let endpoints = discovery.as_object().unwrap().iter().filter(|(name, _)| name.ends_with("_endpoint"));
    let endpoints: BTreeSet<String> =
        endpoints.map(|(_, url)| url.as_str().unwrap().replace(&server.issuer, "")).collect();
    let called = traffic.requests.iter().map(|(_, path)| path.clone()).filter(|path| endpoints.contains(path));
    [
        compare("cookie", &traffic.cookies, &names(COOKIES)),
        compare("grant type", &grant_types, &traffic.grant_types),
        compare("endpoint", &endpoints, &called.collect()),
        compare("uncalled operation", &uncalled(&api, traffic), &listed_operations()),
    ]
    .concat()
}

fn uncalled(api: &Value, traffic: &Traffic) -> BTreeSet<String> {
    let mut found = BTreeSet::new();
    for (template, methods) in api["paths"].as_object().unwrap() {
        for method in methods.as_object().unwrap().keys() {
            if !traffic.requests.iter().any(|(sent, path)| sent == method && fits(template, path)) {
                found.insert(format!("{method}:{}", template.trim_start_matches("/v1/admin/")));
            }
        }
    }
    found
}

fn listed_operations() -> BTreeSet<String> {
    let all = ["get:@", "post:@", "get:@/{id}", "put:@/{id}", "patch:@/{id}", "delete:@/{id}"];
    let expand = |name: String| match name.strip_prefix("*:") {
        Some(collection) => all.map(|operation| operation.replace('@', collection)).to_vec(),
        None => vec![name],
    };
    names(UNCALLED).into_iter().flat_map(expand).collect()
}
