use super::*;

async fn start(platform: &Platform, settings: Value) -> Gateway {
    let rules = json!({
        "backends": platform.app(settings),
        "/orders/*": { "retry": 0 },
        "/items/*": { "retry": 0 },
        "/retried/*": { "retry": 1 },
        "/mixed/*": { "optional_auth": true, "retry": 0 },
    });
    platform.with("", rules).start().await
}

async fn open_circuits(gateway: &Gateway) -> [f64; 4] {
    let metrics = gateway.metrics().await;
    assert_eq!(metrics.series("gateway_open_circuits").len(), 4);
    ["caller", "tenant", "rule", "backend"].map(|scope| metrics.sum("gateway_open_circuits", &[("scope", scope)]))
}

async fn fail(times: usize, call: impl Fn(usize) -> Call) {
    for n in 0..times {
        call(n).await.expect_error(502, "upstream.backend_error");
    }
}

#[tokio::test]
async fn a_callers_failures_open_its_own_circuit_on_that_rule_alone() {
    let platform = Platform::with_weaknesses();
    let gateway = start(&platform, json!({})).await;
    let get = |path, user, tenant| gateway.get(path).bearer(&platform.token(user, tenant));
    fail(10, |_| get("/orders/boom", "u1", "acme")).await;

    let refused = get("/orders/1", "u1", "acme").await;
    refused.expect_error(503, "upstream.circuit_open");
    assert!((90..=120).contains(&number_in(&refused, "retry-after")));
    for (path, user, tenant) in [("/items/1", "u1", "acme"), ("/orders/1", "u2", "acme"), ("/orders/1", "u1", "other")]
    {
        get(path, user, tenant).await.expect(200);
    }
    assert_eq!(open_circuits(&gateway).await, [1.0, 0.0, 0.0, 0.0]);
    assert_eq!(gateway.metric("gateway_circuit_breaker_open", &[("target", "app")]).await, 0.0);
    assert_eq!(gateway.metric("gateway_confined_requests_total", &[("cause", "caller_circuit")]).await, 1.0);
    let line: Value = serde_json::from_str(&gateway.wait_for_line("circuit_opened").await).unwrap();
    assert_eq!(["scope", "route", "tenant_id", "user_id"].map(|it| &line[it]), ["caller", "/orders/*", "acme", "u1"]);
}

#[tokio::test]
async fn a_request_counts_once_whatever_its_retries() {
    let platform = Platform::with_weaknesses();
    let gateway = start(&platform, json!({ "circuit_breaker": { "consecutive_failures": 3 } })).await;
    let call = |_| gateway.get("/retried/boom").bearer(&platform.token("u1", "acme"));
    fail(3, call).await;
    call(0).await.expect_error(503, "upstream.circuit_open");
    assert_eq!(platform.backend.count(), 6);

    platform.backend.stop().await;
    let call = || gateway.get("/retried/1").bearer(&platform.token("u2", "acme"));
    for _ in 0..3 {
        call().await.expect_error(502, "upstream.unreachable");
    }
    gateway.get("/open").await.expect_error(503, "upstream.circuit_open");
    assert_eq!(open_circuits(&gateway).await, [1.0, 0.0, 0.0, 1.0]);
}

