//! What a SCIM directory does.

use serde_json::{Value, json};

use crate::model::run::Run;
use crate::model::world::*;

fn replace(values: Value) -> Value {
    json!({ "Operations": [{ "op": "replace", "value": values }] })
}

impl Run {
    /// A directory does not see someone with an unverified address whom it never wrote to.
    fn visible(&mut self, wanted: impl Fn(&User) -> bool) -> Option<Who> {
        self.someone(|who, user| {
            let is_visible = user.life == Life::Present && (user.verified || user.directory_address.is_some());
            is_visible && who.name != "fil" && wanted(user)
        })
    }

    /// Returns whether the model is to follow. A directory may not write to an admin.
    async fn write(&mut self, who: Who, what: &str, method: &str, body: Value) -> bool {
        let user = self.world.user(who).clone();
        self.record.note(format!("{what} of {who:?}"));
        let may = user.rank == Rank::None || (what == "a SCIM deactivation" && user.directory_address.is_some());
        let outcome =
            self.site.as_directory(who.tenant, &format!("{method} Users/{}", user.id), body).await.succeeded();
        self.expect(what, may, &outcome);
        if may {
            self.world.user_mut(who).directory_address.get_or_insert(user.address);
        }
        may
    }

    pub async fn scim_deactivate(&mut self) -> Option<()> {
        let who = self.visible(|user| !user.disabled)?;
        let (method, body) = match self.dodge(who).await {
            Some(known_as) => ("PUT", json!({ "userName": known_as, "active": false })),
            None => ("PATCH", replace(json!({ "active": false }))),
        };
        if self.write(who, "a SCIM deactivation", method, body).await {
            self.world.user_mut(who).disabled = true;
            self.apply(Event::Disabled(who));
        }
        Some(())
    }

    /// Sometimes the user leaves the address that the directory knows, and another account takes it.
    async fn dodge(&mut self, who: Who) -> Option<String> {
        (self.world.user(who).rank == Rank::None && self.dice.chance(40)).then_some(())?;
        let known_as = self.world.user(who).address.clone();
        self.provision(who, known_as.clone()).await?;
        self.move_of(who).await?;
        self.must(who.tenant, "POST users", json!({ "email": known_as, "email_verified": true })).await;
        self.world.user_mut(who).former_address = None;
        Some(known_as)
    }

    async fn provision(&mut self, who: Who, address: String) -> Option<()> {
        let emails = json!([{ "value": address, "primary": true }]);
        let values = json!({ "userName": address, "emails": emails, "externalId": self.site.unique("external") });
        self.write(who, "a SCIM write", "PATCH", replace(values)).await.then_some(())?;
        let user = self.world.user_mut(who);
        user.directory_address = Some(address.clone());
        if user.address != address {
            user.move_to(address);
            user.verified = true;
            self.apply(Event::AddressSet(who));
        }
        Some(())
    }

    pub async fn scim_write(&mut self) -> Option<()> {
        let who = self.visible(|_| true)?;
        if self.world.user(who).disabled {
            if self.write(who, "a SCIM write", "PATCH", replace(json!({ "active": true }))).await {
                self.world.user_mut(who).disabled = false;
                self.apply(Event::UserChanged(who, "Enabled"));
            }
        } else if self.dice.chance(50) {
            self.reset_link(who).await;
            self.provision(who, self.new_address(who)).await;
        } else {
            let password = self.site.unique("plum orbit lantern");
            let values = json!({ "password": password, "externalId": self.site.unique("external") });
            if self.write(who, "a SCIM write", "PATCH", replace(values)).await {
                self.apply(Event::PasswordSet(who));
                self.add(Credential::of(who, Kind::Password, &password));
            }
        }
        Some(())
    }

    pub async fn scim_change_group(&mut self) -> Option<()> {
        let is_member = |who: Who, user: &User| user.life == Life::Present && user.staff && who.name != "fil";
        let member = self.someone(is_member).filter(|_| self.dice.chance(60));
        let who = member.or_else(|| self.visible(|user| !user.staff))?;
        if member.is_some() && self.dice.chance(50) {
            self.give_address(who, self.new_address(who), false).await?;
        }
        let groups = self.site.as_directory(who.tenant, "GET Groups?excludedAttributes=members", Value::Null).await;
        let call = format!("PATCH Groups/{}", self.done("a SCIM read", groups)?.json()["Resources"][0]["id"].as_str()?);
        let (id, op) = (self.world.user(who).id.clone(), if member.is_some() { "remove" } else { "add" });
        self.record.note(format!("{op} {who:?}"));
        let patch = json!({ "Operations": [{ "op": op, "path": "members", "value": [{ "value": id }] }] });
        let reply = self.site.as_directory(who.tenant, &call, patch).await;
        self.done("a SCIM change to a group", reply)?;
        self.world.user_mut(who).staff = member.is_none();
        self.apply(Event::UserChanged(who, "HoldingsChanged"));
        let stored = self.site.as_operator(who.tenant, &format!("GET users/{id}"), Value::Null).await;
        self.expect(
            "membership after a SCIM change",
            member.is_none(),
            &stored.worked_if(|user| user.json()["groups"][0] == "staff"),
        );
        Some(())
    }

    pub async fn scim_delete(&mut self) -> Option<()> {
        let who = self.visible(|_| true)?;
        if self.write(who, "a SCIM deletion", "DELETE", Value::Null).await {
            self.world.user_mut(who).life = Life::Deleted { at: self.world.now };
            self.apply(Event::Deleted(who));
        } else if self.world.user(who).directory_address.is_some() && !self.world.user(who).disabled {
            // An admin whom the directory once provisioned is deactivated instead.
            self.world.user_mut(who).disabled = true;
            self.apply(Event::Disabled(who));
        }
        Some(())
    }

    pub async fn scim_read(&mut self) -> Option<()> {
        let who = self.self_deleted().await?;
        let reply =
            self.site.as_directory(who.tenant, &format!("GET Users/{}", self.world.user(who).id), Value::Null).await;
        // A member of a group stays in sight, so that the directory goes on to remove them.
        self.expect("a SCIM read of a deleted user", self.world.user(who).staff, &reply.succeeded());
        self.apply(Event::UserChanged(who, "ScimRead"));
        let link = self.world.newest(who, Kind::RestoreLink)?.clone();
        self.attempt(&link, Place::LinkPage).await.map(drop)
    }
}
