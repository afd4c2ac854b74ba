//! Where a rule's limit stands among the other checks. The limits themselves are tested in `fleet`.

use super::fixtures::*;
use crate::support::*;

on_both_stores!(only_an_admitted_request_spends_allowance, each_pattern_and_method_has_its_own_allowance);

async fn only_an_admitted_request_spends_allowance(platform: Platform) {
    let routes = json!({ "/users/{id}": {
        "x-required-permission": "user.read",
        "x-condition": { "user_id": "{{X-User-ID}}" },
        "rate_limit": { "rate_per_min": 1, "burst": 2, "per": "ip" },
        "max_body_bytes": 4,
    } });
    let gateway = platform.gateway(routes).start().await;
    let (reader, stranger) = (platform.token(json!({ "permissions": ["user.read"] })), platform.token(json!({})));
    for wanted in [OK, OK, LIMITED] {
        assert_eq!(platform.judge(gateway.get("/users/u1")).await, NO_TOKEN);
        assert_eq!(platform.judge(gateway.get("/users/u1").bearer(&stranger)).await, DENIED);
        assert_eq!(platform.judge(gateway.get("/users/u2").bearer(&reader)).await, UNMET);
        let too_large = gateway.get("/users/u1").bearer(&reader).body("12345");
        assert_eq!(platform.judge(too_large).await, "413 request.too_large");
        assert_eq!(platform.judge(gateway.get("/users/u1").bearer(&reader)).await, wanted);
    }
}

async fn each_pattern_and_method_has_its_own_allowance(platform: Platform) {
    let rule = json!({ "method": ["GET", "POST"], "rate_limit": { "rate_per_min": 1, "burst": 1 } });
    let gateway = platform.gateway(json!({ "/a/**": rule, "/b": rule })).start().await;
    for (user, method, path, wanted) in [
        ("u1", "GET", "/a/1", OK),
        ("u1", "GET", "/%61/2/", LIMITED),
        ("u1", "POST", "/a/1", OK),
        ("u1", "GET", "/b", OK),
        ("u2", "GET", "/a/1", OK),
    ] {
        let call = gateway.request(method, path).bearer(&platform.token(json!({ "sub": user })));
        assert_eq!(platform.judge(call).await, wanted, "{user} {method} {path}");
    }

    platform.backend.answer(Answer::status(500).header("x-ratelimit-limit", "999"));
    let failed = gateway.get("/b").bearer(&platform.token(json!({ "sub": "u3" }))).await;
    assert_eq!(failed.expect(502).header("x-ratelimit-limit"), Some("1"));
    assert_eq!(failed.header("x-ratelimit-remaining"), Some("0"));
}
