//! One request and its reply, on one connection to one address.

use std::time::Instant;

use axum::body::Body;
use http::response::Parts;
use http::{Response, StatusCode, Version};
use http_body::Body as _;

use super::attempt_error::AttemptError;
use super::backend::{Backend, Lease};
use super::download::{Download, MAX_STREAM_IDLE};
use super::forward::Forwarding;
use super::transport::{Link, SendError};
use super::{headers, tunnel};
use crate::cache;
use crate::config::model::Protocol;
use crate::envelope::{self, CollectError, Content};

impl Forwarding<'_> {
    pub async fn round_trip(&mut self, backend: &Backend, lease: Lease) -> Result<Response<Content>, AttemptError> {
        // A WebSocket handshake exists only in HTTP/1.1, whatever the backend speaks otherwise.
        let protocol = if self.request.upgrade.is_some() { Protocol::Http1 } else { backend.settings.protocol };
        let timeout = self.call.rule.timeout.unwrap_or(backend.settings.timeout);
        let mut idle = (protocol == Protocol::Http1).then(|| Link::idle(&lease.endpoint, self.now)).flatten();
        let mut may_resend = true;
        let (response, mut link, upload) = loop {
            let mut link = match idle.take() {
                Some(link) => link,
                None => {
                    let link = Box::pin(Link::open(&lease.endpoint, protocol, backend.settings.connect_timeout)).await;
                    self.now = Instant::now();
                    link.map_err(AttemptError::of_connecting)?
                }
            };
            let (sent_at, upload) = (self.now, self.request.body.as_ref().and_then(|body| body.progress()));
            let deadline = || upload.as_ref().map_or(sent_at + timeout, |upload| upload.deadline(sent_at, timeout));
            let (backend_url, path) = (&lease.endpoint.backend_url, &self.call.path);
            let sending = link.send(self.request.address(backend, backend_url, path, protocol)?, deadline);
            let failure = match sending.await {
                Ok(response) => break (response, link, upload),
                Err(SendError::Unsent(request)) => {
                    self.request.restore(*request);
                    AttemptError::Unsent
                }
                Err(other) => other.into(),
            };
            // The backend closed an idle connection just as it was taken, which is nobody's fault.
            let went_stale = link.is_reused() && matches!(failure, AttemptError::Unsent | AttemptError::Unanswered(_));
            if !(went_stale && self.request.body.is_some() && std::mem::take(&mut may_resend)) {
                return Err(match upload {
                    Some(upload) => upload.blame(failure),
                    None => failure,
                });
            }
            // This request may be what broke the connection, so a read that was sent counts as an attempt.
            self.attempts += u8::from(!failure.is_unsent());
        };

        let (mut head, body) = response.into_parts();
        head.version = Version::HTTP_11;
        if head.status == StatusCode::SWITCHING_PROTOCOLS {
            self.tunnel = Some(tunnel::open(&mut head, &mut self.request.upgrade, link, lease)?);
            self.is_stream = true;
            return Ok(Response::from_parts(head, Content::Stream(Body::empty())));
        }
        // Drops the backend's reason phrase, which would be wrong if the status changes.
        head.extensions.clear();
        link.note_reply(headers::clean_reply(&mut head.headers)?);
        let long_lived = headers::is_long_lived(&head.headers) || envelope::is_stream(&head, self.call.rule.stream);
        self.is_stream = long_lived;
        let max_pause = if long_lived { timeout.max(MAX_STREAM_IDLE) } else { timeout };
        let mut body = Download::new(body, link, lease, upload, max_pause);
        let content = match body.read_ahead()? {
            Some(whole) => Content::Whole(whole),
            None => match self.buffer_limit(&head, body.size_hint().lower()).filter(|_| !long_lived) {
                Some(limit) => Box::pin(collect(body, limit)).await?,
                None => Content::Stream(Body::new(body.unattended())),
            },
        };
        Ok(Response::from_parts(head, content))
    }

    /// How much of this reply is wanted in memory, for the envelope or to be kept.
    fn buffer_limit(&self, head: &Parts, length: u64) -> Option<usize> {
        if self.call.rule.envelope && envelope::wants_body(head, &self.request.method) {
            return Some(envelope::MAX_BUFFERED_REPLY);
        }
        let fetch = self.call.fetch?;
        (length <= cache::MAX_BODY as u64 && fetch.wants_body(head.status, &head.headers)).then_some(cache::MAX_BODY)
    }
}

async fn collect(body: Download, limit: usize) -> Result<Content, AttemptError> {
    envelope::collect(body, limit).await.map_err(|error| match error {
        CollectError::Body(failure) => failure,
        CollectError::OverBudget => AttemptError::OutOfBuffers,
    })
}
