//! The fields of a backend.

use std::time::Duration;

use serde_json::{Value, json};
use url::Url;

use super::kinds::{Choice, Custom, Defaulted, Flag, Integer, Number, Text, Time};
use super::kinds::{choice, count, custom, flag, millis, number, text};
use super::reader::{Node, Reader};
use super::schema::{described, map, one_or_more};
use super::table::{Table, table};
use super::urls::{self, Address};
use crate::config::model::{
    Backend, Balance, CertificateFiles, CircuitBreaker, CircuitScope, HealthCheck, IdTokenAudience, Protocol,
};

table! {
    pub struct BackendFields {
        url: Custom = custom("url", urls::DESCRIPTION, urls::schema),
        urls: Custom = custom("urls", "Several addresses to balance over.", || one_or_more(urls::schema())),
        balance: Defaulted<Choice<Balance>> = choice(
            "balance",
            "How an address is picked. sticky keeps a caller on one.",
            &[
                ("round_robin", Balance::RoundRobin),
                ("least_request", Balance::LeastRequest),
                ("sticky", Balance::Sticky),
            ],
        )
        .or(Balance::RoundRobin),
        connect_timeout: Defaulted<Time> =
            millis("connect_timeout", "Time to open a connection.").or(Duration::from_secs(1)),
        idle_timeout: Defaulted<Time> =
            millis("idle_timeout", "How long an unused connection is kept for another request.").or(Duration::from_secs(30)),
        timeout: Defaulted<Time> =
            millis("timeout", "Time for each attempt, where the rule sets none.").or(Duration::from_secs(3)),
        max_concurrency: Defaulted<Integer<u32>> =
            count("max_concurrency", "Requests in flight; more get 503.").or(1024),
        tenant_share: Defaulted<Number> = number(
            "tenant_share",
            "The part of max_concurrency and of the retry budget that one tenant may have while others use the backend.",
            0.001..=1.0,
        )
        .or(0.75),
        health_check: Custom =
            custom("health_check", "Polls each address and avoids those that fail.", HealthCheckFields::schema),
        circuit_breaker: Custom = custom("circuit_breaker", "The breaker's settings, or false to turn it off.", || {
            let settings = described("When to stop calling a failing backend.", BreakerFields::schema());
            json!({ "anyOf": [{ "type": "boolean" }, settings] })
        }),
        protocol: Defaulted<Choice<Protocol>> =
            choice("protocol", "gRPC needs http2.", &[("http1", Protocol::Http1), ("http2", Protocol::Http2)])
                .or(Protocol::Http1),
        ca_file: Text = text("ca_file", "A PEM file of certificate authorities to trust.").called("a file's path"),
        client_cert_file: Text =
            text("client_cert_file", "A PEM certificate chain to show the backend, for mutual TLS.").called("a file's path"),
        client_key_file: Text = text("client_key_file", "That certificate's PEM private key.").called("a file's path"),
        preserve_host: Defaulted<Flag> = flag("preserve_host", "Send the client's Host, not the backend's.").or(false),
        google_id_token: Custom = custom(
            "google_id_token",
            "Send a Google ID token to a private Cloud Run service: true, or the token's audience.",
            || json!({ "type": ["boolean", "string"] }),
        ),
    }
}

table! {
    struct HealthCheckFields {
        path: Text = text("path", "The path to GET.").called("a path").required(),
        interval: Defaulted<Time> = millis("interval", "Time between checks.").or(Duration::from_secs(5)),
    }
}

table! {
    struct BreakerFields {
        consecutive_failures: Defaulted<Integer<u32>> =
            count("consecutive_failures", "Failures in a row that open the circuit.").or(10),
        failure_ratio: Defaulted<Number> =
            number("failure_ratio", "The share of failures within the window that opens it.", 0.001..=1.0).or(0.5),
        min_requests: Defaulted<Integer<u32>> =
            count("min_requests", "Requests within the window before the ratio counts.").or(20),
        window: Defaulted<Time> = millis("window", "How far back the ratio looks.").or(Duration::from_secs(60)),
        open_for: Defaulted<Time> =
            millis("open_for", "How long it stays open before one probe.").or(Duration::from_secs(120)),
        scope: Defaulted<Choice<CircuitScope>> = choice(
            "scope",
            "caller opens a circuit only for those whose requests fail. backend counts all failures together.",
            &[("caller", CircuitScope::Caller), ("backend", CircuitScope::Backend)],
        )
        .or(CircuitScope::Caller),
    }
}

