//! The byte stream to a backend, plain or TLS.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Poll};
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
    pub heard: Arc<AtomicBool>,
}

impl Socket {
    pub async fn open(endpoint: &Endpoint, protocol: Protocol) -> io::Result<Self> {
        let tcp = match (TcpStream::connect(endpoint.address).await, endpoint.alternate) {
            (Err(error), Some(alternate)) => TcpStream::connect(alternate).await.or(Err(error))?,
            (connected, _) => connected?,
        };
        tcp.set_nodelay(true)?;
        SockRef::from(&tcp).set_tcp_keepalive(&TcpKeepalive::new().with_time(KEEPALIVE))?;
        let stream = match &endpoint.origin.tls {
            None => Either::Left(tcp),
            Some(tls) => Either::Right(Box::new(tls.connect(tcp, protocol).await?)),
        };
        Ok(Self { stream, heard: Arc::default() })
    }
}

impl AsyncRead for Socket {
    fn poll_read(mut self: Pin<&mut Self>, cx: &mut Context<'_>, buf: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        let before = buf.filled().len();
        let polled = Pin::new(&mut self.stream).poll_read(cx, buf);
        if buf.filled().len() > before {
            self.heard.store(true, Relaxed);
        }
        polled
    }
}

impl AsyncWrite for Socket {
    fn poll_write(mut self: Pin<&mut Self>, cx: &mut Context<'_>, buf: &[u8]) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write(cx, buf)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(cx)
    }
}
