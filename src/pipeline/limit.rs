//! The body's declared size, then rate limits and the quota.

use http::header::CONTENT_LENGTH;
use http_body::Body;

use super::{Exchange, Services, Stage};
use crate::envelope::{ErrorKind, Refusal, Reply};

pub struct Limit<'s, V, S> {
    pub services: &'s V,
    pub inner: S,
}

impl<V: Services, S: Stage> Stage for Limit<'_, V, S> {
    async fn run(&self, exchange: &mut Exchange<'_>) -> Result<Reply, Refusal> {
        let rule = exchange.route()?.rule;
        if declared_length(exchange).is_some_and(|length| length > rule.max_body_bytes) {
            return Err(ErrorKind::TooLarge.into());
        }
        if exchange.principal.caller().is_some() || rule.rate_limits.iter().any(|limit| !limit.count_refused) {
            let span = exchange.trace.child("ratelimit");
            span.note(self.services.limit(exchange).await)?;
        }
        self.inner.run(exchange).await
    }
}

/// The limits with `count_refused`, which come before the checks so that failed attempts count. As a stage of its own
/// this would enlarge every request's future.
pub async fn before_checks(services: &impl Services, exchange: &mut Exchange<'_>) -> Result<(), Refusal> {
    let span = exchange.trace.child("ratelimit");
    span.note(services.limit_early(exchange).await)
}

/// A body of unknown length is counted as it streams.
fn declared_length(Exchange { body, headers, .. }: &Exchange<'_>) -> Option<u64> {
    body.size_hint().exact().or_else(|| headers.get(CONTENT_LENGTH)?.to_str().ok()?.parse().ok())
}
