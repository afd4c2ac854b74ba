//! The fields that belong to the hop between the gateway and a backend.

use std::time::Duration;

use http::header::{self, HeaderMap, HeaderName, HeaderValue};
use http::uri::{Authority, Uri};
use smallvec::SmallVec;

use super::addresses::{BackendUrl, ForwardedPath};
use super::attempt_error::AttemptError;
use crate::config::model::Protocol;
use crate::envelope::ErrorKind;
use crate::header_list::{has_prefix, is_only_chunked, line_members, members};

pub const SERVICE: HeaderName = HeaderName::from_static("x-service");
pub const SERVERLESS_AUTHORIZATION: HeaderName = HeaderName::from_static("x-serverless-authorization");
const GRPC: &[u8] = b"application/grpc";

/// The request's URI. HTTP/2 carries the host there, so for it `Host` is taken out of `headers`.
pub fn request_target(
    headers: &mut HeaderMap,
    backend_url: &BackendUrl,
    path: &ForwardedPath,
    protocol: Protocol,
) -> Result<Uri, AttemptError> {
    let path = backend_url.target(path).ok_or(AttemptError::Client(ErrorKind::UrlTooLong))?;
    if protocol == Protocol::Http1 {
        return Ok(path.into());
    }
    let authority = headers.remove(header::HOST).and_then(|host| Authority::try_from(host.as_bytes()).ok());
    authority
        .and_then(|authority| {
            Uri::builder().scheme(backend_url.scheme()).authority(authority).path_and_query(path).build().ok()
        })
        .ok_or(AttemptError::Client(ErrorKind::MalformedRequest))
}

/// HTTP/2 clients split `Cookie` into a field for each pair, where HTTP/1 allows one field.
pub fn join_cookies(headers: &mut HeaderMap) {
    let crumbs: SmallVec<[_; 4]> = headers.get_all(header::COOKIE).into_iter().map(HeaderValue::as_bytes).collect();
    let joined = (crumbs.len() > 1).then(|| crumbs.join(&b"; "[..]));
    drop(crumbs);
    if let Some(joined) = joined.and_then(|joined| HeaderValue::try_from(joined).ok()) {
        headers.insert(header::COOKIE, joined);
    }
}

/// Event streams and gRPC calls, which may be quiet for minutes whatever their status and rule.
pub fn is_long_lived(headers: &HeaderMap) -> bool {
    let content_type = content_type(headers);
    has_prefix(content_type, b"text/event-stream") || has_prefix(content_type, GRPC)
}

pub fn is_grpc(headers: &HeaderMap) -> bool {
    has_prefix(content_type(headers), GRPC)
}

fn content_type(headers: &HeaderMap) -> &[u8] {
    headers.get(header::CONTENT_TYPE).map_or(&[], HeaderValue::as_bytes)
}

/// Removes what a reply says about its own connection, and leaves at most one way to frame it.
/// Returns how long the backend says that it keeps an idle connection.
pub fn clean_reply(headers: &mut HeaderMap) -> Result<Option<Duration>, AttemptError> {
    let mut hop_by_hop = SmallVec::<[HeaderName; 4]>::new();
    let (mut lengths, mut keep_alive) = (0, None);
    for (name, value) in headers.iter() {
        match name.as_str() {
            "content-length" => lengths += line_members(value).count(),
            "connection" => {
                hop_by_hop.push(header::CONNECTION);
                if !value.as_bytes().eq_ignore_ascii_case(b"keep-alive") {
                    hop_by_hop.extend(line_members(value).filter_map(|name| HeaderName::from_bytes(name).ok()));
                }
            }
            // A body in any other coding would reach the client still encoded, without the field that says so.
            "transfer-encoding" if !is_only_chunked(headers) => {
                return Err(AttemptError::Improper("has a transfer coding other than chunked"));
            }
            "keep-alive" => {
                keep_alive = keep_alive.into_iter().chain(announced_timeout(value)).min();
                hop_by_hop.push(name.clone());
            }
            "transfer-encoding" | "proxy-connection" | "proxy-authenticate" | "te" | "upgrade" => {
                hop_by_hop.push(name.clone());
            }
            _ => {}
        }
    }
    if lengths > 1 {
        let length = only_length(headers).ok_or(AttemptError::Improper("has two different lengths"))?;
        headers.insert(header::CONTENT_LENGTH, length);
    }
    for name in hop_by_hop {
        headers.remove(name);
    }
    Ok(keep_alive)
}

/// The `timeout` of a `Keep-Alive` such as `timeout=5, max=100`.
fn announced_timeout(value: &HeaderValue) -> Option<Duration> {
    let mut parameters = value.to_str().ok()?.split([',', ';']).filter_map(|parameter| parameter.split_once('='));
    let (_, seconds) = parameters.find(|(name, _)| name.trim().eq_ignore_ascii_case("timeout"))?;
    seconds.trim().trim_matches('"').parse::<u32>().ok().map(|seconds| Duration::from_secs(seconds.into()))
}

fn only_length(headers: &HeaderMap) -> Option<HeaderValue> {
    let mut lengths = members(headers, header::CONTENT_LENGTH);
    let first = lengths.next()?;
    lengths.all(|other| other == first).then(|| HeaderValue::from_bytes(first).ok())?
}
