//! Whether a body opens as JSON does, in any encoding that a parser may detect by itself, as Python's and Jackson do.

use async_compression::tokio::bufread::GzipDecoder;
use futures_util::FutureExt;
use http::{HeaderMap, header::CONTENT_ENCODING};
use tokio::io::AsyncReadExt;

/// How much of a compressed body is read, and how much of that decompressed, to see what it opens with.
pub const COMPRESSED_START: usize = 4096;
const DECOMPRESSED_START: u64 = 1024;

/// Each encoding's byte-order mark, the bytes in a character, and which of them holds an ASCII one.
const ENCODINGS: [(&[u8], usize, usize); 5] = [
    (b"\xef\xbb\xbf", 1, 0),
    (b"\xff\xfe", 2, 0),
    (b"\xfe\xff", 2, 1),
    (b"\xff\xfe\0\0", 4, 0),
    (b"\0\0\xfe\xff", 4, 3),
];

/// Whether `start` opens with an object, or a list that has one. `None` if only more of the body can tell.
pub fn opens_as_json(start: &[u8]) -> Option<bool> {
    let mut answer = Some(false);
    for (mark, width, low) in ENCODINGS {
        let characters = start.strip_prefix(mark).unwrap_or(start).chunks(width).filter_map(|bytes| {
            let is_ascii = bytes.iter().enumerate().all(|(at, byte)| at == low || *byte == 0);
            if is_ascii { bytes.get(low).copied() } else { Some(u8::MAX) }
        });
        match opens_with_object(characters.filter(|byte| !byte.is_ascii_whitespace())) {
            Some(true) => return Some(true),
            Some(false) if !mark.starts_with(start) => {}
            _ => answer = None,
        }
    }
    answer
}

/// A list is followed past its single values, since a backend may skip those and read the objects.
fn opens_with_object(mut text: impl Iterator<Item = u8>) -> Option<bool> {
    let is_in_word = |byte: &u8| byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'$');
    let mut depth = 0_usize;
    loop {
        match text.next()? {
            // Lenient parsers also take single quotes, comments and keys without quotes.
            b'{' => {
                return Some(match text.next()? {
                    first if is_in_word(&first) => text.find(|byte| !is_in_word(byte))? == b':',
                    first => matches!(first, b'"' | b'}' | b'\'' | b'/'),
                });
            }
            b'[' => depth += 1,
            b']' if depth > 1 => depth -= 1,
            b'"' if depth > 0 => {
                while text.find(|byte| matches!(byte, b'"' | b'\\'))? == b'\\' {
                    text.next()?;
                }
            }
            byte if depth > 0 && (is_in_word(&byte) || b",.+-".contains(&byte)) => {}
            _ => return Some(false),
        }
    }
}

/// Only gzip is looked into: the other codings need megabytes of memory, or backends disagree on them.
pub fn is_only_gzip(headers: &HeaderMap) -> bool {
    headers.get_all(CONTENT_ENCODING).iter().map(|coding| coding.as_bytes().eq_ignore_ascii_case(b"gzip")).eq([true])
}

/// Whether a compressed body is plainly not JSON.
pub fn is_gzip_of_upload(start: &[u8], headers: &HeaderMap) -> bool {
    let (mut opening, start) = (Vec::new(), &start[..start.len().min(COMPRESSED_START)]);
    // A slice never makes the decoder wait, and an error only cuts the opening short.
    GzipDecoder::new(start).take(DECOMPRESSED_START).read_to_end(&mut opening).now_or_never();
    is_only_gzip(headers) && opens_as_json(&opening) == Some(false)
}
