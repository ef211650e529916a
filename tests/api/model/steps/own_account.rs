//! What people do to their own account, on its pages or by `/v1/me`.

use serde_json::{Value, json};

use super::sign_in::Start;
use crate::model::run::Run;
use crate::model::world::*;
use crate::support::Reply;

/// A page's route and form.
type Form<'a> = (&'a str, &'a [(&'a str, &'a str)]);

impl Run {
    /// A cookie or a token from a sign-in of the last few minutes, which is made if need be.
    pub async fn hand(&mut self, who: Who) -> Option<Credential> {
        if self.dice.chance(50) { self.fresh_token(who).await } else { self.fresh_cookie(who).await }
    }

    fn is_fresh(&self, it: &Credential, place: Place) -> bool {
        self.world.works(it, place) && self.world.now - it.proof.at < 3 * MINUTE
    }

    pub async fn fresh_cookie(&mut self, who: Who) -> Option<Credential> {
        match self.world.newest(who, Kind::SessionCookie).filter(|it| self.is_fresh(it, Place::AccountPage)) {
            Some(cookie) => Some(cookie.clone()),
            None => self.by_password(who, Start::default()).await,
        }
    }

    pub async fn fresh_token(&mut self, who: Who) -> Option<Credential> {
        if self.dice.chance(60)
            && let Some(cookie) = self.fresh_cookie(who).await
            && self.world.works(&cookie, Place::Authorize("web", "openid doorward:me"))
        {
            let code = self.code_for(&cookie, "web", "openid doorward:me").await?;
            return self.redeem(&code).await;
        }
        self.by_json(who).await
    }

    /// Also returns the session's cookie afterwards, if the hand is one.
    pub async fn own(&mut self, hand: &Credential, form: Form<'_>, call: &str, body: Value) -> Option<(Reply, String)> {
        self.record.note(format!("with #{}", hand.id));
        if hand.kind != Kind::SessionCookie {
            let reply = self.site.call(hand.tenant, &hand.secret, call, body).await;
            return Some((self.done("a person's own change", reply)?, String::new()));
        }
        let tab = self.site.tab(hand.tenant).holding(&self.world, hand);
        let outcome = tab.post(form.0, form.1).await.worked_if(|page| page.status == 200 && !page.is_at("/login"));
        self.expect("a person's own change", true, &outcome)?;
        Some((outcome.reply, tab.cookie("session").unwrap_or_default()))
    }

    /// When a page has ended all else, a copy of the cookie must be of no use.
    pub fn replace_cookie(&mut self, hand: &Credential, cookie: &str) {
        if hand.kind == Kind::SessionCookie {
            self.apply(Event::CookieReplaced(hand.id));
            self.add(hand.derive(Kind::SessionCookie, cookie));
        }
    }

    /// An active user, and what they act with. Its session has often led to much else.
    async fn owner(&mut self, wanted: impl Fn(Who, &User) -> bool) -> Option<(Who, Credential)> {
        let who = self.someone(|who, user| user.is_active() && wanted(who, user))?;
        let hand = self.hand(who).await?;
        if let Some(cookie) = self.world.newest(who, Kind::SessionCookie).cloned()
            && self.dice.chance(40)
        {
            self.gather_with(&cookie).await;
        }
        Some((who, hand))
    }

    pub async fn sign_out(&mut self) -> Option<()> {
        let world = self.world.clone();
        let it = self.pick(|it| {
            let signs_out = it.kind == Kind::SessionCookie || (it.kind == Kind::RefreshToken && it.holder() == "json");
            signs_out && it.ended.is_none() && !world.tenants[it.tenant].disabled
        })?;
        let reply = if it.kind == Kind::SessionCookie {
            let tab = self.site.tab(it.tenant).holding(&self.world, &it);
            let page = tab.open("/logout").await;
            if page.body.contains("<form") { tab.browser.submit(&page, &[]).await } else { page }
        } else {
            self.site.post(it.tenant, "/v1/auth/logout", json!({ "refresh_token": it.secret })).await
        };
        self.done("a sign-out", reply)?;
        self.apply(Event::SignedOut(it.user?, it.session?));
        Some(())
    }

    pub fn open_session_of(&mut self, who: Who) -> Option<usize> {
        let sessions = self.world.sessions.iter().enumerate().filter(|(_, one)| one.open && one.who == who);
        self.dice.pick(&sessions.map(|(number, _)| number).collect::<Vec<_>>())
    }

    pub async fn end_own_session(&mut self) -> Option<()> {
        let (who, hand) = self.owner(|_, _| true).await?;
        let number = self.open_session_of(who)?;
        let id = self.world.sessions[number].id.clone();
        // The page would send its own session's end on to the login page.
        (hand.kind != Kind::SessionCookie || hand.session != Some(number)).then_some(())?;
        self.own(&hand, ("/account", &[("end_session", &id)]), &format!("DELETE /v1/me/sessions/{id}"), Value::Null)
            .await?;
        self.apply(Event::SessionEnded(who, number));
        Some(())
    }

    pub async fn sign_out_elsewhere(&mut self) -> Option<()> {
        let (who, hand) = self.owner(|_, _| true).await?;
        let (_, cookie) = self
            .own(&hand, ("/account", &[("end_other_sessions", "yes")]), "DELETE /v1/me/sessions", Value::Null)
            .await?;
        self.apply(Event::SignedOutElsewhere(who, hand.session?));
        self.replace_cookie(&hand, &cookie);
        Some(())
    }

    pub async fn change_password(&mut self) -> Option<()> {
        let (who, hand) = self.owner(|_, _| true).await?;
        let (old, new) = (self.password_of(who).secret, self.site.unique("plum orbit lantern"));
        let form = [("current_password", old.as_str()), ("password", &new)];
        let (_, cookie) =
            self.own(&hand, ("/account/password", &form), "POST /v1/me/password", Value::from_iter(form)).await?;
        self.apply(Event::PasswordChanged(who, hand.session?, hand.grant));
        self.add(Credential::of(who, Kind::Password, &new));
        self.replace_cookie(&hand, &cookie);
        Some(())
    }

    pub async fn withdraw_consent(&mut self) -> Option<()> {
        let world = self.world.clone();
        let token = self.pick(|it| {
            it.kind == Kind::RefreshToken
                && it.holder() != "json"
                && it.ended.is_none()
                && world.now + HOUR < it.expires_at
        })?;
        let (who, app) = (token.user?, token.holder());
        let hand = self.hand(who).await?;
        self.get(token.id).ended.is_none().then_some(())?;
        let id = self.world.tenants[who.tenant].clients[app].id.clone();
        self.own(&hand, ("/account", &[("disconnect", &id)]), &format!("DELETE /v1/me/apps/{id}"), Value::Null).await?;
        self.apply(Event::ConsentWithdrawn(who, app));
        Some(())
    }

    pub async fn delete_own_account(&mut self) -> Option<()> {
        let (who, hand) = self.owner(|who, user| user.rank == Rank::None && who.name != "fil").await?;
        self.site.discard_mail();
        self.own(&hand, ("/account/delete", &[]), "DELETE /v1/me", Value::Null).await?;
        self.world.user_mut(who).life = Life::Deleted { at: self.world.now };
        self.apply(Event::Deleted(who));
        if let Some(token) = self.site.mailed_token(&self.world.user(who).address) {
            self.add(Credential::of(who, Kind::RestoreLink, &token));
        }
        Some(())
    }
}
