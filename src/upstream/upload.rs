//! A request's body on its way to the backend: its size limit, and who is keeping it waiting.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};

use bytes::Bytes;
use http_body::{Body, Frame, SizeHint};
use http_body_util::BodyExt;
use parking_lot::Mutex;

use super::attempt_error::AttemptError;
use crate::envelope::ErrorKind;

/// How long a request's body may stand still, on either side.
pub const MAX_STALL: Duration = Duration::from_secs(30);
/// The body of a read is kept up to this size, so that the read can be retried.
const MAX_REPLAYED: usize = 64 * 1024;

/// Trailers are dropped: they arrive after the access checks, which must see every field.
#[derive(Default)]
pub struct Upload {
    held: Bytes,
    rest: Option<Box<Stream>>,
}

struct Stream {
    body: axum::body::Body,
    allowance: u64,
    progress: Arc<Progress>,
}

/// What the attempt knows of a body that the connection now owns.
pub struct Progress {
    state: Mutex<(Phase, Instant)>,
    max_stall: Duration,
}

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    AwaitingClient,
    AwaitingBackend,
    Sent,
    Failed(ErrorKind),
}

impl Upload {
    pub fn new(body: axum::body::Body, max_bytes: u64, max_stall: Duration) -> Self {
        if body.is_end_stream() {
            return Self::default();
        }
        let progress = Arc::new(Progress { state: Mutex::new((Phase::AwaitingBackend, Instant::now())), max_stall });
        Self { held: Bytes::new(), rest: Some(Box::new(Stream { body, allowance: max_bytes, progress })) }
    }

    pub fn is_streaming(&self) -> bool {
        self.rest.is_some()
    }

    pub fn progress(&self) -> Option<Arc<Progress>> {
        self.rest.as_ref().map(|rest| rest.progress.clone())
    }

    /// Reads a small body to its end. Of a larger one the remainder still streams.
    pub async fn hold_if_small(&mut self) -> Result<(), AttemptError> {
        let mut held = Vec::new();
        while self.is_streaming() && held.len() <= MAX_REPLAYED {
            match tokio::time::timeout(MAX_STALL, self.frame()).await {
                Ok(Some(frame)) => held.extend_from_slice(&frame?.into_data().unwrap_or_default()),
                Ok(None) => {}
                Err(_) => return Err(AttemptError::Client(ErrorKind::RequestTimeout)),
            }
        }
        self.held = held.into();
        Ok(())
    }

    /// A second copy, unless part of the body has yet to come from the client.
    pub fn replay(&self) -> Option<Self> {
        (!self.is_streaming()).then(|| Self { held: self.held.clone(), rest: None })
    }
}

impl Stream {
    fn poll_chunk(&mut self, cx: &mut Context<'_>) -> Poll<Option<Result<Bytes, ErrorKind>>> {
        loop {
            let chunk = match ready!(Pin::new(&mut self.body).poll_frame(cx)) {
                None => return Poll::Ready(None),
                Some(Err(_)) => return Poll::Ready(Some(Err(ErrorKind::MalformedRequest))),
                Some(Ok(frame)) => frame.into_data(),
            };
            let Ok(chunk) = chunk else { continue };
            let Some(left) = self.allowance.checked_sub(chunk.len() as u64) else {
                return Poll::Ready(Some(Err(ErrorKind::TooLarge)));
            };
            self.allowance = left;
            return Poll::Ready(Some(Ok(chunk)));
        }
    }
}

impl Drop for Stream {
    fn drop(&mut self) {
        // The connection drops a body of known length at its last byte, without asking for its end.
        if self.progress.phase() == Phase::AwaitingBackend {
            self.progress.enter(Phase::Sent);
        }
    }
}

