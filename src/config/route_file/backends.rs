//! Reads `backends`, and resolves the names that rules use.

use std::collections::HashMap;
use std::time::Duration;

use jsonc_parser::common::Ranged;
use url::Url;

use super::problems::closest;
use super::reader::{Fields, Node, Reader};
use crate::config::model::{Backend, Balance, CircuitBreaker, HealthCheck, Protocol, Target};

pub const FIELDS: [&str; 12] = [
    "url",
    "urls",
    "balance",
    "connect_timeout",
    "timeout",
    "max_concurrency",
    "health_check",
    "circuit_breaker",
    "protocol",
    "ca_file",
    "preserve_host",
    "google_id_token",
];
pub const HEALTH_FIELDS: [&str; 2] = ["path", "interval"];
pub const BREAKER_FIELDS: [&str; 5] = ["consecutive_failures", "failure_ratio", "min_requests", "window", "open_for"];

const MAX_COUNT: u64 = 1_000_000_000;
const MAX_NAME: usize = 128;

/// The variable that defines or overrides the address of the backend `name`.
pub fn variable_name(name: &str) -> String {
    let name: String =
        name.chars().map(|c| if c.is_ascii_alphanumeric() { c.to_ascii_uppercase() } else { '_' }).collect();
    format!("BACKEND_{name}_URL")
}

pub struct Backends<'e> {
    list: Vec<Backend>,
    index: HashMap<String, usize>,
    env: &'e dyn Fn(&str) -> Option<String>,
}

impl<'e> Backends<'e> {
    pub fn read(reader: &mut Reader, node: Option<&Node>, env: &'e dyn Fn(&str) -> Option<String>) -> Self {
        let mut backends = Self { list: Vec::new(), index: HashMap::new(), env };
        for entry in node.and_then(|node| reader.entries(node, "`backends`")).unwrap_or_default() {
            let name = entry.name.as_str();
            let (fields, written) = match &entry.value {
                Node::Object(_) => {
                    let fields = reader.fields(&entry.value, "a backend", &FIELDS).unwrap_or_default();
                    (fields, addresses(reader, fields))
                }
                Node::Array(_) => (
                    Fields::default(),
                    reader.reject(&entry.value, "write several addresses as `{\"urls\": [...]}`").or(Some(Vec::new())),
                ),
                address => (Fields::default(), Some(url(reader, address).into_iter().collect())),
            };
            let urls = backends.addresses_in_environment(reader, entry, name).or(written).or_else(|| {
                reader.reject(
                    entry,
                    format!("backend `{name}` has no address; give it a `url`, or set {}", variable_name(name)),
                )
            });
            backends.add(reader, entry, name, fields, urls.unwrap_or_default());
        }
        backends
    }

    pub fn into_list(self) -> Vec<Backend> {
        self.list
    }

    /// A name, or a weighted split.
    pub fn target(&mut self, reader: &mut Reader, node: &Node) -> Option<Target> {
        if !matches!(node, Node::Object(_)) {
            return self.named(reader, node).map(Target::Backend);
        }
        let fields = reader.fields(node, "`backend`", &["split"])?;
        let split = reader.required(node, fields, "split")?;
        let mut entries: Vec<_> = reader.entries(split, "`split`")?.iter().collect();
        entries.sort_by_key(|entry| entry.name.as_str());
        let shares = entries.iter().map(|entry| {
            self.find(reader, *entry, entry.name.as_str()).zip(reader.integer(
                Some(&entry.value),
                "a weight",
                0..=1_000_000,
            ))
        });
        let shares: Vec<(usize, u32)> = shares.collect::<Vec<_>>().into_iter().collect::<Option<_>>()?;
        if shares.iter().all(|(_, weight)| *weight == 0) {
            return reader.reject(split, "a split needs a backend with a weight above 0");
        }
        Some(Target::Split(shares))
    }

    pub fn named(&mut self, reader: &mut Reader, node: &Node) -> Option<usize> {
        let name = reader.text(node, "a backend's name")?;
        self.find(reader, node, name)
    }

    fn find(&mut self, reader: &mut Reader, at: &impl Ranged, name: &str) -> Option<usize> {
        if let Some(index) = self.index.get(name) {
            return Some(*index);
        }
        if name.contains("://") {
            return reader.reject(at, "expected a backend's name, found a URL; give the URL a name under `backends`");
        }
        if let Some(urls) = self.addresses_in_environment(reader, at, name) {
            return Some(self.add(reader, at, name, Fields::default(), urls));
        }
        let known = self.list.iter().map(|backend| &*backend.name).take_while(|_| !reader.is_full());
        let guess = closest(name, known).map(|known| format!("did you mean `{known}`? If not, ")).unwrap_or_default();
        reader
            .reject(at, format!("unknown backend `{name}`; {guess}add it to `backends` or set {}", variable_name(name)))
    }

    fn addresses_in_environment(&self, reader: &mut Reader, at: &impl Ranged, name: &str) -> Option<Vec<Url>> {
        let variable = variable_name(name);
        let value = (self.env)(&variable).filter(|value| !value.trim().is_empty())?;
        let urls = value.split(',').map(|text| parse_url(text).map_err(|why| format!("{variable}: {why}")));
        Some(urls.filter_map(|url| reader.accept(at, url)).collect())
    }

