//! What is kept for each tenant: its config, and its shares of the quotas.

use std::{
    convert::Infallible,
    sync::{
        Arc, Weak,
        atomic::{AtomicU64, Ordering::SeqCst},
    },
    time::{Duration, Instant},
};

use parking_lot::Mutex;
use quick_cache::sync::Cache;

use super::{
    ledger::{Ledger, Unchecked},
    plan::Overrides,
    quota::Quota,
    term::Period,
};
use crate::shortcut::Shortcut;
use crate::store::StoreError;

pub const MAX_TENANTS: usize = 100_000;
/// The month is first, since its wait is the one to tell a request that both refuse.
pub const PERIODS: [Period; 2] = [Period::Month, Period::Day];
const CONFIG_TTL: Duration = Duration::from_secs(60);
/// How soon a config that was malformed or out of reach is read again.
const RETRY_AFTER: Duration = Duration::from_millis(500);

pub struct Tenants {
    by_id: Cache<Arc<str>, Arc<Tenant>>,
    /// Rises whenever a config is forgotten, since a shortcut may lead to a tenant that was evicted before that.
    version: AtomicU64,
}

/// A tenant, and the version at which it was found.
pub type TenantShortcut = Shortcut<(Weak<Tenant>, u64)>;

impl Tenants {
    pub fn new() -> Self {
        Self { by_id: Cache::new(MAX_TENANTS), version: AtomicU64::new(0) }
    }

    #[inline]
    pub fn get(&self, id: &str, shortcut: Option<&TenantShortcut>, now: Instant) -> Arc<Tenant> {
        let version = self.version.load(SeqCst);
        let if_current = |(tenant, found_at): &(Weak<Tenant>, u64)| tenant.upgrade().filter(|_| *found_at == version);
        shortcut.and_then(|shortcut| shortcut.follow(now, if_current)).unwrap_or_else(|| {
            let tenant = self.by_id.get(id).unwrap_or_else(|| self.create(id.into()));
            shortcut.inspect(|shortcut| shortcut.keep(now, (Arc::downgrade(&tenant), version)));
            tenant
        })
    }

    fn create(&self, id: Arc<str>) -> Arc<Tenant> {
        let Ok(tenant) = self.by_id.get_or_insert_with(&id, || Ok::<_, Infallible>(Arc::new(Tenant::new(id.clone()))));
        tenant
    }

    /// Has the config of one tenant, or of all, read again. The old one still serves if the store is down.
    pub fn forget(&self, id: Option<&str>) {
        match id {
            Some(id) => self.by_id.peek(id).iter().for_each(|tenant| tenant.forget()),
            None => self.by_id.iter().for_each(|(_, tenant)| tenant.forget()),
        }
        self.version.fetch_add(1, SeqCst);
    }
}

pub struct Tenant {
    id: Arc<str>,
    /// By [`PERIODS`].
    pub quotas: [Arc<Quota>; 2],
    config: Mutex<Config>,
    reading: tokio::sync::Mutex<()>,
}

#[derive(Default)]
struct Config {
    /// The store's latest answer.
    known: Option<Result<Overrides, Unchecked>>,
    /// What requests are told, and until when.
    current: Option<(Result<Overrides, Unchecked>, Instant)>,
    /// Counts invalidations, so that a read in flight during one is not kept.
    version: u64,
}

impl Tenant {
    fn new(id: Arc<str>) -> Self {
        let quotas = PERIODS.map(|period| Arc::new(Quota::new(id.clone(), period)));
        Self { id, quotas, config: Mutex::default(), reading: tokio::sync::Mutex::default() }
    }

    /// `None` if the store must be read.
    pub fn cached_overrides(&self, now: Instant) -> Option<Result<Overrides, Unchecked>> {
        self.config.lock().current.filter(|(_, until)| now < *until).map(|(overrides, _)| overrides)
    }

    /// Requests that miss together cause one read.
    pub async fn read_overrides(&self, ledger: &Ledger) -> Result<Overrides, Unchecked> {
        let _one_at_a_time = self.reading.lock().await;
        if let Some(overrides) = self.cached_overrides(Instant::now()) {
            return overrides;
        }
        let version = self.config.lock().version;
        let answer = ledger.store.tenant_config(&self.id).await;
        let mut config = self.config.lock();
        let (overrides, ttl) = match answer {
            Ok(found) => (*config.known.insert(Ok(found.as_ref().map(Into::into).unwrap_or_default())), CONFIG_TTL),
            Err(error) => {
                let without_config = ledger.tolerate(&error).map(|()| Overrides::default());
                if matches!(error, StoreError::Malformed(_)) {
                    config.known = Some(Err(Unchecked));
                }
                (config.known.unwrap_or(without_config), RETRY_AFTER)
            }
        };
        if config.version == version {
            config.current = Some((overrides, Instant::now() + ttl));
        }
        overrides
    }

    fn forget(&self) {
        let mut config = self.config.lock();
        config.current = None;
        config.version += 1;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_shortcut_does_not_lead_to_an_evicted_tenant_whose_config_has_changed() {
        let (tenants, shortcut, now) = (Tenants::new(), TenantShortcut::default(), Instant::now());
        let in_use = tenants.get("acme", Some(&shortcut), now);
        tenants.by_id.clear();
        assert!(Arc::ptr_eq(&in_use, &tenants.get("acme", Some(&shortcut), now)), "the shortcut is not in use");
        tenants.forget(Some("acme"));
        assert!(!Arc::ptr_eq(&in_use, &tenants.get("acme", Some(&shortcut), now)));
    }
}
