//! Asking a service about a caller, a bounded number of calls at a time.

use std::{sync::Arc, time::Duration};

use http::{HeaderMap, HeaderValue, StatusCode, header::CONTENT_TYPE};
use parking_lot::Mutex;
use reqwest::RequestBuilder;
use serde_json::Value;
use tokio::{
    sync::Semaphore,
    time::{Instant, timeout_at},
};
use url::Url;

use super::{call_shares::CallShares, cloud_run::Invoker};
use crate::{
    access,
    google::TokenError,
    outbound::{self, CallError},
    telemetry::Throttle,
};

const MAX_CONCURRENT_CALLS: usize = 32;
/// Calls that are under way or wait for a slot.
const MAX_QUEUED_CALLS: usize = 4096;
/// One user, in all tenants together, has this fraction (1/n) of both.
const USER_SHARE: usize = 4;
/// What one user may have under way.
pub(super) const CALLS_A_USER: usize = MAX_CONCURRENT_CALLS / USER_SHARE;
const QUEUE_TIMEOUT: Duration = Duration::from_secs(2);
/// For a request that sets none.
const CALL_TIMEOUT: Duration = Duration::from_secs(2);
const MAX_REPLY_BYTES: usize = 1 << 20;

/// The request on whose behalf a service is asked.
#[derive(Clone, Copy)]
pub struct OnBehalfOf<'a> {
    /// The request's, if its `Authorization` holds the caller's verified token.
    pub headers: Option<&'a HeaderMap>,
    pub trace_id: &'a HeaderValue,
}

impl OnBehalfOf<'_> {
    pub fn bearer(self) -> Option<String> {
        access::bearer(self.headers?).ok()?.map(String::from)
    }
}

pub(super) struct Service {
    pub name: String,
    invoker: Invoker,
    queue: Semaphore,
    slots: Semaphore,
    users: Arc<CallShares>,
    warnings: Throttle,
    last_call: Mutex<Option<LastCall>>,
}

/// When a call ended, and why it failed.
pub(super) type LastCall = (Instant, Option<String>);

#[derive(Debug, thiserror::Error)]
enum LookUpError {
    #[error("too many look-ups are waiting")]
    QueueFull,
    #[error("too many look-ups of one user are waiting")]
    ShareTaken,
    #[error(transparent)]
    Call(#[from] CallError),
    #[error(transparent)]
    IdToken(#[from] TokenError),
    #[error("the reply, with status {0}, holds no answer")]
    NoAnswer(StatusCode),
}

pub(super) struct ServiceReply {
    pub status: StatusCode,
    pub body: Vec<u8>,
    /// Null unless the body is JSON.
    pub json: Value,
    pub is_html: bool,
}

impl Service {
    pub fn new(name: impl Into<String>, invoker: Invoker) -> Self {
        let (queue, slots) = (Semaphore::new(MAX_QUEUED_CALLS), Semaphore::new(MAX_CONCURRENT_CALLS));
        let users = CallShares::new(CALLS_A_USER, MAX_QUEUED_CALLS / USER_SHARE);
        Self { name: name.into(), invoker, queue, slots, users, warnings: Throttle::new(), last_call: Mutex::default() }
    }

    pub fn last_call(&self) -> Option<LastCall> {
        self.last_call.lock().clone()
    }

    /// Sends `request` to `url` and lets `read` find the answer in the reply. The cause of a failure is logged.
    /// `user` is the one that the call is about, where that is known.
    pub async fn ask<T>(
        &self,
        user: Option<u64>,
        url: &Url,
        request: RequestBuilder,
        read: impl FnOnce(&ServiceReply) -> Option<T>,
    ) -> Option<T> {
        let answer = self
            .call(user, url, request)
            .await
            .and_then(|reply| read(&reply).ok_or(LookUpError::NoAnswer(reply.status)));
        // A full queue says nothing of the service.
        if !matches!(answer, Err(LookUpError::QueueFull | LookUpError::ShareTaken)) {
            *self.last_call.lock() = Some((Instant::now(), answer.as_ref().err().map(ToString::to_string)));
        }
        if let Err(error) = &answer
            && self.warnings.allows()
        {
            tracing::warn!(service = self.name, %error, "a look-up failed");
        }
        answer.ok()
    }

    async fn call(&self, user: Option<u64>, url: &Url, request: RequestBuilder) -> Result<ServiceReply, LookUpError> {
        let _place = self.queue.try_acquire().map_err(|_| LookUpError::QueueFull)?;
        let deadline = Instant::now() + QUEUE_TIMEOUT;
        let _own = match user {
            Some(user) => Some(self.users.begin(user, QUEUE_TIMEOUT).await.ok_or(LookUpError::ShareTaken)?),
            None => None,
        };
        let _slot = timeout_at(deadline, self.slots.acquire()).await.map_err(|_| LookUpError::QueueFull)?;
        let (client, request) = self.invoker.sign(request, url).await?.build_split();
        let mut request = request.map_err(CallError::from)?;
        request.timeout_mut().get_or_insert(CALL_TIMEOUT);
        let reply = client.execute(request).await.map_err(CallError::from)?;
        let (status, content_type) = (reply.status(), reply.headers().get(CONTENT_TYPE));
        let says_html =
            content_type.is_some_and(|value| value.as_bytes().to_ascii_lowercase().starts_with(b"text/html"));
        let body = outbound::read_body(reply, MAX_REPLY_BYTES).await?;
        let json: Value = serde_json::from_slice(&body).unwrap_or_default();
        // Some frameworks label their JSON as HTML.
        let is_html = (says_html && !json.is_object()) || body.trim_ascii_start().starts_with(b"<");
        Ok(ServiceReply { status, body, json, is_html })
    }
}
