//! The state of each source of events, and what has come from it, for `GET /admin/status`.

use std::{collections::BTreeMap, time::SystemTime};

use parking_lot::Mutex;
use serde_json::{Value, json};

use super::{Event, Events, outcome::Source};
use crate::{
    store::StoreState,
    telemetry::{metrics::METRICS, timestamp},
};

const RESULTS: [&str; 5] = ["applied", "failed", "unknown", "malformed", "refused"];

struct Activity {
    /// By the source's label and the result, both of which are fixed words.
    counts: BTreeMap<(&'static str, &'static str), u64>,
    last: Option<LastEvent>,
    #[cfg(feature = "gcp")]
    pull_error: Option<String>,
}

struct LastEvent {
    time: SystemTime,
    source: Source,
    name: &'static str,
    result: &'static str,
}

static ACTIVITY: Mutex<Activity> = Mutex::new(Activity {
    counts: BTreeMap::new(),
    last: None,
    #[cfg(feature = "gcp")]
    pull_error: None,
});

pub fn note(source: Source, event: Option<&Event>, result: &'static str) {
    let mut activity = ACTIVITY.lock();
    *activity.counts.entry((source.label(), result)).or_default() += 1;
    // Written paths come so often that they would hide every other event.
    if let Some(event) = event.filter(|event| !matches!(event, Event::PathsWritten { .. })) {
        activity.last = Some(LastEvent { time: SystemTime::now(), source, name: event.name(), result });
    }
}

#[cfg(feature = "gcp")]
pub fn note_pull_error(error: &str) {
    ACTIVITY.lock().pull_error = Some(error.into());
}

impl Events {
    /// Only the sources that are turned on are listed.
    pub fn describe(&self) -> Value {
        let activity = ACTIVITY.lock();
        let describe = |source: Source, state: &str, error: Option<&str>| {
            let count = |result| activity.counts.get(&(source.label(), result)).copied().unwrap_or(0);
            let counts: Value = RESULTS.into_iter().map(|result| (result, count(result))).collect();
            json!({ "name": source.label(), "state": state, "error": error, "counts": counts })
        };
        let mut sources = vec![describe(Source::Admin, "up", None)];
        if self.store.state() != StoreState::Embedded {
            sources.push(match self.store.is_subscribed() {
                true => describe(Source::Redis, "up", None),
                false => describe(Source::Redis, "down", Some("not subscribed to gateway:events")),
            });
        }
        #[cfg(feature = "gcp")]
        if self.is_pulling() {
            let is_up = METRICS.event_listener_up.with_label_values(&[Source::Pull.label()]).get() == 1;
            sources.push(match activity.pull_error.as_deref() {
                _ if is_up => describe(Source::Pull, "up", None),
                None => describe(Source::Pull, "starting", None),
                error => describe(Source::Pull, "down", error),
            });
        }
        if let Some(guard) = &self.push_guard {
            let error = guard.key_problem().map(|error| format!("the keys that sign pushes: {error}"));
            sources.push(describe(Source::Push, if error.is_some() { "down" } else { "up" }, error.as_deref()));
        }
        let last = activity.last.as_ref().map(|LastEvent { time, source, name, result }| {
            let time = timestamp::to_the_microsecond(*time);
            json!({ "time": time, "source": source.label(), "event": name, "result": result })
        });
        json!({ "sources": sources, "last_event": last, "unwritten_withdrawals": METRICS.unwritten_withdrawals.get() })
    }
}
