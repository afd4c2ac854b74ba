//! Holds an admitted request to its rule's schemas. A stranger is refused before this, and learns nothing of them.

use std::sync::Arc;

use bytes::Bytes;
use futures_util::future::Either;
use http_body::Body as _;

use super::{Exchange, Services, Stage, request_body};
use crate::{
    access::{
        Verdict,
        body::{BodyError, MAX_BODY, Start, StartReader},
    },
    config::model::Validation,
    envelope::{ErrorKind, Refusal, Reply},
    json_schema::{Mismatch, Schema},
    validation,
};

pub struct Validate<'s, V, S> {
    pub services: &'s V,
    pub inner: S,
}

impl<V: Services, S: Stage> Stage for Validate<'_, V, S> {
    /// Not `async`, which would enlarge every request's future.
    fn run(&self, exchange: &mut Exchange<'_>) -> impl Future<Output = Result<Reply, Refusal>> {
        match exchange.route.and_then(|route| route.rule.validation.as_deref()).filter(|_| V::VALIDATES) {
            None => Either::Right(self.inner.run(exchange)),
            Some(wanted) => Either::Left(Box::pin(async {
                validate(self.services, exchange, wanted).await?;
                self.inner.run(exchange).await
            })),
        }
    }
}

async fn validate(services: &impl Services, exchange: &mut Exchange<'_>, wanted: &Validation) -> Result<(), Refusal> {
    let span = exchange.trace.child("validate");
    if let Some(schema) = &wanted.query {
        let checked = validation::check_query(schema, exchange.uri_without_token().query().unwrap_or_default());
        let checked = checked.map_err(|found| mismatch(exchange, "query", &found));
        conclude(services, exchange, "query", checked).inspect_err(|refusal| span.fail(refusal))?;
    }
    if let Some(schema) = &wanted.body {
        let checked = check_body(services, exchange, schema, wanted.may_lack_body(exchange.method)).await;
        conclude(services, exchange, "body", checked).inspect_err(|refusal| span.fail(refusal))?;
    }
    Ok(())
}

async fn check_body(
    services: &impl Services,
    exchange: &mut Exchange<'_>,
    schema: &Arc<Schema>,
    may_be_empty: bool,
) -> Result<(), Refusal> {
    let body = if exchange.body.is_end_stream() { Bytes::new() } else { read(services, exchange).await? };
    if body.is_empty() && may_be_empty {
        return Ok(());
    }
    let (size, schema) = (body.len(), schema.clone());
    let checked = services.compute(size, move || validation::check_body(&schema, &body)).await?;
    checked.map_err(|found| mismatch(exchange, "body", &found))
}

/// A body that a condition has read is one chunk by now, which is shared and not copied.
async fn read(services: &impl Services, exchange: &mut Exchange<'_>) -> Result<Bytes, Refusal> {
    validation::check_head(&exchange.headers, exchange.body.size_hint().lower())?;
    let Start { bytes, is_whole } = request_body::read_start(services, exchange, StartReader::whole()).await?;
    if !is_whole || bytes.len() as u64 > exchange.route()?.rule.max_body_bytes.min(MAX_BODY as u64) {
        return Err(BodyError::TooLarge.into());
    }
    exchange.body = bytes.clone().into();
    Ok(bytes)
}

#[cold]
fn mismatch(exchange: &mut Exchange, part: &str, found: &[Mismatch]) -> Refusal {
    for Mismatch { pointer, message } in found {
        exchange.seen.note("validate", Verdict::Fail, || format!("{part}{pointer}: {message}"));
    }
    exchange.details = Some(Box::new(serde_json::json!(found)));
    Refusal::new(ErrorKind::InvalidPayload, format!("The request {part} does not match its schema."))
}

fn conclude(
    services: &impl Services,
    exchange: &mut Exchange,
    part: &'static str,
    checked: Result<(), Refusal>,
) -> Result<(), Refusal> {
    match &checked {
        Ok(()) => exchange.seen.note("validate", Verdict::Pass, || format!("the {part} is as its schema allows")),
        Err(refusal) => {
            services.count_invalid(exchange.route()?.rule, part);
            if exchange.details.is_none() {
                exchange.seen.note("validate", Verdict::Fail, || refusal.reason.to_string());
            }
        }
    }
    checked
}
