//! One user: state, ways in, sessions, and what an admin can do about them.

use super::admin::Admin;
use super::catalog::Collection;
use super::form::{Control, Field, Form};
use super::parts::{Action, Actions, Cell, Facts, Link, Note, Snippet, Table};
use super::screen::{Panel, Screen};
use super::{entries, entry_fields, schema};
use crate::account;
use crate::directory::marks::Mark;
use crate::directory::resource::{self, Resource, Stored, user_actions};
use crate::directory::users::{User, lifecycle};
use crate::directory::{entitlements, factors, naming, providers};
use crate::error::{Error, Result};
use crate::params::Params;
use crate::web::Reply;
use crate::{json, sessions};

/// The user with this id, email, username or phone number.
pub async fn named(admin: &Admin, typed: &str) -> Result<Option<User>> {
    admin.cx.require("read", User::KIND)?;
    naming::find(&admin.cx, typed.trim()).await
}

pub async fn show(admin: &Admin) -> Reply {
    page(admin, admin.id(), None).await
}

async fn page(admin: &Admin, id: &str, invitation: Option<String>) -> Reply {
    let cx = &admin.cx;
    let stored = resource::find::<User>(cx, id).await?;
    let user = &stored.value;
    let may_change = admin.may("write", User::KIND) && entitlements::require_outranks(cx, user).await.is_ok();
    let button = |label, name| may_change.then(|| Action::about(admin, id, label, "/users/act").field("do", name));
    let locked_until = factors::locked_until(cx, id).await?;
    let switch = match user.disabled {
        true => button("Enable", "enable"),
        false => button("Disable", "disable").filter(|_| !admin.is(id)),
    };
    let deletion = entries::deletion(admin, Collection::named(User::COLLECTION)?, id, stored.version)
        .filter(|_| may_change && !admin.is(id));
    let actions = match user.deleted_at {
        Some(_) => {
            let by_owner = Mark::DeletedByOwner.is_on(cx, id).await?;
            let warning = "They deleted the account themselves. The link that lets them restore it stops working.";
            vec![
                button("Restore", "restore"),
                switch,
                deletion.filter(|_| by_owner).map(|action| action.confirmed(warning)),
                button("Erase now", "erase").map(|action| action.confirmed("The account is gone for good.")),
            ]
        }
        None => vec![
            button("Unlock", "unlock").filter(|_| locked_until.is_some()),
            button("Invite to set a password", "invite").filter(|_| !user.disabled),
            switch,
            deletion,
        ],
    };
    let invitation = invitation.map(|text| {
        let note = match cx.config.server.mail.smtp_url.is_some() && user.email.is_some() {
            true => "The invitation is on its way by mail. You can also pass this link on yourself.",
            false => "No mail was sent, so pass this link on yourself. It is not shown again.",
        };
        Panel::titled("Invitation").with(Note::success(note)).with(Snippet { id: "invitation", label: "Link", text })
    });
    let edit = may_change.then(|| Link::new("Edit", admin.link("/users/edit", &[("id", id)])));
    let activity = admin.may("read", "audit").then(|| Link::new("Activity", admin.link("/audit", &[("user", id)])));
    let check =
        admin.may("read", "policy").then(|| Link::new("Check access", admin.link("/check", &[("user", user.label())])));
    Screen::new(admin, "/users", user.name.as_deref().unwrap_or(user.label()))
        .buttons(edit.into_iter().chain(activity).chain(check))
        .notes(entries::declared_note(admin, User::KIND, id).await?)
        .panel(invitation)
        .panel(Panel::default().with(facts(&stored, locked_until)).with(Actions::of(actions)))
        .panel(ways_in(admin, id, button("Reset second factors", "reset_factors")).await?)
        .panel(live_sessions(admin, user).await?)
        .show()
}

fn facts(stored: &Stored<User>, locked_until: Option<i64>) -> Facts {
    let user = &stored.value;
    let state = Cell::default()
        .badge_if(user.is_active() && locked_until.is_none(), "good", "active")
        .badge_if(locked_until.is_some(), "warn", "locked")
        .badge_if(user.disabled, "warn", "disabled")
        .badge_if(user.deleted_at.is_some(), "bad", "deleted");
    let contact = |address: &Option<String>, verified: bool| {
        address.as_ref().map(|address| Cell::text(address).badge_if(!verified, "warn", "not verified"))
    };
    Facts::default()
        .row("State", state)
        .row("Locked until", locked_until.map(Cell::time_at))
        .row("Erased on", user.deleted_at.map(|at| Cell::time_at(at + lifecycle::GRACE.as_secs())))
        .row("Email", contact(&user.email, user.email_verified))
        .row("Username", user.username.as_ref().map(Cell::text))
        .row("Phone", contact(&user.phone, user.phone_verified))
        .row("Roles", Cell::text(user.roles.join(", ")))
        .row("Groups", Cell::text(user.groups.join(", ")))
        .row("Services", Cell::text(user.services.join(", ")))
        .row("ID", Cell::code(&user.id))
        .row("Created", Cell::time_at(stored.created_at))
}

