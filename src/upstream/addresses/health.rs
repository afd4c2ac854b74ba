//! Active health checks.

use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use futures_util::future::join_all;
use http::uri::PathAndQuery;
use http::{HeaderValue, Request, StatusCode, header};

use super::{Addresses, Endpoint};
use crate::config::model::{HealthCheck, Protocol};
use crate::telemetry::metrics::METRICS;
use crate::upstream::attempt_error::AttemptError;
use crate::upstream::headers::{self, SERVERLESS_AUTHORIZATION};
use crate::upstream::setup_error::SetupError;
use crate::upstream::transport::Link;
use crate::upstream::upload::Upload;

/// A check may take its interval, but within these bounds.
const MIN_TIMEOUT: Duration = Duration::from_secs(1);
const MAX_TIMEOUT: Duration = Duration::from_secs(5);

#[derive(Clone, PartialEq)]
pub struct Check {
    path: PathAndQuery,
    interval: Duration,
}

#[derive(Debug, thiserror::Error)]
enum CheckError {
    #[error(transparent)]
    Attempt(#[from] AttemptError),
    #[error("no reply")]
    NoReply,
    #[error("status {0}")]
    Status(StatusCode),
}

impl Check {
    pub fn new(settings: &HealthCheck) -> Result<Self, SetupError> {
        let path =
            settings.path.parse().map_err(|cause| SetupError::HealthPath { path: settings.path.to_string(), cause })?;
        Ok(Self { path, interval: settings.interval })
    }
}

/// Runs until the backend is gone.
pub async fn watch(addresses: Weak<Addresses>, check: Check) {
    while let Some(current) = addresses.upgrade() {
        let next_round = tokio::time::sleep(check.interval);
        join_all(current.endpoints().iter().map(|endpoint| check_endpoint(&current, endpoint, &check))).await;
        drop(current);
        next_round.await;
    }
}

async fn check_endpoint(addresses: &Addresses, endpoint: &Arc<Endpoint>, check: &Check) {
    let token = match &endpoint.backend_url.id_tokens {
        Some(tokens) => tokens.header().await.map(Some),
        None => Ok(None),
    };
    // Without its token the address would refuse, which says nothing about its health.
    let Ok(token) = token else { return };
    let limit = check.interval.clamp(MIN_TIMEOUT, MAX_TIMEOUT);
    let (protocol, deadline) = (addresses.location.protocol, Instant::now() + limit);
    // Over HTTP/1 each check has a new connection, so that it also tests whether one can be made.
    let verdict = match Link::open(endpoint, protocol, limit).await.map_err(AttemptError::of_connecting) {
        Ok(link) => probe(link, endpoint, protocol, &check.path, token, deadline).await,
        Err(AttemptError::OutOfSockets(_)) => return,
        Err(failure) => Err(failure.into()),
    };
    let was_healthy = endpoint.is_healthy();
    let has_recovered = endpoint.note_check(verdict.is_ok());
    if verdict.is_ok() {
        addresses.note_passed_check(has_recovered);
    }
    let (backend, address) = (&*addresses.backend, endpoint.address);
    match verdict {
        Ok(()) if !was_healthy => tracing::info!(backend, %address, "backend_address_healthy"),
        Err(cause) if was_healthy && !endpoint.is_healthy() => {
            METRICS.backend_ejections.with_label_values(&[backend]).inc();
            tracing::warn!(backend, %address, %cause, "backend_address_unhealthy");
        }
        _ => {}
    }
}

async fn probe(
    mut link: Box<Link>,
    endpoint: &Endpoint,
    protocol: Protocol,
    path: &PathAndQuery,
    token: Option<HeaderValue>,
    deadline: Instant,
) -> Result<(), CheckError> {
    let mut request = Request::new(Upload::default());
    let fields = request.headers_mut();
    fields.insert(header::HOST, endpoint.backend_url.host_header.clone());
    fields.insert(header::USER_AGENT, HeaderValue::from_static("api-gateway-health-check"));
    fields.extend(token.map(|token| (SERVERLESS_AUTHORIZATION, token)));
    *request.uri_mut() =
        headers::request_target(request.headers_mut(), &endpoint.backend_url, &path.clone().into(), protocol)?;
    let status = link.send(request, || deadline).await.map_err(|_| CheckError::NoReply)?.status();
    if status.is_success() || status.is_redirection() { Ok(()) } else { Err(CheckError::Status(status)) }
}
