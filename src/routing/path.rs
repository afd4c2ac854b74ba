//! The segments of a path as it arrives.

use std::borrow::Cow;

use percent_encoding::{percent_decode_str, percent_encode_byte};

use crate::config::model::{Affixes, Extent, PathPart};

/// What a segment may have as it is, beside letters and digits, with no meaning to a server.
pub const MARKS: &[u8] = b"-._~!$&'()+,=:@";

/// The raw segments, less a trailing slash.
pub fn segments(path: &str) -> std::str::SplitTerminator<'_, char> {
    path.strip_prefix('/').unwrap_or(path).split_terminator('/')
}

pub fn decode(segment: &str) -> Cow<'_, [u8]> {
    percent_decode_str(segment).into()
}

/// Leaves [`MARKS`] as they are: some routers find `:cancel` only when it is written so.
pub fn encode(text: &str) -> String {
    let encoded = text.bytes().map(|byte| match byte.is_ascii_alphanumeric() || MARKS.contains(&byte) {
        true => char::from(byte).to_string(),
        false => percent_encode_byte(byte).into(),
    });
    encoded.collect()
}

/// The raw text of one part of a path. `None` if the path ends before it.
pub fn part<'p>(path: &'p str, PathPart { at, extent }: &PathPart) -> Option<&'p str> {
    match extent {
        Extent::Segment => segments(path).nth(*at),
        Extent::Between(affixes) => segments(path).nth(*at).map(|segment| between(segment, affixes).unwrap_or(segment)),
        Extent::Rest => {
            let rest = from_segment(path, *at).strip_prefix('/').filter(|rest| !rest.is_empty())?;
            Some(rest.strip_suffix('/').unwrap_or(rest))
        }
    }
}

/// The path less its first `count` segments: empty, or starting with a slash.
pub fn from_segment(path: &str, count: usize) -> &str {
    path.match_indices('/').nth(count).map_or("", |(start, _)| &path[start..])
}

/// The raw parameter in a raw segment, however the affixes around it are encoded.
fn between<'s>(segment: &'s str, affixes: &Affixes) -> Option<&'s str> {
    let decoded = decode(segment);
    if !affixes.fits(&decoded) {
        return None;
    }
    let is_escape = |at: usize| matches!(segment.as_bytes()[at..], [b'%', a, b, ..] if a.is_ascii_hexdigit() && b.is_ascii_hexdigit());
    let raw_offset =
        |decoded_offset: usize| (0..decoded_offset).fold(0, |at, _| at + if is_escape(at) { 3 } else { 1 });
    segment.get(raw_offset(affixes.before.len())..raw_offset(decoded.len() - affixes.after.len()))
}

/// Whether every backend reads `path` the same way, with nothing to decode.
pub fn is_plain(path: &str) -> bool {
    let mut previous = 0;
    path.bytes().all(|byte| {
        let after_slash = std::mem::replace(&mut previous, byte) == b'/';
        byte.is_ascii_graphic() && !matches!(byte, b'%' | b';' | b'\\') && !(after_slash && matches!(byte, b'/' | b'.'))
    })
}

/// Whether folding the letter case could change `text`.
pub fn has_letter_case(text: &[u8]) -> bool {
    text.iter().any(|byte| byte.is_ascii_uppercase() || !byte.is_ascii())
}

/// Whether any amount of decoding, with any delimiter a server knows, shows a `.` or `..`.
pub fn has_dot_segment(path: &str) -> bool {
    decode_fully(path).split(|byte| matches!(byte, b'/' | b'\\')).any(|segment| {
        // Editors give their lock files such names. Cut at the `#`, one leads no higher than its folder.
        if matches!(segment, [b'.', b'#' | b'?', _, ..]) {
            return false;
        }
        let name = segment.split(|byte| matches!(byte, b';' | b'?' | b'#' | 0)).next().unwrap_or_default();
        // URL parsers drop tabs and line ends, and Windows drops trailing blanks.
        let visible: Vec<u8> = name.iter().copied().filter(|byte| !byte.is_ascii_control()).collect();
        matches!(visible.trim_ascii(), b"." | b"..")
    })
}

/// Whether some parser would take the path for a URL without a scheme, as `//host` is.
pub fn may_name_host(path: &str) -> bool {
    let mut visible = decode_fully(path).into_iter().filter(|byte| !byte.is_ascii_control());
    matches!(visible.nth(1), Some(b'/' | b'\\'))
}

/// Decodes until nothing is left to decode, in one pass: what an escape yields may end another.
fn decode_fully(path: &str) -> Vec<u8> {
    let mut decoded = Vec::with_capacity(path.len());
    for byte in path.bytes() {
        decoded.push(byte);
        while let Some((length, byte)) = last_escape(&decoded) {
            decoded.truncate(decoded.len() - length);
            decoded.push(byte);
        }
    }
    decoded
}

/// The escape that `bytes` ends with: its length and the byte it stands for.
fn last_escape(bytes: &[u8]) -> Option<(usize, u8)> {
    let hex =
        |high: u8, low: u8| u8::try_from(char::from(high).to_digit(16)? * 16 + char::from(low).to_digit(16)?).ok();
    match *bytes {
        [.., b'%', high, low] => Some((3, hex(high, low)?)),
        [.., b'%', b'u' | b'U', b'0', b'0', high, low] => Some((6, hex(high, low)?)),
        // Overlong UTF-8, which lax decoders accept.
        [.., lead @ (0xc0 | 0xc1), last @ 0x80..=0xbf] => Some((2, (lead & 1) << 6 | last & 0x3f)),
        [.., 0xe0, 0x80, last @ 0x80..=0xbf] => Some((3, last & 0x3f)),
        _ => None,
    }
}
