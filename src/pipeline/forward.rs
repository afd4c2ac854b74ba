//! Hands an admitted request to its backend.

use std::mem::take;

use axum::body::Body;
use http::Request;

use super::{Exchange, Stage, exchange::Route};
use crate::{
    envelope::{ErrorKind, Refusal, Reply},
    upstream::Call,
};

pub struct Forward;

impl Stage for Forward {
    async fn run(&self, exchange: &mut Exchange<'_>) -> Result<Reply, Refusal> {
        let Route { snapshot, rule, .. } = exchange.route()?;
        rule.request_headers.apply(&mut exchange.headers);
        let forwarding = {
            let request = take_request(exchange);
            let (backend, path_and_query) = exchange.backend.zip(exchange.target.take()).ok_or(ErrorKind::Internal)?;
            let (uri, caller) = (exchange.uri, exchange.caller_key());
            let call = Call { rule, backend, uri, path_and_query, caller, trace: &exchange.trace };
            snapshot.backends.forward(call, request)
        };
        let outcome = forwarding.await;
        exchange.attempts = outcome.attempts;
        exchange.waited += outcome.waited;
        exchange.backend = Some(outcome.backend);
        outcome.result
    }
}

fn take_request(exchange: &mut Exchange<'_>) -> Request<Body> {
    let mut request = Request::new(take(&mut exchange.body));
    *request.method_mut() = exchange.method.clone();
    *request.version_mut() = exchange.version;
    *request.headers_mut() = take(&mut exchange.headers);
    *request.extensions_mut() = take(&mut exchange.extensions);
    request
}
