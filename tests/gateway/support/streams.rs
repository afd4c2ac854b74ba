//! Both ends of a WebSocket, an event stream and a gRPC call, with the clients that applications use.

use std::convert::Infallible;
use std::sync::{Arc, LazyLock};
use std::time::Instant;

use axum::body::Body;
use futures_util::{SinkExt, StreamExt, stream};
use http::{HeaderMap, HeaderName, Request, Response, uri::PathAndQuery};
use http_body_util::BodyExt;
use hyper::body::Incoming;
use hyper_util::rt::{TokioExecutor, TokioIo};
use hyper_util::server::conn::auto;
use tokio::{net::TcpStream, sync::mpsc};
use tokio_tungstenite::tungstenite::{
    Message, client::IntoClientRequest, handshake::derive_accept_key, protocol::Role,
};
use tokio_tungstenite::{MaybeTlsStream, WebSocketStream, connect_async};
use tonic::{Status, Streaming, client::Grpc, metadata::MetadataMap, transport::Channel};
use tonic_prost::ProstCodec;

use super::{Call, Client, Gateway, RawBackend, Value, in_time, json, sleep_ms};

/// Echoes WebSockets and gRPC calls, and answers any other request with an event every 50 ms.
/// It answers a gRPC call to a path that ends in `Upload` only once the client has sent everything.
pub struct StreamBackend {
    server: RawBackend,
    /// Each stream holds a clone.
    open: Arc<()>,
}

impl StreamBackend {
    pub fn start() -> Self {
        let open = Arc::new(());
        let weak = Arc::downgrade(&open);
        let server = RawBackend::new(move |wire, _| {
            let weak = weak.clone();
            let service = hyper::service::service_fn(move |request| respond(request, weak.upgrade()));
            async move {
                let server = auto::Builder::new(TokioExecutor::new());
                server.serve_connection_with_upgrades(TokioIo::new(wire.stream), service).await.ok();
            }
        });
        Self { server, open }
    }

    /// As an entry of `backends`. A WebSocket's handshake is HTTP/1.1 all the same.
    pub fn settings(&self) -> Value {
        json!({ "url": self.server.url(), "protocol": "http2", "circuit_breaker": false })
    }

    pub fn open_streams(&self) -> usize {
        Arc::strong_count(&self.open) - 1
    }
}

