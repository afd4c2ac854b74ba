use futures_util::{SinkExt, StreamExt};
use tokio_tungstenite::tungstenite::client::IntoClientRequest;
use tokio_tungstenite::tungstenite::{Error, Message};
use tokio_tungstenite::{accept_async, connect_async};

use super::*;

const HANDSHAKE: &str = "GET /chat HTTP/1.1\r\nHost: gateway.test\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\
                         Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n";
pub const SWITCHING: &str = "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n";

pub async fn begin_handshake(gateway: &Gateway) -> Wire {
    let mut client = Wire::connect(gateway.address).await;
    client.send(HANDSHAKE).await;
    client
}

#[tokio::test]
async fn a_websocket_library_talks_through_the_access_checks_and_may_idle() {
    let issuer = Issuer::start();
    let backend = RawBackend::new(async |wire, _| {
        let (sink, messages) = accept_async(wire.stream).await.unwrap().split();
        messages.forward(sink).await.ok();
    });
    let routes = routes(backend.url(), json!({ "public": false, "timeout": 1000 }));
    let gateway = Gateway::with_routes(routes).issuer(&issuer).admin().start().await;
    let mut request = format!("ws://{}/chat", gateway.address).into_client_request().unwrap();
    let refused = connect_async(request.clone()).await.unwrap_err();
    assert!(matches!(refused, Error::Http(reply) if reply.status() == 401));
    assert_eq!(backend.connections(), 0);

    request.headers_mut().insert("authorization", format!("Bearer {}", issuer.token(json!({}))).parse().unwrap());
    let (mut socket, _) = connect_async(request).await.unwrap();
    for (message, pause) in [(Message::text("xin chào"), 0), (Message::binary(vec![7; 300_000]), 1500)] {
        sleep_ms(pause).await;
        socket.send(message.clone()).await.unwrap();
        assert!(in_time("the echo", socket.next()).await.unwrap().unwrap() == message);
    }
    wait_for_in_flight(&gateway, 1).await;
    drop(socket);
    wait_for_in_flight(&gateway, 0).await;
}

#[tokio::test]
async fn bytes_sent_with_the_101_arrive_and_a_close_is_passed_on() {
    let backend = Manual::start().await;
    // The handshake is HTTP/1.1 whatever the backend's protocol.
    let gateway = proxy(json!({ "url": backend.url(), "protocol": "http2" }), json!({})).await;
    let mut client = begin_handshake(&gateway).await;
    let mut serving = backend.accept().await;
    assert_eq!(serving.read_request().await.unwrap().header("upgrade"), Some("websocket"));
    serving.send([SWITCHING, "greeting"].concat()).await;
    drop(serving);
    assert_eq!(client.read_reply().await.unwrap().expect(101).header("upgrade"), Some("websocket"));
    assert_eq!(client.read_to_end().await, "greeting");
}

#[tokio::test]
async fn a_refused_handshake_opens_no_tunnel() {
    let backend = Backend::always(Answer::status(400));
    let gateway = start(json!({
        "backends": { "app": backend.url() },
        "/chat": { "backend": "app", "public": true },
    }))
    .await;
    let mut client = begin_handshake(&gateway).await;
    client.read_reply().await.unwrap().expect_error(400, "upstream.client_error");
    client.send("GET /private HTTP/1.1\r\nHost: gateway.test\r\n\r\n").await;
    client.read_reply().await.unwrap().expect_error(404, "gateway.route_not_found");
    assert_eq!(backend.count(), 1);
}

#[tokio::test]
async fn a_switch_to_another_protocol_is_refused() {
    let backend = RawBackend::replying(SWITCHING.replace("websocket", "h2c"));
    let gateway = proxy(backend.url(), json!({})).await;
    gateway.raw(HANDSHAKE).await.expect_error(502, "upstream.backend_error");
}
