//! A served request's body, as far as it is known.

use std::{
    pin::Pin,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    task::{Context, Poll},
};

use axum::body::Body;
use bytes::Bytes;
use http_body::{Frame, SizeHint};
use http_body_util::BodyExt;

use super::{Need, Replay};
use crate::{
    config::model::Rule,
    envelope::{ErrorKind, Refusal},
    pipeline::{
        Exchange,
        shadow::served::{BodyLength, Served},
    },
};

/// It declares what the client's body declared, since the checks go by that. If it was not kept, reading it fails.
pub struct KeptBody {
    bytes: Option<Bytes>,
    declared: Option<u64>,
    has_ended: bool,
    was_missed: Arc<AtomicBool>,
}

impl KeptBody {
    /// The body, and the flag that it sets if it is read in vain.
    pub fn of(served: &Served) -> (Body, Option<Arc<AtomicBool>>) {
        let declared = match served.length {
            BodyLength::NoBody => return (Body::empty(), None),
            BodyLength::Declared(length) => Some(length),
            BodyLength::Undeclared => None,
        };
        let (bytes, was_missed) = (served.recorded.more().body.clone(), Arc::<AtomicBool>::default());
        (Body::new(Self { bytes, declared, has_ended: false, was_missed: was_missed.clone() }), Some(was_missed))
    }
}

impl http_body::Body for KeptBody {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(mut self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, axum::Error>>> {
        Poll::Ready(match self.bytes.take() {
            Some(bytes) => {
                (self.has_ended, self.declared) = (true, Some(0));
                Some(Ok(Frame::data(bytes)))
            }
            None if self.has_ended => None,
            None => {
                self.was_missed.store(true, Relaxed);
                Some(Err(axum::Error::new("the body was not kept")))
            }
        })
    }

    fn is_end_stream(&self) -> bool {
        self.has_ended
    }

    fn size_hint(&self) -> SizeHint {
        self.declared.map(SizeHint::with_exact).unwrap_or_default()
    }
}

impl Replay<'_> {
    /// Whatever would abort the request while its body goes to a backend: its guard, or its length.
    pub(super) async fn send_body(&self, exchange: &mut Exchange<'_>) -> Result<(), Refusal> {
        if self.has_guard.load(Relaxed) {
            while let Some(frame) = exchange.body.frame().await {
                frame.map_err(|_| ErrorKind::MalformedRequest)?;
            }
        }
        match self.served.length {
            BodyLength::Undeclared => self.check_undeclared_length(exchange.route()?.rule.max_body_bytes),
            BodyLength::NoBody | BodyLength::Declared(_) => Ok(()),
        }
    }

    fn check_undeclared_length(&self, allowed: u64) -> Result<(), Refusal> {
        let Served { recorded, error, .. } = self.served;
        let live_max = self.served.rule().filter(|_| recorded.has_passed).map(|rule| rule.max_body_bytes);
        let (at_least, at_most) = match (&recorded.more().body, live_max) {
            (Some(body), _) => (body.len() as u64, body.len() as u64),
            (None, Some(max)) if *error == Some(ErrorKind::TooLarge) && !recorded.more().was_denied_late => {
                (max.saturating_add(1), u64::MAX)
            }
            (None, Some(max)) if !recorded.more().was_denied_late => (0, max),
            // A body that nobody has counted is taken to be within the default.
            (None, _) => (0, Rule::USUAL_MAX_BODY_BYTES),
        };
        if at_least > allowed {
            return Err(ErrorKind::TooLarge.into());
        }
        if at_most > allowed { Err(self.miss(Need::Body)) } else { Ok(()) }
    }
}
