//! The limits with `count_refused`, which come before the checks so that failed attempts count.

use futures_util::future::Either;

use super::{Exchange, Services, Stage};
use crate::envelope::{ErrorKind, Refusal, Reply};

pub struct EarlyLimit<'s, V, S> {
    pub services: &'s V,
    pub inner: S,
}

impl<V: Services, S: Stage> Stage for EarlyLimit<'_, V, S> {
    fn run(&self, exchange: &mut Exchange<'_>) -> impl Future<Output = Result<Reply, Refusal>> + Send {
        match exchange.route.is_some_and(|route| route.rule.rate_limits.iter().any(|limit| limit.count_refused)) {
            true => Either::Left(Box::pin(self.limit_and_run(exchange))),
            false => Either::Right(self.inner.run(exchange)),
        }
    }
}

impl<V: Services, S: Stage> EarlyLimit<'_, V, S> {
    async fn limit_and_run(&self, exchange: &mut Exchange<'_>) -> Result<Reply, Refusal> {
        let prepaid = {
            let span = exchange.trace.child("ratelimit");
            span.note(self.services.limit_early(exchange).await)?
        };
        let result = self.inner.run(exchange).await;
        let is_limited = matches!(result, Err(Refusal { kind: ErrorKind::RateLimited | ErrorKind::QuotaExceeded, .. }));
        if let Some(prepaid) = prepaid.filter(|_| is_limited) {
            prepaid.give_back().await;
        }
        result
    }
}
