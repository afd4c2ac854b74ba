//! The thread that decides served requests under the candidate.

use std::{
    sync::{Arc, Weak},
    thread,
    time::{Duration, Instant},
};

use http::HeaderMap;

use super::{
    Candidate, Shadow,
    compare::{Compared, compare},
    replay::IssuerChange,
    served::Served,
};
use crate::pipeline::Snapshot;

/// How long requests gather before they are decided. A longer batch would outgrow the processor's cache.
const BATCH_INTERVAL: Duration = Duration::from_millis(10);
/// After working this long the thread rests as long, so that a slow candidate takes at most half a core.
const LONGEST_WORK: Duration = Duration::from_millis(20);
/// How long the first requests wait for the first load of the candidate.
const FIRST_LOAD_WAIT: Duration = Duration::from_secs(3);

pub fn run(shadow: &Shadow) {
    wait_for_first_load(shadow);
    let mut decider = Decider { shadow, spare: HeaderMap::new(), issuers: None };
    let mut batch = Vec::new();
    loop {
        thread::sleep(BATCH_INTERVAL);
        let mut working_since = Instant::now();
        shadow.queue.drain(&mut batch, |requests| {
            let Some(candidate) = shadow.candidate() else { return shadow.dropped.inc_by(requests.len() as u64) };
            for served in requests {
                decider.decide(&served, &candidate);
                let worked = working_since.elapsed();
                if worked > LONGEST_WORK {
                    thread::sleep(worked);
                    working_since = Instant::now();
                }
            }
        });
        thread::park();
    }
}

fn wait_for_first_load(shadow: &Shadow) {
    let began = Instant::now();
    let has_ended = || {
        let state = shadow.state.lock();
        state.candidate.is_some() || state.error.is_some()
    };
    while !has_ended() && began.elapsed() < FIRST_LOAD_WAIT {
        thread::sleep(BATCH_INTERVAL);
    }
}

struct Decider<'s> {
    shadow: &'s Shadow,
    spare: HeaderMap,
    /// For the latest pair of files.
    issuers: Option<(Weak<Snapshot>, Weak<Candidate>, IssuerChange)>,
}

impl Decider<'_> {
    fn decide(&mut self, served: &Served, candidate: &Arc<Candidate>) {
        let issuers = self.issuer_change(&served.snapshot, candidate);
        match &compare(served, &candidate.rules, issuers, &mut self.spare) {
            Some(compared) => self.count(served, candidate, compared),
            None => self.shadow.dropped.inc(),
        }
    }

    fn issuer_change(&mut self, live: &Arc<Snapshot>, candidate: &Arc<Candidate>) -> IssuerChange {
        match &self.issuers {
            Some((one, other, change)) if is_same(one, live) && is_same(other, candidate) => *change,
            _ => {
                let change = IssuerChange::between(&live.rules.file.issuers, &candidate.rules.file.issuers);
                self.issuers.insert((Arc::downgrade(live), Arc::downgrade(candidate), change)).2
            }
        }
    }

    /// The findings are about one pair of files, so a request under a replaced one counts only in the metric.
    fn count(&self, served: &Served, candidate: &Arc<Candidate>, compared: &Compared) {
        let mut state = self.shadow.state.lock();
        let is_current = state.candidate.as_ref().is_some_and(|current| Arc::ptr_eq(current, candidate));
        if is_current && is_same(&state.live, &served.snapshot) {
            state.findings.add(served, &candidate.rules, compared);
        }
        self.shadow.decided[compared.change as usize].inc();
    }
}

fn is_same<T>(weak: &Weak<T>, strong: &Arc<T>) -> bool {
    std::ptr::eq(weak.as_ptr(), Arc::as_ptr(strong))
}
