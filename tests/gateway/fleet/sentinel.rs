use super::fixtures::*;
use crate::support::*;

#[tokio::test]
async fn gateways_follow_a_failover_after_the_masters_death() {
    let (platform, sentinel) = (Platform::new(), Sentinel::start().await);
    let gateways = platform.fleet(&sentinel.url(), 2).await;
    let key = Key::create(&gateways[0], "acme", "five").await;
    assert_eq!(key.passes(&gateways, 2).await, 2);
    sentinel.master.run(&["SET", "marker", "1"]).await;
    eventually("replication", async || sentinel.replica.run(&["GET", "marker"]).await == "1").await;

    sentinel.master.stop();
    sentinel.until_replica_is_master().await;
    until_limits_are_shared(&gateways).await;
    assert_eq!(key.passes(&gateways, 20).await, 3);
    let created = run(api_gateway()
        .args(["keys", "create", "--tenant", "b", "--tier", "free", "--json"])
        .env("REDIS_URL", sentinel.url()))
    .await;
    Key::from_json(&created.expect(0).json()).call(&gateways[1]).await.expect(200);
}

#[tokio::test]
async fn gateways_leave_a_master_that_is_replaced_while_it_runs_on() {
    let (platform, sentinel) = (Platform::new(), Sentinel::start().await);
    let gateways = platform.fleet(&sentinel.url(), 2).await;
    sentinel.fail_over().await;
    for gateway in &gateways {
        gateway.wait_for_line(&sentinel.replica.address().to_string()).await;
    }
    direct_writes_take_hold(&platform, &gateways[0], "u1", async |command| sentinel.replica.run(command).await).await;
    until_limits_are_shared(&gateways).await;
}

#[tokio::test]
async fn the_master_stays_in_use_when_every_sentinel_is_down() {
    let (platform, sentinel) = (Platform::new(), Sentinel::start().await);
    let gateway = platform.gateway(&sentinel.url()).env("REDIS_FAILURE_MODE", "closed").start().await;
    sentinel.process.kill();
    gateway.wait_for_line("cannot find the Redis masters").await;
    direct_writes_take_hold(&platform, &gateway, "u1", async |command| sentinel.master.run(command).await).await;
}

#[tokio::test]
async fn a_sentinels_own_password_and_a_wrong_name_are_understood() {
    let sentinel = Sentinel::start().await;
    redis_command(sentinel.address, &["ACL", "SETUSER", "default", ">outer"]).await.unwrap();
    let show = async |rest: &str| {
        let url = format!("redis+sentinel://{}/{rest}", sentinel.address);
        run(api_gateway().args(["tenants", "show", "acme", "--redis-url", &url])).await
    };
    show("main?sentinel_password=outer").await.expect(0);
    let user = ["ACL", "SETUSER", "asker", "on", ">inner", "+sentinel|get-master-addr-by-name"];
    let mut wire = Wire::connect(sentinel.address).await;
    wire.send(format!("AUTH outer\r\n{}\r\n", user.join(" "))).await;
    wire.read_until("+OK\r\n+OK\r\n").await.unwrap();
    show("main?sentinel_username=asker&sentinel_password=inner").await.expect(0);
    assert!(show("main").await.expect(1).stderr.contains("Authentication required"));
    assert!(show("other?sentinel_password=outer").await.expect(1).stderr.contains("no master named other"));
}
