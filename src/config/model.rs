//! A loaded route file: validated, with defaults applied and names resolved.

mod addresses;
mod affixes;
mod authorizer;
mod backend;
mod claim_path;
mod condition;
mod credentials;
mod decimal;
mod file_line;
mod forwarding;
mod header_edits;
mod ids;
mod invariant;
mod issuer;
mod issuers;
mod limits;
mod names;
mod origin;
mod path_binding;
mod pattern;
mod requirement;
mod rewrite;
mod routing;
mod ties;

use std::{collections::BTreeMap, fmt, sync::Arc, time::Duration};

use bytes::Bytes;
use http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode};

use super::settings::Secret;

pub use addresses::AddressSet;
pub use affixes::Affixes;
pub use authorizer::{Authorization, Authorizer};
pub use backend::{
    Backend, Balance, CertificateFiles, CircuitBreaker, CircuitScope, HealthCheck, IdTokenAudience, Protocol,
};
pub use claim_path::{ClaimPath, TENANT};
pub use condition::{Comparison, Condition, Field, Operand, Test, Verified};
pub use credentials::{API_KEY_HEADER, CredentialKind, CredentialPlace, Credentials};
pub use decimal::Decimal;
pub use file_line::{FileLine, path_of_file};
pub use forwarding::{Caching, Mirror, Sharing, Validation, is_read};
pub use header_edits::{HeaderEdits, HeaderTemplate, Piece};
pub use ids::{MAX_ID_BYTES, is_tenant_id, is_usable_id};
pub use invariant::{Invariant, Required};
pub use issuer::{ClaimMapping, Introspection, Issuer, IssuerId, plain_token_type};
pub use issuers::{AcceptedIssuers, CERTIFICATE_PREFIX, DEFAULT_ISSUER, Issuers};
pub use limits::{Per, RateLimit, Tier, Tiers};
pub use names::{Collections, fold_case, is_dropped, is_identity_header, is_invisible, is_same_header, is_same_name};
pub use origin::matches_origin;
pub use path_binding::{Extent, PathPart};
pub use pattern::Segment;
pub use requirement::{AddressList, AnyOf, Permission, Requirement, Requirements};
pub use rewrite::Rewrite;
pub use routing::{Glob, Routing, RoutingMatch, RoutingMode, RoutingRule, Target};
pub use ties::Ties;

#[derive(Debug, Default)]
pub struct RouteFile {
    pub backends: Vec<Backend>,
    pub issuers: Issuers,
    pub authorizers: Vec<Arc<Authorizer>>,
    pub rules: Vec<Rule>,
    /// Each `api_key_header` of the rules, but for `X-API-Key` and `Authorization`.
    pub api_key_headers: Vec<HeaderName>,
    pub routing: Routing,
    pub tiers: Tiers,
    /// Each `cost` above 1 of the rules that take API keys, in rising order.
    pub key_costs: Vec<u32>,
    pub cors: Option<Cors>,
    pub path_case: PathCase,
    /// Each `${env:NAME}` that was filled, with its value.
    pub variables: BTreeMap<String, Secret>,
    pub notices: Vec<Notice>,
}

/// Something about a variable that loads, but is probably not what the author meant.
#[derive(Debug)]
pub struct Notice {
    pub kind: NoticeKind,
    pub line: FileLine,
    pub message: String,
}

#[derive(Debug)]
pub enum NoticeKind {
    Unfilled,
    SetTwice,
}

/// Whether some backend may take `/ADMIN` for `/admin`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum PathCase {
    #[default]
    Insensitive,
    Sensitive,
}

