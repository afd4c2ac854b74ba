//! An HTTP/2 connection, which many requests of one worker share.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use hyper::client::conn::http2::{Builder, SendRequest};
use hyper_util::rt::{TokioExecutor, TokioIo};
use parking_lot::Mutex;
use tokio::sync::OnceCell;

use super::link::BUFFER_BYTES;
use super::socket::Socket;
use crate::config::model::Protocol;
use crate::upstream::addresses::Endpoint;
use crate::upstream::upload::Upload;

/// The least that RFC 9113 recommends a server allow. More requests open another connection.
const MAX_STREAMS: u32 = 100;
/// The most of one reply that waits here for a slow client.
const STREAM_WINDOW: u32 = 256 * 1024;

/// The pool holds one reference, and each request in flight another.
#[derive(Default)]
pub struct Multiplexed {
    sender: OnceCell<SendRequest<Upload>>,
    retired: AtomicBool,
    /// With no request in flight, it is closed then.
    kept_until: Mutex<Option<Instant>>,
}

impl Multiplexed {
    fn streams(self: &Arc<Self>) -> usize {
        Arc::strong_count(self) - 1
    }

    pub fn has_room(self: &Arc<Self>) -> bool {
        self.streams() < MAX_STREAMS as usize && self.is_usable()
    }

    pub fn is_connected(&self) -> bool {
        self.sender.initialized()
    }

    pub fn keep_for(&self, idle_timeout: Duration) {
        *self.kept_until.lock() = Some(Instant::now() + idle_timeout);
    }

    pub fn is_worth_keeping(self: &Arc<Self>, now: Instant) -> bool {
        self.is_usable() && (self.streams() > 0 || self.kept_until.lock().is_some_and(|until| now < until))
    }

    fn is_usable(&self) -> bool {
        !self.retired.load(Relaxed) && !self.sender.get().is_some_and(SendRequest::is_closed)
    }

    /// Takes no new requests; those in flight finish.
    pub fn retire(&self) {
        self.retired.store(true, Relaxed);
    }

    /// Connects on first use. Requests that arrive meanwhile wait for the same connection.
    pub async fn sender(&self, endpoint: &Endpoint) -> io::Result<SendRequest<Upload>> {
        self.sender.get_or_try_init(|| connect(endpoint)).await.cloned()
    }
}

async fn connect(endpoint: &Endpoint) -> io::Result<SendRequest<Upload>> {
    let socket = Socket::open(endpoint, Protocol::Http2).await?;
    let (sender, connection) = Builder::new(TokioExecutor::new())
        .initial_stream_window_size(STREAM_WINDOW)
        // Room for every stream's window, so that slow clients cannot hold up the others.
        .initial_connection_window_size(STREAM_WINDOW * MAX_STREAMS)
        .max_send_buf_size(BUFFER_BYTES)
        .max_header_list_size(BUFFER_BYTES as u32)
        .handshake(TokioIo::new(socket))
        .await
        .map_err(io::Error::other)?;
    // Its errors reach the requests that they affect.
    tokio::spawn(connection);
    Ok(sender)
}
