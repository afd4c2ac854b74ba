//! Name servers that fail, and names that are gone.

use std::time::Instant;

use super::*;

#[tokio::test]
async fn no_kind_of_outage_takes_the_addresses_away() {
    let backend = Backend::echo();
    // A header that promises one question, whose name then points at itself.
    let looping = b"\x81\x80\0\x01\0\x01\0\0\0\0\xc0\x0c\0\x21\0\x01".to_vec();
    let codes = [ResponseCode::ServFail, ResponseCode::Refused, ResponseCode::FormErr, ResponseCode::Unknown(15)];
    let others = [Fault::Silence, Fault::Bytes(Vec::new()), Fault::Bytes(vec![0xff; 300]), Fault::Bytes(looping)];
    let outage = async |fault| {
        let dns = NameServer::start(on_one_node(&[(1, 1, port(&backend))])).await;
        let gateway = asking(dns.address, json!(SERVICE_URL)).start().await;
        gateway.get("/").await.expect(200);
        dns.fail("", fault);
        gateway.wait_for_line("backend_name_unresolved").await;
        gateway.get("/").await.expect(200);
        assert!(lookups(&gateway, "error").await > 0.0 && lookups(&gateway, "no_such_name").await == 0.0);
        dns.recover();
        gateway.wait_for_line("backend_name_resolved").await;
    };
    join_all(codes.map(Fault::Code).into_iter().chain(others).map(outage)).await;
}

#[tokio::test]
async fn a_server_that_is_dead_or_declines_is_passed_over() {
    let backend = Backend::echo();
    let (declining, good) =
        (NameServer::start([]).await, NameServer::start(on_one_node(&[(1, 1, port(&backend))])).await);
    declining.fail("", Fault::Code(ResponseCode::Refused));
    let servers = format!("127.0.0.1:{},{},{}", free_port(), declining.address, good.address);
    let gateway = Gateway::with_routes(routes(json!(SERVICE_URL))).env("DNS_SERVERS", servers).start().await;
    gateway.get("/").await.expect(200);
    assert!(declining.asked("SRV") > 0 && lookups(&gateway, "error").await == 0.0);
}

#[tokio::test]
async fn a_reload_during_an_outage_keeps_the_addresses_and_a_removed_backend_has_none() {
    let backend = Backend::echo();
    let dns = NameServer::start(on_one_node(&[(1, 1, port(&backend))])).await;
    let gateway = asking(dns.address, json!(SERVICE_URL)).start().await;
    gateway.get("/").await.expect(200);
    dns.fail("", Fault::Code(ResponseCode::ServFail));
    gateway.reload(routes(json!({ "url": format!("{SERVICE_URL}/v2"), "protocol": "http2" }))).await;
    assert_eq!(gateway.get("/a").await.data()["target"], "/v2/a");

    let count = async || gateway.metric("gateway_backend_addresses", &[("backend_service", "app")]).await;
    assert_eq!(count().await, 1.0);
    let other = json!({ "backends": { "other": backend.url() }, "/**": { "backend": "other", "public": true } });
    gateway.reload(other).await;
    eventually("no address to be counted", async || {
        // A worker may keep the old routes until its next request.
        gateway.get("/").await.expect(200);
        count().await == 0.0
    })
    .await;
}

/// The only test that waits out the 30 s. An ordinary name, an SRV name and an SRV target vanish together.
#[tokio::test]
async fn a_name_that_has_not_existed_for_thirty_seconds_has_no_address_until_it_returns() {
    let backend = Backend::echo();
    let zone = || on_one_node(&[(1, 1, port(&backend))]);
    let vanish = async |(url, left): (String, Vec<Record>)| {
        let dns = NameServer::start(zone()).await;
        let gateway = asking(dns.address, json!(url)).start().await;
        gateway.get("/").await.expect(200);
        let gone_at = Instant::now();
        dns.publish(left);
        sleep_ms(25_000).await;
        eventually("requests to fail", async || gateway.get("/").await.status == 502).await;
        assert!(gone_at.elapsed().as_secs() >= 30 && addresses(&gateway).await.is_empty());
        assert!(lookups(&gateway, "no_such_name").await > 0.0);

        dns.publish(zone());
        eventually("requests to pass", async || gateway.get("/").await.status == 200).await;
    };
    let cases = [
        (format!("http://node.test:{}", port(&backend)), Vec::new()),
        (SERVICE_URL.into(), vec![host(SERVICE, "127.0.0.1")]),
        (SERVICE_URL.into(), vec![srv(1, 1, port(&backend), "node.test")]),
    ];
    join_all(cases.map(vanish)).await;
}
