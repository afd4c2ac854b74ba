//! Header fields whose value is a list.

use http::header::{COOKIE, HeaderMap, HeaderName, HeaderValue, TRANSFER_ENCODING};

/// The members of the field `name`, over all its lines. Empty ones are skipped, as RFC 9110 section 5.6.1.2 asks.
pub fn members(headers: &HeaderMap, name: HeaderName) -> impl Iterator<Item = &[u8]> {
    headers.get_all(name).into_iter().flat_map(line_members).filter(|member| !member.is_empty())
}

/// The members of one line, empty ones too.
pub fn line_members(line: &HeaderValue) -> impl DoubleEndedIterator<Item = &[u8]> {
    line.as_bytes().split(|&byte| byte == b',').map(<[u8]>::trim_ascii)
}

/// Whether a field's text, such as a media type, starts with `prefix` in any ASCII letter case.
pub fn has_prefix(text: impl AsRef<[u8]>, prefix: impl AsRef<[u8]>) -> bool {
    let prefix = prefix.as_ref();
    text.as_ref().get(..prefix.len()).is_some_and(|start| start.eq_ignore_ascii_case(prefix))
}

/// Whether `Transfer-Encoding` lists `chunked`, once, and no other coding.
pub fn is_only_chunked(headers: &HeaderMap) -> bool {
    let mut codings = members(headers, TRANSFER_ENCODING);
    codings.next().is_some_and(|coding| coding.eq_ignore_ascii_case(b"chunked")) && codings.next().is_none()
}

/// Each cookie's name and value, without the quotes that may stand around a value.
pub fn cookies(headers: &HeaderMap) -> impl Iterator<Item = (&[u8], &[u8])> {
    let pairs = headers.get_all(COOKIE).into_iter().flat_map(|line| line.as_bytes().split(|byte| *byte == b';'));
    pairs.filter_map(|pair| {
        let mut parts = pair.splitn(2, |byte| *byte == b'=').map(<[u8]>::trim_ascii);
        let (name, value) = parts.next().zip(parts.next())?;
        Some((name, value.strip_prefix(b"\"").and_then(|rest| rest.strip_suffix(b"\"")).unwrap_or(value)))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn codings(lines: &[&str]) -> HeaderMap {
        lines.iter().map(|line| (TRANSFER_ENCODING, line.parse().unwrap())).collect()
    }

    #[test]
    fn members_come_from_every_line_without_blanks_or_empty_ones() {
        let headers = codings(&["a ,, b", "", "c"]);
        assert_eq!(members(&headers, TRANSFER_ENCODING).collect::<Vec<_>>(), [b"a", b"b", b"c"]);
    }

    #[test]
    fn chunked_must_be_the_one_coding() {
        assert!(is_only_chunked(&codings(&["Chunked"])));
        for lines in [&[][..], &["gzip"], &["gzip, chunked"], &["chunked", "chunked"]] {
            assert!(!is_only_chunked(&codings(lines)), "{lines:?}");
        }
    }
}
