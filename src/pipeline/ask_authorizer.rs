//! Puts a request to the authorizer of its rule.

use super::{Exchange, Principal, Services};
use crate::{
    access::{Action, Answer, CredentialKind, Subject},
    auth::Asker,
    envelope::{ErrorKind, Refusal},
};

const ANONYMOUS: &str = "anonymous";

/// For an action other than the request's own, the rule is that of the method which `_method` may name.
pub async fn ask(services: &impl Services, exchange: &mut Exchange<'_>, action: Action) -> Result<Answer, Refusal> {
    let (method, path) = (action.method(exchange.method), exchange.uri.path());
    let rule = exchange.route()?.rules.best(method.as_str(), path);
    let authorization = rule.and_then(|rule| rule.requirements.authorization()).ok_or(ErrorKind::Internal)?;
    let client_ip = exchange.is_client_known.then(|| exchange.client.ip());
    let question = authorization.question(subject(&exchange.principal), method, path, client_ip)?;
    let asker = Asker { user: exchange.requester().ids().user, trace_id: &exchange.trace_id, trace: &exchange.trace };
    Ok(services.authorize(&question, asker).await)
}

/// A key goes by its hash, as it does in the admin API.
fn subject(principal: &Principal) -> Subject<'_> {
    let (kind, id) = match (principal, principal.caller().and_then(|caller| caller.identity.user_id.as_deref())) {
        (Principal::Key(key), _) => ("api_key", &*key.hash),
        (Principal::Uncached(caller, CredentialKind::ApiKey), _) => ("api_key", &*caller.key),
        (_, Some(user)) => ("user", user),
        (_, None) => (ANONYMOUS, ANONYMOUS),
    };
    Subject { kind, id, tenant: principal.tenant() }
}
