//! Checks that bytes are JSON, and finds an object's members or a list's items, without building anything.
//!
//! Every enveloped reply is read here, and every body that a condition reads. serde_json takes three times as long
//! over the same bytes, which is more than all the access checks cost; the tests hold the two to the same answers.

use std::{future::ready, hint::cold_path, ops::Range};

use futures_util::FutureExt;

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

/// As [`members`], but it may also give `None` where one name, value or gap is longer than `pacing.bytes`.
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
    whole: &[u8],
    container: Container,
    pacing: &Pacing<impl Fn() -> F>,
    mut visit: impl FnMut(Range<usize>, Range<usize>) -> Option<()>,
) -> Option<bool> {
    let (opener, closer) = match container {
        Container::Object => (b'{', b'}'),
        Container::List => (b'[', b']'),
    };
    // The scan pauses only between values, so it is not shown what lies far past its next pause.
    let in_reach = |at: usize| &whole[..whole.len().min(at.saturating_add(pacing.bytes.saturating_mul(2)))];
    let (mut at, mut text, mut pause_at, mut scan) = (0, in_reach(0), pacing.bytes, ValueScan::default());
    let is_container = skip(opener, text, &mut at);
    let mut has_ended = is_container && skip(closer, text, &mut at);
    while !has_ended {
        let name = if is_container && closer == b'}' { name(text, &mut at)? } else { 0..0 };
        token(text, &mut at)?;
        at -= 1;
        let start = at;
        loop {
            if at > pause_at {
                (pacing.pause)().await;
                (text, pause_at) = (in_reach(at), at.saturating_add(pacing.bytes));
            }
            if scan.advance(text, &mut at, pause_at)? {
                break;
            }
        }
        if !is_container {
            break;
        }
        visit(name, start..at)?;
        has_ended = !skip(b',', text, &mut at);
        (!has_ended || skip(closer, text, &mut at)).then_some(())?;
    }
    (token(text, &mut at).is_none() && at == whole.len()).then_some(is_container)
}

fn check_encoding(text: &[u8]) -> Option<()> {
    (text.is_ascii() || str::from_utf8(text).is_ok()).then_some(())
}

fn position(quoted: &[u8], names: &[&str]) -> Option<usize> {
    let unescaped = quoted.contains(&b'\\').then(|| serde_json::from_slice::<String>(quoted).unwrap_or_default());
    let name = unescaped.as_ref().map_or(&quoted[1..quoted.len() - 1], String::as_bytes);
    names.iter().position(|wanted| wanted.as_bytes() == name)
}

/// The way through one value.
#[derive(Default)]
struct ValueScan {
    /// A bit for each open container, the innermost lowest, set for an object. A last set bit stands before them.
    open: u64,
    /// The outer ones, where `open` has no room. No depth can overflow the stack.
    outer: Vec<u64>,
}

const NONE_OPEN: u64 = 1;

impl ValueScan {
    /// Moves `offset` on. True if it is past the value then, and false if the scan has paused, just after `pause_at`.
    fn advance(&mut self, text: &[u8], offset: &mut usize, pause_at: usize) -> Option<bool> {
        let (mut at, mut open) = (*offset, self.open.max(NONE_OPEN));
        let has_ended = 'scan: loop {
            let first = token(text, &mut at)?;
            let has_opened = match first {
                b'"' => string(text, &mut at).map(|()| false)?,
                b'{' if skip(b'}', text, &mut at) => false,
                b'[' if skip(b']', text, &mut at) => false,
                b'{' | b'[' => {
                    if open >> 63 == 1 {
                        cold_path();
                        self.outer.push(std::mem::replace(&mut open, NONE_OPEN));
                    }
                    open = open << 1 | u64::from(first == b'{');
                    true
                }
                b't' => word(b"rue", text, &mut at).map(|()| false)?,
                b'f' => word(b"alse", text, &mut at).map(|()| false)?,
                b'n' => word(b"ull", text, &mut at).map(|()| false)?,
                _ => number(first, text, &mut at).map(|()| false)?,
            };
            if !has_opened {
                loop {
                    if open == NONE_OPEN {
                        cold_path();
                        let Some(outer) = self.outer.pop() else { break 'scan true };
                        open = outer;
                    }
                    if skip(b',', text, &mut at) {
                        break;
                    }
                    skip(if open & 1 == 1 { b'}' } else { b']' }, text, &mut at).then_some(())?;
                    open >>= 1;
                }
            }
            if open & 1 == 1 {
                name(text, &mut at)?;
            }
            if at > pause_at {
                break false;
            }
        };
        (*offset, self.open) = (at, open);
        Some(has_ended)
    }
}

/// Takes the next byte that is not blank.
#[inline(always)]
fn token(text: &[u8], at: &mut usize) -> Option<u8> {
    loop {
        let byte = *text.get(*at)?;
        *at += 1;
        if byte > b' ' || !is_blank(byte) {
            return Some(byte);
        }
    }
}

/// Passes any blanks, and then `wanted` if that is next.
#[inline(always)]
fn skip(wanted: u8, text: &[u8], at: &mut usize) -> bool {
    while let Some(&byte) = text.get(*at) {
        if byte != wanted && (byte > b' ' || !is_blank(byte)) {
            break;
        }
        *at += 1;
        if byte == wanted {
            return true;
        }
    }
    false
}

#[inline(always)]
fn is_blank(byte: u8) -> bool {
    matches!(byte, b' ' | b'\n' | b'\r' | b'\t')
}

