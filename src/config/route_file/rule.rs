//! The fields of a path rule.

use std::sync::Arc;

use http::Method;
use serde_json::Value;

use super::access;
use super::authorizers::Authorizers;
use super::backends::Backends;
use super::defaults::Layers;
use super::headers;
use super::issuers::KnownIssuers;
use super::kinds::{Choice, Custom, Defaulted, Flag, Integer, Size, Time, choice, custom, flag, integer, millis, size};
use super::reader::Reader;
use super::schema::{self, defined_as};
use super::schemas::Schemas;
use super::table::{Table, table};
use super::{credentials, fallback, forwarding, limits, methods, rewrite, routing};
use crate::config::model::{EndStreams, FileLine, Rule, Segment};
use crate::stable_hash::stable_hash;

table! {
    pub struct RuleFields {
        method: Custom =
            custom("method", "The methods this rule is for; all if omitted. HEAD follows GET.", methods::schema),
        backend: Custom =
            custom("backend", "Where requests go. Required, except in rules_only mode.", || defined_as("target")),
        public: Defaulted<Flag> = access::PUBLIC,
        auth: Custom = credentials::AUTH,
        optional_auth: Defaulted<Flag> = credentials::OPTIONAL_AUTH,
        issuers: Custom = credentials::ISSUERS,
        token_from: Custom = credentials::TOKEN_FROM,
        api_key_header: Custom = credentials::KEY_HEADER,
        permissions: Custom = access::PERMISSIONS,
        conditions: Custom = access::CONDITIONS,
        any_of: Custom = access::ANY_OF,
        authorize: Custom = access::AUTHORIZE,
        allow_ips: Custom = access::ALLOW_IPS,
        deny_ips: Custom = access::DENY_IPS,
        allow_method_override: Defaulted<Flag> = flag(
            "allow_method_override",
            "Let a POST name another method in _method without meeting that method's rule.",
        )
        .or(false),
        end_streams: Defaulted<Choice<EndStreams>> = choice(
            "end_streams",
            "End a WebSocket, streamed reply or gRPC call when its caller's access is withdrawn, also when the \
             credential expires, or never.",
            EndStreams::CHOICES,
        )
        .or(EndStreams::OnWithdrawal),
        validate: Custom = custom("validate", "JSON Schemas that an admitted request must match.", forwarding::validate_schema),
        rate_limit: Custom = custom("rate_limit", "A limit that all instances share, or a list of which all must pass.", limits::rate_limit_schema),
        cost: Defaulted<Integer<u32>> = integer::<u32>(
            "cost",
            "Units of the tenant's rate and quotas that a request uses; 0 is free.",
            0..=1_000_000,
        )
        .or(1),
        cache: Custom = custom("cache", "Keep replies to GET in each instance's memory.", forwarding::cache_schema),
        mirror: Custom =
            custom("mirror", "Send a copy of requests to another backend, and discard its replies.", forwarding::mirror_schema),
        timeout: Time = millis("timeout", "Time for each attempt; the backend's timeout if omitted."),
        retry: Defaulted<Integer<u8>> = integer::<u8>("retry", "Further attempts of a failed read.", 0..=2).or(1),
        fallback_backend: Custom =
            custom("fallback_backend", "The backend that serves reads when the first one fails.", schema::text),
        fallback: Custom = custom("fallback", "What a read gets when every backend fails.", fallback::schema),
        stream: Flag = flag(
            "stream",
            "true passes every 2xx reply piece by piece, untouched. false does so only for event streams. If omitted, \
             the reply's type decides.",
        ),
        envelope: Defaulted<Flag> =
            flag("envelope", "Wrap JSON replies and errors. false passes the backend's replies untouched.").or(true),
        compress: Defaulted<Flag> =
            flag("compress", "Compress enveloped replies over 1 KiB for clients that accept it.").or(true),
        strip_prefix: Custom =
            custom("strip_prefix", "Leading segments to drop from the path before forwarding.", schema::text),
        rewrite: Custom = custom(
            "rewrite",
            "The path to forward, which may hold the pattern's parameters, as in /v2/accounts/{id}/{*rest}.",
            schema::text,
        ),
        request_headers: Custom = custom(
            "request_headers",
            "Changes to the request. A value may hold placeholders such as {{claim.email}}. Identity and framing headers \
             cannot be changed.",
            headers::edits_schema,
        ),
        response_headers: Custom = custom(
            "response_headers",
            "Changes to the reply. Framing headers cannot be changed.",
            headers::edits_schema,
        ),
        forward_permissions: Defaulted<Flag> =
            flag("forward_permissions", "Send the caller's permissions as X-Permissions.").or(false),
        max_body_bytes: Defaulted<Size> = size("max_body_bytes", "A longer request body gets 413.").or(Rule::USUAL_MAX_BODY_BYTES),
    }
}

