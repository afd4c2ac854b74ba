//! A request's body, which tells its connection when it has been read to the end.

use std::{
    pin::Pin,
    sync::Weak,
    task::{Context, Poll, ready},
};

use bytes::Bytes;
use http_body::{Frame, SizeHint};
use hyper::body::Incoming;

use super::connection::Connection;
use crate::batch_scheduling::BodyPace;

pub struct RequestBody {
    body: Incoming,
    connection: Weak<Connection>,
    pace: BodyPace,
}

impl RequestBody {
    pub fn new(body: Incoming, connection: Weak<Connection>) -> Self {
        Self { body, connection, pace: BodyPace::default() }
    }
}

impl http_body::Body for RequestBody {
    type Data = Bytes;
    type Error = hyper::Error;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<hyper::Result<Frame<Bytes>>>> {
        ready!(self.pace.poll_ready(cx));
        let frame = ready!(Pin::new(&mut self.body).poll_frame(cx));
        self.pace.note(frame.iter().flatten().filter_map(Frame::data_ref).map(Bytes::len).sum());
        if (frame.is_none() || self.body.is_end_stream())
            && let Some(connection) = std::mem::take(&mut self.connection).upgrade()
        {
            connection.activity.note_body_read();
        }
        Poll::Ready(frame)
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}
