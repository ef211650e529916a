//! Walks every route of one tenant with the credentials and ids of another. They must count for
//! no more than made-up ones, show nothing of their tenant, and change nothing in it.

use std::collections::BTreeSet;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use serde_json::json;

use super::party::{Names, Party, spoiled};
use super::*;

/// In every entry of the other tenant, and in no request.
const MARK: &str = "only-for-their-eyes";

const SETTINGS: &str = "limits.enabled = false\nauth_api.enabled = true\nsignup.enabled = true\n";

struct Stop {
    method: Method,
    pattern: String,
    /// For the admin API, which refuses any others: the query parameters that the operation takes.
    parameters: Option<Vec<String>>,
}

async fn stops(server: &TestServer) -> Vec<Stop> {
    let (mut stops, mut collections) = (Vec::new(), BTreeSet::new());
    for (pattern, operations) in server.get("/openapi.json").await.json()["paths"].as_object().unwrap() {
        for (method, operation) in operations.as_object().unwrap() {
            collections.extend(pattern.split('/').nth(3).filter(|_| method == "patch").map(str::to_owned));
            let (method, parameters) =
                (method.to_uppercase().parse().unwrap(), column(&operation["parameters"], "name"));
            stops.push(Stop { method, pattern: pattern.clone(), parameters: Some(parameters) });
        }
    }
    let expand = |pattern: String| collections.iter().map(move |name| pattern.replace("{collection}", name));
    for pattern in super::routes::candidates().into_iter().flat_map(expand).collect::<BTreeSet<_>>() {
        // A route answers a method that it lacks with a list of those that it has.
        let probe = send(http().request(Method::TRACE, server.url(&pattern))).await;
        let methods = match probe.status {
            _ if pattern.starts_with("/v1/admin/") => continue,
            404 => continue,
            405 => probe.header("allow"),
            _ => "GET, POST",
        };
        let stop = |method: &str| Stop { method: method.parse().unwrap(), pattern: pattern.clone(), parameters: None };
        stops.extend(methods.split(", ").map(stop));
    }
    // What is deleted can no longer be read or changed.
    stops.sort_by_key(|stop| (stop.method == Method::DELETE, stop.method != Method::GET));
    stops
}

impl Stop {
    /// The collection that an `id` at this stop is from.
    fn collection(&self, names: &Names) -> String {
        let segments = self.pattern.split('/').take_while(|segment| !segment.starts_with('{'));
        let known = segments.filter(|segment| names.0.contains_key(*segment)).last();
        assert!(known.is_some() || !self.pattern.contains("{id}"), "add what {} names to Names::collect", self.pattern);
        known.unwrap_or("sessions").to_owned()
    }

    /// A request that carries `names` wherever a route might look for one.
    fn request(&self, issuer: &str, names: &Names, csrf: &str, enter: bool) -> RequestBuilder {
        let id = names.get(&self.collection(names));
        let fill = |segment: &'_ str| match segment {
            "{client_id}" => names.get("clients").to_owned(),
            "{provider}" => names.get("providers").to_owned(),
            "{id}" if self.pattern.starts_with("/scim/v2/Groups") => URL_SAFE_NO_PAD.encode(id),
            _ if segment.starts_with('{') => id.to_owned(),
            _ => segment.to_owned(),
        };
        let path = self.pattern.split('/').map(fill).collect::<Vec<_>>().join("/");
        let mut fields = vec![("id", id), ("user_id", names.get("users")), ("client_id", names.get("clients"))];
        fields.extend(
            ["flow", "code", "refresh_token", "id_token_hint", "user_code", "username"].map(|n| (n, names.get(n))),
        );
        fields.extend([("token", names.get("link")), ("service", names.get("services"))]);
        fields.extend(["session", "end_session"].map(|name| (name, names.get("sessions"))));
        fields.extend(enter.then(|| ("tenant", names.get("tenants"))));
        fields.retain(|(name, _)| {
            self.parameters.as_ref().is_none_or(|known| *name != "id" && known.iter().any(|k| k == name))
        });

