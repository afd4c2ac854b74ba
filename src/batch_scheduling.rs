//! The order of a busy worker's requests: they take the same step one after another, and none keeps the others waiting.
//!
//! A turn is the work that a worker does between two looks at its sockets.

use std::{
    cell::Cell,
    future::poll_fn,
    task::{Context, Poll, ready},
};

use futures_util::FutureExt;
use tokio::task::JoinHandle;

/// With fewer requests in flight there is nothing to gain by waiting.
pub const MIN_BATCH: usize = 8;

/// Of one body, read, checked or written. Each takes about a tenth of a millisecond.
pub const BYTES_A_TURN: usize = 128 << 10;

thread_local!(static IN_FLIGHT: Cell<usize> = const { Cell::new(0) });

/// Counts a request toward its worker's load. A task never moves to another worker.
pub struct BatchMember(());

impl BatchMember {
    pub fn new() -> Self {
        IN_FLIGHT.set(IN_FLIGHT.get() + 1);
        Self(())
    }
}

impl Drop for BatchMember {
    fn drop(&mut self) {
        IN_FLIGHT.set(IN_FLIGHT.get().saturating_sub(1));
    }
}

/// The requests that this worker has begun and not yet answered.
pub fn in_flight() -> usize {
    IN_FLIGHT.get()
}

/// Goes to the back of the worker's queue. Awaited before each write, it has all ready requests
/// read and decide, then all write, so that each step's code stays in the processor's cache.
/// `tokio::task::yield_now` would also cost a system call, to poll for I/O.
pub fn yield_to_batch() -> impl Future<Output = ()> {
    yield_if(IN_FLIGHT.get() >= MIN_BATCH)
}

/// Goes to the back of the queue within this turn.
pub fn yield_if(mut must_wait: bool) -> impl Future<Output = ()> {
    poll_fn(move |cx| {
        if !std::mem::take(&mut must_wait) {
            return Poll::Ready(());
        }
        cx.waker().wake_by_ref();
        Poll::Pending
    })
}

/// Ready once the worker has looked at its sockets. A plain yield would end as soon as its task is polled again, which
/// hyper may do at once.
pub fn next_turn() -> JoinHandle<()> {
    tokio::spawn(tokio::task::yield_now())
}

/// Holds a body that never has to wait to [`BYTES_A_TURN`].
#[derive(Default)]
pub struct BodyPace {
    moved: usize,
    pause: Option<JoinHandle<()>>,
}

impl BodyPace {
    /// Ready if the body may go on.
    #[inline]
    pub fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        if self.moved >= BYTES_A_TURN {
            ready!(self.pause.get_or_insert_with(next_turn).poll_unpin(cx)).ok();
            *self = Self::default();
        }
        Poll::Ready(())
    }

    pub fn note(&mut self, bytes: usize) {
        self.moved += bytes;
    }
}

#[cfg(test)]
mod tests {
    use tokio::{io::AsyncReadExt, net::UnixStream};

    use super::*;

    #[test]
    fn a_body_that_is_always_ready_lets_a_socket_be_read() {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_io().event_interval(u32::MAX).build();
        let moved = runtime.unwrap().block_on(async {
            let (mut near, far) = UnixStream::pair().unwrap();
            let reader = tokio::spawn(async move { near.read_u8().await.unwrap() });
            far.writable().await.unwrap();
            let body = tokio::spawn(async move {
                let (mut pace, mut moved) = (BodyPace::default(), 0);
                far.try_write(b"x").unwrap();
                while !reader.is_finished() && moved < 100 * BYTES_A_TURN {
                    // Polled twice in a row, as hyper does.
                    poll_fn(|cx| (pace.poll_ready(cx), pace.poll_ready(cx)).1).await;
                    pace.note(1024);
                    moved += 1024;
                }
                moved
            });
            body.await.unwrap()
        });
        assert!((BYTES_A_TURN..=2 * BYTES_A_TURN).contains(&moved), "{moved}");
    }
}
