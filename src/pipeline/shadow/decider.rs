//! The thread that decides served requests under the candidate.

use std::{
    sync::{Arc, Weak},
    thread,
    time::{Duration, Instant},
};

use http::HeaderMap;

use super::{
    Candidate, Shadow,
    compare::{Change, Compared, compare, meets_same_rule},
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
    let mut decider = Decider { shadow, spare: HeaderMap::new(), pair: None };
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
    pair: Option<Pair>,
}

/// What is known of the latest live file and candidate together.
struct Pair {
    live: Weak<Snapshot>,
    candidate: Weak<Candidate>,
    issuers: IssuerChange,
    /// For each live rule, whether its requests have all met the same rule in the candidate. Once one has not, looking
    /// for that is likely to be wasted.
    is_unchanged: Vec<bool>,
}

impl Pair {
    fn new(live: &Arc<Snapshot>, candidate: &Arc<Candidate>) -> Self {
        Self {
            live: Arc::downgrade(live),
            candidate: Arc::downgrade(candidate),
            issuers: IssuerChange::between(&live.rules.file.issuers, &candidate.rules.file.issuers),
            is_unchanged: vec![true; live.rules.file.rules.len()],
        }
    }
}

impl Decider<'_> {
    fn decide(&mut self, served: &Served, candidate: &Arc<Candidate>) {
        self.pair.take_if(|pair| !(is_same(&pair.live, &served.snapshot) && is_same(&pair.candidate, candidate)));
        let pair = self.pair.get_or_insert_with(|| Pair::new(&served.snapshot, candidate));
        if let Some(is_unchanged @ true) = served.rule_index.and_then(|index| pair.is_unchanged.get_mut(index)) {
            if meets_same_rule(served, &candidate.rules, pair.issuers) {
                return self.count(served, candidate, None);
            }
            *is_unchanged = false;
        }
        match compare(served, &candidate.rules, pair.issuers, &mut self.spare) {
            Some(compared) => self.count(served, candidate, Some(&compared).filter(|it| it.change != Change::Same)),
            None => self.shadow.dropped.inc(),
        }
    }

    /// The findings are about one pair of files, so a request under a replaced one counts only in the metric.
    fn count(&self, served: &Served, candidate: &Arc<Candidate>, changed: Option<&Compared>) {
        let (change, mut state) = (changed.map_or(Change::Same, |it| it.change), self.shadow.state.lock());
        let is_current = state.candidate.as_ref().is_some_and(|current| Arc::ptr_eq(current, candidate));
        if is_current && is_same(&state.live, &served.snapshot) {
            state.findings.count(change);
            if let Some(compared) = changed {
                state.findings.list(served, &candidate.rules, compared);
            }
        }
        self.shadow.decided[change as usize].inc();
    }
}

fn is_same<T>(weak: &Weak<T>, strong: &Arc<T>) -> bool {
    std::ptr::eq(weak.as_ptr(), Arc::as_ptr(strong))
}
