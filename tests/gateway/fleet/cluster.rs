use std::time::Instant;

use super::fixtures::*;
use crate::support::*;

#[tokio::test]
async fn three_gateways_keep_the_guarantees_and_outlive_a_master() {
    let (platform, cluster, counter) = (Platform::new(), Cluster::with_replicas().await, quota_key("metered").await);
    // A replica's address is enough to find the cluster.
    let gateways = platform.fleet(&cluster.nodes[4].url(), 3).await;
    for config in [("greedy", 4.0, 60, -1), ("modest", 100.0, 200, -1), ("metered", 5000.0, 10_000, 400)] {
        cluster.run(&words(&tenant_config(config.0, config.1, config.2, config.3))).await;
    }

    let greedy = Key::create(&gateways[0], "greedy", "free").await;
    greedy.call(&gateways[0]).await.expect(200);
    let (start, mut passed, mut sent) = (Instant::now(), 1, 1);
    while sent < 2 * passed || start.elapsed().as_secs() < 2 {
        (passed, sent) = (passed + greedy.passes(&gateways, 48).await, sent + 48);
        assert!(start.elapsed() < PATIENCE, "the flood never outran the rate");
    }
    let last_flood_began = start.elapsed().as_secs_f64();
    passed += greedy.passes(&gateways, 48).await;
    assert!(passed as f64 <= 61.0 + 4.0 * start.elapsed().as_secs_f64(), "{passed} in {:?}", start.elapsed());
    assert!(passed as f64 >= 0.9 * (60.0 + 4.0 * last_flood_began), "{passed} in {last_flood_began} s");

    let modest = Key::create(&gateways[0], "modest", "free").await;
    for n in 0..100 {
        modest.call(&gateways[n * n % 5 % 3]).await.expect(200);
        sleep_ms(11).await;
    }

    let metered = Key::create(&gateways[0], "metered", "free").await;
    let mut passed = metered.passes(&gateways, 420).await;
    eventually("the whole quota to be used", async || {
        passed += metered.passes(&gateways, 6).await;
        passed >= 400
    })
    .await;
    assert_eq!(
        (passed + metered.passes(&gateways, 30).await, cluster.run(&["GET", &counter]).await),
        (400, json!("400"))
    );

    let doomed = cluster.first_owner(&counter).await;
    let marker = cluster.name_on(doomed, str::to_owned).await;
    cluster.run(&["SET", &marker, "1"]).await;
    let replica_has_it = async || cluster.nodes[doomed + 3].run(&["KEYS", &marker]).await == json!([marker]);
    eventually("replication", replica_has_it).await;
    cluster.nodes[doomed].stop();
    for gateway in &gateways {
        gateway.wait_for_line("its breaker is open").await;
        until_redis_is("connected", gateway).await;
    }
    metered.call(&gateways[2]).await.expect_error(429, "ratelimit.quota_exceeded");
    let user = cluster.name_on(doomed, |user| format!("ratelimit:gcra:tenant:{user}:GET:/team:tenant-minute")).await;
    let token = platform.token("u1", &user);
    assert_eq!(passes(30, |n| gateways[n % 3].get("/team").bearer(&token)).await, 3);

    gateways[0].admin("PUT", "/admin/tenants/metered").json(json!({"tier": "paid"})).await.expect(200);
    for gateway in &gateways {
        until_status(200, || metered.call(gateway)).await;
    }
    let user = cluster.name_on(doomed, |user| format!("rbac:{user}:direct")).await;
    direct_writes_take_hold(&platform, &gateways[1], &user, async |command| cluster.run(command).await).await;
}

#[tokio::test]
async fn every_master_is_watched_and_purged() {
    let (platform, cluster) = (Platform::new(), Cluster::masters_only().await);
    let seeds = format!("redis://127.0.0.1:{},{}", free_port(), cluster.nodes[1].address());
    let gateway = platform.gateway(&seeds).start().await;
    for master in 0..3 {
        let user = cluster.name_on(master, |user| format!("rbac:{user}:direct")).await;
        direct_writes_take_hold(&platform, &gateway, &user, async |command| cluster.run(command).await).await;
    }
    run(api_gateway().args(["purge", "rbac", "--tenant", "direct", "--redis-url", &seeds])).await.expect(0);
    for node in &cluster.nodes {
        assert_eq!(node.run(&["KEYS", "rbac:*"]).await, json!([]));
    }
}

