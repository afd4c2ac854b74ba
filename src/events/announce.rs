//! An event's effect on Redis, and telling the other instances.

use std::{
    sync::{
        LazyLock,
        atomic::{AtomicU64, Ordering::SeqCst},
    },
    time::{Duration, SystemTime, UNIX_EPOCH},
};

use tokio::{
    join,
    sync::{Semaphore, oneshot},
    time::timeout,
};

use super::event::{Event, Progress, revocation_ttl};
use crate::store::{CONFIG_CHANNEL, EVENTS_CHANNEL, Store, StoreError};

/// A write that takes longer is announced as pending, since an event must hold everywhere within 100 ms.
const PENDING_AFTER: Duration = Duration::from_millis(25);

/// Marks this process's announcements, so that it knows them when they come back.
pub static PROCESS_ID: LazyLock<String> = LazyLock::new(|| format!("{:032x}", fastrand::u128(..)));

/// Names this process to an operator: the host's name, where the environment gives it, and the start of the id.
pub static INSTANCE: LazyLock<String> = LazyLock::new(|| match std::env::var("HOSTNAME") {
    Ok(host) if !host.is_empty() => format!("{host:.64}/{:.8}", *PROCESS_ID),
    _ => format!("{:.8}", *PROCESS_ID),
});

/// Updates Redis and tells every instance. `leeway` is how long past `exp` a token is accepted.
pub async fn announce(store: &Store, event: &Event, leeway: Duration) -> Result<(), StoreError> {
    let mut announcement = Announcement::new(store, event);
    announcement.during(update_store(store, event, leeway)).await?;
    announcement.finish().await
}

/// What the other instances are told of one event.
pub struct Announcement<'a> {
    store: &'a Store,
    event: &'a Event,
    /// The number of the latest write.
    number: u64,
    is_pending: bool,
}

impl<'a> Announcement<'a> {
    pub fn new(store: &'a Store, event: &'a Event) -> Self {
        Self { store, event, number: 0, is_pending: false }
    }

    /// Runs one attempt to update Redis. If that is slow or fails, the others are told to hold to the event meanwhile.
    pub async fn during(&mut self, write: impl Future<Output = Result<(), StoreError>>) -> Result<(), StoreError> {
        static WRITES: AtomicU64 = AtomicU64::new(1);
        self.number = WRITES.fetch_add(1, SeqCst);
        let (succeeded, success) = oneshot::channel();
        let write = async { write.await.inspect(|()| _ = succeeded.send(())) };
        let tell = async {
            if !self.is_pending && !matches!(timeout(PENDING_AFTER, success).await, Ok(Ok(()))) {
                self.is_pending = true;
                self.publish(self.event.announcement_of(Progress::Pending(self.number), &PROCESS_ID)).await.ok();
            }
        };
        join!(write, tell).0
    }

    /// For when Redis is up to date. Any sooner, an instance could drop its copy and read the old value again.
    pub async fn finish(&self) -> Result<(), StoreError> {
        self.publish(match self.is_pending {
            true => self.event.announcement_of(Progress::Completes(self.number), &PROCESS_ID),
            false => self.event.announcement(&PROCESS_ID),
        })
        .await
    }

    async fn publish(&self, message: String) -> Result<(), StoreError> {
        let channel = if matches!(self.event, Event::TenantChanged { .. }) { CONFIG_CHANNEL } else { EVENTS_CHANNEL };
        // Thousands of events may end with one scan. Sent together they would time out, as in an outage.
        static TURNS: Semaphore = Semaphore::const_new(32);
        let _turn = TURNS.acquire().await;
        self.store.publish(channel, message).await
    }
}

pub async fn update_store(store: &Store, event: &Event, leeway: Duration) -> Result<(), StoreError> {
    match event {
        Event::PermissionsChanged { user, tenant } => {
            store.delete_permissions(user.as_deref(), tenant.as_deref()).await.map(drop)
        }
        Event::TokenRevoked { jti, exp } => store.revoke_token(jti, ttl_from_now(*exp, leeway)).await,
        Event::ApiKeyRevoked { hash } => store.delete_api_key(hash).await.map(drop),
        Event::KeysRotated
        | Event::RoutesChanged
        | Event::TenantChanged { .. }
        | Event::CachePurged { .. }
        | Event::PathsWritten { .. } => Ok(()),
    }
}

pub fn ttl_from_now(exp: Option<u64>, leeway: Duration) -> Duration {
    let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
    revocation_ttl(exp, now.as_secs(), leeway)
}
