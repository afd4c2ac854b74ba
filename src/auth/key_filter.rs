//! Keeps a flood of made-up API keys from becoming a flood on Redis.
//!
//! Once unknown keys arrive faster than typing mistakes explain, the hashes of all real keys are
//! read once and kept current by the store's reports of changes. Any other key is then refused
//! without asking Redis. Where the hashes cannot be kept, the addresses that send
//! unknown keys get a 503 past that rate, and no other does.

use std::{
    collections::{HashMap, HashSet},
    sync::Arc,
    time::{Duration, Instant},
};

use parking_lot::Mutex;
use tokio::{sync::OwnedMutexGuard, task::JoinHandle};

use super::call_shares::count_refusal;
use crate::{
    envelope::{ErrorKind, Refusal},
    store::Store,
};

/// What one address may send in a second. From all addresses together, it starts the scan.
const UNKNOWN_KEYS_PER_SECOND: u32 = 100;
/// Past this many from all addresses, each may send only one.
const UNKNOWN_KEYS_OF_ALL: u32 = 1000;
/// Addresses counted in one second. Past this, every address counts as one that has sent an unknown key.
const MAX_SENDERS: usize = 20_000;
const MAX_KNOWN_KEYS: usize = 250_000;
const MAX_HEARTBEAT_AGE: Duration = Duration::from_millis(900);
const SCAN_INTERVAL: Duration = Duration::from_secs(10);
/// How long a request waits for a scan in progress.
const MAX_SCAN_WAIT: Duration = Duration::from_secs(1);

pub(super) struct KeyFilter {
    store: Store,
    state: Mutex<State>,
    /// When the last scan began; held while one runs.
    last_scan: Arc<tokio::sync::Mutex<Option<Instant>>>,
}

struct State {
    second_began: Instant,
    unknown_this_second: u32,
    by_sender: HashMap<u64, u32>,
    known: Option<Known>,
}

#[derive(Default)]
struct Known {
    fingerprints: HashSet<u64>,
    /// False while the scan runs.
    is_complete: bool,
}

impl KeyFilter {
    pub fn new(store: &Store) -> Arc<Self> {
        let state =
            State { second_began: Instant::now(), unknown_this_second: 0, by_sender: HashMap::new(), known: None };
        Arc::new(Self { store: store.clone(), state: Mutex::new(state), last_scan: Arc::default() })
    }

    /// False for a key that certainly does not exist.
    pub async fn may_exist(self: &Arc<Self>, hash: &str, sender: u64) -> Result<bool, Refusal> {
        if let Some(exists) = self.lists(hash) {
            return Ok(exists);
        }
        let (own, all) = self.state.lock().this_second().unknown_counts(sender);
        if own == 0 || (own < UNKNOWN_KEYS_PER_SECOND && all < UNKNOWN_KEYS_OF_ALL) {
            if all >= UNKNOWN_KEYS_PER_SECOND
                && let Ok(last_scan) = self.last_scan.clone().try_lock_owned()
            {
                self.start_scan(last_scan);
            }
            return Ok(true);
        }
        tokio::time::timeout(MAX_SCAN_WAIT, self.scan()).await.ok();
        self.lists(hash).ok_or_else(|| ErrorKind::DependencyUnavailable.into()).inspect_err(|_| count_refusal())
    }

    pub fn count_unknown(&self, sender: u64) {
        let mut state = self.state.lock();
        state.this_second().unknown_this_second += 1;
        if state.by_sender.len() < MAX_SENDERS {
            *state.by_sender.entry(sender).or_default() += 1;
        }
    }

    pub fn note_changed(&self, hash: &str) {
        let mut state = self.state.lock();
        match &mut state.known {
            Some(known) if known.fingerprints.len() < MAX_KNOWN_KEYS => known.fingerprints.extend(fingerprint(hash)),
            known => *known = None,
        }
    }

    pub fn reset(&self) {
        self.state.lock().known = None;
    }

    /// `None` unless the list is whole and current.
    fn lists(&self, hash: &str) -> Option<bool> {
        if !self.is_watched() {
            return None;
        }
        let state = self.state.lock();
        let known = state.known.as_ref().filter(|known| known.is_complete)?;
        Some(known.fingerprints.contains(&fingerprint(hash)?))
    }

    fn is_watched(&self) -> bool {
        self.store.watch_of_all().is_some_and(|watch| watch.through.elapsed() < MAX_HEARTBEAT_AGE)
    }

    async fn scan(self: &Arc<Self>) {
        if let Some(scan) = self.start_scan(self.last_scan.clone().lock_owned().await) {
            scan.await.ok();
        }
    }

    fn start_scan(self: &Arc<Self>, mut last_scan: OwnedMutexGuard<Option<Instant>>) -> Option<JoinHandle<()>> {
        if !self.is_watched() || last_scan.is_some_and(|at| at.elapsed() < SCAN_INTERVAL) {
            return None;
        }
        *last_scan = Some(Instant::now());
        self.state.lock().known = Some(Known::default());
        let this = self.clone();
        Some(tokio::spawn(async move {
            let hashes = this.store.api_key_hashes(MAX_KNOWN_KEYS).await;
            match (&mut this.state.lock().known, hashes) {
                (Some(known), Ok(Some(hashes))) => {
                    known.fingerprints.extend(hashes.iter().filter_map(|hash| fingerprint(hash)));
                    known.is_complete = true;
                }
                (known, _) => *known = None,
            }
            drop(last_scan);
        }))
    }
}

impl State {
    fn this_second(&mut self) -> &mut Self {
        if self.second_began.elapsed() >= Duration::from_secs(1) {
            (self.second_began, self.unknown_this_second, self.by_sender) = (Instant::now(), 0, HashMap::new());
        }
        self
    }

    /// The sender's, and those of all.
    fn unknown_counts(&self, sender: u64) -> (u32, u32) {
        let unlisted = u32::from(self.by_sender.len() == MAX_SENDERS);
        (self.by_sender.get(&sender).copied().unwrap_or(unlisted), self.unknown_this_second)
    }
}

fn fingerprint(hash: &str) -> Option<u64> {
    u64::from_str_radix(hash.get(..16)?, 16).ok()
}
