//! Events from the admin API and from Redis's channels.

use super::fleet::*;
use crate::support::*;

#[tokio::test]
async fn one_event_turns_a_200_into_a_403_on_both_instances() {
    let fleet = Fleet::start().await;
    let event = fleet.withdraw_permission();
    fleet.both_answer(200).await;

    assert_eq!(fleet.post(event).await.data()["result"], "applied");
    fleet.first.get("/users").bearer(&fleet.token).await.expect_error(403, "rbac.permission_denied");
    fleet.both_answer(403).await;
    events_become(&fleet.second, "redis", "applied", 1.0).await;
    assert_eq!(fleet.first.metric("gateway_events_total", &[("source", "redis")]).await, 0.0);
}

#[tokio::test]
async fn an_event_works_on_one_instance_without_redis() {
    let (backend, issuer) = (Backend::echo(), Issuer::start());
    let routes = json!({ "backends": { "app": backend.url() }, "/": { "backend": "app" } });
    let gateway = Gateway::with_routes(routes).issuer(&issuer).admin().start().await;
    let token = issuer.token(json!({ "jti": "j1" }));
    gateway.get("/").bearer(&token).await.expect(200);

    let event = json!({ "event": "token.revoked", "jti": "j1" });
    gateway.post("/admin/events").json(event.clone()).await.expect(401);
    gateway.get("/").bearer(&token).await.expect(200);
    gateway.admin("POST", "/admin/events").json(event).await.expect(200);
    gateway.get("/").bearer(&token).await.expect_error(401, "auth.token_revoked");
}

#[tokio::test]
async fn an_event_deletes_exactly_the_keys_it_names() {
    let fleet = Fleet::start().await;
    let keys = ["rbac:a:x", "rbac:a:y", "rbac:a:", "rbac:ab:x", "rbac:a*:x", "rbac:b:xy", "rbac:[ab]:y", "other:a:x"];
    for (fields, deleted) in [
        (json!({ "user_id": "a", "tenant_id": "x" }), &["rbac:a:x"][..]),
        (json!({ "user_id": "a" }), &["rbac:a:x", "rbac:a:y", "rbac:a:"]),
        (json!({ "user_id": "*", "tenant_id": "x" }), &["rbac:a:x", "rbac:ab:x", "rbac:a*:x"]),
        (json!({ "user_id": "a*" }), &["rbac:a*:x"]),
        (json!({ "user_id": "[ab]" }), &["rbac:[ab]:y"]),
        (json!({ "tenant_id": "?" }), &[]),
        (json!({}), &keys[..7]),
    ] {
        for key in keys {
            fleet.redis.run(&["SET", key, "[]"]).await;
        }
        fleet.post(json!({ "event_type": "vas.rbac.updated.v1", "data": fields })).await.expect(200);
        for key in keys {
            assert_eq!(fleet.redis.run(&["EXISTS", key]).await == 0, deleted.contains(&key), "{key} after {fields}");
        }
    }
}

#[tokio::test]
async fn a_revocation_outlasts_the_token_and_a_repeat_never_shortens_it() {
    let fleet = Fleet::start().await;
    let ttl = async || fleet.redis.run(&["TTL", "revoked:j1"]).await.as_i64().unwrap();
    let exp = unix_now() + 3600;
    let with_exp = json!({ "event": "token.revoked", "jti": "j1", "exp": exp });
    fleet.post(with_exp.clone()).await.expect(200);
    fleet.both_answer(401).await;
    assert!((exp + 30..exp + 120).contains(&(ttl().await + unix_now())));

    fleet.post(json!({ "event": "token.revoked", "jti": "j1" })).await.expect(200);
    fleet.post(with_exp).await.expect(200);
    assert!((29 * 86_400..=30 * 86_400).contains(&ttl().await));
}

#[tokio::test]
async fn another_services_message_updates_redis_and_is_not_echoed() {
    let fleet = Fleet::start().await;
    let mut monitor = fleet.redis.monitor().await;
    fleet.publish("gateway:events", fleet.withdraw_permission()).await;
    fleet.both_answer(403).await;
    fleet.publish("gateway:events", json!({ "event": "token.revoked", "jti": "j1" })).await;
    for gateway in fleet.both() {
        events_become(gateway, "redis", "applied", 2.0).await;
    }
    assert_eq!(fleet.redis.run(&["GET", "revoked:j1"]).await, "true");
    let commands = monitor.commands().await;
    assert_eq!(commands.iter().filter(|line| line.contains("\"PUBLISH\"")).count(), 2, "{commands:#?}");
}

