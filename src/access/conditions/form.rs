//! Finds a field in a query or a form body.

use std::borrow::Cow;

use percent_encoding::percent_decode;

use super::occurrences::{Found, Place};
use crate::access::json::Value;
use crate::config::model::is_same_name;

/// Express and PHP drop the parameters after this many.
pub const MAX_PARAMETERS: usize = 1000;

/// How a parameter's key relates to a field's name.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Spelling {
    Exact,
    /// Only some backends read it as the field.
    Loose,
    /// Some backends make an object of the field, or a value of the object that holds it.
    Restructuring,
}

impl Spelling {
    /// `None` if no backend would read `key` as touching the field `name`.
    pub fn of(key: &str, name: &str) -> Option<Self> {
        if key == name {
            return Some(Self::Exact);
        }
        // Express drops a byte-order mark before a form, and the others keep it.
        if let Some(rest) = key.strip_prefix('\u{feff}') {
            return Self::of_unmarked(rest, name).map(Self::at_best_loose);
        }
        Self::of_unmarked(key, name)
    }

    pub fn at_best_loose(self) -> Self {
        if self == Self::Exact { Self::Loose } else { self }
    }

    fn of_unmarked(key: &str, name: &str) -> Option<Self> {
        let nested = (key.contains(['[', ']']) || name.contains('.')).then(|| Self::of_nested(key, name));
        nested.flatten().or_else(|| is_same_name(key, name).then_some(Self::Loose))
    }

    fn of_nested(key: &str, name: &str) -> Option<Self> {
        // Rails, PHP and Express build lists from `a[]` and `a[0]`, and objects from `a[b]`.
        let mut steps = key.split(['[', ']']).filter(|step| !step.is_empty());
        let is_index = |step: &str| step.bytes().all(|byte| byte.is_ascii_digit());
        let mut is_exact = key.matches('[').count() == name.matches('.').count() && key.ends_with(']');
        for (depth, wanted) in name.split('.').enumerate() {
            match steps.next() {
                Some(step) if is_same_name(step, wanted) => is_exact &= step == wanted,
                // `a=1` after `a[b]=2` replaces the object, and `a[0][b]=1` makes a list of it.
                step if depth > 0 && step.is_none_or(is_index) => return Some(Self::Restructuring),
                _ => return None,
            }
        }
        Some(match (steps.next(), steps.next()) {
            _ if key.matches('[').count() != key.matches(']').count() || key.ends_with('[') => Self::Restructuring,
            (None, _) if is_exact && name.contains('.') && !key.starts_with(['[', ']']) => Self::Exact,
            (None, _) => Self::Loose,
            (Some(index), None) if is_index(index) => Self::Loose,
            _ => Self::Restructuring,
        })
    }

    pub fn add<'r>(self, found: &mut Found<'r>, place: Place, is_certain: bool, value: impl FnOnce() -> Value<'r>) {
        let value = if self == Self::Restructuring { Value::Unreadable } else { value() };
        found.add(place, is_certain && self == Self::Exact, value);
    }
}

/// `is_certain` is false where only some backends would take `text` for a form.
pub fn find<'r>(text: &'r [u8], name: &str, place: Place, is_certain: bool, found: &mut Found<'r>) {
    // Empty parameters count toward the limit too.
    for (index, pair) in text.split(|byte| *byte == b'&').enumerate().filter(|(_, pair)| !pair.is_empty()) {
        find_in_pair(pair, name, place, is_certain && index < MAX_PARAMETERS && !hides_its_key(pair), found);
        // Older frameworks split on `;` too.
        if pair.contains(&b';') {
            pair.split(|byte| *byte == b';').for_each(|part| find_in_pair(part, name, place, false, found));
        }
    }
}

/// Express ends a key at `]=`, even after an earlier `=`.
fn hides_its_key(pair: &[u8]) -> bool {
    memchr::memchr_iter(b'=', pair).skip(1).any(|at| matches!(pair[..at], [.., b']'] | [.., b'%', b'5', b'd' | b'D']))
}

fn find_in_pair<'r>(pair: &'r [u8], name: &str, place: Place, is_certain: bool, found: &mut Found<'r>) {
    let mut parts = pair.splitn(2, |byte| *byte == b'=');
    if let Some(spelling) = spelling_of_key(parts.next().unwrap_or_default(), name) {
        spelling.add(found, place, is_certain, || Value::of_bytes(decode(parts.next().unwrap_or_default())));
    }
}

/// `key` is as it was sent.
pub fn spelling_of_key(key: &[u8], name: &str) -> Option<Spelling> {
    Spelling::of(&String::from_utf8_lossy(&decode(key)), name)
}

pub fn decode(text: &[u8]) -> Cow<'_, [u8]> {
    if !text.contains(&b'+') {
        return percent_decode(text).into();
    }
    let spaced: Vec<u8> = text.iter().map(|byte| if *byte == b'+' { b' ' } else { *byte }).collect();
    percent_decode(&spaced).collect()
}
