//! API keys, looked up by their SHA-256.

use std::{
    sync::Arc,
    time::{Duration, Instant, SystemTime, UNIX_EPOCH},
};

use super::{
    call_shares::{CallShares, OwnCall},
    caller::Caller,
    key_filter::KeyFilter,
    record_cache::{Answer, LookUp, RecordCache, Round},
    report_malformed, sha256,
    unwritten::UnwrittenRevocations,
};
use crate::{
    access::{Identity, Permissions},
    client_address::{ClientAddress, subscriber},
    envelope::{ErrorKind, Refusal},
    store::{ApiKeyRecord, Store, StoreError, keys},
};

/// How long a key serves from memory while the store is down.
const HOLD: Duration = Duration::from_secs(300);
/// Look-ups of new keys from one address: at once, with those that wait, and how long they wait.
const LOOK_UPS_A_SENDER: usize = 32;
const MAX_WAITING_A_SENDER: usize = 4096;
const SENDER_WAIT: Duration = Duration::from_secs(2);

/// Authenticates API keys against cached copies of their records.
pub struct ApiKeys {
    /// By the key's hash in hex; `None` for a key that does not exist.
    pub(super) cache: Arc<RecordCache<Option<Arc<ApiKey>>>>,
    pub(super) filter: Arc<KeyFilter>,
    pub(super) unwritten: Arc<UnwrittenRevocations>,
    senders: Arc<CallShares>,
    store: Store,
}

/// A key that exists: whose it is, and what it may do.
pub struct ApiKey {
    pub caller: Caller,
    pub hash: Arc<str>,
    pub tier: Box<str>,
    pub permissions: Arc<Permissions>,
    /// Unix seconds; 0 is never.
    expires_at: u64,
}

impl ApiKeys {
    pub(super) fn new(store: &Store) -> Arc<Self> {
        Arc::new(Self {
            cache: RecordCache::new("api_key", keys::API_KEY, store),
            filter: KeyFilter::new(store),
            unwritten: Arc::default(),
            senders: CallShares::new(LOOK_UPS_A_SENDER, MAX_WAITING_A_SENDER),
            store: store.clone(),
        })
    }

    pub async fn authenticate(
        self: &Arc<Self>,
        raw: &str,
        client: &ClientAddress,
        now: Instant,
        wall: SystemTime,
    ) -> Result<Arc<ApiKey>, Refusal> {
        let mut hash = [0; 64];
        hex::encode_to_slice(sha256(raw), &mut hash).map_err(|_| ErrorKind::Internal)?;
        let hash = str::from_utf8(&hash).map_err(|_| ErrorKind::Internal)?;
        // A made-up key is read again only through `fetch`, where it counts against its sender.
        let found = match self.cache.fresh(hash, None, now, Option::is_some, || self.look_up(hash, None)) {
            Some(found) => found,
            None => Box::pin(self.fetch(hash, subscriber(client.ip()))).await?,
        };
        let key = found.ok_or(ErrorKind::InvalidApiKey)?;
        key.check_expiry(wall)?;
        Ok(key)
    }

    /// The key with this hash as the store has it now, expired or not.
    pub async fn stored(&self, hash: &str) -> Result<Option<Arc<ApiKey>>, StoreError> {
        match self.cache.watched(hash) {
            Some(found) => Ok(found),
            None => self.read(hash.into()).await,
        }
    }

    pub(super) fn changed(&self, hash: &str) {
        self.filter.note_changed(hash);
        self.cache.forget(hash);
    }

    async fn fetch(self: &Arc<Self>, hash: &str, sender: u64) -> Result<Option<Arc<ApiKey>>, Refusal> {
        if self.cache.holds(hash, Option::is_some) {
            return self.cache.fetch(hash, || self.look_up(hash, None)).await;
        }
        let call = self.senders.begin(sender, SENDER_WAIT).await.ok_or(ErrorKind::DependencyUnavailable)?;
        if !self.filter.may_exist(hash, sender).await? {
            return Ok(None);
        }
        // The look-up keeps the sender's call, so that hanging up does not free it.
        self.cache.fetch(hash, || self.look_up(hash, Some(call))).await
    }

    fn look_up(self: &Arc<Self>, hash: &str, call: Option<OwnCall>) -> LookUp<Option<Arc<ApiKey>>> {
        let (this, hash) = (self.clone(), Arc::<str>::from(hash));
        LookUp::new(move |round| this.clone().answer(hash.clone(), call.as_ref().map(|call| call.owner), round))
    }

    async fn answer(
        self: Arc<Self>,
        hash: Arc<str>,
        sender: Option<u64>,
        round: Round<Option<Arc<ApiKey>>>,
    ) -> Option<Answer<Option<Arc<ApiKey>>>> {
        let Ok(key) = self.read(hash).await else { return round.held };
        if let (None, Some(sender)) = (&key, sender) {
            self.filter.count_unknown(sender);
        }
        Some(Answer::without_expiry(key, HOLD))
    }

    /// A malformed record is no key.
    async fn read(&self, hash: Arc<str>) -> Result<Option<Arc<ApiKey>>, StoreError> {
        if self.unwritten.has(&hash) {
            return Ok(None);
        }
        match self.store.api_key(&hash).await {
            Ok(Some(record)) => Ok(ApiKey::new(hash, record)),
            Ok(None) => Ok(None),
            Err(error @ StoreError::Malformed(_)) => {
                report_malformed(&error);
                Ok(None)
            }
            Err(error) => Err(error),
        }
    }
}

impl ApiKey {
    /// A key's name in the store, by which it is known once the request that carried it is gone.
    pub fn hash_of(raw: &str) -> String {
        hex::encode(sha256(raw))
    }

    /// `None` is never.
    pub fn expiry(&self) -> Option<SystemTime> {
        UNIX_EPOCH.checked_add(Duration::from_secs(self.expires_at)).filter(|_| self.expires_at != 0)
    }

    pub fn check_expiry(&self, now: SystemTime) -> Result<(), Refusal> {
        match self.expiry() {
            Some(expiry) if now >= expiry => Err(Refusal::new(ErrorKind::InvalidApiKey, "The API key has expired.")),
            _ => Ok(()),
        }
    }

    fn new(hash: Arc<str>, record: ApiKeyRecord) -> Option<Arc<Self>> {
        let caller = Caller::api_key(Identity::for_api_key(&record.tenant_id), &hash);
        let caller = caller.inspect_err(|error| tracing::error!(key_hash = &*hash, %error, "malformed apikey: record"));
        Some(Arc::new(Self {
            caller: caller.ok()?,
            hash,
            tier: record.tier.into(),
            permissions: Arc::new(record.permissions.into_iter().collect()),
            expires_at: record.expires_at,
        }))
    }
}
