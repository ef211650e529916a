//! Presenting a credential at a place, and reading whether it worked.

use serde_json::{Value, json};

use super::{Site, Tab};
use crate::model::world::{Credential, Factor, Kind, Name, Place, Who, World};
use crate::support::{CALLBACK, Reply, VERIFIER, totp_code};

const ACCESS_TOKEN: &str = "urn:ietf:params:oauth:token-type:access_token";

pub struct Outcome {
    pub worked: bool,
    pub reply: Reply,
}

impl Reply {
    pub fn worked_if(self, test: impl FnOnce(&Self) -> bool) -> Outcome {
        Outcome { worked: test(&self), reply: self }
    }

    pub fn succeeded(self) -> Outcome {
        self.worked_if(|reply| (200..300).contains(&reply.status))
    }
}

fn host_of(service: Name) -> String {
    format!("{service}.example.com")
}

impl Site {
    /// `at` is the tenant, which may be another than the credential's own.
    pub async fn present(&self, world: &World, it: &Credential, place: Place, at: usize) -> Outcome {
        let tab = || self.tab(at).holding(world, it);
        let call = async |call: &str| self.call(at, &it.secret, call, Value::Null).await.succeeded();
        let has_code = |reply: &Reply| reply.param("code").is_some();
        match place {
            Place::SignIn => self.sign_in(world, it, at).await,
            Place::SecondStep => {
                let reply = self.post(at, "/v1/auth/mfa/verify", json!({ "mfa_token": it.secret, "code": "x" })).await;
                reply.worked_if(|reply| reply.has("error") && reply.text("error") == "invalid_credentials")
            }
            Place::AccountPage => tab().peek("/account/profile").await.succeeded(),
            Place::Console => tab().peek("/admin/roles").await.succeeded(),
            Place::Authorize(client, scope) => {
                tab().authorize(client, scope, &[("prompt", "none")]).await.worked_if(has_code)
            }
            Place::AuthorizeRecent => {
                tab().authorize("portal", "openid", &[("prompt", "none"), ("max_age", "600")]).await.worked_if(has_code)
            }
            Place::GatewayStart(service) => self.start_at_gateway(&tab(), at, service).await.0,
            Place::Gateway(service) => {
                let tab = self.at_gateway(world, it, at, service);
                tab.gateway(&host_of(service), "/", None, bearer(it)).await.succeeded()
            }
            Place::GatewayForNoService => {
                let tab = self.at_gateway(world, it, at, "");
                tab.gateway("other.example.com", "/", None, bearer(it)).await.succeeded()
            }
            Place::GatewayAtOddHost(ending, named) => {
                let tab = self.at_gateway(world, it, at, "");
                tab.gateway(&(host_of("payroll") + ending), "/", named, bearer(it)).await.succeeded()
            }
            Place::Userinfo => call("GET /userinfo").await,
            Place::Me => call("GET /v1/me").await,
            Place::AdminApi => call("GET /v1/admin/groups").await,
            Place::Scim => call("GET /scim/v2/Users?count=0").await,
            Place::Decisions => {
                let question = json!({
                    "subject": { "type": "user", "id": "ann" }, "action": { "name": "read" },
                    "resource": { "type": "note", "id": "1" },
                });
                self.call(at, &it.secret, "POST /access/v1/evaluation", question).await.succeeded()
            }
            Place::ClientManagement => call(&format!("GET /register/{}", it.address)).await,
            Place::Introspection(client) => {
                let reply = self.as_client(world, at, client, "/introspect", &[("token", &it.secret)]).await;
                reply.worked_if(|reply| reply.has("active"))
            }
            Place::Exchange(client, service) => {
                let form = [
                    ("grant_type", "urn:ietf:params:oauth:grant-type:token-exchange"),
                    ("subject_token_type", ACCESS_TOKEN),
                    ("subject_token", &it.secret),
                    ("audience", service),
                    ("scope", service),
                ];
                self.as_client(world, at, client, "/token", &form).await.succeeded()
            }
            Place::ClientAuthentication => {
                let id = &world.tenants[it.tenant].clients[it.holder()].id;
                self.with_secret(at, id, &it.secret, "/introspect", &[("token", "none")]).await.succeeded()
            }
            Place::TokenRequest(scope) => self.buy_token(world, at, it, scope).await.succeeded(),
            // The page of a link that confirms an address sends a stranger to sign in.
            Place::LinkPage => self.tab(at).peek(&route_of(it)).await.worked_if(|reply| reply.status < 400),
            Place::Redemption => self.redeem(world, it, at).await,
            Place::DeviceApproval(_) | Place::Registration => panic!("only a step goes to {place:?}"),
        }
    }

    async fn sign_in(&self, world: &World, it: &Credential, at: usize) -> Outcome {
        let (who, tab) = (Who { tenant: at, ..it.user.unwrap() }, self.tab(at));
        let login = |password: &str| {
            let body = json!({ "email": world.user(who).address, "password": password });
            self.line.request(at, "POST", "/v1/auth/login").json(&body)
        };
        match it.kind {
            Kind::Password => self.line.send(login(&it.secret)).await.succeeded(),
            Kind::Passkey => self.use_passkey(at, &it.secret).await.succeeded(),
            Kind::ProviderLink => {
                let departure = tab.open("/v1/oauth/corp/authorize").await;
                self.visit_provider(&tab, departure, &it.secret, world.now).await.worked_if(Reply::is_past_first_step)
            }
            _ => {
                let password = &world.newest(who, Kind::Password).unwrap().secret;
                let reply = tab.holding(world, it).browser.send(login(password)).await;
                reply.worked_if(|reply| reply.has("access_token"))
            }
        }
    }

