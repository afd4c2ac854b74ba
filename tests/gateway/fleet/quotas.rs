use super::fixtures::*;
use crate::support::*;

#[tokio::test]
async fn a_tenants_keys_and_users_share_its_quota_until_midnight() {
    let (platform, redis, counter) = (Platform::new(), Redis::start().await, quota_key("acme").await);
    let gateways = platform.fleet(&redis.url(), 2).await;
    redis.run(&words(&tenant_config("acme", 1000.0, 5000, 30))).await;
    let (key, token) = (Key::create(&gateways[0], "acme", "free").await, platform.token("u1", "acme"));
    assert_eq!(passes(10, |n| gateways[n % 2].get("/me").bearer(&token)).await, 10);
    assert_eq!(key.passes(&gateways, 50).await, 20);

    let reply = key.call(&gateways[1]).await;
    reply.expect_error(429, "ratelimit.quota_exceeded");
    let midnight = (unix_now() / 86_400 + 1) * 86_400;
    assert_eq!(number_in(&reply, "x-ratelimit-reset"), midnight);
    assert!((midnight - unix_now()..midnight - unix_now() + 30).contains(&number_in(&reply, "retry-after")));
    gateways[0].get("/me").bearer(&token).await.expect_error(429, "ratelimit.quota_exceeded");
    assert!(gateways[0].metric("gateway_rate_limited_total", &[("reason", "daily_quota")]).await > 0.0);
    assert_eq!(redis.run(&["GET", &counter]).await, "30");
    assert!((47 * 3600..=48 * 3600).contains(&redis.run(&["TTL", &counter]).await.as_i64().unwrap()));
}

#[tokio::test]
async fn a_user_is_counted_only_where_the_tenant_has_a_config() {
    let (platform, redis, counter) = (Platform::new(), Redis::start().await, quota_key("partial").await);
    let gateway = platform.gateway(&redis.url()).start().await;
    gateway.get("/me").bearer(&platform.token("u1", "acme")).await.expect(200);
    redis.run(&["HSET", "tenant:partial:config", "tier", "paid"]).await;
    gateway.get("/me").bearer(&platform.token("u1", "partial")).await.expect(200);
    assert_eq!(redis.run(&["KEYS", "quota:day:*"]).await, json!([counter]));
    assert_eq!(redis.run(&["KEYS", "quota:month:*"]).await.as_array().unwrap().len(), 1);
}

#[tokio::test]
async fn a_refusal_by_the_rate_costs_no_quota_and_one_by_the_quota_no_allowance() {
    let (platform, redis, counter) = (Platform::new(), Redis::start().await, quota_key("acme").await);
    let gateway = platform.gateway(&redis.url()).start().await;
    redis.run(&words(&tenant_config("acme", NO_REFILL, 5, 2))).await;
    let key = Key::create(&gateway, "acme", "free").await;
    assert_eq!(passes(20, |_| key.call(&gateway)).await, 2);

    redis.run(&["HSET", "tenant:acme:config", "daily_quota", "50"]).await;
    redis.run(&["PUBLISH", "config:reload", r#"{"tenant": "acme"}"#]).await;
    until_status(200, || key.call(&gateway)).await;
    assert_eq!(passes(20, |_| key.call(&gateway)).await, 2);
    assert_eq!(redis.run(&["GET", &counter]).await, "5");
}

#[tokio::test]
async fn unused_quota_returns_when_idle_and_at_shutdown() {
    let (platform, redis, counter) = (Platform::new(), Redis::start().await, quota_key("acme").await);
    let gateway = platform.gateway(&redis.url()).start().await;
    let key = Key::create(&gateway, "acme", "enterprise").await;
    let count = async || redis.run(&["GET", &counter]).await.as_str().unwrap().parse::<usize>().unwrap();
    let use_until_a_batch_is_held = async || {
        eventually("a batch to be taken", async || {
            key.call(&gateway).await.expect(200);
            count().await > platform.backend.count() + 10
        })
        .await;
    };

    use_until_a_batch_is_held().await;
    eventually("the batch to return", async || count().await == platform.backend.count()).await;

    use_until_a_batch_is_held().await;
    gateway.signal(Signal::TERM);
    assert_eq!(gateway.exited().await, Some(0));
    assert_eq!(count().await, platform.backend.count());
}
