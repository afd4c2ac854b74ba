//! A count of recent events.

use super::Millis;

const SLICES: usize = 10;

/// Counts events over a window that slides in tenths.
#[derive(Default)]
pub struct Tally {
    /// When the newest slice began.
    start: Millis,
    /// Newest first.
    counts: [u32; SLICES],
}

impl Tally {
    pub fn add(&mut self, now: Millis, window: Millis) {
        self.add_many(1, now, window);
    }

    pub fn add_many(&mut self, events: u32, now: Millis, window: Millis) {
        let width = slice_width(window);
        if now >= self.start + width {
            let passed = (now - self.start) / width;
            let dropped = passed.min(SLICES as u64) as usize;
            self.counts.rotate_right(dropped);
            self.counts[..dropped].fill(0);
            self.start += passed * width;
        }
        self.counts[0] = self.counts[0].saturating_add(events);
    }

    pub fn sum(&self, now: Millis, window: Millis) -> u64 {
        let passed = now.saturating_sub(self.start) / slice_width(window);
        let kept = (SLICES as u64).saturating_sub(passed) as usize;
        self.counts[..kept].iter().copied().map(u64::from).sum()
    }
}

fn slice_width(window: Millis) -> Millis {
    window.div_ceil(SLICES as u64).max(1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn events_leave_the_window_oldest_first() {
        let mut tally = Tally::default();
        for now in [10, 450, 460, 990] {
            tally.add(now, 1000);
        }
        let sums = [999, 1000, 1400, 1900].map(|now| tally.sum(now, 1000));
        assert_eq!(sums, [4, 3, 1, 0]);
    }

    #[test]
    fn a_reused_slice_forgets_its_last_round() {
        let mut tally = Tally::default();
        tally.add(450, 1000);
        tally.add(5450, 1000);
        assert_eq!(tally.sum(5450, 1000), 1);
    }
}
