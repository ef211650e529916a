//! Takes from a style sheet every means of making a request.
//!
//! CSS loads only through a function, such as `url(` or `image-set(`, or through `@import`, and
//! neither `(` nor `@` works when escaped (CSS Syntax 3, 4.3.1). So each of those two characters is
//! judged by its neighbours alone, and no disagreement over where a string or a comment ends can matter.

/// Functions that load nothing, whatever they are given.
const HARMLESS: &str = "\
    rgb rgba hsl hsla hwb lab lch oklab oklch color color-mix light-dark contrast-color \
    linear-gradient radial-gradient conic-gradient repeating-linear-gradient repeating-radial-gradient \
    repeating-conic-gradient var env attr counter counters local format calc min max clamp round mod rem abs sign \
    sin cos tan asin acos atan atan2 pow sqrt hypot log exp minmax repeat fit-content anchor anchor-size \
    translate translatex translatey translatez translate3d scale scalex scaley scalez scale3d skew skewx skewy \
    rotate rotatex rotatey rotatez rotate3d matrix matrix3d perspective cubic-bezier steps linear \
    blur brightness contrast drop-shadow grayscale hue-rotate invert opacity saturate sepia \
    circle ellipse inset polygon path rect xywh is where not has lang dir \
    nth-child nth-last-child nth-of-type nth-last-of-type selector style media supports";

fn is_in_name(c: char) -> bool {
    c.is_ascii_alphanumeric() || matches!(c, '-' | '_')
}

/// `sheet` with each declaration and rule that could load something made invalid, so that browsers skip it.
pub fn confined(sheet: &str) -> String {
    let (mut safe, mut rest) = (String::with_capacity(sheet.len()), sheet);
    while let Some(at) = rest.find(['(', '@']) {
        let (before, after) = (&rest[..at], &rest[at + 1..]);
        safe += before;
        if rest[at..].starts_with('@') {
            let (name, beyond) = after.split_at(after.find(|c| !is_in_name(c)).unwrap_or(after.len()));
            safe += if name.eq_ignore_ascii_case("import") || beyond.starts_with('\\') { "@refused-" } else { "@" };
            rest = after;
            continue;
        }
        let name = safe[safe.trim_end_matches(is_in_name).len()..].to_ascii_lowercase();
        let image = if name == "url" { inline_image(after) } else { "" };
        // A space ends a name, unless it is the one that may close an escape such as `\6c`.
        let follows_escape = || safe.trim_end().trim_end_matches(|c: char| c.is_ascii_hexdigit()).ends_with('\\');
        let is_harmless = match name.trim_start_matches("-webkit-") {
            _ if name.is_empty() => !follows_escape(),
            name => !image.is_empty() || HARMLESS.split(' ').any(|harmless| harmless == name),
        };
        safe += if is_harmless { "(" } else { "  (" };
        // An SVG image has functions of its own, which this form keeps whole and inert.
        safe += &image.replace('(', "%28").replace(')', "%29").replace('@', "%40");
        rest = &after[image.len()..];
    }
    safe + rest
}

/// What follows `url(`, up to the end of the URL, if that is a `data:` image.
fn inline_image(argument: &str) -> &str {
    let start = argument.trim_ascii_start();
    let quote = start.chars().next().filter(|c| matches!(c, '"' | '\''));
    let url = &start[usize::from(quote.is_some())..];
    if !url.starts_with("data:image/") {
        return "";
    }
    let mut escaped = false;
    let is_end = |c: char| {
        let is_plain = !escaped;
        escaped = is_plain && c == '\\';
        is_plain && c == quote.unwrap_or(')')
    };
    let end = url.find(is_end).unwrap_or(url.len());
    &argument[..argument.len() - url.len() + end]
}

#[cfg(test)]
mod tests {
    use super::confined;

    #[test]
    fn what_loads_nothing_is_kept_as_written() {
        for sheet in [
            include_str!("../../static/base.css"),
            include_str!("../../static/console.css"),
            "@media (min-width: 40rem) and (hover) { a:not(.b) { top: calc((1rem + 2px) * 2) } }",
            "a { background: url(data:image/png;base64,AAAA), URL( 'data:image/png;base64,AAAA' ) }",
            "a::after { content: 'Hilfe (täglich): help@example.com' }",
        ] {
            assert_eq!(confined(sheet), sheet);
        }
    }

    #[test]
    fn no_spelling_of_a_request_survives() {
        for (sheet, expected) in [
            ("url(/a)", "url  (/a)"),
            ("URL('https://a')", "URL  ('https://a')"),
            (r"\75rl(/a) \75 rl(/a) ur\l(/a)", r"\75rl  (/a) \75 rl  (/a) ur\l  (/a)"),
            ("ur\\6c(/a) ur\\6c (/a) ur\\00006C\r\n(/a)", "ur\\6c  (/a) ur\\6c   (/a) ur\\00006C\r\n  (/a)"),
            ("image-set('/a' 1x) -webkit-image-set(var(--a))", "image-set  ('/a' 1x) -webkit-image-set  (var(--a))"),
            ("src(var(--a)) image('/a') unheard-of('/a')", "src  (var(--a)) image  ('/a') unheard-of  ('/a')"),
            (
                r"@IMPORT '/a'; @im\70ort '/a'; @\69mport '/a';",
                r"@refused-IMPORT '/a'; @refused-im\70ort '/a'; @refused-\69mport '/a';",
            ),
            ("url(data:text/css,a) url('/data:image/')", "url  (data:text/css,a) url  ('/data:image/')"),
            ("/* url('data:image/ */ url(/a) @import", "/* url('data:image/ */ url%28/a%29 %40import"),
            (
                r#"url("data:image/svg+xml,<a b=\"url(%23c)\"/>")"#,
                r#"url("data:image/svg+xml,<a b=\"url%28%23c%29\"/>")"#,
            ),
            ("url(data:image/a)url(/a)", "url(data:image/a)url  (/a)"),
        ] {
            assert_eq!(confined(sheet), expected);
        }
    }
}
