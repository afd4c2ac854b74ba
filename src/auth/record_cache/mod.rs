//! Copies of store keys, used only while they are known to be under a second old.
//!
//! A copy is as old as its last read or, if the store reports changes, as the store's last
//! heartbeat. Where it does not, copies in use are read again in the background.

mod entries;
mod look_up;

use std::{
    collections::HashMap,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::SeqCst},
    },
    time::{Duration, Instant},
};

use parking_lot::Mutex;
use prometheus::IntCounter;
use tokio::sync::watch;

use self::entries::{Entries, Versioned};
pub(super) use self::look_up::{Answer, LookUp, Round};
use super::call_shares::CallShares;
use crate::{
    envelope::{ErrorKind, Refusal},
    pause::{AtomicInstant, PAUSES},
    shortcut::Shortcut,
    store::{Store, Watch},
    telemetry::LocalCounter,
    telemetry::metrics::METRICS,
};

const MAX_ENTRIES: usize = 150_000;
/// Keys being looked up at one time; requests for more get a 503.
const MAX_PENDING: usize = 4096;
const MAX_PENDING_A_USER: usize = MAX_PENDING / 4;
const MAX_AGE: Duration = Duration::from_millis(900);
const REFRESH_AGE: Duration = Duration::from_millis(600);
/// A look-up starts over when its key changes meanwhile, up to this many times.
const MAX_ROUNDS: usize = 4;

pub(super) struct RecordCache<V> {
    store: Store,
    /// What the store's keys have before this cache's.
    prefix: &'static str,
    /// A copy read before this serves only while the store is down.
    doubted_at: AtomicInstant,
    entries: Entries<Entry<V>>,
    /// Its lock also orders invalidations against finished look-ups.
    pending: Mutex<HashMap<Arc<str>, PendingLookUp<V>>>,
    by_user: Arc<CallShares>,
    hits: LocalCounter,
    misses: IntCounter,
}

/// For one key of one cache, kept by whoever asks for that key again and again.
pub(super) type RecordShortcut<V> = Shortcut<Versioned<Entry<V>>>;

#[derive(Clone)]
pub(super) struct Entry<V> {
    value: V,
    checked: Instant,
    expires: Instant,
    /// The store held this value, so the copy is current until the store reports a change.
    in_store: bool,
    /// See [`Answer::without_expiry`].
    hold: Duration,
}

impl<V> Entry<V> {
    /// Up to when the store's reports vouch for the copy.
    fn watched_through(&self, watch: Option<Watch>) -> Option<Instant> {
        watch.filter(|watch| self.in_store && watch.since <= self.checked).map(|watch| watch.through)
    }

    fn known_good(&self, watch: Option<Watch>) -> Instant {
        self.watched_through(watch).map_or(self.checked, |through| through.max(self.checked))
    }
}

/// A look-up under way, which every request that misses on its key waits for.
struct PendingLookUp<V> {
    outdated: Arc<AtomicBool>,
    last_round_began: Option<Instant>,
    result: ResultReceiver<V>,
}

type ResultReceiver<V> = watch::Receiver<Option<V>>;

