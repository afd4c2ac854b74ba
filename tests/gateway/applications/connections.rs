//! When a backend's connection is used again.

use super::*;

#[tokio::test]
async fn a_connection_is_not_reused_in_the_last_second_that_node_announces() {
    let shop = Shop::start(Framework::Express).await;
    let announced = Client::http1().request("POST", &format!("{}/connection", shop.url)).await;
    assert_eq!(announced.header("keep-alive"), Some("timeout=5"));
    let gateway = before(&*shop.url, json!({})).env("WORKERS", 1).start().await;
    let connection = async || gateway.post("/v1/svc/connection").await.data();
    let first = eventually_some("a connection that is used twice", async || {
        let number = connection().await;
        (connection().await == number).then_some(number)
    })
    .await;
    sleep_ms(4100).await;
    assert_ne!(connection().await, first);
}

#[tokio::test]
async fn nor_after_the_backends_idle_timeout() {
    for protocol in ["http1", "http2"] {
        let backend = Backend::echo();
        let settings = json!({ "url": backend.url(), "protocol": protocol, "idle_timeout": "300ms" });
        let gateway = before(settings, json!({})).env("WORKERS", 1).start().await;
        eventually("a connection that is used twice", async || {
            gateway.post("/v1/svc").await.expect(200);
            backend.connections() < backend.count()
        })
        .await;
        let opened = backend.connections();
        sleep_ms(350).await;
        gateway.post("/v1/svc").await.expect(200);
        assert_eq!(backend.connections(), opened + 1, "{protocol}");
    }
}
