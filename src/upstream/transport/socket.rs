//! The byte stream to a backend, plain or TLS.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio_rustls::client::TlsStream;
use tokio_util::either::Either;

use crate::config::model::Protocol;
use crate::upstream::addresses::Endpoint;

/// Keeps a quiet stream or tunnel alive in the NAT tables on its way.
const KEEPALIVE: Duration = Duration::from_secs(60);

pub struct Socket {
    stream: Either<TcpStream, Box<TlsStream<TcpStream>>>,
    /// Set by every byte read. It tells a connection that was closed while idle from a cut reply.
    pub has_read: Arc<AtomicBool>,
    write_errors: WriteErrors,
}

/// An HTTP/1 backend may refuse an upload and close. The write fails, but the reply is there to read.
enum WriteErrors {
    /// Held back until all that came has been read.
    Wait(Option<io::ErrorKind>),
    Pass,
}

impl Socket {
    pub async fn open(endpoint: &Endpoint, protocol: Protocol) -> io::Result<Self> {
        let tcp = match (TcpStream::connect(endpoint.address).await, endpoint.alternate) {
            (Err(error), Some(alternate)) => TcpStream::connect(alternate).await.or(Err(error))?,
            (connected, _) => connected?,
        };
        tcp.set_nodelay(true)?;
        SockRef::from(&tcp).set_tcp_keepalive(&TcpKeepalive::new().with_time(KEEPALIVE))?;
        let stream = match &endpoint.backend_url.tls {
            None => Either::Left(tcp),
            Some(tls) => Either::Right(Box::new(tls.connect(tcp, protocol).await?)),
        };
        let write_errors = if protocol == Protocol::Http1 { WriteErrors::Wait(None) } else { WriteErrors::Pass };
        Ok(Self { stream, has_read: Arc::default(), write_errors })
    }

    /// No waker is needed: a socket that cannot be written to is readable.
    fn hold_back<T>(&mut self, written: Poll<io::Result<T>>) -> Poll<io::Result<T>> {
        match (written, &mut self.write_errors) {
            (Poll::Ready(Err(error)), WriteErrors::Wait(first)) => {
                first.get_or_insert(error.kind());
                Poll::Pending
            }
            (written, _) => written,
        }
    }
}

impl AsyncRead for Socket {
    fn poll_read(mut self: Pin<&mut Self>, cx: &mut Context<'_>, buf: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        let before = buf.filled().len();
        let read = ready!(Pin::new(&mut self.stream).poll_read(cx, buf));
        if buf.filled().len() > before {
            self.has_read.store(true, Relaxed);
            return Poll::Ready(read);
        }
        // The write may have taken the reset, which would leave this end looking like an orderly one.
        match std::mem::replace(&mut self.write_errors, WriteErrors::Pass) {
            WriteErrors::Wait(Some(kind @ io::ErrorKind::ConnectionReset)) => Poll::Ready(Err(kind.into())),
            _ => Poll::Ready(read),
        }
    }
}

impl AsyncWrite for Socket {
    fn poll_write(mut self: Pin<&mut Self>, cx: &mut Context<'_>, buf: &[u8]) -> Poll<io::Result<usize>> {
        let written = Pin::new(&mut self.stream).poll_write(cx, buf);
        self.hold_back(written)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let flushed = Pin::new(&mut self.stream).poll_flush(cx);
        self.hold_back(flushed)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(cx)
    }
}
