//! A verified caller, with everything a request needs of it worked out once.

use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use http::HeaderValue;

use super::{permissions::Found, record_cache::RecordShortcut};
use crate::{
    access::{ClaimsError, Identity, Permissions},
    limits::LimitShortcuts,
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
    pub limits: LimitShortcuts,
    pub(super) found_permissions: RecordShortcut<Found>,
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
        let values = [identity.user_id.as_deref(), identity.tenant_id.as_deref(), identity.login_method.as_deref()];
        // One allocation, so that a request which sends all three fetches one place from memory.
        let mut text = Bytes::from(values.iter().flatten().copied().collect::<String>());
        let [user, tenant, login_method] =
            values.map(|value| value.map(|value| header(text.split_to(value.len()))).transpose());
        Ok(Self {
            user_header: user?,
            tenant_header: tenant?,
            login_method_header: login_method?,
            key: key.into(),
            ids,
            limits: LimitShortcuts::default(),
            found_permissions: RecordShortcut::default(),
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
fn header(value: Bytes) -> Result<HeaderValue, ClaimsError> {
    let is_trimmed = value.trim_ascii().len() == value.len();
    HeaderValue::from_maybe_shared(value).ok().filter(|_| is_trimmed).ok_or(ClaimsError::NotAHeaderValue)
}
