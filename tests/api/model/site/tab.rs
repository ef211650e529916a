//! A new browser that holds only the cookies that it is given.

use url::form_urlencoded::Serializer;

use super::{Line, Site};
use crate::model::world::{Credential, Kind, Name, World};
use crate::support::{Browser, CALLBACK, CHALLENGE, Reply};

pub struct Tab {
    line: Line,
    tenant: usize,
    pub browser: Browser,
}

impl Site {
    pub fn tab(&self, tenant: usize) -> Tab {
        Tab { line: self.line.clone(), tenant, browser: self.server.browser() }
    }
}

impl Tab {
    fn full_name(&self, name: &str) -> String {
        format!("doorward_{name}{}", ["", ".acme"][self.tenant])
    }

    /// With a session's cookie comes that of the remembered device that it was opened on.
    pub fn holding(self, world: &World, it: &Credential) -> Self {
        let name = if it.kind == Kind::RememberedDevice { "device" } else { "session" };
        self.browser.cookies.lock().unwrap().insert(self.full_name(name), it.secret.clone());
        match it.proof.device {
            Some(device) => self.holding(world, &world.credentials[device]),
            None => self,
        }
    }

    pub fn cookie(&self, name: &str) -> Option<String> {
        self.browser.cookies.lock().unwrap().get(&self.full_name(name)).cloned()
    }

    /// Follows redirects.
    pub async fn open(&self, route: &str) -> Reply {
        self.browser.follow(self.peek(route).await).await
    }

    /// Follows none.
    pub async fn peek(&self, route: &str) -> Reply {
        self.browser.send(self.line.request(self.tenant, "GET", route)).await
    }

    /// Posts a form without opening its page, as a tab that was left open would.
    pub async fn post(&self, route: &str, fields: &[(&str, &str)]) -> Reply {
        let any_form = self.peek("/device").await;
        let csrf = any_form.body.split("name=\"csrf\" value=\"").nth(1).and_then(|rest| rest.split('"').next());
        let form = [&[("csrf", csrf.unwrap_or_default())], fields].concat();
        self.browser.follow(self.browser.send(self.line.request(self.tenant, "POST", route).form(&form)).await).await
    }

    pub async fn authorize(&self, client_id: &str, scope: &str, more: &[(&str, &str)]) -> Reply {
        let query = Serializer::new(String::new())
            .extend_pairs([("client_id", client_id)].iter().chain(&Self::request_for(scope)).chain(more))
            .finish();
        self.open(&format!("/authorize?{query}")).await
    }

    pub fn request_for(scope: &str) -> [(&str, &str); 5] {
        [
            ("response_type", "code"),
            ("redirect_uri", CALLBACK),
            ("scope", scope),
            ("code_challenge", CHALLENGE),
            ("code_challenge_method", "S256"),
        ]
    }

    /// Says yes, if the page asks for consent.
    pub async fn consent(&self, page: Reply) -> Reply {
        if page.is_at("/consent") { self.browser.submit(&page, &[]).await } else { page }
    }

    /// Asks as Traefik and Caddy do.
    pub async fn gateway(&self, host: &str, uri: &str, named: Option<Name>, token: Option<&str>) -> Reply {
        let query = named.map(|name| format!("?service={name}")).unwrap_or_default();
        let request = self.line.request(self.tenant, "GET", &format!("/forward-auth{query}"));
        let request = request.header("x-forwarded-proto", "https").header("x-forwarded-host", host);
        let request = token.into_iter().fold(request, |request, token| request.bearer_auth(token));
        self.browser.send(request.header("x-forwarded-uri", uri)).await
    }
}

impl Drop for Tab {
    fn drop(&mut self) {
        self.browser.cookies.lock().unwrap().keys().for_each(|name| self.line.note_cookie(name));
    }
}

impl Reply {
    pub fn is_at(&self, route: &str) -> bool {
        self.status == 200 && self.url.path().ends_with(route)
    }

    /// Whether the reply is JSON with a member that is neither null nor false.
    pub fn has(&self, member: &str) -> bool {
        serde_json::from_str::<serde_json::Value>(&self.body)
            .is_ok_and(|body| !body[member].is_null() && body[member] != false)
    }
}
