use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use futures_util::future::join_all;
use http::Version;

use super::*;

/// Answers one request on each connection, and closes at the next: the idle close at its worst moment.
fn closing_on_reuse(requests: Arc<AtomicUsize>) -> RawBackend {
    RawBackend::new(move |mut wire, _| {
        let requests = requests.clone();
        async move {
            for reply in [OK, ""] {
                if wire.read_request().await.is_some() {
                    requests.fetch_add(1, SeqCst);
                    wire.send(reply).await;
                }
            }
        }
    })
}

#[tokio::test]
async fn one_connection_serves_every_kind_of_exchange_across_a_reload() {
    let backend = Backend::new(|seen| match seen.path() {
        "/empty" => Answer::status(204),
        "/error" => Answer::json(404, "{}"),
        "/large" => Answer::content(200, "text/plain", vec![b'x'; 1 << 20]),
        _ => Answer::echo(seen),
    });
    let gateway = proxy(backend.url(), json!({})).await;
    for path in ["/", "/empty", "/error", "/large"] {
        gateway.get(path).await;
        gateway.request("HEAD", path).await;
        gateway.post(path).body(vec![b'x'; 300_000]).await;
    }
    reload(&gateway, routes(json!({ "url": backend.url(), "max_concurrency": 7 }), json!({}))).await;
    gateway.get("/").await.expect(200);
    assert_eq!((backend.count(), backend.connections()), (13, 1));
}

#[tokio::test]
async fn a_connection_closed_while_idle_is_not_used() {
    for protocol in ["http1", "http2"] {
        let backend = Backend::echo();
        let gateway = proxy(json!({ "url": backend.url(), "protocol": protocol }), json!({ "retry": 0 })).await;
        for method in ["GET", "POST", "GET", "PUT"] {
            assert_eq!(gateway.request(method, "/").body("once").await.data()["body"], "once");
            backend.stop().await;
            backend.resume();
            // The one worker sees the close before this later request.
            gateway.get("/healthz").await;
        }
        assert_eq!(backend.count(), 4);
    }
}

#[tokio::test]
async fn a_close_that_crosses_a_read_is_no_error_even_without_retries() {
    let backend = closing_on_reuse(Arc::default());
    let gateway = proxy(backend.url(), json!({ "retry": 0 })).await;
    for _ in 0..15 {
        gateway.get("/").await.expect(200);
    }
    assert_eq!(app_metric(&gateway, "api_gateway_backend_error_total").await, 0.0);
}

#[tokio::test]
async fn a_close_that_crosses_a_write_does_not_repeat_it() {
    let requests = Arc::<AtomicUsize>::default();
    let backend = closing_on_reuse(requests.clone());
    let gateway = proxy(backend.url(), json!({ "retry": 2 })).await;
    for body in ["", "10"] {
        gateway.post("/").body(body).await.expect(200);
        gateway.post("/").body(body).await.expect_error(502, "upstream.unreachable");
    }
    assert_eq!(requests.load(SeqCst), 4);
}

#[tokio::test]
async fn bytes_after_a_reply_never_become_the_next_callers_reply() {
    let stray = "HTTP/1.1 418 Stray\r\nContent-Length: 0\r\n\r\n";
    let backend = Manual::start().await;
    let gateway = proxy(backend.url(), json!({ "retry": 0 })).await;
    for with_the_reply in [true, false, true] {
        let mut client = begin_get(&gateway, "/").await;
        let mut serving = backend.accept_request().await;
        serving.send(if with_the_reply { [OK, stray].concat() } else { OK.into() }).await;
        client.read_reply().await.unwrap().expect(200);
        if !with_the_reply {
            serving.send(stray).await;
        }
        assert!(serving.read_to_end().await.is_empty());
    }
}

#[tokio::test]
async fn connections_to_an_address_that_left_the_file_are_closed() {
    let backend = Manual::start().await;
    let gateway = proxy(backend.url(), json!({})).await;
    let mut client = begin_get(&gateway, "/").await;
    let mut serving = backend.accept_request().await;
    reload(&gateway, routes(dead_url(), json!({}))).await;
    serving.send(OK).await;
    client.read_reply().await.unwrap().expect(200);
    assert!(serving.read_to_end().await.is_empty());
}

