//! The `revoked:` keys that are only read: no introspection stands behind a `false` there.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use super::{RevocationCache, holds_revocation, id_in};
use crate::auth::token::RevocationKey;
use crate::{
    auth::{
        record_cache::{Answer, LookUp, RecordCache, Round},
        unwritten::UnwrittenRevocations,
    },
    store::Store,
};

/// How long a store that could not say is left unasked about that key.
const UNKNOWN_FOR: Duration = Duration::from_millis(100);

pub(super) struct StoredRevocations {
    pub cache: Arc<RevocationCache>,
    unwritten: Arc<UnwrittenRevocations>,
    store: Store,
    ttl: Duration,
}

impl StoredRevocations {
    pub fn new(store: &Store, unwritten: Arc<UnwrittenRevocations>, ttl: Duration) -> Arc<Self> {
        Arc::new(Self { cache: RecordCache::new("revocation", "", store), unwritten, store: store.clone(), ttl })
    }

    pub async fn is_revoked(
        self: &Arc<Self>,
        RevocationKey { name, shortcut }: &RevocationKey,
        now: Instant,
    ) -> Option<bool> {
        let key = &**name;
        let look_up = || -> LookUp<Option<bool>> {
            let (this, key) = (self.clone(), Arc::<str>::from(key));
            LookUp::new(move |round| this.clone().answer(key.clone(), round))
        };
        let found = self.cache.get(key, Some(shortcut), now, look_up).await;
        found.unwrap_or_else(|_| holds_revocation(&self.cache, key).then_some(true))
    }

    async fn answer(self: Arc<Self>, key: Arc<str>, round: Round<Option<bool>>) -> Option<Answer<Option<bool>>> {
        if self.unwritten.has(&key) {
            return Some(Answer::from_elsewhere(Some(true), self.ttl));
        }
        Some(match self.store.revocation(id_in(&key)).await {
            Ok(stored) => Answer::without_expiry(Some(stored.is_some_and(|stored| stored.value)), self.ttl),
            Err(_) if holds_revocation(&self.cache, &key) => Answer::from_elsewhere(Some(true), self.ttl),
            Err(_) => round.held.unwrap_or_else(|| Answer::from_elsewhere(None, UNKNOWN_FOR)),
        })
    }
}
