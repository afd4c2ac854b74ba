//! The store as limits use it: where they are counted, and what to do when that fails.

use std::time::{Duration, SystemTime};

use crate::{
    config::settings::FailureMode,
    store::{Store, StoreError},
    telemetry::ProblemThrottle,
};

/// A limit that could not be checked, for a request that must therefore be refused.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Unchecked;

pub struct Ledger {
    pub store: Store,
    failure_mode: FailureMode,
    lines: ProblemThrottle,
}

impl Ledger {
    pub fn new(store: Store, failure_mode: FailureMode) -> Self {
        Self { store, failure_mode, lines: ProblemThrottle::new() }
    }

    /// Logs the failure, and says whether this instance may carry on by its own count.
    pub fn tolerate(&self, error: &StoreError) -> Result<(), Unchecked> {
        self.report(&error.to_string());
        let is_outage = matches!(error, StoreError::Unavailable(_));
        if is_outage && self.failure_mode == FailureMode::Open { Ok(()) } else { Err(Unchecked) }
    }

    pub fn report(&self, problem: &str) {
        if self.lines.allows(problem) {
            tracing::error!(problem, "a limit cannot be checked");
        }
    }
}

pub fn unix_time() -> Duration {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
}
