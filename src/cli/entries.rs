//! The commands that every kind of entry has, and those of clients and webhooks.

use clap::Subcommand;
use serde_json::{Value, json};

use super::output::{self, Output};
use super::{assignments, users};
use crate::config::Span;
use crate::context::Cx;
use crate::directory::kinds::Kind;
use crate::directory::providers::{self, Provider};
use crate::directory::resource::editing::{self, Listing};
use crate::directory::resource::{Expect, Resource};
use crate::directory::tenants::TenantEntry;
use crate::directory::users::{User, lifecycle};
use crate::directory::{clients, declared, webhooks};
use crate::error::{Error, Result};
use crate::{events, json};

/// What a list shows beside the id, where a kind has it.
const COLUMNS: &str = "email username phone name client_name kind url issuer audience user resource_type resource_id \
    level redirect_uris roles inherits events description disabled deleted_at";

const SYNTAX: &str = "Fields are those of the configuration file; `fields` lists them.

  name=Ada  branding.color=#123456   set a field
  roles=editor,viewer                set a list (or give it as JSON)
  roles+=editor  roles-=viewer       add to or take from a list
  phone=                             unset a field
  password_file=-  cedar_file=PATH   read the value from the standard input or a file";

#[derive(Subcommand)]
pub enum EntryCommand {
    /// List entries
    List {
        /// Text to look for in ids and names
        search: Option<String>,
        /// Stop after this many
        #[arg(long)]
        limit: Option<usize>,
        /// Also list deleted users who can be restored
        #[arg(long)]
        include_deleted: bool,
    },
    /// Show one entry
    #[command(alias = "get")]
    Show { id: String },
    /// Create an entry; a secret made for it is shown this once
    #[command(alias = "add", after_help = SYNTAX)]
    Create {
        /// The first may be a bare id, or a user's email, username or phone
        #[arg(value_name = "FIELD=VALUE", required = true)]
        fields: Vec<String>,
    },
    /// Change some fields and keep the rest
    #[command(after_help = SYNTAX)]
    Update {
        id: String,
        #[arg(value_name = "FIELD=VALUE", required = true)]
        fields: Vec<String>,
    },
    /// Delete an entry
    Delete {
        id: String,
        /// Needed for a tenant, which takes all its users, clients and keys with it
        #[arg(long)]
        yes: bool,
    },
    /// List the fields that `create` and `update` take
    Fields,
}

impl EntryCommand {
    pub async fn run(self, cx: &Cx, kind: &dyn Kind, out: Output) -> Result<()> {
        match self {
            Self::List { search, limit, include_deleted } => {
                let (search, limit) = (search.as_deref().unwrap_or_default(), limit.unwrap_or(usize::MAX));
                let found = editing::list(cx, kind, Listing { search, limit, include_deleted, ..Listing::ALL }).await?;
                let others = COLUMNS.split(' ').filter(|column| *column != kind.id_field());
                out.table(&found, &[kind.id_field()].into_iter().chain(others).collect::<Vec<_>>())
            }
            Self::Show { id } => show(cx, kind, &kind.find(cx, &identify(cx, kind, id).await?).await?.value, out).await,
            Self::Create { mut fields } => {
                if let Some(bare) = fields.first_mut().filter(|first| !first.contains('=')) {
                    let field = if kind.name() == User::KIND { users::login_field(bare) } else { kind.id_field() };
                    *bare = format!("{field}={bare}");
                }
                let mut entry = json!({});
                json::merge(&mut entry, &assignments::patch(kind, &Value::Null, &fields)?.into());
                show(cx, kind, &kind.save(cx, entry, Expect::Absent).await?.value, out).await
            }
            Self::Update { id: given, fields } => {
                let id = identify(cx, kind, given.clone()).await?;
                let current = kind.find(cx, &id).await?;
                let changes = assignments::patch(kind, &current.value, &fields)?;
                if kind.name() == User::KIND && gives_access(&current.value, &changes) {
                    users::recipient_id(cx, &given).await?;
                }
                let saved = editing::patch(cx, kind, &id, changes, Expect::Version(current.version)).await?;
                warn_if_declared(cx, kind.name(), &id).await?;
                show(cx, kind, &saved.value, out).await
            }
            Self::Delete { id, yes } => {
                if kind.name() == TenantEntry::KIND && !yes {
                    return Err(Error::invalid(
                        "",
                        "this deletes all of the tenant's users, clients and keys; add --yes",
                    ));
                }
                let id = identify(cx, kind, id).await?;
                kind.delete(cx, &id, Expect::Present).await?;
                warn_if_declared(cx, kind.name(), &id).await?;
                match kind.name() {
                    User::KIND => out.done(&format!("Deleted. `user restore` undoes it for {}.", lifecycle::GRACE)),
                    _ => out.done("Deleted."),
                }
            }
            Self::Fields => assignments::describe_fields(kind, out),
        }
    }
}

