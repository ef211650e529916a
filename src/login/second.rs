//! Answering `Step::SecondFactor`.

use super::guard::{Guard, Source};
use super::one_time::{self, Dispatch};
use super::passkey::{self, Assertion};
use super::{Pending, amr, password};
use crate::config::signin::Method;
use crate::context::Cx;
use crate::directory::factors::failures::Stage;
use crate::directory::factors::{self, codes, recovery, totp};
use crate::error::{Error, Refusal, Result};
use crate::messages::Messages;
use crate::sessions::flows::Flow;

impl Pending {
    pub(super) fn require(&self, method: Method) -> Result<(), Refusal> {
        require_among(&self.methods, method)
    }

    /// A code serves only the sign-in that asked for it.
    fn code_key(&self, flow: &Flow, channel: Method) -> String {
        format!("second {} {} {}", self.user.id, flow.id, channel.name())
    }

    /// Where codes on this channel go, in part.
    pub async fn destination(&self, cx: &Cx, channel: Method) -> Result<String> {
        Ok(one_time::masked(&self.recipient(cx, channel).await?))
    }

    /// The address that was enrolled, or else the account's email, which the step function has allowed.
    async fn recipient(&self, cx: &Cx, channel: Method) -> Result<String> {
        match factors::find(cx, &self.user.id, channel).await? {
            Some(factor) => factor.secret(cx),
            None => self.user.email.clone().filter(|_| channel == Method::Email).ok_or(Error::Stale),
        }
    }

    pub async fn has_code(&self, cx: &Cx, flow: &Flow, channel: Method) -> Result<bool> {
        codes::is_waiting(cx, &self.code_key(flow, channel)).await
    }

    pub async fn send_code(&self, cx: &Cx, flow: &Flow, messages: &Messages, channel: Method) -> Result<()> {
        let channels: Vec<Method> = self.methods.iter().copied().filter(|method| method.is_channel()).collect();
        require_among(&channels, channel)?;
        let dispatch = Dispatch {
            purpose: "second factor",
            key: &self.code_key(flow, channel),
            channel,
            recipient: &self.recipient(cx, channel).await?,
            user_id: Some(&self.user.id),
        };
        dispatch.send(cx, messages).await
    }

    /// Checks what the person typed by `method`, or with none by each kind of code that they have.
    pub async fn answer(
        &self,
        cx: &Cx,
        flow: &mut Flow,
        method: Option<Method>,
        typed: &str,
        remember: bool,
    ) -> Result<()> {
        method.map_or(Ok(()), |method| self.require(method))?;
        let asked =
            |candidate: &&Method| method.map_or(**candidate != Method::Password, |method| method == **candidate);
        let verify = async {
            for candidate in self.methods.iter().filter(asked) {
                if self.accepts(cx, flow, *candidate, typed).await? {
                    return Ok(Ok(*candidate));
                }
            }
            Ok(Err("wrong, used or expired second factor"))
        };
        let wrong = if method == Some(Method::Password) { "second.wrong_password" } else { "code.wrong" };
        let guard = Guard::new(cx, Source::of(flow, ""), Some(&self.user), Stage::Second).await?;
        let proven = guard.attempt(cx, wrong, Box::pin(verify)).await?;
        self.complete(cx, flow, amr::of(proven), remember).await
    }

    async fn accepts(&self, cx: &Cx, flow: &Flow, method: Method, typed: &str) -> Result<bool> {
        let (user_id, code) = (&self.user.id, one_time::tidy(typed));
        match method {
            Method::Totp => totp::spend(cx, user_id, &code).await,
            Method::Recovery => recovery::spend(cx, user_id, &code).await,
            Method::Password => Ok(password::verify(cx, Some(&self.user), typed).await?.is_ok()),
            Method::Passkey => Ok(false),
            Method::Email | Method::Sms => {
                let right = codes::spend(cx, &self.code_key(flow, method), &code).await?;
                if right && let Some(factor) = factors::find(cx, user_id, method).await? {
                    factor.note_use(cx).await?;
                }
                Ok(right)
            }
        }
    }

    pub async fn answer_with_passkey(
        &self,
        cx: &Cx,
        flow: &mut Flow,
        assertion: &Assertion<'_>,
        remember: bool,
    ) -> Result<()> {
        self.require(Method::Passkey)?;
        let (_, amr) = passkey::check(cx, flow, assertion, Some(&self.user.id)).await?;
        self.complete(cx, flow, amr, remember).await
    }

    pub(super) async fn complete(&self, cx: &Cx, flow: &mut Flow, factor: &str, remember: bool) -> Result<()> {
        let mut proof = super::new_proof(cx, &self.user.id, amr::with_factor(&self.amr, factor)).await?;
        (proof.remember_device, proof.origin) = (remember, self.origin.clone());
        if let Some(first) = flow.progress.proof.take() {
            (proof.password_stamp, proof.upstream_auth_time) = (first.password_stamp, first.upstream_auth_time);
        }
        flow.prove(cx, proof).await
    }
}

fn require_among(methods: &[Method], method: Method) -> Result<(), Refusal> {
    if methods.contains(&method) {
        return Ok(());
    }
    let offered: Vec<&str> = methods.iter().map(|method| method.name()).collect();
    Err(Refusal::new("invalid_request", format!("the method {} is not offered here", method.name()))
        .message("factors.not_offered")
        .compared(method.name(), offered.join(" ")))
}
