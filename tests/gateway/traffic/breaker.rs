use super::*;

/// With all failures counted together.
fn guarded(url: String, mut breaker: Value) -> Value {
    if breaker.is_object() {
        breaker["scope"] = "backend".into();
    }
    routes(json!({ "url": url, "circuit_breaker": breaker }), json!({ "retry": 0 }))
}

async fn fail(gateway: &Gateway, times: usize) {
    for _ in 0..times {
        gateway.get("/500").await.expect_error(502, "upstream.backend_error");
    }
}

fn status_from_path() -> Backend {
    Backend::new(|seen| Answer::status(seen.path()[1..].parse().unwrap()))
}

async fn wait_for_half_open(gateway: &Gateway) {
    eventually("a half-open circuit", async || app_state(gateway).await["circuit"] == "half_open").await;
}

#[tokio::test]
async fn ten_failures_in_a_row_open_one_backends_circuit_alone() {
    let (backend, other) = (status_from_path(), Backend::echo());
    let mut routes = guarded(backend.url(), json!({}));
    routes["backends"]["other"] = other.url().into();
    routes["/other"] = json!({ "backend": "other", "public": true });
    let gateway = start(routes).await;

    fail(&gateway, 10).await;
    gateway.get("/200").await.expect_error(503, "upstream.circuit_open");
    gateway.post("/200").await.expect_error(503, "upstream.circuit_open");
    assert_eq!(backend.count(), 10);
    gateway.get("/other").await.expect(200);
    assert_eq!(app_metric(&gateway, "circuit_open_count").await, 1.0);
    assert_eq!(gateway.metric("gateway_circuit_breaker_open", &[("target", "app")]).await, 1.0);
    gateway.wait_for_line("circuit_opened").await;
}

#[tokio::test]
async fn the_failure_ratio_opens_it_without_a_streak() {
    let backend = status_from_path();
    let gateway = start(guarded(backend.url(), json!({ "min_requests": 6 }))).await;
    for _ in 0..3 {
        gateway.get("/200").await.expect(200);
        fail(&gateway, 1).await;
    }
    gateway.get("/200").await.expect_error(503, "upstream.circuit_open");
}

#[tokio::test]
async fn what_a_client_can_provoke_is_no_failure() {
    let backend = status_from_path();
    let mut routes = guarded(backend.url(), json!({ "consecutive_failures": 1 }));
    routes["/**"]["max_body_bytes"] = 4.into();
    let gateway = start(routes).await;
    for path in ["/400", "/404", "/429", "/501"] {
        gateway.get(path).await;
    }
    let chunked = "POST /200 HTTP/1.1\r\nHost: gateway.test\r\nTransfer-Encoding: chunked\r\n\r\n";
    gateway.raw(format!("{chunked}5\r\n12345\r\n0\r\n\r\n")).await.expect(413);
    gateway.raw(format!("{chunked}1\r\n1\r\nnonsense\r\n")).await.expect(400);

    let mut half_sent = Wire::connect(gateway.address).await;
    half_sent.send(format!("{chunked}1\r\n1\r\n")).await;
    wait_for_in_flight(&gateway, 1).await;
    drop(half_sent);
    wait_for_in_flight(&gateway, 0).await;

    gateway.get("/200").await.expect(200);
    assert_eq!(app_metric(&gateway, "api_gateway_backend_error_total").await, 0.0);
}

#[tokio::test]
async fn a_backend_that_gives_up_on_a_slow_sender_has_not_failed() {
    let backend = Manual::start().await;
    let gateway = start(guarded(backend.url(), json!({ "consecutive_failures": 1 }))).await;
    let mut client = Wire::connect(gateway.address).await;
    client.send("POST / HTTP/1.1\r\nHost: gateway.test\r\nContent-Length: 100\r\n\r\npart").await;
    backend.accept().await.read_until("part").await.unwrap();
    client.read_reply().await.unwrap().expect_error(502, "upstream.unreachable");
    assert_eq!(app_state(&gateway).await["circuit"], "closed");
}

#[tokio::test]
async fn one_probe_decides_and_its_hang_up_leaves_nothing_stuck() {
    let backend = Manual::start().await;
    let gateway = start(guarded(backend.url(), json!({ "consecutive_failures": 1, "open_for": 200 }))).await;
    for _failure_then_failed_probe in 0..2 {
        let mut client = begin_get(&gateway, "/").await;
        drop(backend.accept_request().await);
        client.read_reply().await.unwrap().expect(502);
        wait_for_half_open(&gateway).await;
    }

    let abandoned = begin_get(&gateway, "/").await;
    let mut probe = backend.accept_request().await;
    gateway.get("/").await.expect_error(503, "upstream.circuit_open");
    drop(abandoned);
    assert!(probe.read_to_end().await.is_empty(), "the hang-up cancels the backend's request");

    let mut client = begin_get(&gateway, "/").await;
    backend.accept_request().await.send(OK).await;
    client.read_reply().await.unwrap().expect(200);
    assert_eq!(app_state(&gateway).await["circuit"], "closed");
    assert_eq!(app_metric(&gateway, "circuit_open_count").await, 2.0);
    assert_eq!(gateway.metric("gateway_circuit_breaker_open", &[("target", "app")]).await, 0.0);
}

#[tokio::test]
async fn an_open_circuit_survives_a_reload_but_not_a_new_address() {
    let (backend, replacement) = (status_from_path(), Backend::echo());
    let gateway = start(guarded(backend.url(), json!({ "consecutive_failures": 2 }))).await;
    fail(&gateway, 2).await;

    reload(&gateway, guarded(backend.url(), json!({ "consecutive_failures": 3 }))).await;
    gateway.get("/200").await.expect_error(503, "upstream.circuit_open");
    reload(&gateway, guarded(replacement.url(), json!({ "consecutive_failures": 3 }))).await;
    gateway.get("/200").await.expect(200);
    assert_eq!(gateway.metric("gateway_circuit_breaker_open", &[("target", "app")]).await, 0.0);
}

#[tokio::test]
async fn false_turns_it_off() {
    let backend = status_from_path();
    let gateway = start(guarded(backend.url(), false.into())).await;
    fail(&gateway, 30).await;
    gateway.get("/200").await.expect(200);
}
