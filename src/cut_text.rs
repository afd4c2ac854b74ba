//! Keeps a text within a bound.

/// The start of `text`, in at most `max_bytes` and in whole characters.
pub fn cut(text: &str, max_bytes: usize) -> &str {
    &text[..text.floor_char_boundary(max_bytes)]
}
