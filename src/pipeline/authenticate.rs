//! Establishes who is calling: a token that is not revoked, or an API key.

use super::{Exchange, Stage, exchange::Principal};
use crate::{
    access::{self, Credential},
    auth::OnBehalfOf,
    envelope::{ErrorKind, Refusal, Reply},
    telemetry::Check,
};

pub struct Authenticate<S>(pub S);

impl<S: Stage> Stage for Authenticate<S> {
    async fn run(&self, exchange: &mut Exchange<'_>) -> Result<Reply, Refusal> {
        if !exchange.route()?.rule.public {
            authenticate(exchange).await?;
        }
        self.0.run(exchange).await
    }
}

async fn authenticate(exchange: &mut Exchange<'_>) -> Result<(), Refusal> {
    let (auth, rule, now) = (&exchange.gateway.auth, exchange.route()?.rule, exchange.began);
    let bearer = match access::credential(rule, &exchange.headers)? {
        Credential::None => return Ok(()),
        Credential::Bearer(bearer) => bearer,
        Credential::ApiKey(raw) => {
            let span = exchange.trace.child("auth.api_key");
            let key = span.note(auth.api_keys.authenticate(raw, now, exchange.time).await)?;
            exchange.permissions = Some(key.permissions.clone());
            exchange.principal = Principal::Key(key);
            return Ok(());
        }
    };
    let on_behalf = OnBehalfOf { headers: &exchange.headers, trace_id: &exchange.trace_id };

    let span = exchange.trace.child("auth.token");
    let tokens = auth.tokens.as_ref().ok_or(ErrorKind::Internal)?;
    let token = span.note(tokens.authenticate(bearer, exchange.time).await)?;
    exchange.principal = Principal::User(token.clone());

    let span = exchange.trace.child("auth.revocation");
    span.note(auth.revocations.check(&token, on_behalf, now).await)?;

    let named = exchange.named_tenant.as_ref().filter(|named| !named.is_empty());
    if let (None, Some(tenant)) = (&token.caller.identity.tenant_id, named) {
        let span = exchange.trace.child("rbac");
        let entering = auth.permissions.enter_tenant(&token, tenant.to_str().unwrap_or_default(), on_behalf, now);
        let entered = span.note(Box::pin(entering).await);
        if entered.as_ref().is_err_and(|refusal| refusal.kind == ErrorKind::PermissionDenied) {
            exchange.permission_check = Check::Failed;
        }
        let (caller, permissions) = entered?;
        (exchange.principal, exchange.permissions) = (Principal::Visitor(Box::new(caller)), Some(permissions));
    }
    Ok(())
}
