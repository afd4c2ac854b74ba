//! Where a user's permissions come from: the store, then user-sub.

use std::{
    collections::VecDeque,
    sync::Arc,
    time::{Duration, Instant},
};

use http::{HeaderValue, StatusCode};
use parking_lot::Mutex;
use serde::Deserialize;
use serde_json::Value;
use url::Url;

use super::{
    caller::Caller,
    record_cache::{Answer, LookUp, RecordCache, Round},
    report_malformed,
    service::{OnBehalfOf, Service},
};
use crate::{
    access::Permissions,
    config::settings::Settings,
    envelope::Refusal,
    outbound::{self, encode_segment},
    store::{Store, StoreError, Stored, keys},
};

/// A write this recent may have raced an event's deletion of the same key.
const RACE_WINDOW: Duration = Duration::from_secs(2);
const MAX_RECENT_WRITES: usize = 4096;

/// `None` when the store has no record and there is no user-sub to ask.
type Found = Option<Arc<Permissions>>;

/// Finds a user's permissions in a tenant, and caches them.
pub struct PermissionSource {
    pub(super) cache: Arc<RecordCache<Found>>,
    store: Store,
    user_sub: Service,
    url_template: Option<String>,
    ttl: Duration,
    recent_writes: Mutex<VecDeque<(Instant, Subject)>>,
}

#[derive(Clone)]
struct Subject {
    user: String,
    tenant: String,
}

struct PermissionQuery {
    subject: Subject,
    bearer: String,
    trace_id: HeaderValue,
}

impl PermissionSource {
    pub(super) fn new(settings: &Settings, store: &Store) -> Arc<Self> {
        Arc::new(Self {
            cache: RecordCache::new("permissions", store),
            store: store.clone(),
            user_sub: Service::new("user permissions"),
            url_template: settings.user_permissions_url.clone(),
            ttl: settings.rbac_cache_ttl,
            recent_writes: Mutex::default(),
        })
    }

    /// The permissions of a token's user, in the token's own tenant.
    pub async fn of(
        self: &Arc<Self>,
        caller: &Caller,
        on_behalf: OnBehalfOf<'_>,
        now: Instant,
    ) -> Result<Arc<Permissions>, Refusal> {
        let tenant = caller.identity.tenant_id.as_deref().unwrap_or_default();
        let found = self.cache.get(&caller.key, now, || self.look_up(caller, tenant, on_behalf)).await?;
        Ok(found.unwrap_or_else(|| caller.token_permissions()))
    }

    /// The user's permissions in a tenant that the client named. The token's own claims prove nothing there.
    pub async fn in_tenant(
        self: &Arc<Self>,
        caller: &Caller,
        tenant: &str,
        on_behalf: OnBehalfOf<'_>,
        now: Instant,
    ) -> Result<Arc<Permissions>, Refusal> {
        let key = keys::rbac(caller.identity.user_id.as_deref().unwrap_or_default(), tenant);
        Ok(self.cache.get(&key, now, || self.look_up(caller, tenant, on_behalf)).await?.unwrap_or_default())
    }

    pub(super) fn forget(&self, user: Option<&str>, tenant: Option<&str>) {
        match (user, tenant) {
            (Some(user), Some(tenant)) => self.cache.forget(&keys::rbac(user, tenant)),
            _ => self.cache.forget_where(|key| keys::is_rbac_of(key, user, tenant)),
        }
        let is_named = |subject: &Subject| {
            user.is_none_or(|user| user == subject.user) && tenant.is_none_or(|tenant| tenant == subject.tenant)
        };
        let mut recent_writes = self.recent_writes.lock();
        recent_writes.retain(|(at, subject)| {
            if at.elapsed() < RACE_WINDOW && is_named(subject) {
                self.undo_write(subject.clone());
            }
            at.elapsed() < RACE_WINDOW && !is_named(subject)
        });
    }

    fn undo_write(&self, Subject { user, tenant }: Subject) {
        let (store, cache) = (self.store.clone(), self.cache.clone());
        tokio::spawn(async move {
            store.delete_permissions(Some(&user), Some(&tenant)).await.ok();
            cache.forget(&keys::rbac(&user, &tenant));
        });
    }

