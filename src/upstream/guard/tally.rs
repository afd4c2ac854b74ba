//! A count of recent events, without a lock.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::Millis;

const SLICES: u64 = 10;

/// Counts events over a window that slides in tenths.
///
/// Two workers that start a slice at the same moment can lose a count, which no threshold minds.
#[derive(Default)]
pub struct Tally {
    slices: [Slice; SLICES as usize],
}

#[derive(Default)]
struct Slice {
    start: AtomicU64,
    count: AtomicU64,
}

impl Tally {
    pub fn add(&self, now: Millis, window: Millis) {
        let width = window.div_ceil(SLICES).max(1);
        let number = now / width;
        let slice = &self.slices[(number % SLICES) as usize];
        if slice.start.load(Relaxed) == number * width {
            slice.count.fetch_add(1, Relaxed);
        } else {
            slice.count.store(1, Relaxed);
            slice.start.store(number * width, Relaxed);
        }
    }

    pub fn sum(&self, now: Millis, window: Millis) -> u64 {
        self.slices
            .iter()
            .filter(|slice| now.saturating_sub(slice.start.load(Relaxed)) < window)
            .map(|slice| slice.count.load(Relaxed))
            .sum()
    }

    pub fn clear(&self) {
        for slice in &self.slices {
            slice.count.store(0, Relaxed);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn events_leave_the_window_oldest_first() {
        let tally = Tally::default();
        for now in [10, 450, 460, 990] {
            tally.add(now, 1000);
        }
        let sums = [999, 1000, 1400, 1900].map(|now| tally.sum(now, 1000));
        assert_eq!(sums, [4, 3, 1, 0]);
    }

    #[test]
    fn a_reused_slice_forgets_its_last_round() {
        let tally = Tally::default();
        tally.add(450, 1000);
        tally.add(5450, 1000);
        assert_eq!(tally.sum(5450, 1000), 1);
    }
}
