use super::fixtures::*;
use crate::support::*;

/// Runs a command line on the regions at these URLs.
async fn manage(line: &str, urls: &[String]) -> Ran {
    super::fixtures::manage(&Vec::from_iter(line.split(' ')), urls).await
}

#[tokio::test]
async fn one_command_provisions_every_region() {
    let (platform, regions) = (Platform::new(), [Redis::start().await, Redis::start().await]);
    let urls = regions.each_ref().map(Redis::url);
    let gateways = [platform.gateway(&urls[0]).start().await, platform.gateway(&urls[1]).start().await];
    let created = manage("keys create --tenant acme --tier free --permissions a.read,b.read --json", &urls).await;
    let old = Key::from_json(&created.expect(0).json());
    assert_eq!(old.passes(&gateways, 2).await, 2);

    manage("tenants set acme --tier paid", &urls).await.expect(0);
    for gateway in &gateways {
        eventually("the new tier", async || old.call(gateway).await.header("x-ratelimit-limit") == Some("100")).await;
    }
    let reports = manage("tenants show acme --json", &urls).await.expect(0).json();
    assert_eq!((&reports[1]["region"], &reports[1]["daily_quota"]), (&json!(urls[1]), &json!(1_000_000)));

    let rotated = manage(&format!("keys rotate {} --json", old.hash), &urls).await.expect(0).json();
    assert_eq!(rotated["permissions"], json!(["a.read", "b.read"]));
    let new = Key::from_json(&rotated);
    assert_eq!(new.passes(&gateways, 2).await, 2);
    manage(&format!("keys revoke {}", new.hash), &urls).await.expect(0);
    for gateway in &gateways {
        until_status(401, || old.call(gateway)).await;
        until_status(401, || new.call(gateway)).await;
    }
}

#[tokio::test]
async fn a_region_that_is_down_stops_a_grant_but_not_a_revocation() {
    let redis = Redis::start().await;
    let urls = [redis.url(), format!("redis://:hunter2@127.0.0.1:{}", free_port())];
    let failed = manage("keys create --tenant acme --tier free", &urls).await;
    assert!(failed.expect(1).stderr.contains("Nothing was changed") && !failed.stderr.contains("hunter2"));
    assert_eq!((failed.stdout.as_str(), redis.run(&["DBSIZE"]).await), ("", json!(0)));

    let hash = redis.put_api_key("leaked", &[("tenant_id", "acme")]).await;
    assert!(
        manage(&format!("keys revoke {hash}"), &urls).await.expect(1).stderr.contains("revoked in the other regions")
    );
    assert_eq!(redis.run(&["DBSIZE"]).await, 0);
}

#[tokio::test]
async fn mistakes_are_named_on_standard_error() {
    let (redis, other) = (Redis::start().await, Redis::start().await);
    let (urls, joined) = ([redis.url()], [format!("{},{}", redis.url(), other.url())]);
    let absent = format!("keys revoke {}", sha256_hex("none"));
    for (line, urls, code, cause) in [
        ("keys create --tenant acme --tier gold", &urls[..], 2, "unknown tier"),
        ("keys create --tenant acme --tier free --expires-at soon", &urls, 2, "Unix seconds"),
        ("keys create --tenant acme --tier free", &[], 2, "REDIS_URL"),
        ("keys create --tenant acme --tier free", &["localhost".into()], 2, "redis://"),
        ("keys create --tenant acme --tier free", &joined, 1, "a URL of its own"),
        ("keys revoke gw_a-raw-key", &urls, 1, "64 hexadecimal digits"),
        (&absent, &urls, 1, "no such key"),
        ("purge rbac", &urls, 2, "--user"),
    ] {
        let ran = manage(line, urls).await;
        assert!(ran.expect(code).stderr.contains(cause) && ran.stdout.is_empty(), "{line}: {ran:?}");
    }
    assert_eq!(redis.run(&["DBSIZE"]).await, 0);
    for command in ["keys", "tenants", "audit", "purge"] {
        assert!(manage(&format!("{command} --help"), &[]).await.expect(0).stdout.contains("Examples:"));
    }
}

