//! Sizes a batch to the recent traffic.

use std::time::{Duration, Instant};

/// A batch covers this much more than the last pace, so that a steady caller does not run out early.
const MARGIN: f64 = 1.25;
/// A few requests close together say little about a pace, so a batch is at most this many times the last use.
const MAX_GROWTH: u32 = 8;

#[derive(Debug, Default)]
pub struct Pace {
    used: u32,
    since: Option<Instant>,
}

impl Pace {
    pub fn count(&mut self, requests: u32) {
        self.used = self.used.saturating_add(requests);
    }

    /// How many requests to expect within `hold`. Starts the next measurement.
    pub fn forecast(&mut self, now: Instant, hold: Duration) -> u32 {
        let used = std::mem::take(&mut self.used);
        let Some(since) = self.since.replace(now) else { return 0 };
        let expected = f64::from(used) * MARGIN * hold.div_duration_f64(now.saturating_duration_since(since));
        (expected as u32).min(used.saturating_mul(MAX_GROWTH))
    }
}
