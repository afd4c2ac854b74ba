//! Whether a body opens with `{`, in any encoding that a JSON parser may detect by itself, as Python's and Jackson do.

/// Each encoding's byte-order mark, the bytes in a character, and which of them holds an ASCII one.
const ENCODINGS: [(&[u8], usize, usize); 5] = [
    (b"\xef\xbb\xbf", 1, 0),
    (b"\xff\xfe", 2, 0),
    (b"\xfe\xff", 2, 1),
    (b"\xff\xfe\0\0", 4, 0),
    (b"\0\0\xfe\xff", 4, 3),
];

/// `None` if only more of the body can tell.
pub fn opens_with_brace(start: &[u8]) -> Option<bool> {
    let mut answer = Some(false);
    for (mark, width, low) in ENCODINGS {
        let spells = |bytes: &[u8], wanted: fn(&u8) -> bool| {
            bytes.iter().enumerate().all(|(at, byte)| if at == low { wanted(byte) } else { *byte == 0 })
        };
        let mut characters = start.strip_prefix(mark).unwrap_or(start).chunks(width);
        match characters.find(|bytes| !spells(bytes, u8::is_ascii_whitespace)) {
            Some(bytes) if !spells(bytes, |byte| *byte == b'{') && !mark.starts_with(start) => {}
            Some(bytes) if bytes.len() == width && !mark.starts_with(start) => return Some(true),
            _ => answer = None,
        }
    }
    answer
}
