//! The quotas that hold a batch, or have admitted requests that the store has not heard of.

use std::sync::Arc;

use futures_util::{StreamExt, stream};
use parking_lot::Mutex;

use super::Quota;
use crate::{
    limits::{
        share::Share,
        tenant::{MAX_TENANTS, PERIODS},
    },
    store::Store,
};

const CONCURRENT_CORRECTIONS: usize = 256;

#[derive(Default)]
pub struct Unsettled(Mutex<Vec<Arc<Quota>>>);

impl Unsettled {
    /// False if there is no room.
    pub(super) fn add(&self, quota: Arc<Quota>) -> bool {
        let mut quotas = self.0.lock();
        let has_room = quotas.len() < PERIODS.len() * MAX_TENANTS;
        quotas.extend(has_room.then_some(quota));
        has_room
    }

    /// Corrects the store's count for each share that is `due`. One that the store refuses stays listed.
    pub async fn settle(&self, store: &Store, due: impl Fn(&Share) -> bool) {
        let mut quotas = std::mem::take(&mut *self.0.lock());
        let is_ready = |quota: &&Arc<Quota>| {
            let state = quota.state.lock();
            due(&state.share) && store.can_write(&quota.key(&state))
        };
        let ready: Vec<_> = quotas.iter().filter(is_ready).cloned().collect();
        let correct = |quota: Arc<Quota>| async move { quota.correct(store).await };
        stream::iter(ready).for_each_concurrent(CONCURRENT_CORRECTIONS, correct).await;
        quotas.retain(|quota| {
            let mut state = quota.state.lock();
            state.is_listed = !state.share.is_settled();
            state.is_listed
        });
        self.0.lock().append(&mut quotas);
    }
}
