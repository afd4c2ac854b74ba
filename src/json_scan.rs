//! Checks that bytes are JSON, and finds an object's members or a list's items, without building anything.
//!
//! Every enveloped reply is read here, and every body that a condition reads. serde_json takes three times as long
//! over the same bytes, which is more than all the access checks cost; the tests hold the two to the same answers.

use std::{future::ready, hint::cold_path, ops::Range};

use futures_util::FutureExt;
use smallvec::SmallVec;

/// Where the value of each name is, in the order of the names.
pub type Found<const N: usize> = Option<[Option<Range<usize>>; N]>;

/// What a text is expected to be at its top level.
#[derive(Clone, Copy)]
pub enum Container {
    Object,
    List,
}

/// How a long text is read without keeping a worker from its other requests.
pub struct Pacing<P> {
    /// After about this many, `pause` is awaited.
    pub bytes: usize,
    pub pause: P,
}

/// What `text` has under each of `names`, the last if it is repeated. JSON that is not an object
/// has none of them. `None` if `text` is not JSON.
pub fn members<const N: usize>(text: &[u8], names: [&str; N]) -> Found<N> {
    paced_members(text, names, &Pacing { bytes: usize::MAX, pause: || ready(()) }).now_or_never()?
}

pub async fn paced_members<const N: usize, F: Future>(
    text: &[u8],
    names: [&str; N],
    pacing: &Pacing<impl Fn() -> F>,
) -> Found<N> {
    let mut unchecked = text;
    while unchecked.len() > pacing.bytes {
        // A character has at most three bytes after its first.
        let rest_of_character = unchecked[pacing.bytes..].iter().take(3).take_while(|byte| *byte & 0xc0 == 0x80);
        let part;
        (part, unchecked) = unchecked.split_at(pacing.bytes + rest_of_character.count());
        check_encoding(part)?;
        (pacing.pause)().await;
    }
    check_encoding(unchecked)?;
    let mut found = [const { None }; N];
    let note = |name: Range<usize>, value| {
        if let Some(index) = position(&text[name], &names) {
            found[index] = Some(value);
        }
        Some(())
    };
    walk(text, Container::Object, pacing, note).await?;
    Some(found)
}

/// Gives `visit` each quoted name and each value, if the JSON is such a container, and says whether it is. A list's
/// names are empty. `None` if `text` is not JSON, or `visit` gave up.
pub fn each_part<'t>(
    text: &'t str,
    container: Container,
    mut visit: impl FnMut(&'t str, &'t str) -> Option<()>,
) -> Option<bool> {
    let visit = |name, value| visit(text.get(name)?, text.get(value)?);
    walk(text.as_bytes(), container, &Pacing { bytes: usize::MAX, pause: || ready(()) }, visit).now_or_never()?
}

async fn walk<F: Future>(
    text: &[u8],
    container: Container,
    pacing: &Pacing<impl Fn() -> F>,
    mut visit: impl FnMut(Range<usize>, Range<usize>) -> Option<()>,
) -> Option<bool> {
    let offset = |rest: &[u8]| text.len() - rest.len();
    let (opener, closer) = match container {
        Container::Object => (b'{', b'}'),
        Container::List => (b'[', b']'),
    };
    let inside = after(opener, text);
    if let Some(end) = inside.and_then(|inside| after(closer, inside)) {
        return token(end).is_none().then_some(true);
    }
    let (mut rest, mut scan) = (inside.unwrap_or(text), ValueScan::default());
    scan.pause_below = text.len().saturating_sub(pacing.bytes);
    loop {
        let mut name = 0..0;
        if inside.is_some() && closer == b'}' {
            let name_start = after(b'"', rest)?;
            let name_end = after_string(name_start)?;
            (name, rest) = (offset(name_start) - 1..offset(name_end), after(b':', name_end)?);
        }
        let value_start = offset(token(rest)?.1) - 1;
        while !scan.advance(&mut rest)? {
            (pacing.pause)().await;
            scan.pause_below = rest.len().saturating_sub(pacing.bytes);
        }
        if inside.is_none() {
            return token(rest).is_none().then_some(false);
        }
        visit(name, value_start..offset(rest))?;
        match token(rest)? {
            (b',', next) => rest = next,
            (last, end) => return (last == closer && token(end).is_none()).then_some(true),
        }
    }
}

