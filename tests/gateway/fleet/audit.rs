use super::fixtures::*;
use crate::support::*;

async fn length(redis: &Redis, key: &Key) -> u64 {
    redis.run(&["XLEN", &format!("audit:{}", key.hash)]).await.as_u64().unwrap()
}

#[tokio::test]
async fn admitted_requests_are_recorded_without_their_query() {
    let (platform, redis) = (Platform::new(), Redis::start().await);
    let gateway = platform.gateway(&redis.url()).start().await;
    let (key, start) = (Key::create(&gateway, "acme", "five").await, unix_now());
    let call = |_| gateway.post("/partner/a%20b?secret=1").api_key(&key.secret).header("x-forwarded-for", "192.0.2.7");
    assert_eq!(passes(9, call).await, 5);

    // Whatever is still queued is written on the way out.
    gateway.signal(Signal::TERM);
    gateway.exited().await;
    let entries = redis.run(&["XRANGE", &format!("audit:{}", key.hash), "-", "+"]).await;
    assert_eq!(entries.as_array().unwrap().len(), 5);
    let ts = entries[0][1][1].as_str().unwrap();
    assert_eq!(entries[0][1], json!(["ts", ts, "path", "/partner/a%20b", "method", "POST", "ip", "192.0.2.7"]));
    assert!((start..=unix_now()).contains(&(ts.parse::<i64>().unwrap() / 1_000_000)));
}

#[tokio::test]
async fn many_entries_are_written_once_each_and_in_order_even_if_a_stop_interrupts_them() {
    let (platform, redis) = (Platform::new(), Redis::start().await);
    let gateway = platform.gateway(&redis.url()).start().await;
    let mut keys = Vec::new();
    for _ in 0..5 {
        keys.push(Key::create(&gateway, "acme", "enterprise").await);
    }
    for _ in 0..10 {
        assert_eq!(passes(100, |n| keys[n % keys.len()].call(&gateway)).await, 100);
    }
    gateway.signal(Signal::TERM);
    gateway.exited().await;
    for key in &keys {
        let entries = redis.run(&["XRANGE", &format!("audit:{}", key.hash), "-", "+"]).await;
        let times: Vec<_> = entries.as_array().unwrap().iter().map(|entry| entry[1][1].as_str().unwrap()).collect();
        assert_eq!(times.len(), 200);
        // Two workers may queue their entries on either side of a flush.
        assert!(times.iter().zip(&times[20..]).all(|(earlier, later)| earlier < later), "{times:?}");
    }
}

#[tokio::test]
async fn a_stream_is_trimmed_to_about_a_thousand() {
    let (platform, redis) = (Platform::new(), Redis::start().await);
    let gateway = platform.gateway(&redis.url()).start().await;
    let key = Key::create(&gateway, "acme", "paid").await;
    let fill = "for n = 1, 3000 do redis.call('XADD', KEYS[1], '*', 'ts', n) end";
    redis.run(&["EVAL", fill, "1", &format!("audit:{}", key.hash)]).await;
    key.call(&gateway).await.expect(200);
    eventually("the stream to be trimmed", async || (1000..1200).contains(&length(&redis, &key).await)).await;
}

#[tokio::test]
async fn entries_wait_out_an_outage_and_those_that_redis_refuses_are_counted() {
    let (platform, mut redis) = (Platform::new(), Redis::start().await);
    let gateway = platform.gateway(&redis.url()).start().await;
    let key = Key::create(&gateway, "acme", "paid").await;
    key.call(&gateway).await.expect(200);
    eventually("the first entry", async || length(&redis, &key).await == 1).await;

    redis.run(&["SAVE"]).await;
    redis.stop();
    until_redis_is("disconnected", &gateway).await;
    assert_eq!(passes(7, |_| key.call(&gateway)).await, 7);
    redis.restart().await;
    eventually("the queued entries", async || length(&redis, &key).await == 8).await;

    redis.run(&["SET", &format!("audit:{}", key.hash), "no stream"]).await;
    assert_eq!(passes(3, |_| key.call(&gateway)).await, 3);
    let dropped = async || gateway.metric("gateway_dropped_total", &[("queue", "audit")]).await;
    eventually("the drops to be counted", async || dropped().await == 3.0).await;
}

#[tokio::test]
async fn a_stream_expires_only_with_audit_ttl_and_counts_from_its_latest_entry() {
    let (platform, redis) = (Platform::new(), Redis::start().await);
    let (keeping, expiring) = (platform.gateway(&redis.url()), platform.gateway(&redis.url()).env("AUDIT_TTL", 5000));
    let (keeping, expiring) = (keeping.start().await, expiring.start().await);
    let key = Key::create(&keeping, "acme", "paid").await;
    let stream = format!("audit:{}", key.hash);
    let ttl = async || redis.run(&["TTL", &stream]).await.as_i64().unwrap();
    key.call(&keeping).await.expect(200);
    eventually("the first entry", async || length(&redis, &key).await == 1).await;
    assert_eq!(ttl().await, -1);

    for _ in 0..2 {
        assert_eq!(passes(3, |_| key.call(&expiring)).await, 3);
        eventually("the stream's TTL", async || (4900..=5000).contains(&ttl().await)).await;
        redis.run(&["EXPIRE", &stream, "100"]).await;
    }
    eventually("every entry", async || length(&redis, &key).await == 7).await;
    assert_eq!(expiring.metric("gateway_dropped_total", &[("queue", "audit")]).await, 0.0);
}

#[tokio::test]
async fn the_in_process_store_forgets_an_idle_trail_too() {
    let platform = Platform::new();
    let gateway = platform.gateway("").env("AUDIT_TTL", 2).start().await;
    let key = Key::create(&gateway, "acme", "paid").await;
    let trail = async || gateway.admin("GET", &format!("/admin/audit/{}", key.hash)).await.expect(200).data();
    key.call(&gateway).await.expect(200);
    eventually("the entry", async || trail().await != json!([])).await;
    eventually("the trail to expire", async || trail().await == json!([])).await;
}
