use super::*;

const APP: &str = "https://app.example.com";

fn shared(backend: &Backend, cors: Value) -> Value {
    json!({
        "backends": { "app": backend.url(), "dead": dead_url() },
        "cors": cors,
        "defaults": { "backend": "app", "retry": 0 },
        "/open": { "public": true },
        "/bare": { "public": true, "envelope": false },
        "/dead": { "public": true, "backend": "dead" },
        "/spare": { "public": true, "backend": "dead", "fallback": { "status": 200, "body": [] } },
        "/private": { "rate_limit": { "rate_per_min": 1, "burst": 1 } },
    })
}

fn cors_fields(reply: &Reply) -> Vec<&str> {
    let names = reply.headers.iter().filter_map(|(name, _)| name.as_str().strip_prefix("access-control-"));
    let mut names: Vec<_> = names.collect();
    names.sort_unstable();
    names
}

fn preflight(gateway: &Gateway, origin: &str) -> Call {
    gateway.request("OPTIONS", "/private").header("origin", origin).header("access-control-request-method", "PATCH")
}

#[tokio::test]
async fn a_preflight_needs_no_token_and_costs_no_allowance() {
    let (backend, issuer) = (Backend::echo(), Issuer::start());
    let routes = shared(&backend, json!({ "origins": [APP], "credentials": true, "max_age": 90 }));
    let gateway = Gateway::with_routes(routes).issuer(&issuer).start().await;
    let reply = preflight(&gateway, APP).header("access-control-request-headers", "authorization,x-a").await;
    let granted = ["allow-origin", "allow-credentials", "allow-methods", "allow-headers", "max-age"]
        .map(|name| reply.expect(204).header(&format!("access-control-{name}")));
    assert_eq!(granted, [APP, "true", "PATCH", "authorization,x-a", "90"].map(Some));
    assert!(cors_fields(&preflight(&gateway, "https://other.test").await).is_empty());

    gateway.request("OPTIONS", "/private").header("origin", APP).await.expect_error(401, "auth.missing_token");
    assert_eq!(backend.count(), 0);
    gateway.get("/private").bearer(&issuer.token(json!({}))).await.expect(200);
}

#[tokio::test]
async fn every_reply_to_an_allowed_origin_has_one_set_of_headers_and_no_other_has_any() {
    let own = Answer::json(200, "{}").header("access-control-allow-origin", "*").header("vary", "Cookie");
    let (backend, issuer) = (Backend::always(own.header("access-control-max-age", "1")), Issuer::start());
    let routes = shared(&backend, json!({ "origins": [APP], "credentials": true, "expose_headers": ["ETag"] }));
    let gateway = Gateway::with_routes(routes).issuer(&issuer).start().await;
    let too_long = format!("/open?{}", "q".repeat(20_000));
    for (path, status) in [
        ("/open", 200),
        ("/bare", 200),
        ("/spare", 200),
        ("/healthz", 200),
        ("/open/..%2f", 400),
        ("/private", 401),
        ("/nowhere", 404),
        (&too_long, 414),
        ("/dead", 502),
    ] {
        let reply = gateway.get(path).header("origin", APP).await;
        assert_eq!(cors_fields(reply.expect(status)), ["allow-credentials", "allow-origin", "expose-headers"]);
        assert_eq!(reply.header("access-control-allow-origin"), Some(APP));
        assert!(reply.header("access-control-expose-headers").unwrap().ends_with("etag"));

        for other in [gateway.get(path).header("origin", "https://other.test").await, gateway.get(path).await] {
            assert!(cors_fields(other.expect(status)).is_empty(), "{other:?}");
            assert!(other.header("vary").unwrap().contains("Origin"));
        }
    }
    assert_eq!(gateway.get("/open").await.header("vary"), Some("Cookie, Origin"));
}

