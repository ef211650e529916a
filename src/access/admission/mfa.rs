//! Whether what a person has proven is enough, and if not, what else they can prove. It reads no
//! storage and no clock: `login::assurance` brings the facts.

use super::decide::{Assurance, lacks_second_factor};
use crate::config::signin::{Method, MfaRule};

/// How long proven factors wait for the rest.
pub const PROOF_SECONDS: i64 = 300;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stage {
    /// A first factor has just been proven.
    SignIn,
    /// A session that is already open is to serve another request.
    Session,
}

#[derive(Clone)]
pub struct Situation {
    pub stage: Stage,
    /// The strictest rule that applies.
    pub rule: MfaRule,
    /// Whether any of the rules is `on_risk`. A stricter one must not take away its emailed code.
    pub mails_on_risk: bool,
    /// The request itself asks for two factors.
    pub demanded: bool,
    pub assurance: Assurance,
    pub signs: Signs,
    pub means: Means,
}

/// Signs of risk. They count under `on_risk` and `required`.
#[derive(Clone, Default)]
pub struct Signs {
    /// No sign-in with two factors has been made on this device, or none from this network.
    pub unfamiliar: bool,
    pub recent_failures: bool,
    /// The session's cookie has come from another browser or an unknown network.
    pub moved: bool,
}

/// What the account has, and what works just now.
#[derive(Clone, Default)]
pub struct Means {
    /// Without the recovery codes.
    pub enrolled: Vec<Method>,
    pub has_recovery_codes: bool,
    pub has_password: bool,
    /// The channel of the code that stood in for the password.
    pub first_channel: Option<Method>,
    /// That code went to the very address that is enrolled as a factor.
    pub first_was_enrolled: bool,
    /// Methods that this server cannot offer, as mail with no relay.
    pub unavailable: Vec<Method>,
    pub sms_is_failing: bool,
    /// A code to the account's own address can serve without having been enrolled.
    pub email_stands_in: bool,
    pub enrollable: Vec<Method>,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Decision {
    Enough,
    /// One of these, best first.
    Prove(Vec<Method>),
    /// The account has no second factor yet.
    Enrol(Vec<Method>),
    SignInAgain,
    /// A second factor is needed and none can be used.
    Impossible,
}

pub fn decide(situation: &Situation) -> Decision {
    let Situation { stage, rule, demanded, assurance, ref signs, ref means, .. } = *situation;
    let (watchful, single) = (rule >= MfaRule::OnRisk, !assurance.multi_factor);
    let moved = watchful && stage == Stage::Session && signs.moved;
    // A session may have opened under a laxer rule, which let a risk pass.
    let risky =
        moved || (watchful && single && (signs.unfamiliar || (stage == Stage::SignIn && signs.recent_failures)));
    // An emailed code can make two factors of an account that has enrolled none.
    let owes_enrolment = rule == MfaRule::Required && means.enrolled.is_empty();
    let provable = provable(situation, risky);
    let has_unproven_factor = stage == Stage::SignIn && single && !assurance.remembered_device && provable.is_some();
    if !(risky || owes_enrolment || has_unproven_factor || lacks_second_factor(rule, demanded, assurance)) {
        return Decision::Enough;
    }
    match provable {
        Some(methods) if methods.is_empty() => Decision::Impossible,
        Some(methods) => Decision::Prove(methods),
        // A cookie, ours or a provider's, may be stolen, and is not enough to choose the account's first factor with.
        None if moved || assurance.age >= PROOF_SECONDS => Decision::SignInAgain,
        None if means.enrollable.is_empty() => Decision::Impossible,
        None => Decision::Enrol(means.enrollable.clone()),
    }
}

/// `None` when the account has no further factor. An empty list means that it has, and that none works now.
fn provable(Situation { means, mails_on_risk, .. }: &Situation, risky: bool) -> Option<Vec<Method>> {
    let mut methods: Vec<Method> =
        means.enrolled.iter().copied().filter(|method| Some(*method) != means.first_channel).collect();
    if methods.is_empty() && !means.enrolled.is_empty() {
        // The account's address can be changed with one factor, so only the enrolled one counts as the factor.
        if !means.first_was_enrolled {
            methods.clone_from(&means.enrolled);
        } else if means.has_password {
            methods.push(Method::Password);
        }
    }
    if methods.is_empty() {
        return (risky && *mails_on_risk && means.email_stands_in).then(|| vec![Method::Email]);
    }
    // A mailbox also resets the password, so it stands in only for those who have nothing else.
    if methods == [Method::Sms]
        && means.email_stands_in
        && (means.sms_is_failing || means.unavailable.contains(&Method::Sms))
    {
        methods.push(Method::Email);
    }
    methods.extend(means.has_recovery_codes.then_some(Method::Recovery));
    methods.retain(|method| !means.unavailable.contains(method));
    methods.sort();
    methods.dedup();
    Some(methods)
}

#[cfg(test)]
mod tests {
    use Decision::*;
    use Method::*;