    fn look_up(self: &Arc<Self>, caller: &Caller, tenant: &str, on_behalf: OnBehalfOf<'_>) -> LookUp<Found> {
        let subject =
            Subject { user: caller.identity.user_id.as_deref().unwrap_or_default().into(), tenant: tenant.into() };
        let query =
            Arc::new(PermissionQuery { subject, bearer: on_behalf.bearer(), trace_id: on_behalf.trace_id.clone() });
        let this = self.clone();
        Box::new(move |round| Box::pin(this.clone().answer(query.clone(), round)))
    }

    async fn answer(self: Arc<Self>, query: Arc<PermissionQuery>, round: Round<Found>) -> Option<Answer<Found>> {
        let Subject { user, tenant } = &query.subject;
        let found = |names: Vec<String>| Some(Arc::new(names.into_iter().collect()));
        let may_write = match self.store.permissions(user, tenant).await {
            Ok(Some(Stored { value, ttl: Some(ttl) })) => {
                return Some(Answer::from_store(found(value), ttl.min(self.ttl)));
            }
            Ok(Some(Stored { value, ttl: None })) => return Some(Answer::without_expiry(found(value), self.ttl)),
            Ok(None) if self.url_template.is_none() => return Some(Answer::without_expiry(None, self.ttl)),
            Ok(None) => true,
            Err(error @ StoreError::Malformed(_)) => {
                report_malformed(&error);
                false
            }
            Err(_) if round.held.is_some() => return round.held,
            Err(_) => false,
        };
        let names = self.ask_user_sub(&query).await?;
        if may_write && self.begin_write(&query.subject, &round) {
            let written = self.store.put_permissions(user, tenant, &names, self.ttl).await;
            written.map(|_| round.read_back()).ok();
        }
        Some(Answer::from_elsewhere(found(names), self.ttl))
    }

    /// Records the write before checking for a change, so that an event either stops the write or can undo it.
    fn begin_write(&self, subject: &Subject, round: &Round<Found>) -> bool {
        let mut recent_writes = self.recent_writes.lock();
        if recent_writes.len() == MAX_RECENT_WRITES {
            recent_writes.pop_front();
        }
        recent_writes.push_back((Instant::now(), subject.clone()));
        !round.is_outdated()
    }

    async fn ask_user_sub(&self, query: &PermissionQuery) -> Option<Vec<String>> {
        let Subject { user, tenant } = &query.subject;
        let template = self.url_template.as_ref()?;
        // A URL parser resolves `.` and `..` however they are encoded, so the URL would name someone else.
        if [user, tenant].iter().any(|id| matches!(id.as_str(), "." | "..")) {
            return Some(Vec::new());
        }
        let url = template.replace("{user_id}", &encode_segment(user)).replace("{tenant_id}", &encode_segment(tenant));
        let url = Url::parse(&url).ok()?;
        let mut request =
            outbound::client(&url).get(url).bearer_auth(&query.bearer).header("x-user-id", user.as_bytes());
        if !tenant.is_empty() {
            request = request.header("x-tenant-id", tenant.as_bytes());
        }
        self.user_sub.ask(request.header("x-trace-id", &query.trace_id), read_permissions).await
    }
}

fn read_permissions(status: StatusCode, reply: Value) -> Option<Vec<String>> {
    if matches!(status, StatusCode::FORBIDDEN | StatusCode::NOT_FOUND) {
        return Some(Vec::new());
    }
    let places = ["/data", "/permissions", "/data/permissions"].map(|place| reply.pointer(place));
    let listed = places.iter().flatten().find_map(|list| Vec::deserialize(*list).ok());
    // Go writes an empty list as `null`. Beside an error, or a list that cannot be read, `null` is no answer.
    let innermost = places[1..].iter().flatten().copied().chain(places[0].filter(|data| !data.is_object()));
    let is_none = innermost.map(Value::is_null).min() == Some(true) && reply["error"].is_null();
    listed.or(is_none.then(Vec::new)).filter(|_| status.is_success())
}
