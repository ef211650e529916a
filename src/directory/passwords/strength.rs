//! zxcvbn's estimate of a password, at a bounded cost.
//!
//! zxcvbn looks up every substring once for each way of reading the password's symbols as letters,
//! and there can be hundreds of ways. Such a password is shortened in ways that only weaken it.

use std::ops::Range;

use zxcvbn::Entropy;

/// zxcvbn reads no further.
const MAX_CHARS: usize = 100;

/// In the units of `work`. It keeps an estimate well below a hash at the default cost.
const MAX_WORK: usize = 80_000;

/// What a match of a personal word costs, in the same units.
const MATCH_WORK: usize = 40;

/// Shorter repeats and personal words stay, since they may be part of a dictionary word.
const LONG: usize = 8;

/// The symbols that zxcvbn may read as each letter.
const LOOKALIKES: [(char, &str); 12] = [
    ('a', "4@"),
    ('b', "8"),
    ('c', "({[<"),
    ('e', "3"),
    ('g', "69"),
    ('i', "1!|"),
    ('l', "1|7"),
    ('o', "0"),
    ('s', "$5"),
    ('t', "+7"),
    ('x', "%"),
    ('z', "2"),
];

/// `personal` is in lower case.
pub fn estimate(password: &str, personal: &[String]) -> Entropy {
    let inputs: Vec<&str> = personal.iter().map(String::as_str).collect();
    let estimates =
        samples(password, personal).into_iter().map(|text| zxcvbn::zxcvbn(&String::from_iter(text), &inputs));
    estimates.min_by_key(Entropy::guesses).unwrap_or_else(|| zxcvbn::zxcvbn("", &[]))
}

/// The texts to judge: nearly always the password itself. Otherwise what is left without long personal
/// words and repeats, or both ends of that, because a cut through a word makes it look random.
fn samples(password: &str, personal: &[String]) -> Vec<Vec<char>> {
    let mut text: Vec<char> = password.chars().take(MAX_CHARS).collect();
    let found = personal_spans(&text, personal);
    if work(&text, found.len()) <= MAX_WORK {
        return vec![text];
    }
    let is_personal = |at: usize| found.iter().any(|span| span.len() >= LONG && span.contains(&at));
    text = (0..text.len()).filter(|at| !is_personal(*at)).map(|at| text[at]).collect();
    while let Some(copies) = longest_repeat(&text) {
        text.drain(copies);
    }
    let fits = |part: &&[char]| work(part, 0) <= MAX_WORK;
    let head = (0..=text.len()).rev().map(|end| &text[..end]).find(fits);
    let tail = (0..=text.len()).map(|start| &text[start..]).find(fits);
    head.into_iter().chain(tail.filter(|_| tail != head)).map(<[char]>::to_vec).collect()
}

/// One pass over all substrings for each reading, and two more for the text as it is and reversed.
fn work(text: &[char], matches: usize) -> usize {
    let choices = |(_, symbols): &(char, &str)| symbols.chars().filter(|symbol| text.contains(symbol)).count().max(1);
    let readings: usize = LOOKALIKES.iter().map(choices).product();
    (readings + 2) * (text.len().pow(2) + MATCH_WORK * matches)
}

/// Wherever the text may spell a personal word, in either direction.
fn personal_spans(text: &[char], personal: &[String]) -> Vec<Range<usize>> {
    let spells = |(typed, letter): (&char, &char)| {
        typed.to_lowercase().next() == Some(*letter)
            || LOOKALIKES.iter().any(|(own, symbols)| own == letter && symbols.contains(*typed))
    };
    let mut spans = Vec::new();
    for word in personal.iter().map(|word| Vec::from_iter(word.chars())).filter(|word| !word.is_empty()) {
        for (start, part) in text.windows(word.len()).enumerate() {
            if part.iter().zip(&word).all(spells) || part.iter().rev().zip(&word).all(spells) {
                spans.push(start..start + word.len());
            }
        }
    }
    spans
}

/// All but the first copy, of the long repeat where that is most.
fn longest_repeat(text: &[char]) -> Option<Range<usize>> {
    let mut longest = 0..0;
    for period in 1..=text.len() / 2 {
        let mut run = 0;
        for at in period..text.len() {
            run = if text[at] == text[at - period] { run + 1 } else { 0 };
            let copies = run - run % period;
            if copies > longest.len() && copies + period >= LONG {
                longest = at + 1 - copies..at + 1;
            }
        }
    }
    Some(longest).filter(|copies| !copies.is_empty())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;
    use zxcvbn::Score;

    use super::*;

    const EVERY_SYMBOL: &str = "4@8({[<3691!|70$5+%2";

    fn is_shortened(password: &str, personal: &[String]) -> bool {
        samples(password, personal) != [Vec::from_iter(password.chars().take(MAX_CHARS))]
    }

    #[test]
    fn a_usual_password_is_judged_whole() {
        for password in ["P@ssw0rd1!", "k9#Tq2!vX$7(mB4@zL+e", &"plum orbit lantern 47 ".repeat(5)] {
            assert!(!is_shortened(password, &["lantern".to_owned()]), "{password}");
        }
    }

    #[test]
    fn a_weak_password_stays_weak_when_it_is_shortened() {
        let name = format!("ada {EVERY_SYMBOL} countess of lovelace");
        let ascending = String::from_iter('!'..='~');
        for password in [
            "1234567890!@#$%^&*()".repeat(5),
            "({[<1!".repeat(16),
            format!("{}P@ssw0rd", "1234567890".repeat(9)),
            format!("{ascending}1987"),
            ascending.chars().rev().collect(),
            name.to_uppercase(),
            name.replace('o', "0").repeat(2),
            name.chars().rev().collect(),
        ] {
            let personal = [name.clone()];
            assert!(is_shortened(&password, &personal), "{password}");
            assert!(estimate(&password, &personal).score() < Score::Three, "{password}");
        }
    }

    #[test]
    fn a_strong_password_stays_strong_when_it_is_shortened() {
        let generated = "r{7Qe$v1[Zk@9w(Hd+5u<Xm!3c|Lp6%aT4y0&Nf8j2#Gs)Bi]oW}hE>qK^xU*zD";
        for password in [&EVERY_SYMBOL.repeat(5), generated] {
            assert!(is_shortened(password, &[]), "{password}");
            assert_eq!(estimate(password, &[]).score(), Score::Four, "{password}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), cases: 100, failure_persistence: None, ..Default::default() })]

        #[test]
        fn no_password_gives_zxcvbn_more_than_the_bound(password in "[4@8({\\[<3691!|70$5+%2a]{0,128}", name in "[ailc]{4,9}") {
            let samples = samples(&password, &[name]);
            prop_assert!(matches!(samples.len(), 1 | 2) && samples.iter().all(|text| work(text, 0) <= MAX_WORK));
        }
    }
}
