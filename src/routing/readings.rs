//! The other paths that a backend may take a request's path for.

use super::path::MARKS;

/// A path that can be delimited in more ways than this is refused.
pub const MAX_READINGS: usize = 32;

/// Another path that a backend may take a request's path for.
pub struct Reading {
    pub path: String,
    /// Reached by steps that common servers take, not only by those of a few.
    pub common: bool,
}

type Step = fn(&str) -> String;

const COMMON_STEPS: [Step; 3] = [decode_slashes, merge_slashes, drop_parameters];
const ALL_STEPS: [Step; 6] =
    [decode_slashes, merge_slashes, drop_parameters, turn_backslashes, decode_semicolons, cut_at_nul];

/// Every other path that the steps give, in any combination and order. `None` if too many.
pub fn readings(path: &str) -> Option<Vec<Reading>> {
    let mut found = vec![Reading { path: path.into(), common: true }];
    for (steps, common) in [(&COMMON_STEPS[..], true), (&ALL_STEPS[..], false)] {
        let mut next = 0;
        while let Some(reading) = found.get(next) {
            let results: Vec<String> = steps.iter().map(|step| step(&reading.path)).collect();
            for path in results {
                if found.iter().all(|known| known.path != path) {
                    found.push(Reading { path, common });
                }
            }
            if found.len() > MAX_READINGS {
                return None;
            }
            next += 1;
        }
    }
    Some(found.split_off(1))
}

fn decode_slashes(path: &str) -> String {
    path.replace("%2F", "/").replace("%2f", "/")
}

fn merge_slashes(path: &str) -> String {
    let mut merged = String::with_capacity(path.len());
    for c in path.chars() {
        if c != '/' || !merged.ends_with('/') {
            merged.push(c);
        }
    }
    merged
}

fn drop_parameters(path: &str) -> String {
    let names = path.split('/').map(|segment| segment.split_once(';').map_or(segment, |(name, _)| name));
    names.collect::<Vec<_>>().join("/")
}

fn turn_backslashes(path: &str) -> String {
    path.replace('\\', "/").replace("%5C", "/").replace("%5c", "/")
}

fn decode_semicolons(path: &str) -> String {
    path.replace("%3B", ";").replace("%3b", ";")
}

fn cut_at_nul(path: &str) -> String {
    path.split_once("%00").map_or(path, |(before, _)| before).into()
}

/// `path`, and what a router makes of it that ignores trailing blanks or leaves escapes undecoded.
pub fn spellings(path: &str) -> Vec<String> {
    let each_trimmed = path.split('/').map(trim_blanks).collect::<Vec<_>>().join("/");
    let last_trimmed = trim_blanks(path.strip_suffix('/').unwrap_or(path));
    let mut found = vec![path.to_owned()];
    if each_trimmed != path {
        found.extend([last_trimmed.into(), merge_slashes(&each_trimmed), each_trimmed]);
    }
    found.extend(found.iter().map(|path| keep_needless_escapes(path)).collect::<Vec<_>>());
    found.sort_unstable();
    found.dedup();
    found
}

/// A regular expression's `$` matches before a line end, and some routers trim each segment.
fn trim_blanks(mut text: &str) -> &str {
    const BLANKS: [&str; 16] = [
        "%20",
        "%09",
        "%0A",
        "%0B",
        "%0C",
        "%0D",
        "%1C",
        "%1D",
        "%1E",
        "%1F",
        "%C2%85",
        "%C2%A0",
        "%E2%80%A8",
        "%E2%80%A9",
        "%85",
        "%A0",
    ];
    let without = |text: &str, blank: &str| {
        let at = text.len().checked_sub(blank.len())?;
        text.get(at..)?.eq_ignore_ascii_case(blank).then_some(at)
    };
    while let Some(end) = BLANKS.iter().find_map(|blank| without(text, blank)) {
        text = &text[..end];
    }
    text
}

/// Express matches routes before it decodes, so to it `/%70ublic` is not `/public`. No client
/// needs to escape these characters.
fn keep_needless_escapes(path: &str) -> String {
    keep_escapes(path, |byte| byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'_' | b'.'))
}

/// The same for the marks that a path may have as they are: to such a router `7%3Acancel` lacks `:cancel`.
pub fn keep_escaped_marks(segment: &str) -> String {
    keep_escapes(segment, |byte| MARKS.contains(&byte))
}

/// Escaping the `%` has the effect on the table that a router has which does not decode.
fn keep_escapes(text: &str, is_kept: fn(u8) -> bool) -> String {
    let is_kept =
        |rest: &str| rest.get(..2).and_then(|digits| u8::from_str_radix(digits, 16).ok()).is_some_and(is_kept);
    let mut pieces = text.split('%');
    let first = pieces.next().unwrap_or_default().to_owned();
    pieces.fold(first, |text, rest| text + if is_kept(rest) { "%25" } else { "%" } + rest)
}
