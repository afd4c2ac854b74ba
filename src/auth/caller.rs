//! A verified caller, with everything a request needs of it worked out once.

use std::sync::{Arc, OnceLock};

use http::HeaderValue;

use crate::{
    access::{ClaimsError, Identity, Permissions},
    requester::{Requester, RequesterIds},
    store::keys,
    telemetry::metrics::tenant_label,
};

pub struct Caller {
    pub identity: Identity,
    pub user_header: Option<HeaderValue>,
    pub tenant_header: Option<HeaderValue>,
    pub login_method_header: Option<HeaderValue>,
    /// The caller's `rbac:` or `apikey:` key, which no other caller shares.
    pub key: Box<str>,
    pub ids: RequesterIds,
    tenant_label: OnceLock<&'static str>,
    claimed: OnceLock<Arc<Permissions>>,
}

impl Caller {
    pub fn user(identity: Identity) -> Result<Self, ClaimsError> {
        let user = identity.user_id.as_deref().ok_or(ClaimsError::NoUser)?;
        let key = keys::rbac(user, identity.tenant_id.as_deref().unwrap_or_default());
        let issuer = identity.issuer.as_ref().map(|issuer| &issuer.name);
        let ids = RequesterIds::signed_in(("user", issuer, user), identity.tenant_id.as_deref());
        Self::new(identity, key, ids)
    }

    /// `hash` is the key's SHA-256 in hex.
    pub fn api_key(identity: Identity, hash: &str) -> Result<Self, ClaimsError> {
        let ids = RequesterIds::signed_in(("key", hash), identity.tenant_id.as_deref());
        Self::new(identity, keys::api_key(hash), ids)
    }

    fn new(identity: Identity, key: String, ids: RequesterIds) -> Result<Self, ClaimsError> {
        Ok(Self {
            user_header: header(identity.user_id.as_deref())?,
            tenant_header: header(identity.tenant_id.as_deref())?,
            login_method_header: header(identity.login_method.as_deref())?,
            key: key.into(),
            ids,
            tenant_label: OnceLock::new(),
            identity,
            claimed: OnceLock::new(),
        })
    }

    /// Taken on first use, since labels are few and a dry run must not use one up.
    pub fn tenant_label(&self) -> &'static str {
        self.tenant_label.get_or_init(|| tenant_label(self.identity.tenant_id.as_deref().unwrap_or_default()))
    }

    /// Read from the token once.
    pub fn token_permissions(&self) -> Arc<Permissions> {
        self.claimed.get_or_init(|| Arc::new(self.identity.token_permissions())).clone()
    }
}

impl Requester for Caller {
    fn ids(&self) -> RequesterIds {
        self.ids
    }

    fn key(&self) -> &str {
        &self.key
    }

    fn names(&self) -> (Option<&str>, Option<&str>) {
        (self.identity.user_id.as_deref(), self.identity.tenant_id.as_deref())
    }
}

/// A backend trims blanks from a header, and would take ` admin` for `admin`.
fn header(value: Option<&str>) -> Result<Option<HeaderValue>, ClaimsError> {
    let convert = |value: &str| HeaderValue::from_bytes(value.as_bytes()).ok().filter(|_| value.trim_ascii() == value);
    value.map(|value| convert(value).ok_or(ClaimsError::NotAHeaderValue)).transpose()
}
