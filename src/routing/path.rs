//! Paths as they arrive, and as backends may read them.

use std::borrow::Cow;

use percent_encoding::percent_decode_str;

/// A path that can be read in more ways than this is refused.
pub const MAX_READINGS: usize = 32;

/// The raw segments, less a trailing slash.
pub fn segments(path: &str) -> std::str::SplitTerminator<'_, char> {
    path.strip_prefix('/').unwrap_or(path).split_terminator('/')
}

pub fn decode(segment: &str) -> Cow<'_, [u8]> {
    percent_decode_str(segment).into()
}

/// Whether every backend reads `path` the same way, with nothing to decode.
pub fn is_plain(path: &str) -> bool {
    let mut previous = 0;
    path.bytes().all(|byte| {
        let after_slash = std::mem::replace(&mut previous, byte) == b'/';
        byte.is_ascii_graphic() && !matches!(byte, b'%' | b';' | b'\\') && !(after_slash && matches!(byte, b'/' | b'.'))
    })
}

/// Whether any amount of decoding, with any delimiter a server knows, shows a `.` or `..`.
pub fn has_dot_segment(path: &str) -> bool {
    decode_fully(path).split(|byte| matches!(byte, b'/' | b'\\')).any(|segment| {
        let name = segment.split(|byte| matches!(byte, b';' | b'?' | b'#' | 0)).next().unwrap_or_default();
        // URL parsers drop tabs and line ends, and Windows drops trailing blanks.
        let visible: Vec<u8> = name.iter().copied().filter(|byte| !byte.is_ascii_control()).collect();
        matches!(visible.trim_ascii(), b"." | b"..")
    })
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
