//! A request that is described rather than sent.

use std::net::IpAddr;

use bytes::Bytes;
use http::header::{AUTHORIZATION, CONTENT_TYPE, HOST};
use http::{HeaderMap, HeaderName, HeaderValue, Method, Uri};
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

use crate::config::route_file::reader::{Fields, Node, Reader};
use crate::config::route_file::{Problems, text};

const MAX_HEADERS: usize = 1000;

/// Why a request cannot be described so.
#[derive(Debug, thiserror::Error)]
pub enum RequestError {
    #[error("a request has at most {MAX_HEADERS} headers")]
    TooManyHeaders,
    #[error("{0:?} is not a method, such as GET")]
    Method(String),
    #[error("expected a path that starts with `/`, or a whole URL")]
    Target,
    #[error("expected `Name: value`")]
    HeaderLine,
    #[error("{0:?} is not a header name")]
    HeaderName(String),
    #[error("the value of `{0}` has a control character")]
    HeaderValue(HeaderName),
    #[error("{0:?} is not an IP address")]
    ClientIp(String),
}

#[derive(Debug, Clone)]
pub struct Request {
    pub method: Method,
    pub target: Uri,
    pub headers: HeaderMap,
    /// A JSON object that describes the caller.
    pub claims: Option<String>,
    pub body: Option<Bytes>,
    /// Where the connection comes from; loopback if `None`.
    pub client_ip: Option<IpAddr>,
}

impl Request {
    /// A body is JSON unless a header says otherwise.
    pub fn new(
        method: Method,
        target: Uri,
        headers: Vec<(HeaderName, HeaderValue)>,
        claims: Option<String>,
        body: Option<String>,
    ) -> Result<Self, RequestError> {
        if headers.len() > MAX_HEADERS {
            return Err(RequestError::TooManyHeaders);
        }
        let mut headers: HeaderMap = headers.into_iter().collect();
        if body.is_some() {
            headers.entry(CONTENT_TYPE).or_insert(HeaderValue::from_static("application/json"));
        }
        Ok(Self { method, target, headers, claims, body: body.map(Bytes::from), client_ip: None })
    }

    /// With what every client sends and a description may leave out: a `Host`, and the token that
    /// the claims stand for. Beside an API key, the claims describe the key.
    pub(super) fn headers_as_sent(&self) -> HeaderMap {
        let mut headers = self.headers.clone();
        // An empty one names no host that a rule could be waiting for.
        headers.entry(HOST).or_insert(HeaderValue::from_static(""));
        if self.claims.is_some() && !headers.contains_key("x-api-key") {
            headers.entry(AUTHORIZATION).or_insert(HeaderValue::from_static("Bearer token"));
        }
        headers
    }

    /// Reads `{method, path, headers?, claims?, body?, client_ip?}`.
    pub fn from_json(bytes: &[u8]) -> Result<Self, Problems> {
        let text = text::decode(bytes)?;
        let root = text::parse_tree(&text)?;
        let mut reader = Reader::new(&text);
        let fields = reader.fields(&root, "the request", &["method", "path", "headers", "claims", "body", "client_ip"]);
        let request = fields.and_then(|fields| Self::read(&mut reader, &root, fields));
        reader.finish(request)?.ok_or_else(|| Problems::at(1, 1, "expected a request"))
    }

    pub(super) fn read(reader: &mut Reader, object: &Node, fields: Fields) -> Option<Self> {
        let optional = |name| fields.get(name).filter(|node| !matches!(node, Node::NullKeyword(_)));
        let method = reader.required(object, fields, "method").and_then(|node| {
            let text = reader.text(node, "a method")?;
            reader.accept(node, parse_method(text))
        });
        let target = reader.required(object, fields, "path").and_then(|node| {
            let text = reader.text(node, "a path")?;
            reader.accept(node, parse_target(text))
        });
        let headers = optional("headers").map(|node| read_headers(reader, node)).unwrap_or_default();
        let claims =
            optional("claims").and_then(|node| reader.entries(node, "`claims`").map(|_| reader.json_text(node)));
        let body = optional("body").map(|node| match node {
            Node::StringLit(text) => text.value.to_string(),
            json => reader.json_text(json),
        });
        let client_ip = optional("client_ip").and_then(|node| {
            let text = reader.text(node, "an IP address")?;
            reader.accept(node, parse_client_ip(text))
        });
        Some(Self { client_ip, ..reader.accept(object, Self::new(method?, target?, headers, claims, body))? })
    }
}

fn read_headers(reader: &mut Reader, node: &Node) -> Vec<(HeaderName, HeaderValue)> {
    let mut headers = Vec::new();
    for entry in reader.entries(node, "`headers`").unwrap_or_default() {
        for value in reader.one_or_more(&entry.value, "value") {
            headers.extend(match value {
                Node::StringLit(text) => reader.accept(entry, header(entry.name.as_str(), &text.value)),
                _ => reader.expected(value, "the header's value as text"),
            });
        }
    }
    headers
}

pub fn parse_method(text: &str) -> Result<Method, RequestError> {
    text.to_ascii_uppercase().parse().map_err(|_| RequestError::Method(text.into()))
}

pub fn parse_client_ip(text: &str) -> Result<IpAddr, RequestError> {
    text.parse().map_err(|_| RequestError::ClientIp(text.into()))
}

/// A path with its query, or a whole URL. What no client would send as it is gets encoded.
pub fn parse_target(text: &str) -> Result<Uri, RequestError> {
    const UNSENDABLE: &AsciiSet = &CONTROLS.add(b' ').add(b'"').add(b'<').add(b'>').add(b'`');
    let uri = utf8_percent_encode(text, UNSENDABLE).to_string().parse::<Uri>().ok();
    uri.filter(|uri| text.starts_with('/') || uri.scheme().is_some()).ok_or(RequestError::Target)
}

/// `Name: value`
pub fn parse_header(line: &str) -> Result<(HeaderName, HeaderValue), RequestError> {
    let (name, value) = line.split_once(':').ok_or(RequestError::HeaderLine)?;
    header(name, value)
}

pub(super) fn header(name: &str, value: &str) -> Result<(HeaderName, HeaderValue), RequestError> {
    let name: HeaderName = name.parse().map_err(|_| RequestError::HeaderName(name.into()))?;
    let value = value.trim_ascii().parse().map_err(|_| RequestError::HeaderValue(name.clone()))?;
    Ok((name, value))
}
