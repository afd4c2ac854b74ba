//! One backend's metrics and log lines.

use std::fmt::Display;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use prometheus::{Histogram, IntCounter};

use super::attempt_error::AttemptError;
use super::guard::Change;
use crate::telemetry::metrics::METRICS;

/// Lines a second about one backend's attempts. The next line says how many were left out.
const MAX_LINES: u32 = 10;

pub struct Report {
    name: Arc<str>,
    latency: Histogram,
    errors: IntCounter,
    timeouts: IntCounter,
    retries: IntCounter,
    lines: Mutex<Lines>,
}

struct Lines {
    since: Instant,
    written: u32,
    suppressed: u64,
}

impl Report {
    /// Registers every series at zero, so that a rate over the first failure is not empty.
    pub fn new(name: Arc<str>) -> Self {
        let label = &[&*name];
        METRICS.circuit_opened.with_label_values(label);
        Self {
            latency: METRICS.backend_latency_ms.with_label_values(label),
            errors: METRICS.backend_errors.with_label_values(label),
            timeouts: METRICS.backend_timeouts.with_label_values(label),
            retries: METRICS.retries.with_label_values(label),
            lines: Mutex::new(Lines { since: Instant::now(), written: 0, suppressed: 0 }),
            name,
        }
    }

    pub fn attempt_took(&self, time: Duration) {
        self.latency.observe(time.as_secs_f64() * 1000.0);
    }

    pub fn attempt_failed(&self, address: Option<SocketAddr>, cause: &dyn Display, timed_out: bool) {
        self.errors.inc();
        if timed_out {
            self.timeouts.inc();
        }
        self.warn(if timed_out { "backend_timeout" } else { "backend_attempt_failed" }, address, cause);
    }

    /// The reply failed after its head had gone to the client.
    pub fn reply_cut(&self, address: SocketAddr, failure: &AttemptError) {
        if failure.is_backends_fault() {
            self.attempt_failed(Some(address), failure, matches!(failure, AttemptError::TimedOut));
        }
    }

    /// The gateway did not make, or did not finish, an attempt for a reason of its own.
    pub fn gave_up(&self, cause: &dyn Display) {
        self.warn("backend_request_given_up", None, cause);
    }

    pub fn retrying(&self, attempt: u8) {
        self.retries.inc();
        self.warn("backend_retry", None, &format_args!("attempt {attempt}"));
    }

    pub fn fell_back(&self, kind: &'static str) {
        METRICS.fallbacks.with_label_values(&[&*self.name, kind]).inc();
        self.warn("backend_fallback", None, &kind);
    }

    pub fn ejected(&self, address: SocketAddr) {
        METRICS.backend_ejections.with_label_values(&[&*self.name]).inc();
        tracing::warn!(backend = &*self.name, %address, "backend_address_ejected");
    }

    pub fn circuit_changed(&self, change: Change) {
        let backend = &*self.name;
        let open = change == Change::Opened;
        self.circuit_is(open);
        METRICS.circuit_changes.with_label_values(&[backend, if open { "open" } else { "closed" }]).inc();
        if open {
            METRICS.circuit_opened.with_label_values(&[backend]).inc();
            tracing::error!(backend, "circuit_opened");
        } else {
            tracing::info!(backend, "circuit_closed");
        }
    }

    pub fn circuit_is(&self, open: bool) {
        METRICS.circuit_breaker_open.with_label_values(&[&*self.name]).set(open.into());
    }

    fn warn(&self, event: &'static str, address: Option<SocketAddr>, detail: &dyn Display) {
        let Some(suppressed) = self.lines.lock().admit(Instant::now()) else { return };
        let (address, suppressed) = (address.map(tracing::field::display), (suppressed > 0).then_some(suppressed));
        tracing::warn!(backend = &*self.name, address, %detail, suppressed, "{event}");
    }
}

impl Lines {
    /// If a line may be written now, how many were left out before it.
    fn admit(&mut self, now: Instant) -> Option<u64> {
        if now.saturating_duration_since(self.since) >= Duration::from_secs(1) {
            (self.since, self.written) = (now, 0);
        }
        if self.written == MAX_LINES {
            self.suppressed += 1;
            return None;
        }
        self.written += 1;
        Some(std::mem::take(&mut self.suppressed))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_is_cut_to_ten_lines_and_the_rest_is_counted() {
        let since = Instant::now();
        let mut lines = Lines { since, written: 0, suppressed: 0 };
        assert_eq!((0..100).filter_map(|_| lines.admit(since)).count(), 10);
        assert_eq!(lines.admit(since + Duration::from_secs(1)), Some(90));
    }
}
