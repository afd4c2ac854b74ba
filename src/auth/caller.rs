//! A verified caller, with everything a request needs of it worked out once.

use std::sync::{Arc, OnceLock};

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
        Ok(Self {
            user_header: header(identity.user_id.as_deref())?,
            tenant_header: header(identity.tenant_id.as_deref())?,
            login_method_header: header(identity.login_method.as_deref())?,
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
fn header(value: Option<&str>) -> Result<Option<HeaderValue>, &'static str> {
    let convert = |value: &str| HeaderValue::from_bytes(value.as_bytes()).ok().filter(|_| value.trim_ascii() == value);
    value.map(|value| convert(value).ok_or("The user, tenant or login method cannot be sent in a header.")).transpose()
}
