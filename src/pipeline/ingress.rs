//! Refuses heads that HTTP forbids, and drops the fields that a client may not send onward.

use http::{
    HeaderName, HeaderValue, Method, Version,
    header::{CONNECTION, HOST, TE, UPGRADE},
};
use smallvec::SmallVec;

use super::{Exchange, Stage, forwarded};
use crate::{
    access,
    config::model::is_dropped,
    envelope::{ErrorKind, Refusal, Reply},
    header_list::{is_only_chunked, line_members},
};

/// Room for the fields that the gateway adds, so that the map grows once.
const ADDED_FIELDS: usize = 10;

pub struct Ingress<S>(pub S);

impl<S: Stage> Stage for Ingress<S> {
    async fn run(&self, exchange: &mut Exchange<'_>) -> Result<Reply, Refusal> {
        admit(exchange)?;
        self.0.run(exchange).await
    }
}

fn admit(exchange: &mut Exchange<'_>) -> Result<(), Refusal> {
    let chain = forwarded::ProxyChain::read(&exchange.headers, exchange.peer, exchange.settings);
    exchange.is_client_known = !chain.is_broken;
    if let Some(ip) = chain.client_ip() {
        exchange.client = ip.into();
    }
    access::check_request_line(exchange.method, exchange.uri)?;
    drop_unwanted_fields(exchange, chain.is_trusted)?;
    settle_host(exchange)?;
    exchange.headers.reserve(ADDED_FIELDS);
    chain.write(exchange);
    Ok(())
}

/// One pass, since most requests have none of them.
fn drop_unwanted_fields(exchange: &mut Exchange<'_>, is_behind_proxy: bool) -> Result<(), Refusal> {
    let headers = &mut exchange.headers;
    let mut unwanted = SmallVec::<[HeaderName; 4]>::new();
    let (mut wants_upgrade, mut takes_trailers) = (false, false);
    for (name, value) in headers.iter() {
        let is_unwanted = match name.as_str() {
            "host" if exchange.host.replace(value.clone()).is_some() => {
                return Err(malformed("The request has more than one Host."));
            }
            "connection" => {
                wants_upgrade |= lists(value, "upgrade");
                let named = line_members(value).filter(|name| !name.eq_ignore_ascii_case(b"keep-alive"));
                unwanted.extend(named.filter_map(|name| HeaderName::from_bytes(name).ok()).filter(|name| name != HOST));
                true
            }
            "transfer-encoding" if !is_only_chunked(headers) || line_members(value).any(<[u8]>::is_empty) => {
                return Err(malformed("The only transfer coding accepted is chunked."));
            }
            "te" => {
                takes_trailers |= lists(value, "trailers");
                true
            }
            "x-tenant-id" => {
                // Two values name no tenant, so they become one that is not well formed.
                let is_repeated = exchange.named_tenant.is_some();
                exchange.named_tenant = Some(if is_repeated { HeaderValue::from_static(",") } else { value.clone() });
                true
            }
            "x-api-key" => {
                exchange.has_api_key = true;
                false
            }
            _ => is_dropped(name, is_behind_proxy),
        };
        if is_unwanted {
            unwanted.push(name.clone());
        }
    }
    let is_websocket = wants_upgrade
        && (exchange.method, exchange.version) == (&Method::GET, Version::HTTP_11)
        && headers.get_all(UPGRADE).iter().any(|value| lists(value, "websocket"));
    for name in unwanted {
        headers.remove(name);
    }
    if is_websocket {
        headers.insert(CONNECTION, HeaderValue::from_static("upgrade"));
        headers.insert(UPGRADE, HeaderValue::from_static("websocket"));
    }
    if takes_trailers {
        headers.insert(TE, HeaderValue::from_static("trailers"));
    }
    Ok(())
}

/// The authority of an absolute URL, which is how HTTP/2 gives it, overrules `Host`.
fn settle_host(exchange: &mut Exchange<'_>) -> Result<(), Refusal> {
    if exchange.host.is_none() && exchange.version == Version::HTTP_11 {
        return Err(malformed("The request has no Host."));
    }
    if let Some(authority) = exchange.uri.authority() {
        exchange.host = HeaderValue::from_str(authority.as_str()).ok();
        if let Some(host) = &exchange.host {
            exchange.headers.insert(HOST, host.clone());
        }
    }
    match &exchange.host {
        Some(host) if !forwarded::is_host(host.as_bytes()) => Err(malformed("The Host is not a name or address.")),
        _ => Ok(()),
    }
}

fn lists(value: &HeaderValue, wanted: &str) -> bool {
    line_members(value).any(|member| member.eq_ignore_ascii_case(wanted.as_bytes()))
}

fn malformed(reason: &'static str) -> Refusal {
    Refusal::new(ErrorKind::MalformedRequest, reason)
}
