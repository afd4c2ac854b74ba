//! The bytes of an envelope.

use std::time::SystemTime;

use bytes::Bytes;
use http::{HeaderMap, HeaderValue, StatusCode, header};

use super::{Content, ErrorKind, Refusal, Reply, shape::Meta};
use crate::telemetry::timestamp;

/// Room for an envelope's own text with a trace id of ordinary length.
const FRAME_BYTES: usize = 256;

/// What an envelope says about its request.
#[derive(Clone, Copy)]
pub struct Stamp<'a> {
    /// Holds nothing that JSON would escape.
    pub trace_id: &'a HeaderValue,
    pub time: SystemTime,
}

impl Stamp<'_> {
    /// The gateway's own success, with `data` already JSON.
    pub fn success(self, status: StatusCode, data: &[u8]) -> Reply {
        let mut body = self.open_success(status, data.len());
        body.extend_from_slice(data);
        body.push(b'}');
        json_reply(status, body)
    }

    /// The gateway's own error.
    pub fn refusal(self, refusal: &Refusal) -> Reply {
        self.detailed_refusal(refusal, None)
    }

    pub fn detailed_refusal(self, refusal: &Refusal, details: Option<&serde_json::Value>) -> Reply {
        let mut body = self.open_error(refusal);
        serde_json::to_writer(&mut body, &details).unwrap_or_default();
        body.extend_from_slice(b"}}");
        let mut reply = json_reply(refusal.kind.status(), body);
        challenge(refusal.kind, reply.headers_mut());
        if refusal.retry_after_seconds > 0 {
            reply.headers_mut().insert(header::RETRY_AFTER, refusal.retry_after_seconds.into());
        }
        reply
    }

    /// Everything before `data`'s value, with room for `room` more bytes.
    pub(super) fn open_success(self, status: StatusCode, room: usize) -> Vec<u8> {
        let mut out = Vec::with_capacity(FRAME_BYTES + room);
        out.extend_from_slice(b"{\"meta\":{\"code\":");
        out.extend_from_slice(status.as_str().as_bytes());
        out.extend_from_slice(b",\"message\":\"SUCCESS\",");
        self.write_fields(&mut out, true, true);
        out.extend_from_slice(b"},\"data\":");
        out
    }

    /// Everything before `details`' value.
    pub(super) fn open_error(self, refusal: &Refusal) -> Vec<u8> {
        let status = refusal.kind.status();
        let mut out = Vec::with_capacity(2 * FRAME_BYTES);
        out.extend_from_slice(b"{\"meta\":{\"code\":");
        out.extend_from_slice(status.as_str().as_bytes());
        out.extend_from_slice(b",\"message\":\"");
        let words = status.canonical_reason().unwrap_or("Client Error").bytes().filter(|byte| *byte != b'\'');
        out.extend(words.map(|byte| if byte == b' ' { b'_' } else { byte.to_ascii_uppercase() }));
        out.extend_from_slice(b"\",\"error_type\":\"");
        out.extend_from_slice(refusal.kind.error_type().as_bytes());
        out.extend_from_slice(b"\",");
        self.write_fields(&mut out, true, true);
        out.extend_from_slice(b"},\"error\":{\"reason\":");
        serde_json::to_writer(&mut out, &refusal.reason).unwrap_or_default();
        out.extend_from_slice(b",\"details\":");
        out
    }

    /// The members that a backend's own envelope lacks, to go at the start of its `meta`.
    pub(super) fn missing_from(self, meta: Meta) -> Vec<u8> {
        let mut out = Vec::with_capacity(FRAME_BYTES);
        self.write_fields(&mut out, !meta.has_service, !meta.has_timestamp);
        if !meta.is_empty {
            out.push(b',');
        }
        out
    }

    fn write_fields(self, out: &mut Vec<u8>, with_service: bool, with_timestamp: bool) {
        out.extend_from_slice(b"\"trace_id\":\"");
        out.extend_from_slice(self.trace_id.as_bytes());
        out.push(b'"');
        if with_service {
            out.extend_from_slice(b",\"service\":\"api-gateway\"");
        }
        if with_timestamp {
            out.extend_from_slice(b",\"timestamp\":\"");
            out.extend_from_slice(&timestamp::to_the_second(self.time));
            out.extend_from_slice(b"Z\"");
        }
    }
}

fn json_reply(status: StatusCode, body: Vec<u8>) -> Reply {
    let mut reply = Reply::new(Content::Whole(Bytes::from(body)));
    *reply.status_mut() = status;
    reply.headers_mut().insert(header::CONTENT_TYPE, JSON);
    reply
}

pub(super) const JSON: HeaderValue = HeaderValue::from_static("application/json");

/// Every 401 says how to authenticate.
pub(super) fn challenge(kind: ErrorKind, headers: &mut HeaderMap) {
    let scheme = match kind {
        ErrorKind::InvalidToken | ErrorKind::TokenExpired | ErrorKind::TokenRevoked => {
            r#"Bearer realm="api-gateway", error="invalid_token""#
        }
        ErrorKind::MissingApiKey | ErrorKind::InvalidApiKey => r#"ApiKey realm="api-gateway""#,
        ErrorKind::MissingCertificate => r#"ClientCertificate realm="api-gateway""#,
        _ if kind.status() == StatusCode::UNAUTHORIZED => r#"Bearer realm="api-gateway""#,
        _ => return,
    };
    headers.entry(header::WWW_AUTHENTICATE).or_insert(HeaderValue::from_static(scheme));
}
