//! What SIGTERM does to each kind of connection.

use tokio::net::TcpStream;

use super::*;

async fn stopping_after(backend: String, delay: u32, grace: f64) -> Gateway {
    let setup = Gateway::with_routes(routes(backend, json!({}))).env("ADMIN_PORT", 0);
    setup.env("SHUTDOWN_DELAY", delay).env("SHUTDOWN_GRACE", grace).start().await
}

#[tokio::test]
async fn the_port_closes_idle_connections_end_and_work_in_flight_finishes() {
    let backend = Manual::start().await;
    let gateway = stopping_after(backend.url(), 0, 600.0).await;
    let mut idle = begin_get(&gateway, "/healthz").await;
    idle.read_reply().await.unwrap();
    let mut uploader = Wire::connect(gateway.address).await;
    uploader.send("POST / HTTP/1.1\r\nHost: gateway.test\r\nContent-Length: 2\r\n\r\na").await;
    let mut receiving = backend.accept().await;
    let (mut events, mut streaming) = backend.begin_events(Client::http2().get(&gateway.url("/"))).await;

    gateway.signal(Signal::TERM);
    assert_eq!(idle.read_to_end().await, "");
    eventually("the port to close", async || TcpStream::connect(gateway.address).await.is_err()).await;
    assert_eq!(gateway.on_admin_port("GET", "/readyz").await.expect(503).json()["status"], "draining");

    uploader.send("b").await;
    assert_eq!(receiving.read_request().await.unwrap().body, "ab");
    receiving.send(OK).await;
    assert_eq!(uploader.read_reply().await.unwrap().expect(200).header("connection"), Some("close"));
    streaming.send_chunk("data: last\n\n").await;
    streaming.send_chunk("").await;
    assert_eq!(events.chunk().await.unwrap().unwrap(), "data: last\n\n");
    while events.chunk().await.unwrap().is_some() {}
    assert_eq!(gateway.exited().await, Some(0));
    assert_eq!(gateway.access_log().iter().filter(|line| line["path"] == "/").count(), 2);
}

#[tokio::test]
async fn during_the_delay_clients_are_served_and_moved_off_and_a_second_signal_ends_it() {
    let backend = Backend::echo();
    let gateway = stopping_after(backend.url(), 600, 600.0).await;
    gateway.signal(Signal::TERM);
    gateway.wait_for_line("draining").await;
    assert_eq!(gateway.get("/").await.expect(200).header("connection"), Some("close"));
    let mut client = Frames::connect(&gateway).await;
    client.send_head(1, &[(":method", "GET")], true).await;
    client.wait_for(GOAWAY).await;

    gateway.signal(Signal::TERM);
    assert_eq!(gateway.exited().await, Some(0));
}

#[tokio::test]
async fn a_tunnel_holds_the_exit_until_it_closes() {
    let backend = Manual::start().await;
    let gateway = stopping_after(backend.url(), 0, 600.0).await;
    let mut client = websocket::begin_handshake(&gateway).await;
    let mut serving = backend.accept_request().await;
    serving.send(websocket::SWITCHING).await;
    client.read_reply().await.unwrap().expect(101);
    let mut idle = begin_get(&gateway, "/healthz").await;

    gateway.signal(Signal::TERM);
    idle.read_to_end().await;
    client.send("still here").await;
    serving.read_until("still here").await.unwrap();
    drop((client, serving));
    assert_eq!(gateway.exited().await, Some(0));
}

#[tokio::test]
async fn a_stream_that_outlasts_the_grace_is_cut_and_does_not_look_whole() {
    let backend = Manual::start().await;
    let gateway = stopping_after(backend.url(), 0, 0.3).await;
    let (mut events, _serving) = backend.begin_events(gateway.get("/")).await;
    gateway.signal(Signal::TERM);
    assert!(events.chunk().await.is_err());
    assert_eq!(gateway.exited().await, Some(0));
}
