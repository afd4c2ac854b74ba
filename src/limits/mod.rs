//! How often a caller may call: rate limits, quotas and the audit trail, across every instance.

mod admit;
mod allowance;
mod audit;
mod bucket;
mod bucket_name;
mod headers;
mod key_addresses;
mod ledger;
mod pace;
mod plan;
mod quota;
mod quota_check;
mod rate_check;
mod refills;
mod share;
mod spread;
mod stop;
mod tenant;
mod term;
#[cfg(test)]
mod tests;

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use http::Method;
use parking_lot::Mutex;
use tokio::{
    task::JoinHandle,
    time::{timeout, timeout_at},
};
use tokio_util::sync::CancellationToken;

use self::{
    admit::RateChecks,
    audit::{AuditQueue, AuditWriter},
    bucket::Buckets,
    ledger::{Ledger, unix_time},
    quota::Unsettled,
    refills::Refills,
    tenant::Tenants,
};
pub use self::{headers::LimitHeaders, term::Period};
use crate::{
    client_address::ClientAddress,
    config::{
        model::{RouteFile, Rule},
        settings::FailureMode,
    },
    envelope::Refusal,
    store::{AuditEntry, Store},
    telemetry::metrics::{METRICS, tenant_label},
};

/// Entries gather for this long, and are written over the next such time, so each is in its stream within a second.
/// Longer runs of one key's entries cost Redis less.
const AUDIT_INTERVAL: Duration = Duration::from_millis(250);
const QUOTA_RETURN_INTERVAL: Duration = Duration::from_millis(250);

/// What the limits need to know of one request.
pub struct Demand<'a> {
    /// Read after the request's last wait, since it decides whether a batch has lapsed.
    pub now: Instant,
    pub rule: &'a Rule,
    pub method: &'a Method,
    pub file: &'a RouteFile,
    pub caller: CallerId<'a>,
    /// Ignored for an anonymous caller, whose tenant nobody has verified.
    pub tenant: Option<&'a str>,
    pub ip: &'a ClientAddress,
    /// Those of `caller`.
    pub shortcuts: Option<&'a LimitShortcuts>,
}

/// The buckets and the tenant that one caller's latest request drew on.
#[derive(Default)]
pub struct LimitShortcuts {
    rule: bucket::BucketShortcut,
    key: bucket::BucketShortcut,
    tenant: tenant::TenantShortcut,
}

impl Demand<'_> {
    fn count_limited(&self, reason: &str) {
        let tenant = self.tenant.filter(|_| !matches!(self.caller, CallerId::Anonymous));
        METRICS.rate_limited.with_label_values(&[tenant_label(tenant.unwrap_or_default()), reason]).inc();
    }
}

/// Whom a request is counted against.
#[derive(Debug, Clone, Copy)]
pub enum CallerId<'a> {
    /// `issuer` is `None` unless the token is a named issuer's.
    User {
        id: &'a str,
        issuer: Option<&'a str>,
    },
    ApiKey {
        hash: &'a str,
        tier: &'a str,
    },
    Anonymous,
}

/// Whether a request is within its limits, and what its reply says of them.
#[derive(Debug)]
pub struct Verdict {
    pub refusal: Option<Refusal>,
    pub headers: Option<LimitHeaders>,
}

impl Verdict {
    /// `early` is what the limits before authentication said.
    pub fn headers_beside(&self, early: Option<LimitHeaders>) -> Option<LimitHeaders> {
        match (self.headers, early) {
            (own, None) => own,
            (own, _) if self.refusal.is_some() => own,
            (own, Some(early)) => Some(early.tighter(own)),
        }
    }
}

/// What a request has paid to the limits before authentication.
pub struct Prepaid(RateChecks, Arc<Ledger>);

impl Prepaid {
    /// For a request that a later limit refuses.
    pub async fn give_back(self) {
        admit::give_back(&self.0, &self.1).await;
    }
}

/// The rate limits, quotas and audit queue of one instance.
pub struct Limits {
    ledger: Arc<Ledger>,
    buckets: Buckets,
    refills: Arc<Refills>,
    tenants: Tenants,
    unsettled: Arc<Unsettled>,
    audit: Arc<AuditQueue>,
    stopping: CancellationToken,
    background: Mutex<Option<JoinHandle<()>>>,
}

impl Limits {
    /// Starts the task that writes audit entries and returns unused quota, on the current runtime.
    pub fn new(store: Store, failure_mode: FailureMode) -> Self {
        let (unsettled, audit, stopping) = (Arc::default(), AuditQueue::new(), CancellationToken::new());
        let task = in_background(store.clone(), Arc::clone(&unsettled), Arc::clone(&audit), stopping.clone());
        let ledger = Arc::new(Ledger::new(store, failure_mode));
        Self {
            refills: Refills::new(ledger.clone()),
            ledger,
            buckets: Buckets::new(),
            tenants: Tenants::new(),
            unsettled,
            audit,
            stopping,
            background: Mutex::new(Some(tokio::spawn(task))),
        }
    }

    /// Ready without yielding when the caller's batches are in hand. A refused request spends nothing.
    pub async fn admit(&self, demand: Demand<'_>) -> Verdict {
        match self.check(&demand).await {
            Ok(headers) => Verdict { refusal: None, headers },
            Err(stop) => stop.verdict(&demand),
        }
    }

    /// The same for the limits with `count_refused`, which `admit` leaves out.
    pub async fn admit_early(&self, demand: Demand<'_>) -> (Verdict, Option<Prepaid>) {
        match self.check_early(&demand).await {
            Ok((headers, paid)) => (Verdict { refusal: None, headers }, Some(Prepaid(paid, self.ledger.clone()))),
            Err(stop) => (stop.verdict(&demand), None),
        }
    }

    /// Queues an admitted request for its key's audit stream. `path` has no query.
    pub fn audit(&self, key_hash: &str, path: &str, method: &Method, ip: &ClientAddress) {
        self.audit.push(AuditEntry {
            key_hash,
            ts: unix_time().as_micros() as u64,
            path,
            method: method.as_str(),
            ip: ip.as_str(),
        });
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
        let (mut writer, mut due) = (AuditWriter::new(audit, store.clone()), Instant::now() + AUDIT_INTERVAL);
        while timeout_at(due.into(), stopping.cancelled()).await.is_err() {
            due = Instant::now() + AUDIT_INTERVAL;
            writer.flush(AUDIT_INTERVAL).await;
        }
        writer.finish().await;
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
