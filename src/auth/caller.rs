//! A verified caller, with everything a request needs of it worked out once.

use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use http::HeaderValue;

use crate::{
    access::{Identity, Permissions},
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
    pub tenant_label: &'static str,
    claimed: OnceLock<Arc<Permissions>>,
}

impl Caller {
    pub(super) fn user(identity: Identity) -> Result<Self, &'static str> {
        let user = identity.user_id.as_deref().ok_or("The token names no user.")?;
        let key = keys::rbac(user, identity.tenant_id.as_deref().unwrap_or_default());
        Self::new(identity, key)
    }

    pub(super) fn new(identity: Identity, key: String) -> Result<Self, &'static str> {
        // One buffer for all three, so that a request touches one reference count.
        let texts = [&identity.user_id, &identity.tenant_id, &identity.login_method].map(|text| text.as_deref());
        let mut joined = Bytes::from(texts.into_iter().flatten().collect::<String>());
        let [user, tenant, login_method] =
            texts.map(|text| text.map(|text| header(joined.split_to(text.len()))).transpose());
        Ok(Self {
            user_header: user?,
            tenant_header: tenant?,
            login_method_header: login_method?,
            key: key.into(),
            tenant_label: tenant_label(identity.tenant_id.as_deref().unwrap_or_default()),
            identity,
            claimed: OnceLock::new(),
        })
    }

    /// Read from the token once.
    pub(super) fn token_permissions(&self) -> Arc<Permissions> {
        self.claimed.get_or_init(|| Arc::new(self.identity.token_permissions())).clone()
    }
}

/// A backend trims blanks from a header, and would take ` admin` for `admin`.
fn header(text: Bytes) -> Result<HeaderValue, &'static str> {
    let value = HeaderValue::from_maybe_shared(text).ok();
    let is_trimmed = |value: &HeaderValue| value.as_bytes().trim_ascii().len() == value.len();
    value.filter(is_trimmed).ok_or("The user, tenant or login method cannot be sent in a header.")
}
