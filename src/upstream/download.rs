//! A reply's body on its way from the backend.

use std::collections::VecDeque;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};

use bytes::Bytes;
use http_body::{Body, Frame, SizeHint};
use hyper::body::Incoming;

use super::attempt_error::AttemptError;
use super::backend::Lease;
use super::transport::Link;
use super::upload::Progress;
use crate::batch_scheduling::BodyPace;

/// How long an event stream, a gRPC call or a tunnel may be quiet.
pub const MAX_STREAM_IDLE: Duration = Duration::from_secs(300);
/// Frames taken in along with the head.
const MAX_READ_AHEAD: usize = 4;

/// Holds the connection and the backend's concurrency slot until the body ends. Dropped before
/// that, it cancels the request.
pub struct Download {
    ahead: VecDeque<Frame<Bytes>>,
    body: Incoming,
    /// `None` once the body has ended.
    source: Option<(Box<Link>, Lease)>,
    upload: Option<Arc<Progress>>,
    max_pause: Duration,
    /// Only time spent waiting on the backend counts, not time that a slow client takes.
    waiting_since: Option<Instant>,
    /// The attempt has returned, so the body must report a failure itself.
    unattended: bool,
    /// A failure is held back for one poll, so that the server first sends the bytes that came before it.
    failure: Option<Box<AttemptError>>,
    pace: BodyPace,
}

impl Download {
    pub fn new(
        body: Incoming,
        link: Box<Link>,
        lease: Lease,
        upload: Option<Arc<Progress>>,
        max_pause: Duration,
    ) -> Self {
        let source = Some((link, lease));
        Self {
            ahead: VecDeque::new(),
            body,
            source,
            upload,
            max_pause,
            waiting_since: None,
            unattended: false,
            failure: None,
            pace: BodyPace::default(),
        }
    }

    /// Takes in what came with the head, without waiting, and returns it if it is the whole body.
    ///
    /// Most replies end here. So does one that was cut at once, while it can still be retried.
    pub fn read_ahead(&mut self) -> Result<Option<Bytes>, AttemptError> {
        while self.ahead.len() < MAX_READ_AHEAD && !self.body.is_end_stream() {
            let Some((link, _)) = &mut self.source else { break };
            match link.advance(|cx| Pin::new(&mut self.body).poll_frame(cx)) {
                Poll::Pending => return Ok(None),
                Poll::Ready(None) => self.finish(),
                Poll::Ready(Some(Err(error))) => return Err(self.blame(AttemptError::Garbled(error))),
                Poll::Ready(Some(Ok(frame)))
                    if frame.is_data() && self.ahead.is_empty() && self.body.is_end_stream() =>
                {
                    self.finish();
                    return Ok(frame.into_data().ok());
                }
                Poll::Ready(Some(Ok(frame))) => self.ahead.push_back(frame),
            }
        }
        if self.body.is_end_stream() {
            self.finish();
        }
        Ok(self.is_end_stream().then(Bytes::new))
    }

    /// From here on the body goes straight to the client, and reports its own failure.
    pub fn unattended(self) -> Self {
        Self { unattended: true, ..self }
    }

    fn finish(&mut self) {
        if let Some((link, lease)) = self.source.take() {
            link.release(&lease.endpoint);
        }
    }

    fn blame(&self, failure: AttemptError) -> AttemptError {
        match &self.upload {
            Some(upload) => upload.blame(failure),
            None => failure,
        }
    }
}

impl Body for Download {
    type Data = Bytes;
    type Error = AttemptError;

    fn poll_frame(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, AttemptError>>> {
        let this = self.get_mut();
        if let Some(frame) = this.ahead.pop_front() {
            return Poll::Ready(Some(Ok(frame)));
        }
        // A stream may stay open for hours, so it gives back the room that its first frames took.
        this.ahead.shrink_to_fit();
        if let Some(failure) = this.failure.take() {
            return Poll::Ready(Some(Err(*failure)));
        }
        let Some((link, _)) = &mut this.source else { return Poll::Ready(None) };
        ready!(this.pace.poll_ready(cx));
        let deadline = || {
            let since = *this.waiting_since.get_or_insert_with(Instant::now);
            this.upload.as_ref().map_or(since + this.max_pause, |upload| upload.deadline(since, this.max_pause))
        };
        let polled = ready!(link.drive(cx, |cx| Pin::new(&mut this.body).poll_frame(cx), deadline));
        this.waiting_since = None;
        let failure = match polled {
            None => this.blame(AttemptError::TimedOut),
            Some(Some(Err(error))) => this.blame(AttemptError::Garbled(error)),
            Some(frame) => {
                if frame.is_none() || this.body.is_end_stream() {
                    this.finish();
                }
                let frame = frame.and_then(Result::ok);
                this.pace.note(frame.as_ref().and_then(Frame::data_ref).map_or(0, Bytes::len));
                return Poll::Ready(frame.map(Ok));
            }
        };
        // `source` stays, so that a body that has failed never claims to have ended.
        if let Some((_, lease)) = this.source.as_ref().filter(|_| this.unattended) {
            lease.state.report.reply_cut(lease.endpoint.address, &failure);
        }
        this.failure = Some(Box::new(failure));
        cx.waker().wake_by_ref();
        Poll::Pending
    }

    fn is_end_stream(&self) -> bool {
        self.ahead.is_empty() && self.source.is_none()
    }

    fn size_hint(&self) -> SizeHint {
        let ahead: usize = self.ahead.iter().filter_map(Frame::data_ref).map(Bytes::len).sum();
        let length = self.body.size_hint().exact().and_then(|rest| rest.checked_add(ahead as u64));
        length.map(SizeHint::with_exact).unwrap_or_default()
    }
}
