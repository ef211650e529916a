//! The file, the settings, the tenants, restarts and time.

use serde_json::{Value, json};

use crate::model::run::Run;
use crate::model::site::settings;
use crate::model::world::*;

const FIL: Who = Who { tenant: 0, name: "fil" };

impl Run {
    /// Has the server read its file again, by a reload or a restart.
    pub fn apply_file(&mut self, restarts: bool) -> Option<()> {
        let (file, how) = (
            self.declared.file(&self.world.tenants[0], &self.site.mail_settings()),
            if restarts { "restart" } else { "reload" },
        );
        self.record.note(how.to_owned());
        if let Err(error) = self.site.apply_file(&file, restarts) {
            self.record.found(format!("a {how}: refused"), error.to_string());
            (self.diverged, self.halted) = (true, true);
            return None;
        }
        // The file puts back an assignment that went with its service.
        if self.declared.has_user {
            self.world.user_mut(FIL).assigned = self.declared.assigned.then_some("payroll").into_iter().collect();
        }
        Some(())
    }

    pub async fn reload(&mut self) -> Option<()> {
        self.apply_file(false)?;
        self.apply(Event::TenantChanged(0, "Reloaded"));
        Some(())
    }

    pub async fn restart(&mut self) -> Option<()> {
        self.apply_file(true)?;
        self.apply(Event::TenantChanged(0, "Restarted"));
        self.apply(Event::TenantChanged(1, "Restarted"));
        Some(())
    }

    pub async fn edit_file(&mut self) -> Option<()> {
        let edit = self.dice.pick(&["leave", "address", "assignment", "secret", "client"])?;
        let edit = if self.declared.has_user || self.dice.chance(30) { edit } else { "leave" };
        self.edit(edit).await
    }

    async fn edit(&mut self, edit: &str) -> Option<()> {
        self.record.note(edit.to_owned());
        let (is_here, secret) = (self.declared.has_user, self.site.unique("secret"));
        if matches!(edit, "leave" | "assignment")
            && is_here
            && let Some(cookie) = self.cookie_of(FIL).await
        {
            self.gather_with(&cookie).await;
        }
        match edit {
            "leave" => self.declared.has_user = !is_here,
            "address" if is_here => {
                self.reset_link(FIL).await;
                self.declared.address = self.new_address(FIL);
            }
            "assignment" if is_here => self.declared.assigned ^= true,
            "client" if self.declared.client_secret.is_some() => self.declared.client_secret = None,
            "client" | "secret" => self.declared.client_secret = Some(secret.clone()),
            _ => return None,
        }
        let restarts = self.dice.chance(20);
        self.apply_file(restarts)?;
        self.world.user_mut(FIL).disabled = !self.declared.has_user;
        match edit {
            "leave" if is_here => self.apply(Event::Disabled(FIL)),
            "leave" | "assignment" => self.apply(Event::UserChanged(FIL, "FileChanged")),
            "address" => {
                self.world.user_mut(FIL).move_to(self.declared.address.clone());
                self.apply(Event::AddressSet(FIL));
            }
            _ if self.declared.client_secret.is_none() => self.client_is_gone(0, "cron"),
            _ => {
                if let Some(old) = self.world.secrets(0, "cron").last().map(|old| old.id) {
                    self.apply(Event::SecretReplaced(old));
                }
                self.world.client_mut(0, "cron").exists = true;
                self.add_secret(0, "cron", &secret);
            }
        }
        Some(())
    }

    /// The declared user gives up their username and another account takes it. The file must still apply.
    pub async fn lose_username(&mut self) -> Option<()> {
        let token = self.fresh_token(FIL).await?;
        let reply =
            self.site.call(0, &token.secret, "PATCH /v1/me", json!({ "username": self.site.unique("fil") })).await;
        self.done("a person's own change", reply)?;
        self.must(0, "POST users", json!({ "id": "squatter", "username": "fil" })).await;
        match self.dice.pick(&["assignment", "leave", "restart"])? {
            "assignment" if self.declared.assigned => self.edit("assignment").await?,
            "leave" => self.edit("leave").await?,
            _ => self.restart().await?,
        }
        if self.declared.has_user && !self.declared.assigned {
            let stored = self.site.as_operator(0, "GET users/fil", Value::Null).await;
            self.expect(
                "an assignment that has left the file",
                false,
                &stored.worked_if(|user| user.body.contains("payroll")),
            );
        }
        self.must(0, "POST users/squatter/erase", Value::Null).await;
        self.apply_file(false)
    }

    pub async fn require_mfa(&mut self) -> Option<()> {
        let tenant = self.some_tenant();
        self.world.tenants[tenant].requires_mfa = true;
        self.save_settings(tenant).await
    }

    /// The default tenant's settings are the file's.
    pub async fn save_settings(&mut self, tenant: usize) -> Option<()> {
        let entry = settings(&self.world.tenants[tenant]);
        self.record.note(entry.to_string());
        match tenant {
            0 => self.apply_file(false)?,
            _ => self.must(0, "PATCH tenants/acme", entry).await,
        }
        self.apply(Event::TenantChanged(tenant, "SettingsChanged"));
        Some(())
    }

    pub async fn disable_tenant(&mut self) -> Option<()> {
        self.set_tenant_disabled(true).await
    }

    pub async fn set_tenant_disabled(&mut self, disabled: bool) -> Option<()> {
        self.must(0, "PATCH tenants/acme", json!({ "disabled": disabled })).await;
        self.world.tenants[1].disabled = disabled;
        self.apply(Event::TenantChanged(1, if disabled { "TenantDisabled" } else { "TenantEnabled" }));
        Some(())
    }

    /// Deletes the second tenant and makes its namesake.
    pub async fn delete_tenant(&mut self) -> Option<()> {
        self.must(0, "DELETE tenants/acme", Value::Null).await;
        self.apply(Event::TenantDeleted(1));
        self.furnish(1).await;
        Some(())
    }

    pub async fn wait(&mut self) -> Option<()> {
        self.wait_for(&[MINUTE, 5 * MINUTE, 11 * MINUTE, HOUR])
    }

    pub async fn wait_long(&mut self) -> Option<()> {
        self.wait_for(&[13 * HOUR, DAY, SESSION_LIFE, SESSION_LIFE, 7 * DAY])
    }

    fn wait_for(&mut self, choices: &[i64]) -> Option<()> {
        let seconds = self.dice.pick(choices)?;
        self.record.note(format!("{seconds} s"));
        self.pass(seconds);
        self.site.server.settle();
        Some(())
    }
}
