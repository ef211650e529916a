//! Getting and using mailed links.

use serde_json::{Value, json};

use super::admin::Need;
use super::sign_in::Start;
use crate::model::run::Run;
use crate::model::world::*;

impl Run {
    fn take_link(&mut self, link: Credential, address: &str) -> Option<Credential> {
        let Some(secret) = self.site.mailed_token(address) else {
            self.record.found(format!("{:?} was not mailed", link.kind), address.to_owned());
            return None;
        };
        let id = self.add(Credential { secret, address: address.to_owned(), ..link });
        Some(self.get(id))
    }

    pub fn new_address(&self, who: Who) -> String {
        format!("{}@example.com", self.site.unique(who.name))
    }

    pub async fn sign_up(&mut self) -> Option<()> {
        let tenant = self.some_tenant();
        let address = self.new_address(Who { tenant, name: "new" });
        let application = json!({ "email": address, "password": self.site.unique("plum orbit lantern") });
        let reply = self.site.post(tenant, "/v1/auth/register", application).await;
        self.done("a sign-up", reply)?;
        let link = self.take_link(Credential::new(tenant, Kind::SignUpLink, ""), &address)?;
        if self.dice.chance(50) {
            self.follow_link(&link).await;
        }
        Some(())
    }

    pub async fn ask_for_reset(&mut self) -> Option<()> {
        let who = self.someone(|_, user| user.is_active())?;
        self.reset_link(who).await.map(drop)
    }

    pub async fn reset_link(&mut self, who: Who) -> Option<Credential> {
        let address = self.world.user(who).address.clone();
        let reply = self.site.post(who.tenant, "/v1/auth/password/forgot", json!({ "email": address })).await;
        self.done("a request for a reset", reply)?;
        self.take_link(Credential::of(who, Kind::ResetLink, ""), &address)
    }

    pub async fn ask_for_verification(&mut self) -> Option<()> {
        let who = self.someone(|who, user| user.is_active() && who.name != "fil")?;
        if self.world.user(who).verified {
            self.give_address(who, self.new_address(who), false).await?;
        }
        let hand = self.hand(who).await?;
        self.own(&hand, ("/account", &[("verify_email", "yes")]), "POST /v1/me/email/verification", Value::Null)
            .await?;
        let address = self.world.user(who).address.clone();
        let link = self.take_link(Credential::of(who, Kind::VerifyLink, ""), &address)?;
        if self.dice.chance(50) {
            self.follow_link(&link).await;
        }
        Some(())
    }

    pub async fn ask_for_new_address(&mut self) -> Option<()> {
        let who = self.someone(|who, user| user.is_active() && who.name != "fil")?;
        self.address_link(who).await.map(drop)
    }

    async fn address_link(&mut self, who: Who) -> Option<Credential> {
        let (hand, address) = (self.hand(who).await?, self.new_address(who));
        self.own(&hand, ("/account/email", &[("email", &address)]), "POST /v1/me/email", json!({ "email": address }))
            .await?;
        self.take_link(Credential::of(who, Kind::AddressLink, ""), &address)
    }

    /// Favours those whose factor stays with their old address.
    pub async fn move_address(&mut self) -> Option<()> {
        let is_able = |who: Who, user: &User| user.is_active() && who.name != "fil";
        let who = self.someone(|who, user| is_able(who, user) && matches!(user.factor, Factor::Mailbox { .. }));
        let who = if who.is_some() { who } else { self.enrol("email").await.filter(|who| who.name != "fil") };
        let who = who.or_else(|| self.someone(is_able))?;
        self.move_of(who).await?;
        self.by_mailed_code(who).await;
        Some(())
    }

    pub async fn move_of(&mut self, who: Who) -> Option<()> {
        let link = self.address_link(who).await?;
        self.follow_link(&link).await
    }

    pub async fn invite(&mut self) -> Option<()> {
        let who = self.someone(|_, user| user.is_active())?;
        let actor = self.actor(who.tenant, Some(who), 85).await;
        let call = format!("POST users/{}/invite", self.world.user(who).id);
        let Some(reply) = self.act_as(actor.as_ref(), who.tenant, Need::Over(who), &call, Value::Null).await else {
            return Some(());
        };
        self.apply(Event::Invited(who));
        let mut link = Credential::of(who, Kind::Invitation, reply.json()["link"].as_str()?.split_once("token=")?.1);
        match actor {
            Some(token) if token.user.is_some() => link.maker = token.user,
            Some(token) => (link.clients, link.bought_with) = (token.clients, token.bought_with),
            None => {}
        }
        self.add(link);
        Some(())
    }

