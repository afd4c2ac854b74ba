//! Brings withdrawals into Redis. Each holds on this instance until Redis has it, however long that takes.

use std::{collections::HashSet, sync::Arc, time::Duration};

use parking_lot::Mutex;
use tokio::{
    sync::{OwnedSemaphorePermit, Semaphore},
    time::sleep,
};

use super::{
    announce::{Announcement, update_store},
    event::Event,
    outcome::ApplyError,
    scans::Scans,
};
use crate::{
    auth::{Auth, Undeleted, Unwritten},
    store::{Store, StoreError},
    telemetry::metrics::METRICS,
};

/// Memory for the revocations that wait, and as much again for the other events, so that neither crowds the other out.
const MAX_WAITING_BYTES: usize = 256 << 20;
/// What a waiting event takes besides the copies of its ids.
const BYTES_AN_EVENT: usize = 2 << 10;
const COPIES_OF_IDS: usize = 4;
/// First attempts at one time, so that a burst of events leaves room for requests. Scans have their own queue.
const MAX_WRITING: usize = 32;
/// Later attempts at one time. One that fails keeps its place for [`RETRY_AFTER`], which paces them all.
const MAX_RETRYING: usize = 8;
const RETRY_AFTER: Duration = Duration::from_millis(250);

pub struct Writer {
    store: Store,
    auth: Arc<Auth>,
    leeway: Duration,
    scans: Arc<Scans>,
    room_for_revocations: Arc<Semaphore>,
    room_for_others: Arc<Semaphore>,
    writing: Semaphore,
    retrying: Semaphore,
    /// The events whose next attempt has not begun, and whether each is announced. That attempt serves repeats too.
    awaiting_retry: Mutex<HashSet<(Event, bool)>>,
}

/// While it lives, a withdrawal holds on this instance whatever Redis says.
pub struct Hold {
    _room: OwnedSemaphorePermit,
    _revocation: Option<Unwritten>,
    _permissions: Option<Undeleted>,
}

impl Drop for Hold {
    fn drop(&mut self) {
        METRICS.unwritten_withdrawals.dec();
    }
}

impl Writer {
    pub fn start(store: Store, auth: Arc<Auth>, leeway: Duration) -> Self {
        Self {
            scans: Scans::start(store.clone()),
            store,
            auth,
            leeway,
            room_for_revocations: Arc::new(Semaphore::new(MAX_WAITING_BYTES)),
            room_for_others: Arc::new(Semaphore::new(MAX_WAITING_BYTES)),
            writing: Semaphore::new(MAX_WRITING),
            retrying: Semaphore::new(MAX_RETRYING),
            awaiting_retry: Mutex::default(),
        }
    }

    /// For an event that changes the store.
    pub fn hold(&self, event: &Event) -> Result<Hold, ApplyError> {
        let reserve = |room: &Arc<Semaphore>, id_bytes: usize| {
            let reserved = room.clone().try_acquire_many_owned((BYTES_AN_EVENT + COPIES_OF_IDS * id_bytes) as u32);
            reserved.map_err(|_| ApplyError::TooManyWaiting)
        };
        let (room, revocation, permissions) = match event {
            Event::TokenRevoked { jti, .. } => {
                (reserve(&self.room_for_revocations, jti.len())?, Some(self.auth.await_revocation(jti)), None)
            }
            Event::ApiKeyRevoked { hash } => {
                (reserve(&self.room_for_revocations, hash.len())?, Some(self.auth.await_key_revocation(hash)), None)
            }
            Event::PermissionsChanged { user, tenant } => {
                let room = reserve(&self.room_for_others, user.iter().chain(tenant).map(String::len).sum())?;
                (room, None, Some(self.auth.await_deletion(user.as_deref(), tenant.as_deref())))
            }
            Event::KeysRotated
            | Event::RoutesChanged
            | Event::TenantChanged { .. }
            | Event::CachePurged { .. }
            | Event::PathsWritten { .. } => (reserve(&self.room_for_others, 0)?, None, None),
        };
        METRICS.unwritten_withdrawals.inc();
        Ok(Hold { _room: room, _revocation: revocation, _permissions: permissions })
    }

    pub async fn write(&self, event: &Event) -> Result<(), StoreError> {
        let _turn = if event.needs_scan() { None } else { Some(self.writing.acquire().await) };
        self.attempt(event).await
    }

    /// Writes an event whose first attempt failed. False if it was left to a repeat of the event.
    pub async fn retry(&self, event: &Event, mut announcement: Option<&mut Announcement<'_>>) -> bool {
        let entry = (event.clone(), announcement.is_some());
        let mut turn = None;
        while self.awaiting_retry.lock().insert(entry.clone()) {
            sleep(RETRY_AFTER).await;
            // The masters that work have been scanned, and would only be scanned again for nothing.
            while event.needs_scan() && !self.store.can_reach_all() {
                sleep(RETRY_AFTER).await;
            }
            drop(turn);
            turn = if event.needs_scan() { None } else { Some(self.retrying.acquire().await) };
            self.awaiting_retry.lock().remove(&entry);
            let written = match &mut announcement {
                Some(announcement) => announcement.during(self.attempt(event)).await,
                None => self.attempt(event).await,
            };
            if written.is_ok() {
                return true;
            }
        }
        false
    }

    /// Returns when no withdrawal waits for Redis.
    pub async fn until_written(&self) {
        while METRICS.unwritten_withdrawals.get() > 0 {
            sleep(Duration::from_millis(10)).await;
        }
    }

    /// Boxed, so that an event which waits its turn takes little memory.
    async fn attempt(&self, event: &Event) -> Result<(), StoreError> {
        match event {
            Event::PermissionsChanged { user, tenant } if event.needs_scan() => {
                Box::pin(self.scans.delete(user.as_deref(), tenant.as_deref())).await
            }
            _ => Box::pin(update_store(&self.store, event, self.leeway)).await,
        }
    }
}
