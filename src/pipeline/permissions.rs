//! `x-required-permission`.

use super::{Exchange, Stage, exchange::Principal};
use crate::{
    access,
    auth::OnBehalfOf,
    envelope::{ErrorKind, Refusal, Reply},
    telemetry::Check,
};

pub struct CheckPermissions<S>(pub S);

impl<S: Stage> Stage for CheckPermissions<S> {
    async fn run(&self, exchange: &mut Exchange<'_>) -> Result<Reply, Refusal> {
        let rule = exchange.route()?.rule;
        if exchange.gateway.settings.rbac_enabled && !rule.required_permissions.is_empty() {
            let span = exchange.trace.child("rbac");
            span.note(check(exchange).await)?;
        } else if rule.forward_permissions {
            Box::pin(look_up(exchange)).await?;
        }
        self.0.run(exchange).await
    }
}

async fn check(exchange: &mut Exchange<'_>) -> Result<(), Refusal> {
    look_up(exchange).await?;
    let held = exchange.permissions.as_ref().ok_or(ErrorKind::PermissionDenied)?;
    let result = access::check_permissions(exchange.route()?.rule, held);
    exchange.permission_check = Check::of(result.is_ok());
    result
}

/// Any other caller's permissions came with its authentication.
async fn look_up(exchange: &mut Exchange<'_>) -> Result<(), Refusal> {
    if let Principal::User(token) = &exchange.principal {
        let on_behalf = OnBehalfOf { headers: &exchange.headers, trace_id: &exchange.trace_id };
        let source = &exchange.gateway.auth.permissions;
        exchange.permissions = Some(source.of(&token.caller, on_behalf, exchange.began).await?);
    }
    Ok(())
}
