use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::{Duration, Instant};

use futures_util::future::join_all;

use super::*;

fn failing_first(failures: usize) -> Backend {
    let calls = AtomicUsize::new(0);
    Backend::new(
        move |seen| if calls.fetch_add(1, SeqCst) < failures { Answer::status(500) } else { Answer::echo(seen) },
    )
}

#[tokio::test]
async fn a_read_is_retried_after_a_pause_and_each_retry_is_counted() {
    let backend = failing_first(2);
    let gateway = proxy(backend.url(), json!({ "retry": 2 })).await;

    let began = Instant::now();
    let reply = gateway.get("/a?b=c").header("x-note", "kept").await;
    assert_eq!(reply.data()["target"], "/a?b=c");
    assert!(began.elapsed() >= Duration::from_millis(300), "the pauses are at least 75 and 225 ms");

    let seen = backend.seen();
    assert_eq!(seen.len(), 3);
    assert_eq!(seen[2].header("x-note"), Some("kept"));
    assert_eq!(seen[0].headers, seen[2].headers);
    assert_eq!(gateway.access_line(&reply).await["attempts"], 3);
    assert_eq!(app_metric(&gateway, "gateway_retries_total").await, 2.0);
    assert_eq!(app_metric(&gateway, "api_gateway_backend_error_total").await, 2.0);
    assert_eq!(app_metric(&gateway, "gateway_backend_latency_ms_count").await, 3.0);
    gateway.wait_for_line("backend_retry").await;
}

#[tokio::test]
async fn a_retry_has_the_same_fields_whatever_their_size() {
    let backend = Backend::new(|_| Answer::status(500));
    let gateway = proxy(json!({ "url": backend.url(), "circuit_breaker": false }), json!({ "retry": 1 })).await;
    for length in [0, 100, 20_000] {
        let note = "x".repeat(length);
        gateway.get("/a").header("x-note", &note).header("x-other", "a: b\té").await;
        let seen = backend.seen();
        let [.., first, second] = &seen[..] else { panic!("no retry") };
        assert_eq!(second.header("x-note"), Some(&*note));
        assert_eq!(first.headers, second.headers);
    }
}

#[tokio::test]
async fn only_reads_are_retried_and_only_after_a_5xx_other_than_501() {
    let backend = Backend::new(|seen| Answer::status(seen.path()[1..].parse().unwrap()));
    let gateway = proxy(json!({ "url": backend.url(), "circuit_breaker": false }), json!({})).await;
    for (method, status, attempts) in [
        ("GET", 500, 2),
        ("HEAD", 503, 2),
        ("OPTIONS", 504, 2),
        ("GET", 501, 1),
        ("GET", 429, 1),
        ("GET", 404, 1),
        ("POST", 503, 1),
        ("PUT", 503, 1),
        ("PATCH", 500, 1),
        ("DELETE", 502, 1),
    ] {
        let before = backend.count();
        gateway.request(method, &format!("/{status}")).await;
        assert_eq!(backend.count() - before, attempts, "{method} {status}");
    }
}

#[tokio::test]
async fn a_retried_read_keeps_a_small_body_and_one_with_a_large_body_goes_once() {
    let backend = failing_first(1);
    let gateway = proxy(backend.url(), json!({})).await;
    assert_eq!(gateway.get("/search").body("query").await.data()["body"], "query");

    backend.answer(Answer::status(500));
    gateway.get("/search").body(vec![b'x'; 1 << 20]).await.expect_error(502, "upstream.backend_error");
    assert_eq!((backend.count(), backend.last().body.len()), (3, 1 << 20));
}

#[tokio::test]
async fn a_write_that_may_have_arrived_is_never_repeated() {
    let backend = RawBackend::replying("");
    let gateway = proxy(backend.url(), json!({ "retry": 2 })).await;
    gateway.post("/pay").body("10").await.expect_error(502, "upstream.unreachable");
    gateway.request("DELETE", "/pay").await.expect_error(502, "upstream.unreachable");
    assert_eq!(backend.connections(), 2);
}

#[tokio::test]
async fn a_write_that_was_never_sent_goes_to_another_address_once() {
    let backend = Backend::echo();
    let gateway = proxy(json!({ "urls": [dead_url(), backend.url()] }), json!({})).await;
    let replies = join_all((0..60).map(|n| gateway.post("/pay").body(n.to_string()).into_future())).await;
    for (n, reply) in replies.iter().enumerate() {
        assert_eq!(reply.data()["body"], n.to_string());
    }
    assert_eq!(backend.count(), 60);
    assert_eq!(app_state(&gateway).await["circuit"], "closed");
}

#[tokio::test]
async fn a_retry_prefers_another_address() {
    let (bad, good) = (Backend::always(Answer::status(503)), Backend::echo());
    let gateway = proxy(json!({ "urls": [bad.url(), good.url()] }), json!({})).await;
    for _ in 0..4 {
        gateway.get("/").await.expect(200);
    }
    assert_eq!((bad.count(), good.count()), (2, 4));
}

#[tokio::test]
async fn retries_and_log_lines_stay_within_their_budgets() {
    let backend = Backend::always(Answer::status(500));
    let gateway = proxy(json!({ "url": backend.url(), "circuit_breaker": false }), json!({ "retry": 2 })).await;
    let began = Instant::now();
    join_all((0..200).map(|_| gateway.get("/").into_future())).await;
    let seconds = began.elapsed().as_secs() as usize + 2;

    let retries = backend.count() - 200;
    assert!((10..=200 / 5 + 10 * seconds).contains(&retries), "{retries} retries in {seconds} s");
    let lines = gateway.stderr().lines().filter(|line| line.contains("\"backend_")).count();
    assert!((1..=10 * seconds).contains(&lines), "{lines} lines in {seconds} s");
}

#[tokio::test]
async fn an_unreachable_backend_is_a_502_that_names_no_address() {
    let url = dead_url();
    let gateway = proxy(url.as_str(), json!({})).await;
    let reply = gateway.get("/").await;
    reply.expect_error(502, "upstream.unreachable");
    assert!(!reply.text().contains("127.0.0.1"));
    assert!(gateway.wait_for_line("backend_attempt_failed").await.contains(url.trim_start_matches("http://")));
}
