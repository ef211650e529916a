//! What every guessable secret passes through: the limits per address and per account.

mod queue;

use queue::turn;

use super::challenge;
use crate::audit::Event;
use crate::context::Cx;
use crate::directory::factors::failures::{self, Counter, Stage, Tally};
use crate::directory::factors::familiar;
use crate::directory::letters;
use crate::directory::users::{self, User};
use crate::error::{Error, Refusal, Result};
use crate::limits::{self, Limit};
use crate::sessions::flows::Flow;

/// Where an attempt comes from.
#[derive(Clone, Copy)]
pub(super) struct Source<'a> {
    client_id: Option<&'a str>,
    /// The secret in the device's cookie.
    device: Option<&'a str>,
    /// The solution of a bot challenge.
    solution: &'a str,
}

impl<'a> Source<'a> {
    pub fn of(flow: &'a Flow, solution: &'a str) -> Self {
        Self { client_id: flow.demands.client_id.as_deref(), device: flow.device.as_deref(), solution }
    }
}

/// What a secret is worth, or why it is worth nothing. Only admins learn the reason.
pub(super) type Verdict<T> = std::result::Result<T, &'static str>;

pub(super) struct Guard<'a> {
    source: Source<'a>,
    user: Option<&'a User>,
    stage: Stage,
    /// Decides the challenges, waits and locks that the caller sees.
    counter: Counter,
    /// Where `counter` is a name's: the failures under all of the account's names. Nothing in a reply shows it.
    account: Option<Counter>,
    known_device: bool,
}

/// The form under which `users::find_by_login` compares a name.
pub(super) fn canonical(name: &str) -> String {
    failures::canonical(name)
}

impl<'a> Guard<'a> {
    /// Each name is counted by itself, so that no defence shows whether it has an account or shares one with another.
    pub async fn first(cx: &Cx, source: Source<'a>, name: &str, user: Option<&'a User>, stage: Stage) -> Result<Self> {
        let guard = Self::new(cx, source, user, stage).await?;
        if guard.known_device {
            return Ok(guard);
        }
        Ok(Self { counter: Counter::of_name(cx, stage, name), account: user.and(Some(guard.counter)), ..guard })
    }

    pub async fn new(cx: &Cx, source: Source<'a>, user: Option<&'a User>, stage: Stage) -> Result<Self> {
        let user_id = user.map_or("", |user| &user.id);
        let known_device = is_known(cx, user_id, source.device).await?;
        let counter = Counter::of_user(cx, stage, user_id, known_device);
        Ok(Self { source, user, stage, counter, account: None, known_device })
    }

    /// Runs `check` if the limits allow, and counts its failure. `wrong` is what a person is told then.
    pub async fn attempt<T>(
        &self,
        cx: &Cx,
        wrong: &'static str,
        check: impl Future<Output = Result<Verdict<T>>>,
    ) -> Result<T> {
        let options = &cx.config.server.limits;
        if !options.enabled {
            return self.judge(cx, wrong, check.await?, false).await;
        }
        // One at a time, so that parallel guesses cannot overshoot the counter.
        let _turn = turn(self.counter.key_hash.clone(), 1).await?;
        let tally = self.counter.read(cx).await?;
        let retry_after = tally.blocked_until(options) - cx.now();
        if retry_after > 0 {
            return Err(Error::TooMany { retry_after });
        }
        // The owner may share an address with the guesser.
        let address = (!self.known_device).then(|| limits::address_key(cx.caller.address));
        let limit =
            Limit { name: "failed sign-ins", max: options.failures_per_address, window: options.failure_window };
        let mut _place = None;
        if let Some(address) = &address {
            // Each attempt counts as failed until it succeeds, so a crowd at one address must queue.
            _place = Some(turn(cx.hash(limit.name, address), limit.max.div_ceil(2)).await?);
            cx.take(limit, address).await?;
        }
        if self.wants_challenge(cx, &tally) && !challenge::spend(cx, self.source.solution).await? {
            return Err(challenge_required().into());
        }
        let mut verdict = check.await;
        // Read after the check, since attempts under other names do not queue with this one: the wait would link them.
        let overall = self.overall(cx).await?;
        let locked = overall.is_locked(options, cx.now());
        if locked {
            verdict = verdict.and(Ok(Err("the account is locked after failures under its other names")));
        }
        if let Some(address) = address.filter(|_| !matches!(verdict, Ok(Err(_)))) {
            cx.refund(limit, &address).await?;
        }
        let value = self.judge(cx, wrong, verdict?, locked).await?;
        // An account's wrong passwords stay until the whole sign-in succeeds: they count as risk.
        let forgiven = self.stage != Stage::First;
        if tally.failures > 0 && (forgiven || self.account.is_some()) {
            self.counter.clear(cx).await?;
        }
        if let Some(account) = self.account.as_ref().filter(|_| forgiven && overall.failures > 0) {
            account.clear(cx).await?;
        }
        Ok(value)
    }

