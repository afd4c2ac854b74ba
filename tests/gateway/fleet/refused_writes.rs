//! A Redis that answers but refuses writes.

use super::fixtures::*;
use crate::support::*;

/// Ways to have writes refused, each with its kind of error.
const FAULTS: [(&str, &str); 10] = [
    ("CONFIG SET maxmemory 1", "memory"),
    ("CONFIG SET min-replicas-to-write 1", "replicas"),
    ("ACL SETUSER gateway -@write", "acl"),
    ("ACL SETUSER gateway -@scripting", "acl"),
    ("ACL SETUSER gateway -incrby", "acl"),
    ("ACL SETUSER gateway -expire", "acl"),
    ("ACL SETUSER gateway -evalsha", "acl"),
    ("ACL SETUSER gateway -set", "acl"),
    ("ACL SETUSER gateway -xadd", "acl"),
    ("ACL SETUSER gateway resetkeys ~r* ~a* ~t* ~j* %R~quota:*", "acl"),
];

async fn strike(redis: &Redis, fault: &str) {
    redis.run(&fault.split(' ').collect::<Vec<_>>()).await;
}

async fn mend(nodes: &[Redis]) {
    nodes[0].run(&["CONFIG", "SET", "maxmemory", "0", "min-replicas-to-write", "0"]).await;
    first_release_user(nodes, "").await;
}

#[tokio::test]
async fn an_idle_gateway_shows_each_refusal_and_its_end_and_leaves_no_key() {
    let (platform, nodes) = (Platform::new(), [Redis::start().await]);
    let url = first_release_user(&nodes, "").await;
    let open = platform.gateway(&url).start().await;
    let closed = platform.gateway(&url).env("REDIS_FAILURE_MODE", "closed").start().await;
    for (fault, kind) in FAULTS {
        let errors = async || open.metric("gateway_redis_errors_total", &[("kind", kind)]).await;
        let before = errors().await;
        strike(&nodes[0], fault).await;
        for (gateway, status) in [(&open, 200), (&closed, 503)] {
            until_redis_is("refusing_writes", gateway).await;
            assert_eq!(gateway.get("/readyz").await.expect(status).json()["status"], "degraded", "{fault}");
        }
        assert!(errors().await > before, "{fault}");
        eventually("the gauge", async || open.metric("gateway_redis_refusing_writes", &[]).await == 1.0).await;
        mend(&nodes).await;
        for gateway in [&open, &closed] {
            until_redis_is("connected", gateway).await;
        }
    }
    let keys = nodes[0].run(&["KEYS", "*"]).await;
    let is_a_copy = |key: &str| (key.starts_with("routes:") || key.starts_with("jwks:")) && !key.contains("PROBE");
    assert!(keys.as_array().unwrap().iter().all(|key| is_a_copy(key.as_str().unwrap())), "{keys}");
}

#[tokio::test]
async fn a_quota_holds_meanwhile_and_redis_hears_of_every_request_once() {
    let (platform, nodes) = (Platform::new(), [Redis::start().await]);
    let (redis, gateway) = (&nodes[0], platform.gateway(&first_release_user(&nodes, "").await).start().await);
    for (index, (fault, _)) in FAULTS.into_iter().enumerate() {
        let tenant = format!("t{index}");
        let (counter, key) = (quota_key(&tenant).await, Key::create(&gateway, &tenant, "free").await);
        redis.run(&words(&tenant_config(&tenant, 1000.0, 5000, 20))).await;
        // Another instance has used some, and this one has never read the count.
        redis.run(&["SET", &counter, "5"]).await;

        strike(redis, fault).await;
        let mut passed = 0;
        for _ in 0..4 {
            passed += passes(9, |_| key.call(&gateway)).await;
            sleep_ms(150).await;
        }
        assert_eq!(passed, 15, "{fault}");
        mend(&nodes).await;
        let stream = format!("audit:{}", key.hash);
        let told = async || (redis.run(&["GET", &counter]).await, redis.run(&["XLEN", &stream]).await);
        eventually(&format!("the count after {fault}"), async || told().await == (json!("20"), json!(15))).await;
        key.call(&gateway).await.expect_error(429, "ratelimit.quota_exceeded");
        assert_eq!(told().await, (json!("20"), json!(15)), "{fault}");
    }
    assert_eq!(gateway.metric("gateway_dropped_total", &[("queue", "audit")]).await, 0.0);
}

