use super::*;

fn plans() -> Value {
    json!({
        "tiers": { "monthly": { "rate_per_sec": 1000, "burst": 5000, "daily_quota": 100, "monthly_quota": 25 } },
        "/ten": { "auth": ["api_key", "jwt"], "cost": 10 },
        "/free": { "auth": ["api_key"], "cost": 0 },
    })
}

async fn until_usage_is(gateway: &Gateway, expected: Value) {
    let path = format!("/admin/usage?month={}", this_month().await);
    eventually(&format!("the usage {expected}"), async || gateway.admin("GET", &path).await.data() == expected).await;
}

#[tokio::test]
async fn a_monthly_quota_holds_until_the_month_ends_and_every_counted_tenant_is_billed() {
    let (platform, redis, month) = (Platform::new(), Redis::start().await, this_month().await);
    for url in [String::new(), redis.url()] {
        let gateway = platform.with(&url, plans()).start().await;
        let (key, unlimited) =
            (Key::create(&gateway, "acme", "monthly").await, Key::create(&gateway, "big", "enterprise").await);
        let get = |path| gateway.get(path).api_key(&key.secret);
        assert_eq!(passes(10, |_| get("/ten")).await, 2);
        assert_eq!(passes(10, |_| key.call(&gateway)).await, 5);
        get("/free").await.expect(200);

        let refused = key.call(&gateway).await;
        assert_eq!(refused.expect_error(429, "ratelimit.quota_exceeded")["reason"], "The monthly quota is used up.");
        let first: jiff::civil::Date = format!("{month}-01").parse().unwrap();
        let end =
            format!("{}T00:00:00Z", first.last_of_month().tomorrow().unwrap()).parse::<jiff::Timestamp>().unwrap();
        assert_eq!(number_in(&refused, "x-ratelimit-reset"), end.as_second());
        assert!((0..30).contains(&(number_in(&refused, "retry-after") - (end.as_second() - unix_now()))));
        assert_eq!(gateway.metric("gateway_rate_limited_total", &[("reason", "monthly_quota")]).await, 14.0);

        assert_eq!(passes(40, |_| unlimited.call(&gateway)).await, 40);
        gateway.admin("PUT", "/admin/tenants/users").json(json!({ "tier": "monthly" })).await.expect(200);
        assert_eq!(passes(9, |_| gateway.get("/ten").bearer(&platform.token("u1", "users"))).await, 2);
        gateway.get("/ten").bearer(&platform.token("u1", "unconfigured")).await.expect(200);
        let used = |tenant, used| json!({ "tenant_id": tenant, "used": used });
        until_usage_is(&gateway, json!([used("acme", 25), used("big", 40), used("users", 20)])).await;
        let report = async || gateway.admin("GET", "/admin/tenants/users").await.data();
        eventually("the day to be charged for no refused request", async || report().await["used_today"] == 20).await;
        assert_eq!(report().await["remaining_this_month"], 5);
    }
    let ttl = redis.run(&["TTL", &format!("quota:month:big:{month}")]).await.as_i64().unwrap();
    assert!((399 * 86_400..=400 * 86_400).contains(&ttl));
}

#[tokio::test]
async fn a_request_that_the_day_refuses_is_not_billed() {
    let (platform, redis, _) = (Platform::new(), Redis::start().await, this_month().await);
    let gateway = platform.gateway(&redis.url()).start().await;
    redis.run(&["HSET", "tenant:acme:config", "daily_quota", "4", "monthly_quota", "1000"]).await;
    let key = Key::create(&gateway, "acme", "paid").await;
    assert_eq!(passes(50, |_| key.call(&gateway)).await, 4);
    until_usage_is(&gateway, json!([{ "tenant_id": "acme", "used": 4 }])).await;
}

