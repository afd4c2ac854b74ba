//! Server-sent events.

use super::*;

#[tokio::test]
async fn events_pass_the_access_checks_uncompressed_and_a_hang_up_reaches_the_backend() {
    let (backend, issuer) = (Manual::start().await, Issuer::start());
    let routes = routes(backend.url(), json!({ "public": false }));
    let gateway = Gateway::with_routes(routes).issuer(&issuer).start().await;
    let event = format!("data: {}\n\n", "x".repeat(2000));
    for client in [Client::http1(), Client::http2()] {
        let subscribe = || client.get(&gateway.url("/")).header("accept-encoding", "gzip");
        subscribe().await.expect_error(401, "auth.missing_token");
        let (mut events, mut serving) = backend.begin_events(subscribe().bearer(&issuer.token(json!({})))).await;
        serving.send_chunk(&event).await;
        assert_eq!(events.chunk().await.unwrap().unwrap(), event);
        drop(events);
        assert_eq!(serving.read_to_end().await, "");
    }
}

#[tokio::test]
async fn a_stream_outlives_a_reload_that_moves_its_backend() {
    let backend = Manual::start().await;
    let gateway = proxy(backend.url(), json!({})).await;
    let (mut events, mut serving) = backend.begin_events(gateway.get("/")).await;
    reload(&gateway, routes(dead_url(), json!({}))).await;
    serving.send_chunk("data: 1\n\n").await;
    assert_eq!(events.chunk().await.unwrap().unwrap(), "data: 1\n\n");
}
