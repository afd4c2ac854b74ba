//! What a request's head may hold before any rule sees it.

use http::{HeaderName, Method, Uri};

use crate::config::model::{is_identity_header, is_same_header};
use crate::envelope::{ErrorKind, Refusal};

const MAX_URL_BYTES: usize = 16 << 10;

/// With these a backend would act on another method, path or address than the one checked.
const OVERRIDES: [&str; 9] = [
    "x-http-method-override",
    "x-http-method",
    "x-method-override",
    "x-original-url",
    "x-rewrite-url",
    "x-real-ip",
    "x-forwarded-for",
    "x-forwarded-proto",
    "x-forwarded-host",
];

pub fn check_request_line(method: &Method, uri: &Uri) -> Result<(), Refusal> {
    if uri.path_and_query().is_some_and(|url| url.as_str().len() > MAX_URL_BYTES) {
        return Err(ErrorKind::UrlTooLong.into());
    }
    if method == Method::CONNECT {
        return Err(Refusal::new(ErrorKind::MalformedRequest, "CONNECT is not supported."));
    }
    Ok(())
}

/// Whether a client's field of this name stops at the gateway. `X-API-Key` stays until it has been read.
pub fn is_dropped(name: &HeaderName, is_behind_proxy: bool) -> bool {
    match name.as_str() {
        "connection" | "te" | "transfer-encoding" | "keep-alive" | "upgrade" | "http2-settings" | "forwarded" => true,
        // `Proxy` becomes HTTP_PROXY in a CGI backend's environment.
        "proxy" | "proxy-connection" | "proxy-authorization" => true,
        "x-api-key" => false,
        other if other.starts_with('x') => {
            is_identity_header(name)
                || OVERRIDES.iter().chain(&["x-api-key"]).any(|known| is_same_header(known, other))
                || (!is_behind_proxy && other.get(..12).is_some_and(|start| is_same_header("x-forwarded-", start)))
        }
        _ => false,
    }
}
