//! The issuers of a route file together, and those that one rule accepts.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    sync::Arc,
};

use super::Issuer;

/// The name of the issuer that the `JWT_` settings describe. It has no entry, so `None` stands for it.
pub const DEFAULT_ISSUER: &str = "default";
/// Goes before the name in a client certificate, to make its user's id.
pub const CERTIFICATE_PREFIX: &str = "cert|";

#[derive(Debug, Clone, Default)]
pub struct Issuers {
    pub by_name: BTreeMap<Arc<str>, Arc<Issuer>>,
    /// Each value of `iss` that an entry states exactly, or by its `tenants`.
    pub by_id: HashMap<String, Arc<Issuer>>,
    /// The entries with a `{tenant}` that stands for any tenant.
    pub for_any_tenant: Vec<Arc<Issuer>>,
    /// `JWT_ISSUER`; empty if that is unset.
    pub of_default: Vec<String>,
    /// What no user id may open with, unless it is its own issuer's.
    pub prefixes: BTreeSet<String>,
    /// Two issuers have no `user_prefix`, so only a tenant tells their users apart.
    pub are_told_apart_by_tenant: bool,
}

/// A rule's `issuers`. Every rule that takes a token has one, listed or not.
#[derive(Debug, Clone, Default)]
pub struct AcceptedIssuers {
    pub has_default: bool,
    pub named: Arc<BTreeMap<Arc<str>, Arc<Issuer>>>,
    /// The one among them that is asked about a token that is no JWT.
    pub opaque: Option<Arc<Issuer>>,
}

impl PartialEq for AcceptedIssuers {
    /// The rules of one file share their lists, which may be long.
    fn eq(&self, other: &Self) -> bool {
        self.has_default == other.has_default && (Arc::ptr_eq(&self.named, &other.named) || self.named == other.named)
    }
}
