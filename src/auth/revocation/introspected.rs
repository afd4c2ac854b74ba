//! One issuer's answers about its JWTs, which all instances share through the store.

use std::{
    sync::Arc,
    time::{Duration, Instant, SystemTime},
};

use http::HeaderValue;

use super::{MAX_HOLD, RevocationCache, holds_revocation, id_in, token_service::TokenService};
use crate::{
    auth::{
        introspection::{Introspector, IssuerAnswer, Standing},
        record_cache::{Answer, LookUp, RecordCache, Round},
        service::OnBehalfOf,
        token::{RevocationKey, Token},
        unwritten::UnwrittenRevocations,
    },
    store::Store,
};

/// An answer that holds for less would be gone from the store before it is read back.
const SHORTEST_STORED: Duration = Duration::from_millis(50);

pub(in crate::auth) struct Introspected {
    pub(super) cache: Arc<RevocationCache>,
    /// `None` for `default` without `TOKEN_INTROSPECT_URL`.
    endpoint: Option<IntrospectionEndpoint>,
    ttl: Duration,
    /// Until then, a `false` in the store may be an answer under the issuer's earlier settings.
    doubts_store_until: Instant,
    unwritten: Arc<UnwrittenRevocations>,
    store: Store,
}

pub(in crate::auth) enum IntrospectionEndpoint {
    TokenService(Box<TokenService>),
    Issuer(Arc<Introspector>),
}

struct RevocationQuery {
    key: Box<str>,
    token: Arc<Token>,
    bearer: String,
    trace_id: HeaderValue,
}

impl Introspected {
    pub(super) fn new(
        store: &Store,
        unwritten: Arc<UnwrittenRevocations>,
        endpoint: Option<IntrospectionEndpoint>,
        ttl: Duration,
        replaced: Option<&Self>,
    ) -> Arc<Self> {
        let now = Instant::now();
        let doubts_store_until = replaced.map_or(now, |replaced| replaced.doubts_store_until.max(now + replaced.ttl));
        let cache = RecordCache::new("revocation", "", store);
        Arc::new(Self { cache, endpoint, ttl, doubts_store_until, unwritten, store: store.clone() })
    }

    /// Why the latest call to the endpoint failed, if it did.
    pub fn endpoint_failure(&self) -> Option<String> {
        match self.endpoint.as_ref()? {
            IntrospectionEndpoint::TokenService(service) => service.failure(),
            IntrospectionEndpoint::Issuer(issuer) => issuer.failure(),
        }
    }

    pub fn ttl_of_answers(&self) -> Option<Duration> {
        self.endpoint.as_ref().map(|_| self.ttl)
    }

    /// `None` if there is no answer to be had.
    pub(super) async fn is_revoked(
        self: &Arc<Self>,
        RevocationKey { name: key, shortcut }: &RevocationKey,
        token: &Arc<Token>,
        on_behalf: OnBehalfOf<'_>,
        now: Instant,
    ) -> Option<bool> {
        let found = self.cache.get(key, Some(shortcut), now, || self.look_up(key, token, on_behalf)).await;
        found.unwrap_or_else(|_| holds_revocation(&self.cache, key).then_some(true))
    }

    fn look_up(self: &Arc<Self>, key: &str, token: &Arc<Token>, on_behalf: OnBehalfOf<'_>) -> LookUp<Option<bool>> {
        let (bearer, trace_id) = (on_behalf.bearer().unwrap_or_default(), on_behalf.trace_id.clone());
        let (this, query) =
            (self.clone(), Arc::new(RevocationQuery { key: key.into(), token: token.clone(), bearer, trace_id }));
        LookUp::new(move |round| this.clone().answer(query.clone(), round)).owned_by(token.caller.ids.user)
    }

    async fn answer(
        self: Arc<Self>,
        query: Arc<RevocationQuery>,
        round: Round<Option<bool>>,
    ) -> Option<Answer<Option<bool>>> {
        let (id, longest) = (id_in(&query.key), |is_revoked| self.longest(&query.token, is_revoked));
        if self.unwritten.has(&query.key) {
            return Some(Answer::from_elsewhere(Some(true), longest(true)));
        }
        let (stored, doubts_store) = (self.store.revocation(id).await, Instant::now() < self.doubts_store_until);
        match stored {
            Ok(Some(stored)) if stored.value || !doubts_store && !longest(false).is_zero() => {
                let ttl = stored.ttl.unwrap_or(MAX_HOLD).min(longest(stored.value));
                return Some(Answer::from_store(Some(stored.value), ttl));
            }
            Ok(None) if self.endpoint.is_none() => return Some(Answer::without_expiry(Some(false), self.ttl)),
            Ok(None) if !doubts_store => {}
            _ if round.held.is_some() => return round.held,
            _ => {}
        }
        let is_revoked = !self.is_active(&query).await?;
        let ttl = longest(is_revoked);
        if stored.is_ok() && !round.is_outdated() {
            let is_written = match is_revoked {
                true => self.store.revoke_token(id, ttl).await.is_ok(),
                false if doubts_store || ttl < SHORTEST_STORED => false,
                false => self.store.remember_good_token(id, ttl).await.is_ok(),
            };
            if is_written {
                round.read_back();
            }
        }
        Some(Answer::from_elsewhere(Some(is_revoked), ttl))
    }

    /// A revocation outlasts the token. A named issuer's other answers never do.
    fn longest(&self, token: &Token, is_revoked: bool) -> Duration {
        let (validity, now) = (token.validity, SystemTime::now());
        match self.endpoint {
            _ if is_revoked => validity.remaining(now).max(self.ttl).max(SHORTEST_STORED),
            Some(IntrospectionEndpoint::Issuer(_)) => validity.until_expiry(now).min(self.ttl),
            _ => self.ttl,
        }
    }

    async fn is_active(&self, RevocationQuery { token, bearer, trace_id, .. }: &RevocationQuery) -> Option<bool> {
        match self.endpoint.as_ref()? {
            IntrospectionEndpoint::TokenService(service) => service.is_active(bearer, &token.caller, trace_id).await,
            IntrospectionEndpoint::Issuer(issuer) => Some(matches!(
                issuer.ask(bearer, Standing::Known(token.caller.ids.user)).await?,
                IssuerAnswer::Active(_)
            )),
        }
    }
}
