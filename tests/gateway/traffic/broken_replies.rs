use super::*;

const JSON: &str = "HTTP/1.1 200 OK\r\nContent-Type: application/json\r\n";

#[tokio::test]
async fn a_broken_reply_becomes_an_error_envelope_while_nothing_has_gone_out() {
    let backend = Manual::start().await;
    let gateway = proxy(json!({ "url": backend.url(), "circuit_breaker": false }), json!({ "retry": 0 })).await;
    for (reply, error_type) in [
        (String::new(), "upstream.unreachable"),
        ("SSH-2.0-server\r\n\r\n".into(), "upstream.backend_error"),
        ("\0\u{1}\u{2}".into(), "upstream.backend_error"),
        ("HTTP/1.1 200 OK\r\nContent-Ty".into(), "upstream.backend_error"),
        ("HTTP/1.1 99 Low\r\n\r\n".into(), "upstream.backend_error"),
        ("HTTP/1.1 100 Continue\r\n\r\n".into(), "upstream.backend_error"),
        (
            "HTTP/1.1 101 Switching\r\nConnection: upgrade\r\nUpgrade: websocket\r\n\r\n".into(),
            "upstream.backend_error",
        ),
        (format!("{JSON}Content-Length: 20\r\n\r\n{{}}"), "upstream.backend_error"),
        (format!("{JSON}Content-Length: -2\r\n\r\n{{}}"), "upstream.backend_error"),
        (format!("{JSON}Content-Length: 2\r\nContent-Length: 1\r\n\r\n{{}}"), "upstream.backend_error"),
        (format!("{JSON}Transfer-Encoding: chunked\r\n\r\n2\r\n{{}}\r\n"), "upstream.backend_error"),
        (format!("{JSON}Transfer-Encoding: chunked\r\n\r\nzz\r\n"), "upstream.backend_error"),
        (format!("{JSON}Transfer-Encoding: gzip\r\n\r\n{{}}"), "upstream.backend_error"),
        (format!("{JSON}X-Large: {}\r\n\r\n{{}}", "x".repeat(300_000)), "upstream.backend_error"),
    ] {
        let mut client = begin_get(&gateway, "/").await;
        backend.accept_request().await.send(&reply).await;
        assert_eq!(client.read_reply().await.unwrap().outcome(), (502, error_type.into()), "{reply:.100}");
    }
    wait_for_in_flight(&gateway, 0).await;
}

#[tokio::test]
async fn a_read_whose_json_is_cut_is_retried() {
    let backend = Manual::start().await;
    let gateway = proxy(backend.url(), json!({})).await;
    let mut client = begin_get(&gateway, "/").await;
    backend.accept_request().await.send(format!("{JSON}Content-Length: 20\r\n\r\n[1,")).await;
    backend.accept_request().await.send(OK).await;
    assert_eq!(client.read_reply().await.unwrap().data(), json!({}));
}

#[tokio::test]
async fn a_reply_cut_after_its_head_went_out_never_looks_whole() {
    let backend = Manual::start().await;
    let gateway = proxy(backend.url(), json!({})).await;
    let starts = [
        format!("{CHUNKED_TEXT}5\r\nfirst\r\n"),
        "HTTP/1.1 200 OK\r\nContent-Length: 10\r\n\r\nfirst".into(),
        "HTTP/1.1 200 OK\r\n\r\nfirst".into(),
    ];
    for client in [Client::http1(), Client::http2()] {
        for start in &starts {
            let (mut reply, serving) = tokio::join!(client.get(&gateway.url("/")).stream(), async {
                let mut serving = backend.accept_request().await;
                serving.send(start).await;
                serving
            });
            assert_eq!(reply.chunk().await.unwrap().unwrap(), "first");
            // Only a reset can cut a reply that ends at the close of its connection.
            if start == &starts[2] {
                serving.reset()
            } else {
                drop(serving)
            }
            assert!(reply.chunk().await.is_err(), "{start}");
        }
    }
    assert_eq!(app_metric(&gateway, "api_gateway_backend_error_total").await, 6.0);
}

#[tokio::test]
async fn a_client_that_hangs_up_cancels_the_request_and_is_no_failure() {
    let backend = Manual::start().await;
    let settings = json!({ "url": backend.url(), "circuit_breaker": { "consecutive_failures": 1 } });
    let gateway = proxy(settings, json!({})).await;
    for mid_reply in [false, true, false] {
        let mut client = begin_get(&gateway, "/").await;
        let mut serving = backend.accept_request().await;
        if mid_reply {
            serving.send(format!("{CHUNKED_TEXT}5\r\nfirst\r\n")).await;
            client.read_until("first").await.unwrap();
        }
        drop(client);
        assert!(serving.read_to_end().await.is_empty());
    }
    wait_for_in_flight(&gateway, 0).await;
    assert_eq!(app_metric(&gateway, "api_gateway_backend_error_total").await, 0.0);
}
