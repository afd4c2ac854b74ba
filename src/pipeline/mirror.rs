//! A rule's `mirror`: sends a copy of the request beside the real one.

use super::{Exchange, live::Live};
use crate::{
    cache::Fetch,
    envelope::{ErrorKind, Refusal, Reply},
    upstream::Original,
};

impl Live<'_> {
    pub(super) async fn send_with_mirror(
        &self,
        exchange: &mut Exchange<'_>,
        fetch: Option<&Fetch<'_>>,
    ) -> Result<Reply, Refusal> {
        let (rule, snapshot) = (exchange.route()?.rule, self.snapshot.ok_or(ErrorKind::Internal)?);
        let mirror = rule.mirror.filter(|it| it.copies(exchange.method) && fastrand::f64() * 100.0 < it.percent);
        let comparison = mirror.and_then(|mirror| {
            let mut body = std::mem::take(&mut exchange.body);
            let original = exchange.target.as_ref().map(|path| Original {
                rule,
                method: exchange.method,
                version: exchange.version,
                path,
                headers: &exchange.headers,
                caller: exchange.requester(),
                trace: &exchange.trace,
            });
            let comparison =
                original.and_then(|original| snapshot.backends.mirror(mirror.backend, &original, &mut body));
            exchange.body = body;
            comparison
        });
        let result = self.send_or_call(exchange, fetch).await;
        if let Some(comparison) = comparison {
            // The copy's task may have ended already.
            comparison.send(exchange.last_reply.as_ref().map(|reply| reply.status)).ok();
        }
        result
    }
}
