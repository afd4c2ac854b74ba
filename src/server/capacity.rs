//! How many connections a port holds.

use std::{
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
    time::Duration,
};

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use crate::telemetry::metrics::METRICS;

/// Descriptors for listeners, logs, Redis and the like.
const OTHER_FILES: usize = 64;
/// Connections past the limit that are held just long enough to be told 503.
const MAX_SURPLUS: usize = 1024;

pub struct Capacity {
    limit: usize,
    open: AtomicUsize,
}

/// A connection's place, given back when dropped.
pub struct Seat {
    capacity: Arc<Capacity>,
    /// Past the limit: only probes are served.
    pub is_surplus: bool,
}

impl Capacity {
    pub fn new(limit: usize) -> Arc<Self> {
        Arc::new(Self { limit, open: AtomicUsize::new(0) })
    }

    /// Raises the limit on open files, and leaves a third of them for backends and refusals.
    pub fn within_file_limit(wanted: usize) -> Arc<Self> {
        let maximum = getrlimit(Resource::Nofile).maximum;
        setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum }).ok();
        let files = getrlimit(Resource::Nofile).current.map_or(usize::MAX, |files| files as usize);
        let limit = wanted.min(files.saturating_sub(OTHER_FILES) / 3 * 2).max(1);
        if limit < wanted {
            tracing::warn!(files, limit, "the limit on open files allows fewer connections than MAX_CONNECTIONS");
        }
        Self::new(limit)
    }

    /// `None` when there is not even room to refuse.
    pub fn seat(self: &Arc<Self>) -> Option<Seat> {
        let (open, surplus) = (self.open(), (self.limit / 8).clamp(16, MAX_SURPLUS));
        let is_surplus = open >= self.limit;
        if is_surplus {
            METRICS.shed_connections.inc();
        }
        (open < self.limit + surplus).then(|| {
            self.open.fetch_add(1, Relaxed);
            METRICS.open_connections.inc();
            Seat { capacity: self.clone(), is_surplus }
        })
    }

    pub fn open(&self) -> usize {
        self.open.load(Relaxed)
    }

    pub async fn emptied(&self) {
        while self.open() > 0 {
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
    }
}

impl Seat {
    /// Whether the port is nine tenths full.
    pub fn is_in_demand(&self) -> bool {
        self.capacity.open() >= self.capacity.limit - self.capacity.limit / 10
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        self.capacity.open.fetch_sub(1, Relaxed);
        METRICS.open_connections.dec();
    }
}
