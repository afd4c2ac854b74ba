//! Putting a backend's reply in the envelope.

use axum::body::Body;
use bytes::Bytes;
use futures_util::{StreamExt, stream};
use http::{HeaderMap, StatusCode, header, response::Parts};

use super::{
    Content, ErrorKind, Refusal, Reply, Stamp,
    classify::{is_enveloped_data, is_error, is_json},
    decode::decode,
    pieces::{MAX_COPIED, join},
    shape::{self, Shape},
    write::{JSON, challenge},
};
use crate::{batch_scheduling::BYTES_A_TURN, cut_text::cut, header_number::header_number};

/// Fields that describe the backend's exact bytes. A range too would be cut from those, not from the envelope.
const ABOUT_EXACT_BYTES: [&str; 5] = ["accept-ranges", "content-md5", "digest", "content-digest", "repr-digest"];

const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

pub struct Wrapped {
    pub reply: Reply,
    /// False if the reply passed untouched.
    pub is_envelope: bool,
    pub error: Option<ErrorKind>,
    /// What a compressed 5xx said, which can be read only once it has been decoded here.
    pub message: Option<Box<str>>,
}

/// What the request and its rule say about the reply.
#[derive(Clone, Copy, Default)]
pub struct Asked {
    pub is_head: bool,
    /// The rule's `stream`.
    pub stream: Option<bool>,
    /// The reply was made for an earlier request, whose trace id it may hold.
    pub is_kept: bool,
}

/// Puts a backend's JSON or error reply in the envelope. Any other reply passes untouched.
pub async fn wrap(reply: Reply, asked: Asked, stamp: Stamp<'_>) -> Result<Wrapped, Refusal> {
    let (mut head, mut content) = reply.into_parts();
    let error = is_error(head.status).then_some(match head.status.is_client_error() {
        true => ErrorKind::ClientError(head.status),
        false => ErrorKind::BackendError(head.status),
    });
    let mut may_be_json = if error.is_some() { is_json(&head.headers) } else { is_enveloped_data(&head, asked.stream) };
    if asked.is_head
        && (may_be_json || error.is_some())
        && !matches!(&content, Content::Whole(body) if !body.is_empty())
    {
        return Ok(without_body(head, error));
    }
    let is_data = may_be_json && error.is_none();
    let (mut as_sent, mut message) = (None, None);
    if may_be_json && head.headers.contains_key(header::CONTENT_ENCODING) {
        let decoded = Box::pin(decode(&mut head.headers, content)).await?;
        (content, as_sent, may_be_json) = (decoded.content, decoded.as_sent, decoded.is_decoded);
        message = server_error_message(head.status, &content);
    }

    let start = if let Content::Partial(start, _) = &content { Some(without_mark(start)) } else { None };
    let wraps_as_it_streams = match start.filter(|_| may_be_json && error.is_none()) {
        Some(start) => starts_as_plain(start).await?,
        None => false,
    };
    let (enveloped, untouched) = match content {
        Content::Whole(body) if may_be_json => {
            let unmarked = body.starts_with(BYTE_ORDER_MARK).then(|| without_mark(&body));
            let json = unmarked.as_ref().unwrap_or(&body);
            match shape::of(json).await? {
                Shape::Malformed => (None, Content::Whole(body)),
                Shape::Traced if asked.is_kept => (Some(with_trace_id(json, stamp)), Content::Whole(body)),
                shape => (Some(envelop(&mut head, shape, json, error, stamp)), Content::Whole(body)),
            }
        }
        Content::Partial(start, rest) if wraps_as_it_streams => {
            let opening = stream::iter([Ok(stamp.open_success(head.status, 0).into()), Ok(without_mark(&start))]);
            let closing = stream::iter([Ok(Bytes::from_static(b"}"))]);
            let body = Body::from_stream(opening.chain(rest.into_data_stream()).chain(closing));
            (Some(Content::Stream(body)), Content::Whole(Bytes::new()))
        }
        other => (None, other),
    };

    let content = match (enveloped, error) {
        (Some(content), _) => content,
        (None, Some(kind)) => backend_error(&mut head, kind, None, stamp),
        (None, None) => {
            if is_data || head.status == StatusCode::NOT_MODIFIED {
                // Malformed JSON is answered whole too, and a 304 must not add this to an envelope in a cache.
                head.headers.remove(header::ACCEPT_RANGES);
            }
            let content = as_sent.map_or(untouched, |as_sent| as_sent.restore(&mut head.headers));
            return Ok(Wrapped { reply: Reply::from_parts(head, content), is_envelope: false, error, message });
        }
    };
    error.inspect(|kind| challenge(*kind, &mut head.headers));
    describe_new_body(&mut head.headers, &content);
    Ok(Wrapped { reply: Reply::from_parts(head, content), is_envelope: true, error, message })
}

