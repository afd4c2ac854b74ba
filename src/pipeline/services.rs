//! What the stages need from outside the request and the route file.

use std::{
    sync::Arc,
    time::{Instant, SystemTime},
};

use super::{Exchange, Principal, Route};
use crate::{
    access::{Answer, Permissions, Question, body::Start},
    auth::{Asker, Caller, ClientCertificate, OnBehalfOf},
    client_address::ClientAddress,
    config::model::Rule,
    envelope::{Refusal, Reply},
    telemetry::trace::Trace,
};

/// The request that a look-up is made for.
#[derive(Clone, Copy)]
pub struct LookUp<'a> {
    pub on_behalf: OnBehalfOf<'a>,
    pub client: &'a ClientAddress,
    pub trace: &'a Trace,
    pub began: Instant,
    pub time: SystemTime,
}

/// What the checks have done with a request's body.
pub enum BodyUse<'a> {
    /// Read its start; `None` if that failed.
    Read(Option<&'a Start>),
    /// Put a guard on it, which checks the rest as it streams.
    Guarded,
    /// Aborted the request at that guard's word.
    Denied,
}

/// Serving asks Redis, the issuer and the backend. A dry run supplies the answers, the check of an open stream asks
/// only what has changed, and a shadow file gets the answers that the live request got. No method decides access.
pub trait Services: Sync {
    /// False where nothing goes to a backend, so that nothing is looked up only to be sent along.
    const FORWARDS: bool = true;
    /// False where `validate` is skipped.
    const VALIDATES: bool = Self::FORWARDS;

    /// Verifies that a token is current, and comes from an issuer that the rule accepts.
    fn token(
        &self,
        bearer: &str,
        route: Route,
        look_up: LookUp,
    ) -> impl Future<Output = Result<Principal, Refusal>> + Send;

    fn check_revocation(&self, user: &Principal, look_up: LookUp) -> impl Future<Output = Result<(), Refusal>> + Send;

    /// The handshake has verified it, but a connection can outlast that.
    fn check_certificate(&self, certificate: &ClientCertificate, look_up: LookUp) -> Result<(), Refusal> {
        certificate.check_trust(look_up.time)?;
        certificate.check_expiry(look_up.time)
    }

    fn api_key(
        &self,
        key: &str,
        look_up: LookUp,
    ) -> impl Future<Output = Result<(Principal, Arc<Permissions>), Refusal>> + Send;

    /// A user's permissions in the token's own tenant.
    fn permissions(
        &self,
        user: &Caller,
        look_up: LookUp,
    ) -> impl Future<Output = Result<Arc<Permissions>, Refusal>> + Send;

    /// A user's permissions in a tenant that the client named.
    fn permissions_in(
        &self,
        user: &Caller,
        tenant: &str,
        look_up: LookUp,
    ) -> impl Future<Output = Result<Arc<Permissions>, Refusal>> + Send;

    fn authorize(&self, question: &Question, asker: Asker) -> impl Future<Output = Answer> + Send;

    /// Does work that grows with the `size` of a body. Serving moves that of a large one off the worker.
    fn compute<T: Send + 'static>(
        &self,
        _size: usize,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> impl Future<Output = Result<T, Refusal>> + Send {
        std::future::ready(Ok(work()))
    }

    /// For a request whose `part`, the query or the body, has failed `validate`.
    fn count_invalid(&self, _rule: &Rule, _part: &'static str) {}

    fn note_body(&self, _: BodyUse) {}

    /// Spends the allowance of the limits that apply before authentication.
    fn limit_early(&self, exchange: &mut Exchange<'_>) -> impl Future<Output = Result<(), Refusal>> + Send;

    /// Spends the request's other allowance, and its quota.
    fn limit(&self, exchange: &mut Exchange<'_>) -> impl Future<Output = Result<(), Refusal>> + Send;

    /// Sends an admitted request, and all of its body, to its backend.
    fn forward(&self, exchange: &mut Exchange<'_>) -> impl Future<Output = Result<Reply, Refusal>> + Send;
}
