use super::fixtures::*;
use crate::support::*;

#[tokio::test]
async fn a_flushed_script_cache_loses_no_count() {
    let (platform, redis) = (Platform::new(), Redis::start().await);
    let gateway = platform.gateway(&redis.url()).env("REDIS_FAILURE_MODE", "closed").start().await;
    let key = Key::create(&gateway, "acme", "five").await;
    for status in [200, 200, 200, 200, 200, 429] {
        redis.run(&["SCRIPT", "FLUSH"]).await;
        key.call(&gateway).await.expect(status);
    }
}

#[tokio::test]
async fn writes_made_while_the_connections_were_cut_still_take_hold() {
    let (platform, redis) = (Platform::new(), Redis::start().await);
    let gateway = platform.gateway(&redis.url()).start().await;
    let key = Key::create(&gateway, "acme", "paid").await;
    key.call(&gateway).await.expect(200);

    gateway.signal(Signal::STOP);
    for kind in ["normal", "pubsub"] {
        redis.run(&["CLIENT", "KILL", "TYPE", kind]).await;
    }
    redis.run(&words(&tenant_config("acme", 77.0, 200, -1))).await;
    redis.run(&["HSET", &format!("apikey:{}", key.hash), "permissions", "x"]).await;
    gateway.signal(Signal::CONT);
    eventually("the new config", async || key.call(&gateway).await.header("x-ratelimit-limit") == Some("77")).await;

    redis.run(&["FLUSHALL"]).await;
    until_status(401, || key.call(&gateway)).await;
}

#[tokio::test]
async fn a_demoted_master_is_left_for_the_other_address() {
    let (platform, first, second) = (Platform::new(), Redis::start().await, Redis::start().await);
    second.run(&["REPLICAOF", "127.0.0.1", &first.port.to_string()]).await;
    let gateways = platform.fleet(&format!("{},{}", second.url(), first.url()), 2).await;
    until_limits_are_shared(&gateways).await;

    second.run(&["REPLICAOF", "NO", "ONE"]).await;
    first.run(&["REPLICAOF", "127.0.0.1", &second.port.to_string()]).await;
    until_limits_are_shared(&gateways).await;
    assert!(calls_of(&second, "evalsha").await > 0);
}

#[tokio::test]
async fn a_lone_master_that_is_demoted_counts_as_down_until_it_is_promoted() {
    let (platform, redis) = (Platform::new(), Redis::start().await);
    let gateways = platform.fleet(&redis.url(), 2).await;
    redis.run(&["REPLICAOF", "127.0.0.1", &free_port().to_string()]).await;
    assert_eq!(passes(20, |n| gateways[n % 2].get("/login")).await, 6);
    until_redis_is("disconnected", &gateways[0]).await;

    redis.run(&["REPLICAOF", "NO", "ONE"]).await;
    until_redis_is("connected", &gateways[0]).await;
    until_limits_are_shared(&gateways).await;
}

#[tokio::test]
async fn the_urls_database_is_the_one_used() {
    let (platform, redis) = (Platform::new(), Redis::start().await);
    let gateway = platform.gateway(&format!("{}/3", redis.url())).start().await;
    Key::create(&gateway, "acme", "free").await.call(&gateway).await.expect(200);
    let keyspace = redis.run(&["INFO", "keyspace"]).await.to_string();
    assert!(keyspace.contains("db3:") && !keyspace.contains("db0:"), "{keyspace}");
}

#[tokio::test]
async fn a_redis_that_restarts_empty_is_used_again_and_its_keys_are_gone() {
    let (platform, mut redis) = (Platform::new(), Redis::start().await);
    let gateways = platform.fleet(&redis.url(), 2).await;
    let lost = Key::create(&gateways[0], "acme", "five").await;
    assert_eq!(lost.passes(&gateways, 2).await, 2);

    redis.restart().await;
    until_limits_are_shared(&gateways).await;
    until_status(401, || lost.call(&gateways[1])).await;
    direct_writes_take_hold(&platform, &gateways[0], "u1", async |command| redis.run(command).await).await;
}

#[tokio::test]
async fn a_redis_that_refuses_writes_is_an_outage_to_limits() {
    let platform = Platform::new();
    for setting in ["maxmemory", "min-replicas-to-write"] {
        let redis = Redis::start().await;
        let open = platform.gateway(&redis.url()).start().await;
        let closed = platform.gateway(&redis.url()).env("REDIS_FAILURE_MODE", "closed").start().await;
        redis.run(&["CONFIG", "SET", setting, "1"]).await;
        assert_eq!(passes(10, |_| open.get("/login")).await, 3);
        closed.get("/login").await.expect_error(503, "gateway.dependency_unavailable");
        redis.run(&["CONFIG", "SET", setting, "0"]).await;
        until_status(200, || closed.get("/login")).await;
    }
}
