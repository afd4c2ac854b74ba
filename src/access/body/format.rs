//! What a request's headers say that its body is.

use http::HeaderMap;
use http::header::{CONTENT_ENCODING, CONTENT_TYPE};

use crate::header_list::{self, has_prefix};

const FORM: &[u8] = b"application/x-www-form-urlencoded";

/// Of several that a request names, the earliest here counts.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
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
        media_types(headers).map(Self::of_type).min().unwrap_or(Self::Other)
    }

    fn of_type(name: &[u8]) -> Self {
        let ends_with = |end: &&str| {
            name.len().checked_sub(end.len()).is_some_and(|at| name[at..].eq_ignore_ascii_case(end.as_bytes()))
        };
        if has_prefix(name, b"multipart/form-data") {
            Self::Multipart
        } else if ["/json", "+json"].iter().any(ends_with) {
            Self::Json
        } else if has_prefix(name, FORM) {
            Self::Form
        } else if ["ndjson", "jsonl", "jsonlines", "json-lines", "ldjson"].iter().any(ends_with) {
            Self::Lines
        } else {
            Self::Other
        }
    }
}

/// Whatever its type says, such a body could open as JSON once a backend has decompressed it.
pub fn is_compressed(headers: &HeaderMap) -> bool {
    // Some clients name their charset here by mistake, which no backend takes for a coding.
    let is_plain =
        |coding: &[u8]| ["", "identity", "utf-8"].iter().any(|it| coding.eq_ignore_ascii_case(it.as_bytes()));
    headers.get_all(CONTENT_ENCODING).iter().any(|coding| !is_plain(coding.as_bytes()))
}

pub fn says_form(headers: &HeaderMap) -> bool {
    media_types(headers).any(|name| has_prefix(name, FORM))
}

/// Whether every backend takes the body for a form.
pub fn says_only_form(headers: &HeaderMap) -> bool {
    media_types(headers).map(|name| name.eq_ignore_ascii_case(FORM)).eq([true])
}

/// Whether every backend takes the body for JSON, or else for nothing that it can read.
pub fn says_only_json(headers: &HeaderMap) -> bool {
    media_types(headers).count() == 1 && Format::of(headers) == Format::Json && !says_form(headers)
}

pub fn is_untyped(headers: &HeaderMap) -> bool {
    media_types(headers).all(<[u8]>::is_empty)
}

/// Every media type named, since backends differ on which of several counts.
fn media_types(headers: &HeaderMap) -> impl Iterator<Item = &[u8]> {
    let listed = header_list::members(headers, CONTENT_TYPE);
    listed.filter_map(|value| value.split(|byte| matches!(byte, b';' | b' ' | b'\t')).next())
}
