//! A backend's settings.

use std::{borrow::Cow, path::PathBuf, sync::Arc, time::Duration};

use url::Url;

const SRV_PREFIX: &str = "srv+";

#[derive(Debug, Clone, PartialEq)]
pub struct Backend {
    pub name: Arc<str>,
    /// At least one; each is `http`, `https`, `srv+http` or `srv+https`, with a host.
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
    /// The name whose SRV records say where `url` leads, if it is such a URL.
    pub fn srv_name(url: &Url) -> Option<&str> {
        url.host_str().filter(|_| url.scheme().starts_with(SRV_PREFIX))
    }

    /// The URL that gives requests their `Host` and certificates their name: `https://example` for
    /// `srv+https://_app._tcp.example`. A record's target never does, since anyone on the way can forge one.
    pub fn addressed_as(url: &Url) -> Cow<'_, Url> {
        let plain = Self::srv_name(url).zip(url.scheme().strip_prefix(SRV_PREFIX)).and_then(|(name, scheme)| {
            let labels: Vec<_> = name.split_terminator('.').skip_while(|label| label.starts_with('_')).collect();
            let domain = Some(labels.join(".")).filter(|domain| !domain.is_empty())?;
            Url::parse(&format!("{scheme}://{domain}{}", url.path())).ok()
        });
        plain.map_or(Cow::Borrowed(url), Cow::Owned)
    }

    /// For `explain`: where the addresses come from, if SRV records give any.
    pub fn discovery_step(&self) -> Option<String> {
        let shown = self.urls.iter().filter_map(|url| {
            let written = self.unfilled_urls.iter().find(|(filled, _)| filled == url);
            Self::srv_name(url).map(|name| written.map_or(name, |(_, written)| written))
        });
        let names = shown.collect::<Vec<_>>().join(" and ");
        (!names.is_empty())
            .then(|| format!("addresses come from the SRV records of {names}; not looked up in a dry run"))
    }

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
