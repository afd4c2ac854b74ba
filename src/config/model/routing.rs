//! Which backend a request goes to: targets and routing rules.

use http::HeaderName;

use super::{FileLine, Segment};

/// Indexes are into `RouteFile::backends`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Target {
    Backend(usize),
    /// Backends with their weights, in order of name. The weights are not all zero.
    Split(Vec<(usize, u32)>),
}

impl Target {
    pub fn backends(&self) -> Vec<usize> {
        match self {
            Self::Backend(backend) => vec![*backend],
            Self::Split(shares) => shares.iter().map(|(backend, _)| *backend).collect(),
        }
    }
}

#[derive(Debug, Default)]
pub struct Routing {
    pub mode: RoutingMode,
    /// Lowest priority number first.
    pub rules: Vec<RoutingRule>,
}

#[derive(Debug, Default, Clone, Copy, PartialEq, Eq)]
pub enum RoutingMode {
    RoutesOnly,
    #[default]
    RulesThenRoutes,
    RulesOnly,
}

#[derive(Debug)]
pub struct RoutingRule {
    pub id: String,
    pub priority: u32,
    pub line: FileLine,
    pub target: Target,
    pub matches: RoutingMatch,
    pub strip_base_path: bool,
    /// The routing rule as written.
    pub json: serde_json::Value,
}

/// All parts must hold.
#[derive(Debug, Default, Clone, PartialEq)]
pub struct RoutingMatch {
    pub headers: Vec<(HeaderName, Glob)>,
    pub cookies: Vec<(String, Glob)>,
    pub query: Vec<(String, Glob)>,
    /// In lower case.
    pub host: Option<Glob>,
    pub tenant: Option<Glob>,
    /// Decoded segments.
    pub base_path: Vec<String>,
}

impl RoutingMatch {
    /// Whether this matches every request that `other` matches.
    pub fn covers(&self, other: &Self) -> bool {
        fn all_covered<N: PartialEq>(own: &[(N, Glob)], other: &[(N, Glob)]) -> bool {
            own.iter().all(|(name, glob)| other.iter().any(|(key, narrower)| key == name && glob.covers(narrower)))
        }
        let covered = |own: &Option<Glob>, other: &Option<Glob>| {
            own.as_ref().is_none_or(|glob| other.as_ref().is_some_and(|narrower| glob.covers(narrower)))
        };
        // A host is compared with its port only if the rule has one.
        let has_port = |matches: &Self| matches.host.as_ref().is_some_and(|host| host.text.contains(':'));
        other.base_path.starts_with(&self.base_path)
            && all_covered(&self.headers, &other.headers)
            && all_covered(&self.cookies, &other.cookies)
            && all_covered(&self.query, &other.query)
            && covered(&self.tenant, &other.tenant)
            && covered(&self.host, &other.host)
            && (self.host.is_none() || has_port(self) == has_port(other))
    }

    /// Whether only a request with a verified caller can match.
    pub fn reads_caller(&self) -> bool {
        self.tenant.is_some() || self.headers.iter().any(|(name, _)| name == "x-user-id" || name == "x-login-method")
    }

    /// The paths that `base_path` matches, as a pattern.
    pub fn pattern(&self) -> Vec<Segment> {
        self.base_path.iter().cloned().map(Segment::Literal).chain([Segment::REST]).collect()
    }
}

/// Text with an optional `*` at either end.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Glob {
    pub text: String,
    pub any_before: bool,
    pub any_after: bool,
}

#[derive(Debug, thiserror::Error)]
#[error("`*` can stand only at the start or the end of a value")]
pub struct InnerWildcard;

impl Glob {
    pub fn parse(written: &str) -> Result<Self, InnerWildcard> {
        let text = written.trim_matches('*');
        if text.contains('*') {
            return Err(InnerWildcard);
        }
        Ok(Self { text: text.into(), any_before: written.starts_with('*'), any_after: written.ends_with('*') })
    }

    pub fn matches(&self, value: &[u8]) -> bool {
        let text = self.text.as_bytes();
        match (self.any_before, self.any_after) {
            (false, false) => value == text,
            (false, true) => value.starts_with(text),
            (true, false) => value.ends_with(text),
            (true, true) => memchr::memmem::find(value, text).is_some(),
        }
    }

    /// Whether this matches every value that `other` matches.
    pub fn covers(&self, other: &Self) -> bool {
        self.matches(other.text.as_bytes())
            && (self.any_before || !other.any_before)
            && (self.any_after || !other.any_after)
    }
}
