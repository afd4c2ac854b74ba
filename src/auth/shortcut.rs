//! A token's own note of a mirrored key, which spares a busy caller the search for it.
//!
//! The search is a chain of cache misses that costs more than the check it serves.

use std::{
    hash::BuildHasher,
    sync::atomic::{AtomicU32, Ordering::SeqCst},
    time::Instant,
};

use foldhash::fast::RandomState;
use parking_lot::Mutex;

/// A change spoils only the notes of keys that share its counter.
const COUNTERS: usize = 1024;

/// Counts the changes to one mirror's keys. Each is counted after its copy has gone.
pub(super) struct Changes {
    counts: Box<[AtomicU32; COUNTERS]>,
    hasher: RandomState,
}

/// A key's count at one moment.
#[derive(Clone, Copy)]
pub(super) struct Mark {
    counter: u16,
    count: u32,
}

impl Changes {
    pub fn new() -> Self {
        Self { counts: Box::new([const { AtomicU32::new(0) }; COUNTERS]), hasher: RandomState::default() }
    }

    /// To be taken before the key's copy is read.
    pub fn mark(&self, key: &str) -> Mark {
        let counter = self.counter_of(key);
        Mark { counter: counter as u16, count: self.counts[counter].load(SeqCst) }
    }

    pub fn count(&self, key: &str) {
        self.counts[self.counter_of(key)].fetch_add(1, SeqCst);
    }

    pub fn count_all(&self) {
        for count in self.counts.iter() {
            count.fetch_add(1, SeqCst);
        }
    }

    fn counter_of(&self, key: &str) -> usize {
        self.hasher.hash_one(key) as usize % COUNTERS
    }
}

/// For one key of one mirror.
#[derive(Default)]
pub(super) struct Shortcut<V>(Mutex<Option<(V, Mark, Instant)>>);

impl<V: Clone> Shortcut<V> {
    pub fn read(&self, changes: &Changes, now: Instant) -> Option<V> {
        let note = self.0.lock();
        let (value, mark, until) = note.as_ref()?;
        let is_unchanged = changes.counts[usize::from(mark.counter)].load(SeqCst) == mark.count;
        (is_unchanged && now < *until).then(|| value.clone())
    }

    pub fn note(&self, value: V, mark: Mark, until: Instant) {
        *self.0.lock() = Some((value, mark, until));
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn a_note_serves_until_its_time_or_a_change() {
        let (changes, shortcut, now) = (Changes::new(), Shortcut::default(), Instant::now());
        let until = now + Duration::from_secs(1);
        for change in [|changes: &Changes| changes.count("key"), Changes::count_all] {
            let mark = changes.mark("key");
            shortcut.note(7, mark, until);
            assert_eq!((shortcut.read(&changes, now), shortcut.read(&changes, until)), (Some(7), None));
            change(&changes);
            assert_eq!(shortcut.read(&changes, now), None);
            // A reader that the change overtook.
            shortcut.note(7, mark, until);
            assert_eq!(shortcut.read(&changes, now), None);
        }
    }
}