    fn add(&mut self, reader: &mut Reader, at: &impl Ranged, name: &str, fields: Fields, urls: Vec<Url>) -> usize {
        // The name is sent as `X-Service` and labels metrics.
        if !(1..=MAX_NAME).contains(&name.len()) || !name.bytes().all(|byte| byte.is_ascii_graphic()) {
            reader.report(
                at,
                format!("a backend's name is 1 to {MAX_NAME} ASCII characters with no blank, unlike {name:?}"),
            );
        }
        let index = self.list.len();
        self.list.push(backend(reader, name, fields, urls));
        self.index.insert(name.into(), index);
        index
    }
}

fn backend(reader: &mut Reader, name: &str, fields: Fields, urls: Vec<Url>) -> Backend {
    let balances =
        [("round_robin", Balance::RoundRobin), ("least_request", Balance::LeastRequest), ("sticky", Balance::Sticky)];
    let protocols = [("http1", Protocol::Http1), ("http2", Protocol::Http2)];
    Backend {
        name: name.into(),
        balance: reader.choice(fields.get("balance"), "`balance`", &balances).unwrap_or(Balance::RoundRobin),
        connect_timeout: reader
            .millis(fields.get("connect_timeout"), "`connect_timeout` in milliseconds")
            .unwrap_or(Duration::from_secs(1)),
        timeout: reader.millis(fields.get("timeout"), "`timeout` in milliseconds").unwrap_or(Duration::from_secs(3)),
        max_concurrency: reader
            .integer(fields.get("max_concurrency"), "`max_concurrency`", 1..=MAX_COUNT)
            .unwrap_or(1024),
        health_check: fields.get("health_check").and_then(|node| health_check(reader, node)),
        circuit_breaker: circuit_breaker(reader, fields.get("circuit_breaker")),
        protocol: reader.choice(fields.get("protocol"), "`protocol`", &protocols).unwrap_or(Protocol::Http1),
        ca_file: fields.get("ca_file").and_then(|node| reader.text(node, "a file's path")).map(Into::into),
        preserve_host: reader.flag(fields.get("preserve_host")).unwrap_or(false),
        google_id_token: fields.get("google_id_token").and_then(|node| match node {
            Node::BooleanLit(on) => urls.first().filter(|_| on.value).map(|url| url.origin().ascii_serialization()),
            _ => reader.text(node, "true, false or the token's audience").map(Into::into),
        }),
        urls,
    }
}

fn addresses(reader: &mut Reader, fields: Fields) -> Option<Vec<Url>> {
    if let (Some(_), Some(urls)) = (fields.get("url"), fields.get("urls")) {
        reader.report(urls, "a backend has `url` or `urls`, not both");
    }
    let nodes = match fields.get("urls") {
        Some(urls) => reader.one_or_more(urls, "URL"),
        None => std::slice::from_ref(fields.get("url")?),
    };
    Some(nodes.iter().filter_map(|node| url(reader, node)).collect())
}

fn url(reader: &mut Reader, node: &Node) -> Option<Url> {
    let text = reader.text(node, "a URL")?;
    reader.accept(node, parse_url(text))
}

/// No message repeats the URL, which may hold a password.
fn parse_url(text: &str) -> Result<Url, String> {
    const SHAPE: &str = "a backend's URL looks like `http://host:port` or `https://host/prefix`";
    let url = Url::parse(text.trim()).map_err(|error| format!("invalid URL ({error}); {SHAPE}"))?;
    if !matches!(url.scheme(), "http" | "https") || !url.has_host() || url.port() == Some(0) {
        return Err(SHAPE.into());
    }
    if !url.username().is_empty() || url.password().is_some() {
        return Err("a backend's URL has no user or password; send credentials with `request_headers`".into());
    }
    if url.query().is_some() || url.fragment().is_some() {
        return Err("a backend's URL has no query or fragment".into());
    }
    if url.as_str().parse::<http::Uri>().is_err() || url.host_str().is_some_and(|host| host.contains(['$', '{'])) {
        return Err(format!("invalid host or path (variables are not expanded); {SHAPE}"));
    }
    Ok(url)
}

fn health_check(reader: &mut Reader, node: &Node) -> Option<HealthCheck> {
    let fields = reader.fields(node, "`health_check`", &HEALTH_FIELDS)?;
    let interval =
        reader.millis(fields.get("interval"), "`interval` in milliseconds").unwrap_or(Duration::from_secs(5));
    let written = reader.required(node, fields, "path")?;
    let path = reader.text(written, "a path")?;
    if !path.starts_with('/') || path.parse::<http::uri::PathAndQuery>().is_err() {
        return reader.reject(written, "expected a path that starts with `/`, such as `/healthz`");
    }
    Some(HealthCheck { path: path.into(), interval })
}

fn circuit_breaker(reader: &mut Reader, node: Option<&Node>) -> Option<CircuitBreaker> {
    let fields = match node {
        None => Fields::default(),
        Some(Node::BooleanLit(on)) => on.value.then(Fields::default)?,
        Some(node) => reader.fields(node, "`circuit_breaker`", &BREAKER_FIELDS)?,
    };
    Some(CircuitBreaker {
        consecutive_failures: reader
            .integer(fields.get("consecutive_failures"), "`consecutive_failures`", 1..=MAX_COUNT)
            .unwrap_or(10),
        failure_ratio: reader.number(fields.get("failure_ratio"), "`failure_ratio`", 0.001..=1.0).unwrap_or(0.5),
        min_requests: reader.integer(fields.get("min_requests"), "`min_requests`", 1..=MAX_COUNT).unwrap_or(20),
        window: reader.millis(fields.get("window"), "`window` in milliseconds").unwrap_or(Duration::from_secs(60)),
        open_for: reader
            .millis(fields.get("open_for"), "`open_for` in milliseconds")
            .unwrap_or(Duration::from_secs(120)),
    })
}
