//! Tells the rest of the process about written keys and published messages.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering},
    },
    time::{Duration, Instant},
};

use bytes::Bytes;
use parking_lot::RwLock;
use tokio::sync::broadcast;

pub const EVENTS_CHANNEL: &str = "gateway:events";
pub const CONFIG_CHANNEL: &str = "config:reload";

/// A receiver further behind than this is told that it lagged.
const MAX_QUEUED_NOTICES: usize = 4096;

/// Called on the task that reads from Redis, so it must not block or call the store.
pub trait KeyWatcher: Send + Sync {
    fn changed(&self, key: &str);
    /// Writes may have gone unreported.
    fn all_changed(&self);
}

/// What a subscriber to the gateway's channels receives.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Notice {
    Message {
        channel: String,
        payload: Bytes,
    },
    /// Messages may have been missed.
    Gap,
}

pub(super) struct Listeners {
    watchers: RwLock<Vec<Arc<dyn KeyWatcher>>>,
    notices: broadcast::Sender<Notice>,
    subscribed: AtomicBool,
    /// The first subscription has reported its gap, or has failed.
    subscription_tried: AtomicBool,
    watch_has_failed: AtomicBool,
    origin: Instant,
    /// Nanoseconds after `origin`; 0 until every master has been watched.
    watched_through: AtomicU64,
}

impl Listeners {
    pub fn new() -> Self {
        Self {
            watchers: RwLock::default(),
            notices: broadcast::Sender::new(MAX_QUEUED_NOTICES),
            subscribed: AtomicBool::new(false),
            subscription_tried: AtomicBool::new(false),
            watch_has_failed: AtomicBool::new(false),
            origin: Instant::now(),
            watched_through: AtomicU64::new(0),
        }
    }

    pub fn add_watcher(&self, watcher: Arc<dyn KeyWatcher>) {
        self.watchers.write().push(watcher);
    }

    pub fn changed(&self, key: &str) {
        self.watchers.read().iter().for_each(|watcher| watcher.changed(key));
    }

    pub fn all_changed(&self) {
        self.watchers.read().iter().for_each(|watcher| watcher.all_changed());
    }

    pub fn watched_through(&self) -> Option<Instant> {
        let nanos = self.watched_through.load(Ordering::Acquire);
        (nanos != 0).then(|| self.origin + Duration::from_nanos(nanos))
    }

    pub fn advance_watch(&self, through: Instant) {
        let nanos = through.saturating_duration_since(self.origin).as_nanos();
        self.watched_through.fetch_max(nanos as u64, Ordering::Release);
    }

    pub fn subscribe(&self) -> broadcast::Receiver<Notice> {
        self.notices.subscribe()
    }

    pub fn message(&self, channel: &str, payload: &[u8]) {
        self.send(Notice::Message { channel: channel.to_owned(), payload: Bytes::copy_from_slice(payload) });
    }

    pub fn is_subscribed(&self) -> bool {
        self.subscribed.load(Ordering::Relaxed)
    }

    /// A subscription that starts may have missed anything before it.
    pub fn set_subscribed(&self, subscribed: bool) {
        self.subscribed.store(subscribed, Ordering::Relaxed);
        if subscribed {
            self.send(Notice::Gap);
        }
    }

    pub fn note_subscription_tried(&self) {
        self.subscription_tried.store(true, Ordering::Release);
    }

    pub fn note_watch_failed(&self) {
        self.watch_has_failed.store(true, Ordering::Release);
    }

    pub fn have_started(&self) -> bool {
        self.subscription_tried.load(Ordering::Acquire)
            && (self.watched_through().is_some() || self.watch_has_failed.load(Ordering::Acquire))
    }

    fn send(&self, notice: Notice) {
        // Fails only when nobody listens.
        let _ = self.notices.send(notice);
    }
}
