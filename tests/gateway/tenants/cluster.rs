//! The guarantees for each kind of limit, and the lists, on a real cluster.

use std::time::Instant;

use super::{key_list::*, *};

async fn fleet(platform: &Platform, cluster: &Cluster, rules: Value) -> Vec<Gateway> {
    let start = |_| platform.with(&cluster.nodes[0].url(), rules.clone()).env("REDIS_FAILURE_MODE", "closed").start();
    futures_util::future::join_all((0..3).map(start)).await
}

#[tokio::test]
async fn three_gateways_keep_the_guarantees_for_costs_and_monthly_quotas() {
    let (platform, cluster, month) = (Platform::new(), Cluster::masters_only().await, this_month().await);
    let gateways = fleet(&platform, &cluster, json!({ "/three": { "auth": ["api_key"], "cost": 3 } })).await;
    let costly = |key: &Key, n: usize| gateways[n % 3].get("/three").api_key(&key.secret);
    for config in [("greedy", 12.0, 180, -1), ("modest", 300.0, 200, -1), ("metered", 5000.0, 10_000, 5000)] {
        cluster.run(&words(&tenant_config(config.0, config.1, config.2, config.3))).await;
    }
    cluster.run(&["HSET", "tenant:metered:config", "monthly_quota", "1000"]).await;

    let greedy = Key::create(&gateways[0], "greedy", "free").await;
    costly(&greedy, 0).await.expect(200);
    let (start, mut units, mut sent) = (Instant::now(), 3, 3);
    while sent < 2 * units || start.elapsed().as_secs() < 2 {
        units += 3 * passes(24, |n| costly(&greedy, n)).await + greedy.passes(&gateways, 24).await;
        sent += 96;
        assert!(start.elapsed() < PATIENCE, "the flood never outran the rate");
    }
    let last_flood_began = start.elapsed().as_secs_f64();
    units += 3 * passes(48, |n| costly(&greedy, n)).await;
    assert!(units as f64 <= 183.0 + 12.0 * start.elapsed().as_secs_f64(), "{units} in {:?}", start.elapsed());
    assert!(units as f64 >= 0.9 * (180.0 + 12.0 * last_flood_began), "{units} in {last_flood_began} s");

    let modest = Key::create(&gateways[0], "modest", "free").await;
    for n in 0..100 {
        costly(&modest, n * n % 5).await.expect(200);
        sleep_ms(11).await;
    }

    let metered = Key::create(&gateways[0], "metered", "free").await;
    let mut used = 3 * passes(350, |n| costly(&metered, n)).await;
    eventually("the whole quota to be used", async || {
        used += metered.passes(&gateways, 6).await;
        used >= 1000
    })
    .await;
    assert_eq!(used + metered.passes(&gateways, 30).await, 1000);
    let day = quota_key("metered").await;
    eventually("the day to get back what the month refused", async || cluster.run(&["GET", &day]).await == "1000")
        .await;
    let bill = format!("tenant_id,used\ngreedy,{units}\nmetered,1000\nmodest,300\n");
    let usage = async || manage(&["usage", "--month", &month, "--csv"], &[cluster.nodes[1].url()]).await.stdout;
    eventually("the bill", async || usage().await == bill).await;
}

#[tokio::test]
async fn lists_of_limits_hold_across_gateways_and_their_buckets_spread_over_the_masters() {
    let (platform, cluster) = (Platform::new(), Cluster::masters_only().await);
    let list = json!([
        { "rate_per_hour": 1, "burst": 50, "per": "tenant" },
        { "rate_per_hour": 1, "burst": 2 },
        { "rate_per_hour": 1, "burst": 1, "shadow": true },
        { "rate_per_hour": 1, "burst": 60, "per": "ip", "count_refused": true, "ipv6_prefix": 64 },
    ]);
    let gateways = fleet(&platform, &cluster, json!({ "/users/{id}": { "rate_limit": list } })).await;
    let get = |n: usize, token: &str| from(&format!("2001:db8::{n}"), gateways[n % 3].get("/users/1")).bearer(token);
    for user in 0..30 {
        let token = platform.token(&format!("{{u}}{user}"), "{acme}");
        assert_eq!(passes(6, |n| get(n, &token)).await, if user < 25 { 2 } else { 0 }, "user {user}");
    }
    let mut shadowed = 0.0;
    for (gateway, node) in gateways.iter().zip(&cluster.nodes) {
        shadowed += gateway.metric("gateway_rate_limited_total", &[("reason", "shadow")]).await;
        let names = node.run(&["KEYS", "ratelimit:*:caller-hour"]).await;
        assert!(names.as_array().unwrap().len() >= 3 && !names.to_string().contains(['{', '}']), "{names}");
    }
    assert_eq!(shadowed, 25.0);
    let mut guesses = 0;
    for n in 0..30 {
        guesses += usize::from(get(n, "guess").await.status == 401);
    }
    assert_eq!(guesses, 10);
}

#[tokio::test]
async fn keys_are_listed_in_bounded_steps_over_all_masters_and_never_in_part() {
    let (platform, cluster) = (Platform::new(), Cluster::masters_only().await);
    // Each master keeps the keys of its own slots, and refuses the rest.
    let fill = "for n = 1, 6000 do local hash = redis.sha1hex(n) .. string.rep('0', 24) \
        redis.pcall('HSET', 'apikey:' .. hash, 'tenant_id', 't' .. n % 3, 'tier', 'free') end";
    for node in &cluster.nodes {
        node.run(&["EVAL", fill, "0"]).await;
    }
    let gateways = platform.fleet(&cluster.nodes[0].url(), 2).await;
    let (keys, pages) = all_keys(&gateways, "").await;
    assert!(distinct(&keys) == 6000 && pages >= 6, "{} keys in {pages} pages", distinct(&keys));
    assert_eq!(distinct(&all_keys(&gateways, "t1").await.0), 2000);
    assert_eq!(manage(&["keys", "list"], &[cluster.nodes[2].url()]).await.expect(0).stdout.lines().count(), 6001);
    assert_eq!(calls_of(&cluster.nodes[0], "keys").await, 0);

    let cursor = gateways[0].admin("GET", "/admin/keys").await.data()["next_cursor"].as_str().unwrap().to_owned();
    cluster.begin_moving("some-key").await.finish().await;
    until_status(422, || gateways[0].admin("GET", &format!("/admin/keys?cursor={cursor}"))).await;
    cluster.nodes[1].stop();
    gateways[0].admin("GET", "/admin/usage").await.expect_error(503, "gateway.dependency_unavailable");
    manage(&["keys", "list"], &[cluster.nodes[2].url()]).await.expect(1);
}