/// Whether a change of a user adds a role, group or service, or sets an attribute.
fn gives_access(user: &Value, changes: &json::Object) -> bool {
    let adds_to = |field: &str| {
        let mut listed = changes.get(field).and_then(Value::as_array).into_iter().flatten();
        listed.any(|name| user[field].as_array().is_none_or(|held| !held.contains(name)))
    };
    let mut attributes = changes.get("attributes").and_then(Value::as_object).into_iter().flatten();
    ["roles", "groups", "services"].into_iter().any(adds_to) || attributes.any(|(_, value)| !value.is_null())
}

async fn identify(cx: &Cx, kind: &dyn Kind, given: String) -> Result<String> {
    if kind.name() == User::KIND { users::id_of(cx, &given).await } else { Ok(given) }
}

async fn show(cx: &Cx, kind: &dyn Kind, entry: &Value, out: Output) -> Result<()> {
    out.record(entry)?;
    if let Some(secret) = kind.secret_fields().iter().find(|name| entry.get(**name).is_some()) {
        output::remark(&format!("copy {secret} now; it is not shown again"));
    }
    if kind.name() == Provider::KIND {
        let callback = providers::callback_url(cx, editing::id_of(kind, entry));
        output::remark(&format!("register this redirect URI with the provider: {callback}"));
    }
    // A bare name is allowed, for tokens and rules to use, but may as well be a slip.
    for (field, named) in [("roles", editing::kind("role")?), ("groups", editing::kind("group")?)] {
        for name in entry[field].as_array().into_iter().flatten().filter_map(Value::as_str) {
            if editing::find(cx, named, name).await?.is_none() {
                output::remark(&format!("the {} `{name}` is not defined, so it is only a name", named.name()));
            }
        }
    }
    Ok(())
}

pub async fn warn_if_declared(cx: &Cx, kind: &str, id: &str) -> Result<()> {
    if declared::is_declared(cx, kind, id).await? {
        output::remark(&format!("the file declares this {kind}, and what it says holds again after a start or reload"));
    }
    Ok(())
}

#[derive(Subcommand)]
pub enum ClientCommand {
    #[command(flatten)]
    Entry(EntryCommand),
    #[command(flatten)]
    Action(ClientAction),
}

#[derive(Subcommand)]
pub enum ClientAction {
    /// Make a new secret, shown this once
    RotateSecret {
        id: String,
        /// How long the present secret keeps working
        #[arg(long, default_value_t = clients::DEFAULT_SECRET_OVERLAP, value_parser = span)]
        overlap: Span,
    },
}

pub fn span(text: &str) -> Result<Span, &'static str> {
    Span::try_from(text.to_owned())
}

impl ClientAction {
    pub async fn run(self, cx: &Cx, out: Output) -> Result<()> {
        let Self::RotateSecret { id, overlap } = self;
        let secret = clients::rotate_secret(cx, &id, overlap).await?;
        warn_if_declared(cx, clients::Client::KIND, &id).await?;
        out.report(&json!({ "client_secret": secret }), [secret.expose()])
    }
}

#[derive(Subcommand)]
pub enum WebhookCommand {
    #[command(flatten)]
    Entry(EntryCommand),
    #[command(flatten)]
    Action(WebhookAction),
}

#[derive(Subcommand)]
pub enum WebhookAction {
    /// List deliveries, newest event first
    Deliveries {
        id: String,
        #[arg(long, default_value_t = 50)]
        limit: u32,
    },
    /// Send an event again
    Replay { id: String, event_id: String },
}

impl WebhookAction {
    pub async fn run(self, cx: &Cx, out: Output) -> Result<()> {
        match self {
            Self::Deliveries { id, limit } => {
                let found = webhooks::deliveries(cx, &id, None, limit).await?;
                out.table(&found, &["event_id", "type", "attempts", "delivered", "outcome"])
            }
            Self::Replay { id, event_id } => {
                events::webhooks::replay(cx, &id, &event_id).await?;
                out.done("Queued for a running server to send.")
            }
        }
    }
}