    /// A name with no account costs the same read.
    async fn overall(&self, cx: &Cx) -> Result<Tally> {
        let tally = self.account.as_ref().unwrap_or(&self.counter).read(cx).await?;
        Ok(if self.account.is_some() { tally } else { Tally::default() })
    }

    fn wants_challenge(&self, cx: &Cx, tally: &Tally) -> bool {
        let options = &cx.config.server.limits;
        options.enabled && self.stage != Stage::Second && tally.failures >= i64::from(options.challenge_after)
    }

    /// An attempt on an account that is `locked` was no guess, so it does not prolong the lock.
    async fn judge<T>(&self, cx: &Cx, wrong: &'static str, verdict: Verdict<T>, locked: bool) -> Result<T> {
        let reason = match verdict {
            Ok(value) => return Ok(value),
            Err(reason) => reason,
        };
        let (cx, options) = (cx.begin().await?, &cx.config.server.limits);
        failure(self.source.client_id, self.user.map(|user| user.id.as_str()), reason).record(&cx).await?;
        let (counters, mut locks) = ([Some(&self.counter), self.account.as_ref().filter(|_| !locked)], false);
        for counter in counters.into_iter().flatten().filter(|_| options.enabled) {
            locks |= counter.add(&cx).await? == i64::from(options.lock_after);
        }
        if let Some(user) = self.user.filter(|_| locks && !locked) {
            Event::new("user.locked").user(&user.id).record(&cx).await?;
            if self.stage == Stage::Second {
                letters::notify(&cx, user, "factors.mail.guessing").await?;
            }
        }
        cx.commit().await?;
        Err(invalid_credentials(wrong, reason).into())
    }
}

/// Whether the user has signed in from the device with this cookie.
pub(super) async fn is_known(cx: &Cx, user_id: &str, device: Option<&str>) -> Result<bool> {
    Ok(familiar::device(cx, user_id, device).await?.is_some())
}

pub(super) fn failure(client_id: Option<&str>, user_id: Option<&str>, reason: &str) -> Event {
    user_id.into_iter().fold(Event::new("login.failed").client(client_id).detail("reason", reason), Event::user)
}

pub(super) fn invalid_credentials(message: &'static str, reason: &str) -> Refusal {
    Refusal::new("invalid_credentials", "the sign-in details are wrong").status(401).message(message).because(reason)
}

fn challenge_required() -> Refusal {
    Refusal::new("challenge_required", "solve a challenge from /v1/auth/challenge and send it as `solution`")
        .status(401)
        .message("login.challenge")
        .because("this name has had too many failures, and the attempt had no fresh proof of work")
        .fix("Allow scripts on the login page, or wait for limits.lock_duration to pass.")
}

/// The challenge that the next attempt on this name must solve, if any.
pub async fn challenge_for(cx: &Cx, flow: &Flow, name: &str, stage: Stage) -> Result<Option<challenge::Challenge>> {
    let user = users::find_by_login(cx, name).await?;
    let guard = Guard::first(cx, Source::of(flow, ""), name, user.as_ref(), stage).await?;
    guard.wants_challenge(cx, &guard.counter.read(cx).await?).then(|| challenge::issue(cx)).transpose()
}
