//! One end of a TCP connection, for writing and reading HTTP/1.1 by hand.

use std::net::SocketAddr;
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use http::{HeaderMap, HeaderName, HeaderValue, Version};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use super::{Reply, Seen, in_time};

/// Reads give `None` when the peer closes before all that was asked for has come.
pub struct Wire {
    pub stream: TcpStream,
    unread: BytesMut,
}

impl Wire {
    pub fn new(stream: TcpStream) -> Self {
        Self { stream, unread: BytesMut::new() }
    }

    pub async fn connect(address: SocketAddr) -> Self {
        let stream = TcpStream::connect(address).await.expect("a connection");
        stream.set_nodelay(true).unwrap();
        Self::new(stream)
    }

    /// From another loopback address, such as 127.0.0.2.
    pub async fn connect_from(client: std::net::IpAddr, address: SocketAddr) -> Self {
        let socket = tokio::net::TcpSocket::new_v4().unwrap();
        socket.bind((client, 0).into()).unwrap();
        Self::new(socket.connect(address).await.expect("a connection"))
    }

    /// False if the peer has gone.
    pub async fn send(&mut self, bytes: impl AsRef<[u8]>) -> bool {
        self.stream.write_all(bytes.as_ref()).await.is_ok()
    }

    /// Sends one chunk of a chunked body; an empty one ends the body.
    pub async fn send_chunk(&mut self, bytes: impl AsRef<[u8]>) -> bool {
        let bytes = bytes.as_ref();
        self.send([format!("{:x}\r\n", bytes.len()).as_bytes(), bytes, b"\r\n"].concat()).await
    }

    /// Closes with a reset instead of an orderly end.
    pub fn reset(self) {
        socket2::SockRef::from(&self.stream).set_linger(Some(Duration::ZERO)).unwrap();
    }

    async fn fill(&mut self) -> Option<()> {
        self.unread.reserve(16 * 1024);
        let read = in_time("bytes from the peer", self.stream.read_buf(&mut self.unread)).await;
        matches!(read, Ok(1..)).then_some(())
    }

    pub async fn read_exact(&mut self, length: usize) -> Option<Bytes> {
        while self.unread.len() < length {
            self.fill().await?;
        }
        Some(self.unread.split_to(length).freeze())
    }

    /// Reads up to and including `marker`.
    pub async fn read_until(&mut self, marker: &str) -> Option<String> {
        loop {
            if let Some(at) = memchr::memmem::find(&self.unread, marker.as_bytes()) {
                return Some(String::from_utf8_lossy(&self.unread.split_to(at + marker.len())).into_owned());
            }
            self.fill().await?;
        }
    }

    /// Everything until the peer closes.
    pub async fn read_to_end(&mut self) -> Bytes {
        while self.fill().await.is_some() {}
        self.unread.split().freeze()
    }

    /// A request's or reply's head, as text.
    pub async fn read_head(&mut self) -> Option<String> {
        self.read_until("\r\n\r\n").await
    }

    pub async fn read_request(&mut self) -> Option<Seen> {
        let (words, headers) = self.read_start().await?;
        let (body, trailers) = self.read_framed_body(&headers).await?;
        let (method, target) = (words[0].clone(), words[1].clone());
        Some(Seen { method, target, version: version(&words[2]), headers, body, trailers })
    }

    /// The next reply, interim ones included. Not for a reply to HEAD.
    pub async fn read_reply(&mut self) -> Option<Reply> {
        let (words, headers) = self.read_start().await?;
        let status = words[1].parse().expect("a status code");
        let body = if matches!(status, 100..200 | 204 | 304) {
            Bytes::new()
        } else if headers.contains_key("transfer-encoding") || headers.contains_key("content-length") {
            self.read_framed_body(&headers).await?.0
        } else {
            self.read_to_end().await
        };
        Some(Reply { status, version: version(&words[0]), headers, body })
    }

    async fn read_start(&mut self) -> Option<(Vec<String>, HeaderMap)> {
        let line = self.read_until("\r\n").await?;
        Some((line.split_whitespace().map(str::to_owned).collect(), self.read_fields().await?))
    }

    async fn read_fields(&mut self) -> Option<HeaderMap> {
        let mut fields = HeaderMap::new();
        while let Some((name, value)) = self.read_until("\r\n").await?.split_once(':') {
            let value = HeaderValue::from_bytes(value.trim().as_bytes()).unwrap();
            fields.append(name.parse::<HeaderName>().unwrap(), value);
        }
        Some(fields)
    }

    async fn read_framed_body(&mut self, headers: &HeaderMap) -> Option<(Bytes, HeaderMap)> {
        if !headers.contains_key("transfer-encoding") {
            let length = headers.get("content-length").map_or(0, |value| value.to_str().unwrap().parse().unwrap());
            return Some((self.read_exact(length).await?, HeaderMap::new()));
        }
        let mut body = BytesMut::new();
        loop {
            let size = self.read_until("\r\n").await?;
            match usize::from_str_radix(size.trim(), 16).expect("a chunk size") {
                0 => return Some((body.freeze(), self.read_fields().await?)),
                size => body.extend_from_slice(&self.read_exact(size + 2).await?[..size]),
            }
        }
    }
}

fn version(word: &str) -> Version {
    if word == "HTTP/1.0" { Version::HTTP_10 } else { Version::HTTP_11 }
}
