//! How often a caller may call: rate limits, daily quotas and the audit trail, across every instance.

mod admit;
mod allowance;
mod audit;
mod bucket;
mod headers;
mod ledger;
mod pace;
mod plan;
mod quota;
mod share;
mod tenant;
#[cfg(test)]
mod tests;

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use http::Method;
use parking_lot::Mutex;
use tokio::{task::JoinHandle, time::timeout};
use tokio_util::sync::CancellationToken;

use self::{admit::Stop, audit::AuditQueue, bucket::Buckets, ledger::Ledger, quota::Unsettled, tenant::Tenants};
pub use self::{headers::LimitHeaders, quota::Day};
use crate::{
    config::{
        model::{Rule, Tiers},
        settings::FailureMode,
    },
    envelope::{ErrorKind, Refusal},
    store::Store,
    telemetry::metrics::{METRICS, tenant_label},
};

const AUDIT_INTERVAL: Duration = Duration::from_millis(250);
const QUOTA_RETURN_INTERVAL: Duration = Duration::from_millis(250);

pub struct Demand<'a> {
    /// Read after the request's last wait, since it decides whether a batch has lapsed.
    pub now: Instant,
    pub rule: &'a Rule,
    pub method: &'a Method,
    pub tiers: &'a Tiers,
    pub caller: Caller<'a>,
    /// Ignored for an anonymous caller, whose tenant nobody has verified.
    pub tenant: Option<&'a str>,
    pub ip: &'a str,
}

#[derive(Debug, Clone, Copy)]
pub enum Caller<'a> {
    User { id: &'a str },
    ApiKey { hash: &'a str, tier: &'a str },
    Anonymous,
}

#[derive(Debug)]
pub struct Verdict<'a> {
    pub refusal: Option<Refusal>,
    pub headers: Option<LimitHeaders>,
    /// An API key's tier, from a bounded set, as a label for metrics.
    pub tier: Option<&'a str>,
}

pub struct Limits {
    ledger: Arc<Ledger>,
    buckets: Buckets,
    tenants: Tenants,
    unsettled: Arc<Unsettled>,
    audit: Arc<AuditQueue>,
    stopping: CancellationToken,
    background: Mutex<Option<JoinHandle<()>>>,
}

impl Limits {
    /// Starts the task that writes audit entries and returns unused quota, on the current runtime.
    pub fn new(store: Store, failure_mode: FailureMode) -> Self {
        let (unsettled, audit, stopping) = (Arc::default(), Arc::default(), CancellationToken::new());
        let task = in_background(store.clone(), Arc::clone(&unsettled), Arc::clone(&audit), stopping.clone());
        Self {
            ledger: Arc::new(Ledger::new(store, failure_mode)),
            buckets: Buckets::new(),
            tenants: Tenants::new(),
            unsettled,
            audit,
            stopping,
            background: Mutex::new(Some(tokio::spawn(task))),
        }
    }

    /// Ready without yielding when the caller's batches are in hand. A refused request spends nothing.
    pub async fn admit<'a>(&self, demand: Demand<'a>) -> Verdict<'a> {
        let refused = |kind: ErrorKind, reason, headers| {
            let tenant = demand.tenant.filter(|_| !matches!(demand.caller, Caller::Anonymous));
            METRICS.rate_limited.with_label_values(&[tenant_label(tenant.unwrap_or_default()), reason]).inc();
            (Some(kind.into()), Some(headers))
        };
        let (refusal, headers) = match self.check(&demand).await {
            Ok(headers) => (None, headers),
            Err(Stop::Rate(headers)) => refused(ErrorKind::RateLimited, "gcra", headers),
            Err(Stop::Quota(headers)) => refused(ErrorKind::QuotaExceeded, "daily_quota", headers),
            Err(Stop::Unchecked) => (Some(ErrorKind::DependencyUnavailable.into()), None),
        };
        Verdict { refusal, headers, tier: admit::tier_label(&demand) }
    }

    /// Queues an admitted request for its key's audit stream. `path` has no query.
    pub fn audit(&self, key_hash: &Arc<str>, path: &str, method: &Method, ip: &str) {
        self.audit.push(key_hash, path, method, ip);
    }

    /// Has the config of one tenant, or of all, read again.
    pub fn forget_tenant(&self, tenant: Option<&str>) {
        self.tenants.forget(tenant);
    }

    /// Writes the queued audit entries and returns all unused quota.
    pub async fn shutdown(&self) {
        self.stopping.cancel();
        let background = self.background.lock().take();
        if let Some(background) = background {
            let _ = background.await;
        }
    }
}

impl Drop for Limits {
    fn drop(&mut self) {
        self.stopping.cancel();
    }
}

async fn in_background(store: Store, unsettled: Arc<Unsettled>, audit: Arc<AuditQueue>, stopping: CancellationToken) {
    let write_audit = async {
        while timeout(AUDIT_INTERVAL, stopping.cancelled()).await.is_err() {
            audit.flush(&store).await;
        }
        audit.flush(&store).await;
        audit.abandon();
    };
    let return_quota = async {
        while timeout(QUOTA_RETURN_INTERVAL, stopping.cancelled()).await.is_err() {
            let now = Instant::now();
            unsettled.settle(&store, |share| share.has_lapsed(now)).await;
        }
        unsettled.settle(&store, |_| true).await;
    };
    tokio::join!(write_audit, return_quota);
}
