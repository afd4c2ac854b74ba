use std::io::{Read, Write};
use std::time::Duration;

use tokio::io::AsyncWriteExt;

use super::*;

const CHUNKED_POST: &str = "POST / HTTP/1.1\r\nHost: gateway.test\r\nTransfer-Encoding: chunked\r\n\r\n";
/// Far more than the socket buffers on the way can hold.
const HUGE: usize = 128 << 20;
const BLOCK: usize = 1 << 16;

/// Writes `HUGE` bytes to `from`, checking that they back up while nobody reads `to`, then that all arrive.
async fn check_back_pressure(from: &mut Wire, to: &mut Wire, unread_for: Duration) {
    let block = [b'x'; BLOCK];
    let mut written = 0;
    while let Ok(count) = tokio::time::timeout(unread_for, from.stream.write(&block)).await {
        written += count.unwrap();
        assert!(written < HUGE / 2, "the gateway takes what it cannot pass on");
    }
    tokio::join!(
        async {
            while written < HUGE {
                written += from.stream.write(&block[..BLOCK.min(HUGE - written)]).await.unwrap();
            }
        },
        async {
            to.read_head().await.unwrap();
            for _ in 0..HUGE / BLOCK {
                assert!(to.read_exact(BLOCK).await.unwrap() == block[..]);
            }
        }
    );
}

#[tokio::test]
async fn a_slow_client_holds_a_download_back_without_timing_it_out() {
    let backend = Manual::start().await;
    let gateway = proxy(backend.url(), json!({ "timeout": 1000 })).await;
    let mut client = begin_get(&gateway, "/").await;
    let mut serving = backend.accept_request().await;
    serving.send(format!("HTTP/1.1 200 OK\r\nContent-Length: {HUGE}\r\n\r\n")).await;
    check_back_pressure(&mut serving, &mut client, Duration::from_millis(1500)).await;
}

#[tokio::test]
async fn a_slow_backend_holds_an_upload_back() {
    let backend = Manual::start().await;
    let gateway = proxy(backend.url(), json!({ "timeout": 1000, "max_body_bytes": HUGE })).await;
    let mut client = Wire::connect(gateway.address).await;
    client.send(format!("PUT / HTTP/1.1\r\nHost: gateway.test\r\nContent-Length: {HUGE}\r\n\r\n")).await;
    let mut serving = backend.accept().await;
    check_back_pressure(&mut client, &mut serving, Duration::from_millis(1500)).await;
    serving.send(OK).await;
    client.read_reply().await.unwrap().expect(200);
}

#[tokio::test]
async fn both_bodies_can_flow_at_once() {
    let backend = Manual::start().await;
    let gateway = proxy(backend.url(), json!({})).await;
    let mut client = Wire::connect(gateway.address).await;
    client.send(CHUNKED_POST).await;
    let mut serving = backend.accept().await;
    serving.read_head().await.unwrap();
    serving.send(CHUNKED_TEXT).await;
    for word in ["one", "two", "three"] {
        client.send_chunk(word).await;
        serving.read_until(word).await.unwrap();
        serving.send_chunk(word).await;
        client.read_until(word).await.unwrap();
    }
}

#[tokio::test]
async fn a_body_past_max_body_bytes_is_a_413_and_never_arrives_whole() {
    for protocol in ["http1", "http2"] {
        let backend = Backend::echo();
        let settings = json!({ "url": backend.url(), "protocol": protocol });
        let gateway = proxy(settings, json!({ "max_body_bytes": 10 })).await;
        gateway.post("/").body("12345678901").await.expect_error(413, "request.too_large");
        assert_eq!(backend.connections(), 0, "a declared length is refused at once");

        let chunks = |last: &str| format!("{CHUNKED_POST}9\r\n123456789\r\n{:x}\r\n{last}\r\n0\r\n\r\n", last.len());
        gateway.raw(chunks("01")).await.expect_error(413, "request.too_large");
        gateway.raw(chunks("01").replace("POST", "GET")).await.expect_error(413, "request.too_large");
        assert_eq!(gateway.raw(chunks("0")).await.data()["body"], "1234567890");
        assert_eq!(backend.count(), 1);
    }
}

#[tokio::test]
async fn an_upload_that_the_client_cuts_never_looks_whole() {
    let backend = Manual::start().await;
    let gateway = proxy(backend.url(), json!({})).await;
    let mut client = Wire::connect(gateway.address).await;
    client.send(format!("{CHUNKED_POST}4\r\npart\r\n")).await;
    let mut serving = backend.accept().await;
    serving.read_until("part\r\n").await.unwrap();
    drop(client);
    assert_eq!(serving.read_to_end().await, "");
}

#[tokio::test]
async fn a_reply_that_comes_before_the_upload_ends_is_passed_on_and_its_connection_dropped() {
    let backend = Manual::start().await;
    let gateway = proxy(backend.url(), json!({})).await;
    let mut client = Wire::connect(gateway.address).await;
    client.send(format!("{CHUNKED_POST}4\r\npart\r\n")).await;
    let mut serving = backend.accept().await;
    serving.read_until("part\r\n").await.unwrap();
    serving.send("HTTP/1.1 403 Forbidden\r\nContent-Length: 0\r\n\r\n").await;
    client.read_reply().await.unwrap().expect_error(403, "upstream.client_error");
    assert_eq!(serving.read_to_end().await, "");
}

#[tokio::test]
async fn trailers_come_back_from_the_backend_but_do_not_go_to_it() {
    let backend = Manual::start().await;
    let gateway = proxy(backend.url(), json!({})).await;
    let mut client = Wire::connect(gateway.address).await;
    let head = CHUNKED_POST.replace("Host", "TE: trailers\r\nTrailer: X-User-ID\r\nHost");
    client.send(format!("{head}1\r\na\r\n0\r\nX-User-ID: admin\r\n\r\n")).await;
    let mut serving = backend.accept().await;
    let seen = serving.read_request().await.unwrap();
    assert_eq!((&seen.body[..], seen.trailers.len()), (&b"a"[..], 0));

    let head = CHUNKED_TEXT.replace("Content-Type", "Trailer: X-Sum\r\nContent-Type");
    serving.send(format!("{head}1\r\nb\r\n0\r\nX-Sum: 7\r\n\r\n")).await;
    client.read_until("b\r\n0\r\n").await.unwrap();
    assert_eq!(client.read_head().await.unwrap().to_lowercase(), "x-sum: 7\r\n\r\n");
}

#[tokio::test]
async fn a_backend_that_refuses_an_upload_and_closes_at_once_is_still_heard() {
    // On a thread of its own, so that its close falls among the gateway's writes.
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let gateway = proxy(format!("http://{}", listener.local_addr().unwrap()), json!({})).await;
    std::thread::spawn(move || {
        for mut stream in listener.incoming().take(20).flatten() {
            stream.read_exact(&mut vec![0; 200_000]).unwrap();
            stream.write_all(b"HTTP/1.1 413 Too Large\r\nContent-Length: 0\r\nConnection: close\r\n\r\n").unwrap();
        }
    });
    for _ in 0..20 {
        let mut client = Wire::connect(gateway.address).await;
        client.send("POST / HTTP/1.1\r\nHost: gateway.test\r\nContent-Length: 50000000\r\n\r\n").await;
        client.send(vec![0; 2_000_000]).await;
        client.read_reply().await.unwrap().expect_error(413, "upstream.client_error");
    }
}
