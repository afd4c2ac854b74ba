//! Just enough of a gRPC server for fakes whose messages are written by hand.

use std::convert::Infallible;
use std::sync::Arc;

use http::{Request, Response};
use hyper::body::Incoming;
use hyper_util::rt::{TokioExecutor, TokioIo};
use tonic::body::Body;
use tonic::server::Grpc;
use tonic_prost::ProstCodec;

use crate::support::Listener;

pub fn serve<F>(handler: impl Fn(Request<Incoming>) -> F + Clone + Send + Sync + 'static) -> Listener
where
    F: Future<Output = Response<Body>> + Send + 'static,
{
    Listener::start(Arc::new(move |stream| {
        let handler = handler.clone();
        let service = hyper::service::service_fn(move |request| {
            let reply = handler(request);
            async { Ok::<_, Infallible>(reply.await) }
        });
        let server = hyper::server::conn::http2::Builder::new(TokioExecutor::new());
        let connection = server.serve_connection(TokioIo::new(stream), service);
        Box::pin(async { drop(connection.await) })
    }))
}

/// Answers a unary call with an empty message.
pub async fn unary<M>(request: Request<Incoming>, receive: impl Fn(M) + Send) -> Response<Body>
where
    M: prost::Message + Default + Send + 'static,
{
    let service = tower::service_fn(move |request: tonic::Request<M>| {
        receive(request.into_inner());
        std::future::ready(Ok(tonic::Response::new(())))
    });
    Grpc::new(ProstCodec::default()).unary(service, request).await
}
