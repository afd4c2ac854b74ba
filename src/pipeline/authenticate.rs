//! Establishes who is calling: a token that is not revoked, or an API key.

use std::sync::Arc;

use super::{Exchange, LookUp, Principal, Services};
use crate::{
    access::{self, Credential, CredentialKind, Denial, Permissions},
    auth::{Caller, OnBehalfOf},
    envelope::{ErrorKind, Refusal},
    telemetry::Check,
};

/// Borrows only the fields that a look-up needs, since the body cannot be shared across a wait.
macro_rules! look_up {
    ($exchange:ident) => {
        LookUp {
            on_behalf: OnBehalfOf { headers: &$exchange.headers, trace_id: &$exchange.trace_id },
            trace: &$exchange.trace,
            began: $exchange.began,
            time: $exchange.time,
        }
    };
}

/// Returns the caller's permissions, where they came with the credential.
pub async fn authenticate(
    services: &impl Services,
    exchange: &mut Exchange<'_>,
) -> Result<Option<Arc<Permissions>>, Refusal> {
    let bearer = match access::credential(exchange.route()?.rule.requirements.credentials(), &exchange.headers)? {
        Credential::None => return Ok(None),
        Credential::Bearer(bearer) => bearer,
        Credential::ApiKey(key) => {
            let (principal, permissions) = services.api_key(key, look_up!(exchange)).await?;
            exchange.principal = principal;
            return Ok(Some(permissions));
        }
    };
    exchange.principal = services.token(bearer, look_up!(exchange)).await?;
    services.check_revocation(&exchange.principal, look_up!(exchange)).await?;
    if exchange.principal.tenant().is_none() && exchange.named_tenant.as_ref().is_some_and(|named| !named.is_empty()) {
        return Box::pin(enter_named_tenant(services, exchange)).await.map(Some);
    }
    Ok(None)
}

/// A user whose token has no tenant may name one in which they have a permission.
async fn enter_named_tenant(
    services: &impl Services,
    exchange: &mut Exchange<'_>,
) -> Result<Arc<Permissions>, Refusal> {
    let user = exchange.principal.caller().ok_or(ErrorKind::Internal)?;
    let named = exchange.named_tenant.as_ref().and_then(|named| named.to_str().ok());
    if let Some(tenant) = named.filter(|tenant| access::is_tenant_id(tenant)) {
        let span = exchange.trace.child("rbac");
        let permissions = span.note(services.permissions_in(user, tenant, look_up!(exchange)).await)?;
        if !permissions.is_empty() {
            let caller = Caller::user(user.identity.with_tenant(tenant))?;
            exchange.principal = Principal::Uncached(Box::new(caller), CredentialKind::Token);
            return Ok(permissions);
        }
    }
    exchange.seen.permissions = Check::Failed;
    let refusal = Refusal::new(ErrorKind::PermissionDenied, "The user has no permission in that tenant.");
    Err(exchange.deny(Denial::by("X-Tenant-ID", refusal)))
}

/// The permissions of a user, which did not come with the token.
pub async fn permissions(services: &impl Services, exchange: &mut Exchange<'_>) -> Result<Arc<Permissions>, Refusal> {
    let user = exchange.principal.caller().ok_or(ErrorKind::Internal)?;
    let span = exchange.trace.child("rbac");
    span.note(services.permissions(user, look_up!(exchange)).await)
}
