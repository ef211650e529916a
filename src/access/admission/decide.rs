//! The verdict on who may come in. It reads no storage and no clock: `super` brings the facts.

use crate::config::signin::MfaRule;

/// What a route or a request asks of the sign-in, beside the rules of the tenant, the roles and the apps.
#[derive(Clone, Copy, Default)]
pub struct Requirements {
    /// In seconds.
    pub max_age: Option<i64>,
    /// A remembered device does not meet this.
    pub multi_factor: bool,
}

/// How well, and how recently, a person has proven who they are.
#[derive(Clone, Copy)]
pub struct Assurance {
    /// Seconds since the sign-in.
    pub age: i64,
    pub multi_factor: bool,
    pub remembered_device: bool,
}

/// A client, a service, or the two that share an id.
#[derive(Clone, Default)]
pub struct App {
    pub id: String,
    pub restricted: bool,
    pub is_assigned: bool,
    /// What a Cedar `forbid` says against this subject.
    pub forbidden: Option<String>,
}

#[derive(Clone)]
pub struct Facts {
    /// `None` for a client that acts for itself.
    pub person: Option<Assurance>,
    pub apps: Vec<App>,
    /// The strictest of the tenant's, the roles' and the apps'.
    pub mfa_rule: MfaRule,
    pub requirements: Requirements,
    /// The way in is for admins, and the subject holds no admin right.
    pub lacks_admin_rights: bool,
    /// The way in takes tokens that are for no service in particular, and this is a stranger's client's.
    pub is_strangers_token: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Denial {
    NotAnAdmin,
    TooOld,
    StrangersToken,
    NotAssigned(String),
    Forbidden(String),
    OneFactor,
}

/// Whether a second factor is owed under this rule, whatever the risk.
pub fn lacks_second_factor(rule: MfaRule, demanded: bool, assurance: Assurance) -> bool {
    !assurance.multi_factor && (demanded || (rule == MfaRule::Required && !assurance.remembered_device))
}

/// What no second factor would mend comes first, so that nobody sets one up only to be turned away.
pub fn decide(facts: &Facts) -> Result<(), Denial> {
    if facts.lacks_admin_rights {
        return Err(Denial::NotAnAdmin);
    }
    if facts.person.zip(facts.requirements.max_age).is_some_and(|(person, max_age)| person.age > max_age) {
        return Err(Denial::TooOld);
    }
    if facts.is_strangers_token {
        return Err(Denial::StrangersToken);
    }
    for app in &facts.apps {
        // Only people are assigned. A client is let in by the scope that it was given.
        if facts.person.is_some() && app.restricted && !app.is_assigned {
            return Err(Denial::NotAssigned(app.id.clone()));
        }
        if let Some(reason) = &app.forbidden {
            return Err(Denial::Forbidden(format!("access to the service `{}` is refused: {reason}", app.id)));
        }
    }
    match facts.person {
        Some(person) if lacks_second_factor(facts.mfa_rule, facts.requirements.multi_factor, person) => {
            Err(Denial::OneFactor)
        }
        _ => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn person(facts: &mut Facts) -> &mut Assurance {
        facts.person.as_mut().unwrap()
    }

    #[test]
    fn each_rule_decides_alone_and_the_hopeless_ones_come_first() {
        use Denial::*;
        type Change = fn(&mut Facts);
        let restrict: Change = |facts| facts.apps[1].restricted = true;
        let assign: Change = |facts| facts.apps[1].is_assigned = true;
        let forbid: Change = |facts| facts.apps[1].forbidden = Some("no".into());
        let machine: Change = |facts| facts.person = None;
        let require: Change = |facts| facts.mfa_rule = MfaRule::Required;
        let demand: Change = |facts| facts.requirements.multi_factor = true;
        let remember: Change = |facts| person(facts).remembered_device = true;
        let prove: Change = |facts| person(facts).multi_factor = true;
        let age_out: Change = |facts| facts.requirements.max_age = Some(59);
        let no_admin: Change = |facts| facts.lacks_admin_rights = true;
        let stranger: Change = |facts| facts.is_strangers_token = true;
        let forbidden = || Some(Forbidden("access to the service `wiki` is refused: no".into()));
        let table: &[(&[Change], Option<Denial>)] = &[
            (&[], None),
            (&[restrict], Some(NotAssigned("wiki".into()))),
            (&[restrict, assign], None),
            (&[restrict, machine], None),
            (&[forbid, assign], forbidden()),
            (&[forbid, machine], forbidden()),
            (&[|facts| facts.mfa_rule = MfaRule::OnRisk], None),
            (&[require], Some(OneFactor)),
            (&[require, prove], None),
            (&[require, remember], None),
            (&[require, demand, age_out, machine], None),
            (&[demand], Some(OneFactor)),
            (&[demand, remember], Some(OneFactor)),
            (&[demand, prove], None),
            (&[age_out], Some(TooOld)),
            (&[|facts| facts.requirements.max_age = Some(60)], None),
            (&[|facts| facts.requirements.max_age = Some(61)], None),
            (&[stranger], Some(StrangersToken)),
            (&[stranger, machine], Some(StrangersToken)),
            (&[no_admin, age_out, demand], Some(NotAnAdmin)),
            (&[age_out, restrict], Some(TooOld)),
            (&[restrict, require], Some(NotAssigned("wiki".into()))),
        ];
        for (row, (changes, expected)) in table.iter().enumerate() {
            let mut facts = Facts {
                person: Some(Assurance { age: 60, multi_factor: false, remembered_device: false }),
                apps: ["portal", "wiki"].map(|id| App { id: id.into(), ..App::default() }).into(),
                mfa_rule: MfaRule::Optional,
                requirements: Requirements::default(),
                lacks_admin_rights: false,
                is_strangers_token: false,
            };
            changes.iter().for_each(|change| change(&mut facts));
            assert_eq!(decide(&facts).err(), *expected, "row {row}");
        }
    }
}
