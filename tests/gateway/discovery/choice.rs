//! Priorities and weights.

use super::*;

#[tokio::test]
async fn a_later_priority_serves_only_while_the_earlier_one_is_out() {
    let (first, second) = (Backend::echo(), Backend::echo());
    let dns = NameServer::start(on_one_node(&[(20, 100, port(&second)), (10, 1, port(&first))])).await;
    let mut routes = routes(json!({ "url": SERVICE_URL, "health_check": { "path": "/up", "interval": 100 } }));
    routes["/**"]["retry"] = json!(1);
    let gateway = Gateway::with_routes(routes).env("DNS_SERVERS", dns.address).start().await;
    assert_eq!(spread(&gateway, [&first, &second], 10).await, [10, 0]);

    first.answer_with(|seen| Answer::status(if seen.path() == "/up" { 200 } else { 500 }));
    assert_eq!(spread(&gateway, [&first, &second], 1).await, [1, 1], "a retry");
    first.answer(Answer::status(500));
    gateway.wait_for_line("backend_address_unhealthy").await;
    assert_eq!(spread(&gateway, [&first, &second], 10).await, [0, 10]);

    first.answer_with(Answer::echo);
    gateway.wait_for_line("backend_address_healthy").await;
    assert_eq!(spread(&gateway, [&first, &second], 10).await, [10, 0]);
}

#[tokio::test]
async fn new_weights_and_priorities_keep_health_and_connections() {
    let (a, b, sick) = (Backend::echo(), Backend::echo(), Backend::always(Answer::status(500)));
    let zone =
        |of_a, of_b, of_sick| on_one_node(&[(5, of_a, port(&a)), (5, of_b, port(&b)), (of_sick, 1, port(&sick))]);
    let dns = NameServer::start(zone(30, 10, 5)).await;
    let backend = json!({ "url": SERVICE_URL, "idle_timeout": 600_000, "circuit_breaker": false });
    let gateway = asking(dns.address, backend).env("WORKERS", 1).start().await;
    wait_for_addresses(&gateway, &[&a, &b, &sick]).await;
    sick.stop().await;
    eventually("an ejection", async || gateway.get("/").await.status == 502).await;
    sick.resume();
    sick.answer_with(Answer::echo);
    let ejected_at = std::time::Instant::now();

    dns.publish(zone(0, 10, 6));
    let is_changed = |entry: &&Value| entry["srv"] == json!({ "target": "node.test", "priority": 6, "weight": 1 });
    let changed =
        eventually_some("the change", async || described(&gateway).await.iter().find(is_changed).cloned()).await;
    // An ejection ends by itself after 10 s, which a loaded machine may have taken.
    assert!(changed["ejected"] == true || ejected_at.elapsed().as_secs() >= 8);
    assert!(spread(&gateway, [&a, &b], 100).await[1] >= 99);

    dns.publish(zone(30, 10, 6));
    wait_for_lookups(&gateway, "ok").await;
    let [of_a, of_b] = spread(&gateway, [&a, &b], 100).await;
    assert!((73..=77).contains(&of_a) && of_a + of_b == 100, "{of_a} and {of_b}");
    assert_eq!((a.connections(), b.connections()), (1, 1));
}

#[tokio::test]
async fn a_fixed_url_stands_beside_the_first_priority() {
    let (fixed, first, second) = (Backend::echo(), Backend::echo(), Backend::echo());
    let dns = NameServer::start(on_one_node(&[(10, 500, port(&first)), (20, 1, port(&second))])).await;
    let gateway = asking(dns.address, json!({ "urls": [fixed.url(), SERVICE_URL] })).start().await;
    wait_for_addresses(&gateway, &[&fixed, &first, &second]).await;
    assert_eq!(spread(&gateway, [&fixed, &first, &second], 10).await, [5, 5, 0]);
}

#[tokio::test]
async fn a_circuit_that_failing_requests_opened_stays_open_as_an_instance_joins() {
    let (old, new) = (Backend::always(Answer::status(500)), Backend::echo());
    let dns = NameServer::start(on_one_node(&[(1, 1, port(&old))])).await;
    let breaker = json!({ "consecutive_failures": 1, "scope": "backend" });
    let gateway = asking(dns.address, json!({ "url": SERVICE_URL, "circuit_breaker": breaker })).start().await;
    gateway.get("/").await.expect_error(502, "upstream.backend_error");
    dns.publish(on_one_node(&[(1, 1, port(&old)), (1, 1, port(&new))]));
    wait_for_addresses(&gateway, &[&old, &new]).await;
    gateway.get("/").await.expect_error(503, "upstream.circuit_open");
}
