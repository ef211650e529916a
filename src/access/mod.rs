//! Whether a credential is still good, and who may use which app, service, action and resource.

/// An enum whose variants can be listed by name, so that the model test cannot miss one.
macro_rules! listed {
    ($(#[$doc:meta])* $name:ident { $($(#[$variant_doc:meta])* $variant:ident,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum $name {
            $($(#[$variant_doc])* $variant,)*
        }

        impl $name {
            pub const NAMES: &[&str] = &[$(stringify!($variant)),*];
        }
    };
}

pub mod admission;
pub mod authzen;
mod engine;
mod facts;
pub mod search;
pub mod validity;

pub use engine::Decision;

use facts::{Action, Entity, Judge};

use crate::context::Cx;
use crate::directory::policies::Policy;
use crate::directory::resource::Resource;
use crate::directory::resource_grants::known_resources;
use crate::directory::users::User;
use crate::error::Result;
use crate::json::Object;

/// May this user do this, and why? For admins. `user` is an id, an email or a username.
pub async fn explain(
    cx: &Cx,
    user: &str,
    action: &str,
    resource_type: &str,
    resource_id: &str,
    properties: Object,
    context: Object,
) -> Result<Decision> {
    cx.require("read", User::KIND)?;
    cx.require("read", Policy::KIND)?;
    let subject = Entity::new(facts::USER, user, Object::new()).map_err(|error| error.within("user"))?;
    let action = Action::new(action, Object::new()).map_err(|error| error.within("action"))?;
    let resource = Entity::new(resource_type, resource_id, properties).map_err(|error| error.within("resource"))?;
    known_resources::check_properties("context", &context)?;
    Judge::new(cx).await?.decide(&subject, &action, &resource, &context).await
}
