//! Undoing a backend's compression.

use std::{io, pin::Pin};

use async_compression::tokio::bufread::{BrotliDecoder, DeflateDecoder, GzipDecoder, ZlibDecoder, ZstdDecoder};
use axum::body::Body;
use bytes::Bytes;
use futures_util::{StreamExt, TryStreamExt};
use http::{HeaderMap, HeaderValue, header};
use tokio::io::AsyncRead;
use tokio_util::io::{ReaderStream, StreamReader};

use super::{CollectError, Content, ErrorKind, MAX_BUFFERED_REPLY, Refusal, collect};
use crate::batch_scheduling::next_turn;

/// A reply that decompresses to more than this is aborted.
const MAX_DECODED_BYTES: usize = 1 << 30;
const DECODED_CHUNK_BYTES: usize = 32 << 10;

type Reader = StreamReader<Pin<Box<dyn futures_util::Stream<Item = io::Result<Bytes>> + Send>>, Bytes>;
type Decoder = Pin<Box<dyn AsyncRead + Send>>;

pub(super) struct Decoded {
    pub content: Content,
    /// False if `content` is still as the backend sent it.
    pub is_decoded: bool,
    pub as_sent: Option<AsSent>,
}

/// The backend's own bytes, for a reply that turns out to need no envelope.
pub(super) struct AsSent {
    coding: HeaderValue,
    body: Bytes,
}

impl AsSent {
    pub fn restore(self, headers: &mut HeaderMap) -> Content {
        headers.insert(header::CONTENT_ENCODING, self.coding);
        Content::Whole(self.body)
    }
}

/// Decodes `content` if it can, and then removes the fields that no longer describe it.
pub(super) async fn decode(headers: &mut HeaderMap, content: Content) -> Result<Decoded, Refusal> {
    let unchanged = |content, is_decoded| Ok(Decoded { content, is_decoded, as_sent: None });
    let mut codings = headers.get_all(header::CONTENT_ENCODING).iter();
    let (Some(coding), None) = (codings.next().cloned(), codings.next()) else { return unchanged(content, false) };
    let (start, whole) = match &content {
        Content::Whole(body) if !body.is_empty() => (body, Some(body.clone())),
        Content::Partial(start, _) => (start, None),
        _ => return unchanged(content, false),
    };
    let open: fn(Reader) -> Decoder = match coding.as_bytes().to_ascii_lowercase().trim_ascii() {
        b"identity" | b"" => return unchanged(content, true),
        b"gzip" | b"x-gzip" => |reader| {
            let mut decoder = GzipDecoder::new(reader);
            decoder.multiple_members(true);
            Box::pin(decoder)
        },
        // Some servers send `deflate` without the zlib header that it should have.
        b"deflate" if start.first().is_some_and(|byte| byte & 0x0f == 8) => |reader| Box::pin(ZlibDecoder::new(reader)),
        b"deflate" => |reader| Box::pin(DeflateDecoder::new(reader)),
        b"br" => |reader| Box::pin(BrotliDecoder::new(reader)),
        b"zstd" => |reader| {
            let mut decoder = ZstdDecoder::new(reader);
            decoder.multiple_members(true);
            Box::pin(decoder)
        },
        _ => return unchanged(content, false),
    };

    let encoded = content.into_body().into_data_stream().map_err(io::Error::other);
    match (collect(bounded(open(StreamReader::new(Box::pin(encoded)))), MAX_BUFFERED_REPLY).await, whole) {
        (Ok(content), whole) => {
            headers.remove(header::CONTENT_ENCODING);
            headers.remove(header::CONTENT_LENGTH);
            Ok(Decoded { content, is_decoded: true, as_sent: whole.map(|body| AsSent { coding, body }) })
        }
        (Err(CollectError::OverBudget), _) => Err(ErrorKind::Overloaded.into()),
        (Err(CollectError::Body(_)), Some(whole)) => unchanged(Content::Whole(whole), false),
        (Err(CollectError::Body(_)), None) => Err(ErrorKind::BackendError(http::StatusCode::BAD_GATEWAY).into()),
    }
}

fn bounded(decoder: Decoder) -> Body {
    let mut total = 0;
    let chunks = ReaderStream::with_capacity(decoder, DECODED_CHUNK_BYTES).map(move |chunk| {
        total += chunk.as_ref().map_or(0, Bytes::len);
        if total > MAX_DECODED_BYTES { Err(io::Error::other("the reply decompresses to over 1 GiB")) } else { chunk }
    });
    yield_between_chunks(Body::from_stream(chunks))
}

/// Coding from memory never waits, so without this it would keep its worker from other requests. It pauses after every
/// chunk, since coding a byte costs far more than moving it.
pub(super) fn yield_between_chunks(body: Body) -> Body {
    Body::from_stream(body.into_data_stream().enumerate().then(|(index, chunk)| async move {
        if index > 0 {
            next_turn().await.ok();
        }
        chunk
    }))
}
