//! The configuration file, and the entries that each tenant is furnished with.

use serde_json::{Value, json};

use super::proofs::{platform_of, public_key};
use crate::model::world::{Kind, MAX_SESSIONS, Name, SESSION_LIFE, Tenant};
use crate::support::{CALLBACK, PASSWORD};

/// What the file says of the default tenant's user `fil` and client `cron`.
#[derive(Clone)]
pub struct Declared {
    pub has_user: bool,
    pub address: String,
    pub assigned: bool,
    pub client_secret: Option<String>,
}

/// The settings that steps change.
pub fn settings(tenant: &Tenant) -> Value {
    let scopes = Vec::from_iter(tenant.offers_notes.then_some("notes"));
    json!({
        "mfa": { "rule": if tenant.requires_mfa { "required" } else { "optional" } },
        "registration": { "policy": tenant.registration, "scopes": scopes },
    })
}

impl Declared {
    pub fn file(&self, tenant: &Tenant, mail: &str) -> String {
        let life = |kind: Kind| format!("\"{}s\"", kind.life().unwrap());
        let [access, refresh, code, device_code, device] =
            [Kind::AccessToken, Kind::RefreshToken, Kind::Code, Kind::DeviceCode, Kind::RememberedDevice].map(life);
        let settings = settings(tenant);
        let (rule, registration) = (&settings["mfa"]["rule"], &settings["registration"]);
        let (policy, scopes) = (&registration["policy"], &registration["scopes"]);
        let mut file = format!(
            r#"
limits.enabled = false
outbound.allow = ["127.0.0.1/32"]
auth_api.enabled = true
signup.enabled = true
passwords.min_score = 0
sessions = {{ ttl = "{SESSION_LIFE}s", idle_ttl = "{SESSION_LIFE}s", max_per_user = {MAX_SESSIONS} }}
mfa = {{ rule = {rule}, remember_for = {device}, risky_failures = 1000000 }}
registration = {{ policy = {policy}, scopes = {scopes}, unused_ttl = "3000d" }}
{mail}
[tokens]
access_ttl = {access}
refresh_ttl = {refresh}
refresh_grace = "0s"
code_ttl = {code}
device_code_ttl = {device_code}

[[clients]]
client_id = "operator"
client_secret = "operator-secret"
grant_types = ["client_credentials"]
scope = "doorward:admin"
"#
        );
        if let Some(secret) = &self.client_secret {
            file += &format!("[[clients]]\nclient_id = \"cron\"\nclient_secret = \"{secret}\"\n");
            file += "grant_types = [\"client_credentials\"]\nscope = \"doorward:admin notes payroll wiki\"\n";
        }
        if self.has_user {
            let (address, services) = (&self.address, json!(Vec::from_iter(self.assigned.then_some("payroll"))));
            file += &format!("[[users]]\nid = \"fil\"\nusername = \"fil\"\npassword = \"{PASSWORD}\"\n");
            file += &format!("email = \"{address}\"\nemail_verified = true\nservices = {services}\n");
        }
        file
    }
}

pub fn service_entry(tenant: &Tenant, id: Name) -> Value {
    let origin = format!("https://{id}.example.com");
    json!({
        "id": id, "audience": origin, "scopes": [id], "restricted": tenant.restricted_services.contains(id),
        "origins": Vec::from_iter(tenant.takes_browsers(id).then_some(&origin)),
    })
}

/// `secrets` are those that it accepts. No step touches `portal` or `directory`.
pub fn client_entry(id: Name, secrets: &[String]) -> Value {
    let grant = |name: &str| format!("urn:ietf:params:oauth:grant-type:{name}");
    let audiences = ["https://payroll.example.com", "https://wiki.example.com"];
    let mut entry = match id {
        "web" => json!({
            "grant_types": ["authorization_code", "refresh_token", grant("device_code")],
            "scope": "openid offline_access doorward:me doorward:admin notes payroll wiki",
        }),
        "wiki" => json!({
            "grant_types": ["authorization_code", "refresh_token", grant("token-exchange")],
            "scope": "openid offline_access notes payroll wiki", "exchange_audiences": audiences,
        }),
        "notes" => json!({
            "grant_types": ["client_credentials", grant("token-exchange")],
            "scope": "notes payroll wiki", "exchange_audiences": audiences,
        }),
        "robot" => json!({
            "grant_types": ["client_credentials"],
            "scope": "doorward:admin doorward:scim doorward:access doorward:register notes payroll wiki",
        }),
        "signer" => json!({
            "grant_types": ["client_credentials"], "token_endpoint_auth_method": "private_key_jwt",
            "scope": "doorward:admin notes payroll wiki",
            "jwks": { "keys": Value::from_iter(secrets.iter().map(|key| public_key(key))) },
        }),
        "deploy" => json!({
            "grant_types": [grant("jwt-bearer")], "token_endpoint_auth_method": "none",
            "scope": "doorward:admin notes payroll wiki",
            "trusted_issuers": Value::from_iter(secrets.iter().map(|key| {
                json!({ "issuer": platform_of(key), "subject": "job", "jwks": { "keys": [public_key(key)] } })
            })),
        }),
        "portal" => json!({ "grant_types": ["authorization_code"], "scope": "openid" }),
        "directory" => json!({ "grant_types": ["client_credentials"], "scope": "doorward:scim" }),
        _ => panic!("no entry for the client {id}"),
    };
    entry["client_id"] = json!(id);
    if entry["grant_types"][0] == "authorization_code" {
        (entry["redirect_uris"], entry["skip_consent"]) = (json!([CALLBACK]), json!(true));
    }
    if entry["token_endpoint_auth_method"].is_null() {
        entry["client_secret"] = json!(secrets.last());
    }
    entry
}
