//! What admins do to users.

use serde_json::{Value, json};

use super::admin::Need;
use crate::model::run::Run;
use crate::model::world::*;

impl Run {
    /// The file would undo much of what is done to the user whom it declares.
    fn undeclared(&mut self) -> Option<Who> {
        self.someone(|who, user| user.life == Life::Present && who.name != "fil")
    }

    pub async fn set_password(&mut self) -> Option<()> {
        let (who, password) = (self.anyone()?, self.site.unique("plum orbit lantern"));
        self.act_on(who, "PATCH ", json!({ "password": password })).await?;
        self.apply(Event::PasswordSet(who));
        self.add(Credential::of(who, Kind::Password, &password));
        Some(())
    }

    pub async fn set_address(&mut self) -> Option<()> {
        let who = self.undeclared()?;
        if self.world.user(who).is_active() && self.dice.chance(50) {
            self.reset_link(who).await;
        }
        let verified = self.dice.chance(30);
        self.give_address(who, self.new_address(who), verified).await?;
        if self.dice.chance(30) {
            self.give_address(who, self.world.user(who).former_address.clone()?, true).await?;
        }
        Some(())
    }

    pub async fn give_address(&mut self, who: Who, address: String, verified: bool) -> Option<()> {
        self.act_on(who, "PATCH ", json!({ "email": address, "email_verified": verified })).await?;
        self.world.user_mut(who).move_to(address);
        self.world.user_mut(who).verified = verified;
        self.apply(Event::AddressSet(who));
        Some(())
    }

    pub async fn reset_factors(&mut self) -> Option<()> {
        let who = self.anyone()?;
        self.act_on(who, "POST /reset-factors", Value::Null).await?;
        self.world.user_mut(who).factor = Factor::None;
        self.apply(Event::FactorsReset(who));
        Some(())
    }

    pub async fn end_session(&mut self) -> Option<()> {
        let who = self.anyone()?;
        let actor = self.actor(who.tenant, Some(who), 40).await;
        let number = self.open_session_of(who)?;
        let call = format!("DELETE sessions/{}", self.world.sessions[number].id);
        self.act_as(actor.as_ref(), who.tenant, Need::Over(who), &call, Value::Null).await?;
        self.apply(Event::SessionEnded(who, number));
        Some(())
    }

    pub async fn end_all_sessions(&mut self) -> Option<()> {
        let who = self.anyone()?;
        self.act_on(who, "DELETE /sessions", Value::Null).await?;
        self.apply(Event::AllSessionsEnded(who));
        Some(())
    }

    pub async fn disable_user(&mut self) -> Option<()> {
        let who = self.undeclared()?;
        self.disable(who).await
    }

    async fn disable(&mut self, who: Who) -> Option<()> {
        match self.dice.chance(50) {
            true => self.act_on(who, "POST /disable", Value::Null).await?,
            false => self.act_on(who, "PATCH ", json!({ "disabled": true })).await?,
        };
        self.world.user_mut(who).disabled = true;
        self.apply(Event::Disabled(who));
        Some(())
    }

    pub async fn delete_user(&mut self) -> Option<()> {
        let who = self.undeclared()?;
        self.delete(who).await
    }

    async fn delete(&mut self, who: Who) -> Option<()> {
        self.act_on(who, "DELETE ", Value::Null).await?;
        if self.world.user(who).life == Life::Present {
            self.world.user_mut(who).life = Life::Deleted { at: self.world.now };
        }
        self.apply(Event::Deleted(who));
        Some(())
    }

    pub async fn erase_user(&mut self) -> Option<()> {
        let who = self.someone(|who, user| user.life != Life::Erased && who.name != "fil")?;
        self.erase(who).await?;
        if who.name != "new" && self.dice.chance(50) {
            self.create_user(who).await;
        }
        Some(())
    }

    pub async fn erase(&mut self, who: Who) -> Option<()> {
        self.act_on(who, "POST /erase", Value::Null).await?;
        self.world.user_mut(who).life = Life::Erased;
        self.apply(Event::Erased(who));
        Some(())
    }

    pub async fn unlink_provider(&mut self) -> Option<()> {
        self.sign_in_upstream().await;
        let link = self.pick(|it| it.kind == Kind::ProviderLink && it.ended.is_none())?;
        let who = self.someone(|who, user| link.user == Some(who) && user.life == Life::Present)?;
        self.act_on(who, "DELETE /identities/corp", Value::Null).await?;
        self.apply(Event::Unlinked(who));
        Some(())
    }

