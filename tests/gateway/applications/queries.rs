//! A query with characters that a URL should not have as they are.

use super::*;

#[tokio::test]
async fn an_app_reads_a_raw_quote_or_angle_bracket_as_it_was_sent() {
    for framework in FRAMEWORKS {
        let shop = Shop::start(framework).await;
        let gateway = before(&*shop.url, json!({})).start().await;
        assert_eq!(gateway.raw_get(r#"/v1/svc/echo?q={"a":"<b>"}"#).await.data(), r#"{"a":"<b>"}"#);
    }
}

#[tokio::test]
async fn each_request_of_a_connection_is_encoded_and_no_body_is() {
    let backend = Backend::echo();
    let gateway = before(backend.url(), json!({})).start().await;
    let (mut wire, long) = (Wire::connect(gateway.address).await, "<".repeat(5000));
    let body = "GET /?<\"> HTTP/1.1\r\n\r\n";
    let sized = (format!("Content-Length: {}", body.len()), body.to_owned());
    let chunked = ("Transfer-Encoding: chunked".into(), format!("{:x}\r\n{body}\r\n0\r\n\r\n", body.len()));
    for (framing, sent) in [&sized, &chunked, &sized] {
        for piece in
            ["POST /v1/svc?a=\"", &long, &format!("> HTTP/1.1\r\nHost: h\r\nX-A: <>\r\n{framing}\r\n\r\n"), sent]
        {
            wire.send(piece).await;
            sleep_ms(20).await;
        }
        wire.read_reply().await.unwrap().expect(200);
        let seen = backend.last();
        assert_eq!(seen.target, format!("/?a=%22{}%3E", long.replace('<', "%3C")));
        assert_eq!((seen.header("x-a"), &seen.body[..]), (Some("<>"), body.as_bytes()));
    }
}

#[tokio::test]
async fn a_body_that_comes_after_its_refusal_stays_a_body() {
    let backend = Backend::echo();
    let gateway = before(backend.url(), json!({})).start().await;
    let hidden = "GET /v1/svc/hidden HTTP/1.1\r\nHost: h\r\n\r\n";
    // Encoded, the first line alone would fill the body's length, and the second would be a request.
    let body = format!("A /?{} {hidden}", "<".repeat(hidden.len() / 2));
    let mut wire = Wire::connect(gateway.address).await;
    wire.send(format!("POST /unrouted HTTP/1.1\r\nHost: h\r\nContent-Length: {}\r\n\r\n", body.len())).await;
    wire.read_reply().await.unwrap().expect(404);
    wire.send(body + "GET /unrouted HTTP/1.1\r\nHost: h\r\nConnection: close\r\n\r\n").await;
    wire.read_to_end().await;
    assert_eq!((hidden.len() % 2, backend.count()), (0, 0));
}
