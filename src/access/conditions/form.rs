//! Finds a field in a query or a form body.

use std::borrow::Cow;

use percent_encoding::percent_decode;

use super::occurrences::{Found, Place};
use crate::access::json::Value;
use crate::config::model::is_same_name;

/// `literal` is false where only some backends would take `text` for a form.
pub fn find<'r>(text: &'r [u8], name: &str, place: Place, literal: bool, found: &mut Found<'r>) {
    for pair in text.split(|byte| *byte == b'&').filter(|pair| !pair.is_empty()) {
        find_in_pair(pair, name, place, literal, found);
        // Older frameworks split on `;` too.
        if pair.contains(&b';') {
            pair.split(|byte| *byte == b';').for_each(|part| find_in_pair(part, name, place, false, found));
        }
    }
}

fn find_in_pair<'r>(pair: &'r [u8], name: &str, place: Place, literal: bool, found: &mut Found<'r>) {
    let mut parts = pair.splitn(2, |byte| *byte == b'=');
    let key = decode(parts.next().unwrap_or_default());
    let key = String::from_utf8_lossy(&key);
    let mut value = || Value::of_bytes(decode(parts.next().unwrap_or_default()));
    if key == name {
        found.add(place, literal, value());
    } else if is_same_name(&key, name) {
        found.add(place, false, value());
    } else if key.contains(['[', ']']) || name.contains('.') {
        // Rails, PHP and Express build lists from `a[]` and `a[0]`, and objects from `a[b]`.
        let mut steps = key.split(['[', ']']).filter(|step| !step.is_empty());
        let mut exact = literal && !key.starts_with(['[', ']']) && !key.ends_with("[]") && name.contains('.');
        for (depth, wanted) in name.split('.').enumerate() {
            match steps.next() {
                Some(step) if is_same_name(step, wanted) => exact &= step == wanted,
                // `a=1` after `a[b]=2` replaces the object.
                None if depth > 0 => return found.add(place, false, Value::Nothing),
                _ => return,
            }
        }
        match steps.next() {
            None => found.add(place, exact, value()),
            Some(index) if index.bytes().all(|byte| byte.is_ascii_digit()) && steps.next().is_none() => {
                found.add(place, false, value())
            }
            Some(_) => found.add(place, false, Value::Nothing),
        }
    }
}

fn decode(text: &[u8]) -> Cow<'_, [u8]> {
    if !text.contains(&b'+') {
        return percent_decode(text).into();
    }
    let spaced: Vec<u8> = text.iter().map(|byte| if *byte == b'+' { b' ' } else { *byte }).collect();
    percent_decode(&spaced).collect()
}
