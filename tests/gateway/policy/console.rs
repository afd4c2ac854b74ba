use super::*;

const MARKUP: &str = "<img src=x onerror=alert(1)>";

#[tokio::test]
async fn the_page_needs_no_token_holds_no_data_and_may_load_nothing() {
    let routes = json!({ "backends": { "hidden-backend": "http://127.0.0.1:9" }, "/hidden-path": { "backend": "hidden-backend", "public": true } });
    let gateway = Gateway::with_routes(&routes).admin().start().await;
    let page = gateway.get("/admin/console").await;
    assert_eq!(page.expect(200).header("content-type"), Some("text/html; charset=utf-8"));
    assert!(["hidden-backend", "hidden-path", ADMIN_TOKEN].iter().all(|secret| !page.text().contains(secret)));
    let policy = page.header("content-security-policy").unwrap();
    expect_in_order(
        policy,
        &["default-src 'none'", "script-src 'sha256-", "connect-src 'self'", "frame-ancestors 'none'"],
    );
    assert!(!policy.contains("unsafe"), "{policy}");

    Gateway::with_routes(&routes)
        .start()
        .await
        .get("/admin/console")
        .await
        .expect_error(404, "gateway.route_not_found");
}

/// tests/node/console.mjs has the steps.
#[tokio::test]
async fn an_operator_uses_it_in_chromium() {
    let (app, failing, issuer) = (Backend::echo(), Backend::always(Answer::status(500)), Issuer::start());
    let routes = json!({
        "backends": {
            "app": app.url(),
            "<b>failing</b>": { "url": failing.url(), "circuit_breaker": { "consecutive_failures": 2 } },
        },
        "authorizers": { "pdp": { "url": dead_url() } },
        "defaults": { "backend": "app" },
        "/asked": { "public": true, "authorize": "pdp" },
        "/open": { "public": true, "cost": 0, "rate_limit": [{ "rate_per_sec": 900 }, { "rate_per_hour": 5, "shadow": true }] },
        "/failing": { "public": true, "backend": "<b>failing</b>", "retry": 0 },
        "/partner": { "auth": "api_key", "rate_limit": { "rate_per_min": 600 } },
        "/users/{id}": { "method": "PATCH", "x-condition": { "user_id": "{{X-User-ID}}" } },
        format!("/{MARKUP}"): { "x-required-permission": MARKUP },
    });
    let setup = Gateway::with_routes(routes).issuer(&issuer).admin();
    let gateway = setup.env("ADMIN_PORT", free_port()).env("METRICS_TOKEN", "another-token-0123456789").start().await;
    gateway.admin("PUT", "/admin/tenants/acme").json(json!({ "tier": "free" })).await.expect(200);
    let key = gateway.admin("POST", "/admin/keys").json(json!({ "tenant_id": "acme", "tier": "free" })).await.data();
    for _ in 0..3 {
        gateway.get("/partner").api_key(key["key"].as_str().unwrap()).await.expect(200);
    }

    let console = format!("http://{}/admin/console", gateway.admin_address);
    run(node_with_browser("console.mjs").args([&console, ADMIN_TOKEN, &gateway.url(""), MARKUP])).await.expect(0);
}
