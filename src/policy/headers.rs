//! A described request's headers at each point of the request path. The client is on loopback, with no proxy between.

use std::collections::BTreeMap;

use http::header::{AUTHORIZATION, CONNECTION, HOST};
use http::{HeaderMap, HeaderValue};

use super::Request;
use super::pretend::Caller;
use crate::access::{is_dropped, is_tenant_id};
use crate::config::model::Rule;

pub const CLIENT_ADDRESS: &str = "127.0.0.1";

/// What authentication sees, with the token that the claims imply. Beside an API key, the claims describe the key.
pub fn admitted(request: &Request) -> HeaderMap {
    let sent = &request.headers;
    let mut headers = sent.clone();
    if request.claims.is_some() && !sent.contains_key("x-api-key") {
        headers.entry(AUTHORIZATION).or_insert(HeaderValue::from_static("Bearer token"));
    }
    let listed =
        sent.get_all(CONNECTION).iter().filter_map(|names| names.to_str().ok()).flat_map(|names| names.split(','));
    for name in sent.keys().filter(|name| is_dropped(name, false)).map(|name| name.as_str()).chain(listed) {
        headers.remove(name.trim());
    }
    let authority = request.target.authority().map(|authority| authority.as_str());
    set(&mut headers, "host", authority);
    set(&mut headers, "x-forwarded-host", authority.or_else(|| sent.get(HOST)?.to_str().ok()));
    set(&mut headers, "x-forwarded-for", Some(CLIENT_ADDRESS));
    set(&mut headers, "x-forwarded-proto", Some(request.target.scheme_str().unwrap_or("http")));
    headers
}

/// The client's `X-Tenant-ID`. Two values make one that is not well formed.
pub fn named_tenant(request: &Request) -> Option<String> {
    Some(joined(&request.headers, "x-tenant-id")).filter(|tenant| !tenant.is_empty())
}

/// Adds the headers that backends trust, which conditions and routing rules see too.
pub fn identify(headers: &mut HeaderMap, request: &Request, rule: &Rule, caller: Option<&Caller>) {
    headers.remove("x-api-key");
    let trace_id = request.headers.get("x-trace-id").and_then(|id| id.to_str().ok());
    set(headers, "x-trace-id", trace_id.or(Some("new-trace-id")));
    let Some(Caller { identity, permissions, .. }) = caller else {
        return set(headers, "x-tenant-id", named_tenant(request).as_deref().filter(|tenant| is_tenant_id(tenant)));
    };
    set(headers, "x-user-id", identity.user_id.as_deref());
    set(headers, "x-tenant-id", identity.tenant_id.as_deref());
    set(headers, "x-login-method", identity.login_method.as_deref());
    set(headers, "x-permissions", rule.forward_permissions.then(|| permissions.joined()).as_deref());
}

/// What `backend` gets, less what depends on the connection, and with credentials hidden.
pub fn forwarded(mut headers: HeaderMap, rule: &Rule, backend: &str) -> BTreeMap<String, String> {
    rule.request_headers.apply(&mut headers);
    set(&mut headers, "x-service", Some(backend));
    let shown = headers.keys().filter_map(|name| {
        let value = match name.as_str() {
            "host" | "expect" | "x-trace-id" | "x-forwarded-for" | "x-forwarded-host" | "x-forwarded-proto" => {
                return None;
            }
            "authorization" | "x-api-key" => "(hidden)".into(),
            name => joined(&headers, name),
        };
        Some((name.to_string(), value))
    });
    shown.collect()
}

fn set(headers: &mut HeaderMap, name: &'static str, value: Option<&str>) {
    if let Some(value) = value.and_then(|value| value.parse().ok()) {
        headers.insert(name, value);
    }
}

fn joined(headers: &HeaderMap, name: &str) -> String {
    let values = headers.get_all(name).iter().map(|value| String::from_utf8_lossy(value.as_bytes()));
    values.collect::<Vec<_>>().join(", ")
}
