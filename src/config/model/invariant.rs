//! A statement about every request that a route file admits.

use http::Method;

use super::{FileLine, Requirements, Segment};

#[derive(Debug)]
pub struct Invariant {
    pub name: String,
    pub line: FileLine,
    /// With a `backend`, these and `except` are the paths that it receives.
    pub paths: Vec<Vec<Segment>>,
    pub except: Vec<Vec<Segment>>,
    /// `None` chooses every method.
    pub methods: Option<Vec<Method>>,
    /// An index into `RouteFile::backends`.
    pub backend: Option<usize>,
    /// `None` is `closed`.
    pub requires: Option<Required>,
}

/// An invariant's `requires`. Where a rule has a default for a field that it omits, an invariant accepts anything.
#[derive(Debug)]
pub struct Required {
    /// As those of a rule with the pattern `/`.
    pub requirements: Requirements,
    /// Whether it has `auth`, or a field that only a token can meet.
    pub states_credentials: bool,
    pub states_issuers: bool,
    pub states_token_from: bool,
    pub states_key_header: bool,
}
