//! A tenant's text for pages and mail, in the language that a person wants.

use std::sync::Arc;

use crate::catalogue::{self, BUILT_IN, FALLBACK};
use crate::context::Tenant;

/// How many of a request's languages are looked for, and how many of a tenant's are offered.
const MAX_WANTED: usize = 64;
const MAX_OFFERED: usize = 500;

/// A tenant's text in one language.
#[derive(Clone)]
pub struct Messages {
    tenant: Arc<Tenant>,
    pub language: String,
}

impl Messages {
    /// Takes the first of `wanted`, a list of BCP 47 tags, that the tenant can serve.
    pub fn choose<'a>(tenant: &Arc<Tenant>, wanted: impl IntoIterator<Item = &'a str>) -> Self {
        let offered = languages(tenant);
        let find = |tag: &str| offered.iter().find(|language| language.eq_ignore_ascii_case(tag));
        let related = |tag: &str| offered.iter().find(|language| primary(language).eq_ignore_ascii_case(primary(tag)));
        let language = wanted
            .into_iter()
            .take(MAX_WANTED)
            .find_map(|tag| find(tag).or_else(|| find(primary(tag))).or_else(|| related(tag)))
            .map_or(FALLBACK, |language| language)
            .to_owned();
        Self { tenant: Arc::clone(tenant), language }
    }

    /// The text for `key`, falling back from `de-CH` to `de` to English.
    pub fn find(&self, key: &str) -> Option<&str> {
        [self.language.as_str(), primary(&self.language), FALLBACK].into_iter().find_map(|language| {
            let own = self.tenant.settings.messages.get(language).and_then(|texts| texts.get(key));
            own.or_else(|| catalogue::find(key, language)).map(String::as_str)
        })
    }

    pub fn get(&self, key: &str) -> String {
        self.fill(key, &[])
    }

    /// Replaces each `{name}` in one pass, so that a value is never read as a placeholder.
    pub fn fill(&self, key: &str, values: &[(&str, &str)]) -> String {
        debug_assert!(self.find(key).is_some(), "no message has the key {key}");
        let mut parts = self.find(key).unwrap_or(key).split('{');
        let mut filled = parts.next().unwrap_or_default().to_owned();
        for part in parts {
            let known = part
                .split_once('}')
                .and_then(|(name, rest)| Some((values.iter().find(|(key, _)| *key == name)?.1, rest)));
            let (value, rest) = known.unwrap_or(("{", part));
            filled += value;
            filled += rest;
        }
        filled
    }
}

/// `de` of `de-CH`.
fn primary(tag: &str) -> &str {
    tag.split_once('-').map_or(tag, |(language, _)| language)
}

pub fn languages(tenant: &Tenant) -> Vec<&str> {
    let added = tenant.settings.messages.keys().map(String::as_str).filter(|language| !BUILT_IN.contains(language));
    BUILT_IN.into_iter().chain(added).take(MAX_OFFERED).collect()
}

/// The tags of an `Accept-Language` header, most wanted first (RFC 9110 12.5.4).
pub fn accepted_languages(header: &str) -> Vec<&str> {
    let mut weighted: Vec<(&str, f32)> = header
        .split(',')
        .take(32)
        .map(|item| match item.split_once(';') {
            Some((tag, weight)) => (tag.trim(), weight.trim().trim_start_matches("q=").parse().unwrap_or(0.0)),
            None => (item.trim(), 1.0),
        })
        .filter(|(_, weight)| *weight > 0.0)
        .collect();
    weighted.sort_by(|a, b| b.1.total_cmp(&a.1));
    weighted.into_iter().map(|(tag, _)| tag).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn accept_language_is_ordered_by_weight() {
        assert_eq!(accepted_languages("en;q=0.2, fr-CH, de;q=0.9, es;q=0"), ["fr-CH", "de", "en"]);
    }
}
