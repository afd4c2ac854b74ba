//! Spreads background work for Redis evenly over a time. In one burst it would hold up the requests of this worker,
//! and those that wait for Redis.

use std::{ops::Range, time::Duration};

use tokio::time::{Instant, sleep_until};

use crate::batch_scheduling::in_flight;

/// A call for fewer items would cost more than they do.
const FEWEST_A_CALL: usize = 24;
/// Larger calls cost less, and where many requests wait for each other a longer pause adds little to their time.
const ITEMS_A_REQUEST_IN_FLIGHT: usize = 4;
/// Calls that have fallen behind grow to this size, or to a sixteenth of all the items.
const MOST_A_CALL: usize = 512;

pub struct Spread {
    began: Instant,
    over: Duration,
    total: usize,
    done: usize,
}

impl Spread {
    pub fn new(total: usize, over: Duration) -> Self {
        Self { began: Instant::now(), over, total, done: 0 }
    }

    /// Waits until more items are due, and gives them. The first are due at once.
    pub async fn next(&mut self) -> Option<Range<usize>> {
        if self.done == self.total {
            return None;
        }
        let due_at = self.began + self.over.mul_f64(self.done as f64 / self.total as f64);
        if Instant::now() < due_at {
            sleep_until(due_at).await;
        }
        let due = match self.began.elapsed() {
            passed if passed < self.over => (self.total as f64 * passed.div_duration_f64(self.over)) as usize,
            _ => self.total,
        };
        let fewest = (in_flight() * ITEMS_A_REQUEST_IN_FLIGHT).clamp(FEWEST_A_CALL, MOST_A_CALL / 2);
        let count = due.saturating_sub(self.done).clamp(fewest, MOST_A_CALL.max(self.total.div_ceil(16)));
        let start = self.done;
        self.done = self.total.min(start + count);
        Some(start..self.done)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const OVER: Duration = Duration::from_millis(200);

    /// The size of each call, and the time that all took.
    async fn calls(mut spread: Spread, each_takes: Duration) -> (Vec<usize>, Duration) {
        let (began, mut calls) = (Instant::now(), Vec::new());
        while let Some(call) = spread.next().await {
            assert_eq!(call.start, calls.iter().sum::<usize>());
            calls.push(call.len());
            tokio::time::sleep(each_takes).await;
        }
        assert_eq!(calls.iter().sum::<usize>(), spread.total);
        (calls, began.elapsed())
    }

    #[tokio::test(start_paused = true)]
    async fn calls_are_small_and_fill_the_time() {
        let (sizes, took) = calls(Spread::new(8000, OVER), Duration::ZERO).await;
        assert!(sizes.iter().all(|size| *size <= 8000 / 100), "{sizes:?}");
        assert!(took > OVER * 9 / 10 && took <= OVER + Duration::from_millis(2), "{took:?}");
    }

    #[tokio::test(start_paused = true)]
    async fn a_slow_store_gets_larger_calls_and_does_not_fall_behind() {
        let each_takes = Duration::from_millis(10);
        let (_, took) = calls(Spread::new(100_000, OVER), each_takes).await;
        assert!(took <= OVER + 3 * each_takes, "{took:?}");
    }

    #[tokio::test(start_paused = true)]
    async fn few_items_and_those_given_no_time_do_not_wait() {
        assert_eq!(calls(Spread::new(0, OVER), Duration::ZERO).await, (vec![], Duration::ZERO));
        assert_eq!(calls(Spread::new(3, OVER), Duration::ZERO).await, (vec![3], Duration::ZERO));
        assert_eq!(calls(Spread::new(1000, Duration::ZERO), Duration::ZERO).await, (vec![512, 488], Duration::ZERO));
    }
}
