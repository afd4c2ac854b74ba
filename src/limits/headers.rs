//! What a reply tells the caller about its limit.

use std::time::Duration;

use http::{HeaderMap, HeaderName, HeaderValue, header::RETRY_AFTER};

use crate::header_number::{header_number, retry_seconds};

const LIMIT: HeaderName = HeaderName::from_static("x-ratelimit-limit");
const REMAINING: HeaderName = HeaderName::from_static("x-ratelimit-remaining");
const RESET: HeaderName = HeaderName::from_static("x-ratelimit-reset");

/// The `X-RateLimit-*` fields of a reply.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct LimitHeaders {
    /// The rate as configured, a second, a minute or an hour.
    pub(super) limit: f64,
    /// Units, of which the request used `cost`.
    pub(super) remaining: u32,
    pub(super) cost: u32,
    /// Unix seconds.
    pub(super) reset: u64,
    pub(super) retry_after: Option<Duration>,
}

impl LimitHeaders {
    pub fn apply(&self, headers: &mut HeaderMap) {
        let whole = self.limit as u64;
        let fractional = (whole as f64 != self.limit).then(|| HeaderValue::try_from(self.limit.to_string()).ok());
        headers.insert(LIMIT, fractional.flatten().unwrap_or_else(|| header_number(whole)));
        headers.insert(REMAINING, header_number(self.remaining.into()));
        headers.insert(RESET, header_number(self.reset));
        if let Some(wait) = self.retry_after {
            headers.insert(RETRY_AFTER, retry_seconds(wait).into());
        }
    }

    /// That of the limit which these describe.
    pub fn rate(&self) -> f64 {
        self.limit
    }

    /// The one with fewer requests left.
    pub(super) fn tighter(self, other: Option<Self>) -> Self {
        other.filter(|other| other.requests_left() <= self.requests_left()).unwrap_or(self)
    }

    fn requests_left(self) -> u32 {
        self.remaining / self.cost
    }
}