/// The other sections of the file, as far as a rule refers to them.
pub struct Context<'e> {
    pub backends: Backends<'e>,
    pub issuers: KnownIssuers,
    pub authorizers: Authorizers,
    pub schemas: Schemas,
    /// Those that `cors` names, which `*` does not.
    pub origins: Arc<[String]>,
}

/// Any field may be `null`, which declines its value in `defaults`.
pub fn schema() -> Value {
    let properties = RuleFields::properties().into_iter().map(|(name, field)| (name, schema::or_null(field)));
    schema::described("What a request needs, and where it goes.", schema::object(properties, []))
}

/// `pattern` is empty for `defaults` alone, and for a rule whose pattern is invalid.
pub fn read(
    reader: &mut Reader,
    layers: Layers,
    pattern: &str,
    segments: Vec<Segment>,
    line: FileLine,
    context: &mut Context,
) -> Rule {
    let fields = layers.merged();
    let (stale_for, static_fallback) =
        fields.fallback.node.and_then(|node| fallback::read(reader, node)).unwrap_or_default();
    let Context { issuers, authorizers, origins, .. } = context;
    let names = &mut access::Names { issuers, authorizers, origins };
    let requirements = access::read(reader, &fields, pattern, &segments, names);
    let strip_prefix = fields.strip_prefix.node.and_then(|node| routing::prefix(reader, node));
    let rewrite = rewrite::read(reader, layers, pattern, &segments);
    let backends = &mut context.backends;
    let methods = fields.method.node.and_then(|node| methods::read(reader, node));
    let mut names: Vec<_> = methods.iter().flatten().map(Method::as_str).collect();
    names.sort_unstable();
    Rule {
        pattern: pattern.into(),
        fingerprint: stable_hash(format!("{} {pattern}", names.join(","))),
        line,
        methods,
        target: fields.backend.node.and_then(|node| backends.target(reader, node)),
        strip_prefix: strip_prefix.filter(|_| rewrite.is_none()).unwrap_or_default(),
        rewrite,
        requirements,
        allow_method_override: fields.allow_method_override.read(reader),
        end_streams: fields.end_streams.read(reader),
        validation: fields.validate.node.and_then(|node| forwarding::validation(reader, node, &mut context.schemas)),
        rate_limits: fields.rate_limit.node.map_or_else(Vec::new, |node| limits::rate_limits(reader, node, pattern)),
        cost: fields.cost.read(reader),
        cache: fields.cache.node.and_then(|node| forwarding::caching(reader, node)),
        mirror: fields.mirror.node.and_then(|node| forwarding::mirror(reader, node, backends)),
        timeout: fields.timeout.read(reader),
        retry: fields.retry.read(reader),
        fallback_backend: fields.fallback_backend.node.and_then(|node| backends.named(reader, node)),
        stale_for,
        static_fallback,
        stream: fields.stream.read(reader),
        envelope: fields.envelope.read(reader),
        states_envelope: fields.envelope.node.is_some(),
        compress: fields.compress.read(reader),
        request_headers: headers::request_edits(reader, fields.request_headers.node, &segments),
        response_headers: headers::response_edits(reader, fields.response_headers.node),
        forward_permissions: fields.forward_permissions.read(reader),
        max_body_bytes: fields.max_body_bytes.read(reader),
        json: layers.json(reader),
        with_angle_parameters: None,
        segments,
    }
}
