//! From records to addresses.

use super::*;

#[tokio::test]
async fn targets_are_found_in_the_answer_by_look_up_through_aliases_and_in_the_hosts_file() {
    let backends = [(); 4].map(|()| Backend::echo());
    let targets = ["given.test", "asked.test", "alias.test", "localhost"];
    let records = backends.iter().zip(targets).map(|(backend, target)| srv(1, 1, port(backend), target));
    let others = [host("asked.test", "127.0.0.1"), alias("alias.test", "next.test"), alias("next.test", "asked.test")];
    let dns = NameServer::start(records.chain(others)).await;
    dns.add_to_answers([host("GIVEN.test", "127.0.0.1"), host("unrelated.test", "127.0.0.9")]);
    let gateway = asking(dns.address, json!(SERVICE_URL)).start().await;
    wait_for_addresses(&gateway, &backends.each_ref()).await;
    assert_eq!(spread(&gateway, backends.each_ref(), 8).await, [2; 4]);
    assert_eq!((dns.asked("given.test"), dns.asked("localhost")), (0, 0));
}

#[tokio::test]
async fn a_target_that_fails_holds_up_no_other_and_keeps_what_it_had() {
    let (good, troubled) = (Backend::echo(), Backend::echo());
    let dns = NameServer::start([
        srv(1, 1, port(&good), "good.test"),
        srv(1, 1, port(&troubled), "troubled.test"),
        srv(0, 1, free_port(), "missing.test"),
        srv(0, 1, free_port(), "loop.test"),
        alias("loop.test", "loop.test"),
        host("good.test", "127.0.0.1"),
        host("troubled.test", "127.0.0.1"),
    ])
    .await;
    dns.fail("troubled.test", Fault::Silence);
    let gateway = asking(dns.address, json!(SERVICE_URL)).start().await;
    assert_eq!(spread(&gateway, [&good], 4).await, [4]);
    gateway.wait_for_line("backend_target_unresolved").await;

    dns.recover();
    wait_for_addresses(&gateway, &[&good, &troubled]).await;
    dns.fail("troubled.test", Fault::Code(ResponseCode::ServFail));
    let asked = dns.asked("troubled.test");
    eventually("two failures", async || dns.asked("troubled.test") >= asked + 2).await;
    assert_eq!(spread(&gateway, [&good, &troubled], 4).await, [2, 2]);
}

#[tokio::test]
async fn the_target_dot_ends_the_service_at_once_and_its_return_ends_the_open_circuit() {
    let backend = Backend::echo();
    let dns = NameServer::start(on_one_node(&[(1, 1, port(&backend))])).await;
    let settings = json!({ "url": SERVICE_URL, "circuit_breaker": { "consecutive_failures": 1 } });
    let gateway = asking(dns.address, settings).start().await;
    gateway.get("/").await.expect(200);

    dns.publish([srv(0, 0, 0, "")]);
    wait_for_lookups(&gateway, "ok").await;
    gateway.get("/").await.expect_error(502, "upstream.unreachable");
    gateway.get("/").await.expect_error(503, "upstream.circuit_open");

    dns.publish(on_one_node(&[(1, 1, port(&backend))]));
    eventually("the service", async || gateway.get("/").await.status == 200).await;
}

#[tokio::test]
async fn a_truncated_answer_is_fetched_over_tcp_and_cut_to_the_bound_by_priority() {
    let first = Backend::echo();
    let spares = (0..300).map(|_| (2, 1, free_port()));
    let dns = NameServer::start(on_one_node(&spares.chain([(1, 1, port(&first))]).collect::<Vec<_>>())).await;
    let gateway = asking(dns.address, json!(SERVICE_URL)).start().await;
    assert_eq!(spread(&gateway, [&first], 4).await, [4]);
    assert_eq!(gateway.metric("gateway_backend_addresses", &[]).await, 256.0);
}

#[tokio::test]
async fn records_are_asked_for_again_as_their_ttl_ends_and_never_for_a_request() {
    let backend = Backend::echo();
    let zone = |ttl| {
        let mut records = on_one_node(&[(1, 1, port(&backend))]);
        records.iter_mut().for_each(|record| record.ttl = ttl);
        records
    };
    for (ttl, seconds) in [(0, 1), (3, 3)] {
        let (dns, began) = (NameServer::start(zone(ttl)).await, std::time::Instant::now());
        let gateway = asking(dns.address, json!(SERVICE_URL)).start().await;
        eventually("three look-ups", async || {
            gateway.get("/").await.expect(200);
            lookups(&gateway, "ok").await >= 3.0
        })
        .await;
        assert!(began.elapsed().as_secs() >= 2 * seconds);
        assert!(dns.asked("SRV") >= 3 && dns.asked("node.test. AAAA") >= 2, "no cache answered");
    }
}

#[tokio::test]
async fn ordinary_names_follow_dns_servers_but_for_localhost() {
    let backend = Backend::echo();
    let dns = NameServer::start([alias("app.test", "node.test"), host("node.test", "127.0.0.1")]).await;
    dns.fail("AAAA", Fault::Silence);
    let url = |name| format!("http://{name}:{}", port(&backend));
    let gateway = asking(dns.address, json!(url("app.test"))).start().await;
    gateway.get("/").await.expect(200);

    dns.recover();
    dns.publish([host("app.test", "::1")]);
    let moved = BTreeSet::from([format!("[::1]:{}", port(&backend)).parse().unwrap()]);
    eventually("the new address", async || addresses(&gateway).await == moved).await;

    gateway.reload(routes(json!(url("localhost")))).await;
    gateway.get("/").await.expect(200);
    assert_eq!(dns.asked("localhost"), 0);
}
