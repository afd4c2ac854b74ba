//! What a request's headers say that its body is.

use http::HeaderMap;
use http::header::{CONTENT_ENCODING, CONTENT_TYPE};

use crate::header_list;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Format {
    /// `multipart/form-data`
    Multipart,
    Json,
    Form,
    /// NDJSON and JSON Lines.
    Lines,
    /// JSON if it opens as JSON does, else not read.
    Other,
}

impl Format {
    pub fn of(headers: &HeaderMap) -> Self {
        let ends_with = |name: &[u8], end: &str| {
            name.len().checked_sub(end.len()).is_some_and(|at| name[at..].eq_ignore_ascii_case(end.as_bytes()))
        };
        let says = |endings: &[&str]| media_types(headers).any(|name| endings.iter().any(|end| ends_with(name, end)));
        if says_type(headers, b"multipart/form-data") {
            Self::Multipart
        } else if says(&["/json", "+json"]) {
            Self::Json
        } else if says_form(headers) {
            Self::Form
        } else if says(&["ndjson", "jsonl", "jsonlines", "json-lines", "ldjson"]) {
            Self::Lines
        } else {
            Self::Other
        }
    }
}

/// Whatever its type says, such a body could open as JSON once a backend has decompressed it.
pub fn is_compressed(headers: &HeaderMap) -> bool {
    headers.get_all(CONTENT_ENCODING).iter().any(|coding| !coding.as_bytes().eq_ignore_ascii_case(b"identity"))
}

pub fn says_form(headers: &HeaderMap) -> bool {
    says_type(headers, b"application/x-www-form-urlencoded")
}

pub fn is_untyped(headers: &HeaderMap) -> bool {
    media_types(headers).all(<[u8]>::is_empty)
}

fn says_type(headers: &HeaderMap, start: &[u8]) -> bool {
    media_types(headers).any(|name| name.get(..start.len()).is_some_and(|own| own.eq_ignore_ascii_case(start)))
}

/// Every media type named, since backends differ on which of several counts.
fn media_types(headers: &HeaderMap) -> impl Iterator<Item = &[u8]> {
    let listed = header_list::members(headers, CONTENT_TYPE);
    listed.filter_map(|value| value.split(|byte| matches!(byte, b';' | b' ' | b'\t')).next())
}

pub fn has_foreign_charset(headers: &HeaderMap) -> bool {
    headers.get_all(CONTENT_TYPE).iter().any(|value| names_foreign_charset(value.as_bytes()))
}

pub fn names_foreign_charset(content_type: &[u8]) -> bool {
    content_type.split(|byte| matches!(byte, b';' | b',')).any(|parameter| {
        let mut parts = parameter.splitn(2, |byte| *byte == b'=').map(<[u8]>::trim_ascii);
        let is_charset = |name: &[u8]| name.get(..7).is_some_and(|start| start.eq_ignore_ascii_case(b"charset"));
        parts.next().is_some_and(is_charset) && parts.next().is_some_and(is_foreign_charset)
    })
}

/// In UTF-7 or EBCDIC, a backend would find field names that are not in these bytes.
pub fn is_foreign_charset(name: &[u8]) -> bool {
    const ASCII_BASED: [&str; 7] = ["utf-8", "utf8", "us-ascii", "ascii", "iso-8859-1", "latin1", "windows-1252"];
    let name = name.strip_prefix(b"\"").and_then(|rest| rest.strip_suffix(b"\"")).unwrap_or(name);
    !ASCII_BASED.iter().any(|known| name.eq_ignore_ascii_case(known.as_bytes()))
}
