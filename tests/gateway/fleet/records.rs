//! Records that other services wrote wrongly.

use super::fixtures::*;
use crate::support::*;

#[tokio::test]
async fn a_malformed_record_is_logged_and_refuses_only_its_own_callers() {
    let (platform, redis) = (Platform::new(), Redis::start().await);
    let gateway = platform.gateway(&redis.url()).start().await;
    let cases = [
        ("HSET tenant:{t}:config rate_per_sec 0", "rate_per_sec"),
        ("HSET tenant:{t}:config rate_per_sec -5", "rate_per_sec"),
        ("HSET tenant:{t}:config rate_per_sec inf", "rate_per_sec"),
        ("HSET tenant:{t}:config rate_per_sec NaN", "rate_per_sec"),
        ("HSET tenant:{t}:config burst 0", "burst"),
        ("HSET tenant:{t}:config burst 99999999999999999999", "burst"),
        ("HSET tenant:{t}:config daily_quota -2", "daily_quota"),
        ("HSET tenant:{t}:config daily_quota lots", "daily_quota"),
        ("SET tenant:{t}:config text", "wrong type"),
        ("SET {quota} -100", "not a count"),
        ("RPUSH {quota} 1", "wrong type"),
        ("HSET apikey:{hash} tier gold", "unknown tier"),
        ("HSET apikey:{hash} expires_at soon", "expires_at"),
        ("HSET apikey:{hash} expires_at -1", "expires_at"),
        ("HDEL apikey:{hash} tenant_id", "tenant_id"),
        ("SET apikey:{hash} text", "wrong type"),
    ];
    for (index, (command, cause)) in cases.into_iter().enumerate() {
        let (tenant, secret) = (format!("case{index}x"), format!("key-{index}"));
        let hash = redis.put_api_key(&secret, &[("tenant_id", &tenant), ("tier", "paid"), ("expires_at", "0")]).await;
        let command =
            command.replace("{t}", &tenant).replace("{hash}", &hash).replace("{quota}", &quota_key(&tenant).await);
        redis.run(&command.split(' ').collect::<Vec<_>>()).await;

        let status = gateway.get("/partner/orders").api_key(&secret).await.status;
        assert!(matches!(status, 401 | 503), "{command}: {status}");
        let line = gateway
            .wait_for_line(&if command.contains(&hash) { format!("apikey:{hash}") } else { format!(":{tenant}:") })
            .await;
        assert!(line.contains(cause), "{command}: {line}");
    }
    assert_eq!(platform.backend.count(), 0);
    Key::create(&gateway, "sound", "paid").await.call(&gateway).await.expect(200);
    until_redis_is("connected", &gateway).await;
}

#[tokio::test]
async fn a_config_wins_field_by_field_and_can_stand_in_for_an_unknown_tier() {
    let (platform, redis) = (Platform::new(), Redis::start().await);
    let gateway = platform.gateway(&redis.url()).start().await;
    redis.run(&["HSET", "tenant:partial:config", "burst", "2"]).await;
    let key = Key::create(&gateway, "partial", "five").await;
    assert_eq!(passes(10, |_| key.call(&gateway)).await, 2);

    redis.run(&words(&tenant_config("whole", NO_REFILL, 4, -1))).await;
    redis.put_api_key("gold-key", &[("tenant_id", "whole"), ("tier", "gold"), ("expires_at", "0")]).await;
    assert_eq!(passes(10, |_| gateway.get("/partner/orders").api_key("gold-key")).await, 4);
}

#[tokio::test]
async fn a_garbled_arrival_time_counts_as_an_empty_bucket_and_is_replaced() {
    let (platform, redis) = (Platform::new(), Redis::start().await);
    let gateway = platform.gateway(&redis.url()).start().await;
    for (index, [command, value]) in [["SET", "text"], ["SET", "nan"], ["SET", "1e300"]].iter().enumerate() {
        let (address, key) =
            (format!("192.0.2.{index}"), format!("ratelimit:gcra:ip:192.0.2.{index}:GET:/login:caller-minute"));
        redis.run(&[command, &key, value]).await;
        gateway.get("/login").header("x-forwarded-for", &address).await.expect_error(429, "ratelimit.exceeded");
        assert!((1..=181).contains(&redis.run(&["TTL", &key]).await.as_i64().unwrap()), "{command} {value}");
    }
    redis.run(&["RPUSH", "ratelimit:gcra:ip:127.0.0.1:GET:/login:caller-minute", "1"]).await;
    assert_eq!(passes(10, |_| gateway.get("/login")).await, 3);
}

#[tokio::test]
async fn a_revocation_of_the_wrong_type_revokes() {
    let (platform, redis) = (Platform::new(), Redis::start().await);
    let gateway = platform.gateway(&redis.url()).start().await;
    redis.run(&["HSET", "revoked:jti-u1-acme", "reason", "logout"]).await;
    gateway.get("/me").bearer(&platform.token("u1", "acme")).await.expect_error(401, "auth.token_revoked");
}
