//! The bounded queue between admitted API-key requests and their audit streams.

use std::sync::Arc;

use http::Method;
use parking_lot::Mutex;

use super::ledger::unix_time;
use crate::{
    store::{AuditEntry, Store, keys},
    telemetry::metrics::METRICS,
};

const MAX_ENTRIES: usize = 200_000;
const MAX_TEXT_BYTES: usize = 16 << 20;
/// A longer path is cut.
const MAX_PATH_BYTES: usize = 1024;
/// Entries in one pipeline, which keeps both Redis and this thread free for requests in between.
const ENTRIES_A_CALL: usize = 512;

#[derive(Default)]
pub struct AuditQueue {
    queued: Mutex<Entries>,
}

/// Paths and addresses share one buffer, so that queueing allocates nothing for most requests.
#[derive(Default)]
struct Entries {
    list: Vec<Entry>,
    text: String,
}

struct Entry {
    key_hash: Arc<str>,
    ts: u64,
    method: Method,
    /// Offsets into `text`: the path is `start..middle`, the address `middle..end`.
    start: u32,
    middle: u32,
    end: u32,
}

impl Entries {
    fn push(&mut self, key_hash: &Arc<str>, ts: u64, path: &str, method: &Method, ip: &str) {
        if self.list.len() >= MAX_ENTRIES || self.text.len() >= MAX_TEXT_BYTES {
            return count_dropped(1);
        }
        let start = self.text.len() as u32;
        let mut append = |text: &str| {
            self.text.push_str(text);
            self.text.len() as u32
        };
        let (middle, end) = (append(&path[..path.floor_char_boundary(MAX_PATH_BYTES)]), append(ip));
        self.list.push(Entry { key_hash: key_hash.clone(), ts, method: method.clone(), start, middle, end });
    }

    fn push_from(&mut self, source: &Self, entry: &Entry) {
        let (path, ip) = source.path_and_ip(entry);
        self.push(&entry.key_hash, entry.ts, path, &entry.method, ip);
    }

    fn path_and_ip(&self, entry: &Entry) -> (&str, &str) {
        let part = |from: u32, to: u32| &self.text[from as usize..to as usize];
        (part(entry.start, entry.middle), part(entry.middle, entry.end))
    }

    fn view<'a>(&'a self, entry: &'a Entry) -> AuditEntry<'a> {
        let (path, ip) = self.path_and_ip(entry);
        AuditEntry { key_hash: &entry.key_hash, ts: entry.ts, path, method: entry.method.as_str(), ip }
    }

    /// Each key's entries, oldest first.
    fn by_key(&self) -> foldhash::HashMap<&str, Vec<&Entry>> {
        let mut groups = foldhash::HashMap::<_, Vec<_>>::default();
        self.list.iter().for_each(|entry| groups.entry(&*entry.key_hash).or_default().push(entry));
        groups
    }
}

impl AuditQueue {
    pub fn push(&self, key_hash: &Arc<str>, path: &str, method: &Method, ip: &str) {
        let mut queued = self.queued.lock();
        queued.push(key_hash, unix_time().as_micros() as u64, path, method, ip);
    }

    /// Writes what is queued. Entries whose master is down stay queued, in up to half of the queue. Those that may
    /// have been written are never sent again.
    pub async fn flush(&self, store: &Store) {
        let Some(taken) = self.take(store) else { return };
        let mut kept = Entries::default();
        let mut call = Vec::with_capacity(ENTRIES_A_CALL);
        for (key_hash, entries) in taken.by_key() {
            let key = keys::audit(key_hash);
            for run in entries.chunks(ENTRIES_A_CALL) {
                if store.can_reach(&key) {
                    call.extend(run.iter().map(|entry| taken.view(entry)));
                } else if kept.list.len() < MAX_ENTRIES / 2 && kept.text.len() < MAX_TEXT_BYTES / 2 {
                    run.iter().for_each(|entry| kept.push_from(&taken, entry));
                } else {
                    count_dropped(run.len());
                }
                if call.len() >= ENTRIES_A_CALL {
                    count_dropped(store.append_audit(&call).await);
                    call.clear();
                }
            }
        }
        if !call.is_empty() {
            count_dropped(store.append_audit(&call).await);
        }
        if !kept.list.is_empty() {
            let mut queued = self.queued.lock();
            queued.list.iter().for_each(|entry| kept.push_from(&queued, entry));
            *queued = kept;
        }
    }

    /// Counts what is still queued as lost.
    pub fn abandon(&self) {
        let lost = std::mem::take(&mut *self.queued.lock()).list.len();
        if lost > 0 {
            count_dropped(lost);
            tracing::warn!(lost, "audit entries could not be written before shutdown");
        }
    }

    fn take(&self, store: &Store) -> Option<Entries> {
        let mut queued = self.queued.lock();
        if queued.list.is_empty() || !store.can_reach_any() {
            return None;
        }
        let (list, text) = (Vec::with_capacity(queued.list.len()), String::with_capacity(queued.text.len()));
        Some(std::mem::replace(&mut *queued, Entries { list, text }))
    }
}

fn count_dropped(entries: usize) {
    METRICS.dropped.with_label_values(&["audit"]).inc_by(entries as u64);
}
