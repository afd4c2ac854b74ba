//! Copies a request's body as it goes to the real backend, which never waits for the copy.

use std::pin::Pin;
use std::task::{Context, Poll, ready};

use axum::body::Body;
use bytes::Bytes;
use http_body::{Body as _, Frame, SizeHint};
use tokio::sync::{OwnedSemaphorePermit, oneshot};

/// A body, with its share of the mirror's memory.
type Whole = (Bytes, OwnedSemaphorePermit);

struct Copying {
    body: Body,
    /// `None` once the copy is whole or given up.
    copy: Option<Partial>,
}

struct Partial {
    bytes: Vec<u8>,
    max_bytes: usize,
    memory: OwnedSemaphorePermit,
    whole: oneshot::Sender<Whole>,
}

/// The future gives the body once all of it has passed its checks, or `None` if it broke off or outgrew its bounds.
pub fn copy(
    body: &mut Body,
    max_bytes: u64,
    memory: OwnedSemaphorePermit,
) -> Option<impl Future<Output = Option<Whole>> + use<>> {
    let (whole, copied) = oneshot::channel();
    let partial = Partial { bytes: Vec::new(), max_bytes: max_bytes as usize, memory, whole };
    match body.size_hint().lower() {
        _ if body.is_end_stream() => partial.finish(),
        declared if declared > max_bytes => return None,
        _ => *body = Body::new(Copying { body: std::mem::take(body), copy: Some(partial) }),
    }
    Some(async { copied.await.ok() })
}

impl Partial {
    fn push(mut self, chunk: &[u8]) -> Option<Self> {
        let (needed, held) = (self.bytes.len() + chunk.len(), self.bytes.capacity());
        if needed > held {
            let capacity = needed.max(held * 2).min(self.max_bytes);
            let more = (needed <= capacity).then(|| capacity - held)?;
            self.memory.merge(self.memory.semaphore().clone().try_acquire_many_owned(more as u32).ok()?);
            self.bytes.reserve_exact(capacity - self.bytes.len());
        }
        self.bytes.extend_from_slice(chunk);
        Some(self)
    }

    fn finish(self) {
        self.whole.send((self.bytes.into(), self.memory)).ok();
    }
}

impl http_body::Body for Copying {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, axum::Error>>> {
        let polled = ready!(Pin::new(&mut self.body).poll_frame(cx));
        self.copy = self.copy.take().and_then(|copy| match &polled {
            Some(Ok(frame)) => copy.push(frame.data_ref().map_or(&[], |chunk| chunk)),
            Some(Err(_)) => None,
            None => Some(copy),
        });
        // A body of known length is dropped at its last byte, without being asked for its end.
        if polled.is_none() || self.body.is_end_stream() || self.body.size_hint().exact() == Some(0) {
            self.copy.take().into_iter().for_each(Partial::finish);
        }
        Poll::Ready(polled)
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}
