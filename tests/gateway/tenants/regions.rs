//! A drill of two regions, each with its own Redis and gateways.

use super::*;

#[tokio::test]
async fn two_regions_are_provisioned_together_and_one_is_lost_alone() {
    let (platform, mut redis, month) =
        (Platform::new(), [Redis::start().await, Redis::start().await], this_month().await);
    let urls = redis.each_ref().map(Redis::url);
    let tiers =
        json!({ "tiers": { "plan": { "rate_per_sec": 1000, "burst": 5000, "daily_quota": -1, "monthly_quota": 30 } } });
    let start =
        |region: usize, mode| platform.with(&urls[region], tiers.clone()).env("REDIS_FAILURE_MODE", mode).start();
    let kept = [start(0, "open").await, start(0, "closed").await];
    let lost = [start(1, "open").await, start(1, "closed").await];

    // Provisioning: each region admits every key, and has the whole quota to itself.
    eventually("the tiers in Redis", async || redis[0].run(&["EXISTS", "routes:document"]).await == 1).await;
    let create = ["keys", "create", "--tenant", "acme", "--tier", "free", "--json"];
    let new_key = async || Key::from_json(&manage(&create, &urls).await.expect(0).json());
    let (key, leaked, unused) = (new_key().await, new_key().await, new_key().await);
    manage(&["tenants", "set", "acme", "--tier", "plan"], &urls).await.expect(0);
    for region in [&kept, &lost] {
        assert_eq!((key.passes(region, 8).await, leaked.passes(region, 2).await), (8, 2));
    }
    assert_eq!(manage(&["keys", "list", "--json"], &urls).await.json()["keys"].as_array().unwrap().len(), 3);
    let usage = async |urls: &[String]| manage(&["usage", "--month", &month, "--json"], urls).await;
    assert_eq!(usage(&urls).await.json(), json!([{ "tenant_id": "acme", "used": 20 }]));

    // One region loses its Redis.
    redis[1].run(&["SAVE"]).await;
    redis[1].stop();
    for (gateway, status) in lost.iter().zip([200, 503]) {
        until_redis_is("disconnected", gateway).await;
        gateway.get("/readyz").await.expect(status);
        key.call(gateway).await.expect(status);
        unused.call(gateway).await.expect_error(503, "gateway.dependency_unavailable");
        gateway.get("/open").await.expect(200);
    }
    assert_eq!(unused.passes(&kept, 4).await, 4);
    assert!(manage(&create, &urls).await.expect(1).stderr.contains("Nothing was changed"));
    assert_eq!(usage(&urls).await.expect(1).stdout, "");
    let revoke = ["keys", "revoke", &leaked.hash];
    assert!(manage(&revoke, &urls).await.expect(1).stderr.contains(&urls[1]));
    for gateway in &kept {
        until_status(401, || leaked.call(gateway)).await;
    }
    leaked.call(&lost[0]).await.expect(200);

    // It returns: the revocation is repeated, and what it admitted meanwhile is billed.
    let forwarded = platform.backend.count();
    redis[1].restart().await;
    manage(&revoke, &urls).await.expect(0);
    for gateway in &lost {
        until_redis_is("connected", gateway).await;
        until_status(401, || leaked.call(gateway)).await;
    }
    // A revocation may take a second to hold, and the requests that passed in that time are billed too.
    let admitted = 12 + platform.backend.count() - forwarded;
    let billed = async || usage(&urls[1..]).await.json()[0]["used"] == admitted;
    eventually("the outage's requests to be billed", billed).await;

    // The region is lost whole, and all traffic goes to the other, which admits its own quota and no more.
    drop(lost);
    redis[1].stop();
    key.passes(&kept, 40).await;
    unused.call(&kept[0]).await.expect_error(429, "ratelimit.quota_exceeded");
    assert_eq!(usage(&urls[..1]).await.json()[0]["used"], 30);
}
