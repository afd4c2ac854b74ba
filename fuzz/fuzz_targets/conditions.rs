//! When a condition on `user_id` holds, ordinary parsers find nobody else in the query or the body.
#![no_main]

use std::sync::LazyLock;

use api_gateway::internals::Policy;
use http::{HeaderMap, HeaderValue, header::CONTENT_TYPE};
use serde_json::Value;

static POLICY: LazyLock<Policy> = LazyLock::new(|| {
    let file = r#"{ "backends": { "app": "http://app" }, "defaults": { "backend": "app" },
        "/users/{id}": { "x-condition": { "user_id": "{{X-User-ID}}" } },
        "/orders": { "x-condition": { "body.a.b": { "$gte": 1.5 }, "query.q": { "$in": ["x", 7] } } } }"#;
    Policy::load(file.as_bytes()).unwrap()
});

fn names_only_the_caller(form: &[u8]) -> bool {
    form_urlencoded::parse(form).all(|(name, value)| name != "user_id" || value == "u1")
}

// The input is a query, a line end and a body.
libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let (query, body) = input.split_at(input.iter().position(|byte| *byte == b'\n').unwrap_or(0));
    let (Ok(query), body) = (str::from_utf8(query), body.strip_prefix(b"\n").unwrap_or(body)) else { return };
    for content_type in ["application/json", "application/x-www-form-urlencoded"] {
        let headers = HeaderMap::from_iter([(CONTENT_TYPE, HeaderValue::from_static(content_type))]);
        let json: Value = serde_json::from_slice(body).unwrap_or_default();
        if POLICY.conditions_hold("/users/u1", Some(query), &headers, Some(body)) {
            assert!(names_only_the_caller(query.as_bytes()));
            assert!(content_type.ends_with("json") || names_only_the_caller(body));
            assert!(json["user_id"].as_str().is_none_or(|user| user == "u1"));
        }
        if POLICY.conditions_hold("/orders", Some(query), &headers, Some(body)) {
            assert!(json["a"]["b"].as_f64().is_none_or(|number| number >= 1.5));
        }
    }
});
