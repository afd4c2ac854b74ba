//! Reads path rules, giving each the fields of `defaults` that it omits.

use std::collections::HashMap;

use super::backends::Backends;
use super::headers::{self, Side};
use super::reader::{Entry, Fields, Node, Reader};
use super::{conditions, limits, methods, routing};
use crate::config::model::{AuthKinds, RoutingMode, Rule, Segment};

pub const FIELDS: [&str; 18] = [
    "method",
    "backend",
    "public",
    "auth",
    PERMISSION,
    "x-condition",
    "rate_limit",
    "timeout",
    "retry",
    "fallback_backend",
    "fallback",
    "envelope",
    "compress",
    "strip_prefix",
    "request_headers",
    "response_headers",
    "forward_permissions",
    "max_body_bytes",
];
const PERMISSION: &str = "x-required-permission";

/// Each rule holds its own copy of `defaults`, so the file's size alone does not bound memory.
pub const MAX_EXPANDED_BYTES: usize = 32 << 20;

/// A rule's own fields over those of `defaults`.
#[derive(Clone, Copy)]
struct Layers<'n> {
    own: Fields<'n>,
    defaults: Fields<'n>,
}

impl<'n> Layers<'n> {
    /// `null` declines a default. With none to decline it is an error like any wrong type.
    fn get(self, name: &str) -> Option<&'n Node<'n>> {
        match (self.own.get(name), self.defaults.get(name)) {
            (Some(Node::NullKeyword(_)), Some(_)) => None,
            (own, default) => own.or(default),
        }
    }
}

pub fn read(
    reader: &mut Reader,
    patterns: &[&Entry],
    defaults: Option<&Node>,
    mode: RoutingMode,
    backends: &mut Backends,
) -> Vec<Rule> {
    let defaults = defaults.and_then(|node| reader.fields(node, "`defaults`", &FIELDS)).unwrap_or_default();
    // Read alone as well, so that a mistake in a default that every rule overrides is reported.
    rule(reader, Layers { own: Fields::default(), defaults }, "/", Vec::new(), 0, backends);

    let mut rules: Vec<Rule> = Vec::with_capacity(patterns.len());
    let mut by_shape: HashMap<Vec<Segment>, Vec<usize>> = HashMap::with_capacity(patterns.len());
    let mut expanded = 0;
    for entry in patterns {
        let pattern = entry.name.as_str();
        let segments = reader.accept(
            *entry,
            Segment::parse_pattern(pattern).map_err(|why| format!("invalid pattern `{pattern}`: {why}")),
        );
        for node in reader.one_or_more(&entry.value, "rule") {
            let Some(own) = reader.fields(node, "a rule", &FIELDS) else { continue };
            let layers = Layers { own, defaults };
            check_public(reader, layers);
            if layers.get("backend").is_none() && mode != RoutingMode::RulesOnly {
                reader.report(node, "`backend` is missing; name one here or in `defaults`");
            }
            let line = reader.line(node);
            let rule = rule(reader, layers, pattern, segments.clone().unwrap_or_default(), line, backends);
            expanded += rule.json.len() + pattern.len();
            if expanded > MAX_EXPANDED_BYTES {
                reader.report(
                    node,
                    format!("with `defaults` filled in, the rules are larger than {} MiB", MAX_EXPANDED_BYTES >> 20),
                );
                return rules;
            }
            if segments.is_none() || rule.methods.as_ref().is_some_and(Vec::is_empty) {
                continue;
            }
            let peers = by_shape.entry(Segment::shape(&rule.segments)).or_default();
            let mut earlier = peers.iter().filter_map(|index| rules.get(*index));
            match earlier.find_map(|peer| Some((peer, methods::shared(peer.methods.as_deref(), rule.methods.as_deref())?))) {
                Some((peer, method)) => reader.report(node, format!("two rules for {method} on `{pattern}`: the other is `{}` on line {}; merge them, or list different methods in each", peer.pattern, peer.line)),
                None => {
                    peers.push(rules.len());
                    rules.push(rule);
                }
            }
        }
    }
    rules
}

