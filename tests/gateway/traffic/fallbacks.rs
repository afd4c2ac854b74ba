use super::*;

fn down() -> Answer {
    Answer::status(500)
}

fn numbered(n: u32) -> Answer {
    Answer::json(200, json!({ "n": n }))
}

fn stale_rule() -> Value {
    json!({ "retry": 0, "fallback": { "stale_for": NEVER } })
}

fn unguarded(backend: &Backend) -> Value {
    json!({ "url": backend.url(), "circuit_breaker": false })
}

#[track_caller]
fn fallback_data(reply: Reply) -> Value {
    assert_eq!(reply.header("x-fallback"), Some("true"), "{reply:?}");
    reply.data()
}

#[tokio::test]
async fn the_fallbacks_come_in_order_and_only_for_reads() {
    let (main, spare) = (Backend::always(numbered(1)), Backend::always(numbered(2)));
    let fallback = json!({ "stale_for": NEVER, "status": 200, "body": { "n": 3 }, "headers": { "x-note": "fixed" } });
    let mut routes = routes(unguarded(&main), json!({ "retry": 0, "fallback_backend": "spare", "fallback": fallback }));
    routes["backends"]["spare"] = spare.url().into();
    let gateway = start(routes).await;
    assert_eq!(gateway.get("/known").await.expect(200).header("x-fallback"), None);

    main.answer(down());
    let reply = gateway.get("/known").await;
    assert_eq!(gateway.access_line(&reply).await["backend"], "spare");
    assert_eq!(fallback_data(reply)["n"], 2);
    assert_eq!(spare.last().header("x-service"), Some("spare"));
    assert_eq!(spare.last().header("host").unwrap(), spare.address().to_string());
    gateway.post("/known").await.expect_error(502, "upstream.backend_error");
    assert_eq!(spare.count(), 1);

    spare.answer(down());
    assert_eq!(fallback_data(gateway.get("/known").await)["n"], 1);
    let fixed = gateway.get("/unknown").await;
    assert_eq!(fixed.header("x-note"), Some("fixed"));
    assert_eq!(fallback_data(fixed)["n"], 3);
    for kind in ["backend", "stale", "static"] {
        assert_eq!(gateway.metric("gateway_fallbacks_total", &[("kind", kind)]).await, 1.0, "{kind}");
    }

    main.answer(Answer::status(404));
    gateway.get("/known").await.expect_error(404, "upstream.client_error");
}

#[tokio::test]
async fn an_open_circuit_goes_straight_to_the_fallback() {
    let (main, spare) = (Backend::always(down()), Backend::always(numbered(2)));
    let backend = json!({ "url": main.url(), "circuit_breaker": { "consecutive_failures": 2 } });
    let mut routes = routes(backend, json!({ "fallback_backend": "spare" }));
    routes["backends"]["spare"] = spare.url().into();
    let gateway = start(routes).await;
    for _ in 0..3 {
        assert_eq!(fallback_data(gateway.get("/").await)["n"], 2);
    }
    assert_eq!(main.count(), 4, "two requests, each with its retry");

    spare.stop().await;
    gateway.get("/").await.expect_error(503, "upstream.circuit_open");
}

#[tokio::test]
async fn a_stale_reply_goes_only_to_its_own_caller_and_url_and_without_cookies() {
    let (backend, issuer) = (Backend::always(numbered(1).header("set-cookie", "session=1")), Issuer::start());
    let mut routes = routes(unguarded(&backend), stale_rule());
    routes["/**"]["public"] = false.into();
    let gateway = Gateway::with_routes(routes).issuer(&issuer).start().await;
    let get = |path: &str, user: &str, tenant: &str| {
        gateway.get(path).bearer(&issuer.token(json!({ "sub": user, "tenant": tenant })))
    };
    let fresh = get("/me?v=1", "u1", "t1").await;
    assert_eq!(fresh.header("set-cookie"), Some("session=1"));

    backend.answer(down());
    let stale = get("/me?v=1", "u1", "t1").await;
    assert_eq!(stale.header("set-cookie"), None);
    assert!(stale.header("age").is_some());
    assert_ne!(stale.trace_id(), fresh.trace_id());
    assert_eq!(fallback_data(stale)["n"], 1);
    get("/me?v=1", "u2", "t1").await.expect(502);
    get("/me?v=1", "u1", "t2").await.expect(502);
    get("/me?v=2", "u1", "t1").await.expect(502);
    gateway.get("/me?v=1").await.expect_error(401, "auth.missing_token");
}

#[tokio::test]
async fn a_stale_reply_needs_the_same_permissions_and_headers_but_not_the_same_token() {
    let (backend, issuer) = (Backend::always(numbered(1)), Issuer::start());
    let rule = json!({
        "public": false, "forward_permissions": true, "x-condition": { "header.X-Org": "required" },
        "request_headers": { "set": { "X-Email": "{{claim.email}}" }, "remove": ["X-Org"] },
    });
    let gateway = Gateway::with_routes(routes(unguarded(&backend), merged(stale_rule(), rule)));
    let gateway = gateway.issuer(&issuer).start().await;
    let get = |changes: Value, org: &str| {
        let claims = merged(json!({ "email": "a@example.com", "permissions": ["a", "b"] }), changes);
        gateway.get("/").bearer(&issuer.token(claims)).header("x-org", org)
    };
    get(json!({ "jti": "first" }), "1").await.expect(200);

    backend.answer(down());
    assert_eq!(fallback_data(get(json!({ "jti": "refreshed" }), "1").await)["n"], 1);
    get(json!({ "permissions": ["a"] }), "1").await.expect(502);
    get(json!({ "email": "b@example.com" }), "1").await.expect(502);
    get(json!({}), "2").await.expect(502);
}

