//! Who is calling, as authentication established it.

use std::sync::{Arc, OnceLock};

use super::json::{self, Raw, Value};
use super::{Claims, Permissions};
use crate::config::model::{CERTIFICATE_PREFIX, Issuer};

/// Every text in it is fit for a header's value.
#[derive(Debug, Clone, Default)]
pub struct Identity {
    /// With its issuer's prefix.
    pub user_id: Option<Box<str>>,
    pub tenant_id: Option<Box<str>>,
    /// The items of a list have commas between them.
    pub login_method: Option<Box<str>>,
    pub(super) has_several_login_methods: bool,
    pub jti: Option<Box<str>>,
    /// `None` for a token of `default`, and for a caller without a token.
    pub issuer: Option<Arc<Issuer>>,
    /// The tenants of a token that has several.
    pub(super) tenant_choices: Option<Arc<[Box<str>]>>,
    /// The caller's whole set, where the issuer maps it from claims.
    pub mapped_permissions: Option<Arc<Permissions>>,
    pub(super) claims: Option<Arc<KeptClaims>>,
}

#[derive(Debug)]
pub(super) struct KeptClaims {
    payload: Box<str>,
    /// Split only once a condition reads a claim, so other tokens cost half the memory.
    members: OnceLock<Vec<(Box<str>, Box<str>)>>,
}

impl Identity {
    pub fn for_api_key(tenant: &str) -> Self {
        Self { tenant_id: Some(tenant.into()), ..Self::default() }
    }

    /// `name` is the one that a client certificate has.
    pub fn for_certificate(name: &str) -> Self {
        Self { user_id: Some([CERTIFICATE_PREFIX, name].concat().into()), ..Self::default() }
    }

    pub(super) fn with_claims(claims: &Claims) -> Self {
        let kept = KeptClaims { payload: claims.payload.into(), members: OnceLock::new() };
        Self { claims: Some(Arc::new(kept)), ..Self::default() }
    }

    pub(super) fn set_login_methods(&mut self, methods: &[Box<str>]) {
        self.login_method = (!methods.is_empty()).then(|| methods.join(",").into());
        self.has_several_login_methods = methods.len() > 1;
    }

    /// One method as text, or several as a list.
    pub(super) fn login_methods(&self) -> Option<Value<'_>> {
        let text = self.login_method.as_deref()?;
        Some(if self.has_several_login_methods { Value::list(text.split(',')) } else { Value::text(text) })
    }

    /// The token's claims as JSON; empty without a token.
    pub fn payload(&self) -> &[u8] {
        self.claims.as_ref().map_or(&[], |claims| claims.payload.as_bytes())
    }

    /// The `permissions` or `perms` claim: a list, or names between commas or blanks.
    pub fn token_permissions(&self) -> Permissions {
        let Ok(claims) = Claims::parse(self.payload()) else { return Permissions::default() };
        let claim = ["permissions", "perms"].iter().find_map(|name| claims.get(name).transpose());
        match claim.and_then(Result::ok).map(Value::of) {
            Some(Value::List(list)) => json::items(&list)
                .into_iter()
                .flatten()
                .filter_map(|item| serde_json::from_str::<String>(item.get()).ok())
                .collect(),
            Some(Value::Text(names)) => names.split([',', ' ']).map(String::from).collect(),
            _ => Permissions::default(),
        }
    }

    pub(super) fn claims(&self) -> impl Iterator<Item = (&str, Raw<'_>)> {
        let members = self.claims.iter().flat_map(|claims| {
            claims.members.get_or_init(|| {
                let members = json::members(&claims.payload).into_iter().flatten();
                members.map(|(name, value)| (name.into(), value.get().into())).collect()
            })
        });
        members.map(|(name, value)| (&**name, Raw(value)))
    }
}
