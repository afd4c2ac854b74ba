//! The heads that the HTTP parser refuses by itself, with a bare status, before any stage sees them.

use http::header::{CONTENT_LENGTH, TRANSFER_ENCODING};
use http::{HeaderMap, StatusCode};

use crate::header_list::line_members;

/// hyper's bound for HTTP/1.1.
const MAX_FIELDS: usize = 100;

#[derive(Debug, Clone, Copy, thiserror::Error)]
pub enum Unparsed {
    #[error("HTTP/1.1 requests have at most {MAX_FIELDS} header fields")]
    TooManyFields,
    #[error("Content-Length is not one whole number")]
    BadLength,
    #[error("the last transfer coding is not chunked, so the body has no end")]
    NoFraming,
}

impl Unparsed {
    pub fn of(headers: &HeaderMap) -> Option<Self> {
        let is_number = |bytes: &[u8]| bytes.iter().all(u8::is_ascii_digit);
        let mut lengths = headers.get_all(CONTENT_LENGTH).iter().map(|length| {
            length.to_str().ok().filter(|text| is_number(text.as_bytes())).and_then(|text| text.parse::<u64>().ok())
        });
        let codings = headers.get_all(TRANSFER_ENCODING).iter().next_back();
        let last_coding = codings.and_then(|line| line_members(line).next_back());
        if headers.len() > MAX_FIELDS {
            Some(Self::TooManyFields)
        } else if let Some(coding) = last_coding {
            (!coding.eq_ignore_ascii_case(b"chunked")).then_some(Self::NoFraming)
        } else {
            let first = lengths.next()?;
            (first.is_none() || lengths.any(|other| other != first)).then_some(Self::BadLength)
        }
    }

    pub fn status(self) -> StatusCode {
        match self {
            Self::TooManyFields => StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE,
            Self::BadLength | Self::NoFraming => StatusCode::BAD_REQUEST,
        }
    }
}
