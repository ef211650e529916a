//! What clients, passkeys and the upstream provider prove themselves with.

use josekit::jwk::{Jwk, P_256};
use josekit::jws::{self, ES256, JwsHeader};
use serde_json::{Value, json};

use super::{Site, Tab};
use crate::model::world::{Credential, Name, World};
use crate::support::{Reply, StandIn};

const ASSERTION: &str = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer";

/// A private JWK, as text.
pub fn new_key(id: &str) -> String {
    let mut key = Jwk::generate_ec_key(P_256).unwrap();
    key.set_key_id(id);
    key.to_string()
}

pub fn public_key(private: &str) -> Value {
    let private = Jwk::from_bytes(private).unwrap();
    let mut public = private.to_public_key().unwrap();
    public.set_key_id(private.key_id().unwrap());
    json!(public)
}

/// Each key of the client `deploy` is another trusted issuer's. Its keys are given, so it is never called.
pub fn platform_of(private: &str) -> String {
    format!("https://{}.example.com", Jwk::from_bytes(private).unwrap().key_id().unwrap())
}

fn sign(private: &str, claims: &Value) -> String {
    let signer = ES256.signer_from_jwk(&Jwk::from_bytes(private).unwrap()).unwrap();
    jws::serialize_compact(claims.to_string().as_bytes(), &JwsHeader::new(), &signer).unwrap()
}

pub struct Provider {
    token: StandIn,
    keys: StandIn,
    key: String,
}

impl Provider {
    pub fn start() -> Self {
        let key = new_key("upstream");
        let keys = StandIn::start(200, &json!({ "keys": [public_key(&key)] }).to_string());
        Self { token: StandIn::start(500, ""), keys, key }
    }
}

impl Site {
    pub fn provider_entry(&self) -> Value {
        let Provider { token, keys, .. } = &self.provider;
        json!({
            "id": "corp", "kind": "oidc", "client_id": "doorward", "client_secret": "upstream-secret",
            "issuer": token.url, "authorization_endpoint": format!("{}/authorize", token.url),
            "token_endpoint": token.url, "jwks_uri": keys.url, "create_users": false,
        })
    }

    /// Comes back from the provider as `subject`, if `departure` leads there.
    pub async fn visit_provider(&self, tab: &Tab, departure: Reply, subject: &str, auth_time: i64) -> Reply {
        let [Some(nonce), Some(state), Some(back)] = ["nonce", "state", "redirect_uri"].map(|one| departure.param(one))
        else {
            return departure;
        };
        let now = self.server.clock.now();
        let claims = json!({
            "iss": self.provider.token.url, "aud": "doorward", "iat": now, "exp": now + 300, "nonce": nonce,
            "auth_time": auth_time, "sub": subject, "email": format!("{subject}@corp.example"), "email_verified": true,
        });
        let id_token = sign(&self.provider.key, &claims);
        let tokens = json!({ "access_token": "upstream", "token_type": "Bearer", "id_token": id_token });
        self.provider.token.answer(200, &tokens.to_string());
        tab.browser.get(&format!("{back}?state={state}&code=upstream")).await
    }

    pub async fn use_passkey(&self, tenant: usize, name: &str) -> Reply {
        let offer = self.post(tenant, "/v1/auth/passkey/request", json!({})).await;
        if !offer.has("options") {
            return offer;
        }
        let credential = self.passkeys.borrow_mut().get_mut(name).unwrap().get(&offer.json()["options"]);
        self.post(tenant, "/v1/auth/login", json!({ "ticket": offer.text("ticket"), "credential": credential })).await
    }

    /// Posts a form as the client, with its newest secret.
    pub async fn as_client(&self, world: &World, at: usize, name: Name, route: &str, form: &[(&str, &str)]) -> Reply {
        let secret = world.secrets(at, name).last().map_or("none", |newest| &newest.secret);
        self.with_secret(at, &world.tenants[at].clients[name].id, secret, route, form).await
    }

    pub async fn with_secret(&self, at: usize, id: &str, secret: &str, route: &str, form: &[(&str, &str)]) -> Reply {
        let grant_types = form.iter().filter(|(name, _)| *name == "grant_type").map(|(_, value)| (*value).to_owned());
        self.line.traffic.borrow_mut().grant_types.extend(grant_types);
        let request = self.line.request(at, "POST", route);
        let request = if secret.is_empty() { request } else { request.basic_auth(id, Some(secret)) };
        self.line.send(request.form(form)).await
    }

    /// Asks for a machine token with a secret, a client's key or a platform's JWT.
    pub async fn buy_token(&self, world: &World, at: usize, proof: &Credential, scope: &str) -> Reply {
        let id = world.tenants[at].clients[proof.holder()].id.as_str();
        let assertion = |issuer: &str, subject: &str| {
            let (audience, id) = (self.line.url(at, ""), self.unique("assertion"));
            let claims = json!({ "iss": issuer, "sub": subject, "aud": audience, "exp": world.now + 60, "jti": id });
            sign(&proof.secret, &claims)
        };
        let own = ("grant_type", "client_credentials");
        let signed;
        let (secret, mut form) = match proof.holder() {
            "signer" => {
                signed = assertion(id, id);
                ("", vec![own, ("client_assertion_type", ASSERTION), ("client_assertion", &signed)])
            }
            "deploy" => {
                signed = assertion(&platform_of(&proof.secret), "job");
                let grant = ("grant_type", "urn:ietf:params:oauth:grant-type:jwt-bearer");
                ("", vec![grant, ("client_id", id), ("assertion", &signed)])
            }
            _ => (proof.secret.as_str(), vec![own]),
        };
        form.extend([("scope", scope)].into_iter().filter(|_| !scope.is_empty()));
        self.with_secret(at, id, secret, "/token", &form).await
    }
}
