//! Fields that arrive after forwarding has begun: multipart, NDJSON and `_method`.

use tokio::sync::mpsc;

use super::fixtures::*;
use crate::support::*;

const MULTIPART: &str = "multipart/form-data; boundary=edge";
const END: &str = "--edge--\r\n";

fn field(name: &str, value: &str) -> String {
    format!("--edge\r\nContent-Disposition: form-data; name=\"{name}\"\r\n\r\n{value}\r\n")
}

fn large_file() -> String {
    field("file\"; filename=\"a", &"x".repeat(3 << 20))
}

async fn start(platform: &Platform, backend_url: String) -> Gateway {
    let changes = json!({
        "backends": { "app": { "url": backend_url, "circuit_breaker": { "consecutive_failures": 1 } } },
        "/uploads": { "x-condition": { "tenant_id": "{{X-Tenant-ID}}" } },
        "/posts": [{ "method": "POST" }, { "method": "DELETE", "x-required-permission": "post.delete" }],
    });
    platform.gateway(changes).start().await
}

fn head(platform: &Platform, path: &str, content_type: &str, framing: &str) -> String {
    let token = platform.token(json!({}));
    format!(
        "POST {path} HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer {token}\r\nContent-Type: {content_type}\r\n{framing}\r\n\r\n"
    )
}

#[tokio::test]
async fn a_large_upload_arrives_unchanged() {
    let platform = Platform::new();
    platform.backend.answer(Answer::json(200, 1));
    let (gateway, token) = (start(&platform, platform.backend.url()).await, platform.token(json!({})));
    let body = [&field("tenant_id", "t1"), &large_file(), &field("tenant_id", "t1"), END].concat();
    for (client, path) in [(Client::http1(), "/uploads"), (Client::http2(), "/uploads"), (Client::http1(), "/posts")] {
        let call = client.request("POST", &gateway.url(path)).bearer(&token).header("content-type", MULTIPART);
        call.body(body.clone()).await.expect(200);
        let seen = platform.backend.last();
        assert!(seen.body == body.as_bytes() && seen.header("content-length") == Some(&body.len().to_string()));
    }
}

#[tokio::test]
async fn a_late_failure_aborts_the_request_before_its_bytes_and_is_not_the_backends_fault() {
    let (platform, (sender, mut received)) = (Platform::new(), mpsc::unbounded_channel());
    let backend = RawBackend::new(move |mut wire, _| {
        let sender = sender.clone();
        async move { sender.send(String::from_utf8(wire.read_to_end().await.into()).unwrap()).unwrap() }
    });
    let gateway = start(&platform, backend.url()).await;
    let long_form = format!("a={}&_method=", "x".repeat(3 << 20));
    for (path, content_type, start, end, wanted) in [
        ("/uploads", MULTIPART, large_file(), field("tenant_id", "secret") + END, UNMET),
        ("/uploads", MULTIPART, large_file(), format!("{END}{}", field("a", "secret")), "422 request.invalid_payload"),
        ("/uploads", MULTIPART, large_file(), "--edge\r\nsecret".into(), "422 request.invalid_payload"),
        ("/uploads", "application/x-ndjson", "{\"a\":1}\n".repeat(300_000), r#"{"tenant_id":"secret"}"#.into(), UNMET),
        ("/posts", "application/x-www-form-urlencoded", long_form, "DELETE&secret".into(), "400 request.malformed"),
        ("/posts", MULTIPART, large_file(), field("_method", "DELETE secret") + END, "400 request.malformed"),
    ] {
        for is_chunked in [false, true] {
            let (body, mut wire) = (format!("{start}{end}"), Wire::connect(gateway.address).await);
            if is_chunked {
                wire.send(head(&platform, path, content_type, "Transfer-Encoding: chunked")).await;
                wire.send_chunk(&body).await;
                wire.send_chunk("").await;
            } else {
                wire.send(head(&platform, path, content_type, &format!("Content-Length: {}", body.len())) + &body)
                    .await;
            }
            let reply = wire.read_reply().await.expect("a reply");
            assert_eq!(verdict(&reply), wanted, "{end}");
            let seen = in_time("the backend's connection to close", received.recv()).await.unwrap();
            assert!(seen.len() > 1 << 20, "the start streams: {} bytes before {end}", seen.len());
            assert!(!seen.contains("secret") && !seen.contains(END) && !seen.ends_with("\r\n0\r\n\r\n"), "{end}");
            if wanted == UNMET {
                let line = gateway.access_line(&reply).await;
                let logged = ["condition_result", "denied_by", "expected", "found"].map(|name| &line[name]);
                assert_eq!(json!(logged), json!(["failed", "tenant_id", "t1", "secret"]));
            }
        }
    }
}

#[tokio::test]
async fn each_line_is_forwarded_without_waiting_for_the_next() {
    let (platform, (sender, mut received)) = (Platform::new(), mpsc::unbounded_channel());
    let backend = RawBackend::new(move |mut wire, _| {
        let sender = sender.clone();
        async move {
            while wire.read_until("}\n").await.is_some() {
                sender.send(()).unwrap();
            }
        }
    });
    let gateway = start(&platform, backend.url()).await;
    let mut wire = Wire::connect(gateway.address).await;
    wire.send(head(&platform, "/uploads", "application/x-ndjson", "Transfer-Encoding: chunked")).await;
    for _ in 0..3 {
        wire.send_chunk("{\"tenant_id\":\"t1\"}\n").await;
        in_time("the line to reach the backend", received.recv()).await.unwrap();
    }
}

#[tokio::test]
async fn a_short_form_is_refused_before_any_backend_hears_of_it() {
    let platform = Platform::new();
    let (gateway, token) = (start(&platform, platform.backend.url()).await, platform.token(json!({})));
    let post = |path, content_type, body: String| {
        gateway.post(path).bearer(&token).header("content-type", content_type).body(body)
    };
    assert_eq!(verdict(&post("/uploads", MULTIPART, field("tenant_id", "t2") + END).await), UNMET);
    post("/posts", "application/x-www-form-urlencoded", "_method=DELETE".into()).await.expect(400);
    assert_eq!(platform.backend.connections(), 0);
}
