//! Reading the bodies of the gateway's own requests, and writing their replies.

use std::time::{Duration, SystemTime};

use axum::{
    body::Body,
    extract::{Request, State},
    middleware::Next,
    response::{IntoResponse, Response},
};
use bytes::Bytes;
use http::{HeaderValue, StatusCode, header};
use serde_json::Value;

use super::Shared;
use crate::{
    envelope::{self, CollectError, Content, ErrorKind, Refusal, Stamp},
    pipeline::{self, TRACE_ID},
};

const READ_TIMEOUT: Duration = Duration::from_secs(30);

/// Either side becomes an envelope in [`finish`], which knows the trace id.
pub type Answer = Result<Data, Refusal>;

#[derive(Clone)]
pub struct Data(pub StatusCode, pub Value);

impl From<(StatusCode, Value)> for Data {
    fn from((status, data): (StatusCode, Value)) -> Self {
        Self(status, data)
    }
}

impl IntoResponse for Data {
    fn into_response(self) -> Response {
        (self.0, axum::Extension(self)).into_response()
    }
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        (self.kind.status(), axum::Extension(self)).into_response()
    }
}

pub async fn finish(State(admin): Shared, request: Request, next: Next) -> Response {
    let (trace_id, origin) = (pipeline::trace_id(request.headers()), request.headers().get(header::ORIGIN).cloned());
    let mut reply = next.run(request).await;
    let stamp = Stamp { trace_id: &trace_id, time: SystemTime::now() };
    if let Some(Data(status, data)) = reply.extensions_mut().remove() {
        reply = stamp.success(status, data.to_string().as_bytes()).map(Content::into_body);
    } else if let Some(refusal) = reply.extensions_mut().remove() {
        reply = stamp.refusal(&refusal).map(Content::into_body);
    }
    let headers = reply.headers_mut();
    headers.insert(TRACE_ID, trace_id);
    headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    if let Some(policy) = admin.gateway.snapshot().as_ref().and_then(|snapshot| snapshot.rules.file.cors.as_ref()) {
        pipeline::share_with(policy, origin.as_ref(), headers);
    }
    reply
}

pub async fn read_body(body: Body, limit: usize) -> Result<Bytes, ErrorKind> {
    match tokio::time::timeout(READ_TIMEOUT, envelope::collect(body, limit)).await {
        Ok(Ok(Content::Whole(bytes))) => Ok(bytes),
        Ok(Ok(_)) => Err(ErrorKind::TooLarge),
        Ok(Err(CollectError::Body(_))) => Err(ErrorKind::MalformedRequest),
        Ok(Err(CollectError::OverBudget)) => Err(ErrorKind::Overloaded),
        Err(_) => Err(ErrorKind::RequestTimeout),
    }
}
