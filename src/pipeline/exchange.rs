//! One request, and what the layers have found out about it.

use std::{
    sync::Arc,
    time::{Duration, Instant, SystemTime},
};

use axum::body::Body;
use http::{Extensions, HeaderMap, HeaderValue, Method, StatusCode, Uri, Version, uri::PathAndQuery};

use super::{Gateway, Peer, Snapshot, trace_id};
use crate::{
    access::Permissions,
    auth::{ApiKey, Caller, Token},
    client_address::ClientAddress,
    config::model::Rule,
    envelope::{ErrorKind, Refusal, Reply, Stamp},
    limits::LimitHeaders,
    routing::Match,
    telemetry::{Check, Record, request_metrics, trace::Trace},
};

/// Logged for a request whose client left before the reply, as nginx does.
const CLIENT_HUNG_UP: u16 = 499;

/// The label of a key whose tier the route file does not know.
const CUSTOM_TIER: &str = "custom";

/// Reports itself to the access log, the metrics and the trace when dropped.
pub struct Exchange<'a> {
    pub gateway: &'a Gateway,
    pub snapshot: Option<&'a Snapshot>,
    pub peer: &'a Peer,

    pub method: &'a Method,
    pub uri: &'a Uri,
    pub version: Version,
    pub headers: HeaderMap,
    pub extensions: Extensions,
    pub body: Body,

    pub began: Instant,
    pub time: SystemTime,
    pub trace_id: HeaderValue,
    pub trace: Trace,
    pub host: Option<HeaderValue>,
    /// The peer's address, unless a trusted proxy gave another.
    pub client: ClientAddress,
    /// The client's own `X-Tenant-ID`, unverified.
    pub named_tenant: Option<HeaderValue>,
    pub has_api_key: bool,

    pub route: Option<Route<'a>>,
    pub principal: Principal,
    pub permissions: Option<Arc<Permissions>>,
    pub permission_check: Check,
    pub condition_check: Check,
    /// An index into `RouteFile::backends`.
    pub backend: Option<usize>,
    pub routing_rule: Option<&'a str>,
    /// The path and query to send the backend.
    pub target: Option<PathAndQuery>,
    pub limit_headers: Option<LimitHeaders>,

    pub attempts: u8,
    /// Time spent on the backend, or on the client's body.
    pub waited: Duration,
    pub error: Option<ErrorKind>,
    pub status: Option<StatusCode>,
}

#[derive(Clone, Copy)]
pub struct Route<'a> {
    pub snapshot: &'a Snapshot,
    pub rule: &'a Rule,
    pub matched: Match<'a>,
}

pub enum Principal {
    Anonymous,
    User(Arc<Token>),
    /// A user whose token has no tenant, in the one that the request named.
    Visitor(Box<Caller>),
    Key(Arc<ApiKey>),
}

impl Principal {
    pub fn caller(&self) -> Option<&Caller> {
        match self {
            Self::Anonymous => None,
            Self::User(token) => Some(&token.caller),
            Self::Visitor(caller) => Some(caller),
            Self::Key(key) => Some(&key.caller),
        }
    }

    pub fn tenant(&self) -> Option<&str> {
        self.caller()?.identity.tenant_id.as_deref()
    }
}

impl<'a> Exchange<'a> {
    pub fn new(
        gateway: &'a Gateway,
        snapshot: Option<&'a Snapshot>,
        peer: &'a Peer,
        method: &'a Method,
        uri: &'a Uri,
        headers: HeaderMap,
        body: Body,
    ) -> Self {
        Self {
            gateway,
            snapshot,
            peer,
            method,
            uri,
            version: Version::HTTP_11,
            extensions: Extensions::new(),
            body,
            began: Instant::now(),
            time: SystemTime::now(),
            trace_id: trace_id(&headers),
            trace: Trace::start(&headers, method),
            headers,
            host: None,
            client: peer.address,
            named_tenant: None,
            has_api_key: false,
            route: None,
            principal: Principal::Anonymous,
            permissions: None,
            permission_check: Check::Skipped,
            condition_check: Check::Skipped,
            backend: None,
            routing_rule: None,
            target: None,
            limit_headers: None,
            attempts: 0,
            waited: Duration::ZERO,
            error: None,
            status: None,
        }
    }

    /// An error for a layer that was put before routing.
    pub fn route(&self) -> Result<Route<'a>, ErrorKind> {
        self.route.ok_or(ErrorKind::Internal)
    }

    /// Unique to the user in their tenant, the API key, or else the client's address.
    pub fn caller_key(&self) -> &str {
        self.principal.caller().map_or_else(|| self.client.as_str(), |caller| &caller.key)
    }

    pub fn stamp(&self) -> Stamp<'_> {
        Stamp { trace_id: &self.trace_id, time: self.time + self.waited }
    }

    pub fn refuse(&mut self, refusal: &Refusal) -> Reply {
        self.error = Some(refusal.kind);
        self.stamp().refusal(refusal)
    }

    fn record(&self) -> Record<'_> {
        let caller = self.principal.caller();
        let file = self.snapshot.map(|snapshot| &snapshot.file);
        let backend = file.zip(self.backend).and_then(|(file, index)| file.backends.get(index));
        let duration = self.began.elapsed();
        Record {
            time: self.time,
            trace_id: self.trace_id.as_bytes(),
            client_ip: self.client.as_str(),
            user_id: caller.and_then(|caller| caller.identity.user_id.as_deref()),
            tenant_id: self.principal.tenant(),
            tenant_label: caller.map_or("", |caller| caller.tenant_label),
            tier: match (&self.principal, file) {
                (Principal::Key(key), Some(file)) => {
                    Some(file.tiers.0.get_key_value(&*key.tier).map_or(CUSTOM_TIER, |(name, _)| name))
                }
                _ => None,
            },
            login_method: caller.and_then(|caller| caller.identity.login_method.as_deref()),
            method: self.method,
            path: self.uri.path(),
            route: self.route.map(|route| &route.rule.pattern),
            routing_rule: self.routing_rule,
            backend: backend.map(|backend| &backend.name),
            status: self.status.unwrap_or_else(|| StatusCode::from_u16(CLIENT_HUNG_UP).unwrap_or_default()),
            duration,
            overhead: self.status.map(|_| duration.saturating_sub(self.waited)),
            permissions: self.permission_check,
            condition: self.condition_check,
            error_type: self.error.map(ErrorKind::error_type),
            attempts: self.attempts.into(),
        }
    }
}

impl Drop for Exchange<'_> {
    fn drop(&mut self) {
        let record = self.record();
        request_metrics::count(&record);
        if let Some(log) = &self.gateway.access_log {
            log.write(&record);
        }
        self.trace.finish(record.route.map(AsRef::as_ref), record.status, &self.trace_id);
    }
}
