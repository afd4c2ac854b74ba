//! The bounded queue between admitted API-key requests and their audit streams.

use std::{hash::BuildHasher, sync::Arc, time::Duration};

use parking_lot::Mutex;

use super::{key_addresses::KeyAddresses, ledger::unix_time, spread::Spread};
use crate::{
    cut_text::cut,
    store::{AuditEntry, Store, WriteOutcome, keys},
    telemetry::{PerThread, metrics::METRICS},
};

/// For each thread's queue, and for the entries that wait out an outage.
const MAX_ENTRIES: usize = 200_000;
const MAX_TEXT_BYTES: usize = 24 << 20;
/// A longer path is cut.
const MAX_PATH_BYTES: usize = 1024;

pub struct AuditQueue(PerThread<Entries>);

impl AuditQueue {
    pub fn new() -> Arc<Self> {
        Arc::new(Self(PerThread::new()))
    }

    pub fn push(&self, entry: AuditEntry<'_>) {
        let path = cut(entry.path, MAX_PATH_BYTES);
        self.0.mine().push(AuditEntry { path, ..entry });
    }
}

pub struct AuditWriter {
    queue: Arc<AuditQueue>,
    store: Store,
    /// Entries whose master was down. Those that may have been written are never sent again.
    held_back: Entries,
    /// The emptied buffers of the last flush, which the queues get at the next.
    spare: Vec<Entries>,
    key_addresses: KeyAddresses,
}

impl AuditWriter {
    pub fn new(queue: Arc<AuditQueue>, store: Store) -> Self {
        // Shows the counter at 0, so that its first rise can be seen.
        count_dropped(0);
        let key_addresses = KeyAddresses::default();
        key_addresses.publish();
        Self { queue, store, held_back: Entries::default(), spare: Vec::new(), key_addresses }
    }

    /// Writes what is queued, evenly `over` that time.
    pub async fn flush(&mut self, over: Duration) {
        self.write(self.store.can_append_all_audit(), over).await;
    }

    /// Writes what can be written, and counts the rest as lost.
    pub async fn finish(mut self) {
        self.write(true, Duration::ZERO).await;
        let lost = self.held_back.list.len();
        if lost > 0 {
            count_dropped(lost);
            tracing::warn!(lost, "audit entries could not be written before shutdown");
        }
    }

    async fn write(&mut self, with_held_back: bool, over: Duration) {
        let mut spare = std::mem::take(&mut self.spare).into_iter();
        let swap = |queued: &Mutex<Entries>| std::mem::replace(&mut *queued.lock(), spare.next().unwrap_or_default());
        let mut taken: Vec<_> = self.queue.0.all().map(swap).collect();
        let queues = taken.len();
        taken.extend(with_held_back.then(|| std::mem::take(&mut self.held_back)));
        let order = by_key_and_time(&taken);
        let mut spread = Spread::new(order.len(), over);
        // With no entries too, since it forgets the addresses that are no longer recent.
        self.key_addresses.note(&[], unix_time().as_secs() as u32);
        while let Some(part) = spread.next().await {
            let entry = |place: &Place| taken[place.queue as usize].get(place.index as usize);
            let call: &[_] = &order[part].iter().map(entry).collect::<Vec<_>>();
            self.key_addresses.note(call, unix_time().as_secs() as u32);
            if self.store.can_reach_all() {
                self.append(call).await;
                continue;
            }
            let (reachable, unreachable): (Vec<_>, Vec<_>) =
                call.iter().partition(|entry| self.store.can_reach(&keys::audit(entry.key_hash)));
            unreachable.into_iter().for_each(|entry| self.held_back.push(entry));
            self.append(&reachable).await;
        }
        self.key_addresses.publish();
        self.spare = taken.into_iter().take(queues).map(Entries::emptied).collect();
    }

