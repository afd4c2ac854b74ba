//! Looking a refusal up on another instance than the one that made it.

use futures_util::{StreamExt, future::join_all, stream};

use super::*;
use crate::fleet::fixtures::{Cluster, first_release_user, until_redis_is};

async fn instance(backend: &Backend, redis_url: &str) -> Gateway {
    Gateway::with_routes(simple_routes(backend)).env("REDIS_URL", redis_url).admin().start().await
}

fn refuse(gateway: &Gateway, trace_id: &str) -> Call {
    gateway.get("/guarded").header("x-trace-id", trace_id)
}

#[tokio::test]
async fn any_instance_answers_under_the_first_acl_and_says_when_it_cannot_know() {
    let (backend, redis) = (Backend::echo(), [Redis::start().await]);
    let url = first_release_user(&redis, "").await;
    let (first, second) = (instance(&backend, &url).await, instance(&backend, &url).await);
    let reply = refuse(&first, "one").await;
    for found in join_all((0..100).map(|_| kept(&second, &reply))).await {
        assert_eq!((&found["route"], &found["count"]), (&json!("/guarded"), &json!(1)));
    }
    assert_eq!(kept(&second, &reply).await["instance"], status(&first).await["instance"]);
    for unknown in ["two", "%00%0A", &"x".repeat(200)] {
        look_up(&second, unknown).await.expect_error(404, "admin.not_found");
    }
    for gateway in [&first, &second] {
        assert_eq!(gateway.metric("gateway_events_total", &[]).await, 0.0);
    }

    first.signal(Signal::STOP);
    let unanswered = look_up(&second, "one").await.expect_error(404, "admin.not_found");
    assert!(unanswered["reason"].as_str().unwrap().ends_with("and may have it: 1."), "{unanswered}");
    assert_eq!(kept(&second, &refuse(&second, "own").await).await["partial"], true);
    first.signal(Signal::CONT);

    redis[0].stop();
    until_redis_is("disconnected", &second).await;
    look_up(&second, "one").await.expect_error(503, "gateway.dependency_unavailable");
    assert_eq!(kept(&first, &reply).await["partial"], true);
}

#[tokio::test]
async fn a_deployment_on_another_database_learns_nothing() {
    let (backend, redis) = (Backend::echo(), Redis::start().await);
    let on = async |database: u8| instance(&backend, &format!("{}/{database}", redis.url())).await;
    let (first, second, stranger) = (on(1).await, on(1).await, on(2).await);
    let reply = refuse(&first, "one").await;
    assert_eq!(kept(&second, &reply).await["count"], 1);
    look_up(&stranger, "one").await.expect_error(404, "admin.not_found");
}

#[tokio::test]
async fn it_works_on_a_cluster() {
    let (backend, cluster) = (Backend::echo(), Cluster::masters_only().await);
    let gateways = join_all(cluster.nodes.iter().map(async |node| instance(&backend, &node.url()).await)).await;
    let reply = refuse(&gateways[0], "one").await;
    for gateway in &gateways {
        assert_eq!(kept(gateway, &reply).await["count"], 1);
    }
    look_up(&gateways[1], "two").await.expect_error(404, "admin.not_found");
}

#[tokio::test]
async fn a_repeated_id_gives_the_newest_and_lists_the_others() {
    let (backend, redis) = (Backend::echo(), Redis::start().await);
    let (first, second) = (instance(&backend, &redis.url()).await, instance(&backend, &redis.url()).await);
    let repeat = async |gateway: &Gateway, n: usize| gateway.get(&format!("/{n}")).header("x-trace-id", "same").await;
    for n in 0..25 {
        repeat(if n % 2 == 0 { &second } else { &first }, n).await.expect(404);
    }
    let both_answered =
        async || Some(look_up(&first, "same").await.data()).filter(|found| found["instances_answered"] == 2);
    let found = eventually_some("both instances' answers", both_answered).await;
    assert_eq!((&found["path"], &found["count"]), (&json!("/24"), &json!(25)));
    let others: Vec<_> = found["others"].as_array().unwrap().iter().map(|other| other["path"].clone()).collect();
    assert_eq!(others, (5..24).rev().map(|n| json!(format!("/{n}"))).collect::<Vec<_>>());
}

#[tokio::test]
async fn a_flood_leaves_exactly_the_last_thousand_and_writes_nothing_to_redis() {
    let (backend, redis) = (Backend::echo(), Redis::start().await);
    let (first, second) = (instance(&backend, &redis.url()).await, instance(&backend, &redis.url()).await);
    let flood = |count: usize| {
        let calls = stream::iter(0..count).map(|_| first.get("/guarded").into_future()).buffer_unordered(8);
        calls.for_each(async |reply| _ = reply.expect(401))
    };
    let mut monitor = redis.monitor().await;
    flood(2000).await;
    refuse(&first, "gone").await;
    refuse(&first, "oldest").await;
    flood(999).await;
    first.get("/open").await.expect(200);
    // The probes of Redis's health and the copy of the rules go on, whatever the requests.
    let commands = monitor.commands().await;
    let is_write = |line: &&String| {
        ["PUBLISH", "SET", "HSET", "XADD", "INCRBY"].iter().any(|verb| line.contains(&format!("] \"{verb}\"")))
    };
    let writes: Vec<_> = commands.iter().filter(is_write).filter(|line| !line.contains("\"routes:")).collect();
    assert!(writes.is_empty() && commands.len() < 1000, "{} commands, with {writes:#?}", commands.len());

    look_up(&second, "oldest").await.expect(200);
    look_up(&second, "gone").await.expect(404);
}

#[tokio::test]
async fn its_messages_are_no_events_and_broken_ones_do_no_harm() {
    let (backend, redis) = (Backend::echo(), Redis::start().await);
    let gateway = instance(&backend, &redis.url()).await;
    let reply = refuse(&gateway, "one").await;
    let question = json!({ "event": "gateway.refusal.asked", "from": "p", "id": "q", "trace_id": "one" });
    let answer = json!({ "event": "gateway.refusal.answered", "from": "p", "id": "q", "refusals": 7, "count": -1 });
    let mut monitor = redis.monitor().await;
    for message in [&question, &answer] {
        assert_eq!(gateway.admin("POST", "/admin/events").json(message.clone()).await.data()["result"], "ignored");
    }
    assert!(monitor.commands().await.iter().all(|line| !line.contains("PUBLISH")));

    for message in
        [answer, merged(question.clone(), json!({ "trace_id": [] })), merged(question, json!({ "id": null }))]
    {
        redis.run(&["PUBLISH", "gateway:events", &message.to_string()]).await;
    }
    assert_eq!(kept(&gateway, &reply).await["count"], 1);
    assert_eq!(gateway.metric("gateway_events_total", &[("source", "redis")]).await, 0.0);
    assert_eq!(gateway.metric("gateway_events_total", &[("result", "unknown")]).await, 0.0);
}
