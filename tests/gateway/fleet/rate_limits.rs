use std::time::Instant;

use super::fixtures::*;
use crate::support::*;

#[tokio::test]
async fn headers_count_down_to_a_refusal_that_says_when_to_return() {
    on_both_stores(json!({}), async |platform, gateway| {
        let (token, start) = (platform.token("u1", "acme"), unix_now());
        for remaining in [2, 1, 0] {
            let reply = gateway.get(&format!("/users/{remaining}")).bearer(&token).await;
            assert_eq!(number_in(reply.expect(200), "x-ratelimit-remaining"), remaining);
            assert_eq!((reply.header("x-ratelimit-limit"), reply.header("retry-after")), (Some("1"), None));
        }
        let reply = gateway.get("/users/9").bearer(&token).await;
        reply.expect_error(429, "ratelimit.exceeded");
        assert_eq!(number_in(&reply, "x-ratelimit-remaining"), 0);
        assert!((59 - (unix_now() - start)..=60).contains(&number_in(&reply, "retry-after")));
        assert!((start + 180..=unix_now() + 181).contains(&number_in(&reply, "x-ratelimit-reset")));
        let labels = [("tenant_id", "acme"), ("reason", "gcra")];
        assert_eq!(gateway.metric("gateway_rate_limited_total", &labels).await, 1.0);
        assert_eq!(gateway.get("/open").await.header("x-ratelimit-limit"), None);
    })
    .await;
}

#[tokio::test]
async fn a_rule_counts_per_caller_tenant_or_address() {
    on_both_stores(json!({}), async |platform, gateway| {
        let tokens = [("u1", "acme"), ("u2", "acme"), ("u3", "other")].map(|(u, t)| platform.token(u, t));
        let by_three_users = async |path| passes(30, |n| gateway.get(path).bearer(&tokens[n % 3])).await;
        assert_eq!(by_three_users("/users/1").await, 9);
        assert_eq!(by_three_users("/team").await, 6);
        assert_eq!(by_three_users("/search").await, 3);
        let from_two_addresses = |n| gateway.get("/login").header("x-forwarded-for", &format!("192.0.2.{}", n % 2));
        assert_eq!(passes(30, from_two_addresses).await, 6);
    })
    .await;
}

#[tokio::test]
async fn nothing_that_a_client_chooses_brings_a_fresh_burst() {
    on_both_stores(json!({}), async |_, gateway| {
        assert_eq!(passes(10, |n| gateway.get("/signup").header("x-tenant-id", &format!("t{n}"))).await, 3);
        assert_eq!(passes(10, |n| gateway.request(&format!("METHOD{n}"), "/login")).await, 3);
        assert_eq!(passes(10, |n| gateway.request(["GET", "HEAD"][n % 2], &format!("/login?n={n}"))).await, 3);
    })
    .await;
}

#[tokio::test]
async fn a_request_refused_by_one_limit_spends_none_of_the_other() {
    on_both_stores(json!({}), async |_, gateway| {
        let key = Key::create(gateway, "acme", "five").await;
        let first = gateway.get("/partner/export").api_key(&key.secret).await;
        assert_eq!((first.header("x-ratelimit-limit"), first.header("x-ratelimit-remaining")), (Some("1"), Some("2")));
        assert_eq!(passes(20, |_| gateway.get("/partner/export").api_key(&key.secret)).await, 2);
        assert_eq!(passes(20, |_| key.call(gateway)).await, 2);
    })
    .await;
}

#[tokio::test]
async fn a_rules_allowance_goes_back_when_the_keys_limit_refuses() {
    let (platform, redis) = (Platform::new(), Redis::start().await);
    let gateways = platform.fleet(&redis.url(), 2).await;
    let key = Key::create(&gateways[0], "acme", "five").await;
    assert_eq!(key.passes(&gateways[..1], 10).await, 5);
    let export = || gateways[1].get("/partner/export").api_key(&key.secret);
    for _ in 0..5 {
        export().await.expect_error(429, "ratelimit.exceeded");
    }

    redis.run(&["DEL", &format!("ratelimit:gcra:{}", key.hash)]).await;
    until_status(200, export).await;
    assert_eq!(passes(10, |_| export()).await, 2);
}

