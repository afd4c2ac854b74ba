//! `x-condition`, and reading as much of the body as it needs.

use std::time::{Duration, Instant};

use axum::body::Body;
use bytes::Bytes;
use http::HeaderMap;
use http_body::Body as _;

use super::{Exchange, Stage, exchange::Route};
use crate::{
    access::conditions::{self, BodyKind, Facts, MAX_BODY},
    envelope::{self, CollectError, Content, ErrorKind, Refusal, Reply},
    telemetry::Check,
};

/// For the whole of a body that a condition reads.
const READ_TIMEOUT: Duration = Duration::from_secs(30);

pub struct CheckConditions<S>(pub S);

impl<S: Stage> Stage for CheckConditions<S> {
    async fn run(&self, exchange: &mut Exchange<'_>) -> Result<Reply, Refusal> {
        let rule = exchange.route()?.rule;
        if exchange.gateway.settings.rbac_enabled && !rule.conditions.is_empty() {
            let needs_body = !exchange.body.is_end_stream() && conditions::reads_body(rule);
            let body = if needs_body { Box::pin(read_body(exchange)).await? } else { None };
            check(exchange, body.as_deref())?;
        }
        self.0.run(exchange).await
    }
}

fn check(exchange: &mut Exchange<'_>, body: Option<&[u8]>) -> Result<(), Refusal> {
    let Route { rule, matched, .. } = exchange.route()?;
    let identity = exchange.principal.caller().map(|caller| &caller.identity);
    let facts = Facts { identity, matched: &matched, query: exchange.uri.query(), headers: &exchange.headers, body };
    let result = conditions::check(rule, &facts);
    exchange.condition_check = Check::of(result.is_ok());
    result
}

/// The body if it is of a kind that is read. Either way all of it is left to be forwarded.
async fn read_body(exchange: &mut Exchange<'_>) -> Result<Option<Bytes>, Refusal> {
    let began = Instant::now();
    let reading = read_if_structured(std::mem::take(&mut exchange.body), &exchange.headers);
    let content = tokio::time::timeout(READ_TIMEOUT, reading).await;
    exchange.waited += began.elapsed();
    let content = content.map_err(|_| ErrorKind::RequestTimeout)??;
    let whole = if let Content::Whole(bytes) = &content { Some(bytes.clone()) } else { None };
    exchange.body = content.into_body();
    Ok(whole)
}

async fn read_if_structured(mut body: Body, headers: &HeaderMap) -> Result<Content, ErrorKind> {
    if conditions::is_compressed(headers) {
        return Err(ErrorKind::UnsupportedEncoding);
    }
    let mut is_structured = conditions::body_kind(headers) != BodyKind::Sniff;
    if is_structured && body.size_hint().lower() > MAX_BODY as u64 {
        return Err(ErrorKind::TooLarge);
    }
    let mut limit = if is_structured { MAX_BODY } else { 0 };
    loop {
        let content = envelope::collect(body, limit).await.map_err(|error| match error {
            CollectError::Body(_) => ErrorKind::MalformedRequest,
            CollectError::OverBudget => ErrorKind::Overloaded,
        })?;
        let Content::Partial(start, _) = &content else { return Ok(content) };
        match conditions::opens_with_brace(start) {
            Some(true) => is_structured = true,
            Some(false) if !is_structured => return Ok(content),
            _ => {}
        }
        if start.len() > MAX_BODY {
            return Err(ErrorKind::TooLarge);
        }
        limit = if is_structured { MAX_BODY } else { (start.len() * 2).min(MAX_BODY) };
        body = content.into_body();
    }
}
