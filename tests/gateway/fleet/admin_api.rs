use super::fixtures::*;
use crate::support::*;

#[tokio::test]
async fn a_key_is_created_used_rotated_and_revoked_on_either_store() {
    let (platform, redis) = (Platform::new(), Redis::start().await);
    for url in [String::new(), redis.url()] {
        quota_key("acme").await;
        let gateway = platform.gateway(&url).start().await;
        let first = Key::create(&gateway, "acme", "paid").await;
        assert_eq!(first.hash, sha256_hex(&first.secret));
        for n in 0..3 {
            gateway.get(&format!("/partner/{n}")).api_key(&first.secret).await.expect(200);
        }
        let trail = async || gateway.admin("GET", &format!("/admin/audit/{}?n=2", first.hash)).await.expect(200).data();
        eventually("the newest entry", async || trail().await[0]["path"] == "/partner/2").await;
        let paths: Vec<_> = trail().await.as_array().unwrap().iter().map(|entry| entry["path"].clone()).collect();
        assert_eq!(paths, ["/partner/2", "/partner/1"]);

        gateway.admin("PUT", "/admin/tenants/acme").json(json!({"tier": "free"})).await.expect(200);
        let tenant = async || gateway.admin("GET", "/admin/tenants/acme").await.expect(200).data();
        eventually("today's use", async || tenant().await["used_today"] == 3).await;
        let report = tenant().await;
        let limits = ["tier", "rate_per_sec", "burst", "daily_quota", "remaining_today"].map(|name| &report[name]);
        assert_eq!(json!(limits), json!(["free", 10, 50, 10_000, 9997]));

        let rotate = |key: &Key| gateway.admin("POST", &format!("/admin/keys/{}/rotate", key.hash));
        let second = Key::from_json(&rotate(&first).await.expect(201).data());
        until_status(401, || first.call(&gateway)).await;
        let third = Key::from_json(&rotate(&second).json(json!({"overlap_seconds": 3600})).await.expect(201).data());
        second.call(&gateway).await.expect(200);
        third.call(&gateway).await.expect(200);
        rotate(&second).json(json!({"overlap_seconds": 1})).await.expect(201);
        until_status(401, || second.call(&gateway)).await;

        let revoke = || gateway.admin("DELETE", &format!("/admin/keys/{}", third.hash));
        revoke().await.expect(200);
        until_status(401, || third.call(&gateway)).await;
        revoke().await.expect_error(404, "admin.not_found");
        rotate(&third).await.expect_error(404, "admin.not_found");
    }
}

#[tokio::test]
async fn redis_and_the_log_get_the_record_and_never_the_key() {
    let (platform, redis) = (Platform::new(), Redis::start().await);
    let gateway = platform.gateway(&redis.url()).start().await;
    let (mut monitor, expiry) = (redis.monitor().await, unix_now() + 3600);
    let body = json!({"tenant_id": "acme", "tier": "paid", "expires_at": expiry, "permissions": ["a.read", "b.read"]});
    let key = Key::from_json(&gateway.admin("POST", "/admin/keys").json(body).await.expect(201).data());
    key.call(&gateway).await.expect(200);

    let record =
        redis.run(&["HMGET", &format!("apikey:{}", key.hash), "tenant_id", "tier", "expires_at", "permissions"]).await;
    assert_eq!(record, json!(["acme", "paid", expiry.to_string(), "a.read,b.read"]));
    assert!(!(monitor.commands().await.concat() + &gateway.stderr() + &gateway.stdout()).contains(&key.secret));
}

#[tokio::test]
async fn bad_input_is_named_and_changes_nothing() {
    let (platform, redis) = (Platform::new(), Redis::start().await);
    let gateway = platform.gateway(&redis.url()).start().await;
    let refused = async |method, path: &str, body: String, cause: &str| {
        let reply = gateway.admin(method, path).body(body).await;
        reply.expect_error(422, "request.invalid_payload");
        assert!(reply.json()["error"]["reason"].as_str().unwrap().contains(cause), "{}", reply.text());
    };
    for (field, value, cause) in [
        ("tier", json!("gold"), "enterprise, five, free, paid"),
        ("tenant_id", json!("a:b"), "tenant id"),
        ("tenant_id", json!(""), "tenant id"),
        ("expires_at", json!(1000), "in the past"),
        ("expires_at", json!(unix_now() * 1000), "milliseconds"),
        ("expires_at", json!(-1), "-1"),
        ("permissions", json!(["a.read,admin"]), "commas"),
        ("expires", json!(1), "unknown field"),
    ] {
        let mut body = json!({"tenant_id": "acme", "tier": "free"});
        body[field] = value;
        refused("POST", "/admin/keys", body.to_string(), cause).await;
    }
    refused("POST", "/admin/keys", r#"{"tier": "free"}"#.into(), "tenant_id").await;
    refused("POST", "/admin/keys", r#"["acme", "free", 0, []]"#.into(), "JSON object").await;
    refused("PUT", "/admin/tenants/acme", r#"{"tier": "gold"}"#.into(), "unknown tier").await;
    refused("PUT", "/admin/tenants/a*", r#"{"tier": "free"}"#.into(), "tenant id").await;
    let hash = sha256_hex("none");
    refused("POST", &format!("/admin/keys/{hash}/rotate"), format!(r#"{{"overlap": {}}}"#, u64::MAX), "at most").await;
    refused("GET", &format!("/admin/audit/{hash}?n=-1"), String::new(), "whole number").await;
    for pattern in ["apikey:*", "tenant:*"] {
        assert_eq!(redis.run(&["KEYS", pattern]).await, json!([]));
    }

    redis.stop();
    let reply = gateway.admin("POST", "/admin/keys").json(json!({"tenant_id": "acme", "tier": "free"})).await;
    reply.expect_error(503, "gateway.dependency_unavailable");
    assert!(!reply.text().contains("127.0.0.1"));
}
