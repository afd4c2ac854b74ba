//! Reading a body into memory, within a limit for each body and a budget for all of them.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use axum::body::Body;
use bytes::Bytes;
use futures_util::{StreamExt, stream};
use http_body::Frame;
use http_body_util::{BodyExt, BodyStream, StreamBody};

/// A reply past this size is wrapped as it streams.
pub const MAX_BUFFERED_REPLY: usize = 8 << 20;
/// Memory for all the bodies being buffered at one time.
const BUFFER_BUDGET: usize = 128 << 20;
/// Bodies this small are never refused: a connection's own buffers are as large.
const ALWAYS_BUFFERED: usize = 32 << 10;

static BUFFERED: AtomicUsize = AtomicUsize::new(0);

/// A body, by how much of it is in memory.
pub enum Content {
    Whole(Bytes),
    /// Too large to buffer: what was read, and the remainder.
    Partial(Bytes, Body),
    /// Not read at all.
    Stream(Body),
}

impl Content {
    pub fn known_length(&self) -> Option<u64> {
        match self {
            Self::Whole(bytes) => Some(bytes.len() as u64),
            Self::Partial(..) => None,
            Self::Stream(body) => http_body::Body::size_hint(body).exact(),
        }
    }

    pub fn into_body(self) -> Body {
        match self {
            Self::Whole(bytes) => bytes.into(),
            Self::Partial(head, rest) => {
                let head = stream::iter([Ok(Frame::data(head))]);
                Body::new(StreamBody::new(head.chain(BodyStream::new(rest))))
            }
            Self::Stream(body) => body,
        }
    }
}

/// Why a body could not be read into memory.
#[derive(Debug, thiserror::Error)]
pub enum CollectError<E> {
    #[error("{0}")]
    Body(E),
    #[error("the memory for buffering bodies is used up")]
    OverBudget,
}

/// Reads `body` to its end (`Whole`), or until it is past `limit` (`Partial`). Trailers are dropped.
pub fn collect<B>(body: B, limit: usize) -> impl Future<Output = Result<Content, CollectError<B::Error>>>
where
    B: http_body::Body<Data = Bytes> + Send + Unpin + 'static,
    B::Error: Into<axum::BoxError>,
{
    let expected = body.size_hint().lower().min(limit as u64) as usize;
    collect_until(body, expected, move |read| read.len() > limit)
}

/// As [`collect`], but `is_enough` is shown all that has been read after each chunk, and must bound it.
/// The buffer grows in a few large steps towards an `expected` length, since each step copies all that it holds.
pub async fn collect_until<B>(
    mut body: B,
    expected: usize,
    mut is_enough: impl FnMut(&[u8]) -> bool,
) -> Result<Content, CollectError<B::Error>>
where
    B: http_body::Body<Data = Bytes> + Send + Unpin + 'static,
    B::Error: Into<axum::BoxError>,
{
    // Most bodies are one chunk, which is kept as it is; only longer ones are copied and counted.
    let mut only = Bytes::new();
    let mut buffer = Buffer::default();
    while !body.is_end_stream() {
        let Some(frame) = body.frame().await else { break };
        let Ok(chunk) = frame.map_err(CollectError::Body)?.into_data() else { continue };
        if only.is_empty() && buffer.is_empty() {
            only = chunk;
        } else {
            buffer.prepare(only.len() + chunk.len(), expected);
            if !(buffer.push(&std::mem::take(&mut only)) && buffer.push(&chunk)) {
                return Err(CollectError::OverBudget);
            }
        }
        if is_enough(if buffer.is_empty() { &only } else { buffer.as_ref() }) {
            return Ok(Content::Partial(buffer.into_bytes_or(only), Body::new(body)));
        }
    }
    Ok(Content::Whole(buffer.into_bytes_or(only)))
}

/// Bytes that count against the budget until their last copy is dropped.
#[derive(Default)]
pub struct Buffer(Vec<u8>);

impl Buffer {
    fn len(&self) -> usize {
        self.0.len()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// False if the budget has no room for `chunk`.
    pub fn push(&mut self, chunk: &[u8]) -> bool {
        let (needed, held) = (self.len() + chunk.len(), self.0.capacity());
        let fits = needed <= held || self.grow_to(needed.max(held + held / 2));
        if fits {
            self.0.extend_from_slice(chunk);
        }
        fits
    }

    /// Makes room for `more` bytes and for up to eight times as much of what is expected. It does so only while the
    /// budget is mostly free, so that slow senders cannot take it with bytes that they have yet to send.
    fn prepare(&mut self, more: usize, expected: usize) {
        let needed = self.len() + more;
        let sizes = std::iter::successors(Some(expected), |size| Some(size / 8));
        if self.0.capacity() < needed
            && let Some(size) = sizes.take_while(|size| *size >= needed).last()
            && BUFFERED.load(Relaxed) + size <= BUFFER_BUDGET / 4
        {
            self.grow_to(size);
        }
    }

    fn grow_to(&mut self, capacity: usize) -> bool {
        let held = self.0.capacity();
        if capacity > ALWAYS_BUFFERED && BUFFERED.load(Relaxed) + capacity - held > BUFFER_BUDGET {
            return false;
        }
        self.0.reserve_exact(capacity - self.len());
        BUFFERED.fetch_add(self.0.capacity() - held, Relaxed);
        true
    }

    pub fn into_bytes_or(self, only_chunk: Bytes) -> Bytes {
        if self.is_empty() { only_chunk } else { Bytes::from_owner(self) }
    }
}

impl AsRef<[u8]> for Buffer {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

impl Drop for Buffer {
    fn drop(&mut self) {
        if self.0.capacity() > 0 {
            BUFFERED.fetch_sub(self.0.capacity(), Relaxed);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn replies_that_stall_take_little_of_the_budget_ahead() {
        let start = vec![0; (1 << 20) + 1];
        let stalled = [(); 16].map(|()| {
            let mut buffer = Buffer::default();
            buffer.prepare(start.len(), MAX_BUFFERED_REPLY);
            assert!(buffer.push(&start));
            buffer
        });
        let ahead: usize = stalled.iter().map(|buffer| buffer.0.capacity() - buffer.len()).sum();
        assert!(ahead <= BUFFER_BUDGET / 4, "{ahead}");
    }
}
