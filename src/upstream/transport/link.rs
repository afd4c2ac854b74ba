//! One request's hold on a backend connection.
//!
//! An HTTP/1 connection has no task: whoever holds the link polls it. So a request costs no
//! hand-over between tasks, and dropping the link closes the socket, which cancels the request.

use std::future::poll_fn;
use std::io;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use futures_util::future::{BoxFuture, Either};
use http::{Request, Response};
use hyper::body::Incoming;
use hyper::client::conn::{http1, http2};
use hyper_util::rt::TokioIo;

use super::http2::Multiplexed;
use super::pool;
use super::relay::Relay;
use super::socket::Socket;
use super::timer::Timer;
use crate::batch_scheduling::yield_to_batch;
use crate::config::model::Protocol;
use crate::upstream::addresses::Endpoint;
use crate::upstream::upload::Upload;

/// The most a connection buffers each way, and so the largest head of a reply.
pub const BUFFER_BYTES: usize = 128 * 1024;
/// The most fields in the head of a reply.
const MAX_FIELDS: usize = 1000;
/// A request sent later than this before a backend's announced close could meet it on the way.
const CLOSE_MARGIN: Duration = Duration::from_secs(1);
/// Polls of the connection in a row before other tasks get their turn.
const MAX_POLLS_IN_A_ROW: usize = 8;

pub struct Link {
    wire: Wire,
    relay: Relay,
    timer: Timer,
    reused: bool,
    /// How long the backend last said that it keeps this connection idle.
    keep_alive: Option<Duration>,
    /// When that time ends, less the margin.
    closes_at: Option<Instant>,
}

enum Wire {
    Http1 {
        sender: http1::SendRequest<Upload>,
        /// `None` once it has ended.
        connection: Option<BoxFuture<'static, hyper::Result<()>>>,
        has_read: Arc<AtomicBool>,
    },
    Http2 {
        sender: http2::SendRequest<Upload>,
        shared: Arc<Multiplexed>,
    },
}

pub enum SendError {
    /// The connection was closed before any of the request was written.
    Unsent(Box<Request<Upload>>),
    /// The connection ended without a byte of reply.
    Unanswered(hyper::Error),
    /// What came back was not the head of an HTTP reply.
    Garbled(hyper::Error),
    TimedOut,
}

impl Link {
    /// An idle HTTP/1 connection of this worker that is still open.
    pub fn idle(endpoint: &Endpoint, now: Instant) -> Option<Box<Self>> {
        loop {
            let mut link = pool::take_http1(endpoint, now)?;
            if link.is_ready() {
                return Some(link);
            }
        }
    }

    /// A new HTTP/1 connection, or a stream on a shared HTTP/2 one.
    pub async fn open(endpoint: &Arc<Endpoint>, protocol: Protocol, limit: Duration) -> io::Result<Box<Self>> {
        let opened = tokio::time::timeout(limit, Self::connect(endpoint, protocol)).await;
        opened.unwrap_or_else(|_| Err(io::ErrorKind::TimedOut.into()))
    }

