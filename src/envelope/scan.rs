//! Checks that bytes are JSON, and finds an object's members, without building anything.
//!
//! Every enveloped reply is read here. serde_json takes three times as long over the same bytes,
//! which is more than all the access checks cost; the tests hold the two to the same answers.

use std::ops::Range;

use smallvec::SmallVec;

/// What `text` has under each of `names`, the last if it is repeated. JSON that is not an object
/// has none of them. `None` if `text` is not JSON.
pub(super) fn members<const N: usize>(text: &[u8], names: [&str; N]) -> Option<[Option<Range<usize>>; N]> {
    if !text.is_ascii() {
        str::from_utf8(text).ok()?;
    }
    let mut found = [const { None }; N];
    let (first, mut at) = token(text, 0)?;
    if first != b'{' {
        at = value_end(text, 0)?;
    } else if let (b'}', end) = token(text, at)? {
        at = end;
    } else {
        loop {
            let (name, after_colon) = name(text, at)?;
            let value = token(text, after_colon)?.1 - 1..value_end(text, after_colon)?;
            let next;
            (next, at) = token(text, value.end)?;
            if let Some(index) = position(&text[name], &names) {
                found[index] = Some(value);
            }
            match next {
                b',' => {}
                b'}' => break,
                _ => return None,
            }
        }
    }
    token(text, at).is_none().then_some(found)
}

fn position(quoted: &[u8], names: &[&str]) -> Option<usize> {
    let unescaped = quoted.contains(&b'\\').then(|| serde_json::from_slice::<String>(quoted).unwrap_or_default());
    let name = unescaped.as_ref().map_or(&quoted[1..quoted.len() - 1], String::as_bytes);
    names.iter().position(|wanted| wanted.as_bytes() == name)
}

/// The next byte that is not blank, and the place after it.
#[inline(always)]
fn token(text: &[u8], mut at: usize) -> Option<(u8, usize)> {
    loop {
        let byte = *text.get(at)?;
        at += 1;
        if byte > b' ' || !matches!(byte, b' ' | b'\n' | b'\r' | b'\t') {
            return Some((byte, at));
        }
    }
}

/// A member's name with its quotes, and the place after its colon.
#[inline(always)]
fn name(text: &[u8], at: usize) -> Option<(Range<usize>, usize)> {
    let (b'"', inside) = token(text, at)? else { return None };
    let end = string_end(text, inside)?;
    let (b':', after) = token(text, end)? else { return None };
    Some((inside - 1..end, after))
}

/// Nesting is kept in a list, so that no depth can overflow the stack.
fn value_end(text: &[u8], mut at: usize) -> Option<usize> {
    const OUTSIDE: u8 = 0;
    let (mut closer, mut outer_closers) = (OUTSIDE, SmallVec::<[u8; 32]>::new());
    loop {
        if closer == b'}' {
            at = name(text, at)?.1;
        }
        let (first, rest) = token(text, at)?;
        let word = |word: &[u8]| text[rest..].starts_with(word).then_some(rest + word.len());
        at = match first {
            b'"' => string_end(text, rest)?,
            b'{' | b'[' => match (token(text, rest)?, if first == b'{' { b'}' } else { b']' }) {
                ((next, end), own_closer) if next == own_closer => end,
                (_, own_closer) => {
                    outer_closers.push(closer);
                    (closer, at) = (own_closer, rest);
                    continue;
                }
            },
            b't' => word(b"rue")?,
            b'f' => word(b"alse")?,
            b'n' => word(b"ull")?,
            b'-' => number_end(text, rest)?,
            _ => number_end(text, rest - 1)?,
        };
        loop {
            if closer == OUTSIDE {
                return Some(at);
            }
            let next;
            (next, at) = token(text, at)?;
            match next {
                b',' => break,
                _ if next == closer => closer = outer_closers.pop()?,
                _ => return None,
            }
        }
    }
}

/// The place after the closing quote.
#[inline(always)]
fn string_end(text: &[u8], mut at: usize) -> Option<usize> {
    loop {
        while let Some(eight) = text.get(at..).and_then(<[u8]>::first_chunk) {
            match special_bytes(u64::from_le_bytes(*eight)) {
                0 => at += 8,
                marks => {
                    at += marks.trailing_zeros() as usize / 8;
                    break;
                }
            }
        }
        at += match *text.get(at)? {
            b'"' => return Some(at + 1),
            b'\\' => escape_length(&text[at..])?,
            0..b' ' => return None,
            _ => 1,
        };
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

fn escape_length(text: &[u8]) -> Option<usize> {
    match text.get(1)? {
        b'"' | b'\\' | b'/' | b'b' | b'f' | b'n' | b'r' | b't' => Some(2),
        b'u' => text.get(2..6)?.iter().all(u8::is_ascii_hexdigit).then_some(6),
        _ => None,
    }
}

#[inline(always)]
fn number_end(text: &[u8], start: usize) -> Option<usize> {
    let digits_end = |from: usize| {
        let count = text.get(from..)?.iter().take_while(|byte| byte.is_ascii_digit()).count();
        (count > 0).then_some(from + count)
    };
    let mut at = if text.get(start) == Some(&b'0') { start + 1 } else { digits_end(start)? };
    if text.get(at) == Some(&b'.') {
        at = digits_end(at + 1)?;
    }
    if matches!(text.get(at), Some(b'e' | b'E')) {
        at = digits_end(at + 1 + usize::from(matches!(text.get(at + 1), Some(b'+' | b'-'))))?;
    }
    Some(at)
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
