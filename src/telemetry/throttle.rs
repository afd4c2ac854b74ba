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
pub struct Throttle(Mutex<Option<Instant>>);

impl Throttle {
    pub const fn new() -> Self {
        Self(Mutex::new(None))
    }

    pub fn allows(&self) -> bool {
        let mut last = self.0.lock();
        let allowed = last.is_none_or(|at| at.elapsed() >= INTERVAL);
        if allowed {
            *last = Some(Instant::now());
        }
        allowed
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
