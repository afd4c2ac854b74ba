//! Served requests on their way from the workers to the thread that decides them.

use std::{mem::swap, sync::OnceLock, thread::Thread, vec::Drain};

use crate::telemetry::PerThread;

/// What each worker may have waiting.
const MAX_REQUESTS: usize = 16_384;
const MAX_BYTES: usize = 16 << 20;
/// The room that a batch keeps once it has been decided.
const USUAL_REQUESTS: usize = 2048;

pub struct Queue<T> {
    /// With the bytes that each holds.
    batches: PerThread<(Vec<T>, usize)>,
    reader: OnceLock<Thread>,
}

impl<T> Queue<T> {
    pub fn new() -> Self {
        Self { batches: PerThread::new(), reader: OnceLock::new() }
    }

    /// `reader` is unparked when a batch begins.
    pub fn set_reader(&self, reader: Thread) {
        self.reader.get_or_init(|| reader);
    }

    /// False if there is no room.
    pub fn push(&self, size: usize, request: T) -> bool {
        let (requests, bytes) = &mut *self.batches.mine();
        if requests.len() >= MAX_REQUESTS || *bytes + size > MAX_BYTES {
            return false;
        }
        if requests.is_empty() {
            self.reader.get().inspect(|reader| reader.unpark());
        }
        *bytes += size;
        requests.push(request);
        true
    }

    /// Shows `read` each worker's batch in turn, with no lock held. `spare` is empty before and after.
    pub fn drain(&self, spare: &mut Vec<T>, mut read: impl FnMut(Drain<T>)) {
        for batch in self.batches.all() {
            let mut batch = batch.lock();
            if batch.0.is_empty() {
                continue;
            }
            swap(&mut batch.0, spare);
            batch.1 = 0;
            drop(batch);
            read(spare.drain(..));
            spare.shrink_to(USUAL_REQUESTS);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_is_full_by_count_or_by_bytes_until_it_is_drained() {
        let queue = Queue::new();
        for (size, room) in [(1, MAX_REQUESTS), (MAX_BYTES / 4, 4), (1, MAX_REQUESTS)] {
            assert_eq!((0..room + 9).filter(|number| queue.push(size, *number)).count(), room);
            let mut read = Vec::new();
            queue.drain(&mut Vec::new(), |batch| read.extend(batch));
            assert!(read.into_iter().eq(0..room));
        }
    }
}
