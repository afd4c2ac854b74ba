//! Who is calling, as authentication established it.

use std::sync::{Arc, OnceLock};

use serde_json::value::RawValue;

use super::Permissions;
use super::json::{self, Members, Value};
use crate::envelope::{ErrorKind, Refusal};

/// The longest user id, tenant, login method or token id.
pub const MAX_ID_BYTES: usize = 1024;

/// Every text in it is fit for a header's value.
#[derive(Debug, Clone, Default)]
pub struct Identity {
    pub user_id: Option<Box<str>>,
    pub tenant_id: Option<Box<str>>,
    /// The items of a list have commas between them.
    pub login_method: Option<Box<str>>,
    has_several_login_methods: bool,
    pub jti: Option<Box<str>>,
    claims: Option<Arc<Claims>>,
}

#[derive(Debug)]
struct Claims {
    payload: Box<str>,
    /// Split only once a condition reads a claim, so other tokens cost half the memory.
    members: OnceLock<Vec<(Box<str>, Box<RawValue>)>>,
}

/// Why a token's claims give no identity. The text reaches the client.
#[derive(Debug, Clone, Copy, thiserror::Error)]
pub enum ClaimsError {
    #[error("The token's claims are not a JSON object.")]
    NotAnObject,
    #[error("The token's user claim is not a usable id.")]
    User,
    #[error("The token's tenant claim is not a usable id.")]
    Tenant,
    #[error("The token's login_method claim is not usable.")]
    LoginMethod,
    #[error("The token's jti claim is not a usable id.")]
    TokenId,
    #[error("The token names no user.")]
    NoUser,
    #[error("The user, tenant or login method cannot be sent in a header.")]
    NotAHeaderValue,
}

impl From<ClaimsError> for Refusal {
    fn from(error: ClaimsError) -> Self {
        Self::new(ErrorKind::InvalidToken, error.to_string())
    }
}

impl Identity {
    /// Reads a verified token's payload.
    pub fn from_claims(json_payload: &[u8]) -> Result<Self, ClaimsError> {
        let payload = str::from_utf8(json_payload).map_err(|_| ClaimsError::NotAnObject)?;
        let members = json::members(payload).ok_or(ClaimsError::NotAnObject)?;
        let methods = login_methods(&members).map_err(|()| ClaimsError::LoginMethod)?;
        Ok(Self {
            user_id: id(&members, &["sub", "user_id"]).map_err(|()| ClaimsError::User)?,
            tenant_id: id(&members, &["tenant", "tenant_id", "tid"]).map_err(|()| ClaimsError::Tenant)?,
            login_method: (!methods.is_empty()).then(|| methods.join(",").into()),
            has_several_login_methods: methods.len() > 1,
            jti: id(&members, &["jti"]).map_err(|()| ClaimsError::TokenId)?,
            claims: Some(Arc::new(Claims { payload: payload.into(), members: OnceLock::new() })),
        })
    }

    /// One method as text, or several as a list.
    pub(super) fn login_methods(&self) -> Option<Value<'_>> {
        let text = self.login_method.as_deref()?;
        Some(if self.has_several_login_methods { Value::list(text.split(',')) } else { Value::text(text) })
    }

    pub fn for_api_key(tenant: &str) -> Self {
        Self::default().with_tenant(tenant)
    }

    pub fn with_tenant(&self, tenant: &str) -> Self {
        Self { tenant_id: Some(tenant.into()), ..self.clone() }
    }

    /// The `permissions` or `perms` claim: a list, or names between commas or blanks.
    pub fn token_permissions(&self) -> Permissions {
        let members = self.claims.as_ref().and_then(|claims| json::members(&claims.payload)).unwrap_or_default();
        let claim = ["permissions", "perms"].iter().find_map(|name| only(&members, name).transpose());
        match claim {
            Some(Ok(Value::List(list))) => json::items(&list)
                .into_iter()
                .flatten()
                .filter_map(|item| serde_json::from_str::<String>(item.get()).ok())
                .collect(),
            Some(Ok(Value::Text(names))) => names.split([',', ' ']).map(String::from).collect(),
            _ => Permissions::default(),
        }
    }

    pub(super) fn claims(&self) -> impl Iterator<Item = (&str, &RawValue)> {
        let members = self.claims.iter().flat_map(|claims| {
            claims.members.get_or_init(|| {
                let members = json::members(&claims.payload).into_iter().flatten();
                members.map(|(name, value)| (name.into(), value.to_owned())).collect()
            })
        });
        members.map(|(name, value)| (&**name, &**value))
    }
}

/// A claim that is not `null`. Readers disagree on a repeated one, so that is an error.
fn only<'j>(members: &Members<'j>, name: &str) -> Result<Option<Value<'j>>, ()> {
    let mut values = members.iter().filter(|(key, _)| key == name).map(|(_, value)| *value);
    match (values.next(), values.next()) {
        (first, None) => Ok(first.filter(|value| value.get() != "null").map(Value::of)),
        _ => Err(()),
    }
}

/// The first of `names` that has a value. An unusable one is an error, not skipped: a token whose
/// tenant went unread could choose another by header.
fn id(members: &Members, names: &[&str]) -> Result<Option<Box<str>>, ()> {
    for name in names {
        let Some(value) = only(members, name)? else { continue };
        match value.scalar() {
            Some("") => {}
            Some(text) if is_usable_id(text) && !is_flag(members, name) => return Ok(Some(text.into())),
            _ => return Err(()),
        }
    }
    Ok(None)
}

/// HTTP trims a header's value, which would turn ` admin` into `admin`.
fn is_usable_id(text: &str) -> bool {
    text.len() <= MAX_ID_BYTES && text.trim() == text && !text.contains(char::is_control)
}

/// An item with a comma would reach backends as two.
fn login_methods(members: &Members) -> Result<Vec<Box<str>>, ()> {
    let Some(Value::List(list)) = only(members, "login_method")? else {
        return Ok(id(members, &["login_method"])?.into_iter().collect());
    };
    let mut methods: Vec<Box<str>> = serde_json::from_str(&list).map_err(drop)?;
    methods.retain(|method| !method.is_empty());
    let are_usable = methods.iter().all(|method| is_usable_id(method) && !method.contains(','));
    (are_usable && methods.join(",").len() <= MAX_ID_BYTES).then_some(methods).ok_or(())
}

fn is_flag(members: &Members, name: &str) -> bool {
    members.iter().any(|(key, value)| key == name && matches!(value.get(), "true" | "false"))
}

/// Whether a client's `X-Tenant-ID` is well formed.
pub fn is_tenant_id(text: &str) -> bool {
    (1..=64).contains(&text.len())
        && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || matches!(byte, b'.' | b'_' | b'-'))
}