    use super::*;

    type Change = fn(&mut Situation);

    const SESSION: Change = |it| it.stage = Stage::Session;
    const OLD: Change = |it| it.assurance.age = PROOF_SECONDS;
    const ON_RISK: Change = |it| (it.rule, it.mails_on_risk) = (it.rule.max(MfaRule::OnRisk), true);
    const REQUIRED: Change = |it| it.rule = MfaRule::Required;
    const DEMANDED: Change = |it| it.demanded = true;
    const TWO_FACTORS: Change = |it| it.assurance.multi_factor = true;
    const REMEMBERED: Change = |it| it.assurance.remembered_device = true;
    const UNFAMILIAR: Change = |it| it.signs.unfamiliar = true;
    const FAILURES: Change = |it| it.signs.recent_failures = true;
    const MOVED: Change = |it| it.signs.moved = true;
    const TOTP: Change = |it| it.means.enrolled.push(Totp);
    const PASSKEY: Change = |it| it.means.enrolled.push(Passkey);
    const EMAIL: Change = |it| it.means.enrolled.push(Email);
    const SMS: Change = |it| it.means.enrolled.push(Sms);
    const RECOVERY: Change = |it| it.means.has_recovery_codes = true;
    const MAILBOX: Change = |it| it.means.email_stands_in = true;
    const SMS_FAILING: Change = |it| it.means.sms_is_failing = true;
    const NO_SMS: Change = |it| it.means.unavailable.push(Sms);
    const NO_PASSWORD: Change = |it| it.means.has_password = false;
    const BY_OTHER_MAILBOX: Change = |it| it.means.first_channel = Some(Email);
    const BY_ENROLLED_MAILBOX: Change =
        |it| (it.means.first_channel, it.means.first_was_enrolled) = (Some(Email), true);

    /// Each row changes a sign-in by password alone, under `optional`, to an account with no factor.
    fn check(table: &[(&[Change], Decision)]) {
        for (row, (changes, expected)) in table.iter().enumerate() {
            let mut situation = Situation {
                stage: Stage::SignIn,
                rule: MfaRule::Optional,
                mails_on_risk: false,
                demanded: false,
                assurance: Assurance { age: PROOF_SECONDS - 1, multi_factor: false, remembered_device: false },
                signs: Signs::default(),
                means: Means { has_password: true, enrollable: vec![Totp], ..Means::default() },
            };
            changes.iter().for_each(|change| change(&mut situation));
            assert_eq!(decide(&situation), *expected, "row {row}");
        }
    }

