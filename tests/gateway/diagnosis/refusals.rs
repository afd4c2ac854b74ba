//! What one instance keeps of a refusal.

use super::*;

#[track_caller]
fn expect_last(kept: &Value, opening: &str, words: &str) {
    let steps = steps(kept);
    assert!(steps.last().is_some_and(|step| step.starts_with(opening) && step.contains(words)), "{steps:#?}");
}

#[tokio::test]
async fn the_steps_show_what_passed_and_what_failed_under_the_rule_of_that_time() {
    let (backend, issuer) = (Backend::echo(), Issuer::start());
    let rule = json!({
        "method": "PATCH", "x-required-permission": ["user.read", "user.update"],
        "x-condition": { "id": "{{X-User-ID}}" },
    });
    let routes = merged(simple_routes(&backend), json!({ "/users/{id}": rule }));
    let gateway = Gateway::with_routes(routes).issuer(&issuer).admin().start().await;
    let patch = |permissions: Value| {
        gateway.request("PATCH", "/users/u2?page=1").bearer(&issuer.token(json!({ "permissions": permissions })))
    };
    let (lacking, other) = (patch(json!(["user.read"])).await, patch(json!(["user.read", "user.update"])).await);
    gateway.reload(simple_routes(&backend)).await;

    let lacking = kept(&gateway, &lacking).await;
    let expected = [
        "pass route: PATCH /users/{id} (line 1)",
        "pass authentication: jwt",
        "pass permission: user.read",
        "fail permission: The permission `user.update` is required. The rule needs user.update",
    ];
    assert_eq!(steps(&lacking), expected);
    let fields = json!({
        "status": 403, "route": "/users/{id}", "method": "PATCH", "path": "/users/u2", "user_id": "u1",
        "tenant_id": "t1", "client_ip": "127.0.0.1", "denied_by": "user.update", "others": [], "count": 1,
        "partial": false, "instance": status(&gateway).await["instance"],
    });
    assert_eq!(merged(lacking.clone(), fields), lacking);
    assert!(lacking["time"].as_str().unwrap().parse::<jiff::Timestamp>().is_ok());

    let other = kept(&gateway, &other).await;
    expect_last(&other, "fail condition", r#"Expected "u1", found "u2". The rule needs id="{{X-User-ID}}""#);
    assert_eq!([&other["denied_by"], &other["expected"], &other["found"]], ["id", "u1", "u2"]);
}

#[tokio::test]
async fn each_member_of_any_of_says_why_it_does_not_hold() {
    let (backend, issuer) = (Backend::echo(), Issuer::start());
    let members = json!([
        { "x-required-permission": "admin" },
        { "x-required-permission": "own", "x-condition": { "id": "{{X-User-ID}}" } },
    ]);
    let many: Vec<_> = (0..64).map(|n| json!({ "x-required-permission": format!("p{n}") })).collect();
    let rules = json!({ "/notes/{id}": { "any_of": members, "max_body_bytes": 1 }, "/many": { "any_of": many } });
    let gateway = Gateway::with_routes(merged(simple_routes(&backend), rules)).issuer(&issuer).admin().start().await;
    let token = issuer.token(json!({ "permissions": ["own"] }));

    let neither = steps(&kept(&gateway, &gateway.get("/notes/u2").bearer(&token).await).await);
    assert!(neither[2].starts_with("fail permission: any_of 1: The permission `admin`"), "{neither:#?}");
    assert!(neither[3].starts_with("fail condition: any_of 2: The condition on `id`"), "{neither:#?}");
    let too_large = kept(&gateway, &gateway.post("/notes/u1").bearer(&token).json(json!({})).await).await;
    assert_eq!(steps(&too_large)[2], r#"pass any_of: any_of 2: own + id="{{X-User-ID}}""#);
    expect_last(&kept(&gateway, &gateway.get("/many").bearer(&token).await).await, "fail any_of", "52 more");
}

#[tokio::test]
async fn every_refusal_of_the_gateways_own_is_kept_and_no_error_of_a_backend() {
    let (backend, issuer) = (Backend::echo(), Issuer::start());
    let (slow, failing) = (Backend::always(Answer::status(200).after_ms(20_000)), Backend::always(Answer::status(503)));
    let limits = json!([{ "rate_per_sec": 1000 }, { "rate_per_hour": 1, "burst": 1 }]);
    let routes = json!({
        "backends": {
            "app": backend.url(), "slow": slow.url(), "failing": failing.url(),
            "dead": { "url": dead_url(), "circuit_breaker": { "consecutive_failures": 1 } },
        },
        "authorizers": { "pdp": { "url": dead_url() } },
        "tiers": { "tiny": { "rate_per_sec": 0.001, "burst": 1, "daily_quota": -1 } },
        "defaults": { "backend": "app", "retry": 0 },
        "/token": {},
        "/read": { "method": ["GET", "PUT"] },
        "/key": { "auth": "api_key" },
        "/office": { "public": true, "allow_ips": ["10.0.0.0/8"] },
        "/asked": { "public": true, "authorize": "pdp" },
        "/small": { "public": true, "max_body_bytes": 4 },
        "/limited": { "public": true, "rate_limit": limits },
        "/login": { "rate_limit": { "rate_per_hour": 1, "burst": 1, "per": "ip", "count_refused": true } },
        "/dead": { "public": true, "backend": "dead" },
        "/slow": { "public": true, "backend": "slow", "timeout": 50 },
        "/failing": { "public": true, "backend": "failing" },
    });
    let gateway = Gateway::with_routes(routes).issuer(&issuer).admin().start().await;
    let key = gateway.admin("POST", "/admin/keys").json(json!({ "tenant_id": "t1", "tier": "tiny" })).await.data();
    let with_key = || gateway.get("/key").api_key(key["key"].as_str().unwrap());
    let with_token = |changes| gateway.get("/token").bearer(&issuer.token(changes));
    let admitted = gateway.get("/limited").await;
    with_key().await.expect(200);
    gateway.get("/login").await.expect(401);

    let refusals = [
        (gateway.raw_get("/a/../b").await, 400, "route", "`..`"),
        (gateway.raw("GET /token HTTP/1.1\r\n\r\n").await, 400, "request", "no Host"),
        (gateway.get("/token").await, 401, "authentication", "needs jwt"),
        (with_token(json!({ "aud": "another" })).await, 401, "authentication", "audience"),
        (with_token(json!({ "exp": 1 })).await, 401, "authentication", "expired"),
        (gateway.get("/office").await, 403, "address", "allow_ips=10.0.0.0/8"),
        (gateway.get("/nowhere").await, 404, "route", "No route matches"),
        (gateway.post("/read").await, 404, "route", "The path has a rule for GET, PUT."),
        (gateway.post("/small").body("12345").await, 413, "body", "max_body_bytes is 4"),
        (gateway.get("/limited").await, 429, "limit", "allows 1 an hour for each caller"),
        (gateway.get("/login").await, 429, "limit", "for each ip"),
        (with_key().await, 429, "limit", "plan (tier tiny)"),
        (gateway.get("/asked").await, 503, "authorize", "log say whose. The rule needs authorize(pdp)"),
        (gateway.get("/dead").await, 502, "backend", "dead: The service could not be reached"),
        (gateway.get("/dead").await, 503, "backend", "left to recover"),
        (gateway.get("/slow").await, 504, "backend", "slow: The service did not answer"),
    ];
    for (reply, status, check, words) in &refusals {
        expect_last(&kept(&gateway, reply.expect(*status)).await, &format!("fail {check}:"), words);
    }

    let own_5xx = gateway.get("/failing").await;
    failing.answer(Answer::status(403));
    for reply in [admitted.expect(200), own_5xx.expect(503), gateway.get("/failing").await.expect(403)] {
        look_up(&gateway, reply.trace_id()).await.expect_error(404, "admin.not_found");
    }
}

#[tokio::test]
async fn a_request_over_the_connection_limit_is_kept() {
    let backend = Backend::echo();
    let setup = Gateway::with_routes(simple_routes(&backend)).admin().env("ADMIN_PORT", free_port());
    let gateway = setup.env("MAX_CONNECTIONS", 1).start().await;
    let mut held = Wire::connect(gateway.address).await;
    held.send("GET /open HTTP/1.1\r\n").await;
    let refused = async || Some(gateway.raw_get("/open").await).filter(|reply| reply.status == 503);
    let reply = eventually_some("a refused connection", refused).await;
    expect_last(&kept(&gateway, &reply).await, "fail request", "too many open connections");
}

#[tokio::test]
async fn without_the_admin_token_the_new_paths_are_routed() {
    let backend = Backend::echo();
    let setup =
        || Gateway::with_routes(merged(simple_routes(&backend), json!({ "/admin/**": { "public": true } }))).admin();
    let (shared, apart) = (setup().start().await, setup().env("ADMIN_PORT", free_port()).start().await);
    for path in ["/admin/status", "/admin/refusals/abc"] {
        for call in [shared.get(path), shared.get(path).bearer("a-users-token"), apart.get(path)] {
            assert_eq!(call.await.data()["target"], path);
        }
        apart.on_admin_port("GET", path).await.expect_error(401, "auth.missing_token");
    }
}
