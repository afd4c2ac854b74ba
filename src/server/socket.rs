//! The byte stream to a client. It reports what it reads, and closes without losing the last reply.

use std::{
    io,
    pin::Pin,
    sync::Arc,
    task::{Context, Poll, ready},
    time::Duration,
};

use bytes::{Buf, Bytes, BytesMut};
use socket2::SockRef;
use tokio::{
    io::{AsyncRead, AsyncWrite, ReadBuf},
    net::TcpStream,
    time::{Instant, Sleep, sleep},
};
use tokio_rustls::server::TlsStream;
use tokio_util::either::Either;

use super::{connection::Connection, query_escapes::RequestLine};

/// A client that is silent for this long has stopped sending.
const LINGER_QUIET: Duration = Duration::from_millis(500);

/// One HTTP/2 frame of the usual largest size, with the heads before it.
const MAX_GATHERED: usize = 20 << 10;

type Stream = Either<TcpStream, Box<TlsStream<TcpStream>>>;

pub struct Socket {
    stream: Stream,
    connection: Arc<Connection>,
    lingering: Option<Pin<Box<Sleep>>>,
    resets_on_close: bool,
    request_line: RequestLine,
    /// What an escaped query has made too long for the reader's buffer.
    overflow: Bytes,
    /// HTTP/2 writes a frame's head and its data apart. Sent together they are one system call and one TLS record.
    gathered: BytesMut,
}

impl Socket {
    pub fn new(stream: Stream, connection: Arc<Connection>) -> Self {
        Self {
            stream,
            connection,
            lingering: None,
            resets_on_close: false,
            request_line: RequestLine::default(),
            overflow: Bytes::new(),
            gathered: BytesMut::new(),
        }
    }

    #[inline]
    fn poll_write_gathered(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        while !self.gathered.is_empty() {
            match ready!(Pin::new(&mut self.stream).poll_write(cx, &self.gathered))? {
                0 => return Poll::Ready(Err(io::ErrorKind::WriteZero.into())),
                // An idle connection keeps no buffer.
                written if written == self.gathered.len() => self.gathered = BytesMut::new(),
                written => self.gathered.advance(written),
            }
        }
        Poll::Ready(Ok(()))
    }

    fn reset_on_close(&mut self, resets: bool) -> io::Result<()> {
        if std::mem::replace(&mut self.resets_on_close, resets) == resets {
            return Ok(());
        }
        let tcp = match &self.stream {
            Either::Left(tcp) => tcp,
            Either::Right(tls) => tls.get_ref().0,
        };
        SockRef::from(tcp).set_linger(resets.then_some(Duration::ZERO))
    }
}

impl AsyncRead for Socket {
    fn poll_read(mut self: Pin<&mut Self>, cx: &mut Context<'_>, buf: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        let before = buf.filled().len();
        if self.overflow.is_empty() {
            ready!(Pin::new(&mut self.stream).poll_read(cx, buf))?;
            if self.connection.activity.take_head_due() {
                self.request_line = RequestLine::default();
            }
            if let Some(escaped) = self.request_line.escape(&buf.filled()[before..]) {
                buf.set_filled(before);
                self.overflow = escaped.into();
            }
        }
        if !self.overflow.is_empty() {
            let length = self.overflow.len().min(buf.remaining());
            buf.put_slice(&self.overflow.split_to(length));
        }
        let has_room = self.connection.activity.note_read(buf.filled().len() - before);
        Poll::Ready(if has_room { Ok(()) } else { Err(io::ErrorKind::OutOfMemory.into()) })
    }
}

impl AsyncWrite for Socket {
    fn poll_write(mut self: Pin<&mut Self>, cx: &mut Context<'_>, buf: &[u8]) -> Poll<io::Result<usize>> {
        // A close before the orderly shutdown sends a reset, so that a cut reply does not look complete.
        if self.connection.activity.is_open_ended() {
            self.reset_on_close(true)?;
        }
        if self.connection.activity.is_http2() && self.gathered.len() + buf.len() <= MAX_GATHERED {
            self.gathered.extend_from_slice(buf);
            return Poll::Ready(Ok(buf.len()));
        }
        ready!(self.poll_write_gathered(cx))?;
        Pin::new(&mut self.stream).poll_write(cx, buf)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        ready!(self.poll_write_gathered(cx))?;
        Pin::new(&mut self.stream).poll_flush(cx)
    }

    /// Closing with bytes unread sends a reset, which can destroy an early 401 or 413 before the
    /// client reads it. So what it still sends is discarded, until the sweep ends the connection.
    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        ready!(self.poll_write_gathered(cx))?;
        self.reset_on_close(false)?;
        let Self { stream, connection, lingering, .. } = self.get_mut();
        if lingering.is_none() {
            ready!(Pin::new(&mut *stream).poll_shutdown(cx))?;
            if !connection.activity.may_be_sending() {
                return Poll::Ready(Ok(()));
            }
            connection.activity.finish();
        }
        let quiet = lingering.get_or_insert_with(|| Box::pin(sleep(LINGER_QUIET)));
        let mut discarded = [0; 16 << 10];
        loop {
            let mut buf = ReadBuf::new(&mut discarded);
            match Pin::new(&mut *stream).poll_read(cx, &mut buf) {
                Poll::Ready(Ok(())) if !buf.filled().is_empty() => quiet.as_mut().reset(Instant::now() + LINGER_QUIET),
                Poll::Ready(_) => return Poll::Ready(Ok(())),
                Poll::Pending => return quiet.as_mut().poll(cx).map(Ok),
            }
        }
    }
}
