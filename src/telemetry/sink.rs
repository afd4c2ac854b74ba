//! Output that never blocks a request: lines are buffered, and a thread writes them in batches.

use std::{
    fs::File,
    io::{self, Write},
    sync::{
        Arc, OnceLock,
        atomic::{AtomicBool, Ordering::SeqCst},
    },
    thread::{self, Thread},
    time::{Duration, Instant},
};

use prometheus::IntCounter;

use super::per_thread::PerThread;

/// Unwritten bytes that each thread may hold; further lines are dropped and counted.
const MAX_BUFFERED_BYTES: usize = 4 << 20;
const BATCH_INTERVAL: Duration = Duration::from_millis(10);

pub(super) struct Sink {
    buffers: PerThread<Vec<u8>>,
    writer: OnceLock<Thread>,
    is_writing: AtomicBool,
}

impl Sink {
    pub fn start(output: File) -> io::Result<Arc<Self>> {
        let sink =
            Arc::new(Self { buffers: PerThread::new(), writer: OnceLock::new(), is_writing: AtomicBool::new(false) });
        let writer = thread::Builder::new().name("log".into()).spawn({
            let sink = sink.clone();
            move || sink.write_forever(output)
        })?;
        sink.writer.get_or_init(|| writer.thread().clone());
        Ok(sink)
    }

    pub fn append(&self, drops: &IntCounter, write_line: impl FnOnce(&mut Vec<u8>)) {
        let mut buffer = self.buffers.mine();
        if buffer.len() >= MAX_BUFFERED_BYTES {
            return drops.inc();
        }
        if buffer.is_empty() {
            self.writer.get().inspect(|writer| writer.unpark());
        }
        write_line(&mut buffer);
    }

    /// Waits until everything is written, or until `deadline` if the reader has stalled.
    pub fn flush(&self, deadline: Instant) {
        let is_pending = || self.buffers.all().any(|buffer| !buffer.lock().is_empty()) || self.is_writing.load(SeqCst);
        while is_pending() && Instant::now() < deadline {
            thread::sleep(Duration::from_millis(1));
        }
    }

    fn write_forever(&self, mut output: File) {
        let mut batch = Vec::new();
        loop {
            thread::park();
            self.is_writing.store(true, SeqCst);
            for buffer in self.buffers.all() {
                std::mem::swap(&mut *buffer.lock(), &mut batch);
                write_all_retrying(&mut output, &batch);
                batch.clear();
                batch.shrink_to(MAX_BUFFERED_BYTES / 16);
            }
            self.is_writing.store(false, SeqCst);
            thread::sleep(BATCH_INTERVAL);
        }
    }
}

/// A parent may hand down a non-blocking pipe. Any other error has nowhere to be reported.
fn write_all_retrying(output: &mut File, mut bytes: &[u8]) {
    while !bytes.is_empty() {
        match output.write(bytes) {
            Ok(written @ 1..) => bytes = &bytes[written..],
            Err(error) if matches!(error.kind(), io::ErrorKind::WouldBlock | io::ErrorKind::Interrupted) => {
                thread::sleep(Duration::from_millis(1));
            }
            _ => return,
        }
    }
}
