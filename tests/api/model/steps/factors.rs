//! Second factors and links to the upstream provider.

use serde_json::{Value, json};

use crate::model::run::Run;
use crate::model::world::*;
use crate::signin::authenticator::Authenticator;

impl Run {
    async fn factor_call(&mut self, token: &Credential, call: &str, body: Value) -> Option<Value> {
        let reply = self.site.call(token.tenant, &token.secret, &call.replacen(' ', " /v1/me/factors", 1), body).await;
        Some(serde_json::from_str(&self.done("a change of factors", reply)?.body).unwrap_or_default())
    }

    pub async fn add_factor(&mut self) -> Option<()> {
        self.enrol("totp").await.map(drop)
    }

    /// Gives someone their first factor.
    pub async fn enrol(&mut self, method: &str) -> Option<Who> {
        let who = self.someone(|_, user| user.is_active() && user.verified && user.factor == Factor::None)?;
        let token = self.fresh_token(who).await?;
        // The sign-in may have had to enrol one.
        let user = Some(self.world.user(who).clone()).filter(|user| user.factor == Factor::None)?;
        self.record.note(format!("{method} for {who:?}"));
        self.prepare(who);
        self.site.discard_mail();
        let offer = self.factor_call(&token, "POST ", json!({ "method": method })).await?;
        let mut answer = json!({ "ticket": offer["ticket"] });
        let passkey = Authenticator::new(&self.site.server.origin);
        match method {
            "totp" => answer["code"] = json!(self.app_code(who, offer["secret"].as_str()?)),
            "email" => answer["code"] = json!(self.site.mailed_code(&user.address)),
            _ => answer["credential"] = passkey.create(&offer["options"]),
        }
        let enrolled = self.factor_call(&token, "POST /verify", answer).await?;
        self.world.user_mut(who).factor = match method {
            "totp" => Factor::App { seed: offer["secret"].as_str()?.to_owned() },
            "email" => Factor::Mailbox { address: user.address },
            _ => {
                let name = self.site.unique("passkey");
                self.site.passkeys.borrow_mut().insert(name.clone(), passkey);
                self.add(Credential::of(who, Kind::Passkey, &name));
                Factor::Passkey { recovery_codes: serde_json::from_value(enrolled["recovery_codes"].clone()).unwrap() }
            }
        };
        self.apply(Event::UserChanged(who, "FactorAdded"));
        Some(who)
    }

    pub async fn remove_factor(&mut self) -> Option<()> {
        let who = self.someone(|_, user| user.is_active() && user.factor != Factor::None)?;
        self.maybe_remember(who).await;
        let token = self.by_json(who).await?;
        let listed = self.factor_call(&token, "GET ", Value::Null).await?;
        self.factor_call(&token, &format!("DELETE /{}", listed["factors"][0]["id"].as_str()?), Value::Null).await?;
        self.world.user_mut(who).factor = Factor::None;
        self.apply(Event::FactorRemoved(who));
        // With no factor left to ask for, any call may finish such a sign-in.
        self.forget(|it| it.kind == Kind::SignInInProgress && it.user == Some(who));
        Some(())
    }

    pub async fn forget_devices(&mut self) -> Option<()> {
        let who = self.someone(|_, user| user.is_active() && matches!(user.factor, Factor::App { .. }))?;
        self.remembered_device(who).await?;
        let token = self.fresh_token(who).await?;
        self.factor_call(&token, "DELETE /remembered-devices", Value::Null).await?;
        self.apply(Event::DevicesForgotten(who));
        Some(())
    }

    async fn maybe_remember(&mut self, who: Who) {
        if matches!(self.world.user(who).factor, Factor::App { .. }) {
            self.remembered_device(who).await;
        }
    }

    pub async fn link_provider(&mut self) -> Option<()> {
        let world = self.world.clone();
        let who = self.someone(|who, user| {
            let is_linked = world.newest(who, Kind::ProviderLink).is_some_and(|link| link.ended.is_none());
            user.is_active() && user.verified && !is_linked && world.tenants[who.tenant].has_provider
        })?;
        let cookie = self.fresh_cookie(who).await?;
        (cookie.proof.two_factors || self.world.user(who).factor == Factor::None).then_some(())?;
        let (tab, subject) = (self.site.tab(who.tenant).holding(&self.world, &cookie), self.site.unique("subject"));
        let departure = tab.post("/account/providers", &[("link", "corp")]).await;
        let page = self.site.visit_provider(&tab, departure, &subject, self.world.now).await;
        self.expect("a link to a provider", true, &page.worked_if(|page| page.is_at("/account/providers")))?;
        self.add(Credential::of(who, Kind::ProviderLink, &subject));
        Some(())
    }
}
