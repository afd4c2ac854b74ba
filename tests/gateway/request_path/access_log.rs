//! One line a request, and nothing secret in any log.

use super::fixtures::*;
use crate::support::*;

#[tokio::test]
async fn a_line_tells_how_far_its_request_got() {
    let platform = Platform::new();
    let routes = json!({
        "/users/{id}": { "x-required-permission": "user.read", "x-condition": { "user_id": "{{X-User-ID}}" }, "retry": 1 },
        "routing": { "rules": [{ "id": "beta", "priority": 1, "backend": "app", "match": { "query": { "beta": "1" } } }] },
    });
    platform
        .backend
        .answer_with(|seen| Answer::json(if seen.target.contains("fail") { 500 } else { 200 }, 1).after_ms(50));
    let gateway = platform.gateway(routes).start().await;
    let reader = platform.token(json!({ "login_method": "otp", "permissions": ["user.read"] }));
    let stranger = platform.token(json!({ "sub": "a\"b\\c", "tenant": null }));
    let admitted = json!({
        "user_id": "u1", "tenant_id": "t1", "login_method": "otp", "method": "GET", "path": "/users/u1",
        "route": "/users/{id}", "routing_rule": null, "backend": "app", "status_code": 200,
        "permission_checked": true, "rbac_result": "allowed", "condition_checked": true, "condition_result": "passed",
        "error_type": null, "attempts": 1, "severity": "INFO",
    });
    let cases = [
        ("/users/u1?a=b", &*reader, admitted),
        ("/users/u1?beta=1", &reader, json!({ "routing_rule": "beta" })),
        ("/open", "", json!({ "user_id": null, "permission_checked": false, "condition_checked": false })),
        (
            "/users/u1?fail",
            &reader,
            json!({ "status_code": 502, "error_type": "upstream.backend_error", "attempts": 2, "severity": "ERROR" }),
        ),
        (
            "/users/u2",
            &reader,
            json!({ "user_id": "u1", "rbac_result": "allowed", "condition_result": "failed", "attempts": 0 }),
        ),
        (
            "/users/u1",
            &stranger,
            json!({ "user_id": "a\"b\\c", "tenant_id": null, "rbac_result": "denied", "condition_checked": false }),
        ),
        (
            "/users/u1",
            "junk",
            json!({ "user_id": null, "route": "/users/{id}", "error_type": "auth.invalid_token", "severity": "WARNING" }),
        ),
        ("/no%0Awhere", "", json!({ "path": "/no%0Awhere", "route": null, "backend": null, "status_code": 404 })),
    ];
    let mut table = Table::default();
    for (target, token, wanted) in &cases {
        let line = gateway.access_line(&gateway.get(target).bearer(token).header("x-user-id", "root").await).await;
        for (field, value) in wanted.as_object().unwrap() {
            table.row((target, field), line.get(field), Some(value));
        }
        assert!(line["duration_ms"].as_f64().unwrap() >= 50.0 * line["attempts"].as_f64().unwrap(), "{line}");
    }
    assert_eq!(gateway.access_log().iter().filter(|line| line["path"] != "/readyz").count(), cases.len());
}

#[tokio::test]
async fn a_request_whose_client_hangs_up_is_logged_too() {
    let platform = Platform::new();
    platform.backend.slow_down(600_000);
    let gateway = platform.gateway(json!({})).start().await;
    let mut wire = Wire::connect(gateway.address).await;
    wire.send("DELETE /open/7 HTTP/1.1\r\nHost: a\r\nX-Trace-ID: abandoned\r\n\r\n").await;
    eventually("the request to arrive", async || platform.backend.count() == 1).await;
    wire.reset();
    let line: Value = serde_json::from_str(&gateway.wait_for_line("abandoned").await).unwrap();
    assert_eq!((&line["path"], &line["status_code"]), (&json!("/open/7"), &json!(499)));
}

