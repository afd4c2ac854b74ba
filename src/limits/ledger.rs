//! The store as limits use it: where they are counted, and what to do when that fails.

use std::time::{Duration, Instant, SystemTime};

use quick_cache::sync::Cache;

use crate::{
    config::settings::FailureMode,
    store::{Store, StoreError},
};

/// The same problem is logged at most this often, however many requests meet it.
const LOG_INTERVAL: Duration = Duration::from_secs(10);
const MAX_REMEMBERED_PROBLEMS: usize = 1024;

/// A limit that could not be checked, for a request that must therefore be refused.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Unchecked;

pub struct Ledger {
    pub store: Store,
    failure_mode: FailureMode,
    logged: Cache<String, Instant>,
}

impl Ledger {
    pub fn new(store: Store, failure_mode: FailureMode) -> Self {
        Self { store, failure_mode, logged: Cache::new(MAX_REMEMBERED_PROBLEMS) }
    }

    /// Logs the failure, and says whether this instance may carry on by its own count.
    pub fn tolerate(&self, error: &StoreError) -> Result<(), Unchecked> {
        self.report(error.to_string());
        let is_outage = matches!(error, StoreError::Unavailable(_));
        if is_outage && self.failure_mode == FailureMode::Open { Ok(()) } else { Err(Unchecked) }
    }

    pub fn report(&self, problem: String) {
        if self.logged.get(&problem).is_none_or(|logged| logged.elapsed() >= LOG_INTERVAL) {
            tracing::error!(problem, "a limit cannot be checked");
            self.logged.insert(problem, Instant::now());
        }
    }
}

pub fn unix_time() -> Duration {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
}