impl Body for Upload {
    type Data = Bytes;
    type Error = AttemptError;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, AttemptError>>> {
        if !self.held.is_empty() {
            return Poll::Ready(Some(Ok(Frame::data(std::mem::take(&mut self.held)))));
        }
        let Some(rest) = &mut self.rest else { return Poll::Ready(None) };
        let polled = rest.poll_chunk(cx);
        match &polled {
            Poll::Pending => rest.progress.enter(Phase::AwaitingClient),
            Poll::Ready(Some(Err(kind))) => rest.progress.enter(Phase::Failed(*kind)),
            Poll::Ready(Some(Ok(_))) if !rest.body.is_end_stream() => rest.progress.enter(Phase::AwaitingBackend),
            Poll::Ready(_) => {
                rest.progress.enter(Phase::Sent);
                self.rest = None;
            }
        }
        polled.map(|chunk| chunk.map(|chunk| chunk.map(Frame::data).map_err(AttemptError::Client)))
    }

    fn is_end_stream(&self) -> bool {
        self.held.is_empty() && self.rest.is_none()
    }

    fn size_hint(&self) -> SizeHint {
        let rest = self.rest.as_ref().map_or(Some(0), |rest| rest.body.size_hint().exact());
        rest.and_then(|rest| rest.checked_add(self.held.len() as u64)).map(SizeHint::with_exact).unwrap_or_default()
    }
}

impl Progress {
    fn phase(&self) -> Phase {
        self.state.lock().0
    }

    fn enter(&self, phase: Phase) {
        let mut state = self.state.lock();
        match (state.0, phase) {
            (Phase::Failed(_), _) | (Phase::AwaitingClient, Phase::AwaitingClient) => {}
            _ => *state = (phase, Instant::now()),
        }
    }

    /// When to give up on a reply that has been awaited since `waiting_since`.
    ///
    /// While the body is under way the answer is never more than `timeout` ahead, because the body
    /// can end at any moment and nothing then wakes the waiter.
    pub fn deadline(&self, waiting_since: Instant, timeout: Duration) -> Instant {
        let (phase, since) = *self.state.lock();
        let since = since.max(waiting_since);
        match phase {
            Phase::Sent | Phase::Failed(_) => since + timeout,
            Phase::AwaitingClient | Phase::AwaitingBackend => {
                (since + self.max_stall.max(timeout)).min(Instant::now() + timeout)
            }
        }
    }

    /// `failure`, unless the client's body is what caused it.
    pub fn blame(&self, failure: AttemptError) -> AttemptError {
        match (self.phase(), &failure) {
            (Phase::Failed(kind), _) => AttemptError::Client(kind),
            (Phase::AwaitingClient, AttemptError::TimedOut) => AttemptError::Client(ErrorKind::RequestTimeout),
            // Backends hang up on slow senders, and those must not be able to open the circuit.
            (Phase::AwaitingClient, _) => AttemptError::Interrupted,
            _ => failure,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const TIMEOUT: Duration = Duration::from_secs(3);

    fn progress(phase: Phase, since: Instant) -> Progress {
        Progress { state: Mutex::new((phase, since)), max_stall: MAX_STALL }
    }

    #[test]
    fn a_stalled_body_expires_and_is_blamed_on_the_side_that_stalled() {
        let since = Instant::now() - MAX_STALL;
        for (phase, kind) in
            [(Phase::AwaitingClient, ErrorKind::RequestTimeout), (Phase::AwaitingBackend, ErrorKind::Timeout)]
        {
            let stalled = progress(phase, since);
            assert_eq!(stalled.deadline(since, TIMEOUT), since + MAX_STALL);
            assert_eq!(stalled.blame(AttemptError::TimedOut).refusal().kind, kind);
        }
    }

    #[test]
    fn asking_again_for_a_chunk_does_not_restart_the_clients_time() {
        let since = Instant::now() - MAX_STALL;
        let stalled = progress(Phase::AwaitingClient, since);
        stalled.enter(Phase::AwaitingClient);
        assert_eq!(stalled.deadline(since, TIMEOUT), since + MAX_STALL);
    }
}
