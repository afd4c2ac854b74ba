//! Authenticates bearer tokens of every issuer, and caches those that pass, so that a signature is checked once.

use std::{
    net::IpAddr,
    sync::{Arc, atomic::Ordering::Relaxed},
    time::{Duration, Instant, SystemTime},
};

use prometheus::IntCounter;
use quick_cache::{Weighter, sync::Cache};

use super::{
    caller::Caller,
    ecdsa_malleability,
    fingerprint::Fingerprint,
    jwt::{Jwt, not_a_jwt, unknown_key},
    opaque::OpaqueTokens,
    providers::{Provider, Providers},
    revocation::Introspected,
    token::{Proof, Token, TokenKey, revocation_id},
    validity::Validity,
    verifier::Verifier,
};
use crate::{
    access::{Claims, ClaimsError, Identity, check_header_type},
    config::model::{AcceptedIssuers, Issuers},
    envelope::Refusal,
    store::keys,
    telemetry::{LocalCounter, metrics::METRICS},
};

const CACHE_BYTES: u64 = 120 << 20;
const EXPECTED_TOKENS: usize = 100_000;

pub(super) type TokenCache = Cache<TokenKey, Arc<Token>, BySize>;

pub struct Tokens {
    /// `None` unless the settings describe the issuer `default`.
    pub(super) default: Option<Verifier>,
    cache: Arc<TokenCache>,
    opaque: Arc<OpaqueTokens>,
    /// The token service's answers, which are about tokens of `default`.
    default_answers: Arc<Introspected>,
    leeway: Duration,
    hits: LocalCounter,
    misses: IntCounter,
}

/// A token as one request brings it, with the route file that the request is under.
#[derive(Clone, Copy)]
pub struct Presented<'a> {
    pub bearer: &'a str,
    pub client: IpAddr,
    pub accepted: &'a AcceptedIssuers,
    pub issuers: &'a Issuers,
    pub providers: &'a Providers,
}

#[derive(Clone)]
pub(super) struct BySize;

impl Weighter<TokenKey, Arc<Token>> for BySize {
    fn weight(&self, _: &TokenKey, token: &Arc<Token>) -> u64 {
        token.size() as u64
    }
}

impl Tokens {
    pub(super) fn new(default: Option<Verifier>, default_answers: Arc<Introspected>, leeway: Duration) -> Self {
        let cache = Arc::new(Cache::with_weighter(EXPECTED_TOKENS, CACHE_BYTES, BySize));
        Self {
            opaque: OpaqueTokens::new(cache.clone(), leeway),
            hits: LocalCounter::new(METRICS.cache_hits.with_label_values(&["token"])),
            misses: METRICS.cache_misses.with_label_values(&["token"]),
            default,
            cache,
            default_answers,
            leeway,
        }
    }

    pub fn has_default(&self) -> bool {
        self.default.is_some()
    }

    /// `now` is when the request began, which is `time` on the wall clock.
    pub async fn authenticate(
        &self,
        sent: Presented<'_>,
        now: Instant,
        time: SystemTime,
    ) -> Result<Arc<Token>, Refusal> {
        let fingerprint = Fingerprint::of(sent.bearer)?;
        let token = match self.cached(fingerprint, &sent) {
            Some(token) if token.has_current_proof(now) => {
                self.hits.inc();
                token
            }
            stale => Box::pin(self.verify(sent, fingerprint, stale)).await?,
        };
        sent.check(&token)?;
        token.validity.check(time)?;
        Ok(token)
    }

    /// Checks everything but the time, for a stream that may outlast its token. The last answer about an opaque token
    /// serves whatever its age: the cache's, or else `kept`.
    pub async fn identify(&self, sent: Presented<'_>, kept: Option<Arc<Token>>) -> Result<Arc<Token>, Refusal> {
        let fingerprint = Fingerprint::of(sent.bearer)?;
        let carried_over = || self.opaque.carry_over(kept.as_ref()?, sent.opaque_provider()?, sent.bearer);
        let token = match self.cached(fingerprint, &sent).map(Ok).or_else(carried_over).transpose()? {
            Some(token) if token.is_opaque() => self.opaque.unless_refused_since(token, fingerprint)?,
            Some(token) if token.has_current_proof(Instant::now()) => token,
            _ => self.verify(sent, fingerprint, kept).await?,
        };
        sent.check(&token).map(|()| token)
    }

