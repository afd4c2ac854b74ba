//! The body's declared size, rate limits, the daily quota and the audit trail.

use std::time::Instant;

use http::header::CONTENT_LENGTH;
use http_body::Body;

use super::{
    Exchange, Stage,
    exchange::{Principal, Route},
};
use crate::{
    envelope::{ErrorKind, Refusal, Reply},
    limits::{CallerId, Demand},
};

pub struct Limit<S>(pub S);

impl<S: Stage> Stage for Limit<S> {
    async fn run(&self, exchange: &mut Exchange<'_>) -> Result<Reply, Refusal> {
        let rule = exchange.route()?.rule;
        if declared_length(exchange).is_some_and(|length| length > rule.max_body_bytes) {
            return Err(ErrorKind::TooLarge.into());
        }
        if !rule.public || rule.rate_limit.is_some() {
            let span = exchange.trace.child("ratelimit");
            span.note(admit(exchange).await)?;
        }
        self.0.run(exchange).await
    }
}

/// A body of unknown length is counted as it streams.
fn declared_length(Exchange { body, headers, .. }: &Exchange<'_>) -> Option<u64> {
    body.size_hint().exact().or_else(|| headers.get(CONTENT_LENGTH)?.to_str().ok()?.parse().ok())
}

async fn admit(exchange: &mut Exchange<'_>) -> Result<(), Refusal> {
    let Route { snapshot, rule, .. } = exchange.route()?;
    let (limits, method, principal) = (&exchange.gateway.limits, exchange.method, &exchange.principal);
    let user = principal.caller().and_then(|caller| caller.identity.user_id.as_deref());
    let caller = match (principal, user) {
        (Principal::Key(key), _) => CallerId::ApiKey { hash: &key.hash, tier: &key.tier },
        (_, Some(id)) => CallerId::User { id },
        (_, None) => CallerId::Anonymous,
    };
    let (tiers, tenant, ip) = (&snapshot.file.tiers, principal.tenant(), &exchange.client);
    let verdict = limits.admit(Demand { now: Instant::now(), rule, method, tiers, caller, tenant, ip }).await;
    if let (None, Principal::Key(key)) = (&verdict.refusal, principal) {
        limits.audit(&key.hash, exchange.uri.path(), method, ip);
    }
    let (headers, refusal) = (verdict.headers, verdict.refusal);
    exchange.limit_headers = headers;
    refusal.map_or(Ok(()), Err)
}
