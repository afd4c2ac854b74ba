//! Keeping a JWKS current, through rotations and outages.

use std::{
    sync::{
        Arc, OnceLock,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::{Duration, SystemTime},
};

use arc_swap::ArcSwapOption;
use serde_json::Value;
use tokio::{
    sync::{Mutex, Notify, watch},
    time::{Instant, timeout_at},
};
use tokio_util::task::AbortOnDropHandle;

use super::{changes::Changes, jwk::Key, key_source::KeySource};
use crate::{store::Store, telemetry::metrics::METRICS};

const MAX_KEYS: usize = 256;
/// Tokens with unknown key ids cause at most one fetch in this time.
const REFETCH_INTERVAL: Duration = Duration::from_secs(5);
/// How long the last good keys serve while the JWKS cannot be fetched.
const MAX_KEY_AGE: Duration = Duration::from_secs(24 * 3600);
/// An error may quote the issuer's reply.
const MAX_ERROR_CHARS: usize = 500;
const FIRST_RETRY: Duration = Duration::from_millis(100);
const SLOWEST_RETRY: Duration = Duration::from_secs(2);

pub(super) type KeySet = Arc<Vec<Arc<Key>>>;

pub(super) struct Jwks {
    /// For the log.
    issuer: String,
    source: KeySource,
    ttl: Duration,
    /// Told when a key is retired, if the keys sign callers' tokens.
    changes: Option<Arc<Changes>>,
    /// Shares each fetch with instances that start during an outage.
    store: Option<Store>,
    rotated: Notify,
    /// When the next fetch is due; in the past while one that is due has not ended.
    due: watch::Sender<Instant>,
    keys: ArcSwapOption<Vec<Arc<Key>>>,
    has_worked: AtomicBool,
    /// Held during a fetch, so that concurrent requests share one.
    history: Mutex<History>,
    /// Apart from `history`, so that a fetch which hangs does not hold up the status.
    fetches: parking_lot::Mutex<Fetches>,
}

#[derive(Clone, Default)]
pub(super) struct Fetches {
    pub last_success: Option<SystemTime>,
    /// Why the latest one failed, if it did.
    pub error: Option<String>,
}

/// A JWKS that is kept current from its first use until this is dropped.
pub(super) struct FollowedJwks {
    jwks: Arc<Jwks>,
    task: OnceLock<AbortOnDropHandle<()>>,
}

#[derive(Default)]
struct History {
    loaded: Option<Instant>,
    refetched: Option<Instant>,
}

impl FollowedJwks {
    pub fn new(
        issuer: &str,
        source: KeySource,
        ttl: Duration,
        changes: Option<Arc<Changes>>,
        store: Option<Store>,
    ) -> Self {
        let jwks = Jwks {
            issuer: issuer.into(),
            source,
            ttl,
            changes,
            store,
            rotated: Notify::new(),
            due: watch::Sender::new(Instant::now()),
            keys: ArcSwapOption::empty(),
            has_worked: AtomicBool::new(false),
            history: Mutex::default(),
            fetches: Default::default(),
        };
        Self { jwks: Arc::new(jwks), task: OnceLock::new() }
    }

    /// The first call starts the fetches, on the calling runtime.
    pub fn follow(&self) -> &Arc<Jwks> {
        self.task.get_or_init(|| AbortOnDropHandle::new(tokio::spawn(self.jwks.clone().keep_current())));
        &self.jwks
    }

    pub fn if_followed(&self) -> Option<&Arc<Jwks>> {
        self.task.get().map(|_| &self.jwks)
    }
}

impl Jwks {
    pub fn has_keys(&self) -> bool {
        self.keys().is_some_and(|keys| !keys.is_empty())
    }

    pub fn keys(&self) -> Option<KeySet> {
        self.keys.load_full()
    }

    pub fn fetches(&self) -> Fetches {
        self.fetches.lock().clone()
    }

    pub fn has_worked(&self) -> bool {
        self.has_worked.load(Relaxed)
    }

    pub fn is_failing(&self) -> bool {
        self.fetches.lock().error.is_some()
    }

    pub fn note_rotation(&self) {
        self.due.send_replace(Instant::now());
        self.rotated.notify_one();
    }

    pub async fn until_current(&self) {
        let now = Instant::now();
        self.due.subscribe().wait_for(|due| *due > now || self.is_failing()).await.ok();
    }

    async fn refresh(&self) {
        self.load(&mut *self.history.lock().await).await;
    }

    /// Fetches for a token that none of the keys in `seen` fits, unless that was done lately.
    pub async fn refetch(self: Arc<Self>, seen: Option<KeySet>) {
        // The fetch has its own task, so that a client who hangs up cannot cancel the only one allowed for a while.
        let fetch = tokio::spawn(async move {
            let mut history = self.history.lock().await;
            let replaced = self.keys().map(|keys| Arc::as_ptr(&keys)) != seen.as_ref().map(Arc::as_ptr);
            if !replaced && history.refetched.is_none_or(|at| at.elapsed() >= REFETCH_INTERVAL) {
                history.refetched = Some(Instant::now());
                self.load(&mut history).await;
            }
        });
        fetch.await.ok();
    }

    /// A rotation during a fetch causes another, and a failed fetch is repeated until one succeeds.
    async fn keep_current(self: Arc<Self>) {
        let mut retry = FIRST_RETRY;
        loop {
            let began = Instant::now();
            self.refresh().await;
            // A retry is timed from the start of the last, so that one which hangs does not add to the pause.
            let (next, next_retry) = if self.is_failing() || !self.has_worked() {
                (began + retry.min(self.ttl), (retry * 2).min(SLOWEST_RETRY))
            } else {
                (Instant::now() + self.ttl, SLOWEST_RETRY)
            };
            self.due.send_modify(|due| *due = if *due <= began { next } else { *due });
            retry = match timeout_at(next, self.rotated.notified()).await {
                Ok(()) => FIRST_RETRY,
                Err(_) => next_retry,
            };
        }
    }

    async fn load(&self, history: &mut History) {
        let fetched = self.source.fetch(self.ttl).await;
        METRICS.jwks_fetches.with_label_values(&[if fetched.is_ok() { "ok" } else { "error" }]).inc();
        match fetched {
            Ok(document) => {
                history.loaded = Some(Instant::now());
                self.adopt(Some(&document));
                *self.fetches.lock() = Fetches { last_success: Some(SystemTime::now()), error: None };
                self.share(document);
            }
            Err(error) => {
                if !self.is_failing() {
                    tracing::warn!(issuer = self.issuer, %error, "the JWKS cannot be fetched");
                }
                self.fetches.lock().error = Some(error.to_string().chars().take(MAX_ERROR_CHARS).collect());
                self.fall_back_or_expire(history).await;
            }
        }
    }

    async fn fall_back_or_expire(&self, history: &mut History) {
        match (history.loaded, &self.store) {
            (Some(at), _) if at.elapsed() > MAX_KEY_AGE => self.adopt(None),
            (None, Some(store)) => {
                if let Ok(Some(keys)) = store.jwks(&self.source.name()).await {
                    tracing::info!("using the JWKS that Redis holds");
                    history.loaded = Some(Instant::now());
                    self.adopt(Some(&keys));
                }
            }
            _ => {}
        }
    }

    /// Keys that stay keep their identity, and so their cached tokens; the others are retired.
    fn adopt(&self, document: Option<&[Value]>) {
        let old = self.keys().unwrap_or_default();
        let keep = |key: Key| old.iter().find(|known| known.is_same(&key)).cloned().unwrap_or_else(|| Arc::new(key));
        let members = document.into_iter().flatten();
        let new: KeySet = Arc::new(members.filter_map(Key::parse).take(MAX_KEYS).map(keep).collect());
        if !new.is_empty() {
            self.has_worked.store(true, Relaxed);
        } else if !old.is_empty() || (document.is_some() && self.keys().is_none()) {
            tracing::error!(issuer = self.issuer, "no usable key is left in the JWKS, so no token can be accepted");
        }
        self.keys.store(document.map(|_| new.clone()));
        for key in old.iter().filter(|key| !new.iter().any(|kept| Arc::ptr_eq(kept, key))) {
            key.retire();
            self.changes.iter().for_each(|changes| changes.note_anything());
        }
    }

    fn share(&self, document: Vec<Value>) {
        let Some(store) = self.store.clone() else { return };
        let (location, ttl) = (self.source.name(), self.ttl);
        // A secret published by mistake is not spread further.
        let public: Vec<Value> = document.into_iter().filter(|key| key["kty"] != "oct" && key["d"].is_null()).collect();
        tokio::spawn(async move { store.put_jwks(&location, &public, ttl).await });
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::config::key_location::KeyLocation;

    #[tokio::test(start_paused = true)]
    async fn the_last_good_keys_serve_for_a_day() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let document = json!({"keys": [{"kty": "OKP", "crv": "Ed25519", "x": "A".repeat(43)}]}).to_string();
        std::fs::write(&file, &document).unwrap();
        let source = KeySource::at(KeyLocation::File(file.path().into()), None, Default::default());
        let followed = FollowedJwks::new("test", source, Duration::from_secs(600), None, None);
        let jwks = followed.follow();
        jwks.refresh().await;
        let key = jwks.keys().unwrap()[0].clone();

        // Not while the background task is half-way through a fetch.
        let fetches = jwks.history.lock().await;
        std::fs::write(&file, "").unwrap();
        drop(fetches);
        for (minutes, is_served) in [(24 * 60 - 1, true), (2, false)] {
            tokio::time::advance(Duration::from_secs(60 * minutes)).await;
            jwks.refresh().await;
            assert_eq!((jwks.keys().is_some(), !key.is_retired()), (is_served, is_served));
        }

        std::fs::write(&file, &document).unwrap();
        jwks.refresh().await;
        assert!(!jwks.keys().unwrap()[0].is_retired());
    }
}
