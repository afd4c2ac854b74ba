//! Stands in for authentication, the one step that needs the network: the request's `claims`
//! are taken for what a valid token or key would establish.

use http::header::AUTHORIZATION;
use http::{HeaderMap, HeaderValue};

use super::Request;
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

/// The request's headers, with the token that its claims imply. Beside an API key, the claims
/// describe the key instead.
pub fn headers(request: &Request) -> HeaderMap {
    let mut headers = request.headers.clone();
    if request.claims.is_some() && !headers.contains_key("x-api-key") {
        headers.entry(AUTHORIZATION).or_insert(HeaderValue::from_static("Bearer token"));
    }
    headers
}

/// `None` on a public route.
pub fn caller(rule: &Rule, headers: &HeaderMap, claims: Option<&str>) -> Result<Option<Caller>, Refusal> {
    match (access::credential(rule, headers)?, claims) {
        (Credential::None, _) => Ok(None),
        (Credential::Bearer(_), Some(claims)) => user(claims, headers).map(Some),
        (Credential::Bearer(_), None) => {
            Err(Refusal::new(ErrorKind::InvalidToken, "A dry run verifies no token. Give its claims instead."))
        }
        (Credential::ApiKey(key), claims) => api_key(key, claims.unwrap_or("{}")).map(Some),
    }
}

fn user(claims: &str, headers: &HeaderMap) -> Result<Caller, Refusal> {
    let invalid = |reason| Refusal::new(ErrorKind::InvalidToken, reason);
    let mut identity = Identity::from_claims(claims.as_bytes()).map_err(invalid)?;
    check_times(claims)?;
    let user =
        identity.user_id.clone().ok_or_else(|| invalid("The token names no user: it needs `sub` or `user_id`."))?;
    let permissions = identity.token_permissions();
    if let (None, Some(named)) = (&identity.tenant_id, headers.get("x-tenant-id")) {
        let is_single = headers.get_all("x-tenant-id").iter().count() == 1;
        let tenant =
            named.to_str().ok().filter(|tenant| is_single && access::is_tenant_id(tenant) && !permissions.is_empty());
        let refusal = || {
            Refusal::new(
                ErrorKind::PermissionDenied,
                "The user has no permission in the tenant that X-Tenant-ID names.",
            )
        };
        identity = identity.with_tenant(tenant.ok_or_else(refusal)?);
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
