//! A client never gets parts of two representations.

use super::*;

#[tokio::test]
async fn a_range_of_an_enveloped_file_is_answered_with_the_whole() {
    for framework in FRAMEWORKS {
        let (shop, rows) = (Shop::start(framework).await, Value::from_iter(0..50_000));
        let (path, raw) = ("/v1/svc/files/rows.json", rows.to_string());
        std::fs::write(shop.files.path().join("rows.json"), &raw).unwrap();
        let gateway = before(json!({ "url": shop.url, "max_concurrency": 1 }), json!({})).start().await;
        let whole = gateway.get(path).await;
        assert!(whole.data() == rows && whole.header("accept-ranges").is_none());

        for range in
            ["bytes=100-".into(), "bytes=0-9".into(), "bytes=0-9,50-59".into(), format!("bytes={}-", raw.len() + 9)]
        {
            let reply = gateway.get(path).header("range", &range).await;
            assert!(
                reply.expect(200).data() == rows && reply.header("content-range").is_none(),
                "{framework:?} {range}"
            );
        }
        for headers in [&[][..], &[("range", "bytes=0-9")]] {
            let head = gateway.request("HEAD", path).headers(headers).await;
            assert_eq!((head.status, head.header("content-length"), head.header("accept-ranges")), (200, None, None));
        }

        let plain = before(&*shop.url, json!({ "envelope": false })).start().await;
        assert_eq!(plain.get(path).header("range", "bytes=0-9").await.expect(206).text(), raw[..10]);
    }
}

#[tokio::test]
async fn any_other_file_keeps_its_ranges() {
    for framework in FRAMEWORKS {
        let (shop, path) = (Shop::start(framework).await, "/v1/svc/files/a.txt");
        std::fs::write(shop.files.path().join("a.txt"), "0123456789").unwrap();
        let gateway = before(&*shop.url, json!({})).start().await;
        assert_eq!(gateway.get(path).header("range", "bytes=2-4").await.expect(206).text(), "234");
        gateway.get(path).header("range", "bytes=10-").await.expect(416);
        let head = gateway.request("HEAD", path).await;
        assert_eq!((head.header("content-length"), head.header("accept-ranges")), (Some("10"), Some("bytes")));
    }
}

#[tokio::test]
async fn a_backend_that_answers_206_unasked_passes_untouched() {
    let page = |seen: &Seen| {
        let rows = json!([seen.header("range"), "x".repeat(300_000)]);
        Answer::json(206, rows).header("content-range", "items 0-1/9")
    };
    let backend = Backend::new(page);
    let gateway = before(backend.url(), json!({})).start().await;
    assert_eq!(gateway.get("/v1/svc").await.expect(206).json()[0], Value::Null);
    assert_eq!(gateway.get("/v1/svc").header("range", "items=2-3").await.expect(206).json()[0], "items=2-3");
    assert_eq!(backend.count(), 2);
    assert_eq!(gateway.get("/v1/svc").header("range", "bytes=2-3").await.expect(206).json()[0], "bytes=2-3");
}

#[tokio::test]
async fn a_fallback_backend_is_asked_for_the_whole_too() {
    let spare = Backend::new(|seen| match seen.header("range") {
        Some(_) => Answer::json(206, "2]").header("content-range", "bytes 3-4/5"),
        None => Answer::json(200, "[1,2]"),
    });
    let failing = Backend::always(Answer::status(503));
    let gateway = before(failing.url(), json!({ "fallback_backend": "spare" })).env("BACKEND_SPARE_URL", spare.url());
    assert_eq!(gateway.start().await.get("/v1/svc").header("range", "bytes=3-").await.data(), json!([1, 2]));
}

#[tokio::test]
async fn the_head_of_an_error_states_no_length() {
    let backend = Backend::always(Answer::json(404, json!({ "detail": "No such item." })));
    let gateway = before(backend.url(), json!({})).start().await;
    for client in [Client::http1(), Client::http2()] {
        let head = client.request("HEAD", &gateway.url("/v1/svc")).await;
        assert_eq!((head.status, head.header("content-length")), (404, None));
    }
}
