//! Forwarding a checked request to its backend.
//!
//! A request goes down `forward` (circuits, retries), `attempt` (choice of address) and `round_trip`
//! (one connection), and on failure to `fallback`.

mod addresses;
mod attempt;
mod attempt_error;
mod backend;
mod download;
mod fallback;
mod forward;
mod guard;
mod headers;
mod mirror;
mod outgoing;
mod packed_headers;
mod pass;
mod ranges;
mod report;
mod round_trip;
mod setup_error;
mod transport;
mod tunnel;
mod upload;

#[cfg(test)]
mod tests;

use std::collections::{HashMap, HashSet};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use http::{Response, StatusCode};
use parking_lot::Mutex;
use url::Url;

pub use self::addresses::ForwardedPath;
use self::addresses::Resolver;
use self::backend::Backend;
pub use self::headers::is_grpc;
use self::mirror::Mirror;
pub use self::mirror::{Comparison, Original};
pub use self::packed_headers::PackedHeaders;
pub use self::setup_error::BackendError;
pub use self::tunnel::Tunnel;
use crate::cache::{Fetch, ReplySource};
use crate::config::model::{RouteFile, Rule};
use crate::config::settings::Settings;
use crate::envelope::{Content, Refusal};
use crate::requester::Requester;
use crate::stable_hash::stable_hash;
use crate::telemetry::trace::Trace;

/// What the process keeps about its backends from one route file to the next.
pub struct Upstreams {
    current: Mutex<HashMap<Arc<str>, Arc<Backend>>>,
    resolver: Resolver,
}

/// The backends of one route file, in its order.
pub struct Backends {
    list: Vec<Arc<Backend>>,
    /// Of each one's URLs.
    url_hashes: Vec<u64>,
    /// By their index in `list`.
    mirrors: HashMap<usize, Arc<Mirror>>,
}

/// Where an admitted request goes, and on whose behalf.
pub struct Call<'a> {
    pub rule: &'a Rule,
    /// An index into `RouteFile::backends`.
    pub backend: usize,
    /// As the backend gets it.
    pub path: ForwardedPath,
    pub caller: &'a dyn Requester,
    /// Set where the rule keeps replies, and this one could be kept.
    pub fetch: Option<&'a Fetch<'a>>,
    pub trace: &'a Trace,
}

/// What came of forwarding a request, after any retries and fallback.
pub struct Outcome {
    /// A backend's own 5xx is `Ok`. A body that came whole with its head is `Content::Whole`,
    /// whether or not the envelope asked for it.
    pub result: Result<Response<Content>, Refusal>,
    pub source: ReplySource,
    /// There is no reply, but the backend may have carried the request out.
    pub is_in_doubt: bool,
    pub attempts: u8,
    /// The backend that answered: the one called, or its `fallback_backend`.
    pub backend: usize,
    /// Time spent on backends and between attempts.
    pub waited: Duration,
    pub last_reply: Option<LastReply>,
}

/// What a backend itself answered to the last attempt.
pub struct LastReply {
    pub status: StatusCode,
    /// The message of a 5xx.
    pub message: Option<Box<str>>,
}

impl Upstreams {
    pub fn new(settings: &Settings) -> Self {
        Self::with_resolver(addresses::resolver(&settings.dns_servers))
    }

    fn with_resolver(resolver: Resolver) -> Self {
        Self { current: Mutex::default(), resolver }
    }

    /// Name look-ups and health checks run on the calling runtime. On an error nothing changes.
    pub fn configure(&self, file: &RouteFile) -> Result<Backends, BackendError> {
        let mut current = self.current.lock();
        let build = |settings: &crate::config::model::Backend| {
            let built = Backend::new(settings, current.get(&settings.name).map(Arc::as_ref));
            built.map(Arc::new).map_err(|cause| BackendError { name: settings.name.clone(), cause })
        };
        let list = file.backends.iter().map(build).collect::<Result<Vec<_>, _>>()?;

        let by_name = list.iter().map(|backend| (backend.settings.name.clone(), backend.clone())).collect();
        let mut previous = std::mem::replace(&mut *current, by_name);
        for backend in &list {
            let before = previous.remove(&backend.settings.name);
            if !before.is_some_and(|before| Arc::ptr_eq(&before.addresses, &backend.addresses)) {
                backend.addresses.start(&self.resolver);
            }
        }
        for removed in previous.values() {
            removed.state.report.open_circuits([0; 4]);
        }
        let url_hashes =
            file.backends.iter().map(|it| stable_hash(it.urls.iter().map(Url::as_str).collect::<String>()));
        let mirrored: HashSet<_> = file.rules.iter().filter_map(|rule| Some(rule.mirror?.backend)).collect();
        let mirrors =
            mirrored.into_iter().filter_map(|index| Some((index, Arc::new(Mirror::new(list.get(index)?.clone())))));
        Ok(Backends { url_hashes: url_hashes.collect(), mirrors: mirrors.collect(), list })
    }
}

impl Backends {
    /// Brings the gauges of open circuits up to date. A circuit comes due with no request to notice it.
    pub fn publish_circuits(&self) {
        let now = guard::clock(Instant::now());
        self.list.iter().for_each(|backend| backend.state.report.open_circuits(backend.count_open_circuits(now)));
    }

    /// It changes when a reload points the backend at `index` elsewhere.
    pub fn url_hash(&self, index: usize) -> u64 {
        self.url_hashes.get(index).copied().unwrap_or_default()
    }

    /// Whether the name of the backend at `index` leads to `address` now.
    pub fn has_address(&self, index: usize, address: SocketAddr) -> bool {
        let endpoints = self.list.get(index).map(|backend| backend.addresses.endpoints()).unwrap_or_default();
        endpoints.iter().any(|endpoint| endpoint.address == address || endpoint.alternate == Some(address))
    }

    /// A list with each backend's addresses, health and circuit.
    pub fn describe(&self) -> serde_json::Value {
        let now = guard::clock(Instant::now());
        self.list.iter().map(|backend| backend.describe(now)).collect()
    }
}