async fn respond(mut request: Request<Incoming>, open: Option<Arc<()>>) -> Result<Response<Body>, Infallible> {
    let reply = Response::builder();
    if let Some(key) = request.headers().get("sec-websocket-key").map(|key| derive_accept_key(key.as_bytes())) {
        let upgrade = hyper::upgrade::on(&mut request);
        tokio::spawn(async move {
            let Ok(socket) = upgrade.await else { return };
            let (sink, messages) =
                WebSocketStream::from_raw_socket(TokioIo::new(socket), Role::Server, None).await.split();
            messages.forward(sink).await.ok();
            drop(open);
        });
        let reply = reply.status(101).header("connection", "upgrade").header("upgrade", "websocket");
        return Ok(reply.header("sec-websocket-accept", key).body(Body::empty()).unwrap());
    }
    if request.headers().get("content-type").is_some_and(|name| name == "application/grpc") {
        if request.uri().path().ends_with("Upload") {
            let reply = reply.header("content-type", "application/grpc");
            let status = if request.into_body().collect().await.is_ok() { 0 } else { 1 };
            return Ok(reply.header("grpc-status", status).body(Body::empty()).unwrap());
        }
        // tonic echoes whole messages. An echo of half of one could not be finished once the gateway ends the call.
        let echo = tower::service_fn(move |call: tonic::Request<Streaming<String>>| {
            let open = open.clone();
            async { Ok(tonic::Response::new(call.into_inner().map(move |message| (message, &open).0))) }
        });
        return Ok(tonic::server::Grpc::new(ProstCodec::default()).streaming(echo, request).await.map(Body::new));
    }
    let events = stream::unfold(open, async |open| {
        sleep_ms(50).await;
        Some((Ok::<_, Infallible>(format!("data: {}\n\n", now_micros())), open))
    });
    Ok(reply.header("content-type", "text/event-stream").body(Body::from_stream(events)).unwrap())
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum StreamKind {
    WebSocket,
    Events,
    Grpc,
}

pub enum OpenStream {
    WebSocket(Box<WebSocketStream<MaybeTlsStream<TcpStream>>>),
    Events(reqwest::Response),
    Grpc(mpsc::UnboundedSender<String>, Box<Streaming<String>>),
}

impl StreamKind {
    pub const ALL: [Self; 3] = [Self::WebSocket, Self::Events, Self::Grpc];

    /// `None` if the gateway refuses it or cannot be reached.
    pub async fn open(self, gateway: &Gateway, path: &str, headers: &[(&str, &str)]) -> Option<OpenStream> {
        match self {
            Self::WebSocket => {
                let mut request = format!("ws://{}{path}", gateway.address).into_client_request().unwrap();
                request.headers_mut().extend(header_map(headers));
                Some(OpenStream::WebSocket(Box::new(in_time("a handshake", connect_async(request)).await.ok()?.0)))
            }
            Self::Events => OpenStream::events(Client::patient().get(&gateway.url(path)).headers(headers)).await,
            Self::Grpc => {
                let (sender, replies) = begin_grpc_call(gateway, path, headers);
                Some(OpenStream::Grpc(sender, Box::new(in_time("a head", replies).await.ok()?)))
            }
        }
    }
}

/// The call begins when the future is polled, which gives the replies once their head has come.
pub fn begin_grpc_call(
    gateway: &Gateway,
    path: &str,
    headers: &[(&str, &str)],
) -> (mpsc::UnboundedSender<String>, impl Future<Output = Result<Streaming<String>, Status>> + use<>) {
    let (sender, mut messages) = mpsc::unbounded_channel();
    let mut request = tonic::Request::new(stream::poll_fn(move |cx| messages.poll_recv(cx)));
    *request.metadata_mut() = MetadataMap::from_headers(header_map(headers));
    let mut client = Grpc::new(Channel::from_shared(gateway.url("")).unwrap().connect_lazy());
    let path = PathAndQuery::try_from(path).unwrap();
    (sender, async move {
        client.ready().await.map_err(|error| Status::unavailable(error.to_string()))?;
        Ok(client.streaming(request, path, ProstCodec::default()).await?.into_inner())
    })
}

fn now_micros() -> u128 {
    static START: LazyLock<Instant> = LazyLock::new(Instant::now);
    START.elapsed().as_micros()
}

fn header_map(headers: &[(&str, &str)]) -> HeaderMap {
    headers.iter().map(|(name, value)| (HeaderName::try_from(*name).unwrap(), value.parse().unwrap())).collect()
}

/// How a stream ended, as its client saw it.
#[derive(Debug, PartialEq, thiserror::Error)]
#[error("{0}")]
pub struct Ended(pub String);

impl OpenStream {
    pub async fn events(call: Call) -> Option<Self> {
        call.try_stream().await.ok().filter(|reply| reply.status() == 200).map(Self::Events)
    }

    /// Has `text` echoed, or waits for an event that is sent after this call.
    pub async fn exchange(&mut self, text: &str) -> Result<(), Ended> {
        let (ended, began) = (|how: String| Err(Ended(how)), now_micros());
        let exchange = async {
            match self {
                Self::WebSocket(socket) => {
                    socket.send(Message::text(text)).await.ok();
                    match socket.next().await {
                        Some(Ok(Message::Text(echo))) if echo == text => Ok(()),
                        Some(Ok(Message::Close(Some(close)))) => ended(format!("{} {}", close.code, close.reason)),
                        other => ended(format!("{other:?}")),
                    }
                }
                Self::Events(reply) => loop {
                    let is_later = |word: &str| word.parse().is_ok_and(|sent: u128| sent > began);
                    match reply.chunk().await {
                        Ok(Some(events)) if String::from_utf8_lossy(&events).split_whitespace().any(is_later) => {
                            break Ok(());
                        }
                        Ok(Some(_)) => {}
                        Ok(None) => break ended("end of events".into()),
                        Err(error) => break ended(format!("{error:?}")),
                    }
                },
                Self::Grpc(sender, replies) => {
                    sender.send(text.into()).ok();
                    match replies.message().await {
                        Ok(Some(echo)) if echo == text => Ok(()),
                        Err(status) => ended(format!("{:?} {}", status.code(), status.message())),
                        other => ended(format!("{other:?}")),
                    }
                }
            }
        };
        in_time("an answer on a stream", exchange).await
    }

    /// Uses the stream until it ends.
    pub async fn until_ended(&mut self, text: &str) -> String {
        let using = async {
            loop {
                if let Err(Ended(how)) = self.exchange(text).await {
                    return how;
                }
            }
        };
        in_time("the stream to end", using).await
    }
}