    #[test]
    fn when_a_sign_in_needs_a_second_factor() {
        check(&[
            (&[], Enough),
            (&[UNFAMILIAR, FAILURES, MOVED], Enough),
            (&[TOTP], Prove(vec![Totp])),
            (&[TOTP, TWO_FACTORS], Enough),
            (&[TOTP, REMEMBERED], Enough),
            (&[TOTP, REMEMBERED, DEMANDED], Prove(vec![Totp])),
            (&[DEMANDED], Enrol(vec![Totp])),
            (&[DEMANDED, OLD], SignInAgain),
            (&[TOTP, OLD], Prove(vec![Totp])),
            (&[DEMANDED, |it| it.means.enrollable.clear()], Impossible),
            (&[ON_RISK, MOVED], Enough),
            (&[ON_RISK, UNFAMILIAR], Enrol(vec![Totp])),
            (&[ON_RISK, FAILURES, MAILBOX], Prove(vec![Email])),
            (&[ON_RISK, MAILBOX], Enough),
            (&[ON_RISK, UNFAMILIAR, TWO_FACTORS], Enough),
            (&[ON_RISK, TOTP, REMEMBERED], Enough),
            (&[ON_RISK, TOTP, REMEMBERED, FAILURES], Prove(vec![Totp])),
            (&[REQUIRED], Enrol(vec![Totp])),
            (&[REQUIRED, UNFAMILIAR, MAILBOX], Enrol(vec![Totp])),
            (&[REQUIRED, ON_RISK, UNFAMILIAR, MAILBOX], Prove(vec![Email])),
            (&[REQUIRED, TWO_FACTORS], Enrol(vec![Totp])),
            (&[REQUIRED, REMEMBERED], Enrol(vec![Totp])),
            (&[REQUIRED, TOTP, TWO_FACTORS], Enough),
            (&[REQUIRED, TOTP, REMEMBERED], Enough),
            (&[REQUIRED, TOTP, REMEMBERED, UNFAMILIAR], Prove(vec![Totp])),
        ]);
    }

    #[test]
    fn when_an_open_session_needs_one() {
        check(&[
            (&[SESSION, TOTP, MOVED, UNFAMILIAR], Enough),
            (&[SESSION, TOTP, DEMANDED, OLD], Prove(vec![Totp])),
            (&[SESSION, TOTP, DEMANDED, TWO_FACTORS], Enough),
            (&[SESSION, TOTP, REQUIRED], Prove(vec![Totp])),
            (&[SESSION, TOTP, REQUIRED, REMEMBERED], Enough),
            (&[SESSION, TOTP, ON_RISK, FAILURES], Enough),
            (&[SESSION, TOTP, ON_RISK, UNFAMILIAR], Prove(vec![Totp])),
            (&[SESSION, TOTP, ON_RISK, UNFAMILIAR, TWO_FACTORS], Enough),
            (&[SESSION, TOTP, ON_RISK, MOVED, TWO_FACTORS], Prove(vec![Totp])),
            (&[SESSION, ON_RISK, MOVED], SignInAgain),
            (&[SESSION, ON_RISK, MOVED, MAILBOX], Prove(vec![Email])),
            (&[SESSION, REQUIRED], Enrol(vec![Totp])),
            (&[SESSION, REQUIRED, OLD], SignInAgain),
        ]);
    }

    #[test]
    fn what_can_serve_as_the_second_factor() {
        check(&[
            (&[RECOVERY, TOTP, PASSKEY, PASSKEY], Prove(vec![Passkey, Totp, Recovery])),
            (&[EMAIL], Prove(vec![Email])),
            (&[EMAIL, BY_ENROLLED_MAILBOX], Prove(vec![Password])),
            (&[EMAIL, BY_ENROLLED_MAILBOX, NO_PASSWORD], Enough),
            (&[EMAIL, BY_ENROLLED_MAILBOX, NO_PASSWORD, DEMANDED], Enrol(vec![Totp])),
            (&[EMAIL, BY_OTHER_MAILBOX], Prove(vec![Email])),
            (&[EMAIL, BY_OTHER_MAILBOX, NO_PASSWORD, DEMANDED], Prove(vec![Email])),
            (&[EMAIL, TOTP, BY_OTHER_MAILBOX], Prove(vec![Totp])),
            (&[EMAIL, TOTP, BY_ENROLLED_MAILBOX], Prove(vec![Totp])),
            (&[BY_ENROLLED_MAILBOX], Enough),
            (&[SMS, MAILBOX], Prove(vec![Sms])),
            (&[SMS, MAILBOX, SMS_FAILING], Prove(vec![Email, Sms])),
            (&[SMS, MAILBOX, NO_SMS], Prove(vec![Email])),
            (&[SMS, SMS_FAILING], Prove(vec![Sms])),
            (&[SMS, TOTP, MAILBOX, SMS_FAILING], Prove(vec![Totp, Sms])),
            (&[SMS, NO_SMS], Impossible),
            (&[SMS, NO_SMS, RECOVERY], Prove(vec![Recovery])),
        ]);
    }
}
