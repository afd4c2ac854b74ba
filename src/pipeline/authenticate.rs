//! Establishes who is calling: a token that is not revoked, an API key, or a client certificate.

use std::{borrow::Cow, sync::Arc};

use super::{Exchange, LookUp, Principal, Services, exchange::Route, moved_token::MovedToken};
use crate::{
    access::{self, Credential, CredentialKind, Denial, Permissions, TenantChoice},
    auth::{Caller, OnBehalfOf},
    config::model::CredentialPlace,
    envelope::{ErrorKind, Refusal},
    telemetry::Check,
};

/// Borrows only the fields that a look-up needs, since the body cannot be shared across a wait.
macro_rules! look_up {
    ($exchange:ident) => {
        LookUp {
            on_behalf: OnBehalfOf {
                headers: ($exchange.principal.credential() == Some(CredentialKind::Token))
                    .then_some(&$exchange.headers),
                trace_id: &$exchange.trace_id,
            },
            client: &$exchange.client,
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
    let (route, certificate) = (exchange.route()?, exchange.peer.certificate.as_ref());
    let taken = route.rule.requirements.credentials();
    let bearer = match access::credential(taken, &exchange.headers, exchange.uri.query(), certificate.is_some())? {
        Credential::None => return Ok(None),
        Credential::ApiKey(key, place) => {
            let (principal, permissions) = services.api_key(key, look_up!(exchange)).await?;
            (exchange.principal, exchange.credential_place) = (principal, Some(place));
            return Ok(Some(permissions));
        }
        Credential::Certificate => {
            let certificate = certificate.ok_or(ErrorKind::Internal)?;
            services.check_certificate(certificate, look_up!(exchange))?;
            exchange.principal = Principal::Certificate(certificate.clone());
            None
        }
        Credential::Token(token, place) => {
            exchange.credential_place = Some(place);
            match (token, &taken.token_from[..]) {
                (Cow::Borrowed(token), [CredentialPlace::Authorization]) => Some(token),
                (token, places) => {
                    let moved = MovedToken::new(&String::from(token), places, exchange.uri, &mut exchange.headers)?;
                    exchange.moved_token = Some(Box::new(moved));
                    Some(access::bearer(&exchange.headers)?.ok_or(ErrorKind::InvalidToken)?)
                }
            }
        }
    };
    if let Some(bearer) = bearer {
        exchange.principal = services.token(bearer, route, look_up!(exchange)).await?;
        services.check_revocation(&exchange.principal, look_up!(exchange)).await?;
    }
    let user = &exchange.principal.caller().ok_or(ErrorKind::Internal)?.identity;
    // Only an issuer's entry or the client's header can give a tenant to a user who has none.
    if user.tenant_id.is_none() && (user.issuer.is_some() || exchange.named_tenant.is_some()) {
        return Box::pin(enter_named_tenant(services, route, exchange)).await;
    }
    Ok(user.mapped_permissions.clone())
}

/// A user whose credential has no tenant, or several, may name one.
async fn enter_named_tenant(
    services: &impl Services,
    route: Route<'_>,
    exchange: &mut Exchange<'_>,
) -> Result<Option<Arc<Permissions>>, Refusal> {
    let user = exchange.principal.caller().ok_or(ErrorKind::Internal)?;
    let choice = access::choose_tenant(&user.identity, exchange.named_tenant.as_ref(), &route.rules.file.issuers);
    let (tenant, found) = match choice {
        Ok(TenantChoice::None) => return Ok(user.identity.mapped_permissions.clone()),
        Ok(TenantChoice::Listed(tenant)) => (tenant, None),
        Ok(TenantChoice::Unproven(tenant)) => {
            let span = exchange.trace.child("rbac");
            (tenant, Some(span.note(services.permissions_in(user, tenant, look_up!(exchange)).await)?))
        }
        Err(denial) => return Err(refuse_tenant(exchange, denial)),
    };
    if found.as_ref().is_some_and(|found| found.is_empty()) {
        return Err(refuse_tenant(exchange, access::not_a_member()));
    }
    let caller = Caller::user(user.identity.in_tenant(tenant)?)?;
    let permissions = caller.identity.mapped_permissions.clone().or(found);
    exchange.principal =
        Principal::Uncached(Box::new(caller), exchange.principal.credential().ok_or(ErrorKind::Internal)?);
    Ok(permissions)
}

fn refuse_tenant(exchange: &mut Exchange<'_>, denial: Denial) -> Refusal {
    if denial.refusal.kind == ErrorKind::PermissionDenied {
        exchange.seen.permissions = Check::Failed;
    }
    exchange.deny(denial)
}

/// The permissions of a user, which did not come with the credential.
pub async fn permissions(services: &impl Services, exchange: &mut Exchange<'_>) -> Result<Arc<Permissions>, Refusal> {
    let user = exchange.principal.caller().ok_or(ErrorKind::Internal)?;
    let span = exchange.trace.child("rbac");
    span.note(services.permissions(user, look_up!(exchange)).await)
}
