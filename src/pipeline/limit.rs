//! Rate limits, the daily quota and the audit trail.

use std::time::Instant;

use super::{
    Exchange, Stage,
    exchange::{Principal, Route},
};
use crate::{
    envelope::{Refusal, Reply},
    limits::{Caller, Demand},
};

pub struct Limit<S>(pub S);

impl<S: Stage> Stage for Limit<S> {
    async fn run(&self, exchange: &mut Exchange<'_>) -> Result<Reply, Refusal> {
        let rule = exchange.route()?.rule;
        if !rule.public || rule.rate_limit.is_some() {
            let span = exchange.trace.child("ratelimit");
            span.note(admit(exchange).await)?;
        }
        self.0.run(exchange).await
    }
}

async fn admit(exchange: &mut Exchange<'_>) -> Result<(), Refusal> {
    let Route { snapshot, rule, .. } = exchange.route()?;
    let (limits, method, principal) = (&exchange.gateway.limits, exchange.method, &exchange.principal);
    let user = principal.caller().and_then(|caller| caller.identity.user_id.as_deref());
    let caller = match (principal, user) {
        (Principal::Key(key), _) => Caller::ApiKey { hash: &key.hash, tier: &key.tier },
        (_, Some(id)) => Caller::User { id },
        (_, None) => Caller::Anonymous,
    };
    let (tiers, tenant, ip) = (&snapshot.file.tiers, principal.tenant(), exchange.client_ip());
    let verdict = limits.admit(Demand { now: Instant::now(), rule, method, tiers, caller, tenant, ip }).await;
    if let (None, Principal::Key(key)) = (&verdict.refusal, principal) {
        limits.audit(&key.hash, exchange.uri.path(), method, ip);
    }
    let (headers, refusal) = (verdict.headers, verdict.refusal);
    exchange.limit_headers = headers;
    refusal.map_or(Ok(()), Err)
}
