//! Reads header edits and fallback replies.

use std::time::Duration;

use http::header::CONTENT_TYPE;
use http::{HeaderMap, HeaderName, HeaderValue, StatusCode};
use jsonc_parser::common::Ranged;

use super::reader::{Node, Reader};
use crate::config::model::{HeaderEdits, StaticReply};

pub const EDIT_FIELDS: [&str; 2] = ["set", "remove"];
pub const FALLBACK_FIELDS: [&str; 4] = ["stale_for", "status", "body", "headers"];

const IDENTITY: [&str; 7] =
    ["x-user-id", "x-tenant-id", "x-login-method", "x-permissions", "x-service", "x-trace-id", "x-internal-call"];
const FRAMING: [&str; 9] = [
    "content-length",
    "content-encoding",
    "transfer-encoding",
    "connection",
    "keep-alive",
    "proxy-connection",
    "te",
    "trailer",
    "upgrade",
];

#[derive(Clone, Copy, PartialEq)]
pub enum Side {
    Request,
    Response,
}

/// Whether backends trust this header to come from the gateway, in any spelling.
pub fn is_identity_header(name: &HeaderName) -> bool {
    let dashed = || name.as_str().bytes().map(|byte| if matches!(byte, b'_' | b'.') { b'-' } else { byte });
    IDENTITY.iter().any(|identity| dashed().eq(identity.bytes()))
}

pub fn edits(reader: &mut Reader, node: Option<&Node>, side: Side) -> HeaderEdits {
    let fields = node.and_then(|node| reader.fields(node, "header edits", &EDIT_FIELDS)).unwrap_or_default();
    let set = fields.get("set").map(|node| values(reader, node, side)).unwrap_or_default();
    let removed = fields.get("remove").map(|node| reader.list(node, "header names")).unwrap_or_default();
    let remove =
        removed.iter().filter_map(|node| name(reader, node).and_then(|name| editable(reader, node, name, side)));
    HeaderEdits { set, remove: remove.collect() }
}

pub fn name(reader: &mut Reader, node: &Node) -> Option<HeaderName> {
    let text = reader.text(node, "a header name")?;
    parse_name(reader, node, text)
}

pub fn parse_name(reader: &mut Reader, at: &impl Ranged, text: &str) -> Option<HeaderName> {
    reader.accept(at, text.parse().map_err(|_| format!("{text:?} is not a header name")))
}

fn editable(reader: &mut Reader, at: &impl Ranged, name: HeaderName, side: Side) -> Option<HeaderName> {
    let why = match (side, name.as_str()) {
        (_, framing) if FRAMING.contains(&framing) => "it frames the message",
        (Side::Request, _) if is_identity_header(&name) => "backends trust it to hold what the gateway verified",
        (Side::Request, "host") => "it comes from the backend's URL, or from the client with `preserve_host`",
        (Side::Response, "x-trace-id") => "every reply carries the gateway's own",
        _ => return Some(name),
    };
    reader.reject(at, format!("the header `{name}` cannot be set or removed: {why}"))
}

fn values(reader: &mut Reader, node: &Node, side: Side) -> Vec<(HeaderName, HeaderValue)> {
    let entries = reader.entries(node, "headers and their values").unwrap_or_default();
    let mut seen = std::collections::HashMap::new();
    let pairs = entries.iter().filter_map(|entry| {
        let written = entry.name.as_str();
        let name = parse_name(reader, entry, written).and_then(|name| editable(reader, entry, name, side));
        if seen.insert(written.to_ascii_lowercase(), written).is_some_and(|first| first != written) {
            reader.report(entry, format!("repeated header `{written}`; header names ignore case"));
        }
        let value = match &entry.value {
            Node::StringLit(text) => reader.accept(
                text,
                text.value
                    .trim_matches([' ', '\t'])
                    .parse()
                    .map_err(|_| "a header's value has no line break or control character".into()),
            ),
            other => reader.expected(other, "the header's value as text"),
        };
        name.zip(value)
    });
    pairs.collect()
}

/// How long a stale reply may serve, and the fixed reply.
pub fn fallback(reader: &mut Reader, node: &Node) -> Option<(Option<Duration>, Option<StaticReply>)> {
    let fields = reader.fields(node, "`fallback`", &FALLBACK_FIELDS)?;
    if fields.0.is_empty() {
        return reader.reject(node, "a fallback needs `stale_for`, or `status` and `body`");
    }
    let stale_for = reader.millis(fields.get("stale_for"), "`stale_for` in milliseconds");
    if ["status", "body", "headers"].iter().all(|name| fields.get(name).is_none()) {
        return Some((stale_for, None));
    }
    let status =
        reader.integer(fields.get("status"), "`status`", 200..=599).and_then(|code| StatusCode::from_u16(code).ok());
    let set = fields.get("headers").map(|node| values(reader, node, Side::Response));
    let mut headers = HeaderMap::new();
    for (name, value) in set.unwrap_or_default() {
        reader.accept(node, headers.try_insert(name, value).map_err(|_| "too many headers".into()));
    }
    let (body, content_type) = match fields.get("body") {
        None => (String::new(), None),
        Some(Node::StringLit(text)) => (text.value.to_string(), Some("text/plain; charset=utf-8")),
        Some(json) => (reader.json_text(json), Some("application/json")),
    };
    if let (Some(content_type), Ok(entry)) = (content_type, headers.try_entry(CONTENT_TYPE)) {
        entry.or_insert(HeaderValue::from_static(content_type));
    }
    Some((stale_for, Some(StaticReply { status: status.unwrap_or(StatusCode::OK), headers, body: body.into() })))
}
