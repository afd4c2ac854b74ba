//! The layers a request passes, in order.

mod authenticate;
mod conditions;
mod cors;
mod envelope;
mod exchange;
mod forward;
mod forwarded;
mod gateway;
mod grpc;
mod identify;
mod ingress;
mod limit;
mod permissions;
mod route;
mod trace_id;

use axum::body::Body;
use http::Request;
use tower::ServiceBuilder;

use self::exchange::Exchange;
pub use self::{
    cors::{share_refusal, share_with},
    forwarded::Peer,
    gateway::{Gateway, InstallError, Snapshot, StartError},
    trace_id::{TRACE_ID, trace_id},
};
use crate::envelope::{Refusal, Reply};

/// A layer with all that lies within it. `tower::Service` would box a future for each layer; with
/// this the whole stack is one future.
trait Stage: Sync {
    fn run(&self, exchange: &mut Exchange<'_>) -> impl Future<Output = Result<Reply, Refusal>> + Send;
}

fn stack() -> impl Stage {
    ServiceBuilder::new()
        // Outside the envelope, so that a browser can read refusals too.
        .layer_fn(cors::Cors)
        .layer_fn(grpc::GrpcStatus)
        .layer_fn(envelope::Envelope)
        // Before any check, so that checks see the fields that the backend will.
        .layer_fn(ingress::Ingress)
        .layer_fn(route::FindRoute)
        .layer_fn(authenticate::Authenticate)
        .layer_fn(permissions::CheckPermissions)
        .layer_fn(identify::Identify)
        .layer_fn(conditions::CheckConditions)
        .layer_fn(route::ChooseBackend)
        // Last, so that a request refused for any other reason costs no allowance.
        .layer_fn(limit::Limit)
        .service(forward::Forward)
}

/// Answers one request. It is logged and counted even if the client hangs up first.
pub async fn handle(gateway: &Gateway, peer: &Peer, request: Request<Body>) -> Reply {
    let snapshot = gateway.snapshot();
    let (head, body) = request.into_parts();
    let mut exchange = Exchange::new(gateway, snapshot.as_deref(), peer, &head.method, &head.uri, head.headers, body);
    (exchange.version, exchange.extensions) = (head.version, head.extensions);
    let mut reply = stack().run(&mut exchange).await.unwrap_or_else(|refusal| exchange.refuse(&refusal));
    reply.headers_mut().insert(TRACE_ID, exchange.trace_id.clone());
    exchange.status = Some(reply.status());
    reply
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each request in flight holds one, and its bytes compete for the processor's cache.
    #[test]
    fn a_requests_future_stays_small() {
        fn size<'a, F>(_: fn(&'a Gateway, &'a Peer, Request<Body>) -> F) -> usize {
            size_of::<F>()
        }
        assert!(size(handle) <= 3200, "{} bytes; box the cold path that grew it", size(handle));
    }
}