/// Passes a member's name and its colon, and gives the name with its quotes.
#[inline(always)]
fn name(text: &[u8], at: &mut usize) -> Option<Range<usize>> {
    skip(b'"', text, at).then_some(())?;
    let start = *at - 1;
    string(text, at)?;
    let end = *at;
    skip(b':', text, at).then_some(start..end)
}

#[inline(always)]
fn word<const N: usize>(rest_of_word: &[u8; N], text: &[u8], at: &mut usize) -> Option<()> {
    (text.get(*at..*at + N)? == rest_of_word).then(|| *at += N)
}

/// Passes the rest of a string, with its closing quote.
#[inline(always)]
fn string(text: &[u8], at: &mut usize) -> Option<()> {
    loop {
        while let Some(eight) = text.get(*at..*at + 8) {
            let marks = special_bytes(u64::from_le_bytes(eight.try_into().ok()?));
            if marks != 0 {
                *at += marks.trailing_zeros() as usize / 8;
                break;
            }
            *at += 8;
        }
        if *text.get(*at)? == b'"' {
            *at += 1;
            return Some(());
        }
        *at += character_length(&text[*at..])?;
    }
}

/// Of the byte or the escape that a string goes on with.
#[cold]
fn character_length(text: &[u8]) -> Option<usize> {
    match text {
        [b'\\', b'"' | b'\\' | b'/' | b'b' | b'f' | b'n' | b'r' | b't', ..] => Some(2),
        [b'\\', b'u', rest @ ..] => rest.get(..4)?.iter().all(u8::is_ascii_hexdigit).then_some(6),
        [] | [b'\\' | 0..b' ', ..] => None,
        _ => Some(1),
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
fn number(mut first: u8, text: &[u8], at: &mut usize) -> Option<()> {
    if first == b'-' {
        first = *text.get(*at)?;
        *at += 1;
    }
    match first {
        b'0' => {}
        b'1'..=b'9' => any_digits(text, at),
        _ => return None,
    }
    if text.get(*at) == Some(&b'.') {
        *at += 1;
        digits(text, at)?;
    }
    if let Some(b'e' | b'E') = text.get(*at) {
        *at += 1 + usize::from(matches!(text.get(*at + 1), Some(b'+' | b'-')));
        digits(text, at)?;
    }
    Some(())
}

#[inline(always)]
fn digits(text: &[u8], at: &mut usize) -> Option<()> {
    text.get(*at)?.is_ascii_digit().then(|| any_digits(text, at))
}

#[inline(always)]
fn any_digits(text: &[u8], at: &mut usize) {
    while text.get(*at).is_some_and(u8::is_ascii_digit) {
        *at += 1;
    }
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

    /// A scan in steps may give up, but is never wrong.
    fn agrees_in_steps_of<const N: usize>(bytes: usize, text: &[u8], names: [&str; N]) -> bool {
        in_steps_of(bytes, text, names).0.is_none_or(|found| Some(found) == members(text, names))
    }

    #[test]
    fn a_long_text_is_read_in_steps() {
        for (start, part, end) in
            [("[", "1,", "1]"), ("{", r#""a":{},"#, r#""b":1}"#), (r#"{"a":["#, r#""é\n", "#, "1]}")]
        {
            let text = [start, &part.repeat(10_000), end].concat();
            let (found, pauses) = in_steps_of(1000, text.as_bytes(), ["a"]);
            assert!(found.is_some() && found == members(text.as_bytes(), ["a"]), "{part}");
            // Once for the encoding and once for the syntax.
            assert!(pauses >= 2 * (text.len() / 1020), "{pauses} pauses among {part}");
        }
    }

    #[test]
    fn a_scan_in_steps_gives_up_where_it_cannot_pause() {
        let deep = "[".repeat(3000);
        for (start, part, end) in [
            ("\"", r"\n", "\""),
            ("{\"", r"\n", "\":1}"),
            ("[1", " ", "]"),
            ("1", " ", ""),
            ("[", "1", "]"),
            (&deep, "]", ""),
        ] {
            let text = [start, &part.repeat(3000), end].concat();
            assert!(members(text.as_bytes(), []).is_some() && in_steps_of(1000, text.as_bytes(), []).0.is_none());
        }
    }

    #[test]
    fn each_closer_must_match_its_opener_at_any_depth() {
        let is_object = |level: usize| level.is_multiple_of(3);
        for depth in 0..200 {
            let opening: String = (0..depth).map(|level| if is_object(level) { r#"{"a":"# } else { "[" }).collect();
            for wrong in 0..=depth {
                let closers =
                    (0..depth).rev().map(|level| if is_object(level) != (level == wrong) { '}' } else { ']' });
                let text = format!("{opening}1{}", closers.collect::<String>());
                assert_eq!(members(text.as_bytes(), []).is_some(), wrong == depth, "{text}");
            }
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
                assert!(agrees_in_steps_of(12 + at % 16, &changed, ["a"]), "{}", changed.escape_ascii());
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

            let step = 1 + cut.index(60);
            prop_assert!(agrees_in_steps_of(step, text.as_bytes(), ["meta"]));

            let mut damaged = text.into_bytes();
            damaged.remove(cut.index(damaged.len()));
            prop_assert_eq!(members(&damaged, []).is_some(), is_json(&damaged));
            prop_assert!(agrees_in_steps_of(step, &damaged, []));
        }
    }
}
