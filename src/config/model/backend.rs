//! A backend's settings.

use std::{path::PathBuf, sync::Arc, time::Duration};

use url::Url;

#[derive(Debug, Clone, PartialEq)]
pub struct Backend {
    pub name: Arc<str>,
    /// At least one; each is `http` or `https` with a host.
    pub urls: Vec<Url>,
    /// The URLs that hold a variable, each with its text in the file, which is shown in its place.
    pub unfilled_urls: Vec<(Url, String)>,
    pub balance: Balance,
    pub connect_timeout: Duration,
    /// How long a connection is kept for another request.
    pub idle_timeout: Duration,
    /// For rules that have none of their own.
    pub timeout: Duration,
    pub max_concurrency: u32,
    /// The part of `max_concurrency` that one tenant may hold beside others.
    pub tenant_share: f64,
    pub health_check: Option<HealthCheck>,
    /// `None` when turned off.
    pub circuit_breaker: Option<CircuitBreaker>,
    pub protocol: Protocol,
    pub ca_file: Option<PathBuf>,
    pub client_certificate: Option<CertificateFiles>,
    pub preserve_host: bool,
    /// The audience of the Google ID token to send, if any.
    pub google_id_token: Option<IdTokenAudience>,
}

impl Backend {
    /// What may be shown of the path in the first URL.
    pub fn shown_base_path(&self, is_path_empty: bool) -> &str {
        let Some(url) = self.urls.first().filter(|url| url.path() != "/") else { return "" };
        match self.unfilled_urls.iter().find(|(filled, _)| filled == url) {
            Some((_, written)) => written.trim_end_matches('/'),
            None if is_path_empty => url.path(),
            None => url.path().trim_end_matches('/'),
        }
    }
}

/// The PEM files of a certificate chain and its private key.
#[derive(Debug, Clone, PartialEq)]
pub struct CertificateFiles {
    pub chain: PathBuf,
    pub key: PathBuf,
}

#[derive(Debug, Clone, PartialEq)]
pub enum IdTokenAudience {
    /// Each URL's own origin.
    Origin,
    Fixed(String),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Balance {
    RoundRobin,
    LeastRequest,
    Sticky,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Protocol {
    Http1,
    Http2,
}

#[derive(Debug, Clone, PartialEq)]
pub struct HealthCheck {
    pub path: String,
    pub interval: Duration,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct CircuitBreaker {
    pub consecutive_failures: u32,
    pub failure_ratio: f64,
    pub min_requests: u32,
    pub window: Duration,
    pub open_for: Duration,
    pub scope: CircuitScope,
}

/// The narrowest circuit that a backend has.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum CircuitScope {
    Caller,
    Backend,
}
