//! Tokens that are no JWT, which only their issuer can vouch for.
//!
//! Anyone can make one up, and each costs a call. So one address has few calls at a time, an address that has sent
//! a bad token waits apart from the others, and a token that was active before waits with neither.

use std::{
    net::IpAddr,
    sync::Arc,
    time::{Duration, Instant, SystemTime},
};

use quick_cache::sync::Cache;
use tokio::{
    sync::{OnceCell, Semaphore},
    time::timeout,
};

use super::{
    call_shares::count_refusal,
    caller::Caller,
    fingerprint::Fingerprint,
    introspection::{IssuerAnswer, Standing},
    jwt::invalid,
    providers::Provider,
    service::CALLS_A_USER,
    token::{Proof, Token, TokenKey, revocation_id},
    tokens::{Presented, TokenCache},
    validity::Validity,
};
use crate::{
    access::{Claims, Identity},
    client_address::subscriber,
    envelope::{ErrorKind, Refusal},
    pause::{AtomicInstant, PAUSES},
    store::keys,
};

const MAX_TOKEN_BYTES: usize = 4 << 10;
const MAX_REFUSED: usize = 100_000;
const MAX_SENDERS: usize = 10_000;
const MAX_SHARED_CALLS: usize = 10_000;
const SENDER_WAIT: Duration = Duration::from_secs(2);
/// A refusal is remembered for `cache_for`, and at least this long.
const SHORTEST_REFUSAL: Duration = Duration::from_secs(1);
const SUSPECT_FOR: Duration = Duration::from_secs(60);

type TokenOutcome = Result<Arc<Token>, Refusal>;

pub(super) struct OpaqueTokens {
    active: Arc<TokenCache>,
    /// Apart from the active ones, which a flood would otherwise push out. Each holds until its instant.
    refused: Cache<TokenKey, (Refusal, Instant)>,
    /// The calls under way, each with its start. Requests with the same token share one.
    calls: Cache<TokenKey, Arc<(OnceCell<TokenOutcome>, Instant)>>,
    /// By provider, so that one that hangs holds no other's slots.
    senders: Cache<(u64, u64), Arc<TokenSender>>,
    leeway: Duration,
}

struct TokenSender {
    slots: Arc<Semaphore>,
    last_bad_token: AtomicInstant,
}

impl OpaqueTokens {
    pub fn new(active: Arc<TokenCache>, leeway: Duration) -> Arc<Self> {
        let (refused, calls, senders) =
            (Cache::new(MAX_REFUSED), Cache::new(MAX_SHARED_CALLS), Cache::new(MAX_SENDERS));
        Arc::new(Self { active, refused, calls, senders, leeway })
    }

    /// An issuer calls an expired token inactive, which is no revocation.
    pub fn unless_refused_since(&self, token: Arc<Token>, fingerprint: Fingerprint) -> TokenOutcome {
        let is_current = token.validity.check(SystemTime::now()).is_ok();
        let refusal = self.remembered_refusal(&(fingerprint, token.provider));
        refusal.filter(|refusal| is_current || refusal.kind == ErrorKind::TokenRevoked).map_or(Ok(token), Err)
    }

    /// Reads a kept answer by the entry that `provider` has now. `None` if another endpoint gave it.
    pub fn carry_over(&self, kept: &Arc<Token>, provider: &Provider, bearer: &str) -> Option<TokenOutcome> {
        if kept.provider == provider.id {
            return Some(Ok(kept.clone()));
        }
        let identity = &kept.caller.identity;
        let (then, now) = (identity.issuer.as_ref()?.introspection.as_ref()?, provider.entry.introspection.as_ref()?);
        (then.url == now.url).then(|| self.token(provider, identity.payload(), bearer, Instant::now()).map(Arc::new))
    }

    fn remembered_refusal(&self, key: &TokenKey) -> Option<Refusal> {
        self.refused.get(key).filter(|(_, until)| Instant::now() < *until).map(|(refusal, _)| refusal)
    }

