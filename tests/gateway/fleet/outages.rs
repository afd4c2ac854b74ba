use super::fixtures::*;
use crate::support::*;

#[derive(Clone, Copy)]
enum Fault {
    Dead,
    Frozen,
}

impl Fault {
    async fn strike(self, redis: &Redis) {
        redis.run(&["SAVE"]).await;
        match self {
            Self::Dead => redis.stop(),
            Self::Frozen => redis.freeze(),
        }
    }

    async fn mend(self, redis: &mut Redis) {
        match self {
            Self::Dead => redis.restart().await,
            Self::Frozen => redis.thaw(),
        }
    }
}

async fn until_breaker_is(open: f64, gateway: &Gateway) {
    let gauge = async || gateway.metric("gateway_circuit_breaker_open", &[("target", "redis")]).await;
    eventually("the breaker's gauge", async || gauge().await == open).await;
}

async fn open_mode_limits_each_instance(fault: Fault) {
    let (platform, mut redis) = (Platform::new(), Redis::start().await);
    let gateways = platform.fleet(&redis.url(), 2).await;
    let (known, unseen) =
        (Key::create(&gateways[0], "acme", "paid").await, Key::create(&gateways[0], "acme", "paid").await);
    for gateway in &gateways {
        known.call(gateway).await.expect(200);
    }

    fault.strike(&redis).await;
    assert_eq!(passes(20, |n| gateways[n % 2].get("/login")).await, 6);
    for gateway in &gateways {
        until_breaker_is(1.0, gateway).await;
        let readiness = gateway.get("/readyz").await.expect(200).json();
        assert_eq!((&readiness["status"], &readiness["redis"]), (&json!("degraded"), &json!("disconnected")));
        known.call(gateway).await.expect(200);
        // Limits open; authentication does not.
        unseen.call(gateway).await.expect_error(503, "gateway.dependency_unavailable");
        let stranger = platform.token("stranger", "acme");
        gateway.get("/me").bearer(&stranger).await.expect_error(503, "gateway.dependency_unavailable");
    }

    fault.mend(&mut redis).await;
    until_limits_are_shared(&gateways).await;
    until_breaker_is(0.0, &gateways[0]).await;
    until_status(200, || unseen.call(&gateways[0])).await;
}

async fn closed_mode_refuses_what_is_limited(fault: Fault) {
    let (platform, mut redis) = (Platform::new(), Redis::start().await);
    let gateway = platform.gateway(&redis.url()).env("REDIS_FAILURE_MODE", "closed").start().await;
    let key = Key::create(&gateway, "acme", "paid").await;
    key.call(&gateway).await.expect(200);

    fault.strike(&redis).await;
    gateway.get("/login").await.expect_error(503, "gateway.dependency_unavailable");
    key.call(&gateway).await.expect_error(503, "gateway.dependency_unavailable");
    gateway.get("/open").await.expect(200);
    until_status(503, || gateway.get("/readyz")).await;

    fault.mend(&mut redis).await;
    gateway.ready().await;
    until_status(200, || key.call(&gateway)).await;
}

#[tokio::test]
async fn open_with_a_dead_redis() {
    open_mode_limits_each_instance(Fault::Dead).await;
}

#[tokio::test]
async fn open_with_a_frozen_redis() {
    open_mode_limits_each_instance(Fault::Frozen).await;
}

#[tokio::test]
async fn closed_with_a_dead_redis() {
    closed_mode_refuses_what_is_limited(Fault::Dead).await;
}

#[tokio::test]
async fn closed_with_a_frozen_redis() {
    closed_mode_refuses_what_is_limited(Fault::Frozen).await;
}

#[tokio::test]
async fn an_open_breaker_sends_no_requests_call_to_redis() {
    let (platform, redis) = (Platform::new(), Redis::start().await);
    let gateway = platform.gateway(&redis.url()).start().await;
    redis.freeze();
    until_breaker_is(1.0, &gateway).await;
    assert_eq!(passes(20, |n| gateway.get("/login").header("x-forwarded-for", &format!("192.0.2.{n}"))).await, 20);
    redis.thaw();
    until_breaker_is(0.0, &gateway).await;
    assert_eq!(calls_of(&redis, "evalsha").await, 0);
}

#[tokio::test]
async fn a_quota_counts_on_through_an_outage_and_redis_hears_of_it() {
    let (platform, mut redis, counter) = (Platform::new(), Redis::start().await, quota_key("acme").await);
    let gateway = platform.gateway(&redis.url()).start().await;
    redis.run(&words(&tenant_config("acme", 1000.0, 5000, 10))).await;
    let key = Key::create(&gateway, "acme", "free").await;
    assert_eq!(passes(4, |_| key.call(&gateway)).await, 4);

    Fault::Dead.strike(&redis).await;
    until_redis_is("disconnected", &gateway).await;
    assert_eq!(passes(20, |_| key.call(&gateway)).await, 6);
    redis.restart().await;
    eventually("the count to be corrected", async || redis.run(&["GET", &counter]).await == "10").await;
}

#[tokio::test]
async fn a_gateway_that_starts_before_redis_keeps_trying() {
    let (platform, mut redis) = (Platform::new(), Redis::start().await);
    redis.stop();
    let gateway = platform.gateway(&redis.url()).start_unready().await;
    gateway.wait_for_line("cannot find the Redis masters").await;
    gateway.get("/readyz").await.expect(503);
    redis.restart().await;
    gateway.ready().await;
    Key::create(&gateway, "acme", "free").await.call(&gateway).await.expect(200);
}

#[tokio::test]
async fn a_known_key_serves_while_a_restarted_redis_loads_its_data() {
    let slow_loading = ["--key-load-delay", "100000", "--loading-process-events-interval-bytes", "1024"];
    let (platform, mut redis) = (Platform::new(), Redis::start().await);
    let gateway = platform.gateway(&redis.url()).start().await;
    let key = Key::create(&gateway, "acme", "paid").await;
    key.call(&gateway).await.expect(200);
    let fill = "for n = 1, 1000 do redis.call('SET', n, string.rep('x', 1024)) end";
    redis.run(&["CONFIG", "SET", "rdbcompression", "no"]).await;
    redis.run(&["EVAL", fill, "0"]).await;
    redis.run(&["SAVE"]).await;

    redis.restart_without_waiting(&slow_loading);
    eventually("the gateway to try tracking twice", async || {
        let stats = redis_command(redis.address(), &["INFO", "commandstats"]).await;
        stats.is_ok() && calls_of(&redis, "client|tracking").await >= 2
    })
    .await;
    until_redis_is("disconnected", &gateway).await;
    key.call(&gateway).await.expect(200);
}
