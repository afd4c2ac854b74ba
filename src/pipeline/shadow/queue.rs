//! Served requests on their way from the workers to the thread that decides them.

use std::{mem::swap, sync::OnceLock, thread::Thread};

use super::served::Served;
use crate::telemetry::PerThread;

/// What each worker may have waiting.
const MAX_REQUESTS: usize = 16_384;
const MAX_BYTES: usize = 16 << 20;
/// The room that a batch keeps once it has been decided.
const USUAL_REQUESTS: usize = 2048;

pub struct Queue {
    batches: PerThread<Batch>,
    reader: OnceLock<Thread>,
}

#[derive(Default)]
struct Batch {
    requests: Vec<Served>,
    bytes: usize,
}

impl Queue {
    pub fn new() -> Self {
        Self { batches: PerThread::new(), reader: OnceLock::new() }
    }

    /// `reader` is unparked when a batch begins.
    pub fn set_reader(&self, reader: Thread) {
        self.reader.get_or_init(|| reader);
    }

    /// False if there is no room.
    pub fn push(&self, request: Served) -> bool {
        let (size, mut batch) = (request.size(), self.batches.mine());
        if batch.requests.len() >= MAX_REQUESTS || batch.bytes + size > MAX_BYTES {
            return false;
        }
        if batch.requests.is_empty() {
            self.reader.get().inspect(|reader| reader.unpark());
        }
        batch.bytes += size;
        batch.requests.push(request);
        true
    }

    /// Shows `read` each worker's batch in turn, with no lock held. `spare` is empty before and after.
    pub fn drain(&self, spare: &mut Vec<Served>, mut read: impl FnMut(std::vec::Drain<Served>)) {
        for batch in self.batches.all() {
            let mut batch = batch.lock();
            if batch.requests.is_empty() {
                continue;
            }
            swap(&mut batch.requests, spare);
            batch.bytes = 0;
            drop(batch);
            read(spare.drain(..));
            spare.shrink_to(USUAL_REQUESTS);
        }
    }
}