#[tokio::test]
async fn many_callers_open_their_tenants_circuit_and_many_tenants_the_rules() {
    let platform = Platform::with_weaknesses();
    let gateway = start(&platform, json!({})).await;
    let get = |path, user: &str, tenant: &str| gateway.get(path).bearer(&platform.token(user, tenant));
    fail(12, |n| get("/orders/boom", &format!("u{n}"), "acme")).await;
    get("/orders/1", "new", "acme").await.expect_error(503, "upstream.circuit_open");
    get("/orders/1", "new", "other").await.expect(200);
    assert_eq!(open_circuits(&gateway).await, [0.0, 1.0, 0.0, 0.0]);

    fail(30, |n| get("/items/boom", "roamer", &format!("t{n}"))).await;
    get("/items/1", "new", "other").await.expect(200);
    fail(12, |n| get("/mixed/boom", &format!("u{n}"), &format!("t{n}"))).await;
    get("/mixed/1", "new", "other").await.expect_error(503, "upstream.circuit_open");
    assert_eq!(open_circuits(&gateway).await, [0.0, 1.0, 1.0, 0.0]);
    assert_eq!(gateway.metric("gateway_circuit_breaker_open", &[("target", "app")]).await, 1.0);
    let state = &gateway.admin("GET", "/admin/backends").await.data()[0];
    assert_eq!(state["open_circuits"], json!({ "caller": 0, "tenant": 1, "rule": 1 }));

    gateway
        .reload(std::fs::read_to_string(gateway.path("routes.json")).unwrap().replacen('{', r#"{"/a":{},"#, 1))
        .await;
    get("/mixed/1", "new", "other").await.expect_error(503, "upstream.circuit_open");
}

#[tokio::test]
async fn anonymous_failures_open_nothing_for_signed_in_callers() {
    let platform = Platform::with_weaknesses();
    let gateway = start(&platform, json!({})).await;
    let anonymous = |address: &str, path| from(address, gateway.get(path)).header("x-tenant-id", "acme");
    fail(10, |n| anonymous(&format!("2001:db8::{n}"), "/mixed/boom")).await;
    anonymous("2001:db8::ffff", "/mixed/1").await.expect_error(503, "upstream.circuit_open");
    anonymous("2001:db8:0:1::1", "/mixed/1").await.expect(200);

    for n in 0..30 {
        anonymous(&format!("192.0.2.{n}"), "/mixed/boom").await;
    }
    anonymous("192.0.2.200", "/mixed/1").await.expect_error(503, "upstream.circuit_open");
    gateway.get("/mixed/1").bearer(&platform.token("u1", "acme")).await.expect(200);
}

#[tokio::test]
async fn one_caller_gets_no_address_ejected_but_three_do() {
    let (platform, broken) = (Platform::new(), Backend::always(Answer::status(500)));
    let urls = [platform.backend.url(), broken.url()];
    let gateway = start(&platform, json!({ "url": null, "urls": urls, "circuit_breaker": false })).await;
    let is_ejected =
        async || gateway.admin("GET", "/admin/backends").await.data()[0]["addresses"][1]["ejected"] == true;
    for n in 0..12 {
        gateway.get("/orders/1").bearer(&platform.token("u1", &format!("t{n}"))).await;
    }
    assert_eq!((broken.count(), is_ejected().await), (3, false));
    for (user, expected) in [("u2", false), ("u3", true)] {
        for _ in 0..4 {
            gateway.get("/orders/1").bearer(&platform.token(user, "acme")).await;
        }
        assert_eq!(is_ejected().await, expected);
    }
    assert_eq!(broken.count(), 5, "each is steered away after its failure");
    assert_eq!(gateway.metric("gateway_backend_ejections_total", &[]).await, 1.0);
}

#[tokio::test]
async fn a_health_check_opens_no_circuit_and_its_recovery_lets_the_probe_go() {
    for (scope, dies) in [("caller", false), ("backend", false), ("caller", true)] {
        let platform = Platform::new();
        let breaker = json!({ "consecutive_failures": 2, "scope": scope });
        let settings = json!({ "health_check": { "path": "/health", "interval": 50 }, "circuit_breaker": breaker });
        let gateway = start(&platform, settings).await;
        platform.backend.answer(Answer::status(500));
        if dies {
            platform.backend.stop().await;
        }
        gateway.wait_for_line("backend_address_unhealthy").await;
        assert_eq!(open_circuits(&gateway).await, [0.0; 4]);
        until_status(503, || gateway.get("/mixed/1")).await;

        platform.backend.answer_with(Answer::echo);
        if dies {
            platform.backend.resume();
        }
        gateway.wait_for_line("backend_address_healthy").await;
        gateway.get("/mixed/1").await.expect(200);
        assert_eq!(open_circuits(&gateway).await, [0.0; 4]);
    }
}
