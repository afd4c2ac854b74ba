//! Bodies that stop when their stream is ended.

use std::{
    pin::Pin,
    sync::Arc,
    task::{Context, Poll, ready},
};

use axum::body::Body;
use bytes::Bytes;
use http::{HeaderMap, HeaderValue, header::CONTENT_TYPE};
use http_body::{Frame, SizeHint};
use tokio::time::{Sleep, sleep};

use super::stream::{Side, Stream};
use crate::{
    envelope::{Content, ErrorKind, Refusal, Reply},
    message_boundary::{Boundaries, FINISH_MESSAGE_WITHIN, Framing},
    pipeline::grpc,
};

type Polled = Poll<Option<Result<Frame<Bytes>, axum::Error>>>;

impl Stream {
    pub fn guard_upload(self: &Arc<Self>, body: Body) -> Body {
        Body::new(Upload { body, stream: self.clone(), cut: Cut::default() })
    }

    pub fn guard_reply(self: &Arc<Self>, reply: Reply) -> Reply {
        let ending = Ending::of(reply.headers());
        reply.map(|content| match content {
            Content::Stream(body) => {
                let messages =
                    matches!(ending, Ending::Trailers | Ending::TrailerMessage).then(|| Boundaries::new(Framing::Grpc));
                Content::Stream(Body::new(Download {
                    body: Some(body),
                    stream: self.clone(),
                    ending,
                    messages,
                    cut: Cut::default(),
                }))
            }
            read => read,
        })
    }
}

/// The whole reply to a gRPC call that is ended before its backend has answered. Some clients read no status
/// from a reply that has a body and no trailers.
pub fn trailers_only(cause: ErrorKind) -> Reply {
    let mut reply = Reply::new(Content::Whole(Bytes::new()));
    *reply.headers_mut() = trailers(cause);
    reply.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static("application/grpc"));
    reply
}

fn trailers(cause: ErrorKind) -> HeaderMap {
    let (code, message) = (grpc::code(cause.status()), HeaderValue::from_static(cause.error_type()));
    [(grpc::STATUS, code.into()), (grpc::MESSAGE, message)].into_iter().collect()
}

/// Ready when the time to finish a message is over, counted from the first poll.
#[derive(Default)]
struct Cut(Option<Pin<Box<Sleep>>>);

impl Cut {
    fn poll(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        self.0.get_or_insert_with(|| Box::pin(sleep(FINISH_MESSAGE_WITHIN))).as_mut().poll(cx)
    }
}

/// It fails rather than ends, so that the backend does not take the messages so far for the whole call.
struct Upload {
    body: Body,
    stream: Arc<Stream>,
    cut: Cut,
}

impl http_body::Body for Upload {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Polled {
        match self.stream.poll_ended(Side::Upload, cx) {
            // Failing cancels the call, so it waits for the reply to finish its message.
            Poll::Ready(cause) => self.cut.poll(cx).map(|()| Some(Err(axum::Error::new(Refusal::from(cause))))),
            Poll::Pending => Pin::new(&mut self.body).poll_frame(cx),
        }
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

/// How a reply tells its client why it ends.
#[derive(Clone, Copy, PartialEq)]
enum Ending {
    /// It cannot. A client discards an event that is cut short.
    Plain,
    /// It cannot, and after an orderly end a client would take what it has for the whole.
    Abort,
    Trailers,
    /// gRPC-Web has its trailers in a last message.
    TrailerMessage,
}

impl Ending {
    fn of(headers: &HeaderMap) -> Self {
        let content_type = headers.get(CONTENT_TYPE).map(|value| value.as_bytes().to_ascii_lowercase());
        match content_type.as_deref().and_then(|name| name.strip_prefix(b"application/grpc")) {
            Some(rest) if rest.starts_with(b"-web-text") => Self::Plain,
            Some(rest) if rest.starts_with(b"-web") => Self::TrailerMessage,
            Some(_) => Self::Trailers,
            None if content_type.as_ref().is_some_and(|name| name.starts_with(b"text/event-stream")) => Self::Plain,
            None => Self::Abort,
        }
    }

    fn last_frame(self, cause: ErrorKind) -> Option<Result<Frame<Bytes>, axum::Error>> {
        const TRAILERS_FLAG: u8 = 0x80;
        match self {
            Self::Plain => None,
            Self::Abort => Some(Err(axum::Error::new(Refusal::from(cause)))),
            Self::Trailers => Some(Ok(Frame::trailers(trailers(cause)))),
            Self::TrailerMessage => {
                let (code, message) = (grpc::code(cause.status()), cause.error_type());
                let fields = format!("{}:{code}\r\n{}:{message}\r\n", grpc::STATUS, grpc::MESSAGE);
                let length = (fields.len() as u32).to_be_bytes();
                Some(Ok(Frame::data([&[TRAILERS_FLAG][..], &length, fields.as_bytes()].concat().into())))
            }
        }
    }
}

struct Download {
    /// `None` once the stream has been ended, which cancels the backend's request.
    body: Option<Body>,
    stream: Arc<Stream>,
    ending: Ending,
    messages: Option<Boundaries>,
    cut: Cut,
}

impl http_body::Body for Download {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Polled {
        let Self { body: open, stream, ending, messages, cut } = self.get_mut();
        let Some(body) = open else { return Poll::Ready(None) };
        let Poll::Ready(cause) = stream.poll_ended(Side::Reply, cx) else {
            let frame = ready!(Pin::new(body).poll_frame(cx));
            if let (Some(messages), Some(data)) = (messages, frame.as_ref().and_then(|it| it.as_ref().ok()?.data_ref()))
            {
                messages.pass(data);
            }
            return Poll::Ready(frame);
        };
        // A client reports a message that is cut short, and not the status behind it.
        if let Some(messages) = messages.as_mut().filter(|messages| !messages.is_between_messages())
            && cut.poll(cx).is_pending()
            && let Some(data) = ready!(Pin::new(body).poll_frame(cx)).and_then(|frame| frame.ok()?.into_data().ok())
        {
            return Poll::Ready(Some(Ok(Frame::data(data.slice(..messages.finish_message(&data))))));
        }
        *open = None;
        Poll::Ready(ending.last_frame(cause))
    }

    fn is_end_stream(&self) -> bool {
        self.body.as_ref().is_none_or(Body::is_end_stream)
    }

    fn size_hint(&self) -> SizeHint {
        self.body.as_ref().map_or(SizeHint::with_exact(0), Body::size_hint)
    }
}
