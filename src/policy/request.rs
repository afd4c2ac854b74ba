//! A request that is described rather than sent.

use std::net::IpAddr;

use bytes::Bytes;
use http::header::{AUTHORIZATION, CONTENT_TYPE, COOKIE, HOST, SEC_WEBSOCKET_PROTOCOL};
use http::{HeaderMap, HeaderName, HeaderValue, Method, Uri};
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

use crate::access::{Answer, OFFER_PREFIX, find_token};
use crate::config::model::{API_KEY_HEADER, CredentialPlace, Credentials};
use crate::config::route_file::reader::{Fields, Node, Reader};
use crate::config::route_file::{Problems, text};
use crate::outbound::encode_segment;

pub(super) const CASE_FIELDS: [&str; 10] =
    ["name", "method", "path", "headers", "claims", "body", "client_ip", "client_cert", "authorize", "expect"];
const MAX_HEADERS: usize = 1000;
/// Marks the place of the token that a request's claims stand for.
pub(super) const SOME_TOKEN: &str = "some-token";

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
    /// The name in the connection's client certificate.
    pub client_cert: Option<String>,
    /// What any authorizer says of it.
    pub authorize: Option<Answer>,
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
        Ok(Self {
            method,
            target,
            headers,
            claims,
            body: body.map(Bytes::from),
            client_ip: None,
            client_cert: None,
            authorize: None,
        })
    }

    /// With what every client sends and a description may leave out: a `Host`, and the token that the claims stand
    /// for, where the rule looks for it. Beside an API key or a certificate, the claims describe that.
    pub(super) fn as_sent(&self, taken: &Credentials) -> (Uri, HeaderMap) {
        let (mut target, mut headers) = (self.target.clone(), self.headers.clone());
        // An empty one names no host that a rule could be waiting for.
        headers.entry(HOST).or_insert(HeaderValue::from_static(""));
        if self.claims.is_none() || self.has_credential(taken) {
            return (target, headers);
        }
        let mut places = taken.token_from.iter();
        let place = places.clone().find(|place| **place == CredentialPlace::Authorization).or(places.next());
        match sent_in(place.unwrap_or(&CredentialPlace::Authorization), SOME_TOKEN) {
            Sent::Header(name, value) => _ = value.parse().map(|value| headers.append(name, value)),
            Sent::Query(pair) => {
                let separator = if target.query().is_some() { '&' } else { '?' };
                target = format!("{target}{separator}{pair}").parse().unwrap_or(target);
            }
        }
        (target, headers)
    }

    fn has_credential(&self, taken: &Credentials) -> bool {
        let is_marked = |text: &[u8]| memchr::memmem::find(text, SOME_TOKEN.as_bytes()).is_some();
        let has_key =
            |place: &CredentialPlace| matches!(place, CredentialPlace::Header(name) if self.headers.contains_key(name));
        self.client_cert.is_some()
            || [AUTHORIZATION, API_KEY_HEADER].iter().any(|name| self.headers.contains_key(name))
            || taken.api_key_from.as_ref().is_some_and(has_key)
            || !matches!(find_token(taken, &self.headers, self.target.query()), Ok(None))
            || is_marked(self.target.query().unwrap_or_default().as_bytes())
            || self.headers.values().any(|value| is_marked(value.as_bytes()))
    }

    /// Reads `{method, path, headers?, claims?, body?, client_ip?, client_cert?, authorize?}`. A case's `name` and
    /// `expect` are ignored, so that a case can be given as it is.
    pub fn from_json(bytes: &[u8]) -> Result<Self, Problems> {
        let text = text::decode(bytes)?;
        let root = text::parse_tree(&text)?;
        let mut reader = Reader::new(&text);
        let fields = reader.fields(&root, "the request", &CASE_FIELDS);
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
        let client_cert =
            optional("client_cert").and_then(|node| reader.text(node, "a certificate's name")).map(Into::into);
        Some(Self {
            client_ip,
            client_cert,
            authorize: reader.choice(
                optional("authorize"),
                "answer",
                &[("allow", Answer::Allow), ("deny", Answer::Deny)],
            ),
            ..reader.accept(object, Self::new(method?, target?, headers, claims, body))?
        })
    }
}

/// How a client sends a credential.
pub(super) enum Sent {
    Header(HeaderName, String),
    /// `name=value`
    Query(String),
}

pub(super) fn sent_in(place: &CredentialPlace, credential: &str) -> Sent {
    match place {
        CredentialPlace::Authorization => Sent::Header(AUTHORIZATION, format!("Bearer {credential}")),
        CredentialPlace::Header(name) => Sent::Header(name.clone(), credential.into()),
        CredentialPlace::Cookie(name) => Sent::Header(COOKIE, format!("{name}={credential}")),
        CredentialPlace::Query(name) => Sent::Query(format!("{}={credential}", encode_segment(name))),
        CredentialPlace::WebSocketProtocol => Sent::Header(SEC_WEBSOCKET_PROTOCOL, [OFFER_PREFIX, credential].concat()),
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