#[tokio::test]
async fn no_token_key_query_or_body_reaches_a_log_or_redis_at_any_level() {
    let platform = Platform::with_redis().await;
    platform.redis().put_api_key("secret-key", &[("tenant_id", "t1"), ("tier", "paid"), ("expires_at", "0")]).await;
    let mut monitor = platform.redis().monitor().await;
    let setup = platform.gateway(json!({ "/partner": { "auth": ["api_key"] } })).env("RUST_LOG", "trace");
    let setup = setup.introspection(&platform.token_service).permissions(&platform.user_sub);
    let gateway = setup.env("TOKEN_INTROSPECT_TOKEN", "secret-of-the-gateway").start().await;

    let tokens = [json!({ "jti": null }), json!({ "exp": 1 }), json!({})].map(|changes| platform.token(changes));
    let post = |path| gateway.post(&format!("{path}?password=secret-query")).json(json!({ "pin": "secret-body" }));
    assert_eq!(platform.judge(post("/reports").bearer(&tokens[0])).await, OK);
    assert_eq!(platform.judge(post("/reports").bearer(&tokens[1])).await, EXPIRED);
    assert_eq!(platform.judge(post("/partner").api_key("secret-key")).await, OK);
    assert_eq!(platform.judge(post("/partner").api_key("secret-typo")).await, "401 auth.invalid_api_key");
    gateway.admin("GET", "/admin/routes").await.expect(200);
    platform.token_service.stop().await;
    assert_eq!(platform.judge(post("/reports").bearer(&tokens[2])).await, UNAVAILABLE);
    platform.backend.stop().await;
    post("/reports").bearer(&tokens[0]).await.expect(502);

    gateway.signal(Signal::TERM);
    gateway.exited().await;
    let written = [gateway.stdout(), gateway.stderr(), monitor.commands().await.join("\n")].join("\n");
    assert!(written.contains("/partner"));
    for secret in tokens.iter().map(|token| token.rsplit('.').next().unwrap()).chain(["secret-", ADMIN_TOKEN]) {
        assert_eq!(written.lines().find(|line| line.contains(secret)), None);
    }
}

#[tokio::test]
async fn a_stalled_reader_costs_counted_lines_and_no_request() {
    let platform = Platform::new();
    let gateway = platform.gateway(json!({})).env("WORKERS", 1).start().await;
    let (long, dropped) = (format!("/{}", "a".repeat(8000)), [("queue", "access_log")]);
    gateway.stall_stdout(true);
    let mut sent = 0;
    while gateway.metric("gateway_dropped_total", &dropped).await == 0.0 {
        assert!(sent < 5000, "40 MB of lines are being held");
        all_get(NO_ROUTE, 50, |_| gateway.get(&long)).await;
        sent += 50;
    }
    assert_eq!(platform.judge(gateway.get("/open")).await, OK);
    let drops = gateway.metric("gateway_dropped_total", &dropped).await as usize;

    gateway.stall_stdout(false);
    gateway.signal(Signal::TERM);
    gateway.exited().await;
    let logged = gateway.access_log().iter().filter(|line| line["path"] == long).count();
    assert!(logged < sent && logged + drops >= sent, "{logged} logged and {drops} dropped of {sent}");
}

#[tokio::test]
async fn the_access_log_can_be_text_or_off() {
    let platform = Platform::new();
    for (name, value, lines) in [("ACCESS_LOG", "false", 0), ("LOG_FORMAT", "text", 1)] {
        let (port, client) = (free_port(), Client::http1());
        let (gateway, _directory) = platform.gateway(json!({})).env(name, value).env("PORT", port).spawn();
        let open = format!("http://127.0.0.1:{port}/open");
        eventually("a reply", async || client.get(&open).try_send().await.is_ok()).await;
        gateway.signal(Signal::TERM);
        gateway.exited().await;
        assert_eq!(gateway.stdout().matches("/open").count(), lines);
        assert!(!gateway.stdout().contains('{'));
    }
}