/// The reply to a HEAD. What GET would get in an envelope has a length that only its body could tell.
#[cold]
fn without_body(mut head: Parts, error: Option<ErrorKind>) -> Wrapped {
    if let Some(kind) = error {
        take_status(&mut head, kind);
        challenge(kind, &mut head.headers);
    }
    head.headers.remove(header::CONTENT_ENCODING);
    describe_new_body(&mut head.headers, &Content::Stream(Body::empty()));
    Wrapped { reply: Reply::from_parts(head, Content::Whole(Bytes::new())), is_envelope: false, error, message: None }
}

fn without_mark(json: &Bytes) -> Bytes {
    json.slice_ref(json.strip_prefix(BYTE_ORDER_MARK).unwrap_or(json))
}

/// The message in the JSON body of a 5xx, cut for the log.
pub fn server_error_message(status: StatusCode, content: &Content) -> Option<Box<str>> {
    const MAX_BYTES: usize = 256;
    match content {
        Content::Whole(body) if status.is_server_error() && body.len() <= BYTES_A_TURN => {
            let body = &without_mark(body);
            let message = shape::reason(body).or_else(|| shape::nested_reason(body))?;
            Some(cut(&message, MAX_BYTES).into())
        }
        _ => None,
    }
}

/// `start` is several mebibytes long, so it is read on another thread.
async fn starts_as_plain(start: Bytes) -> Result<bool, ErrorKind> {
    tokio::task::spawn_blocking(move || shape::starts_as_plain(&start)).await.map_err(|_| ErrorKind::Internal)
}

fn envelop(head: &mut Parts, shape: Shape, body: &Bytes, error: Option<ErrorKind>, stamp: Stamp<'_>) -> Content {
    match (shape, error) {
        (Shape::Traced, _) => Content::Whole(body.clone()),
        (Shape::Untraced(meta), _) => {
            join([body.slice(..meta.inside), stamp.missing_from(meta).into(), body.slice(meta.inside..)])
        }
        (_, Some(kind)) => backend_error(head, kind, Some(body), stamp),
        (_, None) if body.len() <= MAX_COPIED => {
            let mut out = stamp.open_success(head.status, body.len());
            out.extend_from_slice(body);
            out.push(b'}');
            Content::Whole(out.into())
        }
        (_, None) => join([stamp.open_success(head.status, 0).into(), body.clone(), "}".into()]),
    }
}

fn with_trace_id(envelope: &Bytes, stamp: Stamp<'_>) -> Content {
    let Some(old) = shape::trace_id(envelope) else { return Content::Whole(envelope.clone()) };
    join([
        envelope.slice(..old.start),
        [b"\"", stamp.trace_id.as_bytes(), b"\""].concat().into(),
        envelope.slice(old.end..),
    ])
}

fn backend_error(head: &mut Parts, kind: ErrorKind, json: Option<&Bytes>, stamp: Stamp<'_>) -> Content {
    let reason = json.and_then(|json| shape::reason(json));
    let refusal = reason.map_or_else(|| kind.into(), |reason| Refusal::new(kind, reason));
    let details = json.filter(|_| head.status.is_client_error()).cloned().unwrap_or("null".into());
    take_status(head, kind);
    join([stamp.open_error(&refusal).into(), details, "}}".into()])
}

fn take_status(head: &mut Parts, kind: ErrorKind) {
    head.status = kind.status();
    // The backend's own reason phrase belongs to its own status.
    head.extensions.clear();
    head.headers.remove(header::CONTENT_ENCODING);
    head.headers.remove(header::CONTENT_DISPOSITION);
}

fn describe_new_body(headers: &mut HeaderMap, content: &Content) {
    match content {
        Content::Whole(body) => headers.insert(header::CONTENT_LENGTH, header_number(body.len() as u64)),
        _ => headers.remove(header::CONTENT_LENGTH),
    };
    headers.insert(header::CONTENT_TYPE, JSON);
    if headers.keys().any(|name| ABOUT_EXACT_BYTES.contains(&name.as_str())) {
        ABOUT_EXACT_BYTES.iter().for_each(|name| drop(headers.remove(*name)));
    }
}
