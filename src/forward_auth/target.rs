//! Which service a gateway is asking about. A gateway routes by host name alone, in any case and with
//! any port, so a URL that is only nearly a service's must never pass for another's or for nobody's.

use std::collections::BTreeMap;

use url::Url;

use super::origin;
use crate::directory::services::Service;
use crate::error::Refusal;

/// What a request is checked against.
#[derive(Default)]
pub struct Target {
    /// With none, the caller is only authenticated.
    pub service: Option<Service>,
    /// The ids of the services whose rules apply. For an unknown host that is each one that it might be an alias of.
    pub guarded_by: Vec<String>,
}

/// The URLs at which a service says that it is.
fn urls(service: &Service) -> impl Iterator<Item = Url> {
    let listed = service.origins.iter().map(String::as_str).chain([service.audience()]);
    listed.filter_map(|url| Url::parse(url).ok()).filter(|url| matches!(url.scheme(), "http" | "https"))
}

fn host(url: &Url) -> &str {
    url.host_str().unwrap_or_default().trim_end_matches('.')
}

pub(super) fn refuse(cause: &str) -> Refusal {
    Refusal::new("access_denied", "this address is not set up for sign-in").status(403).because(cause)
}

/// `named` is the service that the gateway's query asks for.
pub fn find(services: &BTreeMap<String, Service>, url: Option<&Url>, named: Option<&str>) -> Result<Target, Refusal> {
    let only = |service: &Service| Ok(Target { service: Some(service.clone()), guarded_by: vec![service.id.clone()] });
    let asked = url.map(origin).unwrap_or_default();
    let owner = services.values().find(|service| service.origins.contains(&asked));
    match (owner.or_else(|| services.values().find(|service| service.audience() == asked)), named) {
        (Some(owner), Some(named)) if owner.id != named => {
            return Err(refuse("the origin belongs to another service than the one named").compared(named, &owner.id));
        }
        (Some(owner), _) => return only(owner),
        (None, _) => {}
    }
    // Some gateways pass the visitor's own query on, and then the name is the visitor's choice.
    let is_echo =
        |name: &&str| url.is_some_and(|url| url.query_pairs().any(|pair| pair == ("service".into(), (*name).into())));
    let on_host = |service: &&Service| url.is_some_and(|url| urls(service).any(|own| host(&own) == host(url)));
    let neighbours: Vec<&Service> = services.values().filter(on_host).collect();
    let unknown = || {
        refuse(match neighbours.is_empty() {
            true => "no service has this origin",
            false => {
                "no service has this origin, though one has its host: mind the scheme, the port and a trailing dot"
            }
        })
        .compared(
            &asked,
            neighbours
                .iter()
                .flat_map(|service| urls(service))
                .map(|url| origin(&url))
                .next()
                .unwrap_or_else(|| "one of a service's origins".to_owned()),
        )
        .fix("Add it to the service's `origins`, and have the gateway send the original URL.")
    };
    let Some(name) = named else {
        let located: Vec<&Service> = services.values().filter(|service| urls(service).next().is_some()).collect();
        // A mistyped origin, or an alias of a guarded app, must not leave that app open.
        if !neighbours.is_empty() || located.iter().any(|service| service.restricted || !service.origins.is_empty()) {
            return Err(unknown());
        }
        return Ok(Target { service: None, guarded_by: located.iter().map(|service| service.id.clone()).collect() });
    };
    let service = services.get(name);
    let service =
        service.ok_or_else(|| refuse("the gateway names an unknown service").compared(name, "a service's id"))?;
    if matches!(neighbours.as_slice(), [sole] if sole.id == name) {
        return only(service);
    }
    // APIs may share one origin, with a path each in their audiences.
    let shares_origin = |service: &&Service| urls(service).any(|own| origin(&own) == asked);
    let is_elsewhere = url.is_some() && !service.origins.is_empty() && !shares_origin(&service);
    if is_echo(&name) || is_elsewhere || !neighbours.iter().all(shares_origin) {
        return Err(unknown());
    }
    only(service)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn service(id: &str, audience: &str, origins: &[&str], restricted: bool) -> (String, Service) {
        let (audience, origins) =
            (Some(audience.to_owned()), origins.iter().map(|&origin| origin.to_owned()).collect());
        (id.to_owned(), Service { id: id.to_owned(), audience, origins, restricted, ..Service::default() })
    }

    /// Each row has the URL, the name and the outcome: a service's id, `*` for none, or empty for a refusal.
    fn check(services: &[(String, Service)], table: &[(&str, &str, &str)]) {
        let services = services.iter().cloned().collect();
        for (url, named, expected) in table {
            let found = find(&services, Url::parse(url).ok().as_ref(), Some(*named).filter(|name| !name.is_empty()));
            let found = found.map(|target| target.service.map_or("*".to_owned(), |service| service.id));
            assert_eq!(found.unwrap_or_default(), *expected, "{url} {named}");
        }
    }

    #[test]
    fn a_host_that_is_nearly_a_services_passes_for_no_other() {
        let services = [
            service("payroll", "https://payroll.example.com", &[], true),
            service("notes", "notes", &["https://notes.example.com"], false),
            service("plain", "plain", &[], false),
        ];
        check(
            &services,
            &[
                ("https://PAYROLL.example.com:443/x", "", "payroll"),
                ("https://payroll.example.com/", "notes", ""),
                ("https://payroll.example.com:1/", "", ""),
                ("https://payroll.example.com./", "", ""),
                ("http://payroll.example.com/", "", ""),
                ("https://payroll.example.com:1/", "notes", ""),
                ("https://payroll.example.com./", "plain", ""),
                ("https://payroll.example.com:1/", "payroll", "payroll"),
                ("https://notes.example.com/?service=notes", "notes", "notes"),
                ("https://alias.example.com/", "", ""),
                ("https://alias.example.com/", "notes", ""),
                ("https://alias.example.com/", "plain", "plain"),
                ("https://alias.example.com/?service=other", "plain", "plain"),
                ("https://alias.example.com/?service=pl%61in", "plain", ""),
                ("https://alias.example.com/", "ghost", ""),
                ("", "notes", "notes"),
                ("", "", ""),
            ],
        );
    }

    #[test]
    fn apis_under_one_origin_are_told_apart_only_by_the_gateways_own_word() {
        let services = [
            service("a", "https://api.example.com/a", &[], false),
            service("b", "https://api.example.com/b", &[], false),
        ];
        check(
            &services,
            &[
                ("https://api.example.com/a/1", "a", "a"),
                ("https://api.example.com/b/1", "b", "b"),
                ("https://api.example.com/b/1", "", ""),
                ("https://api.example.com/b/1?service=a", "a", ""),
                ("https://api.example.com:1/b/1", "a", ""),
            ],
        );
    }

    #[test]
    fn an_unknown_host_is_open_only_while_it_can_be_no_restricted_apps_alias() {
        let (api, url) =
            (|restricted| service("api", "https://api.example.com", &[], restricted), "https://other.example.com/");
        check(&[], &[(url, "", "*"), ("", "", "*")]);
        check(&[service("named", "named", &[], true)], &[(url, "", "*")]);
        check(&[api(false)], &[(url, "", "*"), ("https://api.example.com:1/", "", "")]);
        check(&[api(true)], &[(url, "", ""), ("", "", "")]);
        assert_eq!(find(&[api(false)].into(), None, None).unwrap().guarded_by, ["api"]);
    }
}
