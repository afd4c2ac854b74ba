//! Reads header edits.

use http::{HeaderName, HeaderValue};
use jsonc_parser::common::{Range, Ranged};
use serde_json::Value;

use super::kinds::{Custom, custom};
use super::reader::{Node, Reader};
use super::schema::{self, described};
use super::table::{Table, table};
use super::variables::{OPENING, Offline};
use crate::config::model::{HeaderEdits, HeaderTemplate, Piece, Segment, is_identity_header};

table! {
    struct EditFields {
        set: Custom = custom("set", "Headers to set, replacing any present.", schema::map_of_strings),
        remove: Custom = custom("remove", "Headers to remove.", names_schema),
    }
}

pub const FRAMING: [&str; 9] = [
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
enum Side {
    Request,
    Response,
}

pub fn edits_schema() -> Value {
    EditFields::schema()
}

pub fn names_schema() -> Value {
    schema::list(described("A header's name.", schema::text()))
}

pub fn request_edits(reader: &mut Reader, node: Option<&Node>, segments: &[Segment]) -> HeaderEdits<HeaderTemplate> {
    let (written, remove) = edits(reader, node, Side::Request);
    let (mut set, mut unfilled) = (Vec::new(), Vec::new());
    for (name, value, node) in written {
        let text = String::from_utf8_lossy(value.as_bytes());
        unfilled.extend(text.contains(OPENING).then(|| (name.clone(), text.into_owned())));
        // Placeholders are found first, so that braces in a variable's value stay text.
        let template = match HeaderTemplate::new(value, segments) {
            HeaderTemplate::Fixed(value) => filled(reader, node, &value).map(HeaderTemplate::Fixed),
            HeaderTemplate::Pieces(pieces) => {
                let pieces = pieces.into_iter().map(|piece| match piece {
                    Piece::Text(text) => filled_text(reader, node, &text).map(Piece::Text),
                    placeholder => Some(placeholder),
                });
                pieces.collect::<Option<_>>().map(HeaderTemplate::Pieces)
            }
        };
        set.extend(template.map(|template| (name, template)));
    }
    HeaderEdits { set, remove, unfilled }
}

pub fn response_edits(reader: &mut Reader, node: Option<&Node>) -> HeaderEdits {
    let (written, remove) = edits(reader, node, Side::Response);
    HeaderEdits { set: all_filled(reader, written), remove, unfilled: Vec::new() }
}

/// The headers of a fixed reply.
pub fn of_reply(reader: &mut Reader, node: &Node) -> Vec<(HeaderName, HeaderValue)> {
    let written = values(reader, node, Side::Response);
    all_filled(reader, written)
}

/// A header to set, with its variables unfilled, and where its value is.
type Written = (HeaderName, HeaderValue, Range);

/// What is set, and what is removed.
fn edits(reader: &mut Reader, node: Option<&Node>, side: Side) -> (Vec<Written>, Vec<HeaderName>) {
    let fields = node.and_then(|node| EditFields::read(reader, node, "header edits")).unwrap_or_else(EditFields::empty);
    let set = fields.set.node.map(|node| values(reader, node, side)).unwrap_or_default();
    let removed = fields.remove.node.map(|node| reader.list(node, "header names")).unwrap_or_default();
    let remove =
        removed.iter().filter_map(|node| name(reader, node).and_then(|name| editable(reader, node, name, side)));
    (set, remove.collect())
}

fn all_filled(reader: &mut Reader, written: Vec<Written>) -> Vec<(HeaderName, HeaderValue)> {
    written.into_iter().filter_map(|(name, value, at)| Some((name, filled(reader, at, &value)?))).collect()
}

fn filled(reader: &mut Reader, at: Range, value: &HeaderValue) -> Option<HeaderValue> {
    filled_text(reader, at, &String::from_utf8_lossy(value.as_bytes()))?.trim_matches([' ', '\t']).parse().ok()
}

fn filled_text(reader: &mut Reader, at: Range, text: &str) -> Option<String> {
    let filled = reader.fill(&at, text, Offline::Unfilled)?;
    if filled.parse::<HeaderValue>().is_err() {
        return reader.reject(
            &at,
            "a variable in this header's value holds a line break, or another character that is not printable ASCII",
        );
    }
    Some(filled)
}

pub fn name(reader: &mut Reader, node: &Node) -> Option<HeaderName> {
    let text = reader.text(node, "a header name")?;
    parse_name(reader, node, text)
}

pub fn parse_name(reader: &mut Reader, at: &impl Ranged, text: &str) -> Option<HeaderName> {
    text.parse().ok().or_else(|| reader.reject(at, format!("{text:?} is not a header name")))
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

fn values(reader: &mut Reader, node: &Node, side: Side) -> Vec<Written> {
    let entries = reader.entries(node, "headers and their values").unwrap_or_default();
    let mut seen = std::collections::HashMap::new();
    let pairs = entries.iter().filter_map(|entry| {
        let written = entry.name.as_str();
        let name = parse_name(reader, entry, written).and_then(|name| editable(reader, entry, name, side));
        if seen.insert(written.to_ascii_lowercase(), written).is_some_and(|first| first != written) {
            reader.report(entry, format!("repeated header `{written}`; header names ignore case"));
        }
        let value = match &entry.value {
            Node::StringLit(text) => {
                let value = text.value.trim_matches([' ', '\t']).parse().ok();
                value.or_else(|| {
                    reader.reject(
                        text,
                        "a header's value has no line break, and only printable ASCII; percent-encode other text",
                    )
                })
            }
            other => reader.expected(other, "the header's value as text"),
        };
        Some((name?, value?, entry.value.range()))
    });
    pairs.collect()
}
