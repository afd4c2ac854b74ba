use rustix::process::{Pid, Resource, Rlimit, prlimit};

use super::*;

/// A connection with a request whose body never ends, which holds it open.
async fn occupy(gateway: &Gateway) -> Wire {
    let mut wire = Wire::connect(gateway.address).await;
    wire.send("POST /open HTTP/1.1\r\nHost: a\r\nContent-Length: 2\r\n\r\n1").await;
    wire
}

async fn serves_again(gateway: &Gateway) {
    eventually("room for a request", async || {
        let mut wire = Wire::connect(gateway.address).await;
        wire.send(get("/open", "")).await;
        wire.read_reply().await.is_some_and(|reply| reply.status == 200)
    })
    .await;
}

#[tokio::test]
async fn past_max_connections_requests_get_503_while_probes_answer_and_room_comes_back() {
    let (backend, issuer) = (Backend::echo(), Issuer::start());
    let gateway =
        Gateway::with_routes(routes(&backend)).issuer(&issuer).env("MAX_CONNECTIONS", 4).start_unready().await;
    let mut held = Vec::new();
    for _ in 0..4 {
        held.push(occupy(&gateway).await);
    }

    let shed = gateway.raw_get("/open").await;
    shed.expect_error(503, "upstream.overloaded");
    assert_eq!((shed.header("retry-after"), shed.header("connection")), (Some("1"), Some("close")));
    gateway.raw_get("/healthz").await.expect(200);

    held[0].send("2").await;
    held[0].read_reply().await.unwrap().expect(200);
    drop(held);
    serves_again(&gateway).await;
    assert!(gateway.metric("gateway_shed_connections_total", &[]).await >= 2.0);
}

#[tokio::test]
async fn silent_and_half_sent_connections_give_way_when_the_port_is_full() {
    let (backend, issuer) = (Backend::echo(), Issuer::start());
    let gateway =
        Gateway::with_routes(routes(&backend)).issuer(&issuer).env("MAX_CONNECTIONS", 1).start_unready().await;

    for sent in ["", "GET /open HTTP/1.1\r\nHost:", &get("/open", "")] {
        let mut wire = Wire::connect(gateway.address).await;
        wire.send(sent).await;
        let received = wire.read_to_end().await;
        assert_eq!(received.starts_with(b"HTTP/1.1"), sent.ends_with("\r\n\r\n"), "{sent:?}");
    }
    serves_again(&gateway).await;
}

#[tokio::test]
async fn running_out_of_file_descriptors_opens_no_circuit_and_passes() {
    let (backend, issuer) = (Backend::echo(), Issuer::start());
    let gateway = Gateway::with_routes(routes(&backend)).issuer(&issuer).start().await;
    let mut early = Wire::connect(gateway.address).await;
    early.send(get("/healthz", "")).await;
    early.read_reply().await.unwrap().expect(200);
    let pid = Pid::from_raw(gateway.pid() as i32);
    prlimit(pid, Resource::Nofile, Rlimit { current: Some(48), maximum: Some(48) }).unwrap();

    let mut held = Vec::new();
    for _ in 0..64 {
        held.push(Wire::connect(gateway.address).await);
    }
    gateway.wait_for_line("cannot accept a connection").await;
    for _ in 0..30 {
        early.send(get("/open", "")).await;
        early.read_reply().await.unwrap().expect_error(503, "upstream.overloaded");
    }

    drop(held);
    serves_again(&gateway).await;
}

#[tokio::test]
async fn an_http2_client_is_told_its_limit_of_streams() {
    let (backend, issuer) = (Backend::echo(), Issuer::start());
    let gateway = Gateway::with_routes(routes(&backend)).issuer(&issuer).start().await;
    let mut wire = Wire::connect(gateway.address).await;
    wire.send(b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\x04\0\0\0\0\0").await;

    let frame = wire.read_exact(9).await.unwrap();
    let settings = wire.read_exact(frame[2].into()).await.unwrap();
    const MAX_CONCURRENT_STREAMS_256: [u8; 6] = [0, 3, 0, 0, 1, 0];
    assert!(settings.chunks(6).any(|setting| setting == MAX_CONCURRENT_STREAMS_256), "{settings:?}");
}
