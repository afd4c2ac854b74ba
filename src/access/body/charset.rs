//! What the charset that a request names does to the names of its fields.

use http::{HeaderMap, header::CONTENT_TYPE};

use crate::header_list::has_prefix;

/// From the most harmless to the least.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Charset {
    /// UTF-8, ASCII or Latin-1, in which conditions read values.
    Readable,
    /// Names read as they do in ASCII, though values may not.
    ExtendsAscii,
    /// UTF-16 or UTF-32, in which ASCII text spells no name at all.
    Wide,
    /// In UTF-7 or EBCDIC, a backend would find names that are not in the bytes.
    Other,
}

impl Charset {
    /// Django decodes the query by it too.
    pub fn of(headers: &HeaderMap) -> Self {
        let named = headers.get_all(CONTENT_TYPE).iter().map(|value| Self::in_content_type(value.as_bytes()));
        named.max().unwrap_or(Self::Readable)
    }

    pub fn in_content_type(content_type: &[u8]) -> Self {
        let named = content_type.split(|byte| matches!(byte, b';' | b',')).filter_map(|parameter| {
            let mut parts = parameter.splitn(2, |byte| *byte == b'=').map(<[u8]>::trim_ascii);
            let (name, value) = parts.next().zip(parts.next())?;
            has_prefix(name, "charset").then(|| Self::named(value))
        });
        named.max().unwrap_or(Self::Readable)
    }

    pub fn named(name: &[u8]) -> Self {
        const READABLE: [&str; 7] = ["utf-8", "utf8", "us-ascii", "ascii", "iso-8859-1", "latin1", "windows-1252"];
        const EXTEND_ASCII: [&str; 12] = [
            "iso-8859-",
            "windows-",
            "cp125",
            "koi8",
            "euc-",
            "gb",
            "big5",
            "shift",
            "sjis",
            "tis-",
            "ks_c_",
            "binary",
        ];
        let name = name.strip_prefix(b"\"").and_then(|rest| rest.strip_suffix(b"\"")).unwrap_or(name);
        let starts_with = |start: &&str| has_prefix(name, start);
        if READABLE.iter().any(|known| name.eq_ignore_ascii_case(known.as_bytes())) {
            Self::Readable
        } else if EXTEND_ASCII.iter().any(starts_with) {
            Self::ExtendsAscii
        } else if ["utf-16", "utf-32"].iter().any(starts_with) {
            Self::Wide
        } else {
            Self::Other
        }
    }
}
