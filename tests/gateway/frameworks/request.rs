//! A request that goes out byte for byte.

use std::fmt;
use std::net::SocketAddr;

use crate::support::*;

pub const FORM: &str = "application/x-www-form-urlencoded";
pub const JSON: &str = "application/json";
pub const NDJSON: &str = "application/x-ndjson";
/// Past the part of a body that the gateway reads before it forwards any.
pub const OVER_ONE_MIB: usize = (1 << 20) + 70_000;

#[derive(Clone)]
pub struct Request {
    pub method: &'static str,
    pub target: String,
    pub headers: Vec<(String, String)>,
    pub body: Vec<u8>,
    /// With a size the body goes in chunks, and otherwise with a `Content-Length`.
    pub chunk_size: Option<usize>,
}

impl Request {
    pub fn new(method: &'static str, target: impl Into<String>) -> Self {
        Self { method, target: target.into(), headers: Vec::new(), body: Vec::new(), chunk_size: None }
    }

    pub fn header(mut self, name: &str, value: &str) -> Self {
        self.headers.push((name.to_owned(), value.to_owned()));
        self
    }

    /// An empty type sends no `Content-Type`.
    pub fn body(mut self, content_type: &str, body: impl Into<Vec<u8>>) -> Self {
        self.body = body.into();
        if content_type.is_empty() { self } else { self.header("Content-Type", content_type) }
    }

    pub fn chunked(self, size: usize) -> Self {
        Self { chunk_size: Some(size), ..self }
    }

    /// `common` comes first, because Werkzeug reads no header after a malformed one.
    fn head(&self, common: &str) -> String {
        let mut head = format!("{} {} HTTP/1.1\r\n{common}", self.method, self.target);
        head.extend(self.headers.iter().map(|(name, value)| format!("{name}: {value}\r\n")));
        match self.chunk_size {
            Some(_) => head + "Transfer-Encoding: chunked\r\n",
            None if self.body.is_empty() => head,
            None => head + &format!("Content-Length: {}\r\n", self.body.len()),
        }
    }

    /// The reply's status, or `None` if the connection ended first. Apps report under `case`.
    pub async fn send(&self, address: SocketAddr, case: &str, token: &str) -> Option<u16> {
        let common = format!("Host: gateway.test\r\nAuthorization: Bearer {token}\r\nX-Case: {case}\r\n");
        let mut bytes = (self.head(&common) + "\r\n").into_bytes();
        match self.chunk_size {
            None => bytes.extend_from_slice(&self.body),
            Some(size) => {
                for chunk in self.body.chunks(size).chain([&[][..]]) {
                    bytes.extend([format!("{:x}\r\n", chunk.len()).as_bytes(), chunk, b"\r\n"].concat());
                }
            }
        }
        let mut wire = Wire::connect(address).await;
        in_time("the peer to take a request", wire.send(bytes)).await;
        let head = wire.read_head().await;
        // An orderly close would hold a port for a minute, and a long run would use them all.
        wire.reset();
        head?.split(' ').nth(1)?.parse().ok()
    }
}

/// The bytes that differ between requests, escaped, with padding shown as `<text×count>`.
impl fmt::Display for Request {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let bytes = [self.head("").as_bytes(), b"\r\n", &self.body].concat();
        let mut rest = &bytes[..];
        while !rest.is_empty() {
            let repeats = |width| (width, rest.chunks(width).take_while(|unit| *unit == &rest[..width]).count());
            let (width, count) = (1..=rest.len().min(4)).map(repeats).find(|(_, count)| *count > 40).unwrap_or((1, 1));
            let unit = rest[..width].escape_ascii().to_string().replace("\\\"", "\"").replace("\\'", "'");
            if count > 1 {
                write!(out, "<{unit}×{count}>")?
            } else {
                write!(out, "{unit}")?
            }
            rest = &rest[width * count..];
        }
        self.chunk_size.map_or(Ok(()), |size| write!(out, " (in chunks of {size})"))
    }
}
