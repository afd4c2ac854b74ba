//! The threads that serve requests.
//!
//! Each has a runtime of its own and keeps a connection from start to end, so that a request wakes
//! no other thread. The first is the thread that started them, which also does the background work.

use std::{
    num::NonZero,
    sync::{
        Arc, Weak,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    thread,
    time::Duration,
};

use parking_lot::Mutex;
use tokio::runtime::{Builder, Handle, Runtime};

use super::{
    connection::{Accepted, Connection},
    error::ServeError,
};

/// For files, name look-ups and work on large bodies, in each worker.
const MAX_BLOCKING_THREADS: usize = 16;
/// A request takes four polls. New events, fetched sooner, would break up the batch that is under way.
const POLLS_BETWEEN_EVENTS: u32 = 1000;

pub struct Workers {
    list: Vec<Worker>,
    dispatched: AtomicUsize,
}

struct Worker {
    runtime: Handle,
    connections: Arc<Mutex<Vec<Weak<Connection>>>>,
}

pub fn runtime() -> Result<Runtime, ServeError> {
    let built = Builder::new_current_thread()
        .enable_all()
        .event_interval(POLLS_BETWEEN_EVENTS)
        .max_blocking_threads(MAX_BLOCKING_THREADS)
        .build();
    built.map_err(ServeError::Runtime)
}

impl Workers {
    pub fn start(count: Option<u16>) -> Result<Self, ServeError> {
        let count = count.map_or_else(|| thread::available_parallelism().map_or(1, NonZero::get), usize::from);
        let mut list = vec![Worker::on(Handle::current())];
        for number in 1..count {
            let runtime = runtime()?;
            list.push(Worker::on(runtime.handle().clone()));
            let thread = thread::Builder::new().name(format!("worker-{number}"));
            let started = thread.spawn(move || runtime.block_on(std::future::pending::<()>()));
            started.map_err(ServeError::Thread)?;
        }
        Ok(Self { list, dispatched: AtomicUsize::new(0) })
    }

    pub fn count(&self) -> usize {
        self.list.len()
    }

    pub fn take(&self, accepted: Accepted) {
        let worker = &self.list[self.dispatched.fetch_add(1, Relaxed) % self.list.len()];
        let (connection, serving) = Connection::open(accepted);
        worker.connections.lock().push(connection);
        worker.runtime.spawn(serving);
    }

    /// Has every connection close once its requests are answered.
    pub fn finish_connections(&self) {
        for worker in &self.list {
            worker.connections.lock().iter().filter_map(Weak::upgrade).for_each(|open| open.activity.finish());
        }
    }
}

impl Worker {
    /// One sweep a second stands in for the timers that each request would otherwise set and clear.
    fn on(runtime: Handle) -> Self {
        let connections = Arc::<Mutex<Vec<Weak<Connection>>>>::default();
        let swept = connections.clone();
        runtime.spawn(async move {
            loop {
                tokio::time::sleep(Duration::from_secs(1)).await;
                swept.lock().retain(|open| open.upgrade().map(|open| open.activity.tick(&open.permit)).is_some());
            }
        });
        Self { runtime, connections }
    }
}
