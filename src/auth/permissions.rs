//! Where a user's permissions come from: the store, then user-sub.

use std::{
    collections::VecDeque,
    sync::Arc,
    time::{Duration, Instant},
};

use parking_lot::Mutex;
use tokio::{
    sync::{Notify, Semaphore},
    task::spawn_blocking,
    time::sleep,
};

use super::{
    caller::Caller,
    invalidations::{Invalidations, Undeleted},
    record_cache::{Answer, LookUp, RecordCache, Round},
    report_malformed,
    service::{OnBehalfOf, Service},
    user_sub::{Granted, PermissionQuery, UserSub},
};
use crate::{
    access::Permissions,
    config::settings::Settings,
    envelope::Refusal,
    store::{
        Store, StoreError, Stored,
        keys::{self, RbacScope},
    },
};

/// A write this recent may have raced an event's deletion of the same key.
const RACE_WINDOW: Duration = Duration::from_secs(2);
const MAX_RECENT_WRITES: usize = 4096;
/// Such writes being undone at one time.
const MAX_UNDOING: usize = 32;
/// How long an answer holds that may not be user-sub's own.
const DOUBTFUL_TTL: Duration = Duration::from_secs(5);
const SWEEP_PAUSE: Duration = Duration::from_secs(1);

/// Finds a user's permissions in a tenant, and caches them.
pub struct PermissionSource {
    pub(super) cache: Arc<RecordCache<Found>>,
    invalidations: Arc<Invalidations>,
    sweep_wanted: Notify,
    store: Store,
    user_sub: Option<UserSub>,
    ttl: Duration,
    /// The time, user and tenant of each.
    recent_writes: Mutex<VecDeque<(Instant, String, String)>>,
}

/// A user's permissions, and where they came from.
#[derive(Clone)]
pub struct Found {
    /// `None` when the store has no record and there is no user-sub to ask.
    pub permissions: Option<Arc<Permissions>>,
    pub origin: Origin,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Origin {
    /// A record in the store, which expires then or a moment later.
    Record(Option<Instant>),
    NoRecord,
    /// See [`Granted::PerhapsNone`].
    Doubtful,
}

impl Found {
    pub const NOTHING: Self = Self { permissions: None, origin: Origin::NoRecord };

    fn new(names: Vec<String>, origin: Origin) -> Self {
        Self { permissions: Some(Arc::new(names.into_iter().collect())), origin }
    }

    fn of_record(Stored { value, ttl }: Stored<Vec<String>>, asked: Instant) -> Self {
        Self::new(value, Origin::Record(ttl.and_then(|ttl| asked.checked_add(ttl))))
    }
}

impl PermissionSource {
    pub(super) fn start(settings: &Settings, store: &Store) -> Arc<Self> {
        let source = Arc::new(Self {
            cache: RecordCache::new("permissions", "", store),
            invalidations: Arc::default(),
            sweep_wanted: Notify::new(),
            store: store.clone(),
            user_sub: UserSub::new(settings),
            ttl: settings.rbac_cache_ttl,
            recent_writes: Mutex::default(),
        });
        tokio::spawn(source.clone().sweep_when_wanted());
        source
    }

    pub(super) fn service(&self) -> Option<&Service> {
        self.user_sub.as_ref().map(|user_sub| &user_sub.service)
    }

    pub fn has_service(&self) -> bool {
        self.user_sub.is_some()
    }

    /// The permissions of a token's user, in the token's own tenant.
    pub async fn of(
        self: &Arc<Self>,
        caller: &Caller,
        on_behalf: OnBehalfOf<'_>,
        now: Instant,
    ) -> Result<Arc<Permissions>, Refusal> {
        let tenant = caller.identity.tenant_id.as_deref().unwrap_or_default();
        self.drop_if_invalidated(&caller.key);
        let found = self
            .cache
            .get(&caller.key, Some(&caller.found_permissions), now, || self.look_up(caller, tenant, on_behalf))
            .await?;
        Ok(found.permissions.unwrap_or_else(|| caller.token_permissions()))
    }

    /// The user's permissions in any tenant. The token's own claims are not among them.
    pub async fn in_tenant(
        self: &Arc<Self>,
        caller: &Caller,
        tenant: &str,
        on_behalf: OnBehalfOf<'_>,
        now: Instant,
    ) -> Result<Found, Refusal> {
        let key = keys::rbac(caller.identity.user_id.as_deref().unwrap_or_default(), tenant);
        self.drop_if_invalidated(&key);
        self.cache.get(&key, None, now, || self.look_up(caller, tenant, on_behalf)).await
    }

    /// The store's record as it is now. It asks no service.
    pub async fn stored(&self, user: &str, tenant: &str) -> Result<Option<Found>, StoreError> {
        let (key, asked) = (keys::rbac(user, tenant), Instant::now());
        if self.invalidations.counts_as_missing(&key) {
            return Ok(None);
        }
        self.drop_if_invalidated(&key);
        match self.cache.watched(&key) {
            Some(found) => Ok(Some(found).filter(|found| found.permissions.is_some())),
            None => Ok(self.store.permissions(user, tenant).await?.map(|record| Found::of_record(record, asked))),
        }
    }

    pub(super) fn await_deletion(&self, scope: RbacScope) -> Undeleted {
        self.invalidations.await_deletion(scope)
    }

