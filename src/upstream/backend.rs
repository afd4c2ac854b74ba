//! A backend at run time: its settings, and the state that outlives a reload.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use http::HeaderValue;
use serde_json::{Value, json};

use super::Backends;
use super::addresses::{Addresses, Check, Endpoint, Location};
use super::guard::{Circuits, Millis, NoSlot, RetryBudget, Slot, Slots};
use super::report::Report;
use super::setup_error::SetupError;
use super::transport::Trust;
use crate::config::model;
use crate::requester::RequesterIds;

pub struct Backend {
    pub settings: model::Backend,
    pub service_header: HeaderValue,
    pub addresses: Arc<Addresses>,
    pub circuits: Arc<Circuits>,
    pub state: Arc<BackendState>,
}

/// The counters that a backend keeps across reloads for as long as its name stays.
pub struct BackendState {
    slots: Slots,
    pub budget: RetryBudget,
    pub report: Report,
}

/// One request's share of `max_concurrency`, and of its address's load.
pub struct Lease {
    pub state: Arc<BackendState>,
    pub endpoint: Arc<Endpoint>,
    slot: Slot,
}

impl Backend {
    /// `previous` is the backend of this name before a reload.
    pub fn new(settings: &model::Backend, previous: Option<&Self>) -> Result<Self, SetupError> {
        let location = Location {
            urls: settings.urls.clone(),
            unfilled_urls: settings.unfilled_urls.clone(),
            idle_timeout: settings.idle_timeout,
            protocol: settings.protocol,
            trust: Trust::read(settings)?,
            check: settings.health_check.as_ref().map(Check::new).transpose()?,
            id_token_audience: settings.google_id_token.clone(),
        };
        let addresses = match previous.filter(|previous| previous.addresses.location == location) {
            Some(previous) => previous.addresses.clone(),
            None => Arc::new(Addresses::new(settings.name.clone(), location, previous.map(|it| &*it.addresses))?),
        };
        // Pointing a failing backend somewhere new is a repair, which its old circuit must not block.
        let scope = |settings: &model::Backend| settings.circuit_breaker.map(|limits| limits.scope);
        let circuits = previous
            .filter(|previous| previous.settings.urls == settings.urls && scope(&previous.settings) == scope(settings))
            .map_or_else(Arc::default, |previous| previous.circuits.clone());
        let state =
            previous.map_or_else(|| BackendState::new(settings.name.clone()), |previous| previous.state.clone());
        let service_header = HeaderValue::from_str(&settings.name).map_err(|_| SetupError::Name)?;
        Ok(Self { settings: settings.clone(), service_header, addresses, circuits, state })
    }

    pub fn lease(&self, endpoint: Arc<Endpoint>, who: RequesterIds, now: Millis) -> Result<Lease, NoSlot> {
        let slot = self.state.slots.take(who, self.settings.max_concurrency, self.settings.tenant_share, now)?;
        endpoint.in_flight.fetch_add(1, Relaxed);
        Ok(Lease { state: self.state.clone(), endpoint, slot })
    }

    /// A tenant has the same share of the retry budget as of `max_concurrency`.
    pub fn take_retry(&self, tenant: u64, now: Millis) -> bool {
        let share = if self.state.slots.has_recent_other(tenant, now) { self.settings.tenant_share } else { 1.0 };
        self.state.budget.withdraw(tenant, share, now)
    }

    /// By scope, from the narrowest.
    pub fn count_open_circuits(&self, now: Millis) -> [usize; 4] {
        self.circuits.count_open(self.addresses.health_signals(), now)
    }

    pub fn describe(&self, now: Millis) -> Value {
        let (endpoints, has_check) = (self.addresses.endpoints(), self.settings.health_check.is_some());
        let addresses = endpoints.iter().map(|endpoint| {
            let mut described = json!({
                "url": endpoint.backend_url.shown,
                "address": endpoint.address.to_string(),
                "healthy": endpoint.is_healthy(),
                "ejected": endpoint.is_ejected(now),
                "failing": endpoint.is_ejected(now) || endpoint.is_unproven() && !has_check,
                "in_flight": endpoint.in_flight.load(Relaxed),
            });
            if let Some(record) = endpoint.placement() {
                described["srv"] =
                    json!({ "target": record.target, "priority": record.priority, "weight": record.weight });
            }
            described
        });
        let (health, [caller, tenant, rule, _]) = (self.addresses.health_signals(), self.count_open_circuits(now));
        json!({
            "name": self.settings.name,
            "urls": self.addresses.urls().collect::<Vec<_>>(),
            "healthy": endpoints.iter().any(|endpoint| endpoint.is_fit(now)),
            "health_check": has_check,
            "circuit": self.settings.circuit_breaker.map_or("off", |limits| self.circuits.state(&limits, health, now)),
            "open_circuits": { "caller": caller, "tenant": tenant, "rule": rule },
            "in_flight": self.state.slots.taken(),
            "max_concurrency": self.settings.max_concurrency,
            "tenant_share": self.settings.tenant_share,
            "addresses": addresses.collect::<Vec<_>>(),
        })
    }
}

impl Backends {
    /// Whether `host` and `port` name an instance that the SRV records of the backend at `index` lead to now.
    pub fn has_instance(&self, index: usize, host: &str, port: u16) -> bool {
        let endpoints = self.list.get(index).map(|backend| backend.addresses.endpoints()).unwrap_or_default();
        let host = host.trim_end_matches('.');
        endpoints.iter().filter(|endpoint| endpoint.address.port() == port).any(|endpoint| {
            endpoint.placement().is_some_and(|record| *record.target == *host || endpoint.backend_url.host == host)
        })
    }
}

impl BackendState {
    fn new(name: Arc<str>) -> Arc<Self> {
        Arc::new(Self { slots: Slots::default(), budget: RetryBudget::default(), report: Report::new(name) })
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.state.slots.release(&self.slot);
        self.endpoint.in_flight.fetch_sub(1, Relaxed);
    }
}
