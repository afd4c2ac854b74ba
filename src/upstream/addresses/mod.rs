//! Where a backend is: its URLs, the addresses they resolve to, and which of those are fit.

mod backend_url;
mod balance;
mod dns;
mod endpoint;
mod health;
mod id_tokens;

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use arc_swap::ArcSwap;
use tokio::sync::watch;
use url::Url;

pub use backend_url::{BackendUrl, ForwardedPath};
pub use balance::Choice;
pub use dns::{Resolver, resolver};
pub use endpoint::Endpoint;
pub use health::Check;

use super::guard::{HealthSignals, Millis, clock};
use super::setup_error::SetupError;
use super::transport::Trust;
use crate::config::model::{IdTokenAudience, Protocol};

/// The settings that addresses and their connections depend on. A reload that leaves these
/// alone keeps both.
#[derive(PartialEq)]
pub struct Location {
    pub urls: Vec<Url>,
    pub unfilled_urls: Vec<(Url, String)>,
    pub idle_timeout: Duration,
    pub protocol: Protocol,
    pub trust: Trust,
    pub check: Option<Check>,
    pub id_token_audience: Option<IdTokenAudience>,
}

pub struct Addresses {
    backend: Arc<str>,
    pub location: Location,
    backend_urls: Vec<Arc<BackendUrl>>,
    endpoints: ArcSwap<Vec<Arc<Endpoint>>>,
    turn: AtomicUsize,
    /// See [`HealthSignals`].
    check_passed: AtomicU64,
    check_recovered: AtomicU64,
    /// Names whose first look-up has not ended.
    unresolved: watch::Sender<usize>,
}

impl Addresses {
    pub fn new(backend: Arc<str>, location: Location) -> Result<Self, SetupError> {
        let backend_urls = location
            .urls
            .iter()
            .zip(id_tokens::for_each_url(&location.urls, location.id_token_audience.as_ref()))
            .map(|(url, id_tokens)| {
                BackendUrl::new(url, &location).map(|url| url.with_id_tokens(id_tokens)).map(Arc::new)
            })
            .collect::<Result<Vec<_>, _>>()?;
        let literal: Vec<_> = backend_urls
            .iter()
            .filter_map(|backend_url| {
                Some(Endpoint::new(backend_url.clone(), (backend_url.ip()?, backend_url.port).into(), None))
            })
            .collect();
        Ok(Self {
            backend,
            unresolved: watch::Sender::new(backend_urls.len() - literal.len()),
            endpoints: ArcSwap::from_pointee(literal),
            turn: AtomicUsize::new(0),
            check_passed: AtomicU64::new(0),
            check_recovered: AtomicU64::new(0),
            location,
            backend_urls,
        })
    }

    /// Starts the look-ups and health checks. They stop when the addresses are dropped.
    pub fn start(self: &Arc<Self>, resolver: &Resolver) {
        for backend_url in self.backend_urls.iter().filter(|backend_url| backend_url.ip().is_none()) {
            tokio::spawn(dns::follow(Arc::downgrade(self), backend_url.clone(), resolver.clone()));
        }
        if let Some(check) = &self.location.check {
            tokio::spawn(health::watch(Arc::downgrade(self), check.clone()));
        }
    }

    /// `None` while no name has resolved.
    pub fn choose(&self, choice: &Choice) -> Option<Arc<Endpoint>> {
        balance::choose(&self.endpoints.load(), &self.turn, choice).cloned()
    }

    /// Waits until there is an address, or every name has been looked up once.
    pub async fn first_lookup(&self) {
        let mut unresolved = self.unresolved.subscribe();
        // The sender is in `self`, so the channel cannot close.
        let _ = unresolved.wait_for(|&names| names == 0 || !self.endpoints.load().is_empty()).await;
    }

    pub fn has_fit_other_than(&self, id: u64, user: u64, now: Millis) -> bool {
        self.endpoints.load().iter().any(|other| other.id != id && other.is_fit_for(user, now))
    }

    pub fn endpoints(&self) -> Arc<Vec<Arc<Endpoint>>> {
        self.endpoints.load_full()
    }

    pub fn urls(&self) -> impl Iterator<Item = &str> {
        self.backend_urls.iter().map(|backend_url| backend_url.shown.as_str())
    }

    pub fn health_signals(&self) -> HealthSignals {
        HealthSignals { passed: self.check_passed.load(Relaxed), recovered: self.check_recovered.load(Relaxed) }
    }

    fn note_passed_check(&self, has_recovered: bool) {
        let now = clock(Instant::now());
        self.check_passed.store(now, Relaxed);
        if has_recovered {
            self.check_recovered.store(now, Relaxed);
        }
    }

    fn note_first_lookup(&self) {
        self.unresolved.send_modify(|names| *names -= 1);
    }

    fn has_unfit(&self, backend_url: &Arc<BackendUrl>) -> bool {
        let now = clock(Instant::now());
        self.endpoints.load().iter().any(|known| Arc::ptr_eq(&known.backend_url, backend_url) && !known.is_fit(now))
    }

    /// Makes `found` the addresses of `origin`. Those that stay keep their health and connections.
    fn replace(&self, backend_url: &Arc<BackendUrl>, found: &[SocketAddr], alternate: Option<SocketAddr>) {
        let belongs = |known: &Endpoint| Arc::ptr_eq(&known.backend_url, backend_url);
        // Servers hand out IPv6 addresses in rotation, which is no reason to reconnect.
        let departs = |known: &Endpoint| belongs(known) && !found.contains(&known.address);
        let before = self.endpoints.rcu(|before| {
            let mut after: Vec<_> = before.iter().filter(|known| !departs(known)).cloned().collect();
            for &address in found {
                if !before.iter().any(|known| belongs(known) && known.address == address) {
                    after.push(Endpoint::new(backend_url.clone(), address, alternate));
                }
            }
            after
        });
        for gone in before.iter().filter(|known| departs(known)) {
            gone.depart();
            tracing::info!(backend = &*self.backend, address = %gone.address, "backend_address_departed");
        }
    }
}
