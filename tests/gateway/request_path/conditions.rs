//! `x-condition`, on real requests.

use std::io::Write;

use super::fixtures::*;
use crate::support::*;

on_both_stores!(every_occurrence_of_a_bare_name_must_satisfy_it);

const JSON: &str = "application/json";
const FORM: &str = "application/x-www-form-urlencoded";
const MALFORMED: &str = "422 request.invalid_payload";
const MIB: usize = 1 << 20;

async fn guarding_user_id(platform: &Platform) -> Gateway {
    let own = json!({ "x-condition": { "user_id": "{{X-User-ID}}" } });
    let own_tenant = json!({ "x-condition": { "tenant_id": "{{X-Tenant-ID}}" } });
    let routes = json!({
        "/users/{id}": own, "/profiles/{user_id}": own, "/orders/{id}": own,
        "/billing": own_tenant, "/tenants/{id}": own_tenant,
        "/search": { "x-condition": { "query.q": "required" } },
    });
    platform.gateway(routes).start().await
}

async fn every_occurrence_of_a_bare_name_must_satisfy_it(platform: Platform) {
    let (gateway, token) = (guarding_user_id(&platform).await, platform.token(json!({})));
    let mut table = Table::default();
    for (target, content_type, body, wanted) in [
        ("/users/u1", JSON, "", OK),
        ("/users/%75%31/", JSON, "", OK),
        ("/profiles/u1?user_id=u1", JSON, r#" { "user_id" : "u1" } "#, OK),
        ("/users/u1", JSON, r#"{"friend":{"user_id":"u2"}}"#, OK),
        ("/users/u2", JSON, "", UNMET),
        ("/profiles/u2", JSON, "", UNMET),
        ("/users/u2", JSON, r#"{"user_id":"u1"}"#, UNMET),
        ("/users/u2?user_id=u1", JSON, "", UNMET),
        ("/users/u1?user_id=u2", JSON, "", UNMET),
        ("/users/u1?user%5Fid=u2", JSON, "", UNMET),
        ("/users/u1", JSON, r#"{"user_id":"u2"}"#, UNMET),
        ("/users/u1", JSON, r#"{"user\u005fid":"u2"}"#, UNMET),
        ("/users/u1", JSON, r#"{"user_id":null}"#, UNMET),
        ("/users/u1", JSON, r#"{"user_id":["u1","u2"]}"#, UNMET),
        ("/users/u1", "application/merge-patch+json; charset=utf-8", r#"{"user_id":"u2"}"#, UNMET),
        ("/users/u1", "text/plain", "\n {\"user_id\":\"u2\"}", UNMET),
        ("/users/u1", FORM, r#"{"user_id":"u2"}"#, UNMET),
        ("/users/u1", FORM, "a=1&user_id=u2", UNMET),
        ("/users/u1", "text/plain", "user_id=u2", OK),
        ("/orders/u1", JSON, "", UNMET),
        ("/orders/7?user_id=u1&user_id=u1", JSON, "", OK),
        ("/orders/7?user_id=u1&user_id=u2", JSON, "", UNMET),
        ("/orders/7?user_id=u2&user_id=u1", JSON, "", UNMET),
        ("/orders/7", JSON, r#"{"user_id":"u2","user_id":"u1"}"#, UNMET),
        ("/orders/7", JSON, r#"{"user_id":"u1","user_id":"u2"}"#, UNMET),
        ("/orders/7", FORM, "user_id=u%31", OK),
        ("/orders/7", FORM, "user_id=u1&user_id=u2", UNMET),
        ("/billing", JSON, "{}", OK),
        ("/billing?tenant_id=t1", JSON, "", OK),
        ("/billing", JSON, r#"{"tenant_id":"t2"}"#, UNMET),
        ("/tenants/t2", JSON, "", UNMET),
        ("/users/u1", JSON, r#"{"user_id":"#, MALFORMED),
        ("/users/u1", JSON, r#"{"user_id":"u1"}{"user_id":"u2"}"#, MALFORMED),
        ("/users/u1", "text/plain", r#"{"not JSON"#, MALFORMED),
        ("/search?q=a", JSON, "{not read", OK),
    ] {
        let call = gateway.request("PATCH", target).bearer(&token).header("x-user-id", "u2");
        let got = platform.judge(call.header("content-type", content_type).body(body)).await;
        assert!(got != OK || platform.backend.last().body == body, "{body} was changed");
        table.row((target, content_type, body), got, wanted);
    }
    let get_with_a_body = gateway.get("/users/u1").bearer(&token).json(json!({ "user_id": "u2" }));
    table.row("GET with a body", platform.judge(get_with_a_body).await, UNMET);
}

#[tokio::test]
async fn each_place_and_each_kind_of_expected_value() {
    // Each request is `POST /N/7?q=5&word=abc&empty=` with the same headers and body.
    let cases = [
        (json!({ "login_method": "otp" }), OK),
        (json!({ "login_method": "password" }), UNMET),
        (json!({ "path.n": 7, "query.q": "5", "header.X-Org": "o1", "body.a.b": true, "claim.geo.zone": "eu" }), OK),
        (json!({ "path.n": 7, "query.q": 6 }), UNMET),
        (json!({ "query.amount": 10 }), UNMET),
        (json!({ "body.q": 5 }), UNMET),
        (json!({ "claim.amount": 10 }), UNMET),
        (json!({ "header.word": "abc" }), UNMET),
        (json!({ "amount": "10", "n": "7", "seven": 7 }), OK),
        (json!({ "word": "ABC" }), UNMET),
        (json!({ "word": "required" }), OK),
        (json!({ "empty": "required" }), UNMET),
        (json!({ "absent": "required" }), UNMET),
        (json!({ "owner": "{{X-User-ID}}", "team": "{{X-Tenant-ID}}", "via": "{{X-Login-Method}}" }), OK),
        (json!({ "word": "{{X-User-ID}}" }), UNMET),
        (json!({ "word": "{{X-Tenant-ID}}" }), UNMET),
        (json!({ "word": "{{X-Login-Method}}" }), UNMET),
        (json!({ "org": "{{X-Org}}" }), OK),
        (json!({ "seven": "{{n}}", "header.x-org": "{{org}}" }), OK),
        (json!({ "zone": "{{claim.geo.zone}}", "body.seven": "{{path.n}}", "body.five": "{{query.q}}" }), OK),
        (json!({ "empty": "{{X-Absent}}" }), UNMET),
        (json!({ "word": { "$ne": "{{claim.absent}}" } }), UNMET),
        (json!({ "q": { "$in": [4, 5] }, "org": { "$in": "{{claim.allowed_orgs}}" } }), OK),
        (json!({ "q": { "$in": [4, 6] } }), UNMET),
        (json!({ "word": { "$in": "{{claim.allowed_orgs}}" } }), UNMET),
        (json!({ "word": { "$eq": "abc" }, "q": { "$ne": 6 } }), OK),
        (json!({ "q": { "$ne": 5 } }), UNMET),
        (json!({ "absent": { "$ne": 5 } }), UNMET),
        (json!({ "claim.allowed_orgs": { "$contains": "o2" }, "word": { "$contains": "b" } }), OK),
        (json!({ "claim.allowed_orgs": { "$contains": "o" } }), UNMET),
        (json!({ "amount": { "$gte": 9, "$lte": 10 }, "q": { "$gte": 5, "$lte": 40 } }), OK),
        (json!({ "amount": { "$gte": 10.5 } }), UNMET),
        (json!({ "amount": { "$lte": 9 } }), UNMET),
        (json!({ "word": { "$gte": 0 } }), UNMET),
    ];
    let platform = Platform::new();
    let routes = cases.iter().enumerate().map(|(n, case)| (format!("/{n}/{{n}}"), json!({ "x-condition": case.0 })));
    let gateway = platform.gateway(routes.collect()).start().await;
    let token = platform.token(json!({ "login_method": "otp", "geo": { "zone": "eu" }, "allowed_orgs": ["o1", "o2"] }));
    let headers = [("x-org", "o1"), ("x-user-id", "abc"), ("x-tenant-id", "abc"), ("x-login-method", "abc")];
    let body = json!({
        "a": { "b": true }, "amount": 10, "seven": "7", "five": 5, "org": "o1", "zone": "eu",
        "owner": "u1", "team": "t1", "via": "otp", "login_method": "password",
    });
    let mut table = Table::default();
    for (n, (condition, wanted)) in cases.into_iter().enumerate() {
        let call = gateway.post(&format!("/{n}/7?q=5&word=abc&empty=")).bearer(&token).headers(&headers);
        table.row(condition, platform.judge(call.json(body.clone())).await, wanted);
    }
    let claimed = gateway.post("/0/7?login_method=otp").header("x-login-method", "otp");
    let claimed = claimed.bearer(&platform.token(json!({}))).json(json!({ "login_method": "otp" }));
    table.row("login_method from the client", platform.judge(claimed).await, UNMET);
}

#[tokio::test]
async fn a_body_that_must_be_read_is_bounded_and_uncompressed_and_others_are_not_read() {
    let platform = Platform::new();
    let (gateway, token) = (guarding_user_id(&platform).await, platform.token(json!({})));
    let of_size = |size: usize| format!(r#"{{"a":"{}"}}"#, "a".repeat(size - 8)).into_bytes();
    let compress = |bytes: &[u8]| {
        let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
        gzip.write_all(bytes).unwrap();
        gzip.finish().unwrap()
    };
    let gzip = compress(br#"{"user_id":"u2"}"#);
    let image: Vec<u8> = [0x89].into_iter().chain((0..MIB).map(|_| fastrand::u8(..))).collect();
    let after_blanks = |blanks| [vec![b' '; blanks], br#"{"user_id":"u2"}"#.to_vec()].concat();
    let (too_large, compressed) = ("413 request.too_large", "415 request.unsupported_encoding");

    let mut table = Table::default();
    for (case, target, content_type, coding, body, wanted) in [
        ("at the limit", "/users/u1", JSON, "identity", of_size(MIB), OK),
        ("past it", "/users/u1", JSON, "identity", of_size(MIB + 1), too_large),
        ("a form past it", "/users/u1", FORM, "identity", vec![b'a'; MIB + 1], too_large),
        ("untyped JSON past it", "/users/u1", "text/plain", "identity", of_size(MIB + 1), too_large),
        ("JSON after blanks", "/users/u1", "text/plain", "identity", after_blanks(200_000), UNMET),
        ("blanks past it", "/users/u1", "text/plain", "identity", after_blanks(MIB + 1), too_large),
        ("an upload", "/users/u1", "image/png", "identity", vec![0x89; 3 * MIB], OK),
        ("compressed", "/users/u1", JSON, "gzip", gzip.clone(), compressed),
        ("a compressed form", "/users/u1", FORM, "GZIP", gzip.clone(), compressed),
        ("compressed untyped JSON", "/users/u1", "text/plain", "gzip", gzip.clone(), compressed),
        ("the same after blanks", "/users/u1", "text/plain", "gzip", compress(&after_blanks(5000)), compressed),
        ("in a second member", "/users/u1", "text/plain", "gzip", [compress(b" "), gzip.clone()].concat(), compressed),
        ("compressed twice", "/users/u1", "text/plain", "gzip, gzip", compress(&gzip), compressed),
        ("not gzip after all", "/users/u1", "text/plain", "gzip", b"plain text".into(), compressed),
        ("a compressed upload", "/users/u1", "image/png", "gzip", compress(&image), OK),
        ("a small one", "/users/u1", "text/csv", "gzip", compress(b"a,b"), OK),
        ("large and not needed", "/search?q=a", JSON, "identity", of_size(2 * MIB), OK),
        ("compressed and not needed", "/search?q=a", JSON, "gzip", gzip, OK),
    ] {
        for is_chunked in [false, true] {
            let framing = if is_chunked {
                "Transfer-Encoding: chunked".into()
            } else {
                format!("Content-Length: {}", body.len())
            };
            let request = async {
                let mut wire = Wire::connect(gateway.address).await;
                wire.send(format!(
                    "PUT {target} HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer {token}\r\n\
                     Content-Type: {content_type}\r\nContent-Encoding: {coding}\r\n{framing}\r\n\r\n"
                ))
                .await;
                for piece in [&body[..1]].into_iter().chain(body[1..].chunks(50_000)).chain([&[][..]]) {
                    _ = if is_chunked { wire.send_chunk(piece).await } else { wire.send(piece).await };
                }
                wire.read_reply().await.expect(case)
            };
            let got = platform.judge(request).await;
            assert!(got != OK || platform.backend.last().body == body, "{case}: the body was changed");
            table.row((case, framing), got, wanted);
        }
    }
}
