//! What is cached in the process: a warm request needs nothing else, and a change still takes hold.

use super::fixtures::*;
use crate::support::*;

on_both_stores!(an_event_during_a_look_up_keeps_the_old_answer_out, an_announced_revocation_ends_a_warm_token);

const KEY: &[(&str, &str)] = &[("tenant_id", "t1"), ("tier", "enterprise"), ("expires_at", "0")];

#[tokio::test]
async fn a_warm_request_verifies_no_signature_and_asks_nobody() {
    let platform = Platform::with_redis().await;
    let gateway = platform.gateway_with_services().start().await;
    let token = platform.token(json!({}));
    let reports = |_| gateway.get("/reports").bearer(&token);
    let mut monitor = platform.redis().monitor().await;
    let mut reads = async || {
        let is_look_up = |command: &&String| command.contains("\"revoked:jti") || command.contains("\"rbac:u1");
        monitor.commands().await.iter().filter(is_look_up).count()
    };
    all_get(OK, 1, reports).await;
    assert!(reads().await > 0);

    // A starved gateway misses its heartbeat and rightly reads again, so one quiet spell is the proof.
    eventually("over a second of requests without a read", async || {
        for _ in 0..12 {
            all_get(OK, 8, reports).await;
            sleep_ms(100).await;
        }
        reads().await == 0
    })
    .await;
    assert_eq!(gateway.metric("gateway_cache_misses_total", &[("cache", "token")]).await, 1.0);
    assert!(gateway.metric("gateway_cache_hits_total", &[("cache", "token")]).await >= 96.0);
    assert_eq!([platform.token_service.count(), platform.user_sub.count()], [1, 1]);
}

async fn direct_writes_hold_on_every_instance_after_a_second(redis: Redis) {
    let platform = Platform { redis: Some(redis), ..Platform::new() };
    let (redis, setup) = (platform.redis(), || platform.gateway(json!({ "/partner": { "auth": ["api_key"] } })));
    let gateways = [setup().start().await, setup().start().await];
    let (revocable, reader) = (platform.token(json!({ "jti": "j1" })), platform.token(json!({})));
    let verdicts_are = async |wanted: [&str; 3]| {
        for gateway in &gateways {
            all_get(wanted[0], 4, |_| gateway.get("/me").bearer(&revocable)).await;
            all_get(wanted[1], 4, |_| gateway.get("/reports").bearer(&reader)).await;
            all_get(wanted[2], 4, |_| gateway.get("/partner").api_key("k1")).await;
        }
    };
    let no_key = "401 auth.invalid_api_key";
    verdicts_are([OK, DENIED, no_key]).await;

    redis.run(&["SET", "revoked:j1", "true"]).await;
    redis.run(&["SET", "rbac:u1:t1", r#"["report.read"]"#]).await;
    let hash = redis.put_api_key("k1", KEY).await;
    sleep_ms(1000).await;
    verdicts_are([REVOKED, OK, OK]).await;

    redis.run(&["SET", "revoked:j1", "false"]).await;
    redis.run(&["SET", "rbac:u1:t1", "[]"]).await;
    redis.run(&["HSET", &format!("apikey:{hash}"), "expires_at", "1"]).await;
    sleep_ms(1000).await;
    verdicts_are([OK, DENIED, no_key]).await;

    redis.run(&["SET", "rbac:u1:t1", r#"["report.read"]"#]).await;
    redis.put_api_key("k1", KEY).await;
    sleep_ms(1000).await;
    verdicts_are([OK, OK, OK]).await;

    redis.run(&["FLUSHALL"]).await;
    sleep_ms(1000).await;
    verdicts_are([OK, DENIED, no_key]).await;
}

#[tokio::test]
async fn direct_writes_hold_where_redis_reports_changes() {
    direct_writes_hold_on_every_instance_after_a_second(Redis::start().await).await;
}

#[tokio::test]
async fn direct_writes_hold_where_redis_forbids_tracking() {
    let redis = Redis::start().await;
    redis.run(&["ACL", "SETUSER", "default", "-client"]).await;
    direct_writes_hold_on_every_instance_after_a_second(redis).await;
}

async fn an_event_during_a_look_up_keeps_the_old_answer_out(platform: Platform) {
    let gateway = platform.gateway_with_services().start().await;
    let token = platform.token(json!({}));
    platform.user_sub.slow_down(700);
    let in_flight = tokio::spawn(gateway.get("/reports").bearer(&token).into_future());
    eventually("the question", async || platform.user_sub.count() == 1).await;

    platform.user_sub.slow_down(0);
    platform.user_sub.grant("u1", "t1", &[]);
    announce(&gateway, json!({ "event": "rbac.updated", "user_id": "u1", "tenant_id": "t1" })).await;
    in_flight.await.unwrap();
    assert_eq!(platform.judge(gateway.get("/reports").bearer(&token)).await, DENIED);
    let second = platform.gateway_with_services().start().await;
    assert_eq!(platform.judge(second.get("/reports").bearer(&token)).await, DENIED);
}

#[tokio::test]
async fn a_look_up_that_events_keep_overtaking_answers_no_later_request() {
    let platform = Platform::new();
    let gateway = platform.gateway_with_services().start().await;
    let token = platform.token(json!({}));
    platform.user_sub.slow_down(400);
    // A look-up starts over three times.
    for round in 1..=4 {
        tokio::spawn(gateway.get("/reports").bearer(&token).try_send());
        eventually("the question", async || platform.user_sub.count() >= round).await;
        if round == 4 {
            platform.user_sub.grant("u1", "t1", &[]);
        }
        announce(&gateway, json!({ "event": "rbac.updated", "user_id": "u1", "tenant_id": "t1" })).await;
    }
    assert_eq!(verdict(&gateway.get("/reports").bearer(&token).await), DENIED);
}

#[tokio::test]
async fn a_direct_write_during_a_look_up_is_not_overwritten() {
    let platform = Platform::with_redis().await;
    let gateway = platform.gateway_with_services().start().await;
    let token = platform.token(json!({}));
    platform.user_sub.slow_down(700);
    let in_flight = tokio::spawn(gateway.get("/reports").bearer(&token).into_future());
    eventually("the question", async || platform.user_sub.count() == 1).await;

    platform.redis().run(&["SET", "rbac:u1:t1", "[]"]).await;
    let (_, ()) = tokio::join!(in_flight, sleep_ms(1000));
    assert_eq!(platform.judge(gateway.get("/reports").bearer(&token)).await, DENIED);
    assert_eq!(platform.redis().run(&["GET", "rbac:u1:t1"]).await, "[]");
}

async fn an_announced_revocation_ends_a_warm_token(platform: Platform) {
    let gateway = platform.gateway_with_services().start().await;
    let [revoked, kept] = ["j1", "j2"].map(|jti| platform.token(json!({ "jti": jti })));
    all_get(OK, 8, |_| gateway.get("/me").bearer(&revoked)).await;
    announce(&gateway, json!({ "event": "token.revoked", "jti": "j1" })).await;
    all_get(REVOKED, 8, |_| gateway.get("/me").bearer(&revoked)).await;
    all_get(OK, 8, |_| gateway.get("/me").bearer(&kept)).await;
}