fn factor_name(kind: &str) -> &str {
    match kind {
        "passkey" => "Passkey",
        "totp" => "Authenticator app",
        "email" => "Codes by email",
        "sms" => "Codes by SMS",
        "recovery" => "Recovery codes",
        other => other,
    }
}

async fn ways_in(admin: &Admin, id: &str, reset: Option<Action>) -> Result<Panel> {
    let (factors, identities) = (factors::list(&admin.cx, id).await?, providers::identities(&admin.cx, id).await?);
    let warning = "Their passkeys, authenticator and recovery codes are removed, and they are signed out.";
    let reset = reset.filter(|_| !factors.is_empty()).map(|action| action.confirmed(warning));
    let factors =
        factors.iter().map(|factor| vec![Cell::text(factor_name(&factor.kind)), Cell::time_at(factor.created_at)]);
    let linked = identities.iter().map(|identity| {
        vec![Cell::text(&identity.provider), Cell::text(&identity.details.label).detail(&identity.subject)]
    });
    Ok(Panel::titled("Factors and linked accounts")
        .with(Table::new(&["Factor", "Added"], factors, "No second factor."))
        .with_all((!identities.is_empty()).then(|| Table::new(&["Provider", "Account"], linked, "")))
        .with(Actions::of([reset])))
}

async fn live_sessions(admin: &Admin, user: &User) -> Result<Option<Panel>> {
    if !admin.may("read", user_actions::SESSION) {
        return Ok(None);
    }
    let id = user.id.as_str();
    let may_end =
        admin.may("write", user_actions::SESSION) && entitlements::require_outranks(&admin.cx, user).await.is_ok();
    let button = |label, name| may_end.then(|| Action::about(admin, id, label, "/users/act").field("do", name));
    let sessions = sessions::of_user(&admin.cx, id).await?;
    let rows = sessions.iter().map(|session| {
        let place = Cell::text(session.address.as_deref().unwrap_or("unknown"))
            .badge_if(session.id == admin.session.id, "", "this session")
            .detail(session.user_agent.as_deref().unwrap_or_default());
        let end = button("End", "end_session").map(|action| action.field("session", &session.id));
        vec![place, Cell::time_at(session.auth_time).detail(&session.amr), Cell::action(end)]
    });
    Ok(Some(
        Panel::titled("Sessions")
            .with(Table::new(&["From", "Signed in", "Action"], rows, "Not signed in anywhere."))
            .with(Actions::of([button("End all sessions and tokens", "end_sessions")])),
    ))
}

pub async fn act(admin: &Admin, sent: &Params) -> Reply {
    let (cx, id, action) = (&admin.cx, admin.id(), sent.text("do"));
    match action {
        "invite" => return page(admin, id, Some(account::invite(cx, id).await?)).await,
        "erase" => return lifecycle::erase(cx, id).await.map(|()| admin.redirect("/users", &[("done", "deleted")])),
        "disable" | "enable" => user_actions::set_disabled(cx, id, action == "disable").await?,
        "unlock" => user_actions::unlock(cx, id).await?,
        "reset_factors" => user_actions::reset_factors(cx, id).await?,
        "end_session" => user_actions::end_session(cx, sent.text("session")).await?,
        "end_sessions" => user_actions::end_sessions(cx, id).await?,
        "restore" => lifecycle::restore(cx, id).await?,
        _ => return Err(Error::invalid("do", "is not an action on a user")),
    }
    Ok(admin.redirect("/users/view", &[("id", id), ("done", action)]))
}

async fn invitation_fields(admin: &Admin) -> Result<Vec<Field>> {
    Ok(vec![
        Field::new("email", "Email", Control::Input("email")).required(),
        Field::text("name", "Name (optional)"),
        entry_fields::with_choices(admin, Field::new("roles", "Roles", Control::Lines)).await?,
    ])
}

fn invitation_form(admin: &Admin, fields: Vec<Field>) -> Form {
    Form::to(admin, "/users/invite", "Invite", fields)
}

fn invitation_screen(admin: &Admin, form: Form) -> Reply {
    Screen::new(admin, "/users", "Invite a user")
        .lead("They get a link with which to choose their own password.")
        .panel(Panel::default().with_form(form))
        .show()
}

pub async fn ask_invitee(admin: &Admin) -> Reply {
    admin.cx.require("write", User::KIND)?;
    invitation_screen(admin, invitation_form(admin, invitation_fields(admin).await?))
}

pub async fn invite_new(admin: &Admin, sent: &Params) -> Reply {
    admin.cx.require("write", User::KIND)?;
    let fields = invitation_fields(admin).await?;
    let invited = async {
        let mut entry = serde_json::json!({});
        schema::apply(&fields, sent, &mut entry)?;
        account::invite_new(&admin.cx, json::parse(entry)?).await
    };
    match invited.await {
        Ok((id, link)) => page(admin, &id, Some(link)).await,
        Err(error) => invitation_screen(admin, invitation_form(admin, fields).refused(sent, error)?),
    }
}
