use std::io::Write;

use super::*;

#[tokio::test]
async fn a_large_token_and_large_cookies_pass_in_both_versions_of_http() {
    let (backend, issuer) = (Backend::echo(), Issuer::start());
    let gateway = Gateway::with_routes(routes(&backend)).issuer(&issuer).start().await;
    let token = issuer.token(json!({ "groups": "g".repeat(6 << 10) }));
    let cookies: Vec<String> = (0..32).map(|n| format!("c{n}={}", "v".repeat(1 << 10))).collect();
    assert!(token.len() > 8 << 10);

    for client in [Client::http1(), Client::http2()] {
        let call = client.get(&gateway.url("/self/u1?user_id=u1")).bearer(&token);
        call.header("cookie", &cookies.join("; ")).await.expect(200);
        assert_eq!(backend.last().header("cookie"), Some(&*cookies.join("; ")));
    }
}

#[tokio::test]
async fn a_head_past_a_bound_is_refused_and_reaches_no_backend() {
    let (backend, issuer) = (Backend::echo(), Issuer::start());
    let gateway = Gateway::with_routes(routes(&backend)).issuer(&issuer).start().await;
    let fields = |count: usize| (0..count).map(|n| format!("X-{n}: 1\r\n")).collect::<String>();
    let url = |length: usize| format!("{:a<length$}", "/open/?");

    gateway.raw(get("/open", &fields(100))).await.expect(431);
    gateway.raw(get("/open", &format!("Cookie: {}\r\n", "c".repeat(200 << 10)))).await.expect(431);
    gateway.raw(get(&url((16 << 10) + 1), "")).await.expect_error(414, "request.too_large");
    let token = issuer.token(json!({ "groups": "g".repeat(16 << 10) }));
    let error = gateway.get("/self/u1?user_id=u1").bearer(&token).await.expect_error(401, "auth.invalid_token");
    assert!(error["reason"].as_str().unwrap().contains("16 KiB"));
    let large = Client::http2().get(&gateway.url("/open")).header("x-large", &"x".repeat(100 << 10)).try_send().await;
    assert!(large.is_err() || large.is_ok_and(|reply| reply.status == 431));
    assert_eq!(backend.count(), 0);

    gateway.raw(get("/open", &fields(99))).await.expect(200);
    gateway.raw(get(&url(16 << 10), "")).await.expect(200);
}

#[tokio::test]
async fn json_nested_beyond_any_stack_is_handled_in_requests_and_replies() {
    let nested = format!("{}{}", "[".repeat(400_000), "]".repeat(400_000));
    let (backend, issuer) = (Backend::always(Answer::json(200, &nested)), Issuer::start());
    let gateway = Gateway::with_routes(routes(&backend)).issuer(&issuer).start().await;
    let post = |body: String| {
        gateway.post("/self/u1").bearer(&issuer.token(json!({}))).header("content-type", "application/json").body(body)
    };

    let reply = post(format!(r#"{{"deep":{nested},"user_id":"u1"}}"#)).await;
    assert!(reply.expect(200).text().ends_with(&format!(r#""data":{nested}}}"#)));
    post(format!(r#"{{"deep":{nested},"user_id":"u2"}}"#)).await.expect_error(403, "rbac.condition_failed");
    post(format!(r#"{{"user_id":"u1","deep":{}"#, "[".repeat(400_000)))
        .await
        .expect_error(422, "request.invalid_payload");
}

#[tokio::test]
async fn a_reply_that_decompresses_past_the_buffer_is_wrapped_as_it_streams() {
    let json = format!(r#"["{}"]"#, "a".repeat(9 << 20));
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    gzip.write_all(json.as_bytes()).unwrap();
    let answer = Answer::content(200, "application/json", gzip.finish().unwrap()).header("content-encoding", "gzip");
    let (backend, issuer) = (Backend::always(answer), Issuer::start());
    let gateway = Gateway::with_routes(routes(&backend)).issuer(&issuer).start().await;

    let reply = gateway.get("/open").await;
    assert_eq!(reply.header("content-length"), None);
    assert!(reply.expect(200).text().ends_with(&format!(r#""data":{json}}}"#)));
}

#[tokio::test]
async fn a_client_that_sends_its_whole_upload_first_still_gets_the_early_refusal() {
    let (backend, issuer) = (Backend::echo(), Issuer::start());
    let gateway = Gateway::with_routes(routes(&backend)).issuer(&issuer).start().await;
    let mut wire = Wire::connect(gateway.address).await;

    let head = format!("POST /self/u1 HTTP/1.1\r\nHost: a\r\nContent-Length: {}\r\n\r\n", 16 << 20);
    assert!(wire.send([head.into_bytes(), vec![b'x'; 16 << 20]].concat()).await);
    wire.read_reply().await.unwrap().expect_error(401, "auth.missing_token");
}
