//! Decides live requests under a candidate route file too, and keeps what would change.
//!
//! A request is served as usual, while the answers to its look-ups are recorded. A thread then puts it through the
//! stages again, under the candidate and with those answers.

mod alike;
mod compare;
mod decider;
mod example;
mod findings;
mod head;
mod queue;
mod recorder;
mod replay;
mod served;

use std::{
    io,
    sync::{Arc, Weak},
    thread,
    time::SystemTime,
};

use parking_lot::Mutex;
use prometheus::IntCounter;
use serde_json::{Value, json};
use tokio::sync::Notify;

use self::{compare::Change, findings::Findings, queue::Queue, served::Served};
use super::Snapshot;
use crate::{
    access::RuleSet,
    cut_text::cut,
    telemetry::{metrics::METRICS, timestamp},
};

/// What is shown of the reason why a candidate did not load.
const MAX_ERROR_BYTES: usize = 8 << 10;

/// The candidate, the requests that wait to be decided under it, and the findings so far.
pub struct Shadow {
    /// Asks for the candidate to be loaded again.
    pub reload_wanted: Notify,
    queue: Queue<Served>,
    /// In the order of [`Change::ALL`].
    decided: [IntCounter; 4],
    dropped: IntCounter,
    state: Mutex<State>,
}

/// A route file that has loaded, and is never put in force.
pub struct Candidate {
    pub rules: RuleSet,
    pub hash: String,
    pub loaded_at: SystemTime,
}

#[derive(Default)]
struct State {
    source: Option<String>,
    candidate: Option<Arc<Candidate>>,
    error: Option<String>,
    /// Weak, so that a replaced file's backends stop being checked.
    live: Weak<Snapshot>,
    findings: Findings,
}

impl Shadow {
    pub(super) fn new() -> Arc<Self> {
        let counter = |change| METRICS.shadow_decisions.with_label_values(&[change]);
        Arc::new(Self {
            reload_wanted: Notify::new(),
            queue: Queue::new(),
            decided: Change::ALL.map(|change| counter(change.name())),
            dropped: counter("dropped"),
            state: Mutex::default(),
        })
    }

    /// Starts the thread that decides. `source` is where the candidate comes from, as a log may show it.
    pub fn start(self: &Arc<Self>, source: Option<String>) -> io::Result<()> {
        self.state.lock().source = source;
        let shadow = self.clone();
        let decider = thread::Builder::new().name("shadow".into()).spawn(move || decider::run(&shadow))?;
        self.queue.set_reader(decider.thread().clone());
        Ok(())
    }

    pub fn candidate(&self) -> Option<Arc<Candidate>> {
        self.state.lock().candidate.clone()
    }

    pub fn set_candidate(&self, candidate: Candidate) {
        let mut state = self.state.lock();
        let replaced = state.candidate.replace(Arc::new(candidate));
        (state.error, state.findings) = (None, Findings::starting_now(self.dropped.get()));
        // A large file takes long to free, and a worker may be waiting for the lock.
        drop((state, replaced));
    }

    /// Why the latest load failed, or `None` if it did not. The last good candidate stays.
    pub fn set_error(&self, error: Option<&str>) {
        self.state.lock().error = error.map(|error| cut(error, MAX_ERROR_BYTES).into());
    }

    /// For a route file that is about to be put in force.
    pub(super) fn compare_with(&self, live: &Arc<Snapshot>) {
        let mut state = self.state.lock();
        (state.live, state.findings) = (Arc::downgrade(live), Findings::starting_now(self.dropped.get()));
    }
}

/// The data of `GET /admin/shadow`.
pub fn describe(shadow: Option<&Shadow>) -> Value {
    let off = Mutex::<State>::default();
    let state = shadow.map_or(&off, |shadow| &shadow.state).lock();
    let State { source, candidate, error, findings, .. } = &*state;
    let mut data = json!({
        "enabled": shadow.is_some(),
        "source": source,
        "hash": candidate.as_ref().map(|candidate| &candidate.hash),
        "loaded_at": candidate.as_ref().map(|candidate| timestamp::to_the_millisecond(candidate.loaded_at)),
        "error": error,
    });
    findings.describe(shadow.map_or(0, |shadow| shadow.dropped.get()), &mut data);
    data
}