/// The schema of `backends`, where each name has an address or these fields.
pub fn schema() -> Value {
    map(json!({ "anyOf": [urls::schema(), described("A backend with its settings.", BackendFields::schema())] }))
}

pub fn read(reader: &mut Reader, name: &str, fields: &BackendFields, addresses: Vec<Address>) -> Backend {
    let urls: Vec<Url> = addresses.iter().map(|address| address.url.clone()).collect();
    Backend {
        name: name.into(),
        balance: fields.balance.read(reader),
        connect_timeout: fields.connect_timeout.read(reader),
        idle_timeout: fields.idle_timeout.read(reader),
        timeout: fields.timeout.read(reader),
        max_concurrency: fields.max_concurrency.read(reader),
        tenant_share: fields.tenant_share.read(reader),
        health_check: fields.health_check.node.and_then(|node| health_check(reader, node)),
        circuit_breaker: circuit_breaker(reader, fields.circuit_breaker.node),
        protocol: fields.protocol.read(reader),
        ca_file: fields.ca_file.read(reader).map(Into::into),
        client_certificate: client_certificate(reader, fields, &urls),
        preserve_host: fields.preserve_host.read(reader),
        google_id_token: fields.google_id_token.node.and_then(|node| match node {
            Node::BooleanLit(on) => on.value.then_some(IdTokenAudience::Origin),
            _ => reader.filled_text(node, "true, false or the token's audience").map(IdTokenAudience::Fixed),
        }),
        unfilled_urls: addresses.into_iter().filter_map(|address| Some((address.url, address.unfilled?))).collect(),
        urls,
    }
}

pub fn addresses(reader: &mut Reader, fields: &BackendFields) -> Option<Vec<Address>> {
    if let (Some(_), Some(urls)) = (fields.url.node, fields.urls.node) {
        reader.report(urls, "a backend has `url` or `urls`, not both");
    }
    let nodes = match fields.urls.node {
        Some(urls) => reader.one_or_more(urls, "URL"),
        None => std::slice::from_ref(fields.url.node?),
    };
    Some(nodes.iter().filter_map(|node| urls::read(reader, node)).collect())
}

fn client_certificate(reader: &mut Reader, fields: &BackendFields, urls: &[Url]) -> Option<CertificateFiles> {
    let node = fields.client_cert_file.node.or(fields.client_key_file.node)?;
    if fields.client_cert_file.node.and(fields.client_key_file.node).is_none() {
        reader.report(node, "`client_cert_file` and `client_key_file` go together; add the other");
    } else if urls.iter().any(|url| Backend::addressed_as(url).scheme() != "https") {
        reader.report(node, "a client certificate is shown only over TLS; give this backend https:// addresses");
    }
    let (chain, key) = (fields.client_cert_file.read(reader), fields.client_key_file.read(reader));
    Some(CertificateFiles { chain: chain?.into(), key: key?.into() })
}

fn health_check(reader: &mut Reader, node: &Node) -> Option<HealthCheck> {
    let fields = HealthCheckFields::read(reader, node, "`health_check`")?;
    let interval = fields.interval.read(reader);
    let path = fields.path.read(reader)?;
    if !path.starts_with('/') || path.parse::<http::uri::PathAndQuery>().is_err() {
        return reader.reject(fields.path.node?, "expected a path that starts with `/`, such as `/healthz`");
    }
    Some(HealthCheck { path, interval })
}

fn circuit_breaker(reader: &mut Reader, node: Option<&Node>) -> Option<CircuitBreaker> {
    let fields = match node {
        None => BreakerFields::empty(),
        Some(Node::BooleanLit(on)) => on.value.then(BreakerFields::empty)?,
        Some(node) => BreakerFields::read(reader, node, "`circuit_breaker`")?,
    };
    Some(CircuitBreaker {
        consecutive_failures: fields.consecutive_failures.read(reader),
        failure_ratio: fields.failure_ratio.read(reader),
        min_requests: fields.min_requests.read(reader),
        window: fields.window.read(reader),
        open_for: fields.open_for.read(reader),
        scope: fields.scope.read(reader),
    })
}
