//! The table of a record cache, and the shortcuts to its entries.
//!
//! Every change to a key raises a version, whether or not the table still holds that key. A shortcut serves only
//! while its version stands, so it never gives what the table would no longer give.

use std::{
    hash::BuildHasher,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::SeqCst},
    },
    time::Instant,
};

use quick_cache::sync::Cache;

use crate::shortcut::Shortcut;

/// Keys share these, and a byte picks one. A change to one key sends the others of its version back to the table once.
const VERSIONS: usize = 1 << u8::BITS;

pub struct Entries<E> {
    table: Cache<Arc<str>, Arc<E>>,
    versions: Box<[AtomicU64; VERSIONS]>,
    hasher: foldhash::fast::RandomState,
}

/// An entry as it was at one version. It belongs to one key of one table.
pub struct Versioned<E> {
    entry: Arc<E>,
    index: u8,
    version: u64,
}

impl<E: Clone> Entries<E> {
    pub fn new(capacity: usize) -> Self {
        let versions = Box::new([const { AtomicU64::new(0) }; VERSIONS]);
        Self { table: Cache::new(capacity), versions, hasher: Default::default() }
    }

    #[inline]
    pub fn get(&self, key: &str, shortcut: Option<&Shortcut<Versioned<E>>>, now: Instant) -> Option<E> {
        let Some(shortcut) = shortcut else { return self.table.get(key).as_deref().cloned() };
        let if_current =
            |kept: &Versioned<E>| (kept.version == self.version(kept.index)).then(|| E::clone(&kept.entry));
        shortcut.follow(now, if_current).or_else(|| {
            // The version is read first and raised last, so an entry that is on its way out never gets the new one.
            let index = self.index_of(key);
            let (version, entry) = (self.version(index), self.table.get(key)?);
            let copy = E::clone(&entry);
            shortcut.keep(now, Versioned { entry, index, version });
            Some(copy)
        })
    }

    /// Does not count as a use.
    pub fn peek(&self, key: &str) -> Option<Arc<E>> {
        self.table.peek(key)
    }

    pub fn insert(&self, key: Arc<str>, entry: E) {
        self.table.insert(key.clone(), Arc::new(entry));
        self.raise(&key);
    }

    pub fn remove(&self, key: &str) {
        self.remove_if(key, |_| true);
    }

    pub fn remove_if(&self, key: &str, is_chosen: impl FnOnce(&E) -> bool) {
        self.table.remove_if(key, |entry| is_chosen(entry));
        self.raise(key);
    }

    pub fn retain(&self, is_wanted: impl Fn(&str, &E) -> bool) {
        self.table.retain(|key, entry| is_wanted(key, entry));
        self.raise_all();
    }

    pub fn clear(&self) {
        self.table.clear();
        self.raise_all();
    }

    fn index_of(&self, key: &str) -> u8 {
        self.hasher.hash_one(key) as u8
    }

    fn version(&self, index: u8) -> u64 {
        self.versions[usize::from(index)].load(SeqCst)
    }

    fn raise(&self, key: &str) {
        self.versions[usize::from(self.index_of(key))].fetch_add(1, SeqCst);
    }

    fn raise_all(&self) {
        self.versions.iter().for_each(|version| _ = version.fetch_add(1, SeqCst));
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::AtomicBool;

    use super::*;

    type Change = fn(&Entries<u64>);

    #[test]
    fn a_shortcut_follows_every_change_even_to_a_key_that_was_evicted() {
        let now = Instant::now();
        let changes: [(Change, Option<u64>); 5] = [
            (|entries| entries.insert("a".into(), 2), Some(2)),
            (|entries| entries.remove("a"), None),
            (|entries| entries.remove_if("a", |entry| *entry == 1), None),
            (|entries| entries.retain(|key, _| key != "a"), None),
            (Entries::clear, None),
        ];
        for ((change, expected), is_evicted) in changes.into_iter().flat_map(|it| [(it, false), (it, true)]) {
            let (entries, shortcut) = (Entries::new(100), Shortcut::default());
            entries.insert("a".into(), 1);
            assert_eq!(entries.get("a", Some(&shortcut), now), Some(1));
            if is_evicted {
                entries.table.clear();
                assert_eq!(entries.get("a", Some(&shortcut), now), Some(1), "the shortcut is not in use");
            }
            change(&entries);
            assert_eq!(entries.get("a", Some(&shortcut), now), expected);
        }
    }

    #[test]
    fn a_change_that_has_returned_is_seen_while_another_thread_renews_the_shortcut() {
        let (entries, shortcut, is_over) = (Entries::new(100), Shortcut::default(), AtomicBool::new(false));
        let now = Instant::now();
        let first_stale = std::thread::scope(|scope| {
            scope.spawn(|| {
                while !is_over.load(SeqCst) {
                    entries.get("a", Some(&shortcut), now);
                }
            });
            let first_stale = (0..100_000_u64).find(|&value| {
                entries.insert("a".into(), value);
                entries.get("a", Some(&shortcut), now) != Some(value)
            });
            is_over.store(true, SeqCst);
            first_stale
        });
        assert_eq!(first_stale, None);
    }
}
