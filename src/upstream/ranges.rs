//! Keeps a client from joining the start of an envelope to a range of the backend's own bytes.
//!
//! Only the reply tells whether a range is of something enveloped. If it is, the backend is asked
//! again for the whole, which HTTP allows as the answer to any `Range`.

use http::header::{IF_RANGE, RANGE};
use http::{HeaderMap, Response, StatusCode};

use super::attempt::Attempted;
use super::backend::Backend;
use super::forward::Forwarding;
use super::pass::Pass;
use crate::envelope::{self, Content};

#[derive(Clone, Copy)]
pub enum Asked<'b> {
    Primary,
    Fallback(&'b Backend),
}

impl Forwarding<'_> {
    #[inline]
    pub fn is_range_reply(&self, result: &Attempted) -> bool {
        let status = result.as_ref().map(Response::status);
        matches!(status, Ok(StatusCode::PARTIAL_CONTENT | StatusCode::RANGE_NOT_SATISFIABLE))
            && self.call.rule.envelope
            && self.request.is_read()
    }

    /// A fallback backend gets one attempt: the client has waited through the retries already.
    pub async fn ask(&mut self, asked: Asked<'_>) -> Attempted {
        match asked {
            Asked::Primary => {
                // Each question has its own retries.
                let earlier = std::mem::take(&mut self.attempts);
                let result = self.run(self.primary).await;
                self.attempts += earlier;
                result
            }
            Asked::Fallback(backend) => {
                self.attempt(&mut Pass::ask(backend, self.call.rule, self.call.caller, self.now)?).await
            }
        }
    }

    pub async fn whole_if_enveloped(&mut self, ranged: Attempted, asked: Asked<'_>) -> Attempted {
        let (head, content) = ranged?.into_parts();
        let may_be_enveloped = envelope::is_part_of_enveloped(&head, self.call.rule.stream) != Some(false);
        let Some(range) = may_be_enveloped.then(|| self.take_byte_range()).flatten() else {
            return Ok(Response::from_parts(head, content));
        };
        // One that is still coming holds a slot of the backend, which the next question may need.
        let kept = Some(content).filter(|content| matches!(content, Content::Whole(_)));
        let kept = kept.map(|content| (Response::from_parts(head, content), self.last_reply.take()));

        let (head, content) = self.ask(asked).await?.into_parts();
        if !head.status.is_success() || envelope::is_enveloped_data(&head, self.call.rule.stream) {
            return Ok(Response::from_parts(head, content));
        }
        drop(content);
        match kept {
            Some((reply, last_reply)) => {
                (self.last_reply, self.is_stream) = (last_reply, false);
                Ok(reply)
            }
            None => {
                self.request.headers()?.extend(range);
                self.ask(asked).await
            }
        }
    }

    /// Takes out the fields that ask for a range of bytes. A range of items is whole JSON, and is left alone.
    pub fn take_byte_range(&mut self) -> Option<HeaderMap> {
        let fields = self.request.headers().ok()?;
        let is_in_bytes =
            |range: &[u8]| range.first_chunk::<5>().is_some_and(|unit| unit.eq_ignore_ascii_case(b"bytes"));
        fields.get_all(RANGE).iter().any(|range| is_in_bytes(range.as_bytes())).then(|| {
            [RANGE, IF_RANGE].into_iter().filter_map(|name| Some((name.clone(), fields.remove(name)?))).collect()
        })
    }
}