#[tokio::test]
async fn a_burst_of_revocations_on_the_channel_is_stored_whole() {
    let fleet = Fleet::start().await;
    let burst = r#"for i = 1, 2000 do
        redis.call('PUBLISH', 'gateway:events', '{"event":"token.revoked","jti":"burst' .. i .. '"}') end"#;
    fleet.redis.run(&["EVAL", burst, "0"]).await;
    let stored = async || fleet.redis.run(&["KEYS", "revoked:burst*"]).await.as_array().unwrap().len() == 2000;
    eventually("every revocation to be stored", stored).await;
}

#[tokio::test]
async fn bad_messages_are_counted_and_the_listener_goes_on() {
    let fleet = Fleet::start().await;
    for message in ["", "not json", "[]", r#"{"event":"token.revoked"}"#, &"[".repeat(50_000)] {
        fleet.publish("gateway:events", message).await;
    }
    fleet.publish("config:reload", r#"{"tenant":{}}"#).await;
    fleet.publish("gateway:events", r#"{"event":"user.created"}"#).await;
    fleet.publish("gateway:events", fleet.withdraw_permission()).await;
    fleet.both_answer(403).await;
    events_become(&fleet.second, "redis", "malformed", 6.0).await;
    events_become(&fleet.second, "redis", "unknown", 1.0).await;
    fleet.second.wait_for_line("user.created").await;
}

#[tokio::test]
async fn the_admin_api_says_what_is_wrong_with_an_event() {
    let fleet = Fleet::start().await;
    let reply = fleet.post(json!({ "event": "token.revoked" })).await.data();
    assert_eq!(reply, json!({ "result": "ignored", "reason": "malformed event: `jti` is missing" }));
    assert_eq!(fleet.post(json!({ "event": "rbac.update" })).await.data()["result"], "ignored");

    fleet.redis.stop();
    fleet.post(fleet.withdraw_permission()).await.expect_error(503, "gateway.dependency_unavailable");
}

#[tokio::test]
async fn a_key_rotation_event_retires_the_old_key_everywhere() {
    let fleet = Fleet::start().await;
    fleet.issuer.rotate();
    fleet.issuer.retire_old_keys();
    fleet.post(json!({ "event": "jwt.jwks.rotated" })).await.expect(200);
    fleet.both_answer(401).await;
    fleet.second.get("/users").bearer(&fleet.issuer.token(json!({}))).await.expect(200);
}

#[tokio::test]
async fn config_reload_drops_a_tenants_cached_limits() {
    let fleet = Fleet::start().await;
    fleet.redis.put_api_key("key", &[("tenant_id", "t2"), ("tier", "free"), ("expires_at", "0")]).await;
    let shows_rate =
        async |rate| fleet.second.get("/keyed").api_key("key").await.header("x-ratelimit-limit") == Some(rate);
    let store_rate = async |rate| {
        fleet.redis.run(&["HSET", "tenant:t2:config", "rate_per_sec", rate, "burst", "99", "daily_quota", "-1"]).await
    };
    assert!(shows_rate("10").await);

    store_rate("77").await;
    fleet.publish("config:reload", json!({ "tenant": "t2" })).await;
    eventually("the new rate", async || shows_rate("77").await).await;
    store_rate("88").await;
    fleet.post(json!({ "event": "config:reload", "tenant": "t2" })).await.expect(200);
    eventually("the newer rate", async || shows_rate("88").await).await;
}

#[tokio::test]
async fn an_instance_that_lost_its_subscription_drops_its_caches_and_listens_again() {
    let mut fleet = Fleet::start().await;
    fleet.redis.stop();
    listener_is(&fleet.second, "redis", 0.0).await;
    fleet.withdraw_permission();
    fleet.redis.restart().await;
    fleet.both_answer(403).await;

    for gateway in fleet.both() {
        listener_is(gateway, "redis", 1.0).await;
    }
    fleet.issuer.rotate();
    fleet.issuer.retire_old_keys();
    fleet.publish("gateway:events", json!({ "event": "key.rotated" })).await;
    fleet.both_answer(401).await;
}

#[tokio::test]
async fn a_revocation_on_the_channel_is_stored_once_redis_takes_writes_again() {
    let fleet = Fleet::start().await;
    fleet.redis.run(&["CONFIG", "SET", "min-replicas-to-write", "1"]).await;
    fleet.publish("gateway:events", json!({ "event": "token.revoked", "jti": "j1" })).await;
    fleet.both_answer(401).await;
    // Longer than an instance trusts a copy that Redis does not back.
    sleep_ms(1500).await;
    fleet.both_answer(401).await;
    assert_eq!(fleet.redis.run(&["EXISTS", "revoked:j1"]).await, 0);

    fleet.redis.run(&["CONFIG", "SET", "min-replicas-to-write", "0"]).await;
    eventually("the revocation", async || fleet.redis.run(&["GET", "revoked:j1"]).await == "true").await;
}
