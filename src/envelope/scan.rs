//! Checks that bytes are JSON, and finds an object's members, without building anything.
//!
//! Every enveloped reply is read here. serde_json takes three times as long over the same bytes,
//! which is more than all the access checks cost; the tests hold the two to the same answers.

use std::{hint::cold_path, ops::Range};

use smallvec::SmallVec;

/// What `text` has under each of `names`, the last if it is repeated. JSON that is not an object
/// has none of them. `None` if `text` is not JSON.
pub(super) fn members<const N: usize>(text: &[u8], names: [&str; N]) -> Option<[Option<Range<usize>>; N]> {
    if !text.is_ascii() {
        str::from_utf8(text).ok()?;
    }
    let mut found = [const { None }; N];
    let offset = |rest: &[u8]| text.len() - rest.len();
    let (first, mut rest) = token(text)?;
    if first != b'{' {
        rest = after_value(text)?;
    } else if let Some(end) = after(b'}', rest) {
        rest = end;
    } else {
        loop {
            let name = after(b'"', rest)?;
            let name_end = after_string(name)?;
            let value = after(b':', name_end)?;
            let value_end = after_value(value)?;
            if let Some(index) = position(&text[offset(name) - 1..offset(name_end)], &names) {
                found[index] = Some(offset(token(value)?.1) - 1..offset(value_end));
            }
            let next;
            (next, rest) = token(value_end)?;
            match next {
                b',' => {}
                b'}' => break,
                _ => return None,
            }
        }
    }
    token(rest).is_none().then_some(found)
}

fn position(quoted: &[u8], names: &[&str]) -> Option<usize> {
    let unescaped = quoted.contains(&b'\\').then(|| serde_json::from_slice::<String>(quoted).unwrap_or_default());
    let name = unescaped.as_ref().map_or(&quoted[1..quoted.len() - 1], String::as_bytes);
    names.iter().position(|wanted| wanted.as_bytes() == name)
}

/// The next byte that is not blank, and what follows it.
#[inline(always)]
fn token(mut text: &[u8]) -> Option<(u8, &[u8])> {
    loop {
        let (&byte, rest) = text.split_first()?;
        if byte > b' ' {
            return Some((byte, rest));
        }
        cold_path();
        if !matches!(byte, b' ' | b'\n' | b'\r' | b'\t') {
            return Some((byte, rest));
        }
        text = rest;
    }
}

/// What follows `wanted`, which must be the next byte that is not blank.
#[inline(always)]
fn after(wanted: u8, text: &[u8]) -> Option<&[u8]> {
    match text {
        [first, rest @ ..] if *first == wanted => Some(rest),
        _ => {
            cold_path();
            token(text).and_then(|(byte, rest)| (byte == wanted).then_some(rest))
        }
    }
}

/// Nesting is kept in a list, so that no depth can overflow the stack.
fn after_value(mut text: &[u8]) -> Option<&[u8]> {
    const OUTSIDE: u8 = 0;
    let (mut closer, mut outer_closers) = (OUTSIDE, SmallVec::<[u8; 32]>::new());
    loop {
        if closer == b'}' {
            text = after(b':', after_string(after(b'"', text)?)?)?;
        }
        let (first, rest) = token(text)?;
        text = match first {
            b'"' => after_string(rest)?,
            b'{' | b'[' => match (token(rest)?, if first == b'{' { b'}' } else { b']' }) {
                ((next, end), own_closer) if next == own_closer => end,
                (_, own_closer) => {
                    outer_closers.push(closer);
                    (closer, text) = (own_closer, rest);
                    continue;
                }
            },
            b't' => rest.strip_prefix(b"rue")?,
            b'f' => rest.strip_prefix(b"alse")?,
            b'n' => rest.strip_prefix(b"ull")?,
            b'-' => rest.split_first().and_then(|(&first, rest)| after_number(first, rest))?,
            _ => after_number(first, rest)?,
        };
        loop {
            if closer == OUTSIDE {
                return Some(text);
            }
            let next;
            (next, text) = token(text)?;
            match next {
                b',' => break,
                _ if next == closer => closer = outer_closers.pop()?,
                _ => return None,
            }
        }
    }
}

/// What follows the closing quote.
#[inline(always)]
fn after_string(mut text: &[u8]) -> Option<&[u8]> {
    loop {
        while let Some((eight, rest)) = text.split_first_chunk() {
            match special_bytes(u64::from_le_bytes(*eight)) {
                0 => text = rest,
                marks => {
                    text = &text[marks.trailing_zeros() as usize / 8..];
                    break;
                }
            }
        }
        text = match text {
            [b'"', rest @ ..] => return Some(rest),
            _ => after_character(text)?,
        };
    }
}

