//! A bounded map that makes room by dropping what was used longest ago, and never what must be kept.

use foldhash::HashMap;

use crate::upstream::guard::Millis;

/// Looking for room visits every entry, so a table in which little could go is not searched again for this long.
const SEARCH_INTERVAL: Millis = 1000;

/// A rule, and a caller or tenant.
pub type Key = (u64, u64);

pub trait Evictable: Default {
    /// `None` for an entry that must be kept.
    fn last_use(&self, now: Millis) -> Option<Millis>;
}

pub struct Table<V> {
    pub entries: HashMap<Key, V>,
    capacity: usize,
    next_search: Millis,
}

impl<V: Evictable> Table<V> {
    pub fn new(capacity: usize) -> Self {
        Self { entries: HashMap::default(), capacity, next_search: 0 }
    }

    /// `None` if the key is new and there is no room.
    pub fn entry(&mut self, key: Key, now: Millis) -> Option<&mut V> {
        if self.entries.len() >= self.capacity && !self.entries.contains_key(&key) && !self.make_room(now) {
            return None;
        }
        Some(self.entries.entry(key).or_default())
    }

    /// Drops the entries that are not `wanted`, and the memory that they took.
    pub fn retain(&mut self, wanted: impl Fn(&V) -> bool) {
        self.entries.retain(|_, value| wanted(value));
        self.entries.shrink_to(2 * self.entries.len());
    }

    #[cold]
    fn make_room(&mut self, now: Millis) -> bool {
        if now < self.next_search {
            return false;
        }
        let mut old: Vec<_> =
            self.entries.iter().filter_map(|(key, value)| Some((value.last_use(now)?, *key))).collect();
        let wanted = self.capacity.div_ceil(4);
        if old.len() > wanted {
            old.select_nth_unstable(wanted);
            old.truncate(wanted);
        } else if old.len() < wanted {
            self.next_search = now + SEARCH_INTERVAL;
        }
        for (_, key) in &old {
            self.entries.remove(key);
        }
        !old.is_empty()
    }
}
