use std::convert::Infallible;

use futures_util::stream::{self, BoxStream};
use futures_util::{StreamExt, TryStreamExt};
use http::uri::PathAndQuery;
use hyper::server::conn::http2;
use hyper_util::rt::{TokioExecutor, TokioIo};
use tokio::sync::mpsc;
use tonic::client::Grpc;
use tonic::metadata::MetadataMap;
use tonic::transport::Channel;
use tonic::{Code, Request, Response, Status, Streaming};
use tonic_prost::ProstCodec;

use super::*;

const SHOUT: PathAndQuery = PathAndQuery::from_static("/notes.Notes/Shout");

#[derive(Clone, PartialEq, prost::Message)]
struct Note {
    #[prost(string, tag = "1")]
    text: String,
}

fn note(text: &str) -> Note {
    Note { text: text.into() }
}

/// Answers each note in capitals, signed with the verified user. An empty note ends the call with an error.
async fn shout(
    request: Request<Streaming<Note>>,
) -> Result<Response<BoxStream<'static, Result<Note, Status>>>, Status> {
    if request.metadata().contains_key("x-refuse") {
        return Err(Status::not_found("no such notebook"));
    }
    let user = request.metadata().get("x-user-id").unwrap().to_str().unwrap().to_owned();
    let replies = request.into_inner().map(move |received| match received?.text.to_uppercase() {
        text if text.is_empty() => {
            let mut trailers = MetadataMap::new();
            trailers.insert("x-field", "text".parse().unwrap());
            Err(Status::with_metadata(Code::InvalidArgument, "an empty note", trailers))
        }
        text => Ok(Note { text: format!("{text} {user}") }),
    });
    Ok(Response::new(replies.boxed()))
}

struct Fixture {
    client: Grpc<Channel>,
    token: String,
    gateway: Gateway,
    backend: RawBackend,
    _issuer: Issuer,
}

impl Fixture {
    async fn start() -> Self {
        let backend = RawBackend::new(async |wire, _| {
            let service = hyper::service::service_fn(async |request: http::Request<_>| {
                assert_eq!(request.headers()["te"], "trailers");
                let mut server = tonic::server::Grpc::new(ProstCodec::default());
                Ok::<_, Infallible>(server.streaming(tower::service_fn(shout), request).await)
            });
            http2::Builder::new(TokioExecutor::new()).serve_connection(TokioIo::new(wire.stream), service).await.ok();
        });
        let issuer = Issuer::start();
        let settings = json!({ "url": backend.url(), "protocol": "http2" });
        let routes = routes(settings, json!({ "public": false, "timeout": 1000 }));
        let gateway = Gateway::with_routes(routes).issuer(&issuer).admin().start().await;
        let client = Grpc::new(Channel::from_shared(gateway.url("")).unwrap().connect().await.unwrap());
        Self { client, token: issuer.token(json!({})), gateway, backend, _issuer: issuer }
    }

    fn signed<T>(&self, message: T) -> Request<T> {
        let mut request = Request::new(message);
        request.metadata_mut().insert("authorization", format!("Bearer {}", self.token).parse().unwrap());
        request
    }

    async fn unary(&self, request: Request<Note>) -> Result<Note, Status> {
        let mut client = self.client.clone();
        client.ready().await.unwrap();
        Ok(in_time("a reply", client.unary(request, SHOUT, ProstCodec::default())).await?.into_inner())
    }

    async fn converse(&self) -> (mpsc::UnboundedSender<Note>, Streaming<Note>) {
        let (sender, mut notes) = mpsc::unbounded_channel();
        let request = self.signed(stream::poll_fn(move |cx| notes.poll_recv(cx)));
        let mut client = self.client.clone();
        client.ready().await.unwrap();
        let replies = in_time("a head", client.streaming(request, SHOUT, ProstCodec::default())).await;
        (sender, replies.unwrap().into_inner())
    }
}

#[tokio::test]
async fn unary_calls_keep_their_status_and_trailers() {
    let grpc = Fixture::start().await;
    assert_eq!(grpc.unary(grpc.signed(note("hello"))).await.unwrap(), note("HELLO u1"));

    let status = grpc.unary(grpc.signed(note(""))).await.unwrap_err();
    assert_eq!((status.code(), status.message()), (Code::InvalidArgument, "an empty note"));
    assert_eq!(status.metadata().get("x-field").unwrap(), "text");

    let mut refused = grpc.signed(note("hello"));
    refused.metadata_mut().insert("x-refuse", "1".parse().unwrap());
    assert_eq!(grpc.unary(refused).await.unwrap_err().code(), Code::NotFound);
}

#[tokio::test]
async fn the_gateways_refusals_are_grpc_statuses() {
    let grpc = Fixture::start().await;
    let status = grpc.unary(Request::new(note("hello"))).await.unwrap_err();
    assert_eq!(status.code(), Code::Unauthenticated, "{status:?}");
    assert_eq!(status.message(), "auth.missing_token");
    assert_eq!(grpc.backend.connections(), 0);

    grpc.backend.stop().await;
    let status = grpc.unary(grpc.signed(note("hello"))).await.unwrap_err();
    assert_eq!((status.code(), status.message()), (Code::Unavailable, "upstream.unreachable"));
}

#[tokio::test]
async fn a_call_streams_both_ways_and_may_idle() {
    let grpc = Fixture::start().await;
    let (notes, mut replies) = grpc.converse().await;
    for (sent, answer, pause) in [("one", "ONE u1", 0), ("two", "TWO u1", 1500)] {
        sleep_ms(pause).await;
        notes.send(note(sent)).unwrap();
        assert_eq!(in_time("an answer", replies.try_next()).await.unwrap(), Some(note(answer)));
    }
    drop(notes);
    assert_eq!(in_time("the end", replies.try_next()).await.unwrap(), None);
    wait_for_in_flight(&grpc.gateway, 0).await;
}

#[tokio::test]
async fn a_backend_that_dies_mid_call_is_an_error() {
    let grpc = Fixture::start().await;
    let (_notes, mut replies) = grpc.converse().await;
    grpc.backend.stop().await;
    assert!(in_time("the end", replies.try_next()).await.is_err());
}
