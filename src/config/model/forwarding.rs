//! What a rule does with an admitted request, beside sending it to its backend.

use std::{fmt, sync::Arc, time::Duration};

use http::Method;

use crate::json_schema::Schema;

/// `validate`
#[derive(Debug, PartialEq)]
pub struct Validation {
    pub query: Option<Arc<Schema>>,
    pub body: Option<Arc<Schema>>,
    /// A request may have no body at all.
    pub optional_body: bool,
}

/// `cache`
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Caching {
    pub ttl: Duration,
    pub per: Sharing,
}

/// Who may get a kept reply. Each is wider than the one before.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Sharing {
    Caller,
    Tenant,
    Everyone,
}

/// `mirror`
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Mirror {
    /// An index into `RouteFile::backends`.
    pub backend: usize,
    pub percent: f64,
    pub writes: bool,
}

impl Sharing {
    pub const CHOICES: &[(&str, Self)] =
        &[("caller", Self::Caller), ("tenant", Self::Tenant), ("everyone", Self::Everyone)];

    /// What it comes to for a caller with this verified tenant.
    pub fn within(self, tenant: Option<&str>) -> Self {
        if self == Self::Tenant && tenant.is_none() { Self::Caller } else { self }
    }
}

impl fmt::Display for Sharing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(Self::CHOICES[*self as usize].0)
    }
}

impl Mirror {
    /// Whether any request with this method is copied.
    pub fn copies(&self, method: &Method) -> bool {
        self.percent > 0.0 && (self.writes || is_read(method))
    }
}

/// Whether a request with this method may be sent more than once, or to a second backend.
pub fn is_read(method: &Method) -> bool {
    matches!(*method, Method::GET | Method::HEAD | Method::OPTIONS)
}