    async fn redeem(&self, world: &World, it: &Credential, at: usize) -> Outcome {
        let token = async |form: &[(&str, &str)]| self.as_client(world, at, it.holder(), "/token", form).await;
        let secret = it.secret.as_str();
        let reply = match it.kind {
            Kind::Code => {
                let grant = ("grant_type", "authorization_code");
                token(&[grant, ("code", secret), ("redirect_uri", CALLBACK), ("code_verifier", VERIFIER)]).await
            }
            Kind::DeviceCode => {
                token(&[("grant_type", "urn:ietf:params:oauth:grant-type:device_code"), ("device_code", secret)]).await
            }
            Kind::RefreshToken if it.holder() == "json" => {
                self.post(at, "/v1/auth/refresh", json!({ "refresh_token": secret })).await
            }
            Kind::RefreshToken => token(&[("grant_type", "refresh_token"), ("refresh_token", secret)]).await,
            Kind::SignInInProgress => {
                let Factor::App { seed } = &world.user(it.user.unwrap()).factor else { panic!("no authenticator") };
                let answer = json!({ "mfa_token": secret, "code": totp_code(&self.server, seed) });
                self.post(at, "/v1/auth/mfa/verify", answer).await
            }
            Kind::GatewayTicket => return self.redeem_ticket(it, at).await.0,
            _ => self.press_link(&self.tab(at), it, &self.unique("plum orbit lantern")).await,
        };
        reply.succeeded()
    }

    pub async fn press_link(&self, tab: &Tab, link: &Credential, password: &str) -> Reply {
        tab.post(&route_of(link), &[("password", password)]).await
    }

    /// A browser that brings the credential to the service's host, if it is a cookie.
    fn at_gateway(&self, world: &World, it: &Credential, at: usize, service: Name) -> Tab {
        let tab = self.tab(at);
        if it.kind == Kind::SessionCookie {
            return tab.holding(world, it);
        }
        let name = self.gateway_cookies.borrow().get(&(at, service)).cloned();
        let cookie = name.filter(|_| it.kind == Kind::GatewayCookie).map(|name| (name, it.secret.clone()));
        tab.browser.cookies.lock().unwrap().extend(cookie);
        tab
    }

    /// Notes the name that the service's forward-auth cookie will have, which is like that of the state's.
    pub async fn learn_cookie_name(&self, at: usize, service: Name) {
        let redirect = self.tab(at).gateway(&host_of(service), "/", None, None).await;
        let state = redirect.header("set-cookie").split('=').next().unwrap();
        self.gateway_cookies.borrow_mut().insert((at, service), state.replace("_state.", "_pass."));
    }

    /// Also returns the ticket: the state's cookie and, after a space, where the browser is sent back to.
    pub async fn start_at_gateway(&self, tab: &Tab, at: usize, service: Name) -> (Outcome, String) {
        let redirect = self.tab(at).gateway(&host_of(service), "/", None, None).await;
        let Some(route) = redirect.header("location").strip_prefix(&self.line.url(at, "")) else {
            return (redirect.worked_if(|_| false), String::new());
        };
        let back = tab.open(route).await;
        let uri = back.header("location").strip_prefix(&format!("https://{}", host_of(service))).map(str::to_owned);
        let state = redirect.header("set-cookie").split(';').next().unwrap();
        (back.worked_if(|_| uri.is_some()), format!("{state} {}", uri.unwrap_or_default()))
    }

    /// A ticket works if it gives a cookie that passes. Also returns that cookie.
    pub async fn redeem_ticket(&self, ticket: &Credential, at: usize) -> (Outcome, String) {
        let ((state, uri), host, tab) = (ticket.secret.split_once(' ').unwrap(), host_of(ticket.scope), self.tab(at));
        let state = state.split_once('=').map(|(name, value)| (name.to_owned(), value.to_owned()));
        tab.browser.cookies.lock().unwrap().extend(state);
        tab.gateway(&host, uri, None, None).await;
        let name = self.gateway_cookies.borrow()[&(at, ticket.scope)].clone();
        let cookie = tab.browser.cookies.lock().unwrap().get(&name).cloned();
        (tab.gateway(&host, "/", None, None).await.succeeded(), cookie.unwrap_or_default())
    }
}

impl Reply {
    pub fn is_past_first_step(&self) -> bool {
        self.param("code").is_some() || ["/account", "/login/verify", "/login/enrol"].iter().any(|to| self.is_at(to))
    }
}

fn bearer(it: &Credential) -> Option<&str> {
    it.kind.is_bearer().then_some(&it.secret)
}

fn route_of(link: &Credential) -> String {
    let path = match link.kind {
        Kind::SignUpLink => "/signup/confirm",
        Kind::ResetLink => "/account/reset",
        Kind::VerifyLink | Kind::AddressLink => "/account/verify",
        Kind::RestoreLink => "/account/restore",
        Kind::Invitation => "/account/invitation",
        other => panic!("{other:?} is no link"),
    };
    format!("{path}?token={}", link.secret)
}
