//! The routes of SCIM 2.0 (RFC 7644 3.2).

use actix_web::http::header;
use actix_web::web::{self, Payload, ServiceConfig};
use actix_web::{HttpResponse, HttpResponseBuilder};
use serde_json::Value;

use super::Reply;
use super::visit::Visit;
use crate::access::admission::Way;
use crate::context::Cx;
use crate::error::{Error, Refusal, Result};
use crate::scim::query::{self, Selection};
use crate::scim::{self, Edit, Kind, caller, discovery};

pub const MEDIA_TYPE: &str = "application/scim+json";

type Catalogue = fn(&Cx) -> Vec<Value>;

pub fn routes(config: &mut ServiceConfig) {
    for (kind, all, by_post, one) in [
        (Kind::User, "/scim/v2/Users", "/scim/v2/Users/.search", "/scim/v2/Users/{id}"),
        (Kind::Group, "/scim/v2/Groups", "/scim/v2/Groups/.search", "/scim/v2/Groups/{id}"),
    ] {
        config
            .service(web::resource(all).get(move |v| list(v, kind)).post(move |v, body| create(v, body, kind)))
            .service(web::resource(by_post).post(move |v, body| search(v, body, vec![kind])))
            .service(
                web::resource(one)
                    .get(move |v| read(v, kind))
                    .put(move |v, body| change(v, body, kind, true))
                    .patch(move |v, body| change(v, body, kind, false))
                    .delete(move |v| delete(v, kind)),
            );
    }
    for (catalogue, all, one) in [
        (discovery::resource_types as Catalogue, "/scim/v2/ResourceTypes", "/scim/v2/ResourceTypes/{name}"),
        (discovery::schemas as Catalogue, "/scim/v2/Schemas", "/scim/v2/Schemas/{name}"),
    ] {
        for route in [all, one] {
            config.service(web::resource(route).get(move |v| describe(v, catalogue)));
        }
    }
    config
        .service(web::resource("/scim/v2/.search").post(|v, body| search(v, body, Kind::ALL.to_vec())))
        .service(web::resource("/scim/v2/ServiceProviderConfig").get(service_provider_config))
        .service(web::resource("/scim/v2/Bulk").post(unsupported))
        .service(web::resource("/scim/v2/Me").to(unsupported));
}

async fn authenticate(visit: &Visit) -> Result<Cx> {
    match visit.bearer_token().and_then(|token| token.split_once(caller::SECRET_SEPARATOR)) {
        Some((id, secret)) => caller::with_secret(&visit.cx, id, secret).await.inspect(|_| visit.note_authenticated()),
        None => caller::with_access_token(&visit.cx, &visit.bearer(Way::Scim).await?).await,
    }
}

/// In the form of a SearchRequest. Unknown ones, such as Entra ID's `aadOptscim062020`, do no harm.
fn parameters(visit: &Visit) -> Value {
    visit.query().pairs().iter().filter(|(_, value)| !value.is_empty()).cloned().collect()
}

fn path_id(visit: &Visit) -> Result<String> {
    visit.request.match_info().load().map_err(|_| Error::invalid("id", "is not UTF-8 text"))
}

async fn body(visit: &Visit, payload: Payload) -> Result<Value> {
    match visit.json::<Value>(payload).await {
        Ok(value) if !value.is_object() => Err(scim::refuse("invalidSyntax", "the body must be a JSON object")),
        Err(Error::Invalid { message, .. }) => Err(scim::refuse("invalidSyntax", message)),
        outcome => outcome,
    }
}

fn reply(mut response: HttpResponseBuilder, body: &Value) -> Reply {
    Ok(response.content_type(MEDIA_TYPE).json(body))
}

async fn list(visit: Visit, kind: Kind) -> Reply {
    let cx = authenticate(&visit).await?;
    reply(HttpResponse::Ok(), &query::search(&cx, &[kind], &parameters(&visit)).await?)
}

async fn search(visit: Visit, payload: Payload, kinds: Vec<Kind>) -> Reply {
    let cx = authenticate(&visit).await?;
    reply(HttpResponse::Ok(), &query::search(&cx, &kinds, &body(&visit, payload).await?).await?)
}

async fn read(visit: Visit, kind: Kind) -> Reply {
    let cx = authenticate(&visit).await?;
    let selection = Selection::of(kind, &parameters(&visit))?;
    reply(HttpResponse::Ok(), &scim::find(&cx, kind, &path_id(&visit)?, &selection).await?)
}

async fn create(visit: Visit, payload: Payload, kind: Kind) -> Reply {
    let cx = authenticate(&visit).await?;
    let selection = Selection::of(kind, &parameters(&visit))?;
    let id = scim::create(&cx, kind, &Edit::whole(kind, &body(&visit, payload).await?)?).await?;
    let mut response = HttpResponse::Created();
    response.insert_header((header::LOCATION, scim::location(&cx, kind, &id)));
    reply(response, &scim::find(&cx, kind, &id, &selection).await?)
}

async fn change(visit: Visit, payload: Payload, kind: Kind, is_whole: bool) -> Reply {
    let cx = authenticate(&visit).await?;
    let (id, selection) = (path_id(&visit)?, Selection::of(kind, &parameters(&visit))?);
    scim::change(&cx, kind, &id, &body(&visit, payload).await?, is_whole).await?;
    // Whoever adds one member has no use for all the others.
    if kind == Kind::Group && !is_whole && !selection.is_explicit() {
        return Ok(HttpResponse::NoContent().finish());
    }
    reply(HttpResponse::Ok(), &scim::find(&cx, kind, &id, &selection).await?)
}

async fn delete(visit: Visit, kind: Kind) -> Reply {
    scim::delete(&authenticate(&visit).await?, kind, &path_id(&visit)?).await?;
    Ok(HttpResponse::NoContent().finish())
}

async fn describe(visit: Visit, catalogue: Catalogue) -> Reply {
    let all = catalogue(&authenticate(&visit).await?);
    if visit.request.match_info().get("name").is_some() {
        let name = path_id(&visit)?;
        let found = all.iter().find(|entry| entry["id"] == name);
        return reply(HttpResponse::Ok(), found.ok_or_else(|| Error::NotFound(format!("`{name}`")))?);
    }
    // RFC 7644 4: the caller must not think that its filter was applied.
    if visit.query().get("filter").is_some() {
        return Err(Error::Forbidden("this list cannot be filtered".to_owned()));
    }
    reply(HttpResponse::Ok(), &query::list_response(&all, 1, all.len() as i64))
}

async fn service_provider_config(visit: Visit) -> Reply {
    reply(HttpResponse::Ok(), &discovery::service_provider_config(&authenticate(&visit).await?))
}

async fn unsupported(visit: Visit) -> Reply {
    authenticate(&visit).await?;
    Err(Refusal::new("not_implemented", "/Bulk and /Me are not supported").status(501).into())
}
