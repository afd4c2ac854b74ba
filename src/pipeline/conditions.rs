//! `x-condition`, and reading as much of the body as it needs.

use std::time::{Duration, Instant};

use async_compression::tokio::bufread::GzipDecoder;
use axum::body::Body;
use bytes::Bytes;
use http::{HeaderMap, header::CONTENT_ENCODING};
use http_body::Body as _;
use tokio::io::AsyncReadExt;

use super::{Exchange, Stage, exchange::Route};
use crate::{
    access::conditions::{self, BodyKind, Facts, MAX_BODY},
    envelope::{self, CollectError, Content, ErrorKind, Refusal, Reply},
    telemetry::Check,
};

/// For the whole of a body that a condition reads.
const READ_TIMEOUT: Duration = Duration::from_secs(30);
/// How much of a compressed body is read, and how much of that decompressed, to see what it opens with.
const COMPRESSED_START: usize = 4096;
const DECOMPRESSED_START: u64 = 1024;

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
        return pass_if_upload(body, headers).await;
    }
    let mut is_structured = conditions::body_kind(headers) != BodyKind::Sniff;
    if is_structured && body.size_hint().lower() > MAX_BODY as u64 {
        return Err(ErrorKind::TooLarge);
    }
    let mut limit = if is_structured { MAX_BODY } else { 0 };
    loop {
        let content = collect(body, limit).await?;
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

/// A compressed body passes only if it is plainly neither JSON nor a form. Only gzip is looked into:
/// the other codings need megabytes of memory, or backends disagree on them.
async fn pass_if_upload(body: Body, headers: &HeaderMap) -> Result<Content, ErrorKind> {
    let is_gzip =
        headers.get_all(CONTENT_ENCODING).iter().map(|coding| coding.as_bytes().eq_ignore_ascii_case(b"gzip"));
    if !is_gzip.eq([true]) || conditions::body_kind(headers) != BodyKind::Sniff {
        return Err(ErrorKind::UnsupportedEncoding);
    }
    let content = collect(body, COMPRESSED_START).await?;
    let mut opening = Vec::new();
    if let Content::Whole(start) | Content::Partial(start, _) = &content {
        // An error only cuts the opening short.
        GzipDecoder::new(&start[..]).take(DECOMPRESSED_START).read_to_end(&mut opening).await.ok();
    }
    match conditions::opens_with_brace(&opening) {
        Some(false) => Ok(Content::Stream(content.into_body())),
        _ => Err(ErrorKind::UnsupportedEncoding),
    }
}

async fn collect(body: Body, limit: usize) -> Result<Content, ErrorKind> {
    envelope::collect(body, limit).await.map_err(|error| match error {
        CollectError::Body(_) => ErrorKind::MalformedRequest,
        CollectError::OverBudget => ErrorKind::Overloaded,
    })
}