#[tokio::test]
async fn writes_that_succeed_do_not_hide_one_that_is_forbidden() {
    let (platform, nodes) = (Platform::new(), [Redis::start().await]);
    let gateway = platform.gateway(&first_release_user(&nodes, "").await).start().await;
    let key = Key::create(&gateway, "acme", "enterprise").await;
    first_release_user(&nodes, "-xadd").await;
    until_redis_is("refusing_writes", &gateway).await;
    for _ in 0..30 {
        key.call(&gateway).await.expect(200);
        let spare = Key::create(&gateway, "acme", "free").await;
        gateway.admin("DELETE", &format!("/admin/keys/{}", spare.hash)).await.expect(200);
        assert_eq!(gateway.get("/readyz").await.json()["redis"], "refusing_writes");
        sleep_ms(60).await;
    }
}

#[tokio::test]
async fn an_acl_without_provisioning_counts_only_from_its_first_refusal() {
    let (platform, nodes) = (Platform::new(), [Redis::start().await]);
    let url = first_release_user(&nodes, "-hset").await;
    let gateway = platform.gateway(&url).env("REDIS_FAILURE_MODE", "closed").start().await;
    gateway.admin("PUT", "/admin/tenants/acme").json(json!({"tier": "paid"})).await.expect(503);
    gateway.wait_for_line("the ACL forbids HSET on tenant keys").await;
    until_redis_is("refusing_writes", &gateway).await;
    mend(&nodes).await;
    gateway.ready().await;
}

#[tokio::test]
async fn records_are_read_and_watched_while_redis_cannot_save() {
    let (platform, redis) = (Platform::new(), Redis::with_args(&["--save", "3600 1"]).await);
    let gateway = platform.gateway(&redis.url()).start().await;
    let key = Key::create(&gateway, "acme", "paid").await;
    let directory = redis.run(&["CONFIG", "GET", "dir"]).await;
    std::fs::create_dir(format!("{}/dump.rdb", directory[1].as_str().unwrap())).unwrap();
    redis.run(&["BGSAVE"]).await;
    until_redis_is("refusing_writes", &gateway).await;
    assert!(gateway.metric("gateway_redis_errors_total", &[("kind", "persistence")]).await > 0.0);

    let watches = calls_of(&redis, "client|tracking").await;
    sleep_ms(1000).await;
    key.call(&gateway).await.expect(200);
    assert_eq!(calls_of(&redis, "client|tracking").await, watches);
    redis.run(&["CONFIG", "SET", "stop-writes-on-bgsave-error", "no"]).await;
    until_redis_is("connected", &gateway).await;
}

#[tokio::test]
async fn one_full_master_of_a_cluster_shows_and_leaves_the_others_limits_working() {
    let (platform, cluster) = (Platform::new(), Cluster::masters_only().await);
    let gateway = platform.gateway(&cluster.nodes[0].url()).env("REDIS_FAILURE_MODE", "closed").start().await;
    cluster.nodes[2].run(&["CONFIG", "SET", "maxmemory", "1"]).await;
    until_redis_is("refusing_writes", &gateway).await;
    for (master, status) in [(1, 200), (2, 503)] {
        let tenant =
            cluster.name_on(master, |tenant| format!("ratelimit:gcra:tenant:{tenant}:GET:/team:tenant-minute")).await;
        gateway.get("/team").bearer(&platform.token("u1", &tenant)).await.expect(status);
    }
    cluster.nodes[2].run(&["CONFIG", "SET", "maxmemory", "0"]).await;
    until_redis_is("connected", &gateway).await;
}
