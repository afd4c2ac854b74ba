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

/// Counts a connection toward its port's limit until it is dropped.
pub struct ConnectionPermit {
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

    /// `None` when the surplus is used up too, so that the connection is closed without a 503.
    pub fn permit(self: &Arc<Self>) -> Option<ConnectionPermit> {
        let (open, surplus) = (self.open(), (self.limit / 8).clamp(16, MAX_SURPLUS));
        let is_surplus = open >= self.limit;
        if is_surplus {
            METRICS.shed_connections.inc();
        }
        (open < self.limit + surplus).then(|| {
            self.open.fetch_add(1, Relaxed);
            METRICS.open_connections.inc();
            ConnectionPermit { capacity: self.clone(), is_surplus }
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

impl ConnectionPermit {
    /// Whether the port is nine tenths full.
    pub fn is_nearly_full(&self) -> bool {
        self.capacity.open() >= self.capacity.limit - self.capacity.limit / 10
    }
}

impl Drop for ConnectionPermit {
    fn drop(&mut self) {
        self.capacity.open.fetch_sub(1, Relaxed);
        METRICS.open_connections.dec();
    }
}
