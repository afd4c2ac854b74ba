//! What a cache and the look-up of one of its keys tell each other.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::SeqCst},
    },
    time::{Duration, Instant},
};

use futures_util::future::BoxFuture;

use crate::pause::PAUSES;

type Running<V> = BoxFuture<'static, Option<Answer<V>>>;

/// Finds a key's value; may be called again if the key changes meanwhile.
pub struct LookUp<V> {
    pub(super) run: Box<dyn Fn(Round<V>) -> Running<V> + Send>,
    pub(super) owner: Option<u64>,
}

impl<V> LookUp<V> {
    pub fn new<F: Future<Output = Option<Answer<V>>> + Send + 'static>(
        run: impl Fn(Round<V>) -> F + Send + 'static,
    ) -> Self {
        Self { run: Box::new(move |round| Box::pin(run(round))), owner: None }
    }

    /// Counts it against one user's share of the look-ups under way.
    pub fn owned_by(self, user: u64) -> Self {
        Self { owner: Some(user), ..self }
    }
}

/// What a look-up is told each time it runs.
pub struct Round<V> {
    /// The unexpired copy, to fall back on while the store is down.
    pub held: Option<Answer<V>>,
    pub(super) began: Instant,
    pub(super) outdated: Arc<AtomicBool>,
}

impl<V> Round<V> {
    /// The key changed or the process paused after this round began, so what it found must not be stored.
    pub fn is_outdated(&self) -> bool {
        self.outdated.load(SeqCst) || PAUSES.has_paused_since(self.began)
    }

    /// The store will report our own write as a change. Reading the key again at once keeps it cached.
    pub fn read_back(&self) {
        self.outdated.store(true, SeqCst);
    }
}

pub struct Answer<V> {
    pub value: V,
    pub(super) expires: Instant,
    pub(super) in_store: bool,
    pub(super) hold: Duration,
}

impl<V> Answer<V> {
    pub fn from_store(value: V, ttl: Duration) -> Self {
        Self { value, expires: Instant::now() + ttl, in_store: true, hold: Duration::ZERO }
    }

    /// For a record that never expires in the store. In an outage `ttl` runs from the last heartbeat, or the
    /// copies that were about to be read again would get no time at all.
    pub fn without_expiry(value: V, ttl: Duration) -> Self {
        Self { hold: ttl, ..Self::from_store(value, ttl) }
    }

    pub fn from_elsewhere(value: V, ttl: Duration) -> Self {
        Self { in_store: false, ..Self::from_store(value, ttl) }
    }
}