#[tokio::test]
async fn tiers_come_from_the_route_file_or_from_the_running_gateways() {
    let (platform, redis, empty) = (Platform::new(), Redis::start().await, Redis::start().await);
    let gateway = platform.gateway(&redis.url()).start().await;
    eventually("the route file in Redis", async || redis.run(&["EXISTS", "routes:document"]).await == 1).await;
    manage("tenants set acme --tier five", &[redis.url()]).await.expect(0);
    assert_eq!(redis.run(&["HGET", "tenant:acme:config", "burst"]).await, "5");

    let set_tier = ["tenants", "set", "acme", "--tier", "five"];
    run(api_gateway().args(set_tier).env("REDIS_URL", empty.url())).await.expect(2);
    let routes = gateway.path("routes.json");
    run(api_gateway().args(set_tier).env("REDIS_URL", empty.url()).env("ROUTE_CONFIG_PATH", routes)).await.expect(0);
}

#[tokio::test]
async fn audit_counts_the_addresses_of_the_last_minute() {
    let (platform, redis) = (Platform::new(), Redis::start().await);
    let (gateway, urls) = (platform.gateway(&redis.url()).start().await, [redis.url()]);
    let key = Key::create(&gateway, "acme", "paid").await;
    let (stream, long_ago) = (format!("audit:{}", key.hash), ((unix_now() - 120) * 1_000_000).to_string());
    redis
        .run(&["XADD", &stream, "*", "ts", &long_ago, "path", "/\u{1b}[2J", "method", "GET", "ip", "192.0.2.99"])
        .await;
    assert_eq!(passes(6, |n| key.call(&gateway).header("x-forwarded-for", &format!("192.0.2.{}", n % 3))).await, 6);
    eventually("the entries", async || redis.run(&["XLEN", &stream]).await == 7).await;

    let trail = manage(&format!("audit {} -n 1 --json", key.hash), &urls).await.expect(0).json();
    assert_eq!((&trail["addresses_last_minute"], trail["entries"].as_array().unwrap().len()), (&json!(3), 1));
    let text = manage(&format!("audit {}", key.hash), &urls).await.stdout;
    assert!(text.ends_with("addresses in the last minute: 3\n") && text.lines().count() == 8, "{text}");
    assert!(!text.contains('\u{1b}'));
}

#[tokio::test]
async fn purge_deletes_exactly_what_it_names_and_never_shortens_a_revocation() {
    let (platform, redis) = (Platform::new(), Redis::start().await);
    let (gateway, urls) = (platform.gateway(&redis.url()).start().await, [redis.url()]);
    for key in ["rbac:u*:a", "rbac:u*:b", "rbac:u1:a", "rbac:u*:x:a"] {
        redis.run(&["SET", key, "[]"]).await;
    }
    manage("purge rbac --user u*", &urls).await.expect(0);
    assert_eq!(redis.run(&["EXISTS", "rbac:u*:a", "rbac:u*:b"]).await, 0);
    assert_eq!(redis.run(&["EXISTS", "rbac:u1:a", "rbac:u*:x:a"]).await, 2);

    let token = platform.token("u1", "acme");
    gateway.get("/me").bearer(&token).await.expect(200);
    assert_eq!(manage("purge token jti-u1-acme --json", &urls).await.expect(0).json()["event"], "token.revoked");
    until_status(401, || gateway.get("/me").bearer(&token)).await;
    manage(&format!("purge token jti-u1-acme --exp {}", unix_now() + 5), &urls).await.expect(0);
    assert!(redis.run(&["TTL", "revoked:jti-u1-acme"]).await.as_i64().unwrap() > 29 * 86_400);
}
