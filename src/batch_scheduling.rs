//! Lets a busy worker's requests take the same step one after another.

use std::{cell::Cell, future::poll_fn, task::Poll};

/// With fewer requests in flight there is nothing to gain by waiting.
const MIN_BATCH: usize = 8;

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

/// Goes to the back of the worker's queue. Awaited before each write, it has all ready requests
/// read and decide, then all write, so that each step's code stays in the processor's cache.
/// `tokio::task::yield_now` would also cost a system call, to poll for I/O.
pub fn yield_to_batch() -> impl Future<Output = ()> {
    let mut must_wait = IN_FLIGHT.get() >= MIN_BATCH;
    poll_fn(move |cx| {
        if !std::mem::take(&mut must_wait) {
            return Poll::Ready(());
        }
        cx.waker().wake_by_ref();
        Poll::Pending
    })
}
