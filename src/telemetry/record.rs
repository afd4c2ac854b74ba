//! What became of one request, for the access log and the metrics.

use std::{
    sync::Arc,
    time::{Duration, SystemTime},
};

use http::{Method, StatusCode};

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