    /// Someone who has deleted their own account and can still take that back.
    pub async fn self_deleted(&mut self) -> Option<Who> {
        let find = |run: &mut Self| {
            let world = run.world.clone();
            run.pick(|it| it.kind == Kind::RestoreLink && world.works(it, Place::LinkPage))?.user
        };
        if find(self).is_none() {
            self.delete_own_account().await?;
        }
        find(self)
    }

    pub async fn act_on_self_deleted(&mut self) -> Option<()> {
        let who = self.self_deleted().await?;
        match self.dice.pick(&["disable", "delete", "edit", "edit"])? {
            "disable" => self.disable(who).await,
            "delete" => self.delete(who).await,
            _ => {
                self.act_on(who, "PATCH ", json!({ "name": self.site.unique("Name") })).await?;
                self.apply(Event::DeletedUserEdited(who));
                Some(())
            }
        }
    }

    /// Takes something from the admin who made an invitation that is still good.
    pub async fn turn_on_inviter(&mut self) -> Option<()> {
        self.invite().await;
        let world = self.world.clone();
        let maker = self.pick(|it| it.maker.is_some() && world.works(it, Place::LinkPage))?.maker?;
        match self.dice.pick(&["disable", "erase", "demote", "demote"]).filter(|_| maker.name != "fil")? {
            "disable" => self.disable(maker).await,
            "erase" => self.erase(maker).await,
            _ => self.give_rank(maker, Rank::None).await,
        }
    }

    pub async fn bring_back_user(&mut self) -> Option<()> {
        let who = self.someone(|who, user| {
            !user.is_active() && who.name != "fil" && (who.name != "new" || user.life != Life::Erased)
        })?;
        match self.world.user(who).life {
            Life::Erased => {
                self.create_user(who).await;
                self.apply(Event::UserChanged(who, "NamesakeCreated"));
            }
            Life::Deleted { .. } => {
                self.act_on(who, "POST /restore", Value::Null).await?;
                self.world.user_mut(who).life = Life::Present;
                self.apply(Event::Restored(who));
            }
            Life::Present => {
                self.act_on(who, "POST /enable", Value::Null).await?;
                self.world.user_mut(who).disabled = false;
                self.apply(Event::UserChanged(who, "Enabled"));
            }
        }
        Some(())
    }

    pub async fn change_rank(&mut self) -> Option<()> {
        let (who, rank) = (self.undeclared()?, self.dice.pick(&[Rank::None, Rank::HelpDesk, Rank::Full])?);
        self.give_rank(who, rank).await
    }

    pub async fn give_rank(&mut self, who: Who, rank: Rank) -> Option<()> {
        let user = User { rank, ..self.world.user(who).clone() };
        self.rewrite(who, user, rank.role().filter(|_| rank != self.world.user(who).rank)).await
    }

    pub async fn change_holdings(&mut self) -> Option<()> {
        let who = self.undeclared()?;
        let name = self.dice.pick(&["careful", "staff", "payroll", "payroll", "wiki", "web"])?;
        self.toggle(who, name).await
    }

    pub async fn toggle(&mut self, who: Who, name: Name) -> Option<()> {
        let (mut user, tenant) = (self.world.user(who).clone(), &self.world.tenants[who.tenant]);
        let flip = |held: &mut bool| !std::mem::replace(held, !*held);
        let gains = match name {
            "careful" => flip(&mut user.careful),
            "staff" => flip(&mut user.staff),
            "web" if !tenant.clients[name].exists => return None,
            _ => !user.assigned.remove(name) && user.assigned.insert(name),
        };
        self.rewrite(who, user, gains.then_some(name)).await
    }

    async fn rewrite(&mut self, who: Who, user: User, gift: Option<Name>) -> Option<()> {
        let need = gift.map_or(Need::Over(who), |gift| Need::ToGive(who, gift));
        let (call, body) = match user.assigned != self.world.user(who).assigned && self.dice.chance(50) {
            true => (format!("PUT users/{}/services", user.id), json!({ "services": user.assigned })),
            false => (format!("PATCH users/{}", user.id), user.holdings()),
        };
        self.act(who.tenant, need, &call, body).await?;
        let stored = self.world.user_mut(who);
        (stored.rank, stored.careful, stored.staff, stored.assigned) =
            (user.rank, user.careful, user.staff, user.assigned);
        self.apply(Event::UserChanged(who, "HoldingsChanged"));
        Some(())
    }
}
