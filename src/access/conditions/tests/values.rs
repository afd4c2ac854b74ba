//! What a field must be.

use serde_json::{Value, json};

use super::given;

/// The values are JSON, between blanks.
#[track_caller]
fn expect(expected: Value, passing: &str, failing: &str) {
    let rule = given("/x", json!({ "body.v": expected }));
    for value in passing.split_whitespace() {
        rule.json(format!(r#"{{"v": {value}}}"#)).passes("/x");
    }
    for value in failing.split_whitespace().chain(["null"]) {
        rule.json(format!(r#"{{"v": {value}}}"#)).fails("/x");
    }
    rule.json("{}").fails("/x");
}

#[test]
fn equality() {
    expect(json!("otp"), r#""otp" "\u006ftp""#, r#""OTP" "otp2" ["otp"] {"$eq":"otp"}"#);
    expect(json!(7), r#"7 "7" 7.0"#, r#"8 "07" 7.5 true [7]"#);
    expect(json!("7"), r#"7 "7""#, r#""7.0""#);
    expect(json!(true), r#"true "true""#, "false 1");
    expect(json!(9_007_199_254_740_993_u64), "9007199254740993", "9007199254740992");
    expect(json!({ "$eq": "required" }), r#""required""#, r#""other""#);
}

#[test]
fn required_is_present_and_not_empty() {
    expect(json!("required"), r#""x" 0 false [1] {"a":1}"#, r#""" "\u0020" [] {}"#);
    given("/x", json!({ "v": "required" })).fails("/x?v=");
}

#[test]
fn operators() {
    expect(json!({ "$in": ["a", 7] }), r#""a" 7 "7""#, r#""b" ["a"] """#);
    expect(json!({ "$ne": "admin" }), r#""user" 1"#, r#""admin" ["admin"] {}"#);
    expect(json!({ "$ne": 7 }), r#"8 "x""#, r#"7 "7" 7.0 "07" "+7" "7." 0.7e1"#);
    expect(json!({ "$contains": "ad" }), r#"["x","ad"] "read""#, r#"["read"] "x" [] {"ad":1}"#);
    expect(
        json!({ "$gte": 0, "$lte": 10 }),
        r#"0 10 "9" 1e1 0.5"#,
        r#"-0.1 10.000000000000000001 "100" "NaN" "" [5] true"#,
    );
}

#[test]
fn the_identity_placeholders_are_the_verified_values() {
    for (header, verified) in [("x-user-id", "me"), ("x-tenant-id", "acme"), ("x-login-method", "otp")] {
        let rule = given("/x", json!({ "v": format!("{{{{{}}}}}", header.to_uppercase()) })).header(header, "forged");
        rule.passes(&format!("/x?v={verified}"));
        rule.fails("/x?v=forged");
        rule.anonymous().fails("/x?v=forged");
    }
}

#[test]
fn other_placeholders_read_the_request() {
    let against = |pattern, placeholder: &str| given(pattern, json!({ "query.v": placeholder }));
    against("/x", "{{X-Org}}").header("x-org", "a").passes("/x?v=a");
    against("/{name}", "{{name}}").json(json!({ "name": "b" })).passes("/a?v=a");
    against("/{name}", "{{name}}").json(json!({ "name": "b" })).fails("/a?v=b");
    against("/x", "{{ name }}").json(json!({ "name": "b" })).passes("/x?v=b");
    against("/x", "{{name}}").fails("/x?v=b&name=b");
    against("/x", "{{query.w}}").passes("/x?v=a&w=a");
    against("/x", "{{claim.a.b}}").claims(json!({ "a": { "b": 7 } })).passes("/x?v=7");

    let rule = given("/{org}", json!({ "org": { "$in": "{{claim.allowed_orgs}}" } }));
    rule.claims(json!({ "allowed_orgs": ["a", 7] })).passes("/7");
    rule.claims(json!({ "allowed_orgs": ["ab"] })).fails("/a");
    rule.claims(json!({ "allowed_orgs": "ab" })).fails("/a");
    rule.claims(json!({ "allowed_orgs": [] })).fails("/a");
}

#[test]
fn a_placeholder_with_no_single_value_fails_under_every_operator() {
    for operator in ["$eq", "$ne", "$in", "$contains", "$gte", "$lte"] {
        let rule = given("/x", json!({ "query.v": { operator: "{{X-Org}}" } }));
        for target in ["/x", "/x?v=", "/x?v=1", "/x?v=3", "/x?v={{X-Org}}"] {
            rule.fails(target);
            rule.header("x-org", "").fails(target);
            rule.header("x-org", "1").header("x-org", "2").fails(target);
        }
    }
}