    pub(super) fn forget(&self, user: Option<&str>, tenant: Option<&str>) {
        if let (Some(user), Some(tenant)) = (user, tenant) {
            self.cache.forget(&keys::rbac(user, tenant));
        } else {
            self.invalidations.await_sweep(RbacScope::of(user, tenant));
            self.cache.forget_pending(|key| keys::is_rbac_of(key, user, tenant));
            self.sweep_wanted.notify_one();
        }
        let mut recent_writes = self.recent_writes.lock();
        while recent_writes.pop_front_if(|(at, ..)| at.elapsed() >= RACE_WINDOW).is_some() {}
        recent_writes.retain(|(_, its_user, its_tenant)| {
            let is_named = user.is_none_or(|user| user == its_user) && tenant.is_none_or(|tenant| tenant == its_tenant);
            if is_named {
                self.undo_write(its_user.clone(), its_tenant.clone());
            }
            !is_named
        });
    }

    #[inline]
    fn drop_if_invalidated(&self, key: &str) {
        if let Some(event) = self.invalidations.unswept(key) {
            self.cache.forget_if_read_before(key, event);
        }
    }

    async fn sweep_when_wanted(self: Arc<Self>) {
        loop {
            self.sweep_wanted.notified().await;
            let this = self.clone();
            let sweep = move || {
                this.invalidations.sweep(|events| {
                    let latest =
                        |key: &str| RbacScope::covering(key)?.iter().filter_map(|it| events.get(it)).max().copied();
                    this.cache.forget_those_read_before(latest);
                });
            };
            spawn_blocking(sweep).await.ok();
            sleep(SWEEP_PAUSE).await;
        }
    }

    fn undo_write(&self, user: String, tenant: String) {
        let (store, cache) = (self.store.clone(), self.cache.clone());
        tokio::spawn(async move {
            static TURNS: Semaphore = Semaphore::const_new(MAX_UNDOING);
            let _turn = TURNS.acquire().await;
            store.delete_permissions(Some(&user), Some(&tenant)).await.ok();
            cache.forget(&keys::rbac(&user, &tenant));
        });
    }

    fn look_up(self: &Arc<Self>, caller: &Caller, tenant: &str, on_behalf: OnBehalfOf<'_>) -> LookUp<Found> {
        let query = Arc::new(PermissionQuery {
            user: caller.identity.user_id.as_deref().unwrap_or_default().into(),
            tenant: tenant.into(),
            owner: caller.ids.user,
            bearer: on_behalf.bearer(),
            trace_id: on_behalf.trace_id.clone(),
        });
        // An event since the caller's own check may have come too early to find this look-up pending.
        self.drop_if_invalidated(&keys::rbac(&query.user, tenant));
        let this = self.clone();
        LookUp::new(move |round| this.clone().answer(query.clone(), round)).owned_by(caller.ids.user)
    }

    async fn answer(self: Arc<Self>, query: Arc<PermissionQuery>, round: Round<Found>) -> Option<Answer<Found>> {
        let (PermissionQuery { user, tenant, .. }, asked) = (&*query, Instant::now());
        if self.invalidations.counts_as_missing(&keys::rbac(user, tenant)) {
            // The event dropped the older copies, so one that is held is an answer since.
            return match (&self.user_sub, &round.held) {
                (None, _) => Some(Answer::from_elsewhere(Found::NOTHING, self.ttl)),
                (_, Some(_)) => round.held,
                (_, None) => self.ask_user_sub(&query, None).await,
            };
        }
        let is_doubtful = round.held.as_ref().is_some_and(|held| held.value.origin == Origin::Doubtful);
        match self.store.permissions(user, tenant).await {
            Ok(Some(record)) => Some(match record.ttl {
                Some(ttl) => Answer::from_store(Found::of_record(record, asked), ttl.min(self.ttl)),
                None => Answer::without_expiry(Found::of_record(record, asked), self.ttl),
            }),
            Ok(None) if self.user_sub.is_none() => Some(Answer::without_expiry(Found::NOTHING, self.ttl)),
            Ok(None) if is_doubtful => round.held,
            Ok(None) => self.ask_user_sub(&query, Some(&round)).await,
            Err(error @ StoreError::Malformed(_)) => {
                report_malformed(&error);
                self.ask_user_sub(&query, None).await
            }
            Err(_) if round.held.is_some() => round.held,
            Err(_) => self.ask_user_sub(&query, None).await,
        }
    }

    /// Writes the answer to the store if it is given the round.
    async fn ask_user_sub(&self, query: &PermissionQuery, round: Option<&Round<Found>>) -> Option<Answer<Found>> {
        let Granted::Names(names) = self.user_sub.as_ref()?.ask(query).await? else {
            return Some(Answer::from_elsewhere(Found::new(Vec::new(), Origin::Doubtful), DOUBTFUL_TTL.min(self.ttl)));
        };
        if let Some(round) = round.filter(|round| self.begin_write(query, round)) {
            let written = self.store.put_permissions(&query.user, &query.tenant, &names, self.ttl).await;
            written.map(|_| round.read_back()).ok();
        }
        Some(Answer::from_elsewhere(Found::new(names, Origin::NoRecord), self.ttl))
    }

    /// Records the write before checking for a change, so that an event either stops the write or can undo it.
    fn begin_write(&self, query: &PermissionQuery, round: &Round<Found>) -> bool {
        let mut recent_writes = self.recent_writes.lock();
        if recent_writes.len() == MAX_RECENT_WRITES {
            recent_writes.pop_front();
        }
        recent_writes.push_back((Instant::now(), query.user.clone(), query.tenant.clone()));
        !round.is_outdated()
    }
}
