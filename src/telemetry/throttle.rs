//! Keeps a fault that strikes every request from flooding the log.

use std::{
    collections::BTreeSet,
    time::{Duration, Instant},
};

use parking_lot::Mutex;

const INTERVAL: Duration = Duration::from_secs(1);
const PROBLEM_INTERVAL: Duration = Duration::from_secs(10);
const MAX_PROBLEMS: usize = 200;

/// Allows one line a second.
pub struct Throttle(LineBudget);

impl Throttle {
    pub const fn new() -> Self {
        Self(LineBudget::new(1))
    }

    pub fn allows(&self) -> bool {
        self.0.admit().is_some()
    }
}

/// Allows a number of lines a second, and counts the rest.
pub struct LineBudget {
    per_second: u32,
    spent: Mutex<Spent>,
}

struct Spent {
    since: Option<Instant>,
    written: u32,
    suppressed: u64,
}

impl LineBudget {
    pub const fn new(per_second: u32) -> Self {
        Self { per_second, spent: Mutex::new(Spent { since: None, written: 0, suppressed: 0 }) }
    }

    /// If a line may be written now, how many were left out before it.
    pub fn admit(&self) -> Option<u64> {
        self.admit_at(Instant::now())
    }

    fn admit_at(&self, now: Instant) -> Option<u64> {
        let mut spent = self.spent.lock();
        if spent.since.is_none_or(|since| now >= since + INTERVAL) {
            (spent.since, spent.written) = (Some(now), 0);
        }
        if spent.written == self.per_second {
            spent.suppressed += 1;
            return None;
        }
        spent.written += 1;
        Some(std::mem::take(&mut spent.suppressed))
    }
}

/// Allows one line for each distinct problem in ten seconds, so that a frequent one does not hide another.
pub struct ProblemThrottle(Mutex<Option<(Instant, BTreeSet<String>)>>);

impl ProblemThrottle {
    pub const fn new() -> Self {
        Self(Mutex::new(None))
    }

    pub fn allows(&self, problem: &str) -> bool {
        let mut period = self.0.lock();
        period.take_if(|(began, _)| began.elapsed() >= PROBLEM_INTERVAL);
        let (_, logged) = period.get_or_insert_with(|| (Instant::now(), BTreeSet::new()));
        logged.len() < MAX_PROBLEMS && !logged.contains(problem) && logged.insert(problem.to_owned())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_is_cut_to_the_budget_and_the_rest_is_counted() {
        let (lines, since) = (LineBudget::new(10), Instant::now());
        assert_eq!((0..100).filter_map(|_| lines.admit_at(since)).count(), 10);
        assert_eq!(lines.admit_at(since + INTERVAL), Some(90));
    }
}
