//! Reading the start of a request's body for its checks, and sending the rest through its guard.

use std::{
    mem::take,
    pin::{Pin, pin},
    sync::Arc,
    task::{Context, Poll, ready},
};

use axum::body::Body;
use bytes::Bytes;
use futures_util::poll;
use http_body::{Body as _, Frame, SizeHint};
use parking_lot::Mutex;

use super::{BodyUse, Exchange, Services, read_deadline::ReadDeadline};
use crate::{
    access::{
        Denial,
        body::{BodyGuard, Start, StartReader},
    },
    batch_scheduling::yield_if,
    envelope::{self, Buffer, CollectError, Content, ErrorKind},
};

/// A backend's connection copies each frame whole, into a buffer that it keeps and that no budget counts.
const MAX_FRAME: usize = 64 << 10;

/// Leaves the rest of the body in the exchange.
pub async fn read_start(
    services: &impl Services,
    exchange: &mut Exchange<'_>,
    reader: StartReader,
) -> Result<Start, ErrorKind> {
    let start = read_enough(exchange, reader).await;
    services.note_body(BodyUse::Read(start.as_ref().ok()));
    start
}

async fn read_enough(exchange: &mut Exchange<'_>, mut reader: StartReader) -> Result<Start, ErrorKind> {
    if reader.has_enough(&[]) {
        return Ok(Start::default());
    }
    let deadline = ReadDeadline::new();
    let mut reading = pin!(envelope::collect_until(take(&mut exchange.body), 0, |read| {
        deadline.extend(read.len());
        reader.has_enough(read)
    }));
    // A body that has already come needs no timer, and a dry run has no runtime to set one on.
    // One that came with its head is handed over only when the connection is next polled.
    let mut polled = poll!(&mut reading);
    if polled.is_pending() {
        yield_if(true).await;
        polled = poll!(&mut reading);
    }
    let content = match polled {
        Poll::Ready(content) => content,
        Poll::Pending => {
            let content = deadline.wait_for(reading).await;
            exchange.waited += deadline.elapsed();
            content.ok_or(ErrorKind::RequestTimeout)?
        }
    };
    let (bytes, rest) = match content {
        Ok(Content::Whole(bytes)) => (bytes, Body::empty()),
        Ok(Content::Partial(bytes, rest)) => (bytes, rest),
        Ok(Content::Stream(rest)) => (Bytes::new(), rest),
        Err(CollectError::Body(_)) => return Err(ErrorKind::MalformedRequest),
        Err(CollectError::OverBudget) => return Err(ErrorKind::Overloaded),
    };
    let is_whole = has_ended(&rest);
    exchange.body = rest;
    Ok(Start { bytes, is_whole })
}

/// Where a guard leaves its reason for aborting a request that is already being forwarded.
#[derive(Clone, Default)]
pub struct LateDenial(Arc<Mutex<Option<Denial>>>);

impl LateDenial {
    pub fn take(self) -> Option<Denial> {
        self.0.lock().take()
    }
}

/// Makes `body` whole again. The guard sees the start at once, so that no backend hears of a request that fails there.
pub fn restore(
    body: &mut Body,
    start: Option<Start>,
    guard: Option<Box<BodyGuard>>,
) -> Result<Option<LateDenial>, Denial> {
    if start.is_none() && guard.is_none() {
        return Ok(None);
    }
    let Start { bytes, is_whole } = start.unwrap_or_default();
    if is_whole {
        guard.map(|mut guard| guard.scan(&bytes, true)).transpose()?;
        *body = bytes.into();
        return Ok(None);
    }
    let late = LateDenial::default();
    let mut rejoined = Rejoined {
        passed: Bytes::new(),
        held: Buffer::default(),
        rest: Rest::Open(take(body)),
        guard,
        late: late.clone(),
    };
    rejoined.admit(bytes, false)?;
    *body = Body::new(rejoined);
    Ok(Some(late))
}

/// A body of known length is whole at its last byte, even if HTTP/2 has yet to say so.
fn has_ended(body: &Body) -> bool {
    body.is_end_stream() || body.size_hint().exact() == Some(0)
}

/// The start of a body and then its rest, each byte once the guard has passed it.
struct Rejoined {
    passed: Bytes,
    held: Buffer,
    rest: Rest,
    guard: Option<Box<BodyGuard>>,
    late: LateDenial,
}

enum Rest {
    Open(Body),
    Ended,
    /// It must never seem to have ended, or the backend would take it for whole.
    Refused,
}

impl Rejoined {
    fn admit(&mut self, chunk: Bytes, is_end: bool) -> Result<(), Denial> {
        let Some(guard) = &mut self.guard else {
            self.passed = chunk;
            return Ok(());
        };
        let is_joined = !self.held.is_empty();
        if is_joined && !self.held.push(&chunk) {
            return Err(ErrorKind::Overloaded.into());
        }
        let count = guard.scan(if is_joined { self.held.as_ref() } else { &chunk }, is_end)?;
        if is_joined && count == 0 {
            return Ok(());
        }
        let mut window = take(&mut self.held).into_bytes_or(chunk);
        self.passed = window.split_to(count);
        if self.held.push(&window) { Ok(()) } else { Err(ErrorKind::Overloaded.into()) }
    }
}

impl http_body::Body for Rejoined {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, axum::Error>>> {
        while self.passed.is_empty() {
            let rest = match &mut self.rest {
                Rest::Open(rest) => rest,
                Rest::Ended => return Poll::Ready(None),
                Rest::Refused => return Poll::Ready(Some(Err(axum::Error::new("the body failed its checks")))),
            };
            let frame = ready!(Pin::new(&mut *rest).poll_frame(cx)).transpose()?;
            let is_end = frame.is_none() || has_ended(rest);
            match self.admit(frame.and_then(|frame| frame.into_data().ok()).unwrap_or_default(), is_end) {
                Ok(()) if is_end => self.rest = Rest::Ended,
                Ok(()) => {}
                Err(denial) => {
                    *self.late.0.lock() = Some(denial);
                    (self.rest, self.passed) = (Rest::Refused, Bytes::new());
                }
            }
        }
        let length = self.passed.len().min(MAX_FRAME);
        Poll::Ready(Some(Ok(Frame::data(self.passed.split_to(length)))))
    }

    fn is_end_stream(&self) -> bool {
        self.passed.is_empty() && matches!(self.rest, Rest::Ended)
    }

    fn size_hint(&self) -> SizeHint {
        let rest = match &self.rest {
            Rest::Open(rest) => rest.size_hint().exact(),
            Rest::Ended => Some(0),
            Rest::Refused => None,
        };
        let read = (self.passed.len() + self.held.as_ref().len()) as u64;
        rest.and_then(|rest| rest.checked_add(read)).map(SizeHint::with_exact).unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use http_body_util::BodyExt;

    use super::*;

    #[tokio::test]
    async fn a_large_start_goes_on_whole_in_small_frames() {
        let sent: Bytes = (0..3 * MAX_FRAME + 7).map(|at| (at % 251) as u8).collect();
        let (start, rest) = (sent.slice(..sent.len() - 3), sent.slice(sent.len() - 3..));
        let (mut body, mut received) = (Body::from(rest), Vec::new());
        assert!(restore(&mut body, Some(Start { bytes: start, is_whole: false }), None).is_ok());
        while !body.is_end_stream() {
            assert_eq!(body.size_hint().exact(), Some((sent.len() - received.len()) as u64));
            let data = body.frame().await.unwrap().unwrap().into_data().unwrap();
            assert!(data.len() <= MAX_FRAME);
            received.extend_from_slice(&data);
        }
        assert_eq!(received, sent);
    }
}
