//! Whether a token is revoked: by the store, or by an introspection.

mod introspected;
mod stored;
mod token_service;

use std::{
    collections::HashMap,
    sync::Arc,
    time::{Duration, Instant},
};

use arc_swap::ArcSwap;

pub(super) use self::introspected::Introspected;
use self::{introspected::IntrospectionEndpoint, stored::StoredRevocations, token_service::TokenService};
use super::{
    introspection::Introspector,
    providers::Providers,
    record_cache::{Answer, RecordCache},
    service::OnBehalfOf,
    token::Token,
    unwritten::{Unwritten, UnwrittenRevocations},
};
use crate::{
    config::settings::{FailureMode, Settings},
    envelope::{ErrorKind, Refusal},
    store::{Store, StoreError, keys},
};

/// The longest a revocation is held in the process before the store is asked again.
const MAX_HOLD: Duration = Duration::from_secs(30 * 24 * 3600);

/// True for a revoked token; `None` where the store could not say.
type RevocationCache = RecordCache<Option<bool>>;

/// Checks that a verified token has not been revoked.
pub struct Revocations {
    pub(super) of_default: Arc<Introspected>,
    /// By name. Each has its own cache, so that an endpoint that hangs fills no other's queue.
    of_named: ArcSwap<HashMap<Arc<str>, Arc<Introspected>>>,
    stored: Arc<StoredRevocations>,
    unwritten: Arc<UnwrittenRevocations>,
    store: Store,
    failure_mode: FailureMode,
}

impl Revocations {
    pub(super) fn new(settings: &Settings, store: &Store) -> Arc<Self> {
        let (unwritten, ttl) = (Arc::<UnwrittenRevocations>::default(), settings.revocation_ttl);
        let endpoint = TokenService::new(settings).map(|service| IntrospectionEndpoint::TokenService(service.into()));
        Arc::new(Self {
            of_default: Introspected::new(store, unwritten.clone(), endpoint, ttl, None),
            of_named: ArcSwap::default(),
            stored: StoredRevocations::new(store, unwritten.clone(), ttl),
            unwritten,
            store: store.clone(),
            failure_mode: settings.revocation_failure_mode,
        })
    }

    /// `replaced` has the answers under the issuer's earlier settings.
    pub(super) fn introspected_by(
        &self,
        issuer: Arc<Introspector>,
        replaced: Option<&Introspected>,
    ) -> Arc<Introspected> {
        let ttl = issuer.settings.cache_for;
        Introspected::new(
            &self.store,
            self.unwritten.clone(),
            Some(IntrospectionEndpoint::Issuer(issuer)),
            ttl,
            replaced,
        )
    }

    /// Has the caches of these providers follow the store's changes, in place of the earlier ones.
    pub(super) fn follow(&self, providers: &Providers) {
        let named = providers.by_name.iter().filter_map(|(name, it)| Some((name.clone(), it.introspected.clone()?)));
        self.of_named.store(Arc::new(named.collect()));
    }

    pub async fn check(&self, token: &Arc<Token>, on_behalf: OnBehalfOf<'_>, now: Instant) -> Result<(), Refusal> {
        let mut is_unknown = false;
        for key in &token.revoked_by {
            match self.stored.is_revoked(key, now).await {
                Some(true) => return Err(ErrorKind::TokenRevoked.into()),
                Some(false) => {}
                // While the store is down, an introspection's answer stands in for it.
                None => is_unknown |= token.introspection_ttl().is_none(),
            }
        }
        if let Some((key, answers)) = &token.answer {
            match answers.is_revoked(key, token, on_behalf, now).await {
                Some(true) => return Err(ErrorKind::TokenRevoked.into()),
                Some(false) => {}
                None => is_unknown = true,
            }
        }
        match is_unknown && self.failure_mode == FailureMode::Closed {
            true => Err(ErrorKind::DependencyUnavailable.into()),
            false => Ok(()),
        }
    }

    /// Whether the store, or an event that it has yet to accept, has revoked the token. It asks no service.
    pub async fn is_stored(&self, token: &Token) -> Result<bool, StoreError> {
        let mut outcome = Ok(false);
        let answer = token.answer.iter().map(|(key, answers)| (&key.name, &answers.cache));
        for (key, cache) in answer.chain(token.revoked_by.iter().map(|key| (&key.name, &self.stored.cache))) {
            let is_revoked = match cache.watched(key).flatten() {
                _ if self.unwritten.has(key) || holds_revocation(cache, key) => Ok(true),
                Some(is_revoked) => Ok(is_revoked),
                None => self.store.revocation(id_in(key)).await.map(|stored| stored.is_some_and(|stored| stored.value)),
            };
            if is_revoked == Ok(true) {
                return is_revoked;
            }
            outcome = outcome.and(is_revoked);
        }
        outcome
    }

    pub(super) fn await_write(&self, jti: &str) -> Unwritten {
        self.unwritten.add(&keys::revoked(jti))
    }

    pub(super) fn note_revoked(&self, jti: &str, ttl: Duration) {
        let key = keys::revoked(jti);
        self.for_caches_of(&key, |cache| cache.put(&key, Answer::from_elsewhere(Some(true), ttl.min(MAX_HOLD))));
    }

    /// Those that may have a copy of the `revoked:` key.
    pub(super) fn for_caches_of(&self, key: &str, visit: impl FnMut(&RevocationCache)) {
        let named = self.of_named.load();
        let named = id_in(key).split_once(':').and_then(|(name, _)| named.get(name));
        self.caches(named.into_iter()).for_each(visit);
    }

    pub(super) fn for_each_cache(&self, visit: impl FnMut(&RevocationCache)) {
        self.caches(self.of_named.load().values()).for_each(visit);
    }

    fn caches<'c>(
        &'c self,
        named: impl Iterator<Item = &'c Arc<Introspected>>,
    ) -> impl Iterator<Item = &'c RevocationCache> {
        named.chain([&self.of_default]).map(|answers| &*answers.cache).chain([&*self.stored.cache])
    }
}

/// What follows `revoked:`.
fn id_in(key: &str) -> &str {
    key.strip_prefix(keys::REVOKED).unwrap_or(key)
}

/// A revocation that was once seen is never doubted because of an outage.
fn holds_revocation(cache: &RevocationCache, key: &str) -> bool {
    cache.holds(key, |is_revoked| *is_revoked == Some(true))
}
