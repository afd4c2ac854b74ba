//! The in-memory store that stands in for Redis.
//!
//! Each kind of record has its own bound, so a flood of one cannot crowd out another.

mod table;
mod trails;

use std::{
    collections::BTreeMap,
    sync::Arc,
    time::{Duration, Instant, SystemTime},
};

use parking_lot::Mutex;

use self::{table::Table, trails::Trails};
use super::{
    AuditEntry, AuditRecord, QuotaAsk, QuotaGrant, StoreError, Stored,
    gcra::{self, Ask, Grant, Rate},
    keys,
    notify::Listeners,
    primitives::{Fields, Write},
    quotas::ttl_of,
};

const MAX_REVOCATIONS: usize = 1_000_000;
const MAX_STRINGS: usize = 200_000;
const MAX_HASHES: usize = 200_000;
const MAX_BUCKETS: usize = 500_000;
const MAX_QUOTAS: usize = 1_000_000;

pub struct Memory {
    strings: Mutex<Strings>,
    hashes: Mutex<Table<Fields>>,
    arrivals: Mutex<Table<u64>>,
    quotas: Mutex<Table<u64>>,
    trails: Mutex<Trails>,
    listeners: Arc<Listeners>,
    /// Unix time is read once, so that a step of the system's clock refills no bucket.
    started: (Instant, Duration),
}

struct Strings {
    revocations: Table<()>,
    others: Table<Box<[u8]>>,
}

impl Memory {
    pub fn new(listeners: Arc<Listeners>) -> Self {
        Self {
            strings: Mutex::new(Strings { revocations: Table::new(MAX_REVOCATIONS), others: Table::new(MAX_STRINGS) }),
            hashes: Mutex::new(Table::new(MAX_HASHES)),
            arrivals: Mutex::new(Table::new(MAX_BUCKETS)),
            quotas: Mutex::new(Table::new(MAX_QUOTAS)),
            trails: Mutex::default(),
            listeners,
            started: (Instant::now(), SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()),
        }
    }

    pub fn get(&self, key: &str) -> Option<Stored<Vec<u8>>> {
        let mut strings = self.strings.lock();
        let (value, expires) = match strings.revocations.get(key) {
            Some(entry) => (b"true".to_vec(), entry.expires),
            None => strings.others.get(key).map(|entry| (entry.value.to_vec(), entry.expires))?,
        };
        Some(Stored { value, ttl: expires.map(|expires| expires.saturating_duration_since(Instant::now())) })
    }

    pub fn set(&self, key: &str, value: &[u8], ttl: Option<Duration>, write: Write) -> Result<bool, StoreError> {
        let mut strings = self.strings.lock();
        if write == Write::IfAbsent && (strings.revocations.get(key).is_some() || strings.others.get(key).is_some()) {
            return Ok(false);
        }
        strings.others.insert(key, value.into(), ttl)?;
        drop(strings);
        self.report(key);
        Ok(true)
    }

    pub fn set_revoked(&self, key: &str, ttl: Duration) -> Result<(), StoreError> {
        let mut strings = self.strings.lock();
        let expires = strings.revocations.get(key).and_then(|entry| entry.expires);
        let left = expires.map_or(Duration::ZERO, |expires| expires.saturating_duration_since(Instant::now()));
        strings.others.remove(key);
        let stored = strings.revocations.insert(key, (), Some(ttl.max(left)));
        drop(strings);
        self.report(key);
        stored
    }

    pub fn delete(&self, key: &str) -> bool {
        let existed = self.strings.lock().others.remove(key) || self.hashes.lock().remove(key);
        self.report(key);
        existed
    }

    pub fn keys_where(&self, chosen: impl Fn(&str) -> bool) -> Vec<String> {
        self.strings.lock().others.keys().filter(|key| chosen(key)).map(Into::into).collect()
    }

    pub fn hash_keys(&self) -> Vec<String> {
        self.hashes.lock().keys().map(Into::into).collect()
    }

    /// About `count` `apikey:` keys in the order of their hashes, from `position` on, and the position after them.
    pub fn api_keys_from(&self, position: u64, count: usize) -> (Vec<String>, Option<u64>) {
        let place = |key: &str| Some(u64::from_be_bytes(*key.strip_prefix(keys::API_KEY)?.as_bytes().first_chunk()?));
        let hashes = self.hashes.lock();
        let mut later: Vec<_> = hashes.keys().filter_map(|key| Some((place(key)?, key))).collect();
        later.retain(|(place, _)| *place >= position);
        let next = (later.len() > count).then(|| later.select_nth_unstable(count).1.0.saturating_add(1));
        let page = later.into_iter().filter(|(place, _)| next.is_none_or(|next| *place < next));
        (page.map(|(_, key)| key.into()).collect(), next)
    }

    /// The counts of the quota keys to which `name` gives a name.
    pub fn quota_counts(&self, name: impl Fn(&str) -> Option<String>) -> BTreeMap<String, u64> {
        self.quotas.lock().live().filter_map(|(key, count)| Some((name(key)?, *count))).collect()
    }

    pub fn fields(&self, key: &str) -> Fields {
        self.hashes.lock().get(key).map(|entry| entry.value.clone()).unwrap_or_default()
    }

    pub fn set_fields(&self, key: &str, fields: &[(&str, String)]) -> Result<(), StoreError> {
        let mut hashes = self.hashes.lock();
        let mut hash = hashes.get(key).map(|entry| entry.value.clone()).unwrap_or_default();
        hash.extend(fields.iter().map(|(name, value)| ((*name).to_owned(), value.clone())));
        hashes.insert(key, hash, None)?;
        drop(hashes);
        self.report(key);
        Ok(())
    }

    pub fn update_field(&self, key: &str, name: &str, value: String) {
        if let Some(entry) = self.hashes.lock().get(key) {
            entry.value.insert(name.to_owned(), value);
        }
        self.report(key);
    }

    pub fn take_allowance(&self, key: &str, rate: Rate, ask: Ask) -> Result<Grant, StoreError> {
        let mut arrivals = self.arrivals.lock();
        let now_us = (self.started.1 + self.started.0.elapsed()).as_micros() as u64;
        let grant = gcra::take(arrivals.get(key).map_or(0, |entry| entry.value), now_us, rate, ask);
        arrivals.insert(key, grant.arrival_us(), Some(Duration::from_micros(grant.debt_us)))?;
        Ok(grant)
    }

    pub fn return_allowance(&self, key: &str, refund_us: u64) {
        if let Some(entry) = self.arrivals.lock().get(key) {
            entry.value = entry.value.saturating_sub(refund_us);
        }
    }

    pub fn take_quota(&self, key: &str, ask: QuotaAsk) -> Result<QuotaGrant, StoreError> {
        let mut quotas = self.quotas.lock();
        let count = quotas.get(key).map_or(0, |entry| entry.value);
        let grant = ask.apply(count);
        if grant.count != count {
            quotas.insert(key, grant.count, Some(ttl_of(key)))?;
        }
        Ok(grant)
    }

    pub fn append_audit(&self, entry: &AuditEntry<'_>, ttl: Option<Duration>) {
        self.trails.lock().append(entry, ttl, Instant::now());
    }

    pub fn audit_trail(&self, hash: &str, count: usize) -> Vec<AuditRecord> {
        self.trails.lock().newest(hash, count, Instant::now())
    }

    fn report(&self, key: &str) {
        if keys::WATCHED.iter().any(|prefix| key.starts_with(prefix)) {
            self.listeners.changed(key);
        }
    }
}
