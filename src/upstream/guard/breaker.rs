//! The circuit breaker.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::tally::Tally;
use super::{Millis, millis};
use crate::config::model::CircuitBreaker;

/// A probe that has not ended by then (a slow upload, say) gives way to another.
const PROBE_LIMIT: Millis = 30_000;
const CLOSED: Millis = 0;

/// The state alone. The thresholds come with each call, so that a reload can change them.
#[derive(Default)]
pub struct Breaker {
    /// When the next probe may go, or [`CLOSED`].
    next_probe: AtomicU64,
    streak: AtomicU64,
    /// Until then the window may hold a failure; later, a success need not work out the ratio.
    suspect_until: AtomicU64,
    attempts: Tally,
    failures: Tally,
}

#[derive(Debug, PartialEq)]
pub enum Change {
    Opened,
    Closed,
}

/// Permission to make one attempt. If it is dropped without a result, the attempt is not counted.
pub struct Pass<'a> {
    breaker: &'a Breaker,
    thresholds: &'a CircuitBreaker,
    probe: Option<Probe>,
}

struct Probe {
    was_due: Millis,
    expires: Millis,
}

impl Breaker {
    /// `None` while the circuit is open, but for one probe once `open_for` has passed.
    pub fn admit<'a>(&'a self, thresholds: &'a CircuitBreaker, now: Millis) -> Option<Pass<'a>> {
        let probe = match self.next_probe.load(Relaxed) {
            CLOSED => None,
            due if now < due => return None,
            was_due => {
                let expires = now + PROBE_LIMIT;
                if !self.shift(was_due, expires) {
                    return None;
                }
                Some(Probe { was_due, expires })
            }
        };
        Some(Pass { breaker: self, thresholds, probe })
    }

    pub fn is_open(&self) -> bool {
        self.next_probe.load(Relaxed) != CLOSED
    }

    pub fn state(&self, now: Millis) -> &'static str {
        match self.next_probe.load(Relaxed) {
            CLOSED => "closed",
            due if now < due => "open",
            _ => "half_open",
        }
    }

    fn shift(&self, from: Millis, to: Millis) -> bool {
        self.next_probe.compare_exchange(from, to, Relaxed, Relaxed).is_ok()
    }

    /// Counts one attempt, and says whether a threshold is now reached.
    fn count(&self, failed: bool, limits: &CircuitBreaker, now: Millis) -> bool {
        let window = millis(limits.window);
        self.attempts.add(now, window);
        if failed {
            self.failures.add(now, window);
            self.suspect_until.store(now.saturating_add(window), Relaxed);
            if self.streak.fetch_add(1, Relaxed) + 1 >= limits.consecutive_failures.into() {
                return true;
            }
        } else if self.streak.load(Relaxed) != 0 {
            self.streak.store(0, Relaxed);
        }
        if now >= self.suspect_until.load(Relaxed) {
            return false;
        }
        let attempts = self.attempts.sum(now, window);
        let failures = self.failures.sum(now, window);
        attempts >= limits.min_requests.into() && failures as f64 >= limits.failure_ratio * attempts as f64
    }

    fn forget(&self) {
        self.streak.store(0, Relaxed);
        self.suspect_until.store(0, Relaxed);
        self.attempts.clear();
        self.failures.clear();
    }
}

impl Pass<'_> {
    /// Gives the attempt's verdict.
    pub fn settle(mut self, failed: bool, now: Millis) -> Option<Change> {
        let breaker = self.breaker;
        let reopen = now.saturating_add(millis(self.thresholds.open_for));
        match self.probe.take() {
            Some(probe) if failed => breaker.shift(probe.expires, reopen).then_some(Change::Opened),
            Some(probe) => {
                breaker.forget();
                breaker.shift(probe.expires, CLOSED).then_some(Change::Closed)
            }
            // Sent before the circuit opened: only the probe decides now.
            None if breaker.is_open() => None,
            None => {
                (breaker.count(failed, self.thresholds, now) && breaker.shift(CLOSED, reopen)).then_some(Change::Opened)
            }
        }
    }
}

impl Drop for Pass<'_> {
    fn drop(&mut self) {
        // The probe's client hung up: the next request takes its place.
        if let Some(probe) = &self.probe {
            self.breaker.shift(probe.expires, probe.was_due);
        }
    }
}

#[cfg(test)]
mod tests;
