//! Percent-encodes `"`, `<` and `>` in the query of an HTTP/1 request line, which the parser would refuse.
//!
//! It changes only the first line of what arrives when a head is due, so it never has to find where a message ends.

use percent_encoding::percent_encode_byte;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum RequestLine {
    #[default]
    Method,
    Path,
    Query,
    /// Past the target, or not in a request line at all.
    Done,
}

impl RequestLine {
    /// Takes the next bytes of the connection. Returns what must stand in their place, if they must change.
    pub fn escape(&mut self, bytes: &[u8]) -> Option<Vec<u8>> {
        let mut at = 0;
        while *self != Self::Query {
            let length = match *self {
                Self::Method => bytes[at..].iter().position(|byte| !byte.is_ascii_uppercase())?,
                Self::Path => memchr::memchr3(b'?', b' ', b'\n', &bytes[at..])?,
                Self::Query | Self::Done => return None,
            };
            *self = match (*self, bytes[at + length]) {
                (Self::Method, b' ') => Self::Path,
                (Self::Path, b'?') => Self::Query,
                _ => Self::Done,
            };
            at += length + 1;
        }
        let end = memchr::memchr2(b' ', b'\n', &bytes[at..]).inspect(|_| *self = Self::Done);
        let (query, rest) = bytes[at..].split_at(end.unwrap_or(bytes.len() - at));
        memchr::memchr3(b'"', b'<', b'>', query)?;
        let escaped = query.iter().flat_map(|byte| match byte {
            b'"' | b'<' | b'>' => percent_encode_byte(*byte).as_bytes(),
            _ => std::slice::from_ref(byte),
        });
        Some(bytes[..at].iter().chain(escaped).chain(rest).copied().collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn in_pieces(sent: &str, size: usize) -> String {
        let mut line = RequestLine::default();
        let pieces = sent.as_bytes().chunks(size).flat_map(|piece| line.escape(piece).unwrap_or(piece.into()));
        String::from_utf8(pieces.collect()).unwrap()
    }

    #[test]
    fn only_the_first_query_changes_however_the_bytes_arrive() {
        let rest = " HTTP/1.1\r\nX-A: /?\"<>\"\r\n\r\nGET /?<> HTTP/1.1\r\n";
        for size in 1..80 {
            assert_eq!(
                in_pieces(&format!("POST /<?a=\"<b>\"?{rest}"), size),
                format!("POST /<?a=%22%3Cb%3E%22?{rest}")
            );
            for other in ["GET /a", "PRI *", "x-a: /?<", "\r\nGET /a\n?<"] {
                assert_eq!(in_pieces(&format!("{other}{rest}"), size), format!("{other}{rest}"));
            }
        }
    }
}
