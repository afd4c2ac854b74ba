//! Streams, byte-order marks, many fields, and exposed headers.

use futures_util::future::join_all;

use super::*;

const PIECES: [&str; 2] = ["{\"n\":1}\n", "{\"n\":2}\n"];
const TIMEOUT_MS: u64 = 2000;

/// The app holds its second piece back until it is told to go on, which is after the first has come through.
async fn expect_streams(gateway: &Gateway, queries: &[&str]) {
    let mut replies = Vec::new();
    for query in queries {
        let mut reply =
            gateway.get(&format!("/v1/svc/stream?{query}")).header("accept-encoding", "gzip").stream().await;
        assert_eq!(reply.chunk().await.unwrap().unwrap(), PIECES[0], "{query}");
        replies.push(reply);
    }
    sleep_ms(TIMEOUT_MS + 500).await;
    for _ in queries {
        gateway.post("/v1/svc/go-on").await.expect(200);
    }
    for reply in replies {
        assert_eq!(reply.text().await.unwrap(), PIECES[1]);
    }
}

#[tokio::test]
async fn a_stream_passes_piece_by_piece_and_may_pause_past_the_timeout() {
    join_all(FRAMEWORKS.map(async |framework| {
        let shop = Shop::start(framework).await;
        let queries = [
            "kind=application/stream%2Bjson",
            "kind=application/connect%2Bjson",
            "kind=application/x-ndjson",
            "kind=application/jsonl",
            "kind=application/json-seq",
            "kind=multipart/x-mixed-replace%3Bboundary=b",
            "kind=application/json&unbuffered=true",
        ];
        expect_streams(&before(&*shop.url, json!({ "timeout": TIMEOUT_MS })).start().await, &queries).await;
        let watch = before(&*shop.url, json!({ "timeout": TIMEOUT_MS, "stream": true })).start().await;
        expect_streams(&watch, &["kind=application/json"]).await;

        let never = before(&*shop.url, json!({ "timeout": TIMEOUT_MS, "stream": false, "retry": 0 })).start().await;
        expect_streams(&never, &["kind=text/event-stream"]).await;
        never.get("/v1/svc/stream?kind=application/stream%2Bjson&unbuffered=true").await.expect(504);
    }))
    .await;
}

#[tokio::test]
async fn only_a_success_is_a_stream_and_it_is_untouched_even_when_it_is_whole() {
    let backend = Backend::always(Answer::content(200, "application/stream+json", "{}"));
    let gateway = before(backend.url(), json!({})).start().await;
    assert_eq!(gateway.get("/v1/svc").await.text(), "{}");
    backend.answer(Answer::content(404, "application/stream+json", "{}"));
    assert_eq!(gateway.get("/v1/svc").await.json()["meta"]["code"], 404);
    backend.answer(Answer::json(200, 1).header("x-accel-buffering", "no"));
    assert_eq!(gateway.get("/v1/svc").await.data(), 1);
}

#[tokio::test]
async fn a_stream_whose_caller_loses_access_is_cut_so_that_it_does_not_look_whole() {
    let (shop, issuer) = (Shop::start(Framework::Express).await, Issuer::start());
    let routes = json!({ "backends": { "app": shop.url }, "/**": { "backend": "app", "timeout": "20s" } });
    let gateway = Gateway::with_routes(routes).issuer(&issuer).admin().start().await;
    let token = issuer.token(json!({ "jti": "j1" }));
    let mut reply = gateway.get("/stream?kind=application/x-ndjson").bearer(&token).stream().await;
    assert_eq!(reply.chunk().await.unwrap().unwrap(), PIECES[0]);
    gateway.admin("POST", "/admin/events").json(json!({ "event": "token.revoked", "jti": "j1" })).await.data();
    assert!(reply.chunk().await.is_err_and(|error| !error.is_timeout()));
}

#[tokio::test]
async fn marked_json_many_fields_and_exposed_headers_come_through() {
    for framework in FRAMEWORKS {
        let shop = Shop::start(framework).await;
        let gateway = before(&*shop.url, json!({})).start().await;
        assert_eq!(gateway.get("/v1/svc/marked").await.data(), json!({ "a": 1 }));
        for count in [120, 990] {
            let reply = gateway.raw_get(&format!("/v1/svc/fields?count={count}")).await;
            let fields = reply.headers.keys().filter(|name| name.as_str().starts_with("x-field-")).count();
            assert_eq!((reply.data(), fields), (count.into(), count));
        }
        gateway.raw_get("/v1/svc/fields?count=1001").await.expect(502);

        let reply = gateway.get("/v1/svc/items/").header("origin", "https://page.test").await;
        let exposed = reply.header("access-control-expose-headers").unwrap();
        assert!(exposed.starts_with("X-Trace-ID, ") && exposed.ends_with(", X-Total-Count"), "{exposed}");
        let reply = gateway.get("/v1/svc/items/").header("origin", "https://other.test").await;
        assert!(reply.headers.keys().all(|name| !name.as_str().starts_with("access-control-")), "{reply:?}");
    }
}

#[tokio::test]
async fn a_mark_is_dropped_from_an_error_and_from_a_reply_too_large_to_buffer() {
    let backend = Backend::always(Answer::json(422, "\u{feff}{\"detail\":\"Too few.\"}"));
    let gateway = before(backend.url(), json!({})).start().await;
    assert_eq!(
        gateway.get("/v1/svc").await.json()["error"],
        json!({ "reason": "Too few.", "details": { "detail": "Too few." } })
    );
    let text = "x".repeat(9 << 20);
    backend.answer(Answer::json(200, format!("\u{feff}[\"{text}\"]")));
    assert!(gateway.get("/v1/svc").await.data() == json!([text]));
}
