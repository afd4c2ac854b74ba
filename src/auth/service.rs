//! Asking token-service or user-sub, a bounded number of calls at a time.

use std::time::Duration;

use http::{HeaderMap, HeaderValue, StatusCode};
use reqwest::RequestBuilder;
use serde_json::Value;
use tokio::{sync::Semaphore, time::timeout};

use crate::{
    access,
    outbound::{self, CallError},
    telemetry::Throttle,
};

const MAX_CONCURRENT_CALLS: usize = 32;
const QUEUE_TIMEOUT: Duration = Duration::from_secs(2);
const CALL_TIMEOUT: Duration = Duration::from_secs(2);
const MAX_REPLY_BYTES: usize = 1 << 20;

/// The request on whose behalf a service is asked.
#[derive(Clone, Copy)]
pub struct OnBehalfOf<'a> {
    /// With one `Authorization`, which has been verified.
    pub headers: &'a HeaderMap,
    pub trace_id: &'a HeaderValue,
}

impl OnBehalfOf<'_> {
    pub(super) fn bearer(self) -> String {
        access::bearer(self.headers).ok().flatten().unwrap_or_default().into()
    }
}

pub(super) struct Service {
    name: &'static str,
    slots: Semaphore,
    warnings: Throttle,
}

#[derive(Debug, thiserror::Error)]
enum LookUpError {
    #[error("too many look-ups are waiting")]
    QueueFull,
    #[error(transparent)]
    Call(#[from] CallError),
    #[error("the reply, with status {0}, holds no answer")]
    NoAnswer(StatusCode),
}

impl Service {
    pub fn new(name: &'static str) -> Self {
        Self { name, slots: Semaphore::new(MAX_CONCURRENT_CALLS), warnings: Throttle::new() }
    }

    /// Sends `request` and lets `read` find the answer in the reply. The cause of a failure is logged.
    pub async fn ask<T>(
        &self,
        request: RequestBuilder,
        read: impl FnOnce(StatusCode, Value) -> Option<T>,
    ) -> Option<T> {
        let answer =
            self.call(request).await.and_then(|(status, body)| read(status, body).ok_or(LookUpError::NoAnswer(status)));
        if let Err(error) = &answer
            && self.warnings.allows()
        {
            tracing::warn!(service = self.name, %error, "a look-up failed");
        }
        answer.ok()
    }

    async fn call(&self, request: RequestBuilder) -> Result<(StatusCode, Value), LookUpError> {
        let _slot = timeout(QUEUE_TIMEOUT, self.slots.acquire()).await.map_err(|_| LookUpError::QueueFull)?;
        let reply = request.timeout(CALL_TIMEOUT).send().await.map_err(CallError::from)?;
        let status = reply.status();
        let body = outbound::read_body(reply, MAX_REPLY_BYTES).await?;
        Ok((status, serde_json::from_slice(&body).unwrap_or_default()))
    }
}
