//! Telling what a JSON body is, without building it in memory.

use std::ops::Range;

use bytes::Bytes;
use serde::de::IgnoredAny;

use super::ErrorKind;
use crate::{
    batch_scheduling::{BYTES_A_TURN, next_turn},
    json_scan::{Found, Pacing, members, paced_members},
};

#[derive(Debug, PartialEq, Eq, Clone, Copy)]
pub(super) enum Shape {
    Malformed,
    /// Any JSON that is not an envelope.
    Plain,
    /// An envelope with a trace id.
    Traced,
    Untraced(Meta),
}

/// The `meta` object of an envelope that has no trace id.
#[derive(Debug, PartialEq, Eq, Clone, Copy)]
pub(super) struct Meta {
    /// The offset just past its opening brace.
    pub inside: usize,
    pub is_empty: bool,
    pub has_service: bool,
    pub has_timestamp: bool,
}

pub(super) async fn of(body: &Bytes) -> Result<Shape, ErrorKind> {
    let meta = match members_in_turns(body, ["meta", "data", "error"]).await? {
        None => return Ok(Shape::Malformed),
        Some([Some(meta), data, error]) if body[meta.start] == b'{' && (data.is_some() || error.is_some()) => meta,
        Some(_) => return Ok(Shape::Plain),
    };
    Ok(match members_in_turns(&body.slice(meta.clone()), ["trace_id", "service", "timestamp"]).await? {
        Some([None, service, timestamp]) => Shape::Untraced(Meta {
            inside: meta.start + 1,
            is_empty: body[meta.start + 1..].trim_ascii_start().starts_with(b"}"),
            has_service: service.is_some(),
            has_timestamp: timestamp.is_some(),
        }),
        _ => Shape::Traced,
    })
}

/// A large body is read between the worker's other requests. One that offers no place to pause goes to another thread.
async fn members_in_turns<const N: usize>(body: &Bytes, names: [&'static str; N]) -> Result<Found<N>, ErrorKind> {
    match paced_members(body, names, &Pacing { bytes: BYTES_A_TURN, pause: next_turn }).await {
        None if body.len() > BYTES_A_TURN => {
            let body = body.clone();
            tokio::task::spawn_blocking(move || members(&body, names)).await.map_err(|_| ErrorKind::Internal)
        }
        found => Ok(found),
    }
}

/// Where an envelope has the value of its trace id.
pub(super) fn trace_id(body: &[u8]) -> Option<Range<usize>> {
    let [Some(meta)] = members(body, ["meta"])? else { return None };
    let [id] = members(&body[meta.clone()], ["trace_id"])?;
    id.map(|id| meta.start + id.start..meta.start + id.end)
}

/// Whether a body too large to read whole starts as JSON, and not as an envelope might.
pub(super) fn starts_as_plain(head: &[u8]) -> bool {
    let first_key = head.trim_ascii_start().strip_prefix(b"{").and_then(|rest| {
        let mut keys = serde_json::Deserializer::from_slice(rest).into_iter::<String>();
        keys.next()?.ok()
    });
    !matches!(first_key.as_deref(), Some("meta" | "data" | "error"))
        && serde_json::from_slice::<IgnoredAny>(head).err().is_none_or(|error| error.is_eof())
}

/// The `message`, `detail` or `error` text of an error body.
pub(super) fn reason(body: &[u8]) -> Option<String> {
    let candidates = members(body, ["message", "detail", "error"])?;
    let mut texts =
        candidates.into_iter().flatten().filter_map(|value| serde_json::from_slice::<String>(&body[value]).ok());
    texts.find(|text| !text.trim().is_empty())
}

/// The `reason` or `message` of an `error` object, as an envelope has it.
pub(super) fn nested_reason(body: &[u8]) -> Option<String> {
    let [error] = members(body, ["error"])?;
    let error = &body[error?];
    members(error, ["reason", "message"])?
        .into_iter()
        .flatten()
        .find_map(|text| serde_json::from_slice(&error[text]).ok())
}