impl<V: Clone + Send + Sync + 'static> RecordCache<V> {
    pub fn new(name: &str, prefix: &'static str, store: &Store) -> Arc<Self> {
        Arc::new(Self {
            store: store.clone(),
            prefix,
            doubted_at: AtomicInstant::unset(),
            entries: Entries::new(MAX_ENTRIES),
            pending: Mutex::default(),
            by_user: CallShares::new(MAX_PENDING_A_USER, MAX_PENDING_A_USER),
            hits: LocalCounter::new(METRICS.cache_hits.with_label_values(&[name])),
            misses: METRICS.cache_misses.with_label_values(&[name]),
        })
    }

    pub async fn get(
        self: &Arc<Self>,
        key: &str,
        shortcut: Option<&RecordShortcut<V>>,
        now: Instant,
        look_up: impl Fn() -> LookUp<V>,
    ) -> Result<V, Refusal> {
        match self.fresh(key, shortcut, now, |_| true, &look_up) {
            Some(value) => Ok(value),
            None => Box::pin(self.fetch(key, look_up)).await,
        }
    }

    /// A copy that `is_worth_renewing` is read again in the background before it is too old.
    pub fn fresh(
        self: &Arc<Self>,
        key: &str,
        shortcut: Option<&RecordShortcut<V>>,
        now: Instant,
        is_worth_renewing: fn(&V) -> bool,
        look_up: impl FnOnce() -> LookUp<V>,
    ) -> Option<V> {
        // Read before the entry: a change made before this heartbeat has then already removed it.
        let watch = self.store.watch_of_all();
        let mut entry = self.usable(key, shortcut, now)?;
        let mut known_good = entry.known_good(watch);
        if entry.in_store && now >= known_good + REFRESH_AGE {
            // Another master may be what holds the watch up.
            let watch = self.watch_of(key);
            entry = self.usable(key, shortcut, now)?;
            known_good = entry.known_good(watch);
        }
        let age = now.saturating_duration_since(known_good);
        if age >= MAX_AGE || PAUSES.last_resumed(now) > Some(known_good) {
            return None;
        }
        if age >= REFRESH_AGE && is_worth_renewing(&entry.value) {
            self.join_or_start(key, look_up);
        }
        self.hits.inc();
        Some(entry.value)
    }

    /// The copy, if the store has reported every change to it and will report the next.
    pub fn watched(&self, key: &str) -> Option<V> {
        let (watch, now) = (self.watch_of(key), Instant::now());
        let entry = self.usable(key, None, now)?;
        entry.watched_through(watch).filter(|through| now < *through + REFRESH_AGE).map(|_| entry.value)
    }

    /// Requests that miss together share one look-up.
    pub async fn fetch(self: &Arc<Self>, key: &str, look_up: impl FnOnce() -> LookUp<V>) -> Result<V, Refusal> {
        self.misses.inc();
        let mut result = self.join_or_start(key, look_up).ok_or(ErrorKind::DependencyUnavailable)?;
        let value = result.wait_for(Option::is_some).await.ok().and_then(|value| value.clone());
        value.ok_or_else(|| ErrorKind::DependencyUnavailable.into())
    }

    pub fn holds(&self, key: &str, wanted: impl FnOnce(&V) -> bool) -> bool {
        self.entries.peek(key).is_some_and(|entry| wanted(&entry.value))
    }

    pub fn put(&self, key: &str, answer: Answer<V>) {
        let pending = self.pending.lock();
        pending.get(key).inspect(|running| running.outdated.store(true, SeqCst));
        self.insert(key.into(), answer, Instant::now());
    }

    pub fn forget(&self, key: &str) {
        let pending = self.pending.lock();
        pending.get(key).inspect(|running| running.outdated.store(true, SeqCst));
        self.entries.remove(key);
    }

    pub fn forget_all(&self) {
        let pending = self.pending.lock();
        pending.values().for_each(|running| running.outdated.store(true, SeqCst));
        self.entries.clear();
    }

    /// Has every copy read again before its next use, and keeps it for an outage.
    pub fn doubt_all(&self) {
        self.doubted_at.advance(Instant::now());
        self.pending.lock().values().for_each(|running| running.outdated.store(true, SeqCst));
    }

    /// Forgets the chosen keys among those being looked up. It takes no longer for a fuller cache.
    pub fn forget_pending(&self, chosen: impl Fn(&str) -> bool) {
        for (key, running) in self.pending.lock().iter().filter(|(key, _)| chosen(key)) {
            running.outdated.store(true, SeqCst);
            self.entries.remove(key);
        }
    }

    pub fn forget_if_read_before(&self, key: &str, instant: Instant) {
        self.entries.remove_if(key, |entry| entry.checked < instant);
    }

    /// The same for every copy, each with its own instant. It visits them all.
    pub fn forget_those_read_before(&self, instant: impl Fn(&str) -> Option<Instant>) {
        self.entries.retain(|key, entry| instant(key) <= Some(entry.checked));
    }

    fn usable(&self, key: &str, shortcut: Option<&RecordShortcut<V>>, now: Instant) -> Option<Entry<V>> {
        self.entries
            .get(key, shortcut, now)
            .filter(|entry| now < entry.expires && self.doubted_at.get() <= Some(entry.checked))
    }

    #[cold]
    fn watch_of(&self, key: &str) -> Option<Watch> {
        self.store.watch_of(&[self.prefix, key].concat())
    }

    fn insert(&self, key: Arc<str>, Answer { value, expires, in_store, hold }: Answer<V>, checked: Instant) {
        self.entries.insert(key, Entry { value, checked, expires, in_store, hold });
    }

    fn join_or_start(self: &Arc<Self>, key: &str, look_up: impl FnOnce() -> LookUp<V>) -> Option<ResultReceiver<V>> {
        let mut pending = self.pending.lock();
        // A look-up that will not start over may have an answer too old for a new request.
        let is_too_old = |running: &PendingLookUp<V>| {
            running
                .last_round_began
                .is_some_and(|began| running.outdated.load(SeqCst) || PAUSES.has_paused_since(began))
        };
        if let Some(running) = pending.get(key).filter(|running| !is_too_old(running)) {
            return Some(running.result.clone());
        }
        if pending.len() >= MAX_PENDING {
            return None;
        }
        let look_up = look_up();
        let own = match look_up.owner {
            Some(user) => Some(self.by_user.count(user)?),
            None => None,
        };
        let (key, outdated) = (Arc::<str>::from(key), Arc::<AtomicBool>::default());
        let (sender, result) = watch::channel(None);
        pending.insert(
            key.clone(),
            PendingLookUp { outdated: outdated.clone(), last_round_began: None, result: result.clone() },
        );
        // The look-up has its own task, so that it goes on for the other requests if the first client hangs up.
        let running = self.clone().run_look_up(key, outdated, look_up);
        tokio::spawn(async move {
            sender.send_replace(running.await);
            drop(own);
        });
        Some(result)
    }

    async fn run_look_up(self: Arc<Self>, key: Arc<str>, outdated: Arc<AtomicBool>, look_up: LookUp<V>) -> Option<V> {
        let mut rounds = 0;
        loop {
            rounds += 1;
            let began = Instant::now();
            let answer = (look_up.run)(Round { held: self.held(&key, began), began, outdated: outdated.clone() }).await;

            let mut pending = self.pending.lock();
            // What came across a pause may be as old as the pause, and a timeout across one is no outage.
            let has_paused = PAUSES.has_paused_since(began);
            let is_current = !outdated.load(SeqCst) && !has_paused;
            if is_current || (answer.is_none() && !has_paused) || rounds == MAX_ROUNDS {
                if pending.get(&key).is_some_and(|running| Arc::ptr_eq(&running.outdated, &outdated)) {
                    pending.remove(&key);
                }
                let answer = answer.filter(|_| !has_paused)?;
                let value = answer.value.clone();
                if is_current {
                    self.insert(key, answer, began);
                }
                return Some(value);
            }
            outdated.store(false, SeqCst);
            if let Some(running) = pending.get_mut(&key) {
                running.last_round_began = (rounds + 1 == MAX_ROUNDS).then(Instant::now);
            }
        }
    }

    fn held(&self, key: &str, now: Instant) -> Option<Answer<V>> {
        let (watch, entry) = (self.watch_of(key), self.entries.peek(key)?);
        let expires = entry.watched_through(watch).map_or(entry.expires, |beat| entry.expires.max(beat + entry.hold));
        (now < expires).then(|| Answer { value: entry.value.clone(), expires, in_store: false, hold: Duration::ZERO })
    }
}
