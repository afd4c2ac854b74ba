//! Stands in for authentication, the one step that needs the network: the request's `claims`
//! are taken for what a valid token or key would establish.

use http::HeaderMap;

use super::Request;
use super::headers::named_tenant;
use crate::access::{self, Credential, Identity, Permissions};
use crate::config::model::Rule;
use crate::envelope::{ErrorKind, Refusal};
use crate::store::keys;

/// The default of `JWT_LEEWAY`.
const LEEWAY_SECONDS: f64 = 30.0;

pub struct Caller {
    pub identity: Identity,
    pub permissions: Permissions,
    /// What a split is keyed by.
    pub key: String,
    pub description: String,
}

/// `None` on a public route.
pub fn caller(rule: &Rule, headers: &HeaderMap, request: &Request) -> Result<Option<Caller>, Refusal> {
    match (access::credential(rule, headers)?, request.claims.as_deref()) {
        (Credential::None, _) => Ok(None),
        (Credential::Bearer(_), Some(claims)) => user(claims, named_tenant(request)).map(Some),
        (Credential::Bearer(_), None) => {
            Err(Refusal::new(ErrorKind::InvalidToken, "A dry run verifies no token. Give its claims instead."))
        }
        (Credential::ApiKey(key), claims) => api_key(key, claims.unwrap_or("{}")).map(Some),
    }
}

fn user(claims: &str, named_tenant: Option<String>) -> Result<Caller, Refusal> {
    let invalid = |reason| Refusal::new(ErrorKind::InvalidToken, reason);
    let mut identity = Identity::from_claims(claims.as_bytes()).map_err(invalid)?;
    check_times(claims)?;
    let user =
        identity.user_id.clone().ok_or_else(|| invalid("The token names no user: it needs `sub` or `user_id`."))?;
    let permissions = identity.token_permissions();
    if let (None, Some(tenant)) = (&identity.tenant_id, named_tenant) {
        if !access::is_tenant_id(&tenant) || permissions.is_empty() {
            let reason = "The user has no permission in the tenant that X-Tenant-ID names.";
            return Err(Refusal::new(ErrorKind::PermissionDenied, reason));
        }
        identity = identity.with_tenant(&tenant);
    }
    let tenant = identity.tenant_id.as_deref();
    let description =
        format!("a token of the user {user:?}, {}; taken to be well signed and not revoked", of_tenant(tenant));
    Ok(Caller { key: keys::rbac(&user, tenant.unwrap_or_default()), description, identity, permissions })
}

/// Unlike in a real token, `exp` may be left out.
fn check_times(claims: &str) -> Result<(), Refusal> {
    let claims: serde_json::Value = serde_json::from_str(claims).unwrap_or_default();
    let now = std::time::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs_f64();
    if claims["exp"].as_f64().is_some_and(|exp| exp + LEEWAY_SECONDS < now) {
        return Err(ErrorKind::TokenExpired.into());
    }
    if claims["nbf"].as_f64().is_some_and(|nbf| nbf - LEEWAY_SECONDS > now) {
        return Err(Refusal::new(ErrorKind::InvalidToken, "The token is not valid yet."));
    }
    Ok(())
}

fn api_key(key: &str, claims: &str) -> Result<Caller, Refusal> {
    let described =
        Identity::from_claims(claims.as_bytes()).map_err(|reason| Refusal::new(ErrorKind::InvalidApiKey, reason))?;
    let tenant = described.tenant_id.as_deref();
    let hash = aws_lc_rs::digest::digest(&aws_lc_rs::digest::SHA256, key.as_bytes());
    Ok(Caller {
        identity: tenant.map(Identity::for_api_key).unwrap_or_default(),
        permissions: described.token_permissions(),
        key: keys::api_key(&hex::encode(hash)),
        description: format!("an API key, {}; taken to be known and not expired", of_tenant(tenant)),
    })
}

fn of_tenant(tenant: Option<&str>) -> String {
    tenant.map_or_else(|| "with no tenant".into(), |tenant| format!("in the tenant {tenant:?}"))
}
