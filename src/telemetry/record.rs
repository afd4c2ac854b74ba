//! What became of one request, for the access log and the metrics.

use std::{
    sync::Arc,
    time::{Duration, SystemTime},
};

use http::{HeaderValue, Method, StatusCode};

use crate::cut_text::cut;

/// The facts of one finished request.
pub struct Record<'a> {
    pub time: SystemTime,
    pub trace_id: &'a [u8],
    pub client_ip: &'a str,
    pub user_id: Option<&'a str>,
    pub tenant_id: Option<&'a str>,
    pub tenant_label: &'static str,
    pub tier: Option<&'a str>,
    pub login_method: Option<&'a str>,
    pub method: &'a Method,
    pub host: Option<&'a HeaderValue>,
    pub path: &'a str,
    pub route: Option<&'a Arc<str>>,
    pub routing_rule: Option<&'a str>,
    pub backend: Option<&'a Arc<str>>,
    pub status: StatusCode,
    pub duration: Duration,
    /// The part of `duration` that was the gateway's own; unknown if the client hung up.
    pub overhead: Option<Duration>,
    pub permissions: Check,
    pub condition: Check,
    pub error_type: Option<&'static str>,
    pub attempts: u32,
    /// The backend's own status in the last attempt, and its message if that was a 5xx.
    pub upstream_status: Option<StatusCode>,
    pub upstream_error: Option<&'a str>,
    /// Why a token is invalid.
    pub auth_error: Option<&'a str>,
    pub denied_by: Option<&'a DeniedBy>,
}

/// What refused a request with 403.
#[derive(Debug, Clone)]
pub struct DeniedBy {
    /// The missing permission, the failed field or the address list.
    pub name: Box<str>,
    pub mismatch: Option<Mismatch>,
}

/// A verified id, and what the request had in its place.
#[derive(Debug, Clone)]
pub struct Mismatch {
    pub expected: Option<Box<str>>,
    pub found: Option<Box<str>>,
}

impl Mismatch {
    pub fn new(expected: Option<&str>, found: Option<&str>) -> Self {
        const MAX_BYTES: usize = 128;
        let kept = |text: &str| cut(text, MAX_BYTES).into();
        Self { expected: expected.map(kept), found: found.map(kept) }
    }
}

/// The result of one access check.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Check {
    #[default]
    Skipped,
    Passed,
    Failed,
}

impl Check {
    pub fn of(has_passed: bool) -> Self {
        if has_passed { Self::Passed } else { Self::Failed }
    }
}
