//! Trouble with one backend, or in the gateway itself, is not charged to another.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use futures_util::stream;
use rustix::process::{Pid, Resource, Rlimit, getrlimit, prlimit};

use super::*;

async fn beside(troubled: Value, healthy: &Backend) -> Gateway {
    let mut routes = routes(troubled, json!({}));
    routes["backends"]["other"] = healthy.url().into();
    routes["/other"] = json!({ "backend": "other", "public": true, "timeout": NEVER });
    start(routes).await
}

#[tokio::test]
async fn a_hung_backend_fills_only_its_own_slots_and_a_dead_one_spends_only_its_own_retries() {
    let (hung, healthy) = (RawBackend::new(async |mut wire, _| drop(wire.read_to_end().await)), Backend::echo());
    let gateway = beside(json!({ "url": hung.url(), "max_concurrency": 50, "circuit_breaker": false }), &healthy).await;
    let client = Client::http2();
    let waiting: Vec<_> = (0..50).map(|_| tokio::spawn(client.get(&gateway.url("/")).into_future())).collect();
    wait_for_in_flight(&gateway, 50).await;
    client.get(&gateway.url("/")).await.expect_error(503, "upstream.overloaded");
    client.get(&gateway.url("/other")).await.expect(200);

    hung.stop().await;
    gateway.wait_for_line("backend_retry").await;
    let calls = AtomicUsize::new(0);
    healthy.answer_with(move |_| Answer::status(if calls.fetch_add(1, SeqCst) == 0 { 503 } else { 204 }));
    client.get(&gateway.url("/other")).await.expect(204);
    for request in waiting {
        request.await.unwrap().expect_error(502, "upstream.unreachable");
    }
}

#[tokio::test]
async fn an_upload_that_its_backend_leaves_unread_does_not_block_the_clients_other_streams() {
    let (deaf, healthy) = (Manual::start().await, Backend::always(Answer::status(204)));
    let gateway = beside(deaf.url().into(), &healthy).await;
    let (client, chunks) = (Client::http2(), Arc::new(AtomicUsize::new(0)));
    let counted = chunks.clone();
    let endless = stream::repeat_with(move || {
        counted.fetch_add(1, SeqCst);
        Ok::<_, std::io::Error>(vec![0; 64 << 10])
    });
    tokio::spawn(client.request("POST", &gateway.url("/")).body(reqwest::Body::wrap_stream(endless)).try_send());
    let _unread = deaf.accept().await;
    eventually("the upload to stall", async || {
        let before = chunks.load(SeqCst);
        sleep_ms(300).await;
        chunks.load(SeqCst) == before
    })
    .await;
    client.request("POST", &gateway.url("/other")).body(vec![0; 1 << 20]).await.expect(204);
    assert_eq!(app_state(&gateway).await["in_flight"], 1);
}

#[tokio::test]
async fn running_out_of_descriptors_is_a_503_and_no_failure_of_the_backend() {
    for protocol in ["http1", "http2"] {
        let backend = Backend::echo();
        let mut settings = json!({ "url": backend.url(), "protocol": protocol });
        settings["circuit_breaker"] = json!({ "consecutive_failures": 1 });
        if protocol == "http1" {
            settings["health_check"] = json!({ "path": "/health", "interval": 100 });
        }
        let gateway = proxy(settings, json!({})).await;
        let allow_files = |current| {
            let limit = Rlimit { current, maximum: getrlimit(Resource::Nofile).maximum };
            prlimit(Pid::from_raw(gateway.pid() as i32), Resource::Nofile, limit).unwrap();
        };
        // The client's connection is open already.
        allow_files(Some(0));
        for method in ["GET", "POST"] {
            gateway.request(method, "/").await.expect_error(503, "upstream.overloaded");
        }
        assert!(gateway.wait_for_line("backend_request_given_up").await.contains("Too many open files"));
        sleep_ms(400).await;
        let state = app_state(&gateway).await;
        assert_eq!((&state["circuit"], &state["healthy"]), (&json!("closed"), &json!(true)), "{state}");

        allow_files(Some(1024));
        gateway.get("/").await.expect(200);
        assert_eq!(app_metric(&gateway, "api_gateway_backend_error_total").await, 0.0);
    }
}
