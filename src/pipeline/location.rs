//! Turns the addresses that a backend gives for itself into those by which the client reaches it.

use std::net::IpAddr;

use http::header::{CONTENT_LOCATION, LOCATION};
use http::{HeaderMap, HeaderValue};
use url::Url;

use super::{Exchange, Snapshot};
use crate::config::model::Backend;
use crate::header_list::has_prefix;
use crate::routing::{path, rewrite};
use crate::upstream::{Backends, ForwardedPath};

/// `backend` is the index of the one that answered.
#[inline]
pub fn show_as_client(
    exchange: &Exchange,
    snapshot: &Snapshot,
    backend: usize,
    sent: &ForwardedPath,
    reply: &mut HeaderMap,
) {
    for name in [LOCATION, CONTENT_LOCATION] {
        if let Some(value) = reply.get_mut(name)
            && let Some(shown) = as_client(exchange, snapshot, backend, sent, value)
        {
            *value = shown;
        }
    }
}

/// `None` leaves the value as it is.
#[cold]
fn as_client(
    exchange: &Exchange,
    snapshot: &Snapshot,
    index: usize,
    sent: &ForwardedPath,
    value: &HeaderValue,
) -> Option<HeaderValue> {
    let (rule, backend) = (exchange.route.as_ref()?.rule, snapshot.rules.file.backends.get(index)?);
    // A fixed reply is written for the client already.
    if rule.static_fallback.as_ref().is_some_and(|fixed| fixed.headers.values().any(|own| own == value)) {
        return None;
    }
    let Reference { origin, path, rest } = Reference::parse(str::from_utf8(value.as_bytes()).ok()?)?;
    let host = exchange.forwarded_host.as_deref().or(exchange.host.as_ref()).and_then(|host| host.to_str().ok());
    // A backend in cleartext that names HTTPS is sending the client there.
    let asks_for_tls = origin.is_some_and(|origin| has_prefix(origin, "https:"))
        && backend.urls.iter().all(|url| Backend::addressed_as(url).scheme() == "http");
    let own_origin =
        host.map(|host| format!("{}://{host}", if exchange.is_tls || asks_for_tls { "https" } else { "http" }));

    let names_client = |origin: &str| {
        let hosts = host.into_iter().chain(exchange.host.as_ref().and_then(|host| host.to_str().ok()));
        origin.split_once("//").is_some_and(|(_, named)| hosts.into_iter().any(|host| host.eq_ignore_ascii_case(named)))
    };
    let is_backend = origin.is_some_and(|origin| !names_client(origin));
    if is_backend && !is_address_of(backend, origin?, &snapshot.backends, index) {
        return None;
    }
    let mapped = client_path(exchange, backend, sent, path, is_backend);
    let path = mapped.as_deref().or(is_backend.then_some(path)).map(|path| if path.is_empty() { "/" } else { path })?;
    let origin = match origin {
        Some(_) if is_backend => own_origin.as_deref(),
        None if path::may_name_host(path) => own_origin.as_deref(),
        kept => kept,
    };
    let path = if origin.is_none() && path::may_name_host(path) { "/" } else { path };
    HeaderValue::try_from([origin.unwrap_or_default(), path, rest].concat()).ok()
}

/// The client's path for the backend's `path`. `is_backend` says that the backend's own address came before it.
fn client_path(
    exchange: &Exchange,
    backend: &Backend,
    sent: &ForwardedPath,
    path: &str,
    is_backend: bool,
) -> Option<String> {
    let (rule, sent, stripped) =
        (exchange.route.as_ref()?.rule, sent.path_and_query.path(), exchange.stripped_prefix());
    let bases = backend.urls.iter().map(|url| url.path().trim_end_matches('/'));
    let (has_base, inner) = bases.filter_map(|base| Some((!base.is_empty(), under(path, base)?))).max()?;
    // Any other path may be meant for something else on the client's host.
    let is_about_request = sent != "/" && under(inner, sent.trim_end_matches('/')).is_some();
    if !(is_backend || has_base || is_about_request) {
        return None;
    }
    match &rule.rewrite {
        // A rewrite may drop the very slash that the redirect adds, and the client would then ask for ever.
        Some(template) => rewrite::back(template, &rule.segments, inner, exchange.uri.path())
            .filter(|client| rewrite::forward(template, client) == inner),
        // A backend that reads `X-Forwarded-Prefix` has put it there itself.
        None if under(inner, stripped).is_some() && under(sent, stripped).is_none() => Some(inner.into()),
        None => Some([stripped, inner].concat()),
    }
}

/// An HTTP URL, or a path from the root. Its text stays as it is.
struct Reference<'v> {
    /// Such as `http://host:8000`, or `//host`.
    origin: Option<&'v str>,
    path: &'v str,
    /// The query and the fragment.
    rest: &'v str,
}

impl<'v> Reference<'v> {
    fn parse(text: &'v str) -> Option<Self> {
        let (start, rest) = text.split_at(text.find(['?', '#']).unwrap_or(text.len()));
        let opens = |opening: &&str| has_prefix(start, opening);
        let Some(opening) = ["http://", "https://", "//"].into_iter().find(opens) else {
            return start.starts_with('/').then_some(Self { origin: None, path: start, rest });
        };
        let (origin, path) =
            start.split_at(start[opening.len()..].find('/').map_or(start.len(), |at| opening.len() + at));
        Some(Self { origin: Some(origin), path, rest })
    }
}

/// The scheme plays no part, since a backend may take it from `X-Forwarded-Proto`.
fn is_address_of(backend: &Backend, origin: &str, running: &Backends, index: usize) -> bool {
    let mut urls = backend.urls.iter().map(Backend::addressed_as).peekable();
    let Some(named) = urls.peek().and_then(|url| url.join(origin).ok()) else { return false };
    let has_port =
        |url: &Url| url.port() == named.port() || url.port_or_known_default() == named.port_or_known_default();
    let ip = named.host_str().and_then(|host| host.trim_matches(['[', ']']).parse::<IpAddr>().ok());
    let port = named.port_or_known_default();
    urls.any(|url| url.host() == named.host() && has_port(&url))
        || ip.zip(port).is_some_and(|address| running.has_address(index, address.into()))
        || named.domain().zip(port).is_some_and(|(host, port)| running.has_instance(index, host, port))
}

/// What follows `start`, if `path` opens with those whole segments.
fn under<'p>(path: &'p str, start: &str) -> Option<&'p str> {
    path.strip_prefix(start).filter(|rest| rest.is_empty() || rest.starts_with('/'))
}
