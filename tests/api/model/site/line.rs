//! The way to the server, which notes what passes.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::rc::Rc;

use reqwest::RequestBuilder;

use crate::support::{Reply, http, send};

/// What runs sent and were sent, to compare with what the server says that it has.
#[derive(Default)]
pub struct Traffic {
    /// Method, and path under the issuer.
    pub requests: BTreeSet<(String, String)>,
    pub grant_types: BTreeSet<String>,
    pub cookies: BTreeSet<String>,
}

impl Traffic {
    pub fn absorb(&mut self, other: Self) {
        self.requests.extend(other.requests);
        self.grant_types.extend(other.grant_types);
        self.cookies.extend(other.cookies);
    }
}

#[derive(Clone)]
pub struct Line {
    issuer: String,
    pub traffic: Rc<RefCell<Traffic>>,
}

impl Line {
    pub fn to(issuer: &str) -> Self {
        Self { issuer: issuer.to_owned(), traffic: Rc::default() }
    }

    pub fn url(&self, tenant: usize, route: &str) -> String {
        format!("{}{}{route}", self.issuer, ["", "/t/acme"][tenant])
    }

    pub fn request(&self, tenant: usize, method: &str, route: &str) -> RequestBuilder {
        let path = route.split('?').next().unwrap();
        self.traffic.borrow_mut().requests.insert((method.to_lowercase(), path.to_owned()));
        http().request(method.parse().unwrap(), self.url(tenant, route))
    }

    pub async fn send(&self, request: RequestBuilder) -> Reply {
        let reply = send(request).await;
        let lines = reply.headers.get_all("set-cookie").iter().map(|line| line.to_str().unwrap());
        lines.for_each(|line| self.note_cookie(line.split('=').next().unwrap()));
        reply
    }

    /// Keeps `session` of `doorward_session.acme`.
    pub fn note_cookie(&self, name: &str) {
        let name = name.trim_start_matches("__Host-").trim_start_matches("doorward_").split('.').next().unwrap();
        self.traffic.borrow_mut().cookies.insert(name.to_owned());
    }
}
