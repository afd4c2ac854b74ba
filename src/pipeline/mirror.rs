//! A rule's `mirror`: sends a copy of the request beside the real one.

use super::{Exchange, live::Live};
use crate::{
    cache::Fetch,
    envelope::{Refusal, Reply},
    upstream::{Comparison, Original},
};

impl Live<'_> {
    pub(super) async fn send_with_mirror(
        &self,
        exchange: &mut Exchange<'_>,
        fetch: Option<&Fetch<'_>>,
    ) -> Result<Reply, Refusal> {
        let comparison = self.start_copy(exchange);
        let result = self.send_or_call(exchange, fetch).await;
        if let Some(comparison) = comparison {
            // The copy's task may have ended already.
            comparison.send(exchange.last_reply.as_ref().map(|reply| reply.status)).ok();
        }
        result
    }

    fn start_copy(&self, exchange: &mut Exchange<'_>) -> Option<Comparison> {
        let (rule, backends) = (exchange.route?.rule, &self.snapshot?.backends);
        let mirror = rule.mirror.filter(|it| it.copies(exchange.method) && fastrand::f64() * 100.0 < it.percent)?;
        let (path, mut body) = (exchange.target.as_ref()?, std::mem::take(&mut exchange.body));
        let Exchange { method, version, ref headers, ref trace, .. } = *exchange;
        let original = Original { rule, method, version, path, headers, caller: exchange.requester(), trace };
        let comparison = backends.mirror(mirror.backend, &original, &mut body);
        exchange.body = body;
        comparison
    }
}
