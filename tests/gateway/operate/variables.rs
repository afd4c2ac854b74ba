//! `${env:NAME}`, `NAME_FILE`, and settings that are nearly right.

use crate::support::*;

fn open_routes(backend: &Backend) -> Value {
    json!({ "backends": { "app": backend.url() }, "/**": { "backend": "app", "public": true, "method": "GET" } })
}

#[tokio::test]
async fn a_variable_reaches_the_backend_and_nothing_else() {
    let (backend, redis) = (Backend::echo(), Redis::start().await);
    let set = json!({ "set": { "x-key": "Key ${env:KEY}", "x-bare": "${KEY}" } });
    let gateway = Gateway::with_routes(json!({
        "backends": { "app": "${env:APP}" },
        "/a/**": { "backend": "app", "public": true, "method": "GET", "strip_prefix": "/a", "request_headers": set },
        "/guarded": { "backend": "app", "auth": "api_key", "method": "GET" },
    }));
    let gateway =
        gateway.env("APP", format!("{}/hunter1", backend.url())).env("KEY_FILE", "key").file("key", "hunter2\n");
    let gateway = gateway.env("ROUTE_CONFIG_POLL", "50ms").redis(&redis).admin().start().await;
    gateway.get("/a/b").await.expect(200);
    let seen = backend.last();
    assert_eq!(
        (seen.path(), seen.header("x-key"), seen.header("x-bare")),
        ("/hunter1/b", Some("Key hunter2"), Some("${KEY}"))
    );

    gateway.wait_for_line("unfilled-variable").await;
    eventually("the copy in Redis", async || !redis.run(&["GET", "routes:/guarded:GET"]).await.is_null()).await;
    let explained = gateway.admin("POST", "/admin/explain").json(json!({ "method": "GET", "path": "/a/b" })).await;
    let offline = run(api_gateway().current_dir(gateway.path("")).env("KEY", "hunter2").args([
        "explain",
        "routes.json",
        "GET",
        "/a/b",
    ]))
    .await;
    for shown in [
        explained.text(),
        offline.stdout,
        gateway.admin("GET", "/admin/routes").await.text(),
        gateway.admin("GET", "/admin/backends").await.text(),
        redis.run(&["GET", "routes:document"]).await.to_string(),
        redis.run(&["GET", "routes:/a/**:GET"]).await.to_string(),
        gateway.wait_for_line("way-in").await + &gateway.stderr(),
    ] {
        assert!(shown.contains("${env:") && !shown.contains("hunter"), "{shown}");
    }

    gateway.write_file("key", "renewed");
    eventually("the renewed secret", async || {
        gateway.get("/a/b").await.expect(200);
        backend.last().header("x-key") == Some("Key renewed")
    })
    .await;
}

#[tokio::test]
async fn an_unset_variable_stops_the_gateway_but_no_command() {
    let routes = r#"{ "backends": { "app": "${env:APP}" }, "/a": { "backend": "app", "method": "GET" } }"#;
    assert!(Gateway::with_routes(routes).run_to_exit().await.expect(2).stderr.contains("set APP or APP_FILE"));
    run_with_input(api_gateway().args(["check", "--deny-warnings", "-"]), routes.as_bytes()).await.expect(0);
}

#[tokio::test]
async fn a_secret_setting_is_read_from_its_file() {
    let (backend, redis) = (Backend::echo(), Redis::start().await);
    let gateway = Gateway::with_routes(open_routes(&backend))
        .env("REDIS_URL_FILE", "redis")
        .file("redis", format!("{}\r\n", redis.url()))
        .env("ADMIN_TOKEN_FILE", "admin")
        .file("admin", format!("{ADMIN_TOKEN}\n"))
        .env("METRICS_TOKEN", "from-the-variable")
        .env("METRICS_TOKEN_FILE", "never-read");
    let gateway = gateway.start().await;
    gateway.wait_for_line("METRICS_TOKEN and METRICS_TOKEN_FILE are both set").await;
    gateway.get("/metrics").bearer("from-the-variable").await.expect(200);
    gateway.admin("POST", "/admin/keys").json(json!({ "tenant_id": "t1", "tier": "free" })).await.data();
    let listed = run(api_gateway().env("REDIS_URL_FILE", gateway.path("redis")).args(["keys", "list", "--json"])).await;
    assert_eq!(listed.expect(0).json()["keys"][0]["tenant_id"], "t1");

    for (path, message) in [("missing", "cannot read"), ("empty", "is empty")] {
        let setup = Gateway::with_routes(open_routes(&backend)).env("METRICS_TOKEN_FILE", path).file("empty", "\n");
        let stderr = setup.run_to_exit().await.expect(2).stderr.clone();
        assert!(stderr.contains("METRICS_TOKEN_FILE") && stderr.contains(message), "{stderr}");
    }
}

#[tokio::test]
async fn a_slip_is_logged_even_at_the_level_warning() {
    let setup = Gateway::with_routes(open_routes(&Backend::echo())).env("RUST_LOG", "warning");
    let (gateway, _directory) =
        setup.env("JWT_AUDIENCES", "api").env("JWT_ISSUER", "a").env("RBAC_ENABLED", false).spawn();
    gateway.wait_for_line("JWT_AUDIENCES is no setting, and is ignored; did you mean JWT_AUDIENCE?").await;
    gateway.wait_for_line("JWT_ISSUER has no effect without JWT_PUBLIC_JWKS_URL").await;
    gateway.wait_for_line("RBAC_ENABLED is false").await;
    assert!(!gateway.stderr().contains("RUST_LOG"));
}
