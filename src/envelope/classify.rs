//! What a reply's head says about whether it gets an envelope.

use http::{HeaderMap, Method, StatusCode, header, response::Parts};

/// An error page up to this size is read although it is discarded, so that its connection can be reused.
const MAX_DRAINED_PAGE: u64 = 64 << 10;

/// Whether the envelope needs this reply's body in memory.
pub fn wants_body(head: &Parts, method: &Method) -> bool {
    match (method == Method::HEAD, is_error(head.status)) {
        (true, _) => false,
        (false, true) => is_json(&head.headers) || content_length(&head.headers).is_some_and(|n| n <= MAX_DRAINED_PAGE),
        (false, false) => is_json(&head.headers) && wraps_as_data(head),
    }
}

fn content_length(headers: &HeaderMap) -> Option<u64> {
    headers.get(header::CONTENT_LENGTH)?.to_str().ok()?.parse().ok()
}

pub(super) fn is_error(status: StatusCode) -> bool {
    status.as_u16() >= 400
}

/// A success with a whole body that is not a download.
pub(super) fn wraps_as_data(head: &Parts) -> bool {
    let bodiless_or_partial =
        matches!(head.status, StatusCode::NO_CONTENT | StatusCode::RESET_CONTENT | StatusCode::PARTIAL_CONTENT);
    head.status.is_success() && !bodiless_or_partial && !is_download(&head.headers)
}

/// `application/json` or any `+json` type.
pub(super) fn is_json(headers: &HeaderMap) -> bool {
    let Some(value) = headers.get(header::CONTENT_TYPE) else { return false };
    let media_type = before_parameters(value.as_bytes());
    media_type.eq_ignore_ascii_case(b"application/json")
        || media_type.last_chunk::<5>().is_some_and(|end| end.eq_ignore_ascii_case(b"+json"))
}

fn is_download(headers: &HeaderMap) -> bool {
    let disposition = headers.get(header::CONTENT_DISPOSITION);
    disposition.is_some_and(|value| before_parameters(value.as_bytes()).eq_ignore_ascii_case(b"attachment"))
}

fn before_parameters(value: &[u8]) -> &[u8] {
    value.split(|byte| *byte == b';').next().unwrap_or_default().trim_ascii()
}