    async fn connect(endpoint: &Arc<Endpoint>, protocol: Protocol) -> io::Result<Box<Self>> {
        let (wire, reused) = match protocol {
            Protocol::Http1 => {
                let socket = Socket::open(endpoint, protocol).await?;
                let has_read = socket.has_read.clone();
                let (sender, connection) = http1::Builder::new()
                    .writev(false)
                    .max_buf_size(BUFFER_BYTES)
                    .max_headers(MAX_FIELDS)
                    // RFC 9112 sections 5.1 and 5.2: a proxy repairs these two in a reply.
                    .allow_spaces_after_header_name_in_responses(true)
                    .allow_obsolete_multiline_headers_in_responses(true)
                    .handshake(TokioIo::new(socket))
                    .await
                    .map_err(io::Error::other)?;
                let connection = Some(Box::pin(connection.with_upgrades()) as BoxFuture<'_, _>);
                (Wire::Http1 { sender, connection, has_read }, false)
            }
            Protocol::Http2 => {
                let shared = pool::share_http2(endpoint);
                let reused = shared.is_connected();
                let sender = shared.sender(endpoint).await?;
                (Wire::Http2 { sender, shared }, reused)
            }
        };
        Ok(Box::new(Self {
            wire,
            relay: Relay::new(),
            timer: Timer::default(),
            reused,
            keep_alive: None,
            closes_at: None,
        }))
    }

    /// Whether the connection was open before this request, so that it may have gone stale.
    pub fn is_reused(&self) -> bool {
        self.reused
    }

    /// Sends `request` and waits for the head of the reply. `deadline` is asked again on each wake.
    pub fn send(
        &mut self,
        request: Request<Upload>,
        deadline: impl Fn() -> Instant + Send,
    ) -> impl Future<Output = Result<Response<Incoming>, SendError>> + Send {
        let reply = match &mut self.wire {
            Wire::Http1 { sender, has_read, .. } => {
                has_read.store(false, Relaxed);
                Either::Left(sender.try_send_request(request))
            }
            Wire::Http2 { sender, .. } => Either::Right(sender.try_send_request(request)),
        };
        async move {
            let mut reply = pin!(reply);
            yield_to_batch().await;
            let error = match self.wait(|cx| reply.as_mut().poll(cx), deadline).await {
                Some(Ok(response)) => return Ok(response),
                Some(Err(mut failed)) => match failed.take_message() {
                    Some(request) => SendError::Unsent(Box::new(request)),
                    None if self.wire.has_read() => SendError::Garbled(failed.into_error()),
                    None => SendError::Unanswered(failed.into_error()),
                },
                None => SendError::TimedOut,
            };
            if let Wire::Http2 { shared, .. } = &self.wire {
                // The whole connection may be dead or going away, and a new one is cheap.
                shared.retire();
            }
            Err(error)
        }
    }

    /// Runs the connection until `step` is ready. `None` means that `deadline` passed first.
    pub fn wait<T>(
        &mut self,
        mut step: impl FnMut(&mut Context<'_>) -> Poll<T>,
        deadline: impl Fn() -> Instant,
    ) -> impl Future<Output = Option<T>> {
        poll_fn(move |cx| self.drive(cx, &mut step, &deadline))
    }

    /// One poll of [`Link::wait`].
    pub fn drive<T>(
        &mut self,
        task: &mut Context<'_>,
        mut step: impl FnMut(&mut Context<'_>) -> Poll<T>,
        deadline: impl FnOnce() -> Instant,
    ) -> Poll<Option<T>> {
        self.relay.detach();
        if let Poll::Ready(value) = self.advance(&mut step) {
            return Poll::Ready(Some(value));
        }
        if self.timer.poll_until(&mut self.relay.context(), deadline()).is_ready() {
            return Poll::Ready(None);
        }
        self.relay.attach(task.waker());
        Poll::Pending
    }

    /// Runs the connection as far as it goes without waiting.
    pub fn advance<T>(&mut self, mut step: impl FnMut(&mut Context<'_>) -> Poll<T>) -> Poll<T> {
        let mut cx = self.relay.context();
        let mut polled = step(&mut cx);
        for _ in 0..MAX_POLLS_IN_A_ROW {
            if polled.is_ready() || !self.relay.take_signal() {
                break;
            }
            self.wire.poll(&mut cx);
            polled = step(&mut cx);
        }
        polled
    }

    /// Whether this HTTP/1 connection can take a request, after seeing to any close or stray bytes.
    pub(super) fn is_ready(&mut self) -> bool {
        let _ = self.advance(|_| Poll::<()>::Pending);
        matches!(&self.wire, Wire::Http1 { sender, connection: Some(_), .. } if sender.is_ready())
    }

    /// For each reply's head. The backend's clock may start as soon as that is sent, however slowly the body is read.
    pub fn note_reply(&mut self, keep_alive: Option<Duration>) {
        self.keep_alive = keep_alive.or(self.keep_alive);
        self.closes_at = self.keep_alive.map(|time| Instant::now() + time.saturating_sub(CLOSE_MARGIN));
    }

    /// Gives the connection back after a whole reply.
    pub fn release(mut self: Box<Self>, endpoint: &Arc<Endpoint>) {
        // A backend that answered before the request was all sent leaves it unfit for another.
        if self.is_ready() {
            self.reused = true;
            let idle_until = Instant::now() + endpoint.backend_url.idle_timeout;
            let until = self.closes_at.map_or(idle_until, |closes_at| closes_at.min(idle_until));
            pool::put_http1(endpoint, self, until);
        } else if let Wire::Http2 { shared, .. } = &self.wire {
            shared.keep_for(endpoint.backend_url.idle_timeout);
        }
    }
}

impl Wire {
    fn poll(&mut self, cx: &mut Context<'_>) {
        // Its errors reach the request or the reply's body; dropping it makes sure they do.
        if let Self::Http1 { connection, .. } = self
            && connection.as_mut().is_some_and(|running| Pin::new(running).poll(cx).is_ready())
        {
            *connection = None;
        }
    }

    fn has_read(&self) -> bool {
        matches!(self, Self::Http1 { has_read, .. } if has_read.load(Relaxed))
    }
}
