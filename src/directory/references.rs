//! What names a deleted entry. Each such reference is removed or made void, so that a namesake
//! inherits nothing. What a foreign key removes is not listed here.

use super::clients::{self, Client, GrantType};
use super::groups::Group;
use super::policies::{self, Named};
use super::providers::{Provider, mapped_roles};
use super::resource::{self, Expect, Resource};
use super::resource_grants::ResourceGrant;
use super::resource_grants::known_resources::KnownResource;
use super::roles::Role;
use super::roles::permissions::Permission;
use super::services::Service;
use super::{documents, entitlements, marks, users};
use crate::context::Cx;
use crate::db::args;
use crate::error::Result;
use crate::events;
use crate::sessions::BACK_CHANNEL;
use crate::sessions::pushed_requests::PushedRequest;

/// The `service` of a role or permission whose service was deleted. With none it would count for
/// every service. No service or client can have this id.
pub const DELETED_SERVICE: &str = "‹deleted›";

/// Returns whether it was listed.
fn strike(names: &mut Vec<String>, name: &str) -> bool {
    names.extract_if(.., |listed| listed == name).count() > 0
}

fn void_scope(service: &mut Option<String>, id: &str) -> bool {
    service.as_mut().filter(|service| *service == id).map(|service| DELETED_SERVICE.clone_into(service)).is_some()
}

/// Stores each entry that `change` says it changed.
async fn rewrite<R: Resource>(cx: &Cx, change: impl Fn(&mut R) -> bool) -> Result<()> {
    for mut entry in documents::all::<R>(cx).await?.values().cloned() {
        if change(&mut entry) {
            documents::store(cx, &entry).await?;
        }
    }
    Ok(())
}

pub(super) async fn forget_role(cx: &Cx, name: &str) -> Result<()> {
    entitlements::hold_definitions(cx).await?;
    mapped_roles::forget(cx, name).await?;
    users::unassign_everywhere(cx, Role::KIND, name).await?;
    rewrite(cx, |role: &mut Role| strike(&mut role.inherits, name)).await?;
    rewrite(cx, |group: &mut Group| strike(&mut group.roles, name)).await?;
    rewrite(cx, |service: &mut Service| service.default_role.take_if(|role| role == name).is_some()).await?;
    rewrite(cx, |provider: &mut Provider| provider.role_mapping.remove(name).is_some()).await?;
    policies::void(cx, Named::Holding("Role", name)).await
}

pub(super) async fn forget_group(cx: &Cx, name: &str) -> Result<()> {
    entitlements::hold_definitions(cx).await?;
    users::unassign_everywhere(cx, Group::KIND, name).await?;
    policies::void(cx, Named::Holding("Group", name)).await
}

/// A client with the same id keeps the roles scoped to it and, if it is restricted, its assignments.
pub(super) async fn forget_service(cx: &Cx, service: &Service) -> Result<()> {
    entitlements::hold_definitions(cx).await?;
    let (id, client) = (service.id.as_str(), clients::find(cx, &service.id).await?);
    if client.as_ref().is_none_or(|client| !client.restricted) {
        unassign(cx, id).await?;
    }
    if client.is_none() {
        rewrite(cx, |role: &mut Role| void_scope(&mut role.service, id)).await?;
    }
    rewrite(cx, |permission: &mut Permission| void_scope(&mut permission.service, id)).await?;
    policies::void(cx, Named::Resource(Service::KIND, id)).await?;
    shut_out_clients(cx, service).await
}

async fn unassign(cx: &Cx, id: &str) -> Result<()> {
    users::unassign_everywhere(cx, Service::KIND, id).await?;
    rewrite(cx, |role: &mut Role| strike(&mut role.services, id)).await?;
    rewrite(cx, |group: &mut Group| strike(&mut group.services, id)).await?;
    policies::void(cx, Named::Holding("Service", id)).await
}

