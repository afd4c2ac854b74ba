//! Access while Redis, token-service or user-sub is down: never on a guess.

use futures_util::future::join_all;

use super::fixtures::*;
use crate::support::*;

on_both_stores!(with_a_service_down_only_known_callers_get_an_answer);

async fn until_redis_is_missed(gateway: &Gateway) {
    eventually("the outage to show", async || gateway.get("/readyz").await.json()["redis"] == "disconnected").await;
}

async fn with_a_service_down_only_known_callers_get_an_answer(platform: Platform) {
    let gateway = platform.gateway_with_services().start().await;
    let reports = async |token: &str| platform.judge(gateway.get("/reports").bearer(token)).await;
    let [known, new_token] = [(); 2].map(|()| platform.token(json!({})));
    let new_user = platform.token(json!({ "sub": "u2", "permissions": ["report.read"] }));
    assert_eq!(reports(&known).await, OK);

    platform.user_sub.stop().await;
    assert_eq!(reports(&new_user).await, UNAVAILABLE);
    platform.token_service.stop().await;
    assert_eq!(reports(&new_token).await, UNAVAILABLE);
    assert_eq!(reports(&known).await, OK);

    platform.token_service.resume();
    platform.user_sub.resume();
    assert_eq!([reports(&new_token).await, reports(&new_user).await], [OK, DENIED]);
}

async fn without_redis_the_services_are_asked_and_held_answers_serve(fault: fn(&Redis)) {
    let platform = Platform::with_redis().await;
    platform.redis().put_api_key("held", &[("tenant_id", "t1"), ("tier", "paid"), ("expires_at", "0")]).await;
    platform.redis().put_api_key("unseen", &[("tenant_id", "t1"), ("tier", "paid"), ("expires_at", "0")]).await;
    platform.redis().run(&["SET", "revoked:in-redis-only", "true"]).await;
    platform.user_sub.grant("u2", "t1", &["report.read"]);
    let setup = platform.gateway(json!({ "/partner": { "auth": ["api_key"] } }));
    let gateway = setup.introspection(&platform.token_service).permissions(&platform.user_sub).start().await;
    let reports = async |token: &str| platform.judge(gateway.get("/reports").bearer(token)).await;
    let partner = async |key: &str| platform.judge(gateway.get("/partner").api_key(key)).await;
    let (held, held_revoked) = (platform.token(json!({})), platform.token(json!({ "jti": "in-redis-only" })));
    assert_eq!([reports(&held).await, reports(&held_revoked).await, partner("held").await], [OK, REVOKED, OK]);

    fault(platform.redis());
    until_redis_is_missed(&gateway).await;
    let [granted, denied, inactive] = ["u2", "u3", "u2"].map(|user| platform.token(json!({ "sub": user })));
    platform.token_service.deactivate(&inactive);
    assert_eq!([reports(&granted).await, reports(&denied).await, reports(&inactive).await], [OK, DENIED, REVOKED]);

    platform.token_service.stop().await;
    platform.user_sub.stop().await;
    sleep_ms(1000).await;
    assert_eq!([reports(&held).await, reports(&held_revoked).await, partner("held").await], [OK, REVOKED, OK]);
    assert_eq!([reports(&granted).await, reports(&denied).await, reports(&inactive).await], [OK, DENIED, REVOKED]);
    assert_eq!([reports(&platform.token(json!({}))).await, partner("unseen").await], [UNAVAILABLE; 2]);
    assert_eq!(platform.judge(gateway.get("/open")).await, OK);
}

#[tokio::test]
async fn with_redis_dead() {
    without_redis_the_services_are_asked_and_held_answers_serve(Redis::stop).await;
}

#[tokio::test]
async fn with_redis_frozen() {
    without_redis_the_services_are_asked_and_held_answers_serve(Redis::freeze).await;
}