    /// `earlier` is the last answer, if the token was active then.
    pub async fn ask(
        self: &Arc<Self>,
        provider: &Arc<Provider>,
        sent: &Presented<'_>,
        fingerprint: Fingerprint,
        earlier: Option<Arc<Token>>,
    ) -> TokenOutcome {
        if sent.bearer.len() > MAX_TOKEN_BYTES || !sent.bearer.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err(invalid("The token is no JWT, and is longer than 4 KiB or has a character that none has."));
        }
        let key = (fingerprint, provider.id);
        if let Some(refusal) = self.remembered_refusal(&key) {
            return Err(refusal);
        }
        // An answer that is in, or that was asked for before a pause, is too old for this request.
        self.calls.remove_if(&key, |call| call.0.initialized() || PAUSES.has_paused_since(call.1));
        let start = || Ok::<_, Refusal>(Arc::new((OnceCell::new(), Instant::now())));
        let call = self.calls.get_or_insert_with(&key, start)?;
        let outcome = call.0.get_or_init(|| self.call(provider, sent, key, earlier)).await.clone();
        self.calls.remove_if(&key, |current| Arc::ptr_eq(current, &call));
        outcome
    }

    async fn call(
        self: &Arc<Self>,
        provider: &Arc<Provider>,
        sent: &Presented<'_>,
        key: TokenKey,
        earlier: Option<Arc<Token>>,
    ) -> TokenOutcome {
        let sender = earlier.is_none().then(|| self.sender(provider, sent.client)).transpose()?;
        let slot = match &sender {
            Some(sender) => {
                let slot = timeout(SENDER_WAIT, sender.slots.clone().acquire_owned()).await;
                Some(slot.inspect_err(|_| count_refusal()).map_err(|_| ErrorKind::DependencyUnavailable)?)
            }
            None => None,
        };
        let (this, provider, bearer) = (self.clone(), provider.clone(), sent.bearer.to_owned());
        // The call has its own task, so that hanging up frees no slot and forgets no bad token.
        let call = tokio::spawn(async move {
            let standing = match (&earlier, sender.as_ref().and_then(|sender| sender.last_bad_token.get())) {
                (Some(token), _) => Standing::Known(token.caller.ids.user),
                (None, Some(at)) if at.elapsed() < SUSPECT_FOR => Standing::Suspect,
                (None, _) => Standing::New,
            };
            let outcome = this.introspect(&provider, &bearer, key, standing, earlier).await;
            if let (Some(sender), Err(Refusal { kind: ErrorKind::InvalidToken, .. })) = (sender, &outcome) {
                sender.last_bad_token.advance(Instant::now());
            }
            drop(slot);
            outcome
        });
        call.await.map_err(|_| ErrorKind::Internal)?
    }

    async fn introspect(
        &self,
        provider: &Provider,
        bearer: &str,
        key: TokenKey,
        standing: Standing,
        earlier: Option<Arc<Token>>,
    ) -> TokenOutcome {
        let (introspector, asked) = (provider.introspector.as_ref().ok_or(ErrorKind::Internal)?, Instant::now());
        let cache_for = introspector.settings.cache_for;
        let said = introspector.ask(bearer, standing).await.ok_or(ErrorKind::DependencyUnavailable)?;
        let outcome = match (said, earlier) {
            (IssuerAnswer::Active(Some(answer)), _) => {
                let token = self.token(provider, &answer, bearer, asked);
                token.and_then(|token| token.validity.check(SystemTime::now()).map(|()| Arc::new(token)))
            }
            (IssuerAnswer::Active(None), _) => Err(invalid("The token's claims are longer than 16 KiB.")),
            (IssuerAnswer::Inactive, Some(earlier)) => {
                earlier.validity.check(SystemTime::now()).and(Err(ErrorKind::TokenRevoked.into()))
            }
            (IssuerAnswer::Inactive, None) => Err(invalid("The token is not active.")),
        };
        match &outcome {
            Ok(token) => self.active.insert(key, token.clone()),
            Err(refusal) => {
                self.refused.insert(key, (refusal.clone(), Instant::now() + cache_for.max(SHORTEST_REFUSAL)));
                // A revoked token is kept, lapsed, so that it is called revoked for as long as it is sent.
                if refusal.kind != ErrorKind::TokenRevoked {
                    self.active.remove(&key);
                }
            }
        }
        outcome
    }

    fn token(&self, provider: &Provider, answer: &[u8], bearer: &str, asked: Instant) -> Result<Token, Refusal> {
        let (validity, now) = (Validity::of_answer(answer, self.leeway)?, SystemTime::now());
        let cache_for = provider.entry.introspection.as_ref().map_or(Duration::ZERO, |settings| settings.cache_for);
        let caller = Caller::user(Identity::of_answer(&Claims::parse(answer)?, &provider.entry)?)?;
        let id = revocation_id(caller.identity.jti.as_deref(), bearer);
        Ok(Token {
            answer: None,
            revoked_by: [keys::revoked(&id), keys::revoked_by_issuer(&provider.entry.name, &id)].map(Into::into).into(),
            proof: Proof::Answer { holds_until: asked + cache_for.min(validity.until_expiry(now)), cache_for },
            provider: provider.id,
            revision: 0.into(),
            caller,
            validity,
        })
    }

    fn sender(&self, provider: &Provider, client: IpAddr) -> Result<Arc<TokenSender>, Refusal> {
        // A new token's user is not known yet, so its sender has one user's share.
        let new = || TokenSender { slots: Semaphore::new(CALLS_A_USER).into(), last_bad_token: AtomicInstant::unset() };
        self.senders.get_or_insert_with(&(provider.id, subscriber(client)), || Ok(Arc::new(new())))
    }
}
