//! Metrics and log lines about a backend's addresses.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use prometheus::IntGauge;

use super::dns::{Answer, LookupError};
use crate::telemetry::metrics::METRICS;

const OK: &str = "ok";
const NO_SUCH_NAME: &str = "no_such_name";
const ERROR: &str = "error";
/// Between two lines about the targets of one name.
const TARGET_LINE_EVERY: Duration = Duration::from_secs(60);

/// For the look-ups of one name.
pub struct LookupReport {
    backend: Arc<str>,
    host: String,
    last_result: &'static str,
    last_target_line: Option<Instant>,
}

impl LookupReport {
    /// Registers every series at zero, so that a rate over the first failure is not empty.
    pub fn new(backend: Arc<str>, host: &str) -> Self {
        for result in [OK, NO_SUCH_NAME, ERROR] {
            METRICS.dns_lookups.with_label_values(&[&*backend, result]);
        }
        Self { backend, host: host.into(), last_result: OK, last_target_line: None }
    }

    /// A name that keeps failing in one way is logged once.
    pub fn note(&mut self, lookup: &Result<Answer, LookupError>) {
        let (backend, host) = (&*self.backend, &*self.host);
        let count = |result| METRICS.dns_lookups.with_label_values(&[backend, result]).inc();
        let result = lookup.as_ref().map_or_else(result_of, |_| OK);
        count(result);
        match (lookup, std::mem::replace(&mut self.last_result, result) == result) {
            (Ok(_), false) => tracing::info!(backend, host, "backend_name_resolved"),
            (Err(error), false) => tracing::warn!(backend, host, %error, "backend_name_unresolved"),
            (_, true) => {}
        }
        for (target, error) in lookup.iter().flat_map(|answer| &answer.failed_targets) {
            count(result_of(error));
            if self.last_target_line.is_none_or(|at| at.elapsed() >= TARGET_LINE_EVERY) {
                self.last_target_line = Some(Instant::now());
                tracing::warn!(backend, host, srv_target = &**target, %error, "backend_target_unresolved");
            }
        }
    }
}

fn result_of(failure: &LookupError) -> &'static str {
    if failure.is_no_such_name() { NO_SUCH_NAME } else { ERROR }
}

/// A backend's count of addresses. Those from before a reload live on while requests use them, but no longer count.
pub struct AddressGauge {
    gauge: IntGauge,
    /// The generation of addresses in force, and its count.
    counted: Mutex<(u64, i64)>,
}

impl AddressGauge {
    pub fn new(backend: &str) -> Arc<Self> {
        Arc::new(Self { gauge: METRICS.backend_addresses.with_label_values(&[backend]), counted: Mutex::default() })
    }

    /// `count` is called under a lock, so that the latest call wins.
    pub fn publish(&self, generation: u64, count: impl FnOnce() -> usize) {
        let mut counted = self.counted.lock();
        if generation >= counted.0 {
            let count = count() as i64;
            self.gauge.add(count - counted.1);
            *counted = (generation, count);
        }
    }
}

impl Drop for AddressGauge {
    fn drop(&mut self) {
        self.gauge.sub(self.counted.get_mut().1);
    }
}