/// `public` never silently wins over a requirement, nor loses to one.
fn check_public(reader: &mut Reader, layers: Layers) {
    let Some(public) = layers.get("public").filter(|node| matches!(node, Node::BooleanLit(on) if on.value)) else {
        return;
    };
    let own_auth = layers.own.get("auth").and(layers.get("auth"));
    for (name, node) in [(PERMISSION, layers.get(PERMISSION)), ("auth", own_auth)] {
        let Some(node) = node else { continue };
        let (at, fix) = match (layers.own.get("public"), layers.own.get(name)) {
            (None, Some(_)) => (node, "`public` comes from `defaults`, so add `\"public\": false` to this rule".into()),
            (Some(_), None) => (
                public,
                format!("it comes from `defaults`, so add `\"{name}\": null` to this rule if it is meant to be open"),
            ),
            _ => (public, "remove one of them".into()),
        };
        reader.report(at, format!("a `public` rule cannot have `{name}`; {fix}"));
    }
}

fn rule(
    reader: &mut Reader,
    fields: Layers,
    pattern: &str,
    segments: Vec<Segment>,
    line: usize,
    backends: &mut Backends,
) -> Rule {
    let (stale_for, static_fallback) =
        fields.get("fallback").and_then(|node| headers::fallback(reader, node)).unwrap_or_default();
    Rule {
        pattern: pattern.into(),
        line,
        methods: fields.get("method").and_then(|node| methods::read(reader, node)),
        target: fields.get("backend").and_then(|node| backends.target(reader, node)),
        strip_prefix: fields.get("strip_prefix").and_then(|node| routing::prefix(reader, node)).unwrap_or_default(),
        public: reader.flag(fields.get("public")).unwrap_or(false),
        auth: fields.get("auth").map_or(AuthKinds { jwt: true, api_key: false }, |node| auth(reader, node)),
        required_permissions: fields.get(PERMISSION).map(|node| permissions(reader, node)).unwrap_or_default(),
        conditions: fields.get("x-condition").map(|node| conditions::read(reader, node, &segments)).unwrap_or_default(),
        rate_limit: fields.get("rate_limit").and_then(|node| limits::rate_limit(reader, node)),
        timeout: reader.millis(fields.get("timeout"), "`timeout` in milliseconds"),
        retry: reader.integer(fields.get("retry"), "`retry`", 0..=2).unwrap_or(1),
        fallback_backend: fields.get("fallback_backend").and_then(|node| backends.named(reader, node)),
        stale_for,
        static_fallback,
        envelope: reader.flag(fields.get("envelope")).unwrap_or(true),
        compress: reader.flag(fields.get("compress")).unwrap_or(true),
        request_headers: headers::edits(reader, fields.get("request_headers"), Side::Request),
        response_headers: headers::edits(reader, fields.get("response_headers"), Side::Response),
        forward_permissions: reader.flag(fields.get("forward_permissions")).unwrap_or(false),
        max_body_bytes: reader
            .integer(fields.get("max_body_bytes"), "`max_body_bytes`", 0..=1 << 50)
            .unwrap_or(100 << 20),
        json: json(reader, fields),
        segments,
    }
}

fn auth(reader: &mut Reader, node: &Node) -> AuthKinds {
    let items = reader.one_or_more(node, "of `jwt` and `api_key`").iter();
    let is_jwt: Vec<bool> =
        items.filter_map(|item| reader.choice(Some(item), "`auth`", &[("jwt", true), ("api_key", false)])).collect();
    AuthKinds { jwt: is_jwt.contains(&true), api_key: is_jwt.contains(&false) }
}

fn permissions(reader: &mut Reader, node: &Node) -> Vec<String> {
    let names = reader.one_or_more(node, "permission").iter().filter_map(|item| {
        let name = reader.text(item, "a permission's name")?;
        if name.trim() != name || name.contains(|c: char| c == ',' || c.is_control()) {
            return reader.reject(
                item,
                format!("{name:?} is not one permission; names are matched exactly, and several go in a list"),
            );
        }
        Some(name.to_owned())
    });
    names.collect()
}

fn json(reader: &mut Reader, fields: Layers) -> Box<str> {
    let members = FIELDS.iter().filter_map(|name| Some(format!("\"{name}\":{}", reader.json_text(fields.get(name)?))));
    format!("{{{}}}", members.collect::<Vec<_>>().join(",")).into()
}