#[tokio::test]
async fn a_page_can_read_the_503_of_a_full_port() {
    let backend = Backend::echo();
    let routes = shared(&backend, json!({ "origins": [APP] }));
    let gateway = Gateway::with_routes(routes).issuer(&Issuer::start()).env("MAX_CONNECTIONS", 1).start_unready().await;
    let _occupant = Wire::connect(gateway.address).await;
    let reply = gateway.get("/open").header("origin", APP).await;
    reply.expect_error(503, "upstream.overloaded");
    assert_eq!(reply.header("access-control-allow-origin"), Some(APP));
    assert_eq!(preflight(&gateway, APP).await.expect(204).header("access-control-allow-origin"), Some(APP));
}

#[tokio::test]
async fn a_wildcard_covers_subdomains_of_the_same_scheme_and_port() {
    let backend = Backend::echo();
    let mut routes = routes(backend.url(), json!({}));
    routes["cors"] = json!({ "origins": ["https://*.example.com", "http://localhost:3000"] });
    let gateway = start(routes).await;
    for (origin, is_allowed) in [
        (APP, true),
        ("https://a.b.example.com", true),
        ("http://localhost:3000", true),
        ("http://localhost:30001", false),
        ("https://example.com", false),
        ("https://.example.com", false),
        ("https://myexample.com", false),
        ("http://app.example.com", false),
        ("https://app.example.com:8443", false),
        ("https://app.example.com.other.test", false),
        ("https://other.test/.example.com", false),
        ("null", false),
    ] {
        let reply = gateway.get("/").header("origin", origin).await;
        assert_eq!(reply.header("access-control-allow-origin"), is_allowed.then_some(origin), "{origin}");
        assert_eq!(reply.header("access-control-allow-credentials"), None);
    }
}

#[tokio::test]
async fn without_cors_in_the_file_it_is_the_backends_affair() {
    let backend = Backend::always(Answer::status(204).header("access-control-allow-origin", "*"));
    let gateway = proxy(backend.url(), json!({})).await;
    assert_eq!(preflight(&gateway, APP).await.header("access-control-allow-origin"), Some("*"));
    assert_eq!(backend.last().method, "OPTIONS");
}

#[tokio::test]
async fn a_page_on_another_origin_reads_a_200_a_401_and_a_429_in_chromium() {
    let site = || Backend::always(Answer::content(200, "text/html", "<!doctype html><title>App</title>"));
    let (listed, unlisted, backend, issuer) = (site(), site(), Backend::echo(), Issuer::start());
    let routes = shared(&backend, json!({ "origins": [listed.url()], "credentials": true }));
    let gateway = Gateway::with_routes(routes).issuer(&issuer).start().await;
    let arguments = [gateway.url(""), issuer.token(json!({})), listed.url(), unlisted.url()];
    let read = run(node_with_browser("cross-origin.mjs").args(arguments)).await.expect(0).json();

    let [admitted, anonymous, limited, fallback] = [0, 1, 2, 3].map(|index| &read[0][index]);
    for (reply, status) in [(admitted, 200), (anonymous, 401), (limited, 429), (fallback, 200)] {
        assert_eq!(reply["status"], status, "{reply}");
        assert_eq!(reply["headers"]["x-trace-id"].as_str().unwrap(), reply["body"]["meta"]["trace_id"]);
    }
    assert_eq!(admitted["body"]["data"]["method"], "PATCH");
    assert_eq!(anonymous["body"]["meta"]["error_type"], "auth.missing_token");
    assert!(anonymous["headers"]["www-authenticate"].is_string());
    for reply in [admitted, limited] {
        assert_eq!(reply["headers"]["x-ratelimit-limit"], "1");
        assert_eq!(reply["headers"]["x-ratelimit-remaining"], "0");
        assert!(reply["headers"]["x-ratelimit-reset"].is_string());
    }
    assert!(limited["headers"]["retry-after"].is_string());
    assert_eq!(fallback["headers"]["x-fallback"], "true");
    assert_eq!(read[1], json!(["blocked", "blocked", "blocked", "blocked"]));
}