        let url = url::Url::parse_with_params(&format!("{issuer}{path}"), &fields).unwrap();
        let request = http().request(self.method.clone(), url);
        fields.extend([("csrf", csrf), ("password", PASSWORD)]);
        let (subject, action) = (json!({ "type": "user", "id": names.get("users") }), json!({ "name": "read" }));
        match self.pattern.as_str() {
            _ if matches!(self.method, Method::GET | Method::HEAD) => request,
            "/introspect" | "/revoke" => request.form(&[("token", names.get("refresh_token"))]),
            "/v1/me/factors/{id}" => request.json(&json!({ "name": "mine" })),
            "/v1/auth/login" => request.json(&json!({ "username": names.get("username"), "password": PASSWORD })),
            "/v1/auth/refresh" | "/v1/auth/logout" => {
                request.json(&json!({ "refresh_token": names.get("refresh_token") }))
            }
            path if path.starts_with("/scim/") => request.json(&json!({})),
            path if path.starts_with("/access/") => request
                .json(&json!({ "subject": subject, "action": action, "resource": { "type": "theirs", "id": "1" } })),
            path if path.starts_with("/register") || (path.starts_with("/v1/") && !path.starts_with("/v1/oauth/")) => {
                request.json(&json!({}))
            }
            _ => request.form(&fields),
        }
    }

    /// The ways of authenticating that are tried here.
    fn credentials(&self) -> &'static [Credential] {
        match self.parameters {
            Some(_) => &[Credential::ClientToken],
            None if self.pattern.starts_with("/admin") || self.pattern.starts_with("/account") => &[Credential::Person],
            None => &[Credential::Person, Credential::ClientToken, Credential::ClientSecret],
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Credential {
    /// The session cookie and the access token.
    Person,
    ClientToken,
    ClientSecret,
}

struct Walk {
    home: Party,
    /// What follows the names of the home tenant's cookies.
    cookie_suffix: &'static str,
}

impl Walk {
    /// Adds a credential of `owner`'s. The rest is the home tenant's own, so that a form gets past the CSRF check.
    fn signed(
        &self,
        request: RequestBuilder,
        kind: Credential,
        owner: &Party,
        alter: fn(&str) -> String,
    ) -> RequestBuilder {
        let mut cookies = self.home.cookies();
        cookies.remove("doorward_session");
        let request = match kind {
            Credential::Person => {
                cookies.insert("doorward_session".to_owned(), alter(&owner.cookies()["doorward_session"]));
                request.bearer_auth(alter(&owner.tokens.text("access_token")))
            }
            Credential::ClientToken => request.bearer_auth(alter(&owner.client_token)),
            Credential::ClientSecret => request.basic_auth(&owner.app.id, owner.app.secret.as_deref().map(alter)),
        };
        let pairs: Vec<_> =
            cookies.iter().map(|(name, value)| format!("{name}{}={value}", self.cookie_suffix)).collect();
        request.header("cookie", pairs.join("; "))
    }
}

/// What a reply tells, leaving out what differs between any two.
async fn outcome(request: RequestBuilder) -> String {
    let reply = send(request).await;
    assert!(!reply.body.contains(MARK) && (reply.status < 500 || reply.status == 501), "{reply:?}");
    let body: Value = serde_json::from_str(&reply.body).unwrap_or_default();
    let told = |(name, value): (&String, &Value)| match value {
        Value::Bool(_) => format!("{name}={value}"),
        _ if name == "error" => value.to_string(),
        _ => name.clone(),
    };
    let members: Vec<_> = body.as_object().into_iter().flatten().map(told).collect();
    let target = reply.header("location").split('?').next().filter(|_| reply.status != 201);
    format!("{} {target:?} {members:?}", reply.status)
}

/// Everything of a tenant's that its admin can list. Any change leaves at least an audit entry.
async fn snapshot(api: &Api, stops: &[Stop]) -> Vec<String> {
    let mut lists = Vec::new();
    for stop in stops.iter().filter(|stop| stop.method == Method::GET && !stop.pattern.contains('{')) {
        // The default tenant lists the others, and their refusals.
        match stop.pattern.strip_prefix("/v1/admin/") {
            None | Some("tenants" | "explain") => {}
            Some(collection) => lists.push(api.get(collection).await.body),
        }
    }
    lists
}

async fn walk(home_is_default: bool) {
    let server = TestServer::start(&[SETTINGS, STAND_INS, ACME].concat()).await;
    let (default, acme) = (Api::of(&server).await, Api::at(&server.url("/t/acme")).await);
    let (home, other, other_id, cookie_suffix) =
        if home_is_default { (default, acme, "acme", "") } else { (acme, default, "default", ".acme") };
    let (issuer, other) = (home.issuer.clone(), Party::arrive(other).await);
    let mut walk = Walk { home: Party::arrive(home).await, cookie_suffix };
    let real = Names::collect(&other, other_id, MARK).await;
    let (made_up, mut stops) = (real.made_up(), stops(&server).await);
    server.settle();
    let before = snapshot(&other.api, &stops).await;

    let mut opened = BTreeSet::new();
    for stop in &stops {
        for kind in stop.credentials() {
            let request = || stop.request(&issuer, &made_up, &walk.home.csrf, false);
            let theirs = outcome(walk.signed(request(), *kind, &other, str::to_owned)).await;
            let forged = outcome(walk.signed(request(), *kind, &other, spoiled)).await;
            assert_eq!(theirs, forged, "{} {} with their {kind:?}", stop.method, stop.pattern);
        }
    }
    // The default tenant's admins are meant to reach other tenants, and their refusals.
    stops.retain(|stop| !home_is_default || !["/tenants", "/explain"].iter().any(|part| stop.pattern.contains(part)));
    for stop in &stops {
        let is_for_admins = stop.pattern.contains("/admin");
        let entries = [Some(false), (is_for_admins && !home_is_default).then_some(true)];
        for (kind, enter) in
            stop.credentials().iter().flat_map(|kind| entries.iter().flatten().map(move |enter| (kind, *enter)))
        {
            let mut outcomes = Vec::new();
            for names in [&real, &made_up] {
                let request = stop.request(&issuer, names, &walk.home.csrf, enter);
                let found = outcome(walk.signed(request, *kind, &walk.home, str::to_owned)).await;
                if *kind == Credential::Person && found.starts_with(['2', '3']) {
                    walk.home = walk.home.renewed().await;
                }
                outcomes.push(found);
            }
            assert_eq!(outcomes[0], outcomes[1], "{} {} as {kind:?} with their ids", stop.method, stop.pattern);
            opened.extend(outcomes[0].starts_with("200").then_some(stop.pattern.as_str()));
        }
    }
    for guarded in ["/admin/users", "/account", "/v1/me", "/v1/admin/users", "/introspect", "/access/v1/evaluation"] {
        assert!(opened.contains(guarded), "the walk's own credentials did not open {guarded}");
    }

    let app = &walk.home.app;
    app.redeem(real.get("code"), &[]).await.assert_error(400, "invalid_grant");
    app.refresh(real.get("refresh_token")).await.assert_error(400, "invalid_grant");
    let poll =
        [("grant_type", "urn:ietf:params:oauth:grant-type:device_code"), ("device_code", real.get("device_code"))];
    assert_ne!(app.token(&poll).await.text("error"), "authorization_pending");
    assert_eq!(snapshot(&other.api, &stops).await, before);
    assert!(other.is_signed_in().await);
    assert_eq!(other.app.redeem(real.get("code"), &[]).await.status, 200);
    assert_eq!(other.app.refresh(real.get("refresh_token")).await.status, 200);
}

#[tokio::test]
async fn nothing_of_another_tenant_counts_in_the_default_one() {
    walk(true).await;
}

#[tokio::test]
async fn nothing_of_the_default_tenant_counts_in_another() {
    walk(false).await;
}
