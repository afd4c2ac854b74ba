//! A reply's body on its way to the client, in pieces small enough to keep buffers small.

use std::{
    pin::Pin,
    task::{Context, Poll, ready},
};

use bytes::Bytes;
use http::{Response, header::CONTENT_LENGTH};
use http_body::{Body, Frame, SizeHint};

use super::connection::InFlight;
use crate::{
    batch_scheduling::BodyPace,
    envelope::{Content, Reply},
};

const MAX_PIECE_BYTES: usize = 32 << 10;

pub struct ReplyBody {
    held: Bytes,
    rest: Option<axum::body::Body>,
    /// A piece has gone out, and the next has not been asked for.
    is_offered: bool,
    pace: BodyPace,
    request: InFlight,
}

impl ReplyBody {
    pub fn attach(reply: Reply, is_head: bool, request: InFlight) -> Response<Self> {
        let (mut head, content) = reply.into_parts();
        let (held, rest) = match content {
            _ if is_head => {
                if let Some(length @ 1..) = content.known_length() {
                    head.headers.insert(CONTENT_LENGTH, length.into());
                }
                (Bytes::new(), None)
            }
            Content::Whole(body) => (body, None),
            Content::Partial(start, rest) => (start, Some(rest)),
            Content::Stream(body) => (Bytes::new(), Some(body)),
        };
        Response::from_parts(head, Self { held, rest, is_offered: false, pace: BodyPace::default(), request })
    }

    fn note_taken(&mut self) {
        if std::mem::take(&mut self.is_offered) {
            self.request.0.activity.note_taken();
        }
    }
}

impl Body for ReplyBody {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, axum::Error>>> {
        self.note_taken();
        ready!(self.pace.poll_ready(cx));
        while self.held.is_empty() {
            let Some(rest) = &mut self.rest else { return Poll::Ready(None) };
            match ready!(Pin::new(rest).poll_frame(cx)) {
                Some(Ok(frame)) if frame.is_data() => self.held = frame.into_data().unwrap_or_default(),
                end_or_trailers => return Poll::Ready(end_or_trailers),
            }
        }
        let piece = match self.held.len() {
            ..=MAX_PIECE_BYTES => std::mem::take(&mut self.held),
            _ => self.held.split_to(MAX_PIECE_BYTES),
        };
        self.pace.note(piece.len());
        self.request.0.activity.note_piece(piece.len());
        if !self.is_end_stream() {
            self.is_offered = true;
            self.request.0.activity.note_offered();
        }
        Poll::Ready(Some(Ok(Frame::data(piece))))
    }

    fn is_end_stream(&self) -> bool {
        self.held.is_empty() && self.rest.as_ref().is_none_or(Body::is_end_stream)
    }

    fn size_hint(&self) -> SizeHint {
        let rest = self.rest.as_ref().map_or(Some(0), |rest| rest.size_hint().exact());
        rest.and_then(|rest| rest.checked_add(self.held.len() as u64)).map(SizeHint::with_exact).unwrap_or_default()
    }
}

impl Drop for ReplyBody {
    fn drop(&mut self) {
        self.note_taken();
    }
}