    /// Only if the provider that verified it is still the one that would.
    #[inline]
    fn cached(&self, fingerprint: Fingerprint, sent: &Presented) -> Option<Arc<Token>> {
        match self.cache.get(&(fingerprint, 0)) {
            Some(jwt) if jwt.revision.load(Relaxed) == sent.providers.revision => Some(jwt),
            Some(jwt) => sent.has_same_provider(&jwt).then_some(jwt),
            None => self.cache.get(&(fingerprint, sent.opaque_provider()?.id)),
        }
    }

    /// `earlier` is what the token was last found to be.
    async fn verify(
        &self,
        sent: Presented<'_>,
        fingerprint: Fingerprint,
        earlier: Option<Arc<Token>>,
    ) -> Result<Arc<Token>, Refusal> {
        self.misses.inc();
        let Some(jwt) = Jwt::split(sent.bearer)? else {
            return self.opaque.ask(sent.opaque_provider().ok_or_else(not_a_jwt)?, &sent, fingerprint, earlier).await;
        };
        let claims = Claims::parse(&jwt.payload)?;
        let provider = sent.provider_of(&claims)?;
        let entry = provider.map(|provider| &provider.entry);
        // Before the signature, so that an issuer which the rule does not accept causes no fetch and no wait.
        sent.accepted.admit(entry.map(Arc::as_ref))?;
        let key = match provider {
            Some(provider) => {
                let keys = provider.keys_for(claims.iss()?.map(Into::into)).ok_or_else(unknown_key)?;
                jwt.signer(keys.follow()).await?
            }
            None => self.default.as_ref().ok_or(ClaimsError::Issuer)?.signer(&jwt).await?,
        };
        check_header_type(jwt.header_type(), entry.map(Arc::as_ref))?;
        let validity = Validity::of_jwt(&jwt.payload, self.leeway)?;
        let caller = Caller::user(Identity::of_token(&claims, entry)?)?;

        let jti = caller.identity.jti.as_deref();
        let id = revocation_id(jti, sent.bearer);
        let alternate = jti.is_none().then(|| ecdsa_malleability::revocation_key(sent.bearer, jwt.algorithm)).flatten();
        let (answer, of_any_issuer) = match provider {
            Some(provider) => {
                let key = keys::revoked_by_issuer(&provider.entry.name, &id).into();
                (provider.introspected.clone().map(|answers| (key, answers)), Some(keys::revoked(&id).into()))
            }
            None => (Some((keys::revoked(&id).into(), self.default_answers.clone())), None),
        };
        let token = Arc::new(Token {
            revoked_by: of_any_issuer.into_iter().chain(alternate.map(Into::into)).collect(),
            proof: Proof::Signature(key),
            provider: provider.map_or(0, |provider| provider.id),
            revision: 0.into(),
            caller,
            validity,
            answer,
        });
        self.cache.insert((fingerprint, 0), token.clone());
        Ok(token)
    }
}

impl<'a> Presented<'a> {
    /// What depends on the rule and on the other issuers, and so is not settled by verifying the token once.
    #[inline]
    fn check(&self, token: &Token) -> Result<(), Refusal> {
        let identity = &token.caller.identity;
        if token.revision.load(Relaxed) != self.providers.revision {
            self.issuers.check_ids(identity)?;
            token.revision.store(self.providers.revision, Relaxed);
        }
        Ok(self.accepted.admit(identity.issuer.as_deref())?)
    }

    #[cold]
    fn has_same_provider(&self, jwt: &Token) -> bool {
        let provider = Claims::parse(jwt.caller.identity.payload()).and_then(|claims| self.provider_of(&claims));
        provider.is_ok_and(|provider| provider.map_or(0, |provider| provider.id) == jwt.provider)
    }

    /// `None` is `default`.
    fn provider_of(&self, claims: &Claims) -> Result<Option<&'a Arc<Provider>>, ClaimsError> {
        let entry = self.issuers.of_token(claims)?;
        entry.map(|entry| self.providers.by_name.get(&entry.name).ok_or(ClaimsError::Issuer)).transpose()
    }

    fn opaque_provider(&self) -> Option<&'a Arc<Provider>> {
        self.providers.by_name.get(&self.accepted.opaque.as_ref()?.name)
    }
}