fn check_encoding(text: &[u8]) -> Option<()> {
    (text.is_ascii() || str::from_utf8(text).is_ok()).then_some(())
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

const OUTSIDE: u8 = 0;

/// The way through one value. Nesting is kept in a list, so that no depth can overflow the stack.
#[derive(Default)]
struct ValueScan {
    closer: u8,
    outer_closers: SmallVec<[u8; 32]>,
    is_in_string: bool,
    /// The scan stops once fewer bytes than this are left.
    pause_below: usize,
}

impl ValueScan {
    /// Moves `rest` on. True if it is past the value then, and false if the scan has only paused.
    fn advance(&mut self, rest: &mut &[u8]) -> Option<bool> {
        let (mut text, mut closer, pause_below) = (*rest, self.closer, self.pause_below);
        let mut is_in_string = std::mem::take(&mut self.is_in_string);
        let has_ended = 'scan: loop {
            let (first, rest) = if std::mem::take(&mut is_in_string) {
                (b'"', text)
            } else if text.len() < pause_below {
                break false;
            } else {
                if closer == b'}' {
                    text = after(b':', after_string(after(b'"', text)?)?)?;
                }
                token(text)?
            };
            text = match first {
                b'"' => match along_string(rest, pause_below)? {
                    (end, true) => end,
                    (inside, false) => {
                        (text, self.is_in_string) = (inside, true);
                        break false;
                    }
                },
                b'{' | b'[' => match (token(rest)?, if first == b'{' { b'}' } else { b']' }) {
                    ((next, end), own_closer) if next == own_closer => end,
                    (_, own_closer) => {
                        self.outer_closers.push(closer);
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
                    break 'scan true;
                }
                let next;
                (next, text) = token(text)?;
                match next {
                    b',' => break,
                    _ if next == closer => closer = self.outer_closers.pop()?,
                    _ => return None,
                }
            }
        };
        (*rest, self.closer) = (text, closer);
        Some(has_ended)
    }
}

/// What follows the closing quote.
#[inline(always)]
fn after_string(text: &[u8]) -> Option<&[u8]> {
    along_string(text, 0).map(|(rest, _)| rest)
}

/// The same with true, or with false the rest of the string. Only escapes are slow enough to need a pause.
#[inline(always)]
fn along_string(mut text: &[u8], pause_below: usize) -> Option<(&[u8], bool)> {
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
            [b'"', rest @ ..] => return Some((rest, true)),
            _ => after_character(text)?,
        };
        if text.len() < pause_below {
            return Some((text, false));
        }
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
    use std::collections::BTreeMap;

    use proptest::{prelude::*, test_runner::RngSeed};
    use serde::de::IgnoredAny;
    use serde_json::{Value, json, value::RawValue};

    use super::*;

    fn is_json(text: &[u8]) -> bool {
        str::from_utf8(text).is_ok_and(|text| serde_json::from_str::<IgnoredAny>(text).is_ok())
    }

    /// The members, and the number of pauses.
    fn in_steps_of<const N: usize>(bytes: usize, text: &[u8], names: [&str; N]) -> (Found<N>, usize) {
        let pauses = std::cell::Cell::new(0);
        let pacing = Pacing { bytes, pause: || ready(pauses.replace(pauses.get() + 1)) };
        (paced_members(text, names, &pacing).now_or_never().unwrap(), pauses.get())
    }

    #[test]
    fn a_long_text_of_any_shape_is_read_in_steps() {
        for (start, part, end) in [("[", "1,", "1]"), ("{", r#""a":{},"#, r#""b":1}"#), ("\"", r"\n", "\"")] {
            let text = [start, &part.repeat(10_000), end].concat();
            let (found, pauses) = in_steps_of(1000, text.as_bytes(), []);
            // Once for the encoding and once for the syntax.
            assert!(found.is_some() && pauses >= 2 * (text.len() / 1020), "{pauses} pauses among {part}");
        }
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
                assert_eq!(in_steps_of(1, &changed, ["a"]).0, members(&changed, ["a"]), "{}", changed.escape_ascii());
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
        fn parts_are_those_that_serde_json_finds(value in any_json(), pretty: bool, cut: prop::sample::Index) {
            let mut text = if pretty { format!("{value:#}") } else { value.to_string() };
            let parts = |text: &str, container| {
                let mut parts = Vec::new();
                let note = |name: &str, value: &str| {
                    parts.push((serde_json::from_str(name).unwrap_or_default(), value.to_owned()));
                    Some(())
                };
                each_part(text, container, note).filter(|fits| *fits).map(|_| parts)
            };
            for _whole_then_damaged in 0..2 {
                let items = serde_json::from_str::<Vec<&RawValue>>(&text).ok();
                let items = items.map(|items| items.iter().map(|it| (String::new(), it.get().into())).collect());
                prop_assert_eq!(parts(&text, Container::List), items);
                let members = serde_json::from_str::<BTreeMap<String, &RawValue>>(&text).ok();
                let members = members.map(|it| it.into_iter().map(|(name, value)| (name, value.get().into())).collect());
                prop_assert_eq!(parts(&text, Container::Object).map(BTreeMap::from_iter), members);
                if !text.is_empty() {
                    text.remove(text.floor_char_boundary(cut.index(text.len())));
                }
            }
        }

        #[test]
        fn members_are_those_that_serde_json_finds(value in any_json(), pretty: bool, cut: prop::sample::Index) {
            let text = if pretty { format!("{value:#}") } else { value.to_string() };
            let [meta] = members(text.as_bytes(), ["meta"]).unwrap();
            let read = |text: &str| serde_json::from_str::<Value>(text).unwrap();
            prop_assert_eq!(meta.map(|range| read(&text[range])), read(&text).get("meta").cloned());

            let step = 1 + cut.index(9);
            prop_assert_eq!(in_steps_of(step, text.as_bytes(), ["meta"]).0, members(text.as_bytes(), ["meta"]));

            let mut damaged = text.into_bytes();
            damaged.remove(cut.index(damaged.len()));
            prop_assert_eq!(members(&damaged, []).is_some(), is_json(&damaged));
            prop_assert_eq!(in_steps_of(step, &damaged, []).0.is_some(), is_json(&damaged));
        }
    }
}
