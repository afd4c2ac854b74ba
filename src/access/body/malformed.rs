//! Searches a malformed multipart body for a `_method` that a lenient parser might still find.

use memchr::memmem;
use percent_encoding::percent_decode;

/// Longer than any spelling below with each character escaped, so that none is cut between two windows.
pub const OVERLAP: usize = 64;

/// PHP turns a dot in a name into `_`. The others begin a name that is encoded, and so could be any.
const SPELLINGS: [&[u8]; 5] = [b"_method", b".method", b"name*", b"name==?", b"name=\"=?"];

pub fn may_name_method(window: &[u8]) -> bool {
    let text: Vec<u8> =
        percent_decode(window).filter(|byte| *byte != b'\\').map(|it| it.to_ascii_lowercase()).collect();
    let starts_word = |at: usize| text[..at].last().is_some_and(|before| !before.is_ascii_alphanumeric());
    SPELLINGS.iter().any(|spelling| memmem::find_iter(&text, spelling).any(starts_word))
}
