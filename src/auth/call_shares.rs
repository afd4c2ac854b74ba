//! Keeps one user or address from holding all the calls to something that every caller needs.

use std::{
    collections::{HashMap, hash_map::Entry},
    sync::Arc,
    time::Duration,
};

use parking_lot::Mutex;
use tokio::{
    sync::{OwnedSemaphorePermit, Semaphore},
    time::timeout,
};

use crate::telemetry::metrics::{LOOK_UP_SHARE, METRICS};

/// Counts a look-up that was refused because its own user or address has too many, so that alerts can leave it out.
pub(super) fn count_refusal() {
    METRICS.confined.with_label_values(&LOOK_UP_SHARE).inc();
}

pub(super) struct CallShares {
    at_once: usize,
    /// With those that wait.
    most_calls: usize,
    /// Only those with a call under way or waiting, each with the number of them.
    owners: Mutex<HashMap<u64, (Arc<Semaphore>, usize)>>,
}

/// One call of one owner, until it is dropped.
pub(super) struct OwnCall {
    shares: Arc<CallShares>,
    pub owner: u64,
    slots: Arc<Semaphore>,
    permit: Option<OwnedSemaphorePermit>,
}

impl CallShares {
    pub fn new(at_once: usize, most_calls: usize) -> Arc<Self> {
        Arc::new(Self { at_once, most_calls, owners: Mutex::default() })
    }

    /// Counts a call without waiting for its turn. `None` if the owner has too many.
    pub fn count(self: &Arc<Self>, owner: u64) -> Option<OwnCall> {
        let mut owners = self.owners.lock();
        let (slots, calls) = owners.entry(owner).or_insert_with(|| (Semaphore::new(self.at_once).into(), 0));
        if *calls == self.most_calls {
            count_refusal();
            return None;
        }
        *calls += 1;
        Some(OwnCall { shares: self.clone(), owner, slots: slots.clone(), permit: None })
    }

    /// The same, and waits behind the owner's other calls, for at most `patience`.
    pub async fn begin(self: &Arc<Self>, owner: u64, patience: Duration) -> Option<OwnCall> {
        let mut call = self.count(owner)?;
        let permit = timeout(patience, call.slots.clone().acquire_owned()).await.inspect_err(|_| count_refusal());
        call.permit = Some(permit.ok()?.ok()?);
        Some(call)
    }
}

impl Drop for OwnCall {
    fn drop(&mut self) {
        if let Entry::Occupied(mut entry) = self.shares.owners.lock().entry(self.owner) {
            entry.get_mut().1 -= 1;
            if entry.get().1 == 0 {
                entry.remove();
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::*;

    #[tokio::test]
    async fn an_owner_waits_only_behind_itself_and_leaves_nothing_behind() {
        let (shares, patience) = (CallShares::new(1, 2), Duration::from_secs(60));
        let first = shares.begin(1, patience).await;
        let mut second = Box::pin(shares.begin(1, patience));
        assert!((&mut second).now_or_never().is_none());
        assert!(shares.begin(1, patience).await.is_none(), "there is no room for a third");
        assert!(shares.begin(2, patience).await.is_some());
        drop(first);
        assert!(second.await.is_some());
        assert!(shares.owners.lock().is_empty());
    }
}