    async fn append(&mut self, entries: &[AuditEntry<'_>]) {
        for (entry, outcome) in entries.iter().zip(self.store.append_audit(entries).await) {
            match outcome {
                WriteOutcome::Done => {}
                WriteOutcome::Deferred => self.held_back.push(*entry),
                WriteOutcome::Lost => count_dropped(1),
            }
        }
    }
}

/// All text shares one buffer, so that queueing allocates nothing for most requests.
#[derive(Default)]
struct Entries {
    list: Vec<Entry>,
    text: String,
}

struct Entry {
    ts: u64,
    /// The offsets in `text` around the key's hash, the path, the method and the address.
    bounds: [u32; 5],
}

impl Entries {
    fn push(&mut self, AuditEntry { key_hash, ts, path, method, ip }: AuditEntry<'_>) {
        if self.list.len() >= MAX_ENTRIES || self.text.len() >= MAX_TEXT_BYTES {
            return count_dropped(1);
        }
        let bounds = ["", key_hash, path, method, ip].map(|part| {
            self.text.push_str(part);
            self.text.len() as u32
        });
        self.list.push(Entry { ts, bounds });
    }

    /// Keeps the buffers, unless they are far larger than was needed.
    fn emptied(mut self) -> Self {
        if self.text.capacity() > 4 * self.text.len() {
            return Self::default();
        }
        self.list.clear();
        self.text.clear();
        self
    }

    fn get(&self, index: usize) -> AuditEntry<'_> {
        let Entry { ts, bounds } = self.list[index];
        let part = |index: usize| &self.text[bounds[index] as usize..bounds[index + 1] as usize];
        AuditEntry { ts, key_hash: part(0), path: part(1), method: part(2), ip: part(3) }
    }
}

/// Where an entry is among those taken.
struct Place {
    queue: u32,
    index: u32,
    /// A short hash of the key's hash, to sort by.
    key: u32,
}

/// Each key's entries side by side, oldest first.
fn by_key_and_time(taken: &[Entries]) -> Vec<Place> {
    let mut places = Vec::with_capacity(taken.iter().map(|entries| entries.list.len()).sum());
    for (queue, entries) in (0..).zip(taken) {
        let key = |index| foldhash::fast::FixedState::default().hash_one(entries.get(index).key_hash) as u32;
        places.extend((0..entries.list.len()).map(|index| Place { queue, index: index as u32, key: key(index) }));
    }
    places.sort_by_key(|place| place.key);
    for run in places.chunk_by_mut(|a, b| a.key == b.key) {
        run.sort_by_key(|place| taken[place.queue as usize].list[place.index as usize].ts);
    }
    places
}

fn count_dropped(entries: usize) {
    METRICS.dropped.with_label_values(&["audit"]).inc_by(entries as u64);
}

#[cfg(test)]
mod tests {
    use super::*;

    fn entry<'a>(key_hash: &'a str, ts: u64, path: &'a str) -> AuditEntry<'a> {
        AuditEntry { key_hash, ts, path, method: "GET", ip: "192.0.2.1" }
    }

    #[tokio::test]
    async fn entries_of_several_threads_reach_their_streams_in_order_of_time() {
        let (queue, store, long_path) = (AuditQueue::new(), Store::open(None), format!("/{}", "é".repeat(600)));
        for times in [[1, 4], [2, 3]] {
            let push = |ts| ["a", "b"].into_iter().for_each(|key| queue.push(entry(key, ts, &long_path)));
            std::thread::scope(|scope| drop(scope.spawn(|| times.into_iter().for_each(push))));
        }
        AuditWriter::new(queue, store.clone()).finish().await;
        for key in ["a", "b"] {
            let trail = store.audit_trail(key, 10).await.unwrap();
            assert_eq!(trail.iter().map(|record| record.ts).collect::<Vec<_>>(), [4, 3, 2, 1]);
            assert_eq!((&*trail[0].path, &*trail[0].method, &*trail[0].ip), (&long_path[..1023], "GET", "192.0.2.1"));
        }
    }

    #[test]
    fn a_full_queue_counts_what_it_drops() {
        let dropped = METRICS.dropped.with_label_values(&["audit"]);
        let (mut entries, before) = (Entries::default(), dropped.get());
        (0..MAX_ENTRIES + 3).for_each(|_| entries.push(entry("a", 1, "/")));
        assert_eq!((entries.list.len(), dropped.get() - before), (MAX_ENTRIES, 3));
    }
}
