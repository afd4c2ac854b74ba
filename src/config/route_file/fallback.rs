//! Reads `fallback`.

use std::time::Duration;

use http::header::CONTENT_TYPE;
use http::{HeaderMap, HeaderValue, StatusCode};
use serde_json::Value;

use super::headers;
use super::kinds::{Custom, Defaulted, Integer, Time, custom, integer, millis};
use super::reader::{Node, Reader};
use super::schema::{anything, map_of_strings};
use super::table::{Table, table};
use crate::config::model::StaticReply;

table! {
    struct FallbackFields {
        stale_for: Time = millis("stale_for", "Serve the caller's last good reply to this URL, up to this age."),
        status: Defaulted<Integer<u16>> = integer::<u16>("status", "The status of a fixed reply.", 200..=599).or(200),
        body: Custom =
            custom("body", "The body of a fixed reply: text as it is, anything else as JSON.", anything),
        headers: Custom = custom("headers", "The headers of a fixed reply.", map_of_strings),
    }
}

pub fn schema() -> Value {
    FallbackFields::schema()
}

/// How long a stale reply may serve, and the fixed reply.
pub fn read(reader: &mut Reader, node: &Node) -> Option<(Option<Duration>, Option<StaticReply>)> {
    let fields = FallbackFields::read(reader, node, "`fallback`")?;
    if node.as_object()?.properties.is_empty() {
        return reader.reject(node, "a fallback needs `stale_for`, or `status` and `body`");
    }
    let stale_for = fields.stale_for.read(reader);
    if fields.status.node.or(fields.body.node).or(fields.headers.node).is_none() {
        return Some((stale_for, None));
    }
    let status = StatusCode::from_u16(fields.status.read(reader)).ok()?;
    let set = fields.headers.node.map(|node| headers::of_reply(reader, node));
    let mut headers = HeaderMap::new();
    for (name, value) in set.unwrap_or_default() {
        if headers.try_insert(name, value).is_err() {
            reader.report(node, "too many headers");
        }
    }
    let (body, content_type) = match fields.body.node {
        None => (String::new(), None),
        Some(Node::StringLit(text)) => (text.value.to_string(), Some("text/plain; charset=utf-8")),
        Some(json) => (reader.json_text(json), Some("application/json")),
    };
    if let (Some(content_type), Ok(entry)) = (content_type, headers.try_entry(CONTENT_TYPE)) {
        entry.or_insert(HeaderValue::from_static(content_type));
    }
    Some((stale_for, Some(StaticReply { status, headers, body: body.into() })))
}
