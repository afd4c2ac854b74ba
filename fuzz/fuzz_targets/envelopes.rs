//! JSON comes back as JSON with a trace id, an error always does, and anything else is untouched.
#![no_main]

use api_gateway::internals::enveloped;
use http::StatusCode;
use serde_json::{Value, value::RawValue};

fn is_json(bytes: &[u8]) -> bool {
    str::from_utf8(bytes).is_ok_and(|text| serde_json::from_str::<&RawValue>(text).is_ok())
}

libfuzzer_sys::fuzz_target!(|body: &[u8]| {
    for status in [StatusCode::OK, StatusCode::BAD_REQUEST, StatusCode::INTERNAL_SERVER_ERROR] {
        let reply = enveloped(status, body.to_vec().into());
        if status.is_success() && !is_json(body) {
            assert_eq!(reply, body);
            continue;
        }
        assert!(is_json(&reply));
        // Some JSON is too deep, or has numbers too large, for a tree.
        if let (Ok(sent), Ok(got)) = (serde_json::from_slice::<Value>(body), serde_json::from_slice::<Value>(&reply)) {
            let was_envelope = sent["meta"].is_object() && sent.get("data").or(sent.get("error")).is_some();
            assert!(got["meta"].get("trace_id").is_some());
            assert!(!status.is_success() || got["data"] == *if was_envelope { &sent["data"] } else { &sent });
        }
    }
});
