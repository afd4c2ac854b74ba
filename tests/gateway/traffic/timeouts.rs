use std::time::{Duration, Instant};

use super::*;

const TIMEOUT: u64 = 1000;

async fn impatient(backend: &Manual) -> Gateway {
    proxy(backend.url(), json!({ "timeout": TIMEOUT, "retry": 0 })).await
}

#[tokio::test]
async fn a_silent_backend_is_a_504_after_each_attempt_has_had_its_time() {
    let backend = RawBackend::new(async |mut wire, _| drop(wire.read_to_end().await));
    let gateway = proxy(backend.url(), json!({ "timeout": 200 })).await;
    let began = Instant::now();
    gateway.get("/").await.expect_error(504, "upstream.timeout");
    assert!(began.elapsed() >= Duration::from_millis(400));
    gateway.post("/").body("once").await.expect_error(504, "upstream.timeout");
    assert_eq!(backend.connections(), 3);
    assert_eq!(app_metric(&gateway, "gateway_backend_timeouts_total").await, 3.0);
    gateway.wait_for_line("backend_timeout").await;
}

#[tokio::test]
async fn the_rules_timeout_wins_over_the_backends_on_a_shared_connection() {
    for protocol in ["http1", "http2"] {
        let backend = Backend::new(|seen| Answer::echo(seen).after_ms(if seen.path() == "/own" { 300 } else { NEVER }));
        let gateway = start(json!({
            "backends": { "app": { "url": backend.url(), "timeout": 100, "protocol": protocol } },
            "defaults": { "backend": "app", "public": true, "retry": 0 },
            "/own": { "timeout": NEVER },
            "/inherited": {},
        }))
        .await;
        for _ in 0..2 {
            gateway.get("/own").await.expect(200);
            gateway.get("/inherited").await.expect_error(504, "upstream.timeout");
        }
    }
}

#[tokio::test]
async fn the_timeout_starts_when_the_request_body_ends() {
    let backend = Manual::start().await;
    let gateway = impatient(&backend).await;
    let mut client = Wire::connect(gateway.address).await;
    client.send("POST / HTTP/1.1\r\nHost: gateway.test\r\nContent-Length: 2\r\n\r\na").await;
    let mut serving = backend.accept().await;
    sleep_ms(TIMEOUT * 3 / 2).await;

    let ended = Instant::now();
    client.send("b").await;
    assert_eq!(serving.read_request().await.unwrap().body, "ab");
    client.read_reply().await.unwrap().expect_error(504, "upstream.timeout");
    assert!(ended.elapsed() >= Duration::from_millis(TIMEOUT));
}

#[tokio::test]
async fn then_it_runs_between_chunks() {
    let backend = Manual::start().await;
    let gateway = impatient(&backend).await;
    let mut client = begin_get(&gateway, "/").await;
    let mut serving = backend.accept_request().await;
    serving.send(CHUNKED_TEXT).await;
    for _ in 0..15 {
        serving.send_chunk("more").await;
        client.read_until("more\r\n").await.unwrap();
        sleep_ms(TIMEOUT / 10).await;
    }
    assert_eq!(client.read_to_end().await, "", "aborted, with no last chunk");
    assert_eq!(app_metric(&gateway, "gateway_backend_timeouts_total").await, 1.0);
}

#[tokio::test]
async fn json_that_stalls_is_a_504() {
    let backend = Manual::start().await;
    let gateway = impatient(&backend).await;
    let mut client = begin_get(&gateway, "/").await;
    let mut serving = backend.accept_request().await;
    serving.send(OK.trim_end_matches('}')).await;
    client.read_reply().await.unwrap().expect_error(504, "upstream.timeout");
}

#[tokio::test]
async fn events_arrive_one_by_one_and_may_be_far_apart() {
    let backend = Manual::start().await;
    let gateway = proxy(backend.url(), json!({ "timeout": TIMEOUT, "fallback": { "stale_for": NEVER } })).await;
    let (mut events, mut serving) = backend.begin_events(gateway.get("/")).await;
    for (event, pause) in [("data: 1\n\n", 0), ("data: 2\n\n", TIMEOUT * 3 / 2)] {
        sleep_ms(pause).await;
        serving.send_chunk(event).await;
        assert_eq!(events.chunk().await.unwrap().unwrap(), event);
    }
    serving.send_chunk("").await;
    assert_eq!(events.chunk().await.unwrap(), None);
}

#[tokio::test]
async fn connect_timeout_covers_the_tls_handshake() {
    let backend = Manual::start().await;
    let settings = json!({ "url": backend.url().replace("http", "https"), "connect_timeout": 100 });
    let gateway = proxy(settings, json!({})).await;
    gateway.get("/").await.expect_error(502, "upstream.unreachable");
    assert!(gateway.wait_for_line("backend_attempt_failed").await.contains("timed out"));
}