    pub async fn use_link(&mut self) -> Option<()> {
        let mut kinds = Kind::ALL.to_vec();
        self.dice.shuffle(&mut kinds);
        let link = kinds.into_iter().filter(|kind| kind.is_link()).find_map(|kind| {
            let is_recent = self.dice.chance(15);
            self.pick(|it| it.kind == kind && (is_recent || it.ended.is_none()))
        })?;
        self.follow_link(&link).await
    }

    async fn follow_link(&mut self, link: &Credential) -> Option<()> {
        let who = link.user.unwrap_or(Who { tenant: link.tenant, name: "new" });
        self.record.note(format!("link #{}", link.id));
        if !self.world.works(link, Place::Redemption) {
            self.attempt(link, Place::Redemption).await;
            return Some(());
        }
        if matches!(link.kind, Kind::VerifyLink | Kind::AddressLink) {
            return self.confirm_address(who, link.id).await;
        }
        if link.kind == Kind::SignUpLink && self.world.user(who).life != Life::Erased {
            self.erase(who).await?;
        }
        self.prepare(who);
        let (tab, password) = (self.site.tab(who.tenant), self.site.unique("plum orbit lantern"));
        let reply = if link.kind == Kind::ResetLink && self.dice.chance(50) {
            self.site
                .post(who.tenant, "/v1/auth/password/reset", json!({ "token": link.secret, "password": password }))
                .await
        } else {
            self.site.press_link(&tab, link, &password).await
        };
        let outcome = reply.succeeded();
        self.judge(&self.get(link.id), Place::Redemption, &outcome).then_some(())?;
        self.apply(Event::Spent(link.id));
        match link.kind {
            Kind::RestoreLink => {
                self.world.user_mut(who).life = Life::Present;
                self.apply(Event::Restored(who));
                return Some(());
            }
            Kind::SignUpLink => {
                let address = link.address.clone();
                let found = self.site.as_operator(who.tenant, &format!("GET users?q={address}"), Value::Null).await;
                let id = found.json()["items"][0]["id"].as_str().unwrap().to_owned();
                *self.world.user_mut(who) =
                    User { id, life: Life::Present, address, verified: true, ..User::default() };
            }
            Kind::ResetLink => self.apply(Event::PasswordReset(who)),
            _ => self.apply(Event::InvitationAccepted(who)),
        }
        self.add(Credential::of(who, Kind::Password, &password));
        let has_no_factor = self.world.user(who).factor == Factor::None;
        if !self.world.user(who).verified {
            self.world.user_mut(who).verified = has_no_factor;
            self.apply(Event::AddressClaimed(who));
        }
        if link.kind != Kind::ResetLink && has_no_factor {
            self.go_on(who, &tab, outcome.reply, Start::default()).await;
        } else if link.kind != Kind::ResetLink {
            self.expect(
                "a sign-in with one factor",
                false,
                &outcome.reply.worked_if(|page| !page.is_at("/login/verify")),
            );
        }
        Some(())
    }

    async fn confirm_address(&mut self, who: Who, link: Id) -> Option<()> {
        let (hand, link) = (self.hand(who).await?, self.get(link));
        self.world.works(&link, Place::Redemption).then_some(())?;
        let page = format!("/account/verify?token={}", link.secret);
        let (reply, cookie) =
            self.own(&hand, (&page, &[]), "POST /v1/me/email/verify", json!({ "token": link.secret })).await?;
        self.judge(&link, Place::Redemption, &reply.succeeded());
        self.apply(Event::Spent(link.id));
        self.world.user_mut(who).verified = true;
        if link.kind == Kind::AddressLink {
            self.world.user_mut(who).move_to(link.address);
            self.apply(Event::AddressConfirmed(who, hand.session?, hand.grant));
            self.replace_cookie(&hand, &cookie);
        }
        Some(())
    }
}

impl User {
    pub fn move_to(&mut self, address: String) {
        self.former_address = Some(std::mem::replace(&mut self.address, address));
    }
}