#[tokio::test]
async fn the_urls_path_is_a_prefix_and_host_is_the_backends_unless_preserved() {
    let backend = Backend::echo();
    let authority = format!("localhost:{}", backend.address().port());
    for (preserve_host, host) in [(false, authority.as_str()), (true, "gateway.test")] {
        let settings = json!({ "url": format!("http://{authority}/v1/"), "preserve_host": preserve_host });
        proxy(settings, json!({})).await.raw_get("/a%20b?c=%2F").await.expect(200);
        let seen = backend.last();
        assert_eq!((seen.target.as_str(), seen.header("host")), ("/v1/a%20b?c=%2F", Some(host)));
        assert_eq!(seen.header("x-service"), Some("app"));
    }
}

#[tokio::test]
async fn https_works_over_both_protocols() {
    let certificates = Certificates::generate();
    let backend = Backend::https(&certificates);
    for (protocol, version) in [("http1", Version::HTTP_11), ("http2", Version::HTTP_2)] {
        for url in [backend.url(), backend.url().replace("127.0.0.1", "localhost")] {
            let settings = json!({ "url": url, "ca_file": certificates.ca_path(), "protocol": protocol });
            let gateway = proxy(settings, json!({})).await;
            let (body, before) = ("x".repeat(500_000), backend.connections());
            for _ in 0..2 {
                assert!(gateway.post("/").body(body.clone()).await.data()["body"] == body);
            }
            assert_eq!((backend.last().version, backend.connections() - before), (version, 1));
        }
    }
}

#[tokio::test]
async fn a_certificate_needs_a_trusted_signer_and_the_right_name() {
    let (good, stranger) = (Certificates::generate(), Certificates::generate());
    let misnamed = Certificates::for_names(&["other.test"]);
    let (backend, impostor) = (Backend::https(&good), Backend::https(&misnamed));
    for settings in [
        json!(backend.url()),
        json!({ "url": backend.url(), "ca_file": stranger.ca_path() }),
        json!({ "url": impostor.url(), "ca_file": misnamed.ca_path() }),
    ] {
        let gateway = proxy(settings, json!({ "retry": 0 })).await;
        gateway.get("/").await.expect_error(502, "upstream.unreachable");
        assert!(gateway.wait_for_line("backend_attempt_failed").await.contains("certificate"));
    }
    assert_eq!(backend.count() + impostor.count(), 0);

    let system = Gateway::with_routes(routes(backend.url(), json!({}))).env("SSL_CERT_FILE", good.ca_path());
    system.start().await.get("/").await.expect(200);
}

#[tokio::test]
async fn an_unusable_ca_file_stops_start_up() {
    for name in ["missing.pem", "empty.pem"] {
        let routes = routes(json!({ "url": "https://127.0.0.1:1", "ca_file": name }), json!({}));
        let ran = Gateway::with_routes(routes).file("empty.pem", "no certificate").run_to_exit().await;
        assert!(ran.expect(2).stderr.contains(name), "{ran:?}");
    }
}

#[tokio::test]
async fn http2_shares_a_connection_among_a_hundred_requests() {
    let backend = Backend::echo();
    let gateway = proxy(json!({ "url": backend.url(), "protocol": "http2" }), json!({})).await;
    for reply in join_all((0..50).map(|_| gateway.get("/").into_future())).await {
        reply.expect(200);
    }
    assert_eq!((backend.connections(), backend.last().header("host")), (1, None));

    backend.slow_down(NEVER as usize);
    let _waiting = join_all((0..250).map(|_| begin_get(&gateway, "/"))).await;
    eventually("all requests to arrive", async || backend.count() == 300).await;
    assert_eq!(backend.connections(), 3);
}

#[tokio::test]
async fn cookies_split_by_http2_reach_the_backend_in_one_field() {
    let backend = Backend::echo();
    let gateway = proxy(backend.url(), json!({})).await;
    Client::http2().get(&gateway.url("/")).headers(&[("cookie", "a=1"), ("cookie", "b=2")]).await.expect(200);
    assert_eq!(backend.last().header("cookie"), Some("a=1; b=2"));
    assert_eq!(backend.last().header("via"), Some("2 api-gateway"));
}

#[tokio::test]
async fn a_name_goes_through_the_systems_resolver() {
    let backend = Backend::echo();
    let url = backend.url().replace("127.0.0.1", "localhost");
    let gateway = proxy(url.clone(), json!({})).await;
    gateway.get("/").await.expect(200);
    assert_eq!(backend.last().header("host"), url.strip_prefix("http://"));
}
