//! A bounded map whose entries expire.

use std::{
    collections::HashMap,
    time::{Duration, Instant},
};

use crate::store::StoreError;

/// A full table looks for room at most this often, since that visits every entry.
const SWEEP_INTERVAL: Duration = Duration::from_secs(1);
const FIRST_SWEEP_AT: usize = 1024;

pub struct Entry<T> {
    pub value: T,
    pub expires: Option<Instant>,
}

impl<T> Entry<T> {
    fn is_live(&self, now: Instant) -> bool {
        self.expires.is_none_or(|expires| now < expires)
    }
}

pub struct Table<T> {
    entries: HashMap<Box<str>, Entry<T>>,
    capacity: usize,
    /// Expired entries are cleared whenever the table has doubled.
    sweep_at: usize,
    found_full: Option<Instant>,
}

impl<T> Table<T> {
    pub fn new(capacity: usize) -> Self {
        Self { entries: HashMap::new(), capacity, sweep_at: FIRST_SWEEP_AT.min(capacity), found_full: None }
    }

    pub fn get(&mut self, key: &str) -> Option<&mut Entry<T>> {
        self.entries.get_mut(key).filter(|entry| entry.is_live(Instant::now()))
    }

    /// A full table refuses a new key rather than forget a live one.
    pub fn insert(&mut self, key: &str, value: T, ttl: Option<Duration>) -> Result<(), StoreError> {
        let now = Instant::now();
        let entry = Entry { value, expires: ttl.and_then(|ttl| now.checked_add(ttl)) };
        if let Some(existing) = self.entries.get_mut(key) {
            *existing = entry;
            return Ok(());
        }
        if self.entries.len() >= self.sweep_at && self.found_full.is_none_or(|at| now >= at + SWEEP_INTERVAL) {
            self.entries.retain(|_, entry| entry.is_live(now));
            self.sweep_at = (self.entries.len() * 2).max(FIRST_SWEEP_AT).min(self.capacity);
            self.found_full = (self.sweep_at == self.capacity).then_some(now);
        }
        if self.entries.len() >= self.capacity {
            return Err(StoreError::unavailable("the in-process store is full; set REDIS_URL"));
        }
        self.entries.insert(key.into(), entry);
        Ok(())
    }

    pub fn remove(&mut self, key: &str) -> bool {
        self.entries.remove(key).is_some_and(|entry| entry.is_live(Instant::now()))
    }

    pub fn live(&self) -> impl Iterator<Item = (&str, &T)> {
        let now = Instant::now();
        self.entries.iter().filter(move |(_, entry)| entry.is_live(now)).map(|(key, entry)| (&**key, &entry.value))
    }

    pub fn keys(&self) -> impl Iterator<Item = &str> {
        self.entries.keys().map(|key| &**key)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_table_drops_only_what_has_expired() {
        let mut table = Table::new(2);
        table.insert("live", 1, None).unwrap();
        table.insert("expired", 2, Some(Duration::ZERO)).unwrap();
        table.insert("new", 3, None).unwrap();
        assert!(table.insert("one too many", 4, None).is_err());
        table.insert("live", 5, None).unwrap();
        assert_eq!(table.get("live").map(|entry| entry.value), Some(5));
        assert!(table.get("new").is_some() && table.get("expired").is_none());
    }
}
