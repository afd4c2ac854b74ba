//! Recent results, and whether they reach the breaker's thresholds.

use crate::config::model::CircuitBreaker;
use crate::upstream::guard::tally::Tally;
use crate::upstream::guard::{Millis, millis};

#[derive(Default)]
pub struct Counts {
    requests: Tally,
    failures: Tally,
    /// Failures since the last success.
    pub streak: u32,
}

/// [`Counts`] as they stand at one moment.
#[derive(Clone, Copy)]
pub struct Totals {
    pub requests: u64,
    pub failures: u64,
    pub streak: u32,
}

impl Counts {
    pub fn of_successes(successes: u32, limits: &CircuitBreaker, now: Millis) -> Self {
        let mut counts = Self::default();
        counts.requests.add_many(successes, now, millis(limits.window));
        counts
    }

    pub fn add(&mut self, failed: bool, limits: &CircuitBreaker, now: Millis) {
        let window = millis(limits.window);
        self.requests.add(now, window);
        if failed {
            self.failures.add(now, window);
        }
        self.streak = if failed { self.streak.saturating_add(1) } else { 0 };
    }

    pub fn totals(&self, limits: &CircuitBreaker, now: Millis) -> Totals {
        let window = millis(limits.window);
        Totals {
            requests: self.requests.sum(now, window),
            failures: self.failures.sum(now, window),
            streak: self.streak,
        }
    }
}

impl Totals {
    pub fn reach(self, limits: &CircuitBreaker) -> bool {
        let is_ratio_reached = self.requests >= limits.min_requests.into()
            && self.failures as f64 >= limits.failure_ratio * self.requests as f64;
        self.streak >= limits.consecutive_failures || is_ratio_reached
    }
}