#[tokio::test]
async fn end_users_who_share_an_api_key_get_only_their_own_stale_replies() {
    let backend = Backend::always(numbered(1));
    let rule = merged(stale_rule(), json!({ "public": false, "auth": "api_key" }));
    let gateway = Gateway::with_routes(routes(unguarded(&backend), rule)).admin().start().await;
    let key = gateway.admin("POST", "/admin/keys").json(json!({ "tenant_id": "t1", "tier": "paid" })).await.data();
    let get = |user: &str| gateway.get("/").api_key(key["key"].as_str().unwrap()).bearer(user);
    get("first").await.expect(200);

    backend.answer(down());
    assert_eq!(fallback_data(get("first").await)["n"], 1);
    get("second").await.expect(502);
    get("first").header("cookie", "session=other").await.expect(502);
}

#[tokio::test]
async fn callers_behind_one_address_and_variants_are_told_apart() {
    let backend = Backend::always(numbered(1).header("vary", "Accept-Language"));
    let gateway = proxy(unguarded(&backend), stale_rule()).await;
    let names = ["cookie", "authorization", "x-tenant-id", "accept-language", "host"];
    let get =
        |changed: &str| gateway.get("/").headers(&names.map(|name| (name, if name == changed { "b" } else { "a" })));
    get("").await.expect(200);

    backend.answer(down());
    for name in names {
        assert_eq!(get(name).await.status, 502, "with another {name}");
    }
    assert_eq!(fallback_data(get("").await)["n"], 1);
}

#[tokio::test]
async fn the_stale_copy_is_the_latest_that_may_be_kept() {
    let backend = Backend::echo();
    let gateway = proxy(unguarded(&backend), stale_rule()).await;
    let too_large = Answer::content(200, "text/plain", vec![b'x'; (1 << 20) + 1]);
    for (case, latest, status) in [
        ("newer", numbered(2), 200),
        ("no-store", numbered(2).header("cache-control", "private, no-store"), 502),
        ("vary", numbered(2).header("vary", "*"), 502),
        ("deleted", Answer::status(404), 502),
        ("forbidden", Answer::status(403), 502),
        ("large", too_large, 502),
    ] {
        for answer in [numbered(1), latest, down()] {
            backend.answer(answer);
            gateway.get(&format!("/{case}")).await;
        }
        assert_eq!(gateway.get(&format!("/{case}")).await.status, status, "{case}");
    }
    assert_eq!(fallback_data(gateway.get("/newer").await)["n"], 2);
}

#[tokio::test]
async fn a_reply_of_many_chunks_is_kept_without_the_envelope_until_it_is_too_old() {
    let page = vec![b'x'; 600_000];
    let backend = Backend::always(Answer::content(200, "text/html", page.clone()));
    let rule = |stale_for: u64| json!({ "retry": 0, "envelope": false, "fallback": { "stale_for": stale_for } });
    let gateway = proxy(unguarded(&backend), rule(NEVER)).await;
    gateway.get("/").await.expect(200);

    backend.answer(down());
    assert!(gateway.get("/").await.body == page);
    reload(&gateway, routes(unguarded(&backend), rule(1))).await;
    gateway.get("/").await.expect(500);
}

#[tokio::test]
async fn a_stale_reply_is_not_given_for_another_url_or_backend_that_forwards_to_the_same_path() {
    let backend = Backend::always(numbered(1));
    let mut routes = routes(unguarded(&backend), stale_rule());
    routes["backends"]["next"] = unguarded(&backend);
    routes["routing"] = json!({ "rules": [
        { "id": "a", "priority": 1, "backend": "app", "match": { "base_path": "a" }, "strip_base_path": true },
        { "id": "next", "priority": 2, "backend": "next", "match": { "headers": { "x-version": "2" } } },
    ] });
    let gateway = start(routes).await;
    gateway.get("/items").await.expect(200);

    backend.answer(down());
    gateway.get("/a/items").await.expect(502);
    gateway.get("/items").header("x-version", "2").await.expect(502);
    assert_eq!(fallback_data(gateway.get("/items").await)["n"], 1);
}

#[tokio::test]
async fn a_private_reply_is_not_kept_for_a_caller_known_only_by_address() {
    let backend = Backend::always(numbered(1).header("cache-control", "private"));
    let gateway = proxy(unguarded(&backend), stale_rule()).await;
    let with = |name| gateway.get("/").header(name, "session=1");
    with("x-session").await.expect(200);
    with("cookie").await.expect(200);

    backend.answer(down());
    gateway.get("/").await.expect(502);
    assert_eq!(fallback_data(with("cookie").await)["n"], 1);
}

#[tokio::test]
async fn a_stale_reply_is_for_one_api_key_and_only_while_that_is_valid() {
    let backend = Backend::always(numbered(1));
    let mut routes = routes(unguarded(&backend), stale_rule());
    routes["/**"]["public"] = false.into();
    routes["/**"]["auth"] = json!(["api_key"]);
    let gateway = start(routes).await;
    let new_key =
        async || gateway.admin("POST", "/admin/keys").json(json!({ "tenant_id": "t1", "tier": "paid" })).await.data();
    let (first, second) = (new_key().await, new_key().await);
    let get = |key: &Value| gateway.get("/").api_key(key["key"].as_str().unwrap());
    get(&first).await.expect(200);

    backend.answer(down());
    get(&second).await.expect(502);
    assert_eq!(fallback_data(get(&first).await)["n"], 1);
    gateway.admin("DELETE", &format!("/admin/keys/{}", first["key_hash"].as_str().unwrap())).await;
    eventually("the revocation", async || get(&first).await.status == 401).await;
}