#[tokio::test]
async fn a_month_that_cannot_be_counted_refuses_no_unlimited_tenant_and_is_counted_later() {
    let (platform, redis, month) = (Platform::new(), [Redis::start().await], this_month().await);
    let daily_only = "resetkeys ~r* ~jwks:* ~a* ~tenant:* ~quota:day:*";
    let gateway = platform
        .gateway(&first_release_user(&redis, daily_only).await)
        .env("REDIS_FAILURE_MODE", "closed")
        .start()
        .await;
    let key = Key::create(&gateway, "acme", "paid").await;
    for _ in 0..100 {
        key.call(&gateway).await.expect(200);
    }
    let refused = gateway.metric("gateway_redis_errors_total", &[("kind", "acl")]).await;
    assert!((1.0..80.0).contains(&refused), "{refused}: not every request waits for a refusal");
    assert_eq!(gateway.get("/readyz").await.expect(200).json()["redis"], "connected");
    assert_eq!(gateway.admin("GET", "/admin/tenants/acme").await.data()["used_this_month"], Value::Null);

    let counter = format!("quota:month:acme:{month}");
    redis[0].run(&["SET", &counter, "nonsense"]).await;
    first_release_user(&redis, "").await;
    assert_eq!(passes(5, |_| key.call(&gateway)).await, 5);
    let reason = gateway.admin("GET", "/admin/usage").await.expect_error(503, "gateway.dependency_unavailable");
    assert!(reason.to_string().contains(&counter));
    redis[0].run(&["DEL", &counter]).await;
    until_usage_is(&gateway, json!([{ "tenant_id": "acme", "used": 105 }])).await;
}

#[tokio::test]
async fn tenant_names_stay_text_in_the_export() {
    let redis = Redis::start().await;
    for (tenant, used) in
        [("=cmd|' /C calc'!A0", "1"), ("a,\"b\"", "2"), ("urn:x:2030-02", "3"), ("z\u{1b}[2J\n*", "4")]
    {
        redis.run(&["SET", &format!("quota:month:{tenant}:2030-01"), used]).await;
    }
    redis.run(&["SET", "quota:month:later:2030-02", "9"]).await;
    let usage =
        async |flags: &[&str]| manage(&[&["usage", "--month", "2030-01"], flags].concat(), &[redis.url()]).await;
    let csv = "tenant_id,used\n'=cmd|' /C calc'!A0,1\n\"a,\"\"b\"\"\",2\nurn:x:2030-02,3\n\"z\u{FFFD}[2J\n*\",4\n";
    assert_eq!(usage(&["--csv"]).await.expect(0).stdout, csv);
    assert_eq!(usage(&["--json"]).await.json()[3], json!({ "tenant_id": "z\u{1b}[2J\n*", "used": 4 }));
    let text = usage(&[]).await.stdout;
    assert!(text.lines().count() == 5 && !text.contains('\u{1b}'), "{text}");
    assert!(manage(&["usage", "--month", "2030-13"], &[redis.url()]).await.expect(2).stderr.contains("YYYY-MM"));
}

#[tokio::test]
async fn the_usage_path_is_the_gateways_only_for_the_admin() {
    let platform = Platform::new();
    let setup = || platform.with("", json!({ "/admin/usage": { "public": true } }));
    let gateway = setup().start().await;
    assert_eq!(gateway.admin("GET", "/admin/usage?month=2030-01").await.data(), json!([]));
    for query in ["month=2030-1", "month=2030-00", "month=*", "mnth=2030-01", "month=2030-01&month=2030-02"] {
        gateway.admin("GET", &format!("/admin/usage?{query}")).await.expect_error(422, "request.invalid_payload");
    }
    assert_eq!(platform.backend.count(), 0);
    for call in [gateway.get("/admin/usage"), gateway.post("/admin/usage").bearer("a-users-token")] {
        assert_eq!(call.await.data()["target"], "/admin/usage");
    }
    let apart = setup().env("ADMIN_PORT", 0).start().await;
    apart.on_admin_port("GET", "/admin/usage").await.expect_error(401, "auth.missing_token");
    assert_eq!(apart.admin("GET", "/admin/usage").await.data(), json!([]));
}