#[tokio::test]
async fn a_held_answer_serves_no_longer_than_its_ttl() {
    let platform = Platform::with_redis().await;
    let token = platform.token(json!({ "permissions": ["report.read"] }));
    let mut gateways = Vec::new();
    for setting in ["REVOCATION_TTL", "RBAC_CACHE_TTL"] {
        let gateway = platform.gateway(json!({})).env(setting, 2).start().await;
        assert_eq!(platform.judge(gateway.get("/reports").bearer(&token)).await, OK);
        gateways.push(gateway);
    }
    platform.redis().stop();
    for gateway in &gateways {
        until_it_gets(UNAVAILABLE, || gateway.get("/reports").bearer(&token)).await;
    }
}

#[tokio::test]
async fn the_ttl_of_what_never_expires_in_redis_starts_with_the_outage() {
    let platform = Platform::with_redis().await;
    platform.redis().run(&["SET", "rbac:u1:t1", r#"["report.read"]"#]).await;
    let gateway = platform.gateway(json!({})).env("REVOCATION_TTL", 4).env("RBAC_CACHE_TTL", 4).start().await;
    let token = platform.token(json!({}));
    assert_eq!(platform.judge(gateway.get("/reports").bearer(&token)).await, OK);
    sleep_ms(4100).await;
    platform.redis().stop();
    assert_eq!(platform.judge(gateway.get("/reports").bearer(&token)).await, OK);
    until_it_gets(UNAVAILABLE, || gateway.get("/reports").bearer(&token)).await;
}

#[tokio::test]
async fn open_revocation_mode_accepts_an_unknown_token_and_nothing_more() {
    let platform = Platform::with_redis().await;
    let gateway = platform.gateway(json!({})).env("REVOCATION_FAILURE_MODE", "open").start().await;
    let revoked = platform.token(json!({ "jti": "j1" }));
    platform.redis().run(&["SET", "revoked:j1", "true"]).await;
    assert_eq!(platform.judge(gateway.get("/me").bearer(&revoked)).await, REVOKED);

    platform.redis().stop();
    until_redis_is_missed(&gateway).await;
    let (unknown, mut table) = (platform.token(json!({ "permissions": ["report.read"] })), Table::default());
    for (case, path, token, wanted) in [
        ("unknown", "/me", &unknown, OK),
        ("known to be revoked", "/me", &revoked, REVOKED),
        ("badly signed", "/me", &SigningKey::generate("ES256").sign(&claims(json!({}))), INVALID),
        ("Redis may overrule the claim", "/reports", &unknown, UNAVAILABLE),
    ] {
        table.row(case, platform.judge(gateway.get(path).bearer(token)).await, wanted);
    }
}

#[tokio::test]
async fn a_revocation_written_during_an_outage_holds_after_it() {
    let platform = Platform::with_redis().await;
    let gateway = platform.gateway_with_services().start().await;
    let token = platform.token(json!({ "jti": "j1" }));
    platform.redis().run(&["SET", "revoked:j1", "true"]).await;
    platform.redis().freeze();
    until_redis_is_missed(&gateway).await;
    assert_eq!(platform.judge(gateway.get("/me").bearer(&token)).await, OK, "token-service has not heard of it");

    platform.redis().thaw();
    until_it_gets(REVOKED, || gateway.get("/me").bearer(&token)).await;
    assert_eq!(platform.redis().run(&["GET", "revoked:j1"]).await, "true");
}

#[tokio::test]
async fn a_service_that_hangs_gets_a_bounded_number_of_questions_at_a_time() {
    let platform = Platform::new();
    let gateway = platform.gateway_with_services().start().await;
    let arrivals = std::sync::Arc::new(parking_lot::Mutex::new(Vec::new()));
    let noted = arrivals.clone();
    platform.token_service.answer_with(move |_| {
        noted.lock().push(std::time::Instant::now());
        Answer::status(200).after_ms(600_000)
    });
    let start = std::time::Instant::now();
    let calls = (0..100).map(|_| gateway.get("/me").bearer(&platform.token(json!({}))).into_future());
    assert!(join_all(calls).await.iter().all(|reply| verdict(reply) == UNAVAILABLE));
    // No question is given up in under two seconds, so these were all open together.
    let together = arrivals.lock().iter().filter(|at| at.duration_since(start).as_secs() < 2).count();
    assert!(together <= 32 && platform.token_service.count() > 0, "{together}");
}
