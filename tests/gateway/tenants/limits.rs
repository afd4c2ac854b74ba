use super::*;

fn limit(burst: u32, more: Value) -> Value {
    merged(json!({ "rate_per_hour": 1, "burst": burst }), more)
}

#[tokio::test]
async fn a_bucket_belongs_to_one_caller_and_one_method_in_any_case() {
    let rules = json!({ "/dav": { "method": ["PROPFIND", "MKCOL"], "rate_limit": limit(3, json!({})) } });
    on_both_stores(rules, async |platform, gateway| {
        for (user, tenant) in [("u1", "acme"), ("u1", "other"), ("b:c", "a"), ("c", "a:b"), ("{u}", "acme")] {
            let token = platform.token(user, tenant);
            assert_eq!(
                passes(8, |n| gateway.request(["GET", "get", "Head"][n % 3], "/users/1").bearer(&token)).await,
                3
            );
        }
        let token = platform.token("u1", "acme");
        assert_eq!(
            passes(20, |n| gateway.request(["PROPFIND", "propfind", "MKCOL"][n % 3], "/dav").bearer(&token)).await,
            6
        );
    })
    .await;
}

#[tokio::test]
async fn a_caller_who_alternates_between_rules_pays_each_its_own() {
    let rules = json!({
        "/a": { "rate_limit": limit(2, json!({})) },
        "/a/a": { "rate_limit": limit(3, json!({})) },
        "/shared": { "rate_limit": limit(4, json!({ "per": "tenant" })) },
    });
    on_both_stores(rules, async |platform, gateway| {
        for (user, expected) in [("u1", [2, 3, 4]), ("u2", [2, 3, 0])] {
            let (token, mut passed) = (platform.token(user, "acme"), [0; 3]);
            for index in [0, 0, 1, 2, 1, 2, 2].repeat(3) {
                let reply = gateway.get(["/a", "/a/a", "/shared"][index]).bearer(&token).await;
                passed[index] += usize::from(reply.status == 200);
            }
            assert_eq!(passed, expected, "{user}");
        }
    })
    .await;
}

#[tokio::test]
async fn all_limits_of_a_list_must_pass_and_a_refusal_costs_none_of_them() {
    let list = [limit(5, json!({ "per": "tenant" })), json!({ "rate_per_min": 1, "burst": 3 })];
    on_both_stores(json!({ "/both": { "rate_limit": list } }), async |platform, gateway| {
        let get = |user| gateway.get("/both").bearer(&platform.token(user, "acme"));
        assert_eq!(number_in(&get("u1").await, "x-ratelimit-remaining"), 2);
        assert_eq!(passes(30, |_| get("u1")).await, 2);
        assert_eq!(number_in(&get("u2").await, "x-ratelimit-remaining"), 1);
        assert_eq!(passes(30, |_| get("u2")).await, 1);
        assert!(number_in(get("u1").await.expect(429), "retry-after") > 3000, "the longer wait is the one to tell");
    })
    .await;
}

#[tokio::test]
async fn a_shadow_limit_counts_and_shows_nothing() {
    let (platform, redis) = (Platform::new(), Redis::start().await);
    let rules = json!({
        "/trial": { "public": true, "rate_limit": limit(2, json!({ "shadow": true })) },
        "/beside": { "public": true, "rate_limit": [limit(2, json!({ "shadow": true })), limit(3, json!({}))] },
    });
    let gateway = platform.with(&redis.url(), rules).env("REDIS_FAILURE_MODE", "closed").start().await;
    let counted = async |reason| gateway.metric("gateway_rate_limited_total", &[("reason", reason)]).await;
    assert_eq!(passes(10, |_| gateway.get("/trial")).await, 10);
    assert_eq!((counted("shadow").await, counted("gcra").await), (8.0, 0.0));
    assert_eq!(passes(10, |_| gateway.get("/beside")).await, 3);
    assert_eq!((counted("shadow").await, counted("gcra").await), (9.0, 7.0));
    redis.stop();
    assert_eq!(from("192.0.2.1", gateway.get("/trial")).await.expect(200).header("x-ratelimit-limit"), None);
}

