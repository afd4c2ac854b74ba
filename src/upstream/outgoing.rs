//! The client's request, kept across attempts and addressed anew for each.

use http::header::{self, HeaderMap, HeaderValue};
use http::{Method, Request, Version};
use http_body::Body;
use hyper::upgrade::OnUpgrade;

use super::addresses::{BackendUrl, ForwardedPath};
use super::attempt_error::AttemptError;
use super::backend::Backend;
use super::download::MAX_STREAM_IDLE;
use super::headers::{self, SERVERLESS_AUTHORIZATION, SERVICE};
use super::packed_headers::PackedHeaders;
use super::upload::{MAX_STALL, Upload};
use crate::config::model::{Protocol, is_read};
use crate::envelope::ErrorKind;
use crate::header_number::header_number;

pub struct Outgoing {
    pub method: Method,
    headers: HeaderMap,
    /// Keeps a write's fields too, in case its reply is a stream whose access must be checked again.
    pub keeps_headers: bool,
    /// Stands in for `headers` once they have gone to a backend.
    sent_headers: Option<PackedHeaders>,
    /// `None` once it has gone to a backend and cannot be sent again.
    pub body: Option<Upload>,
    /// The client's side of a WebSocket handshake.
    pub upgrade: Option<OnUpgrade>,
    client_host: Option<HeaderValue>,
    takes_trailers: bool,
    has_id_token: bool,
}

impl Outgoing {
    pub fn new(request: Request<axum::body::Body>, max_bytes: u64) -> Self {
        let (mut head, body) = request.into_parts();
        let fields = &mut head.headers;
        if head.version == Version::HTTP_2 {
            headers::join_cookies(fields);
        }
        let via = match head.version {
            Version::HTTP_2 => const { HeaderValue::from_static("2 api-gateway") },
            Version::HTTP_10 => const { HeaderValue::from_static("1.0 api-gateway") },
            _ => const { HeaderValue::from_static("1.1 api-gateway") },
        };
        fields.append(header::VIA, via);
        // One pass is cheaper than a look-up for each, and few requests have any.
        let has_rare_fields =
            fields.keys().any(|name| name == header::EXPECT || name == header::UPGRADE || name == header::TE);
        if has_rare_fields {
            // The gateway itself tells the client to continue, when it first reads the body.
            fields.remove(header::EXPECT);
        }

        let body = if body.is_end_stream() {
            Upload::default()
        } else {
            fields.remove(header::TRAILER);
            Upload::new(body, max_bytes, if headers::is_grpc(fields) { MAX_STREAM_IDLE } else { MAX_STALL })
        };
        Self {
            upgrade: (has_rare_fields && fields.contains_key(header::UPGRADE))
                .then(|| head.extensions.remove())
                .flatten(),
            client_host: fields.get(header::HOST).cloned(),
            takes_trailers: has_rare_fields && fields.remove(header::TE).is_some(),
            has_id_token: false,
            method: head.method,
            headers: head.headers,
            keeps_headers: false,
            sent_headers: None,
            body: Some(body),
        }
    }

    pub fn is_read(&self) -> bool {
        is_read(&self.method)
    }

    /// The fields that the next attempt will send.
    pub fn headers(&mut self) -> Result<&mut HeaderMap, AttemptError> {
        if let Some(sent) = &self.sent_headers {
            self.headers = sent.unpack().ok_or(AttemptError::Client(ErrorKind::Internal))?;
            self.sent_headers = None;
        }
        Ok(&mut self.headers)
    }

    pub fn set_id_token(&mut self, token: Option<HeaderValue>) -> Result<(), AttemptError> {
        // One backend's token must not follow the request to its fallback.
        if std::mem::replace(&mut self.has_id_token, token.is_some()) {
            self.headers()?.remove(SERVERLESS_AUTHORIZATION);
        }
        if let Some(token) = token {
            self.headers()?.insert(SERVERLESS_AUTHORIZATION, token);
        }
        Ok(())
    }

    /// The fields as the pipeline handed them over, less those of the hop. For after the last attempt.
    pub fn take_headers(&mut self) -> Option<HeaderMap> {
        self.set_id_token(None).ok()?;
        let mut fields = std::mem::take(self.headers().ok()?);
        fields.remove(SERVICE);
        fields.remove(header::HOST);
        fields.extend(self.client_host.take().map(|host| (header::HOST, host)));
        let mut hops: Vec<_> = fields.get_all(header::VIA).into_iter().cloned().collect();
        hops.pop();
        fields.remove(header::VIA);
        fields.extend(hops.into_iter().map(|hop| (header::VIA, hop)));
        Some(fields)
    }

    /// The request for one attempt. A read is copied, so that it can be retried; a write is moved out.
    pub fn address(
        &mut self,
        backend: &Backend,
        backend_url: &BackendUrl,
        path: &ForwardedPath,
        protocol: Protocol,
    ) -> Result<Request<Upload>, AttemptError> {
        let host = self.client_host.as_ref().filter(|_| backend.settings.preserve_host);
        let host = host.unwrap_or(&backend_url.host_header).clone();
        let fields = self.headers()?;
        fields.insert(header::HOST, host);
        fields.insert(SERVICE, backend.service_header.clone());
        let uri = headers::request_target(&mut self.headers, backend_url, path, protocol)?;

        let body = self.body.take().ok_or(AttemptError::Client(ErrorKind::Internal))?;
        self.body = self.is_read().then(|| body.replay()).flatten();
        let is_kept = self.body.is_some() || self.keeps_headers;
        self.sent_headers = is_kept.then(|| PackedHeaders::pack(&self.headers)).flatten();
        let needs_clone = is_kept && self.sent_headers.is_none();
        let kept = if needs_clone { self.headers.clone() } else { HeaderMap::new() };
        // The original map is the one sent, as it has room to grow and hyper reuses it for the reply.
        let mut fields = std::mem::replace(&mut self.headers, kept);
        self.frame(&mut fields, &body, protocol);

        let mut request = Request::new(body);
        *request.method_mut() = self.method.clone();
        *request.uri_mut() = uri;
        *request.headers_mut() = fields;
        Ok(request)
    }

    /// Takes back a request of which nothing was written.
    pub fn restore(&mut self, request: Request<Upload>) {
        if self.body.is_none() {
            let (mut head, body) = request.into_parts();
            head.headers.remove(header::TRANSFER_ENCODING);
            head.headers.remove(header::TE);
            self.headers = head.headers;
            self.body = Some(body);
        }
    }

    fn frame(&self, fields: &mut HeaderMap, body: &Upload, protocol: Protocol) {
        if body.is_end_stream() {
            // Some servers answer 411 to one of these without a length.
            if matches!(self.method, Method::POST | Method::PUT | Method::PATCH) {
                fields.insert(header::CONTENT_LENGTH, HeaderValue::from_static("0"));
            }
        } else if let Some(length) = body.size_hint().exact() {
            fields.insert(header::CONTENT_LENGTH, header_number(length));
        } else if protocol == Protocol::Http1 && !fields.contains_key(header::CONTENT_LENGTH) {
            // Left to itself, hyper drops the body of a GET whose length it does not know.
            fields.insert(header::TRANSFER_ENCODING, HeaderValue::from_static("chunked"));
        }
        if self.takes_trailers && protocol == Protocol::Http2 {
            fields.insert(header::TE, HeaderValue::from_static("trailers"));
        }
    }
}