#[tokio::test]
async fn counts_and_audit_follow_their_keys_through_resharding() {
    let (platform, cluster) = (Platform::new(), Cluster::masters_only().await);
    let gateway = platform.gateway(&cluster.nodes[0].url()).env("REDIS_FAILURE_MODE", "closed").start().await;
    let key = Key::create(&gateway, "acme", "five").await;
    let (bucket, stream) = (format!("ratelimit:gcra:{}", key.hash), format!("audit:{}", key.hash));
    let until_audited = async |entries: usize| {
        let trail = async || gateway.admin("GET", &format!("/admin/audit/{}", key.hash)).await.expect(200).data();
        eventually("the audit trail", async || trail().await.as_array().unwrap().len() == entries).await;
    };
    key.call(&gateway).await.expect(200);
    until_audited(1).await;

    let moves = [cluster.begin_moving(&bucket).await, cluster.begin_moving(&stream).await];
    assert_eq!(passes(2, |_| key.call(&gateway)).await, 2);
    until_audited(3).await;
    for migration in moves {
        migration.finish().await;
    }
    assert_eq!(passes(10, |_| key.call(&gateway)).await, 2);
    until_audited(5).await;
}

#[tokio::test]
async fn one_frozen_master_leaves_the_other_slots_working() {
    let (platform, cluster) = (Platform::new(), Cluster::masters_only().await);
    let mut callers = Vec::new();
    for wanted in 0..3 {
        for address in (0..=255).map(|n| format!("192.0.2.{n}")) {
            if cluster.first_owner(&format!("ratelimit:gcra:ip:{address}:GET:/login:caller-minute")).await == wanted {
                callers.push(address);
                break;
            }
        }
    }
    let gateway = platform.gateway(&cluster.nodes[0].url()).env("REDIS_FAILURE_MODE", "closed").start().await;
    let login = |master: usize| gateway.get("/login").header("x-forwarded-for", &callers[master]);

    cluster.nodes[0].freeze();
    until_redis_is("disconnected", &gateway).await;
    login(0).await.expect_error(503, "gateway.dependency_unavailable");
    assert_eq!(passes(20, |n| login(1 + n % 2)).await, 6);
    cluster.nodes[0].thaw();
    until_status(200, || login(0)).await;
}

#[tokio::test]
async fn callers_of_different_slots_are_each_counted_even_on_a_cluster_of_one_master() {
    let (platform, lone, cluster) = (Platform::new(), Cluster::lone_master().await, Cluster::masters_only().await);
    for node in [&lone, &cluster.nodes[0]] {
        let gateway = platform.gateway(&node.url()).env("REDIS_FAILURE_MODE", "closed").start().await;
        assert_eq!(logins_at_once(&gateway, 20, 4).await, 60);
    }
    assert!(lone.run(&["INFO", "errorstats"]).await.to_string().contains("CROSSSLOT"));
}

#[tokio::test]
async fn audit_entries_wait_while_the_cluster_is_down() {
    let (platform, node) = (Platform::new(), Cluster::lone_master().await);
    let gateway = platform.gateway(&node.url()).start().await;
    let key = Key::create(&gateway, "acme", "paid").await;
    let length = async || redis_command(node.address(), &["XLEN", &format!("audit:{}", key.hash)]).await;
    key.call(&gateway).await.expect(200);
    eventually("the first entry", async || length().await.ok() == Some(json!(1))).await;

    node.run(&["CLUSTER", "DELSLOTS", "0"]).await;
    eventually("the cluster to be down", async || length().await.is_err()).await;
    assert_eq!(passes(5, |_| key.call(&gateway)).await, 5);
    until_redis_is("disconnected", &gateway).await;
    sleep_ms(1000).await;
    node.run(&["CLUSTER", "ADDSLOTS", "0"]).await;
    eventually("the entries", async || length().await.ok() == Some(json!(6))).await;
}