#[tokio::test]
async fn failed_attempts_count_but_those_that_another_limit_refuses_do_not() {
    let list = [limit(5, json!({ "per": "ip", "count_refused": true })), limit(1, json!({}))];
    on_both_stores(json!({ "/vault": { "rate_limit": list } }), async |platform, gateway| {
        let get = |token: &str| gateway.get("/vault").bearer(token);
        let token = platform.token("u1", "acme");
        assert_eq!(number_in(get(&token).await.expect(200), "x-ratelimit-remaining"), 0);
        for _ in 0..10 {
            get(&token).await.expect_error(429, "ratelimit.exceeded");
        }
        for remaining in [3, 2, 1, 0] {
            assert_eq!(number_in(get("guess").await.expect(401), "x-ratelimit-remaining"), remaining);
        }
        get("guess").await.expect_error(429, "ratelimit.exceeded");
        get(&platform.token("u2", "acme")).await.expect(429);
        from("192.0.2.1", get(&platform.token("u2", "acme"))).await.expect(200);
    })
    .await;
}

#[tokio::test]
async fn addresses_with_the_prefix_in_common_share_a_bucket() {
    let rule = |more| json!({ "public": true, "rate_limit": limit(2, more) });
    let rules = json!({ "/each": rule(json!({})), "/network": rule(json!({ "ipv6_prefix": 56 })) });
    on_both_stores(rules, async |_, gateway| {
        let addresses = ["2001:db8::1", "2001:db8:0:ff::2", "2001:db8:0:100::1", "192.0.2.1", "::ffff:192.0.2.2"];
        let from_all = async |path| passes(25, |n| from(addresses[n % 5], gateway.get(path))).await;
        assert_eq!((from_all("/each").await, from_all("/network").await), (10, 8));
    })
    .await;
}

#[tokio::test]
async fn a_cost_uses_that_many_units_of_the_keys_rate_and_one_of_the_rules() {
    let costs = |cost| json!({ "auth": ["api_key"], "cost": cost, "rate_limit": limit(8, json!({})) });
    on_both_stores(json!({ "/two": costs(2), "/free": costs(0), "/huge": costs(6) }), async |_, gateway| {
        let key = Key::create(gateway, "acme", "five").await;
        let get = |path| gateway.get(path).api_key(&key.secret);
        let never = get("/huge").await;
        let reason = never.expect_error(429, "ratelimit.exceeded")["reason"].to_string();
        assert!(reason.contains("cost of 6") && reason.contains("burst of 5") && never.header("retry-after").is_some());
        assert_eq!(number_in(&get("/two").await, "x-ratelimit-remaining"), 3);
        assert_eq!(passes(10, |_| get("/two")).await, 1);
        assert_eq!(passes(10, |_| key.call(gateway)).await, 1);
        assert_eq!(passes(10, |_| get("/free")).await, 8);
        assert!(gateway.wait_for_line("cost-exceeds-burst").await.contains("`five` (5)"));
    })
    .await;
}

#[tokio::test]
async fn explain_shows_each_limit_where_it_applies() {
    let list = [limit(5, json!({})), limit(9, json!({ "per": "ip", "count_refused": true }))];
    let gateway = Platform::new().with("", json!({ "/a": { "rate_limit": list, "cost": 4 } })).start().await;
    let request = json!({ "method": "GET", "path": "/a", "claims": { "sub": "u1" } });
    let steps = gateway.admin("POST", "/admin/explain").json(request).await.data()["steps"].to_string();
    let places = ["for each ip, burst 9", "u1", "for each caller, burst 5", "4 units"].map(|text| steps.find(text));
    assert!(places[0].is_some() && places.is_sorted(), "{steps}");
}
