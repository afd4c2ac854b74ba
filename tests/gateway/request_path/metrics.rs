//! What each request adds to the metrics, and that no client can add series.

use super::fixtures::*;
use crate::support::*;

#[tokio::test]
async fn each_outcome_is_counted_under_its_labels() {
    let platform = Platform::with_redis().await;
    platform.redis().run(&["SET", "revoked:j1", "true"]).await;
    platform.redis().run(&["HSET", "tenant:t9:config", "rate_per_sec", "9", "burst", "9", "daily_quota", "1"]).await;
    platform.redis().put_api_key("k1", &[("tenant_id", "t9"), ("tier", "paid"), ("expires_at", "0")]).await;
    let routes = json!({
        "backends": {
            "app": platform.backend.url(),
            "dead": { "url": dead_url(), "circuit_breaker": { "consecutive_failures": 1 } },
        },
        "/users/{id}": { "x-condition": { "user_id": "{{X-User-ID}}" }, "rate_limit": { "rate_per_min": 1, "burst": 2 } },
        "/partner": { "auth": ["api_key"] },
        "/dead": { "public": true, "backend": "dead" },
    });
    let gateway = platform.gateway(routes).start().await;
    let (good, revoked) = (platform.token(json!({})), platform.token(json!({ "jti": "j1" })));
    platform.backend.slow_down(300);
    for (call, wanted) in [
        (gateway.get("/users/u1").bearer(&good), OK),
        (gateway.get("/users/u1/?a").bearer(&good), OK),
        (gateway.get("/users/u1").bearer(&good), LIMITED),
        (gateway.post("/users/u2").bearer(&good), UNMET),
        (gateway.get("/reports").bearer(&good), DENIED),
        (gateway.get("/me").bearer(&revoked), REVOKED),
        (gateway.get("/partner").api_key("k1"), OK),
        (gateway.get("/partner").api_key("k1"), "429 ratelimit.quota_exceeded"),
        (gateway.get("/dead"), "502 upstream.unreachable"),
        (gateway.get("/dead"), "503 upstream.circuit_open"),
    ] {
        assert_eq!(platform.judge(call).await, wanted);
    }

    let (metrics, mut table) = (gateway.metrics().await, Table::default());
    let served = "path=/users/{id} method=GET status_code=200 backend_service=app";
    for (name, labels, wanted) in [
        ("api_gateway_request_total", &*format!("{served} tenant_id=t1"), 2),
        ("api_gateway_request_total", "status_code=403 tenant_id=t1", 2),
        ("api_gateway_request_duration_seconds_count", served, 2),
        ("api_gateway_request_duration_seconds_bucket", &format!("{served} le=0.25"), 0),
        ("api_gateway_permission_denied_total", "path=/reports method=GET tenant_id=t1", 1),
        ("api_gateway_condition_failed_total", "path=/users/{id} method=POST tenant_id=t1", 1),
        ("api_gateway_revoked_token_total", "path=/me method=GET tenant_id=t1", 1),
        ("api_gateway_backend_error_total", "backend_service=dead", 1),
        ("api_gateway_backend_error_total", "backend_service=app", 0),
        ("gateway_backend_latency_ms_count", "backend_service=app", 3),
        ("gateway_backend_latency_ms_bucket", "backend_service=app le=250", 0),
        ("circuit_open_count", "backend_service=dead", 1),
        ("gateway_circuit_breaker_open", "target=dead", 1),
        ("gateway_circuit_breaker_open", "target=redis", 0),
        ("gateway_requests_total", "tier=paid status=200", 1),
        ("gateway_requests_total", "tier=paid status=429", 1),
        ("gateway_rate_limited_total", "tenant_id=t1 reason=gcra", 1),
        ("gateway_rate_limited_total", "tenant_id=t9 reason=daily_quota", 1),
    ] {
        let labels: Vec<_> = labels.split(' ').map(|label| label.split_once('=').unwrap()).collect();
        table.row((name, &labels), metrics.sum(name, &labels), f64::from(wanted));
    }
    assert!(metrics.series("redis_command_duration_ms_count").iter().any(|series| series.contains("{cmd=")));
    assert_eq!(metrics.sum("gateway_overhead_seconds_count", &[]), metrics.sum("api_gateway_request_total", &[]));
    let [whole, own] =
        ["api_gateway_request_duration_seconds_sum", "gateway_overhead_seconds_sum"].map(|name| metrics.sum(name, &[]));
    assert!(own > 0.0 && whole - own >= 0.9, "{own} of {whole} s were the gateway's own");
}

#[tokio::test]
async fn nothing_that_a_client_sends_adds_a_series() {
    let platform = Platform::new();
    let gateway = platform.gateway(json!({})).start().await;
    let roaming = platform.token(json!({ "tenant": null }));
    let series_after_a_round = async || {
        for (method, path) in [("GET", "/"), ("GET", "/open/"), (&*unique("M"), "/open/"), ("GET", "/me?")] {
            let call = gateway.request(method, &format!("{path}{}", unique("p"))).bearer(&roaming);
            call.header("x-tenant-id", &unique("t")).header("host", &unique("h")).await;
        }
        let scrape = gateway.metrics().await.0;
        scrape.lines().map(|line| line.rsplit_once(' ').unwrap().0.to_owned()).collect::<Vec<_>>()
    };
    series_after_a_round().await;
    let known = series_after_a_round().await;
    assert!(known.iter().any(|series| series.contains("path=\"/open/**\"")));
    let later = series_after_a_round().await;
    assert_eq!(later.iter().find(|series| !known.contains(series)), None);
}

#[tokio::test]
async fn past_500_tenants_the_label_is_other() {
    let platform = Platform::new();
    let gateway = platform.gateway(json!({})).start().await;
    for batch in 0..26 {
        let token = |n| platform.token(json!({ "tenant": format!("t\"{batch}-{n}") }));
        all_get(DENIED, 20, |n| gateway.get("/reports").bearer(&token(n))).await;
    }
    let metrics = gateway.metrics().await;
    assert_eq!(metrics.series("api_gateway_permission_denied_total").len(), 501);
    for name in ["api_gateway_permission_denied_total", "api_gateway_request_total"] {
        assert_eq!(metrics.sum(name, &[("tenant_id", "other")]), 20.0);
    }
}
