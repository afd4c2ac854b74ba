//! What is particular to HTTP/2, on either side.

use std::convert::Infallible;

use bytes::Bytes;
use futures_util::{StreamExt, stream};
use http::Version;
use http_body::Frame;
use http_body_util::{BodyExt, StreamBody};
use hyper_util::rt::{TokioExecutor, TokioIo};

use super::*;

const NO_ERROR: u32 = 0;
const CANCEL: u32 = 8;

/// Replies without reading the request's body: `/cut` with half a reply, the rest with a 403.
fn hasty_backend() -> RawBackend {
    RawBackend::new(async |wire, _| {
        let service = hyper::service::service_fn(async |request: http::Request<_>| {
            let is_cut = request.uri().path() == "/cut";
            let failure = stream::once(sleep_ms(50)).map(|()| Err("cut")).take(is_cut.into());
            let body = stream::iter([Ok(Frame::data(Bytes::from("part")))]).chain(failure);
            let reply = http::Response::builder().status(if is_cut { 200 } else { 403 });
            Ok::<_, Infallible>(reply.body(BodyExt::boxed(StreamBody::new(body))).unwrap())
        });
        let server = hyper::server::conn::http2::Builder::new(TokioExecutor::new());
        server.serve_connection(TokioIo::new(wire.stream), service).await.ok();
    })
}

#[tokio::test]
async fn a_large_body_crosses_each_pair_of_versions_both_ways() {
    let body: String = (0..300_000).map(|number| format!("{number},")).collect();
    for (protocol, version) in [("http1", Version::HTTP_11), ("http2", Version::HTTP_2)] {
        let backend = Backend::new(|seen| Answer::content(200, "text/plain", seen.body.clone()));
        let gateway = proxy(json!({ "url": backend.url(), "protocol": protocol }), json!({})).await;
        for client in [Client::http1(), Client::http2()] {
            assert!(client.request("PUT", &gateway.url("/")).body(body.clone()).await.expect(200).body == body);
            assert_eq!(backend.last().version, version);
        }
    }
}

#[tokio::test]
async fn a_reset_stream_cancels_its_request_and_its_upload_never_looks_whole() {
    let backend = Manual::start().await;
    let gateway = proxy(backend.url(), json!({})).await;
    let mut client = Frames::connect(&gateway).await;
    for (stream, reason) in [(1, CANCEL), (3, NO_ERROR)] {
        client.send_head(stream, &[(":method", "POST")], false).await;
        client.send(DATA, 0, stream, b"part").await;
        let mut serving = backend.accept().await;
        serving.read_until("part\r\n").await.unwrap();
        client.send(RST_STREAM, 0, stream, &reason.to_be_bytes()).await;
        assert_eq!(serving.read_to_end().await, "");
    }
    assert_eq!(app_metric(&gateway, "api_gateway_backend_error_total").await, 0.0);
}

#[tokio::test]
async fn a_request_whose_framing_would_be_ambiguous_in_http1_is_reset() {
    let backend = Backend::echo();
    let gateway = proxy(backend.url(), json!({})).await;
    for (field, body) in [
        (("content-length", "5"), None),
        (("content-length", "5"), Some("abc")),
        (("content-length", "1"), Some("abc")),
        (("content-length", "0"), Some("abc")),
        (("transfer-encoding", "chunked"), Some("0\r\n\r\n")),
    ] {
        let mut client = Frames::connect(&gateway).await;
        client.send_head(1, &[(":method", "POST"), field], body.is_none()).await;
        if let Some(body) = body {
            client.send_last_data(1, body.as_bytes()).await;
        }
        client.wait_for(RST_STREAM).await;
    }
    gateway.get("/").await.expect(200);
    assert!(backend.seen().iter().all(|seen| seen.body.is_empty() && seen.header("content-length") != Some("5")));
}

#[tokio::test]
async fn the_backend_gets_the_host_that_was_routed_on() {
    let backend = Backend::echo();
    let gateway = proxy(json!({ "url": backend.url(), "preserve_host": true }), json!({})).await;
    let mut client = Frames::connect(&gateway).await;
    client.send_head(1, &[(":method", "GET"), ("host", "other.test")], true).await;
    client.wait_for(HEADERS).await;
    gateway.raw("GET http://gateway.test/ HTTP/1.1\r\nHost: other.test\r\n\r\n").await.expect(200);
    gateway.raw("GET / HTTP/1.1\r\nHost: gateway.test\r\nConnection: host\r\n\r\n").await.expect(200);
    let hosts: Vec<_> = backend.seen().iter().map(|seen| seen.header("host").unwrap().to_owned()).collect();
    assert_eq!(hosts, ["gateway.test"; 3]);
}

#[tokio::test]
async fn a_backends_early_reply_is_passed_on_and_its_reset_is_a_cut() {
    let backend = hasty_backend();
    let gateway = proxy(json!({ "url": backend.url(), "protocol": "http2" }), json!({ "retry": 0 })).await;
    let mut client = Wire::connect(gateway.address).await;
    client.send("POST / HTTP/1.1\r\nHost: gateway.test\r\nContent-Length: 100\r\n\r\npart").await;
    client.read_reply().await.unwrap().expect_error(403, "upstream.client_error");

    // A gateway that sees the head and the reset together can still answer.
    let cut = gateway.get("/cut").try_send().await;
    assert!(cut.as_ref().map_or(true, |reply| reply.status == 502), "{cut:?}");
}
