//! One backend's metrics and log lines.

use std::fmt::Display;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use prometheus::IntCounter;

use super::attempt_error::AttemptError;
use super::guard::{Change, Scope, Shut};
use crate::config::model::Rule;
use crate::requester::Requester;
use crate::telemetry::LineBudget;
use crate::telemetry::LocalHistogram;
use crate::telemetry::metrics::METRICS;

/// Lines a second about one backend's attempts, and as many about the circuits of its callers and tenants.
const MAX_LINES: u32 = 10;
const CONFINED: [&str; 3] = ["caller_circuit", "tenant_circuit", "tenant_share"];

pub struct Report {
    name: Arc<str>,
    latency: LocalHistogram,
    errors: IntCounter,
    timeouts: IntCounter,
    retries: IntCounter,
    lines: LineBudget,
    circuit_lines: LineBudget,
}

impl Report {
    /// Registers every series at zero, so that a rate over the first failure is not empty.
    pub fn new(name: Arc<str>) -> Self {
        let label = &[&*name];
        METRICS.circuit_opened.with_label_values(label);
        CONFINED.iter().for_each(|cause| drop(METRICS.confined.with_label_values(&[&*name, cause])));
        Self {
            latency: LocalHistogram::new(METRICS.backend_latency_ms.with_label_values(label)),
            errors: METRICS.backend_errors.with_label_values(label),
            timeouts: METRICS.backend_timeouts.with_label_values(label),
            retries: METRICS.retries.with_label_values(label),
            lines: LineBudget::new(MAX_LINES),
            circuit_lines: LineBudget::new(MAX_LINES),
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

    /// Counts a 503 that concerns one caller or tenant alone, so that alerts can leave it out.
    pub fn refused(&self, cause: &AttemptError) {
        let [caller_circuit, tenant_circuit, tenant_share] = CONFINED;
        let cause = match cause {
            AttemptError::CircuitOpen(Shut { scope: Scope::Caller, .. }) => caller_circuit,
            AttemptError::CircuitOpen(Shut { scope: Scope::Tenant, .. }) => tenant_circuit,
            AttemptError::ShareTaken => tenant_share,
            _ => return,
        };
        METRICS.confined.with_label_values(&[&*self.name, cause]).inc();
    }

    /// `requester` made the request that brought the change about.
    pub fn circuit_changed(&self, scope: Scope, change: Change, rule: &Rule, requester: &dyn Requester) {
        let (backend, open) = (&*self.name, change == Change::Opened);
        METRICS.circuit_changes.with_label_values(&[backend, if open { "open" } else { "closed" }]).inc();
        METRICS.circuit_opened.with_label_values(&[backend]).inc_by(open.into());
        let is_narrow = scope <= Scope::Tenant;
        let Some(suppressed) = (if is_narrow { self.circuit_lines.admit() } else { Some(0) }) else { return };
        let (user_id, tenant_id) = requester.names();
        let (route, tenant_id) = ((scope != Scope::Backend).then_some(&*rule.pattern), tenant_id.filter(|_| is_narrow));
        let user_id = user_id.filter(|_| scope == Scope::Caller);
        let caller = (scope == Scope::Caller && user_id.is_none()).then(|| requester.key());
        let (scope, suppressed) = (scope.name(), (suppressed > 0).then_some(suppressed));
        macro_rules! log {
            ($level:ident, $message:literal) => {
                tracing::$level!(backend, scope, route, tenant_id, user_id, caller, suppressed, $message)
            };
        }
        match (open, is_narrow) {
            (true, false) => log!(error, "circuit_opened"),
            (true, true) => log!(warn, "circuit_opened"),
            (false, _) => log!(info, "circuit_closed"),
        }
    }

    /// `counts` is by [`Scope`].
    pub fn open_circuits(&self, counts: [usize; 4]) {
        for (scope, count) in Scope::ALL.into_iter().zip(counts) {
            METRICS.open_circuits.with_label_values(&[&*self.name, scope.name()]).set(count as i64);
        }
        let affects_all = counts[Scope::Rule as usize] + counts[Scope::Backend as usize] > 0;
        METRICS.circuit_breaker_open.with_label_values(&[&*self.name]).set(affects_all.into());
    }

    fn warn(&self, event: &'static str, address: Option<SocketAddr>, detail: &dyn Display) {
        let Some(suppressed) = self.lines.admit() else { return };
        let (address, suppressed) = (address.map(tracing::field::display), (suppressed > 0).then_some(suppressed));
        tracing::warn!(backend = &*self.name, address, %detail, suppressed, "{event}");
    }
}
