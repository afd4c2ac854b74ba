//! A request's whole dealing with its backend: attempts and retries, then fallbacks.

use std::time::{Duration, Instant};

use axum::body::Body;
use http::Request;
use smallvec::SmallVec;

use super::attempt::{Attempted, has_failed};
use super::attempt_error::AttemptError;
use super::backend::Backend;
use super::guard::clock;
use super::outgoing::Outgoing;
use super::pass::Pass;
use super::ranges::Asked;
use super::{Backends, Call, LastReply, Outcome, Tunnel};
use crate::cache::ReplySource;
use crate::config::model::EndStreams;
use crate::envelope::ErrorKind;

/// The pause before the second and the third attempt; each varies by a quarter either way.
const BACKOFF: [Duration; 2] = [Duration::from_millis(100), Duration::from_millis(300)];

/// One request's state across its attempts.
pub struct Forwarding<'a> {
    pub call: Call<'a>,
    /// The backend that `call` names.
    pub(super) primary: &'a Backend,
    pub request: Outgoing,
    pub attempts: u8,
    /// The ids of the addresses that have failed it.
    pub tried: SmallVec<[u64; 2]>,
    /// Read again after every wait.
    pub now: Instant,
    pub last_reply: Option<LastReply>,
    /// The latest reply is a stream, a gRPC call or a WebSocket.
    pub is_stream: bool,
    /// It carries nothing until it is started.
    pub tunnel: Option<Box<Tunnel>>,
}

impl Backends {
    /// Apart from [`Self::forward`], whose future would otherwise keep room for the request twice.
    pub fn prepare<'a>(&'a self, call: Call<'a>, request: Request<Body>) -> Result<Forwarding<'a>, ErrorKind> {
        let backend = self.list.get(call.backend).ok_or(ErrorKind::Internal)?;
        let mut request = Outgoing::new(request, call.rule.max_body_bytes);
        request.keeps_headers = call.rule.end_streams != EndStreams::Never;
        Ok(Forwarding {
            request,
            call,
            primary: backend,
            attempts: 0,
            tried: SmallVec::new(),
            now: Instant::now(),
            last_reply: None,
            is_stream: false,
            tunnel: None,
        })
    }

    /// Dropping the future, as a client's hang-up does, cancels the backend's request.
    pub async fn forward(&self, forwarding: &mut Forwarding<'_>) -> Outcome {
        let (backend, began) = (forwarding.primary, forwarding.now);
        let mut result = forwarding.run(backend).await;
        if forwarding.is_range_reply(&result) {
            result = Box::pin(forwarding.whole_if_enveloped(result, Asked::Primary)).await;
        }
        let mut answered_by = forwarding.call.backend;
        let mut source = if forwarding.is_stream { ReplySource::Stream } else { ReplySource::Backend };
        if forwarding.needs_fallback(&result)
            && let Some((reply, index, kind)) = Box::pin(self.fall_back(forwarding, backend)).await
        {
            (result, answered_by, source) = (Ok(reply), index, kind);
        }
        Outcome {
            is_in_doubt: result.as_ref().is_err_and(AttemptError::leaves_doubt),
            result: result.inspect_err(|cause| backend.state.report.refused(cause)).map_err(|cause| cause.refusal()),
            source,
            attempts: forwarding.attempts,
            backend: answered_by,
            waited: forwarding.now - began,
            last_reply: forwarding.last_reply.take(),
        }
    }
}

impl Forwarding<'_> {
    pub(super) async fn run(&mut self, backend: &Backend) -> Attempted {
        let is_read = self.request.is_read();
        if let Some(body) = self.request.body.as_mut().filter(|body| is_read && body.is_streaming()) {
            Box::pin(body.hold_if_small()).await?;
            self.now = Instant::now();
            // It may be too large to send again, as a range of an enveloped reply would need.
            if self.call.rule.envelope {
                self.take_byte_range();
            }
        }
        let mut pass = Pass::ask(backend, self.call.rule, self.call.caller, self.now)?;
        backend.state.budget.note_request(clock(self.now));
        loop {
            let pause = {
                let result = self.attempt(&mut pass).await;
                let Some(pause) = self.retry_after(&pass, &result) else {
                    pass.settle(self.now);
                    return result;
                };
                pause
            };
            backend.state.report.retrying(self.attempts + 1);
            Box::pin(tokio::time::sleep(pause)).await;
            self.now = Instant::now();
        }
    }

    /// The pause before another attempt, if there is to be one.
    fn retry_after(&self, pass: &Pass, result: &Attempted) -> Option<Duration> {
        // A write keeps its body only while none of it has been sent.
        let may_repeat = self.request.body.is_some() && self.attempts <= self.call.rule.retry;
        if !has_failed(result) || !may_repeat || !pass.allows_retry() {
            return None;
        }
        let pause = BACKOFF.get(usize::from(self.attempts).checked_sub(1)?)?;
        let (backend, now) = (pass.backend, clock(self.now));
        // Taking an unsent request to a working address adds nothing to the backend's load.
        let is_free = result.as_ref().is_err_and(AttemptError::is_unsent)
            && self
                .tried
                .last()
                .is_some_and(|&id| backend.addresses.has_fit_other_than(id, self.call.caller.ids().user, now));
        if !is_free && !backend.take_retry(self.call.caller.ids().tenant, now) {
            backend.state.report.gave_up(&"the retry budget is spent");
            return None;
        }
        Some(pause.mul_f64(0.75 + fastrand::f64() / 2.0))
    }

    fn needs_fallback(&self, result: &Attempted) -> bool {
        (has_failed(result) || matches!(result, Err(AttemptError::CircuitOpen(_)))) && self.request.is_read()
    }
}
