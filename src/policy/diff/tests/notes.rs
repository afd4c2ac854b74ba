//! Changes that let nobody new in.

use serde_json::{Value, json};

use super::{compare, expect_quiet};

#[track_caller]
fn expect_notes(old: &Value, new: &Value, expected: &[&str]) {
    let found = compare(old, new);
    let notes: Vec<_> = found.notes.iter().map(|note| note.split_once(": ").unwrap().1).collect();
    assert_eq!((found.gains.len(), &notes[..]), (0, expected));
}

#[test]
fn a_raised_bound_is_noted_and_a_lowered_one_is_not() {
    let limit = |field: &str, rate: u32, burst: u32| json!({ "rate_limit": { field: rate, "burst": burst } });
    let exact = json!({ "rate_per_sec": 1, "burst": 5, "exact": true });
    let by_ip = |field: &str, value: Value| json!({ "rate_limit": { "rate_per_sec": 1, "per": "ip", field: value } });
    let [second, hour] = [json!({ "rate_per_sec": 5 }), json!({ "rate_per_hour": 100 })];
    let list = |limits: &[&Value]| json!({ "rate_limit": limits });
    expect_quiet(&json!({ "/a": list(&[&second, &hour]) }), &json!({ "/a": list(&[&hour, &second]) }));
    for (low, high, note) in [
        (
            by_ip("shadow", false.into()),
            by_ip("shadow", true.into()),
            "rate_limit is now a shadow, and refuses nothing",
        ),
        (
            by_ip("count_refused", true.into()),
            by_ip("shadow", false.into()),
            "rate_limit no longer counts refused requests",
        ),
        (by_ip("ipv6_prefix", 64.into()), by_ip("shadow", false.into()), "rate_limit.ipv6_prefix was 64, is 128"),
        (list(&[&second, &hour]), list(&[&second]), "rate_limit of 100 an hour for each caller, burst 100 is gone"),
        (json!({ "cost": 5 }), json!({ "cost": 0 }), "cost was 5, is 0"),
        (json!({ "max_body_bytes": 10 }), json!({ "max_body_bytes": 20 }), "max_body_bytes was 10, is 20"),
        (limit("rate_per_min", 59, 5), limit("rate_per_sec", 1, 5), "rate_limit was 59 a minute, is 1 a second"),
        (limit("rate_per_sec", 1, 5), limit("rate_per_sec", 1, 6), "rate_limit.burst was 5, is 6"),
        (json!({ "rate_limit": exact }), limit("rate_per_sec", 1, 5), "rate_limit is no longer exact"),
        (limit("rate_per_sec", 1, 5), json!({}), "rate_limit is gone"),
        (json!({}), json!({ "end_streams": "never" }), "end_streams was on_withdrawal, is never"),
        (json!({ "end_streams": "on_expiry" }), json!({}), "end_streams was on_expiry, is on_withdrawal"),
    ] {
        let [low, high] = [low, high].map(|rule| json!({ "/a": rule }));
        expect_notes(&low, &high, &[note]);
        expect_quiet(&high, &low);
    }
    let [low, high] = [1, 2]
        .map(|rate| json!({ "/a": {}, "tiers": { "gold": { "rate_per_sec": rate, "burst": 9, "daily_quota": 9 } } }));
    expect_notes(&low, &high, &["rate_per_sec was 1, is 2"]);
    expect_quiet(&high, &low);
    let [low, high] = [9, -1].map(|quota| json!({ "/a": {}, "tiers": { "free": { "monthly_quota": quota } } }));
    expect_notes(&low, &high, &["monthly_quota was 9, is unlimited"]);
    expect_quiet(&high, &low);
}

#[test]
fn another_fallback_is_noted() {
    let [other, spare] = ["other", "spare"].map(|name| json!({ "/a": { "fallback_backend": name } }));
    expect_notes(&other, &spare, &["fallback_backend was other, is spare"]);
    expect_notes(&json!({ "/a": {} }), &spare, &["fallback_backend was none, is spare"]);
}

#[test]
fn a_header_that_the_client_may_now_choose_is_noted_without_its_value() {
    let set = |value| json!({ "/a": { "request_headers": { "set": { "X-Role": value } } } });
    let none = json!({ "/a": {} });
    expect_notes(&set("secret"), &none, &["request_headers: x-role is no longer set, so the client's own passes"]);
    expect_notes(
        &set("secret"),
        &set("{{query.r}}"),
        &["request_headers: x-role is set to another value, from a placeholder"],
    );
    expect_quiet(&none, &set("secret"));
    expect_quiet(&none, &set("{{claim.role}}"));
}

#[test]
fn a_backend_without_weight_is_not_part_of_a_split() {
    let split = |app: u8, other: u8| json!({ "/a": { "backend": { "split": { "app": app, "other": other } } } });
    expect_quiet(&json!({ "/a": {} }), &split(1, 0));
    expect_notes(&split(1, 0), &split(0, 1), &["backend was app, is other"]);
}