#[tokio::test]
async fn arrival_times_are_whole_microseconds_that_expire_when_idle() {
    let (platform, redis) = (Platform::new(), Redis::start().await);
    let gateway = platform.gateway(&redis.url()).start().await;
    let start = unix_now();
    gateway.get("/users/7").bearer(&platform.token("u1", "acme")).await.expect(200);

    let key = "ratelimit:gcra:user:default:acme:u1:GET:/users/%7Bid%7D:caller-minute";
    let arrival: i64 = redis.run(&["GET", key]).await.as_str().unwrap().parse().unwrap();
    assert!((start + 60..=unix_now() + 60).contains(&(arrival / 1_000_000)));
    assert!((1..=60_002).contains(&redis.run(&["PTTL", key]).await.as_i64().unwrap()));
}

#[tokio::test]
async fn allowance_comes_back_at_the_rate() {
    let (platform, redis) = (Platform::new(), Redis::start().await);
    let gateway = platform.gateway(&redis.url()).start().await;
    redis.run(&words(&tenant_config("acme", 20.0, 2, -1))).await;
    let key = Key::create(&gateway, "acme", "free").await;
    let (start, mut passed) = (Instant::now(), 0);
    while passed < 12 {
        passed += passes(4, |_| key.call(&gateway)).await;
        assert!(passed as f64 <= 2.0 + 20.0 * start.elapsed().as_secs_f64() && start.elapsed() < PATIENCE);
    }
}

#[tokio::test]
async fn a_busy_caller_costs_few_script_calls_unless_the_limit_is_exact() {
    let (platform, redis) = (Platform::new(), Redis::start().await);
    let mut routes = platform.routes();
    for (path, exact) in [("/batched", false), ("/exact", true)] {
        routes[path] = json!({"public": true, "rate_limit": {"rate_per_sec": 5000, "burst": 10_000, "exact": exact}});
    }
    let gateway = Gateway::with_routes(routes).issuer(&platform.issuer).redis(&redis).start().await;
    let calls_for = async |path| {
        let before = calls_of(&redis, "evalsha").await;
        for _ in 0..200 {
            gateway.get(path).await.expect(200);
        }
        calls_of(&redis, "evalsha").await - before
    };
    assert!(calls_for("/batched").await < 50);
    assert_eq!(calls_for("/exact").await, 200);
}

#[tokio::test]
async fn callers_who_wait_together_share_script_calls() {
    let (platform, redis) = (Platform::new(), Redis::start().await);
    let gateway = platform.gateway(&redis.url()).env("WORKERS", 1).start().await;
    assert_eq!(logins_at_once(&gateway, 20, 4).await, 60);
    assert!(calls_of(&redis, "evalsha").await < 10);
}

#[tokio::test]
async fn a_tier_change_reaches_every_instance() {
    let (platform, redis) = (Platform::new(), Redis::start().await);
    let gateways = platform.fleet(&redis.url(), 2).await;
    let key = Key::create(&gateways[0], "acme", "five").await;
    assert_eq!(key.passes(&gateways, 20).await, 5);

    // The debt run up at the slow rate must not outlast the change.
    gateways[0].admin("PUT", "/admin/tenants/acme").json(json!({"tier": "paid"})).await.expect(200);
    for gateway in &gateways {
        until_status(200, || key.call(gateway)).await;
        assert_eq!(key.call(gateway).await.header("x-ratelimit-limit"), Some("100"));
    }

    redis.run(&["HSET", "tenant:acme:config", "rate_per_sec", "2.5"]).await;
    redis.run(&["PUBLISH", "config:reload", r#"{"tenant": "acme"}"#]).await;
    for gateway in &gateways {
        eventually("the new rate", async || key.call(gateway).await.header("x-ratelimit-limit") == Some("2.5")).await;
    }
}