/// What follows one byte or escape of a string.
#[cold]
fn after_character(text: &[u8]) -> Option<&[u8]> {
    match text {
        [b'\\', b'"' | b'\\' | b'/' | b'b' | b'f' | b'n' | b'r' | b't', rest @ ..] => Some(rest),
        [b'\\', b'u', rest @ ..] => {
            rest.split_at_checked(4).filter(|(hex, _)| hex.iter().all(u8::is_ascii_hexdigit)).map(|(_, rest)| rest)
        }
        [] | [b'\\' | 0..b' ', ..] => None,
        [_, rest @ ..] => Some(rest),
    }
}

/// The lowest bit set lies in the first of the eight bytes that is a quote, a backslash or a control.
#[inline(always)]
fn special_bytes(eight: u64) -> u64 {
    const EACH: u64 = u64::MAX / 0xff;
    let below = |bytes: u64, limit: u8| bytes.wrapping_sub(EACH * u64::from(limit));
    // With one bit flipped a quote is 0x20 and the controls stay below it, so one test finds both.
    let quotes_and_controls = below(eight ^ (EACH * 0x02), 0x21);
    (quotes_and_controls | below(eight ^ (EACH * u64::from(b'\\')), 1)) & !eight & (EACH * 0x80)
}

#[inline(always)]
fn after_number(first: u8, rest: &[u8]) -> Option<&[u8]> {
    let mut text = match first {
        b'0' => rest,
        b'1'..=b'9' => after_any_digits(rest),
        _ => return None,
    };
    if let [b'.', fraction @ ..] = text {
        text = after_digits(fraction)?;
    }
    match text {
        [b'e' | b'E', b'+' | b'-', exponent @ ..] | [b'e' | b'E', exponent @ ..] => after_digits(exponent),
        _ => Some(text),
    }
}

#[inline(always)]
fn after_digits(text: &[u8]) -> Option<&[u8]> {
    text.first()?.is_ascii_digit().then(|| after_any_digits(text))
}

#[inline(always)]
fn after_any_digits(mut text: &[u8]) -> &[u8] {
    while let [b'0'..=b'9', rest @ ..] = text {
        text = rest;
    }
    text
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};
    use serde::de::IgnoredAny;
    use serde_json::{Value, json};

    use super::*;

    fn is_json(text: &[u8]) -> bool {
        str::from_utf8(text).is_ok_and(|text| serde_json::from_str::<IgnoredAny>(text).is_ok())
    }

    fn any_json() -> impl Strategy<Value = Value> {
        let leaf = prop_oneof![
            Just(Value::Null),
            any::<bool>().prop_map(Value::from),
            any::<i64>().prop_map(Value::from),
            (-9..9, -40..40).prop_map(|(digit, power)| json!(f64::from(digit) * 1.5_f64.powi(power * 9))),
            "(?s).{0,20}".prop_map(Value::from),
        ];
        leaf.prop_recursive(4, 24, 4, |inner| {
            let fields = prop::collection::vec(("meta|data|[a\"é]{0,9}", inner.clone()), 0..4);
            prop_oneof![prop::collection::vec(inner, 0..4).prop_map(Value::from), fields.prop_map(Value::from_iter)]
        })
    }

    #[test]
    fn every_byte_at_every_place_is_judged_as_serde_json_judges_it() {
        let text = br#" {"a":[-0.5e+1,10,true,false,null,{},[]],"long enough\u00e9\n":{"b":"0123456789abcdef"}} "#;
        for (at, byte) in (0..text.len()).flat_map(|at| (0..=255).map(move |byte| (at, byte))) {
            for rest in [&text[at..], &text[at + 1..], &[]] {
                let changed = [&text[..at], &[byte], rest].concat();
                assert_eq!(members(&changed, []).is_some(), is_json(&changed), "{}", changed.escape_ascii());
            }
        }
    }

    #[test]
    fn an_escaped_name_is_found() {
        assert_eq!(members(br#"{"\ud800":1,"m\u0065ta": 7 }"#, ["meta", "data"]), Some([Some(25..26), None]));
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 1000, rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn members_are_those_that_serde_json_finds(value in any_json(), pretty: bool, cut: prop::sample::Index) {
            let text = if pretty { format!("{value:#}") } else { value.to_string() };
            let [meta] = members(text.as_bytes(), ["meta"]).unwrap();
            let read = |text: &str| serde_json::from_str::<Value>(text).unwrap();
            prop_assert_eq!(meta.map(|range| read(&text[range])), read(&text).get("meta").cloned());

            let mut damaged = text.into_bytes();
            damaged.remove(cut.index(damaged.len()));
            prop_assert_eq!(members(&damaged, []).is_some(), is_json(&damaged));
        }
    }
}
