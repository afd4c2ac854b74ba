//! Compresses an envelope for its client.

use std::{cell::RefCell, convert::Infallible};

use axum::body::Body;
use bytes::Bytes;
use flate2::{Compress, Crc, FlushCompress, Status};
use futures_util::{TryStreamExt, stream};
use http::{HeaderValue, Request, header};
use tower::{ServiceExt, service_fn};
use tower_http::{CompressionLevel, compression::Compression};

use super::{Content, Reply, coding::Coding, decode::yield_between_chunks};
use crate::header_number::header_number;

/// Smaller replies gain too little from compression.
const MIN_COMPRESSED_BYTES: usize = 1024;
/// The most that is compressed before the worker's other requests have a turn.
const MAX_AT_ONCE: usize = 32 << 10;

thread_local! {
    // Setting a compressor up takes longer than a small reply does. Each stays under 512 KiB.
    static ZSTD: RefCell<Option<zstd::bulk::Compressor<'static>>> = RefCell::new(zstd::bulk::Compressor::new(1).ok());
    static DEFLATE: RefCell<Compress> = RefCell::new(Compress::new(flate2::Compression::fast(), false));
}

pub fn is_worth_compressing(content: &Content) -> bool {
    !matches!(content, Content::Whole(body) if body.len() <= MIN_COMPRESSED_BYTES)
}

/// Uses the best coding that `accepted`, the client's `Accept-Encoding`, allows.
pub async fn compress(reply: &mut Reply, accepted: &HeaderValue) {
    let Some(coding) = Coding::preferred(accepted) else { return };
    if [header::CONTENT_ENCODING, header::CONTENT_RANGE].iter().any(|name| reply.headers().contains_key(name)) {
        return;
    }
    let compressed = match (reply.body(), coding) {
        (Content::Whole(body), Coding::Zstd) if body.len() <= MAX_AT_ONCE => zstd_at_once(body),
        (Content::Whole(body), Coding::Gzip) if body.len() <= MAX_AT_ONCE => gzip_at_once(body),
        _ => None,
    };
    let Some(compressed) = compressed else { return Box::pin(as_it_streams(reply, coding)).await };
    reply.headers_mut().insert(header::CONTENT_ENCODING, coding.name());
    reply.headers_mut().insert(header::CONTENT_LENGTH, header_number(compressed.len() as u64));
    *reply.body_mut() = Content::Whole(compressed.into());
}

fn zstd_at_once(body: &[u8]) -> Option<Vec<u8>> {
    ZSTD.with_borrow_mut(|compressor| compressor.as_mut()?.compress(body).ok())
}

/// flate2's gzip writer cannot be used twice, so this adds the header and the trailer of RFC 1952.
fn gzip_at_once(body: &[u8]) -> Option<Vec<u8>> {
    const DEFLATED_WITHOUT_NAME_OR_TIME: [u8; 10] = [0x1f, 0x8b, 8, 0, 0, 0, 0, 0, 0, 0xff];
    let mut out = Vec::with_capacity(body.len() + 128);
    out.extend_from_slice(&DEFLATED_WITHOUT_NAME_OR_TIME);
    let status = DEFLATE.with_borrow_mut(|compressor| {
        compressor.reset();
        compressor.compress_vec(body, &mut out, FlushCompress::Finish).ok()
    });
    let mut crc = Crc::new();
    crc.update(body);
    out.extend([crc.sum(), crc.amount()].into_iter().flat_map(u32::to_le_bytes));
    (status == Some(Status::StreamEnd)).then_some(out)
}

async fn as_it_streams(reply: &mut Reply, coding: Coding) {
    let mut request = Request::new(());
    request.headers_mut().insert(header::ACCEPT_ENCODING, coding.name());
    let plain = std::mem::replace(reply, Reply::new(Content::Whole(Bytes::new())));
    let mut plain = Some(plain.map(in_small_chunks));
    let source = service_fn(move |_| std::future::ready(Ok::<_, Infallible>(plain.take().unwrap_or_default())));
    let Ok(compressed) = Compression::new(source).quality(CompressionLevel::Fastest).oneshot(request).await;
    *reply = compressed.map(|body| Content::Stream(Body::new(body)));
}

fn in_small_chunks(content: Content) -> Body {
    let split = |mut chunk: Bytes| {
        let next =
            move || (!chunk.is_empty()).then(|| Ok::<_, axum::Error>(chunk.split_to(chunk.len().min(MAX_AT_ONCE))));
        stream::iter(std::iter::from_fn(next))
    };
    yield_between_chunks(Body::from_stream(content.into_body().into_data_stream().map_ok(split).try_flatten()))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::envelope::decode::decode;

    #[tokio::test]
    async fn each_reply_comes_back_whole_and_owes_nothing_to_the_one_before() {
        let mut random = fastrand::Rng::with_seed(1);
        for coding in ["zstd", "gzip", "br"] {
            for (length, letters) in [(1025, 4), (MAX_AT_ONCE, 255), (2000, 255), (MAX_AT_ONCE + 1, 4), (200_000, 9)] {
                let body: Bytes = (0..length).map(|_| random.u8(..=letters)).collect();
                let mut reply = Reply::new(Content::Whole(body.clone()));
                reply.headers_mut().insert(header::CONTENT_LENGTH, length.into());
                compress(&mut reply, &HeaderValue::from_static(coding)).await;
                let (mut head, content) = reply.into_parts();
                assert_eq!(head.headers[header::CONTENT_ENCODING], coding);
                assert_eq!(head.headers.get(header::CONTENT_LENGTH), content.known_length().map(Into::into).as_ref());
                let sent = axum::body::to_bytes(content.into_body(), usize::MAX).await.unwrap();
                let decoded = decode(&mut head.headers, Content::Whole(sent)).await.unwrap();
                assert!(matches!(decoded.content, Content::Whole(bytes) if bytes == body), "{coding}, {length}");
            }
        }
        let kept = ZSTD.with_borrow_mut(|compressor| compressor.as_mut().unwrap().context_mut().sizeof());
        assert!(kept < 512 << 10, "{kept}");
    }
}
