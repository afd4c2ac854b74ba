//! Answers preflights, and lets allowed origins read every reply.

use bytes::Bytes;
use http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode, header::*};

use super::{Exchange, Stage};
use crate::{
    access::Verdict,
    config::model,
    envelope::{Content, Refusal, Reply, vary_on},
    header_list::{line_members, members},
};

/// As many as a reply has fields.
const MAX_OWN_EXPOSED: usize = 1000;

pub struct Cors<S>(pub S);

impl<S: Stage> Stage for Cors<S> {
    async fn run(&self, exchange: &mut Exchange<'_>) -> Result<Reply, Refusal> {
        let policy = exchange.rules.and_then(|rules| rules.file.cors.as_ref());
        let origin = policy.and_then(|_| exchange.headers.get(ORIGIN).cloned());
        if let (Some(policy), Some(origin)) = (policy, &origin)
            && is_preflight(exchange.method, &exchange.headers)
        {
            let remark = "the gateway answers a CORS preflight itself, without authentication";
            exchange.seen.note("route", Verdict::Note, || remark.into());
            return Ok(preflight(policy, origin, &exchange.headers));
        }
        let mut result = self.0.run(exchange).await;
        if let (Some(policy), Ok(reply)) = (policy, &mut result) {
            share_with(policy, origin.as_ref(), reply.headers_mut());
        }
        result
    }
}

/// Replaces whatever CORS headers `reply` has with those that `origin` is due. The headers that it exposes stay so.
pub fn share_with(policy: &model::Cors, origin: Option<&HeaderValue>, reply: &mut HeaderMap) {
    let own: Vec<_> = reply.keys().filter(|name| name.as_str().starts_with("access-control-")).cloned().collect();
    let exposed = match own.is_empty() {
        true => policy.expose_headers.clone(),
        false => with_own_exposed(&policy.expose_headers, reply),
    };
    for name in own {
        reply.remove(name);
    }
    if allow(policy, origin, reply) {
        reply.insert(ACCESS_CONTROL_EXPOSE_HEADERS, exposed);
    }
}

fn with_own_exposed(exposed: &HeaderValue, reply: &HeaderMap) -> HeaderValue {
    let mut names: Vec<_> = line_members(exposed).collect();
    let own = members(reply, ACCESS_CONTROL_EXPOSE_HEADERS).filter(|name| HeaderName::from_bytes(name).is_ok());
    for name in own.take(MAX_OWN_EXPOSED) {
        if !names.iter().any(|known| known.eq_ignore_ascii_case(name)) {
            names.push(name);
        }
    }
    HeaderValue::try_from(names.join(&b", "[..])).unwrap_or_else(|_| exposed.clone())
}

/// For a request refused before the layers. A page reads the refusal only if its preflight passes.
pub fn share_refusal(policy: &model::Cors, method: &Method, request: &HeaderMap, mut refusal: Reply) -> Reply {
    match request.get(ORIGIN) {
        Some(origin) if is_preflight(method, request) => preflight(policy, origin, request),
        origin => {
            share_with(policy, origin, refusal.headers_mut());
            refusal
        }
    }
}

fn is_preflight(method: &Method, request: &HeaderMap) -> bool {
    method == Method::OPTIONS && request.contains_key(ACCESS_CONTROL_REQUEST_METHOD)
}

/// Any method and header is granted: the request itself meets the access checks.
fn preflight(policy: &model::Cors, origin: &HeaderValue, request: &HeaderMap) -> Reply {
    let mut reply = Reply::new(Content::Whole(Bytes::new()));
    *reply.status_mut() = StatusCode::NO_CONTENT;
    let headers = reply.headers_mut();
    if allow(policy, Some(origin), headers) {
        headers.insert(ACCESS_CONTROL_MAX_AGE, policy.max_age.into());
        for (asked, granted) in [
            (ACCESS_CONTROL_REQUEST_METHOD, ACCESS_CONTROL_ALLOW_METHODS),
            (ACCESS_CONTROL_REQUEST_HEADERS, ACCESS_CONTROL_ALLOW_HEADERS),
        ] {
            headers.extend(request.get_all(asked).iter().map(|value| (granted.clone(), value.clone())));
        }
    }
    vary_on(HeaderValue::from_static("Access-Control-Request-Method"), headers);
    vary_on(HeaderValue::from_static("Access-Control-Request-Headers"), headers);
    reply
}

fn allow(policy: &model::Cors, origin: Option<&HeaderValue>, reply: &mut HeaderMap) -> bool {
    // Also without an origin, or a cache would give that reply to one that is allowed.
    vary_on(const { HeaderValue::from_static("Origin") }, reply);
    let is_listed = |origin: &&HeaderValue| {
        origin.to_str().is_ok_and(|origin| policy.origins.iter().any(|pattern| model::matches_origin(pattern, origin)))
    };
    let Some(origin) = origin.filter(is_listed) else { return false };
    reply.insert(ACCESS_CONTROL_ALLOW_ORIGIN, origin.clone());
    if policy.credentials {
        reply.insert(ACCESS_CONTROL_ALLOW_CREDENTIALS, HeaderValue::from_static("true"));
    }
    true
}
