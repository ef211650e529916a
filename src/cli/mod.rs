//! The command line.

mod assignments;
mod audit_chain;
mod backup;
mod check;
mod database;
mod declared;
mod entries;
mod import;
mod master_key;
mod output;
mod progress;
mod records;
mod serve;
mod users;

use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, CommandFactory, Parser, Subcommand};

use crate::config::Config;
use crate::directory::resource::editing;
use crate::error::Result;
use database::{Missing, Place};
use entries::{ClientCommand, EntryCommand, WebhookCommand};
use output::Output;
use records::{AuditCommand, KeysCommand, SessionCommand};
use users::UserCommand;

/// An OAuth 2.1 and OpenID Connect identity provider.
#[derive(Parser)]
#[command(name = "doorward", version)]
struct Arguments {
    /// The configuration file [default: doorward.toml, if there is one]
    #[arg(long, global = true, env = "DOORWARD_CONFIG", value_name = "FILE")]
    config: Option<PathBuf>,
    /// Print JSON
    #[arg(long, global = true)]
    json: bool,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run the server
    Serve {
        /// Use a throwaway database, with a sample app and user, on loopback only
        #[arg(long, conflicts_with = "config")]
        demo: bool,
    },
    /// Check the configuration without changing anything
    Check,
    /// Show what applying the file would change, and what has drifted from it
    Plan {
        /// Fail if anything would change or be set aside
        #[arg(long)]
        check: bool,
    },
    /// Write the configuration and every tenant's entries as a file without secrets
    Export,
    /// Say why a request was refused, or list the latest refusals
    Explain {
        /// From the error page, the error's body or the X-Request-Id header
        request_id: Option<String>,
        #[command(flatten)]
        place: Place,
    },
    /// Tenants, each with its own issuer, keys, users and clients
    #[command(subcommand)]
    Tenant(EntryCommand),
    /// Apps that sign people in
    Client(InTenant<ClientCommand>),
    /// People's accounts
    User(InTenant<UserCommand>),
    /// Named sets of permissions
    Role(InTenant<EntryCommand>),
    /// Sets of users that share roles and services
    Group(InTenant<EntryCommand>),
    /// The catalogue of permissions
    Permission(InTenant<EntryCommand>),
    /// APIs that accept access tokens
    Service(InTenant<EntryCommand>),
    /// Access rules in Cedar
    Policy(InTenant<EntryCommand>),
    /// Apps' resources that access rules can see
    Resource(InTenant<EntryCommand>),
    /// Users' standing on single resources
    Grant(InTenant<EntryCommand>),
    /// Upstream services that people sign in with
    Provider(InTenant<EntryCommand>),
    /// Receivers of events
    Webhook(InTenant<WebhookCommand>),
    /// Who is signed in
    Session(InTenant<SessionCommand>),
    /// Signing keys
    Keys(InTenant<KeysCommand>),
    /// The audit log
    #[command(subcommand)]
    Audit(AuditCommand),
    /// Write an encrypted copy of the database, while servers keep running
    Backup { file: PathBuf },
    /// Fill an empty database from a backup
    Restore { file: PathBuf },
    /// Bring users from Keycloak, Auth0, Firebase or a spreadsheet
    Import(import::Import),
    /// The key that everything secret is sealed under
    #[command(subcommand)]
    MasterKey(master_key::Command),
    /// Print a shell's completion script
    Completions { shell: clap_complete::Shell },
}

#[derive(Args)]
struct InTenant<C: Subcommand> {
    #[command(flatten)]
    place: Place,
    #[command(subcommand)]
    command: C,
}

/// Runs `doorward` with the process's arguments.
pub fn run_command_line() -> ExitCode {
    match actix_web::rt::System::new().block_on(run(Arguments::parse())) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            output::remark(&error.to_string());
            ExitCode::FAILURE
        }
    }
}

async fn run(Arguments { config, json, command }: Arguments) -> Result<()> {
    let (file, out) = (config.as_deref(), Output { json });
    let config = || Config::load(file);
    let entries = async |kind, InTenant { place, command }: InTenant<EntryCommand>| {
        let kind = editing::kind(kind)?;
        let missing = match command {
            EntryCommand::Fields => return assignments::describe_fields(kind, out),
            EntryCommand::Create { .. } => Missing::Create,
            _ => Missing::Refuse,
        };
        database::with(config()?, &place.tenant, missing, async |cx| command.run(cx, kind, out).await).await
    };
    match command {
        Command::Serve { demo } => Box::pin(serve::run(file, demo)).await,
        Command::Check => check::run(&config()?, out),
        Command::Plan { check } => declared::plan(config()?, check, out).await,
        Command::Export => Place::default().enter(file, async |cx| declared::export(cx, out).await).await,
        Command::Explain { request_id, place } => {
            place.enter(file, async |cx| records::explain(cx, request_id, out).await).await
        }
        Command::Tenant(command) => entries("tenant", InTenant { place: Place::default(), command }).await,
        Command::Client(InTenant { place, command }) => match command {
            ClientCommand::Entry(command) => entries("client", InTenant { place, command }).await,
            ClientCommand::Action(action) => place.enter(file, async |cx| action.run(cx, out).await).await,
        },
        Command::User(InTenant { place, command }) => match command {
            UserCommand::Entry(command) => entries("user", InTenant { place, command }).await,
            UserCommand::Action(action) => place.enter(file, async |cx| action.run(cx, out).await).await,
        },
        Command::Webhook(InTenant { place, command }) => match command {
            WebhookCommand::Entry(command) => entries("webhook", InTenant { place, command }).await,
            WebhookCommand::Action(action) => place.enter(file, async |cx| action.run(cx, out).await).await,
        },
        Command::Role(command) => entries("role", command).await,
        Command::Group(command) => entries("group", command).await,
        Command::Permission(command) => entries("permission", command).await,
        Command::Service(command) => entries("service", command).await,
        Command::Policy(command) => entries("policy", command).await,
        Command::Resource(command) => entries("resource", command).await,
        Command::Grant(command) => entries("grant", command).await,
        Command::Provider(command) => entries("provider", command).await,
        Command::Session(InTenant { place, command }) => place.enter(file, async |cx| command.run(cx, out).await).await,
        Command::Keys(InTenant { place, command }) => place.enter(file, async |cx| command.run(cx, out).await).await,
        Command::Audit(AuditCommand::List { place, search }) => {
            place.enter(file, async |cx| search.run(cx, out).await).await
        }
        // An export can be verified where there is no configuration at all.
        Command::Audit(AuditCommand::Chain(command)) => audit_chain::run(command, file, json).await,
        Command::Backup { file } => backup::backup(config()?, &file, json).await,
        Command::Restore { file } => backup::restore(config()?, &file, json).await,
        Command::Import(import) => Box::pin(import.run(config()?, out)).await,
        Command::MasterKey(command) => master_key::run(config()?, command, json).await,
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), "doorward", &mut script);
            output::verbatim(&String::from_utf8_lossy(&script))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::directory::kinds::KINDS;

    #[test]
    fn every_kind_of_entry_has_a_command() {
        Arguments::command().debug_assert();
        for kind in KINDS {
            assert!(Arguments::try_parse_from(["doorward", kind.name(), "list"]).is_ok(), "{}", kind.name());
        }
    }
}
