//! What counts as a change, and what the candidate leaves alone.

use super::*;

#[tokio::test]
async fn a_change_is_between_admitted_and_refused() {
    let scene = Scene::start(
        json!({ "/closing": public(), "/going": public(), "/swap": needs("old"), "/plain": {} }),
        json!({ "/closing": {}, "/new": public(), "/swap": needs("new"), "/plain": needs("new") }),
    )
    .await;
    let get = |path| scene.gateway.get(path);
    scene.expect(get("/closing"), 200, "would_refuse").await;
    scene.expect(get("/going"), 200, "would_refuse").await;
    scene.expect(get("/new"), 404, "would_admit").await;
    scene.expect(get("/nowhere"), 404, "same").await;
    scene.expect(get("/swap"), 401, "same").await;
    for (user, held, status, change) in [
        ("ann", &["old"][..], 200, "would_refuse"),
        ("bob", &["new"], 403, "would_admit"),
        ("cat", &["old", "new"], 200, "same"),
        ("dan", &[], 403, "same"),
    ] {
        scene.expect(get("/swap").bearer(&scene.token(user, held)), status, change).await;
    }
    scene.expect_unknown(get("/plain").bearer(&scene.token("eve", &["new"])), 200, "permissions").await;
    assert_eq!(scene.user_sub.count(), 4);
}

#[tokio::test]
async fn a_member_of_any_of_that_holds_needs_nothing_of_the_others() {
    let either = json!({ "any_of": [needs("admin"), { "x-condition": { "user_id": "{{X-User-ID}}" } }] });
    let scene = Scene::start(json!({ "/users/{id}": {} }), json!({ "/users/{id}": either })).await;
    let token = scene.token("ann", &[]);
    scene.expect(scene.gateway.get("/users/ann").bearer(&token), 200, "same").await;
    scene.expect_unknown(scene.gateway.get("/users/bob").bearer(&token), 200, "permissions").await;
}

#[tokio::test]
async fn the_candidate_sees_the_request_as_the_client_sent_it() {
    let edits = json!({ "set": { "x-org": "set" }, "remove": ["x-team"] });
    let wanted = json!({ "header.x-org": "own", "header.x-team": "blue", "query.n": 1 });
    let scene = Scene::with(
        json!({ "/a/**": { "public": true, "request_headers": edits, "strip_prefix": "/a" } }),
        json!({ "/a/**": { "public": true, "x-condition": wanted, "allow_ips": ["192.0.2.0/24"] } }),
        |setup| setup.env("TRUSTED_PROXY_HOPS", 1),
    )
    .await;
    for client in [Client::http1(), Client::http2()] {
        let from = |address| {
            let headers = [("x-team", "blue"), ("x-forwarded-for", address)];
            client.get(&scene.gateway.url("/a/b?n=1")).headers(&headers)
        };
        scene.expect(from("192.0.2.1").header("x-org", "own"), 200, "same").await;
        scene.expect(from("192.0.2.1"), 200, "would_refuse").await;
        let reply = scene.expect(from("198.51.100.1").header("x-org", "own"), 200, "would_refuse").await;
        let example = scene.example(&reply).await;
        assert_eq!([&example["candidate"]["denied_by"], &example["client_ip"]], ["allow_ips", "198.51.100.1"]);
    }
}

#[tokio::test]
async fn an_authorizers_answer_serves_only_for_the_same_question() {
    let (pdp, other) = (Backend::always(Answer::json(200, json!({ "decision": false }))), Backend::echo());
    let authorizers = json!({ "pdp": { "url": pdp.url() }, "other": { "url": other.url() } });
    let asks = |name| json!({ "public": true, "authorize": name });
    let scene = Scene::start(
        json!({ "authorizers": authorizers, "/a": asks("pdp"), "/b": asks("pdp"), "/c": public() }),
        json!({
            "authorizers": authorizers, "/b": asks("other"), "/c": asks("pdp"),
            "/a": merged(asks("pdp"), json!({ "max_body_bytes": 9 })),
        }),
    )
    .await;
    scene.expect(scene.gateway.get("/a"), 403, "same").await;
    scene.expect_unknown(scene.gateway.get("/b"), 403, "authorizer").await;
    scene.expect_unknown(scene.gateway.get("/c"), 200, "authorizer").await;
    assert_eq!((pdp.count(), other.count()), (2, 0));
}

#[tokio::test]
async fn a_preflight_is_admitted_by_the_file_that_has_cors() {
    let (with, without) = (json!({ "cors": { "origins": ["https://a.test"] }, "/a": {} }), json!({ "/a": {} }));
    for (live, candidate, status, change) in
        [(&with, &without, 204, "would_refuse"), (&without, &with, 401, "would_admit"), (&with, &with, 204, "same")]
    {
        let scene = Scene::start(live.clone(), candidate.clone()).await;
        let headers = [("origin", "https://a.test"), ("access-control-request-method", "PUT")];
        scene.expect(scene.gateway.request("OPTIONS", "/a").headers(&headers), status, change).await;
    }
}

#[tokio::test]
async fn the_candidate_calls_nobody_and_moves_no_other_metric() {
    let unused = Backend::echo();
    let candidate = json!({
        "backends": { "app": { "url": unused.url(), "health_check": { "path": "/up", "interval": 100 } } },
        "issuers": { "new": { "issuer": unused.url(), "audience": "a", "user_prefix": "new|" } },
        "/limited": { "public": true, "rate_limit": { "rate_per_hour": 1, "burst": 1, "exact": true } },
        "/checked": { "public": true, "validate": { "query": { "required": ["n"] } } },
    });
    let scene = Scene::start(json!({ "/**": public() }), candidate).await;
    for _ in 0..3 {
        scene.expect(scene.gateway.get("/limited"), 200, "same").await;
    }
    scene.expect(scene.gateway.get("/checked"), 200, "would_refuse").await;
    sleep_ms(300).await;

    assert_eq!((unused.count(), scene.backend.count(), scene.gateway.access_log().len()), (0, 4, 4));
    let metrics = scene.gateway.metrics().await;
    assert_eq!(metrics.sum("api_gateway_request_total", &[]), 4.0);
    assert_eq!(metrics.sum("gateway_validation_failed_total", &[]), 0.0);
    let keys = scene.redis.run(&["KEYS", "*"]).await.to_string();
    assert!(!keys.contains("limited") && !keys.contains("checked"), "{keys}");
    assert!(!scene.redis.run(&["GET", "routes:document"]).await.to_string().contains("limited"));
}
