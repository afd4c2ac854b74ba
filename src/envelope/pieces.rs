//! An envelope made of a backend's bytes and the gateway's.

use std::{
    array,
    convert::Infallible,
    pin::Pin,
    task::{Context, Poll},
};

use axum::body::Body;
use bytes::Bytes;
use http_body::{Frame, SizeHint};

use super::Content;

/// A longer body goes out in its pieces: copying it would hold up the worker, and double its memory.
pub(super) const MAX_COPIED: usize = 32 << 10;

pub(super) fn join(pieces: [Bytes; 3]) -> Content {
    match length(&pieces) {
        ..=MAX_COPIED => Content::Whole(pieces.concat().into()),
        _ => Content::Stream(Body::new(Pieces(pieces.into_iter()))),
    }
}

fn length(pieces: &[Bytes]) -> usize {
    pieces.iter().map(Bytes::len).sum()
}

/// Unlike a stream it knows its length, so the reply still has `Content-Length`.
struct Pieces(array::IntoIter<Bytes, 3>);

impl http_body::Body for Pieces {
    type Data = Bytes;
    type Error = Infallible;

    fn poll_frame(mut self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, Infallible>>> {
        Poll::Ready(self.0.next().map(|piece| Ok(Frame::data(piece))))
    }

    fn is_end_stream(&self) -> bool {
        self.0.as_slice().is_empty()
    }

    fn size_hint(&self) -> SizeHint {
        SizeHint::with_exact(length(self.0.as_slice()) as u64)
    }
}