/// Takes the service's audience from clients that exchange tokens, and its scopes from those that
/// act for themselves, since they need no assignment. A scope that another service has stays.
async fn shut_out_clients(cx: &Cx, service: &Service) -> Result<()> {
    let services = documents::all::<Service>(cx).await?;
    let is_shared =
        |scope: &String| services.values().any(|other| other.id != service.id && other.scopes.contains(scope));
    let lost: Vec<&str> = service.scopes.iter().filter(|scope| !is_shared(scope)).map(String::as_str).collect();
    let change = |client: &mut Client| {
        let mut changed = strike(&mut client.exchange_audiences, service.audience());
        if [GrantType::ClientCredentials, GrantType::JwtBearer].iter().any(|grant| client.grants().contains(grant)) {
            for scope in [&mut client.scope, &mut client.default_scope].into_iter().flatten() {
                let kept = scope.only(|name| !lost.contains(&name));
                changed |= kept != *scope;
                *scope = kept;
            }
        }
        changed
    };
    let sql = "SELECT id, body FROM clients WHERE tenant_id = $1 ORDER BY id";
    for (id, body) in cx.db.all::<(String, String)>(sql, args![cx.tenant.id]).await? {
        if change(&mut serde_json::from_str(&body)?)
            && let Some(mut stored) = resource::load_locked::<Client>(cx, &id).await?
            && change(&mut stored.value)
        {
            resource::save_prepared(&cx.on_own_authority(), stored.value, Expect::Present).await?;
        }
    }
    Ok(())
}

/// A service with the same id keeps its assignments and the roles scoped to it.
pub async fn forget_client(cx: &Cx, id: &str) -> Result<()> {
    entitlements::hold_definitions(cx).await?;
    if Service::load(cx, id).await?.is_none() {
        unassign(cx, id).await?;
        rewrite(cx, |role: &mut Role| void_scope(&mut role.service, id)).await?;
    }
    for sql in [
        "DELETE FROM session_clients WHERE tenant_id = $1 AND client_id = $2",
        "DELETE FROM device_codes WHERE tenant_id = $1 AND client_id = $2",
    ] {
        cx.db.execute(sql, args![cx.tenant.id, id]).await?;
    }
    let sql = "SELECT id_hash, sealed FROM pushed_requests WHERE tenant_id = $1 AND expires_at > $2";
    for (hash, sealed) in cx.db.all::<(String, String)>(sql, args![cx.tenant.id, cx.now()]).await? {
        if cx.open::<PushedRequest>("pushed request", &hash, &sealed)?.client_id == id {
            let sql = "DELETE FROM pushed_requests WHERE tenant_id = $1 AND id_hash = $2";
            cx.db.execute(sql, args![cx.tenant.id, hash]).await?;
        }
    }
    drop_messages(cx, BACK_CHANNEL, id).await
}

pub(super) async fn forget_webhook(cx: &Cx, id: &str) -> Result<()> {
    drop_messages(cx, events::webhooks::CHANNEL, id).await
}

async fn drop_messages(cx: &Cx, channel: &str, lane: &str) -> Result<()> {
    let sql = "DELETE FROM outbox WHERE tenant_id = $1 AND channel = $2 AND lane = $3";
    cx.db.execute(sql, args![cx.tenant.id, channel, lane]).await.map(drop)
}

pub(super) async fn forget_resource(cx: &Cx, known: &KnownResource) -> Result<()> {
    let KnownResource { resource_type, resource_id, .. } = known;
    let sql = "SELECT id FROM resource_grants WHERE tenant_id = $1 AND resource_type = $2 AND resource_id = $3";
    for id in cx.db.texts(sql, args![cx.tenant.id, resource_type, resource_id]).await? {
        // One that another request has deleted meanwhile is no obstacle.
        if resource::load_locked::<ResourceGrant>(cx, &id).await?.is_some() {
            resource::delete::<ResourceGrant>(&cx.on_own_authority(), &id, Expect::Present).await?;
        }
    }
    policies::void(cx, Named::Resource(resource_type, resource_id)).await
}

/// For an erasure. A user who is only deleted keeps their id, and can be restored with all that names them.
pub async fn forget_user(cx: &Cx, id: &str) -> Result<()> {
    marks::clear(cx, id).await?;
    policies::void(cx, Named::Holding("User", id)).await
}
