//! What is wrong with a new password, and how to do better.

use unicode_normalization::UnicodeNormalization;
use zxcvbn::feedback::Warning;

use super::{breaches, strength};
use crate::config::accounts::Passwords;
use crate::context::Cx;

use crate::directory::users::User;
use crate::error::Result;
use crate::messages::Messages;

/// More than any valid field has, and more than normalising can shorten to a valid password.
const MAX_READ_CHARS: usize = 1024;

/// Advice for a password that breaks a rule. The cheap rules come first.
pub async fn objection(cx: &Cx, user: &User, password: &str, messages: &Messages) -> Result<Option<String>> {
    let rules = &cx.settings().passwords;
    // What is hashed is what must be strong: a common password in full-width letters is still common.
    let password: &str =
        &password.chars().take(MAX_READ_CHARS).nfkc().take(Passwords::MAX_LENGTH + 1).collect::<String>();
    let length = password.chars().count();
    if length > Passwords::MAX_LENGTH {
        return Ok(Some(messages.fill("password.too_long", &[("max", &Passwords::MAX_LENGTH.to_string())])));
    }
    let fault = if length < rules.min_length {
        "password.too_short"
    } else if let Some(weakness) = weakness(cx, user, password).await? {
        weakness
    } else if cx.hasher().is_among(password, &super::recent_hashes(cx, &user.id).await?).await? {
        "password.reused"
    } else if rules.breach_check && breaches::is_listed(cx, password).await {
        "password.breached"
    } else {
        return Ok(None);
    };
    let fault = messages.fill(fault, &[("min", &rules.min_length.to_string())]);
    Ok(Some(format!("{fault} {}", messages.get("password.advice"))))
}

/// The catalogue key that says why zxcvbn scores the password too low, if it does.
async fn weakness(cx: &Cx, user: &User, password: &str) -> Result<Option<&'static str>> {
    let (password, min_score) = (password.to_owned(), cx.settings().passwords.min_score);
    let personal = personal_words(user, cx.settings().branding.display_name());
    let judge = move || {
        let estimate = strength::estimate(&password, &personal);
        if u8::from(estimate.score()) >= min_score {
            return None;
        }
        let lowered = password.to_lowercase();
        if personal.iter().any(|word| lowered.contains(word)) {
            return Some("password.personal");
        }
        Some(estimate.feedback().and_then(|feedback| feedback.warning()).map_or("password.guessable", warning_key))
    };
    cx.hasher().run(judge).await
}

/// What someone who knows the account would try first.
fn personal_words(user: &User, brand: &str) -> Vec<String> {
    let known = [user.email.as_deref(), user.username.as_deref(), user.name.as_deref(), Some(brand)];
    known
        .into_iter()
        .flatten()
        .map(|field| &field[..field.floor_char_boundary(MAX_READ_CHARS)])
        .flat_map(|whole| whole.split(|c: char| !c.is_alphanumeric()).chain(whole.split('@')).chain([whole]))
        .filter(|word| word.chars().count() > 3)
        .map(str::to_lowercase)
        .collect()
}

fn warning_key(warning: Warning) -> &'static str {
    match warning {
        Warning::StraightRowsOfKeysAreEasyToGuess | Warning::ShortKeyboardPatternsAreEasyToGuess => "password.keyboard",
        Warning::RepeatsLikeAaaAreEasyToGuess
        | Warning::RepeatsLikeAbcAbcAreOnlySlightlyHarderToGuess
        | Warning::SequencesLikeAbcAreEasyToGuess => "password.pattern",
        Warning::ThisIsATop10Password
        | Warning::ThisIsATop100Password
        | Warning::ThisIsACommonPassword
        | Warning::ThisIsSimilarToACommonlyUsedPassword => "password.common",
        Warning::RecentYearsAreEasyToGuess | Warning::DatesAreOftenEasyToGuess => "password.date",
        Warning::AWordByItselfIsEasyToGuess
        | Warning::NamesAndSurnamesByThemselvesAreEasyToGuess
        | Warning::CommonNamesAndSurnamesAreEasyToGuess => "password.word",
    }
}
