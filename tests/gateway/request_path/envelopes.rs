//! What becomes of each kind of reply.

use super::fixtures::*;
use crate::support::*;

const MIB: usize = 1 << 20;

/// A gateway whose backend says what the test tells it to.
pub struct Relay {
    pub platform: Platform,
    pub gateway: Gateway,
}

impl Relay {
    pub async fn start() -> Self {
        let platform = Platform::new();
        let routes = json!({
            "/bare": { "public": true, "envelope": false },
            "/uncompressed": { "public": true, "compress": false },
        });
        Self { gateway: platform.gateway(routes).start().await, platform }
    }

    pub fn call(&self, path: &str, answer: Answer) -> Call {
        self.platform.backend.answer(answer);
        self.gateway.get(path)
    }

    pub async fn pass(&self, answer: Answer) -> Reply {
        self.call("/open", answer).await
    }
}

/// The bytes of a success envelope's `data`.
#[track_caller]
pub fn data_bytes(envelope: &[u8]) -> &[u8] {
    let at = memchr::memmem::find(envelope, b"},\"data\":").filter(|_| envelope.starts_with(b"{\"meta\":{"));
    envelope[at.expect("an envelope") + 9..].strip_suffix(b"}").expect("a closing brace")
}

#[tokio::test]
async fn successful_json_becomes_data_with_its_bytes_untouched() {
    let relay = Relay::start().await;
    let deep = format!("{}{}", "[".repeat(5000), "]".repeat(5000));
    for (status, content_type, body) in [
        (200, "application/json", r#"{"name":"Lân \u00e2 \/"}"#),
        (201, "Application/JSON; charset=utf-8", "{ \"z\": 1.10, \"z\": 12345678901234567890123, \"a\": 1e999 }\n"),
        (202, "application/vnd.api+json", "[1, 2]"),
        (200, "application/json", "null"),
        (200, "application/json", r#""cut \ud83d""#),
        (200, "application/json", r#"{"cut \ud83d":1}"#),
        (200, "application/json", r#"{"data":1,"error":null}"#),
        (200, "application/json", r#"{"meta":{"page":1},"items":[]}"#),
        (200, "application/json", r#"{"meta":"text","data":1}"#),
        (200, "application/json", r#"[{"meta":{"trace_id":"a"},"data":1}]"#),
        (200, "application/json", &deep),
    ] {
        let reply = relay.pass(Answer::content(status, content_type, body.to_owned())).await;
        assert!(reply.text().starts_with(&format!(r#"{{"meta":{{"code":{status},"#)), "{reply:?}");
        assert_eq!(data_bytes(&reply.expect(status).body), body.as_bytes());
        assert_eq!(reply.header("content-length"), Some(&*reply.body.len().to_string()));
    }

    let before = unix_now();
    let reply = relay.pass(Answer::json(200, r#"{"name":"Lan"}"#)).await;
    let timestamp = reply.json()["meta"]["timestamp"].as_str().unwrap().to_owned();
    let meta = json!({
        "code": 200, "message": "SUCCESS", "trace_id": reply.trace_id(), "service": "api-gateway",
        "timestamp": timestamp,
    });
    assert_eq!(reply.json(), json!({ "meta": meta, "data": { "name": "Lan" } }));
    let time: jiff::Timestamp = timestamp.parse().unwrap();
    assert!(timestamp == format!("{time:.0}") && (before..=unix_now()).contains(&time.as_second()), "{timestamp}");
}

#[tokio::test]
async fn a_backends_own_envelope_keeps_its_status_and_gains_only_what_it_lacks() {
    let relay = Relay::start().await;
    for status in [200, 409, 500] {
        for traced in [
            r#" {"data": 1.0, "meta": {"trace_id": "theirs"}} "#,
            r#"{"meta":{"trace_id":"theirs"},"error":{"reason":"no"}}"#,
            r#"{"meta":{"trace_id":"theirs"},"data":null}"#,
        ] {
            assert_eq!(relay.pass(Answer::json(status, traced)).await.expect(status).text(), traced);
        }
        for (meta, service) in [("{}", "api-gateway"), ("{\n}", "api-gateway"), (r#"{"service":"users"}"#, "users")] {
            let reply = relay.pass(Answer::json(status, format!(r#"{{"error": 1.0, "meta": {meta}}}"#))).await;
            let meta = reply.expect(status).json()["meta"].clone();
            assert!(reply.text().starts_with(r#"{"error": 1.0, "meta": {"#) && meta["timestamp"].is_string());
            let rest = merged(meta, json!({ "timestamp": null }));
            assert_eq!(rest, json!({ "trace_id": reply.trace_id(), "service": service }));
            assert_eq!(reply.text().matches("service").count(), 1);
        }
    }
    let dated = relay.pass(Answer::json(200, r#"{"meta":{"timestamp":7,"page":2},"data":[]}"#)).await;
    let meta = json!({ "trace_id": dated.trace_id(), "service": "api-gateway", "timestamp": 7, "page": 2 });
    assert_eq!(dated.json(), json!({ "meta": meta, "data": [] }));
}

#[tokio::test]
async fn everything_else_passes_untouched() {
    let (relay, json, mut table) = (Relay::start().await, "application/json", Table::default());
    let usual = ("cache-control", "max-age=60");
    let cases: [(_, _, _, _, &[u8]); 17] = [
        ("/open", 200, "text/html", usual, b"<p>"),
        ("/open", 200, "text/plain", usual, b"{}"),
        ("/open", 200, "application/x-ndjson", usual, b"{}\n"),
        ("/open", 200, json, usual, b"{\"a\":"),
        ("/open", 200, json, usual, b"1,\"meta\":{}"),
        ("/open", 200, json, usual, b"{}\n{}"),
        ("/open", 200, json, usual, b"\"\xff\""),
        ("/open", 200, json, usual, b""),
        ("/open", 200, json, ("content-disposition", "Attachment; filename=a.json"), b"{}"),
        ("/open", 204, json, usual, b""),
        ("/open", 206, json, ("content-range", "bytes 0-1/9"), b"{}"),
        ("/open", 302, json, ("location", "/elsewhere"), b"{}"),
        ("/open", 307, "text/html", ("location", "/elsewhere"), b"<p>"),
        ("/bare", 200, json, usual, b"{}"),
        ("/bare", 200, json, usual, b"{\"meta\":{},\"data\":1}"),
        ("/bare", 404, json, usual, b"{}"),
        ("/bare", 500, "text/html", usual, b"<p>"),
    ];
    for (path, status, content_type, (name, value), body) in cases {
        let reply = relay.call(path, Answer::content(status, content_type, body).header(name, value)).await;
        let got = (reply.status, reply.header("content-type"), reply.header(name), &reply.body[..]);
        table.row((path, String::from_utf8_lossy(body)), got, (status, Some(content_type), Some(value), body));
        assert!(!reply.trace_id().is_empty());
    }
}

#[tokio::test]
async fn headers_survive_the_envelope_and_conditional_requests_work() {
    let relay = Relay::start().await;
    relay.platform.backend.answer_with(|seen| match seen.header("if-none-match") {
        Some("\"v1\"") => Answer::json(304, "").header("etag", "\"v1\""),
        _ => Answer::json(200, "[]").header("etag", "\"v1\"").header("set-cookie", "a=1").header("set-cookie", "b=2"),
    });
    let first = relay.gateway.get("/open").await;
    assert_eq!((first.data(), first.headers.get_all("set-cookie").iter().count()), (json!([]), 2));
    let again = relay.gateway.get("/open").header("if-none-match", first.header("etag").unwrap()).await;
    assert_eq!((again.status, again.header("etag"), again.body.len()), (304, Some("\"v1\""), 0));

    // A body after a reply to HEAD would be read as the start of the next reply.
    let mut wire = Wire::connect(relay.gateway.address).await;
    for (path, status) in [("/open", 200), ("/me", 401), ("/open", 200)] {
        wire.send(format!("HEAD {path} HTTP/1.1\r\nHost: a\r\n\r\n")).await;
        assert!(wire.read_head().await.unwrap().starts_with(&format!("HTTP/1.1 {status} ")));
    }
}

#[tokio::test]
async fn a_backends_error_gets_a_status_a_reason_and_for_a_4xx_details() {
    let relay = Relay::start().await;
    for (sent, status) in
        [(400, 400), (401, 401), (429, 429), (499, 499), (500, 502), (501, 502), (503, 503), (504, 504)]
    {
        let kind = if sent < 500 { "upstream.client_error" } else { "upstream.backend_error" };
        let page =
            relay.pass(Answer::content(sent, "text/html", "<h1>Traceback</h1>").header("retry-after", "7")).await;
        let fixed = page.expect_error(status, kind);
        assert_eq!(verdict(&page), format!("{status} {kind}"));
        assert!(!page.text().contains("Traceback") && fixed["details"].is_null(), "{page:?}");
        assert_eq!(page.header("retry-after"), Some("7"));

        for (body, reason) in [
            (json!({ "error": "c", "detail": "b", "message": "a \"quoted\"\n" }), json!("a \"quoted\"\n")),
            (json!({ "error": "c", "detail": "b", "message": "" }), json!("b")),
            (json!({ "detail": [{ "loc": ["name"] }], "error": "c" }), json!("c")),
            (json!({ "fields": { "email": "taken" } }), fixed["reason"].clone()),
            (json!(["a"]), fixed["reason"].clone()),
        ] {
            let error = relay.pass(Answer::json(sent, &body)).await.expect_error(status, kind);
            assert_eq!(error, json!({ "reason": reason, "details": if sent < 500 { body } else { Value::Null } }));
        }
        for unreadable in [
            Answer::status(sent),
            Answer::json(sent, "<h1>Traceback</h1>"),
            Answer::content(sent, "text/html", vec![b'a'; MIB]).header("content-encoding", "gzip"),
        ] {
            let reply = relay.pass(unreadable).await;
            assert_eq!((reply.expect_error(status, kind), reply.header("content-encoding")), (fixed.clone(), None));
        }
    }
}

#[tokio::test]
async fn an_envelope_of_any_size_that_is_read_whole_keeps_its_text_and_has_a_length() {
    let relay = Relay::start().await;
    for size in [32_000, 32_768, 33_000, 2 * MIB] {
        let text = "a".repeat(size);
        for (status, sent, place) in [
            (200, json!(text), "/data"),
            (200, json!({ "meta": { "page": 1 }, "data": text }), "/data"),
            (400, json!({ "field": text }), "/error/details/field"),
        ] {
            let reply = relay.pass(Answer::json(status, sent.to_string())).await;
            assert!(reply.json().pointer(place) == Some(&json!(text)), "{place} at {size}");
            assert_eq!(reply.json()["meta"]["trace_id"], reply.trace_id());
            assert_eq!(reply.header("content-length"), Some(&*reply.body.len().to_string()));
        }
    }
}

#[tokio::test]
async fn past_eight_mebibytes_json_is_wrapped_as_it_streams_unless_it_may_be_an_envelope() {
    let relay = Relay::start().await;
    for (key, size, is_wrapped) in [
        ("data", 8 * MIB, true),
        ("items", 9 * MIB, true),
        ("metadata", 9 * MIB, true),
        ("data", 8 * MIB + 1, false),
        ("meta", 9 * MIB, false),
        ("error", 9 * MIB, false),
    ] {
        let body = format!(r#" {{ "{key}":"{}"}}"#, "a".repeat(size - key.len() - 9));
        let reply = relay.pass(Answer::json(200, &body)).await;
        let carried = if is_wrapped { data_bytes(&reply.body) } else { &reply.body };
        assert!(body.len() == size && carried == body.as_bytes(), "{key} at {size}");
    }
}

#[tokio::test]
async fn a_large_reply_starts_before_it_has_ended_and_a_cut_one_is_never_closed() {
    let (platform, cut) = (Platform::new(), std::sync::Arc::new(tokio::sync::Notify::new()));
    let told = cut.clone();
    let backend = RawBackend::new(move |mut wire, _| {
        let told = told.clone();
        async move {
            wire.read_request().await;
            wire.send("HTTP/1.1 200 OK\r\nContent-Type: application/json\r\nTransfer-Encoding: chunked\r\n\r\n").await;
            wire.send_chunk(format!("[\"{}", "a".repeat(9 * MIB))).await;
            told.notified().await;
        }
    });
    let gateway = platform.gateway(json!({})).env("BACKEND_APP_URL", backend.url()).start().await;
    let mut reply = gateway.get("/open").stream().await;
    assert!(reply.chunk().await.unwrap().unwrap().starts_with(b"{\"meta\":"));
    cut.notify_one();
    assert!(reply.bytes().await.is_err());
}

#[tokio::test]
async fn the_gateways_own_errors_name_nothing_internal() {
    let (platform, dead) = (Platform::new(), dead_url());
    platform.backend.slow_down(600_000);
    let routes = json!({
        "backends": { "app": platform.backend.url(), "ledger": dead },
        "/dead": { "public": true, "backend": "ledger" },
        "/slow": { "public": true, "timeout": 50 },
        "/small": { "public": true, "max_body_bytes": 4 },
        "/bare": { "envelope": false },
    });
    let gateway = platform.gateway(routes).env("USER_PERMISSIONS_URL", &dead).start().await;
    let token = platform.token(json!({}));
    for (call, wanted, message) in [
        (gateway.get("/bare"), NO_TOKEN, "UNAUTHORIZED"),
        (gateway.get("/nowhere"), NO_ROUTE, "NOT_FOUND"),
        (gateway.post("/small").body("12345"), "413 request.too_large", "PAYLOAD_TOO_LARGE"),
        (gateway.get("/dead"), "502 upstream.unreachable", "BAD_GATEWAY"),
        (gateway.get("/reports").bearer(&token), UNAVAILABLE, "SERVICE_UNAVAILABLE"),
        (gateway.get("/slow"), "504 upstream.timeout", "GATEWAY_TIMEOUT"),
    ] {
        let reply = call.await;
        assert_eq!((&*verdict(&reply), &reply.json()["meta"]["message"]), (wanted, &json!(message)));
        assert!(
            ["127.0.0.1", "ledger", "os error"].iter().all(|inner| !format!("{reply:?}").contains(inner)),
            "{reply:?}"
        );
    }
    assert!(gateway.wait_for_line("ledger").await.contains("refused"));
}
