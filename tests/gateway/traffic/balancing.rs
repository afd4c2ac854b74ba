use std::collections::{HashMap, HashSet};

use super::*;

fn named(count: usize) -> Vec<Backend> {
    (0..count).map(|name| Backend::always(Answer::json(200, name))).collect()
}

fn pool(backends: &[Backend], mut fields: Value) -> Value {
    fields["urls"] = backends.iter().map(Backend::url).collect();
    fields
}

async fn who_answers(gateway: &Gateway, requests: usize) -> Vec<Value> {
    let mut names = Vec::new();
    for _ in 0..requests {
        names.push(gateway.get("/").await.data());
    }
    names
}

#[tokio::test]
async fn round_robin_takes_turns() {
    let backends = named(3);
    let gateway = proxy(pool(&backends, json!({})), json!({})).await;
    assert_eq!(who_answers(&gateway, 6).await, [0, 1, 2, 0, 1, 2]);
}

#[tokio::test]
async fn least_request_avoids_a_busy_address() {
    let backends = named(2);
    backends[0].slow_down(NEVER as usize);
    let gateway = proxy(pool(&backends, json!({ "balance": "least_request" })), json!({})).await;
    let _busy = begin_get(&gateway, "/").await;
    wait_for_in_flight(&gateway, 1).await;
    assert_eq!(who_answers(&gateway, 4).await, [1; 4]);
}

#[tokio::test]
async fn sticky_sends_a_caller_to_the_same_address_from_every_instance() {
    let (backends, issuer) = (named(3), Issuer::start());
    let routes = routes(pool(&backends, json!({ "balance": "sticky" })), json!({ "public": false }));
    let mut homes = HashMap::new();
    for _instance in 0..2 {
        let gateway = Gateway::with_routes(&routes).issuer(&issuer).start().await;
        for user in (0..40).chain(0..40) {
            let token = issuer.token(json!({ "sub": format!("u{user}") }));
            let name = gateway.get("/").bearer(&token).await.data();
            assert_eq!(*homes.entry(user).or_insert(name.clone()), name);
        }
    }
    assert_eq!(homes.values().collect::<HashSet<_>>().len(), 3);
}

#[tokio::test]
async fn an_address_that_keeps_failing_a_caller_is_avoided_for_that_caller() {
    let backends = named(2);
    backends[0].answer(Answer::status(500));
    let gateway = proxy(pool(&backends, json!({})), json!({ "retry": 0 })).await;
    for _ in 0..6 {
        gateway.get("/").await;
    }
    assert_eq!(app_state(&gateway).await["addresses"][0]["ejected"], false);
    assert_eq!(who_answers(&gateway, 4).await, [1; 4]);
}

#[tokio::test]
async fn an_address_that_dies_with_many_requests_does_not_open_the_circuit() {
    let backends = named(2);
    backends[0].slow_down(NEVER as usize);
    let gateway = proxy(pool(&backends, json!({})), json!({ "retry": 0 })).await;
    let mut clients = Vec::new();
    for _ in 0..40 {
        clients.push(begin_get(&gateway, "/").await);
    }
    eventually("half of the requests to hang", async || backends[0].count() == 20 && backends[1].count() == 20).await;
    backends[0].stop().await;
    wait_for_in_flight(&gateway, 0).await;
    assert_eq!(who_answers(&gateway, 2).await, [1; 2]);
}

#[tokio::test]
async fn health_checks_take_an_address_out_and_bring_it_back() {
    let backends = named(2);
    let health = |status| move |seen: &Seen| Answer::json(if seen.path() == "/health" { status } else { 200 }, 0);
    let checked = pool(&backends, json!({ "health_check": { "path": "/health", "interval": 50 } }));
    let gateway = proxy(checked.clone(), json!({})).await;
    let wait_for = async |healthy: bool| {
        eventually("a verdict", async || app_state(&gateway).await["addresses"][0]["healthy"] == healthy).await;
    };

    backends[0].answer_with(health(503));
    wait_for(false).await;
    reload(&gateway, routes(checked, json!({}))).await;
    assert_eq!(who_answers(&gateway, 4).await, [1; 4]);

    backends[0].answer_with(health(200));
    wait_for(true).await;
    assert!(who_answers(&gateway, 4).await.contains(&json!(0)));
    gateway.wait_for_line("backend_address_healthy").await;
}

#[tokio::test]
async fn a_removed_backend_is_no_longer_checked() {
    let (old, new) = (Backend::echo(), Backend::echo());
    let checked = |backend: &Backend| json!({ "url": backend.url(), "health_check": { "path": "/", "interval": 50 } });
    let gateway = proxy(checked(&old), json!({})).await;
    eventually("a check", async || old.count() > 0).await;
    reload(&gateway, routes(checked(&new), json!({}))).await;
    eventually("checks of the new address alone", async || {
        let before = (old.count(), new.count());
        eventually("more checks", async || new.count() >= before.1 + 5).await;
        old.count() == before.0
    })
    .await;
}

#[tokio::test]
async fn max_concurrency_is_held_until_the_body_ends() {
    let backend = Manual::start().await;
    let gateway = proxy(json!({ "url": backend.url(), "max_concurrency": 1 }), json!({})).await;
    let mut client = begin_get(&gateway, "/").await;
    let mut serving = backend.accept_request().await;
    gateway.get("/").await.expect_error(503, "upstream.overloaded");

    serving.send(CHUNKED_TEXT).await;
    serving.send_chunk("first").await;
    client.read_until("first").await.unwrap();
    gateway.get("/").await.expect_error(503, "upstream.overloaded");

    serving.send_chunk("").await;
    client.read_until("0\r\n\r\n").await.unwrap();
    let mut next = begin_get(&gateway, "/").await;
    serving.read_request().await.unwrap();
    serving.send(OK).await;
    next.read_reply().await.unwrap().expect(200);
}
