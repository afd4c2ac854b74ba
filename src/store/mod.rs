//! Every Redis key and command, and the in-memory store that stands in for Redis on one instance.

mod allowances;
mod audit;
pub mod gcra;
pub mod keys;
mod listing;
mod memory;
mod notify;
mod primitives;
mod quotas;
mod records;
mod remote;
mod target;
mod tenants;
mod tls_files;

use std::{sync::Arc, time::Duration};

use tokio::sync::broadcast;

pub use self::{
    allowances::AllowanceAsk,
    audit::{AUDIT_LENGTH, AuditEntry, AuditRecord},
    listing::{Cursor, ListError},
    notify::{CONFIG_CHANNEL, EVENTS_CHANNEL, KeyWatcher, Notice, Watch},
    quotas::{QuotaAsk, QuotaGrant},
    remote::{Failure, WriteOutcome},
    target::{RedisTarget, RedisUrlError},
    tenants::{ApiKeyRecord, TenantConfig},
    tls_files::{TlsFileError, TlsFiles},
};
use self::{memory::Memory, notify::Listeners, remote::Remote};

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum StoreError {
    #[error("Redis is unavailable: {0}")]
    Unavailable(String),
    #[error("malformed record {0}")]
    Malformed(String),
}

impl StoreError {
    fn unavailable(cause: impl ToString) -> Self {
        Self::Unavailable(cause.to_string())
    }

    fn malformed(key: &str, problem: impl std::fmt::Display) -> Self {
        Self::Malformed(format!("{key}: {problem}"))
    }
}

/// Whether Redis is in use, and whether it answers.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum StoreState {
    Embedded,
    /// No master has carried out a command on a key yet.
    Connecting,
    Connected,
    /// Every master answers, and at least one refuses some of the gateway's writes.
    RefusingWrites,
    /// At least one master cannot be used.
    Disconnected,
}

/// A value and the time it has left; `None` never expires.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Stored<T> {
    pub value: T,
    pub ttl: Option<Duration>,
}

/// A handle on the shared state. Every call is bounded in time, and fails at once while the breaker is open.
#[derive(Clone)]
pub struct Store {
    engine: Engine,
    listeners: Arc<Listeners>,
    /// How long an idle audit stream is kept; `None` is for ever.
    audit_ttl: Option<Duration>,
}

#[derive(Clone)]
enum Engine {
    Memory(Arc<Memory>),
    Redis(Arc<Remote>),
}

impl Store {
    /// Returns at once and connects in the background, on the current runtime. `None` is the in-memory store.
    pub fn open(target: Option<&RedisTarget>) -> Self {
        remote::show_metrics();
        let listeners = Arc::new(Listeners::new());
        let engine = match target {
            Some(target) => Engine::Redis(Arc::new(Remote::serving(target, listeners.clone()))),
            None => Engine::Memory(Arc::new(Memory::new(listeners.clone()))),
        };
        Self { engine, listeners, audit_ttl: None }
    }

    /// A store for one command. It waits longer, for a distant region, and neither watches keys nor subscribes.
    pub async fn connect(target: &RedisTarget) -> Result<Self, StoreError> {
        let engine = Engine::Redis(Arc::new(Remote::once(target).await?));
        Ok(Self { engine, listeners: Arc::new(Listeners::new()), audit_ttl: None })
    }

    pub fn state(&self) -> StoreState {
        match &self.engine {
            Engine::Memory(_) => StoreState::Embedded,
            Engine::Redis(remote) => remote.state(),
        }
    }

    /// Whether `can_reach` holds for every key.
    pub fn can_reach_all(&self) -> bool {
        match &self.engine {
            Engine::Memory(_) => true,
            Engine::Redis(remote) => remote.can_reach_all(),
        }
    }

    /// Whether this key's master answered its latest call, so that a write which must not be repeated is worth sending.
    pub fn can_reach(&self, key: &str) -> bool {
        match &self.engine {
            Engine::Memory(_) => true,
            Engine::Redis(remote) => remote.can_reach(key),
        }
    }

    /// Whether `can_reach` holds, and the key's master is not known to refuse writes to it.
    pub fn can_write(&self, key: &str) -> bool {
        match &self.engine {
            Engine::Memory(_) => true,
            Engine::Redis(remote) => remote.can_reach(key) && !remote.refuses(key),
        }
    }

    /// Reports writes to `revoked:`, `rbac:` and `apikey:` keys, whoever makes them.
    pub fn watch(&self, watcher: Arc<dyn KeyWatcher>) {
        self.listeners.add_watcher(watcher);
    }

    /// The time for which every master's writes have been reported. It takes no lock, stalls while any master is
    /// unwatched, and is `None` until all have been watched. Where Redis forbids tracking, it stays `None`.
    pub fn watch_of_all(&self) -> Option<Watch> {
        match &self.engine {
            Engine::Memory(_) => Some(self.listeners.unbroken_watch()),
            Engine::Redis(_) => self.listeners.watch_of_all(),
        }
    }

    /// The same for one key, whatever becomes of the other masters.
    pub fn watch_of(&self, key: &str) -> Option<Watch> {
        match &self.engine {
            Engine::Memory(_) => Some(self.listeners.unbroken_watch()),
            Engine::Redis(remote) => remote.watch_of(key),
        }
    }

    /// Asks for a [`Notice::HeardThrough`] soon. False if none will come.
    pub fn ping_channels(&self) -> bool {
        self.listeners.ask_for_ping();
        self.listeners.is_subscribed()
    }

    /// Messages on `gateway:events` and `config:reload`, this instance's own included.
    pub fn subscribe(&self) -> broadcast::Receiver<Notice> {
        self.listeners.subscribe()
    }

    /// False until the first watch and subscription have begun or failed. Each empties the caches as it
    /// begins, so look-ups made earlier would be repeated.
    pub fn has_started_listening(&self) -> bool {
        matches!(self.engine, Engine::Memory(_)) || self.listeners.have_started()
    }

    /// Whether messages published now would arrive.
    pub fn is_subscribed(&self) -> bool {
        matches!(self.engine, Engine::Memory(_)) || self.listeners.is_subscribed()
    }

    pub async fn publish(&self, channel: &str, payload: impl AsRef<[u8]>) -> Result<(), StoreError> {
        match &self.engine {
            Engine::Memory(_) => {
                self.listeners.message(channel, payload.as_ref());
                Ok(())
            }
            Engine::Redis(remote) => remote.publish(channel, payload.as_ref()).await.map(drop),
        }
    }

    /// The number of the Redis database.
    pub fn database(&self) -> i64 {
        match &self.engine {
            Engine::Memory(_) => 0,
            Engine::Redis(remote) => remote.database(),
        }
    }

    /// Publishes on `gateway:events`, and gives the number of its subscribers. That is unknown on a cluster, whose
    /// nodes each count only their own.
    pub async fn publish_to_instances(&self, payload: impl AsRef<[u8]>) -> Result<Option<usize>, StoreError> {
        match &self.engine {
            Engine::Memory(_) => self.publish(EVENTS_CHANNEL, payload).await.map(|()| Some(1)),
            Engine::Redis(remote) => {
                let subscribers = remote.publish(EVENTS_CHANNEL, payload.as_ref()).await?;
                Ok(Some(subscribers).filter(|count| *count > 0 && remote.mixes_keys()))
            }
        }
    }
}
