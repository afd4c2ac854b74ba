//! What a reply's head says about whether it gets an envelope.

use http::{HeaderMap, HeaderValue, Method, StatusCode, header, response::Parts};

/// An error page up to this size is read although it is discarded, so that its connection can be reused.
const MAX_DRAINED_PAGE: u64 = 64 << 10;

/// The subtypes whose replies come piece by piece, beside `connect+…`.
const STREAM_TYPES: [&str; 13] = [
    "x-ndjson",
    "ndjson",
    "jsonl",
    "x-jsonl",
    "jsonlines",
    "x-jsonlines",
    "json-lines",
    "x-json-lines",
    "x-json-stream",
    "json-seq",
    "geo+json-seq",
    "stream+json",
    "x-mixed-replace",
];

/// Whether the reply is a success that passes piece by piece, untouched. `rule` is the rule's `stream`.
pub fn is_stream(head: &Parts, rule: Option<bool>) -> bool {
    if !head.status.is_success() || rule == Some(true) {
        return head.status.is_success();
    }
    let content_type = head.headers.get(header::CONTENT_TYPE).map_or(&[][..], HeaderValue::as_bytes);
    let by_type = content_type != b"application/json" && {
        let subtype = before_parameters(content_type).rsplit(|byte| *byte == b'/').next().unwrap_or_default();
        let is = |name: &str| subtype.eq_ignore_ascii_case(name.as_bytes());
        let is_connect = subtype.first_chunk::<8>().is_some_and(|start| start.eq_ignore_ascii_case(b"connect+"));
        is("event-stream") || rule.is_none() && (is_connect || STREAM_TYPES.into_iter().any(is))
    };
    let is_unbuffered = || {
        !head.headers.contains_key(header::CONTENT_LENGTH)
            && head.headers.get("x-accel-buffering").is_some_and(|value| value.as_bytes().eq_ignore_ascii_case(b"no"))
    };
    by_type || rule.is_none() && is_unbuffered()
}

/// Whether the whole of what this reply is a range of would be put in the envelope. `None` if its head does not say.
pub fn is_part_of_enveloped(head: &Parts, rule: Option<bool>) -> Option<bool> {
    let has_one_range = head.status == StatusCode::PARTIAL_CONTENT && head.headers.contains_key(header::CONTENT_RANGE);
    (has_one_range && head.headers.contains_key(header::CONTENT_TYPE))
        .then(|| is_json(&head.headers) && !is_download(&head.headers) && !is_stream(head, rule))
}

/// Whether this is a success that is put in the envelope, if its body is the JSON that it claims to be.
pub fn is_enveloped_data(head: &Parts, rule: Option<bool>) -> bool {
    is_json(&head.headers) && wraps_as_data(head) && !is_stream(head, rule)
}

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
