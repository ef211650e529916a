//! Checks and conversions for text that people supply.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use unicode_normalization::UnicodeNormalization;
use url::{Host, Url};

use crate::error::{Error, Result};

pub const MAX_URL_BYTES: usize = 2048;

/// More than any name or SCIM value has. Normalising can make text eleven times as long.
const MAX_NORMALIZED_BYTES: usize = 4096;

/// The form under which emails and usernames are compared.
pub fn fold(text: &str) -> String {
    if text.is_ascii() {
        return text.trim().to_ascii_lowercase();
    }
    let text = text.trim();
    let (start, rest) = text.split_at(text.floor_char_boundary(MAX_NORMALIZED_BYTES));
    start.nfkc().collect::<String>().to_lowercase() + rest
}

/// One non-empty line of at most `max` characters.
pub fn check_line(field: &str, text: &str, max: usize) -> Result<()> {
    if text.chars().nth(max).is_some() {
        Err(Error::invalid(field, format!("must be at most {max} characters")))
    } else if text.trim().is_empty() {
        Err(Error::invalid(field, "must not be empty"))
    } else if text.chars().any(char::is_control) {
        Err(Error::invalid(field, "must not contain control characters"))
    } else {
        Ok(())
    }
}

/// A name that is safe in a URL path and a cookie name.
pub fn check_slug(field: &str, text: &str) -> Result<()> {
    let allowed = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '-' || c == '_';
    if (1..=63).contains(&text.len()) && text.chars().all(allowed) {
        return Ok(());
    }
    Err(Error::invalid(field, "must be 1 to 63 lower-case letters, digits, `-` or `_`"))
}

/// An absolute URL with no user name or password, written the way a browser would read it.
pub fn parse_url(field: &str, text: &str) -> Result<Url> {
    if text.len() > MAX_URL_BYTES {
        return Err(Error::invalid(field, format!("must be at most {MAX_URL_BYTES} bytes")));
    }
    if text.chars().any(|c| !c.is_ascii_graphic() || c == '\\') {
        return Err(Error::invalid(field, "must be ASCII with no spaces or backslashes; percent-encode the rest"));
    }
    let url = Url::parse(text).map_err(|error| Error::invalid(field, format!("is not an absolute URL ({error})")))?;
    if !url.username().is_empty() || url.password().is_some() {
        return Err(Error::invalid(field, "must not contain a user name or password"));
    }
    Ok(url)
}

/// An `https` URL, or `http` on loopback.
pub fn parse_web_url(field: &str, text: &str) -> Result<Url> {
    let url = parse_url(field, text)?;
    match url.scheme() {
        "https" => Ok(url),
        "http" if is_loopback(&url) => Ok(url),
        _ => Err(Error::invalid(field, "must use https, or http on a loopback address")),
    }
}

pub fn is_loopback(url: &Url) -> bool {
    match url.host() {
        Some(Host::Domain(name)) => name == "localhost" || name.ends_with(".localhost"),
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        None => false,
    }
}

/// Appends parameters and leaves the rest of the URL as it was written (RFC 8252 7.1).
pub fn with_query<K: AsRef<str>, V: AsRef<str>>(url: &str, params: &[(K, V)]) -> String {
    if params.is_empty() {
        return url.to_owned();
    }
    let separator = if url.contains('?') { '&' } else { '?' };
    format!("{url}{separator}{}", form_encode(params))
}

pub fn form_encode<K: AsRef<str>, V: AsRef<str>>(params: &[(K, V)]) -> String {
    url::form_urlencoded::Serializer::new(String::new()).extend_pairs(params).finish()
}

/// Escapes what could drive a terminal or reorder a line of it.
pub fn printable(text: &str) -> String {
    let reorders = |c: char| matches!(c, '\u{202A}'..='\u{202E}' | '\u{2066}'..='\u{2069}');
    text.chars()
        .flat_map(|c| if c.is_control() || reorders(c) { c.escape_default().collect() } else { vec![c] })
        .collect()
}

/// Decodes a file saved as UTF-8 or UTF-16. A legacy code page cannot be told from another,
/// so it is refused with the line at fault.
pub fn decode_file(bytes: &[u8]) -> Result<String> {
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or(match bytes {
        [0, _, ..] => (UTF_16BE, 0),
        [_, 0, ..] => (UTF_16LE, 0),
        _ => (UTF_8, 0),
    });
    let (text, damaged) = encoding.decode_without_bom_handling(&bytes[mark..]);
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    if damaged {
        let line = 1 + text.lines().position(|line| line.contains('\u{FFFD}')).unwrap_or(0);
        let name = encoding.name();
        return Err(Error::invalid("", format!("line {line} is not valid {name}; save the file as UTF-8")));
    }
    Ok(text.trim_start_matches('\u{FEFF}').trim_end_matches('\u{1A}').to_owned())
}