#[derive(Debug)]
pub struct Rule {
    /// As written in the file, such as `/users/{id}`.
    pub pattern: Arc<str>,
    pub segments: Vec<Segment>,
    /// A hash of the pattern and methods, by which the rule keeps its circuits across reloads.
    pub fingerprint: u64,
    /// Where the rule starts in the file.
    pub line: FileLine,
    /// `None` allows every method.
    pub methods: Option<Vec<Method>>,
    /// `None` only in `rules_only` mode.
    pub target: Option<Target>,
    /// Decoded segments; empty when nothing is stripped.
    pub strip_prefix: Vec<String>,
    /// With one, nothing is stripped.
    pub rewrite: Option<Rewrite>,
    pub requirements: Requirements,
    /// A POST's `_method` is left unchecked.
    pub allow_method_override: bool,
    pub end_streams: EndStreams,
    pub validation: Option<Box<Validation>>,
    pub rate_limits: Vec<RateLimit>,
    /// Units of the tenant's rate and quotas that a request uses.
    pub cost: u32,
    pub cache: Option<Caching>,
    pub mirror: Option<Mirror>,
    /// `None` leaves it to the backend's `timeout`.
    pub timeout: Option<Duration>,
    pub retry: u8,
    /// An index into `RouteFile::backends`.
    pub fallback_backend: Option<usize>,
    pub stale_for: Option<Duration>,
    pub static_fallback: Option<StaticReply>,
    /// `None` leaves it to the reply's head.
    pub stream: Option<bool>,
    pub envelope: bool,
    /// The file says `envelope` itself, and does not leave it to the default.
    pub states_envelope: bool,
    pub compress: bool,
    pub request_headers: HeaderEdits<HeaderTemplate>,
    pub response_headers: HeaderEdits,
    pub forward_permissions: bool,
    pub max_body_bytes: u64,
    /// The rule as JSON, with defaults filled in.
    pub json: Box<str>,
    /// The rule with each `<name>` read as a parameter. `RuleSet` puts it in this one's place where that is safe.
    pub with_angle_parameters: Option<Box<Rule>>,
}

impl Rule {
    /// The default of `max_body_bytes`.
    pub const USUAL_MAX_BODY_BYTES: u64 = 100 << 20;

    /// Such as `GET /users/{id} (line 12)`.
    pub fn title(&self) -> impl fmt::Display {
        fmt::from_fn(|f| write!(f, "{} {} ({})", self.method_list(), self.pattern, self.line))
    }

    /// Such as `GET,POST`, or `ALL`.
    pub fn method_list(&self) -> impl fmt::Display {
        fmt::from_fn(|f| {
            let Some(methods) = &self.methods else { return f.write_str("ALL") };
            methods.iter().enumerate().try_for_each(|(at, it)| write!(f, "{}{it}", if at > 0 { "," } else { "" }))
        })
    }

    pub fn is_public(&self) -> bool {
        self.requirements.credentials().is_public()
    }

    pub fn keeps_replies(&self) -> bool {
        self.cache.is_some() || self.stale_for.is_some()
    }

    /// Whether a request that passes this rule's `validate` would pass that of `other`. In doubt, false.
    pub fn validates_as(&self, other: &Self) -> bool {
        other.validation.is_none() || self.validation == other.validation
    }

    pub fn takes_api_keys(&self) -> bool {
        self.requirements.credentials().api_key_from.is_some()
    }

    /// The name of a method that both rules allow.
    pub fn shared_method<'r>(&'r self, other: &'r Self) -> Option<&'r str> {
        match (&self.methods, &other.methods) {
            (None, None) => Some("every method"),
            (Some(listed), None) | (None, Some(listed)) => listed.first().map(Method::as_str),
            (Some(own), Some(others)) => own.iter().find(|method| others.contains(method)).map(Method::as_str),
        }
    }
}

/// When the gateway ends an open WebSocket, event stream or gRPC call. Each is stricter than the one before.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum EndStreams {
    Never,
    OnWithdrawal,
    OnExpiry,
}

impl EndStreams {
    pub const CHOICES: &[(&str, Self)] = &[Self::OnWithdrawal.choice(), Self::OnExpiry.choice(), Self::Never.choice()];

    pub const fn name(self) -> &'static str {
        match self {
            Self::Never => "never",
            Self::OnWithdrawal => "on_withdrawal",
            Self::OnExpiry => "on_expiry",
        }
    }

    const fn choice(self) -> (&'static str, Self) {
        (self.name(), self)
    }
}

#[derive(Debug, Clone)]
pub struct StaticReply {
    pub status: StatusCode,
    /// Includes the body's `Content-Type`.
    pub headers: HeaderMap,
    pub body: Bytes,
}

#[derive(Debug, Clone)]
pub struct Cors {
    /// In lower case: exact, `https://*.example.com`, or `*` (never with `credentials`).
    pub origins: Vec<String>,
    pub credentials: bool,
    /// The value of `Access-Control-Expose-Headers`: the gateway's own headers, then the file's.
    pub expose_headers: HeaderValue,
    /// Seconds.
    pub max_age: u64,
}
