//! Every way a request can fail, with its status and `error_type`.

use std::{borrow::Cow, time::Duration};

use http::StatusCode;

use crate::header_number::retry_seconds;

/// A kind of failure, which decides the reply's status and `error_type`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum ErrorKind {
    InvalidPath,
    /// A head that HTTP forbids, such as two `Host` fields.
    MalformedRequest,
    TooLarge,
    UrlTooLong,
    /// The client stopped sending its body.
    RequestTimeout,
    UnsupportedEncoding,
    InvalidPayload,
    MissingToken,
    InvalidToken,
    TokenExpired,
    TokenRevoked,
    MissingApiKey,
    InvalidApiKey,
    MissingCertificate,
    AddressDenied,
    CrossSite,
    PermissionDenied,
    ConditionFailed,
    /// An authorizer said no.
    AccessDenied,
    RouteNotFound,
    /// The admin API has no such key or tenant.
    NotFound,
    RateLimited,
    QuotaExceeded,
    ClientError(StatusCode),
    Internal,
    /// Holds the backend's status.
    BackendError(StatusCode),
    Unreachable,
    CircuitOpen,
    Overloaded,
    DependencyUnavailable,
    Timeout,
}

impl ErrorKind {
    pub fn status(self) -> StatusCode {
        self.describe().0
    }

    pub fn error_type(self) -> &'static str {
        self.describe().1
    }

    #[rustfmt::skip]
    fn describe(self) -> (StatusCode, &'static str, &'static str) {
        use StatusCode as S;
        match self {
            Self::InvalidPath => (S::BAD_REQUEST, "request.invalid_path", "The request path is not allowed."),
            Self::MalformedRequest => (S::BAD_REQUEST, "request.malformed", "The request is not valid HTTP."),
            Self::TooLarge => (S::PAYLOAD_TOO_LARGE, "request.too_large", "The request body is too large."),
            Self::UrlTooLong => (S::URI_TOO_LONG, "request.too_large", "The URL is too long."),
            Self::RequestTimeout => (S::REQUEST_TIMEOUT, "request.timeout", "The request body stopped arriving."),
            Self::UnsupportedEncoding => (S::UNSUPPORTED_MEDIA_TYPE, "request.unsupported_encoding", "The request body must not be compressed."),
            Self::InvalidPayload => (S::UNPROCESSABLE_ENTITY, "request.invalid_payload", "The request body is malformed."),
            Self::MissingToken => (S::UNAUTHORIZED, "auth.missing_token", "A bearer token is required."),
            Self::InvalidToken => (S::UNAUTHORIZED, "auth.invalid_token", "The token is not valid."),
            Self::TokenExpired => (S::UNAUTHORIZED, "auth.token_expired", "The token has expired."),
            Self::TokenRevoked => (S::UNAUTHORIZED, "auth.token_revoked", "The token has been revoked."),
            Self::MissingApiKey => (S::UNAUTHORIZED, "auth.missing_api_key", "An API key is required."),
            Self::InvalidApiKey => (S::UNAUTHORIZED, "auth.invalid_api_key", "The API key is not valid."),
            Self::MissingCertificate => (S::UNAUTHORIZED, "auth.missing_certificate", "A client certificate is required."),
            Self::CrossSite => (S::FORBIDDEN, "access.cross_site", "A page of another site may not make this request."),
            Self::AddressDenied => (S::FORBIDDEN, "access.address_denied", "Requests from this address are not accepted."),
            Self::PermissionDenied => (S::FORBIDDEN, "rbac.permission_denied", "A required permission is missing."),
            Self::ConditionFailed => (S::FORBIDDEN, "rbac.condition_failed", "The request does not meet the route's conditions."),
            Self::AccessDenied => (S::FORBIDDEN, "access.denied", "The request is not allowed."),
            Self::RouteNotFound => (S::NOT_FOUND, "gateway.route_not_found", "No route matches this method and path."),
            Self::NotFound => (S::NOT_FOUND, "admin.not_found", "There is no such record."),
            Self::RateLimited => (S::TOO_MANY_REQUESTS, "ratelimit.exceeded", "The rate limit is exceeded."),
            Self::QuotaExceeded => (S::TOO_MANY_REQUESTS, "ratelimit.quota_exceeded", "The daily quota is used up."),
            Self::ClientError(status) => (status, "upstream.client_error", "The service refused the request."),
            Self::Internal => (S::INTERNAL_SERVER_ERROR, "gateway.internal_error", "The gateway failed to handle the request."),
            Self::BackendError(status) => {
                let kept = matches!(status, S::SERVICE_UNAVAILABLE | S::GATEWAY_TIMEOUT);
                (if kept { status } else { S::BAD_GATEWAY }, "upstream.backend_error", "The service failed to handle the request.")
            }
            Self::Unreachable => (S::BAD_GATEWAY, "upstream.unreachable", "The service could not be reached."),
            Self::CircuitOpen => (S::SERVICE_UNAVAILABLE, "upstream.circuit_open", "The service is failing and is being left to recover."),
            Self::Overloaded => (S::SERVICE_UNAVAILABLE, "upstream.overloaded", "The service has too many requests in flight."),
            Self::DependencyUnavailable => (S::SERVICE_UNAVAILABLE, "gateway.dependency_unavailable", "The request cannot be checked right now."),
            Self::Timeout => (S::GATEWAY_TIMEOUT, "upstream.timeout", "The service did not answer in time."),
        }
    }
}

/// An error reply before it is written. `reason` reaches the client, so it names no internal address or cause.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{}", kind.error_type())]
pub struct Refusal {
    pub kind: ErrorKind,
    pub reason: Cow<'static, str>,
    /// For `Retry-After`; 0 sends none.
    pub(super) retry_after_seconds: u32,
}

impl Refusal {
    #[cold]
    pub fn new(kind: ErrorKind, reason: impl Into<Cow<'static, str>>) -> Self {
        // Nothing says when room will be free, but it often is within a second.
        Self { kind, reason: reason.into(), retry_after_seconds: (kind == ErrorKind::Overloaded).into() }
    }

    pub fn retry_after(self, wait: Duration) -> Self {
        Self { retry_after_seconds: retry_seconds(wait), ..self }
    }
}

impl From<ErrorKind> for Refusal {
    #[cold]
    fn from(kind: ErrorKind) -> Self {
        Self::new(kind, kind.describe().2)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Every other kind has a request that causes it, in the integration tests.
    #[test]
    fn a_fault_in_the_gateway_is_a_500() {
        let kind = ErrorKind::Internal;
        assert_eq!((kind.status().as_u16(), kind.error_type()), (500, "gateway.internal_error"));
    }
}
