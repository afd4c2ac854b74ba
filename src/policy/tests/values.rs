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
    for operator in ["$eq", "$ne", "$in", "$contains", "$gte", "$lte", "$has", "$has_any"] {
        let rule = given("/x", json!({ "query.v": { operator: "{{X-Org}}" } }));
        for target in ["/x", "/x?v=", "/x?v=1", "/x?v=3", "/x?v={{X-Org}}"] {
            rule.fails(target);
            rule.header("x-org", "").fails(target);
            rule.header("x-org", "1").header("x-org", "2").fails(target);
        }
    }
}

#[test]
fn ne_refuses_whatever_a_backend_could_read_as_the_forbidden_value() {
    expect(
        json!({ "$ne": "owner" }),
        r#""owners" "member" "own\u0020er""#,
        r#""Owner" "OWNER" "\u0020owner\t" "\u00a0owner" "ｏwner" "ow\u200bner" "owner\u0000x""#,
    );
    expect(json!({ "$ne": "straße é" }), r#""strasse\u0020e""#, r#""STRASSE\u0020E\u0301" "straẞe\u0020É""#);
    expect(
        json!({ "$ne": 1 }),
        r#"2 "2" "-1" "0" 2.5 0.5 "10" 2e0"#,
        r#"1 "1" 1.0 1.5 "1.9" 15e-1 "01" "02" "+2" "1." 0.1e1 "2e0" "0_1" "١" "0x1" "1x" "x" "" true "\u00202" 1.00000000000000001"#,
    );
    expect(json!({ "$ne": 0 }), r#"0.5 "-0.01""#, r#"0 "-0" 1e-999"#);
    expect(json!({ "$ne": "42" }), r#"43 "43" "alice""#, r#"42 "042" "4_2" "٤٢" "42abc" "42.0""#);
    expect(
        json!({ "$ne": "40" }),
        r#""401bcdef-0000-4000-8000-00000000000f" "7a000000-0000-4000-8000-00000000000f""#,
        r#""40abcdef-0000-4000-8000-00000000000f" "4e1bcdef-0000-4000-8000-00000000000f" "7a-1""#,
    );
    expect(
        json!({ "$ne": true }),
        r#"false 0 "0" "no" "off" "false" "False""#,
        r#"true 1 2 "1" "yes" "True" "on" "y" "t" "nope" "" [] {}"#,
    );
    expect(json!({ "$ne": false }), r#"true 1 "yes" "on" "true""#, r#"false 0 "no" "n" "FALSE" "" 2"#);
    expect(
        json!({ "$ne": "0000abcd-0000-4000-8000-00000000000f" }),
        r#""0000abcd-0000-4000-8000-0000000000f0" "1000abcd00004000800000000000000f" "someone""#,
        r#""0000ABCD00004000800000000000000F" "{0000abcd-0000-4000-8000-00000000000f}" "abcd-0-4000-8000-f"
           "urn:uuid:0000abcd-0000-4000-8000-00000000000f" "0x00abcd00004000800000000000000f"
           "0000-abcd-0000-4000-8000-0000-0000-000f" "0000abcd0000٤000800000000000000f""#,
    );
}

#[test]
fn has_looks_at_whole_items_and_words() {
    let (all, any) = (json!({ "$has": ["read", "write"] }), json!({ "$has_any": ["read", 7] }));
    expect(
        all,
        r#"["write","x","read"] "x\u0020write\u0020\u0020read""#,
        r#"["read"] "unread\u0020write" "read,write" []"#,
    );
    expect(any, r#"["read"] [7] "7" "a\u0020read""#, r#"["unread"] "unread" "READ" [] "" {"read":1}"#);
    expect(json!({ "$has": "read" }), r#""read" ["read"]"#, r#"["read\u0020write"]"#);

    let rule = given("/x", json!({ "claim.scope": { "$has": "{{claim.needs}}" } }));
    rule.claims(json!({ "scope": "a b c", "needs": ["a", "b"] })).passes("/x");
    for needs in [json!(["a", "d"]), json!([]), json!([{}])] {
        rule.claims(json!({ "scope": "a b c", "needs": needs })).fails("/x");
    }
}

#[test]
fn lists_are_compared_as_single_values_are() {
    let long = "9".repeat(500);
    for (wanted, held, has_all, has_any) in [
        ("[1, 1.0, 2e0]", "[2, 1.00]", true, true),
        ("[1, 2]", r#"["2", "1"]"#, true, true),
        (r#"["1", 1]"#, "[1.0]", false, true),
        (r#"["01", {}]"#, "[1, {}]", false, false),
        (&format!("[{long}, 1]"), "[1]", false, true),
        (&format!("[{long}]"), &format!("[{long}]"), true, true),
    ] {
        for (operator, holds) in [("$has", has_all), ("$has_any", has_any)] {
            let rule = given("/x", json!({ "body.v": { operator: "{{body.w}}" } }));
            rule.json(format!(r#"{{"v": {held}, "w": {wanted}}}"#)).gets("/x", if holds { 200 } else { 403 });
        }
    }
}

#[test]
fn an_optional_field_may_be_absent_or_null() {
    let rule = given("/x", json!({ "role": { "$optional": true, "$ne": "owner" } }));
    rule.passes("/x");
    rule.json(json!({ "role": null })).passes("/x?role=member");
    for target in ["/x?role=owner", "/x?Role=owner", "/x?role[a]=b", "/x?role=%FF"] {
        rule.fails(target);
    }
    rule.json(r#"{"role": null, "role": "owner"}"#).fails("/x");
    rule.fails(&format!("/x?{}role=owner", "role=a&".repeat(300)));

    let nested = given("/x", json!({ "body.user.role": { "$optional": true, "$eq": "member" } }));
    for body in [json!({}), json!({ "user": null }), json!({ "user": {} }), json!({ "user": { "role": null } })] {
        nested.json(body).passes("/x");
    }
    nested.json(json!({ "user": { "role": "owner" } })).fails("/x");
    nested.json(json!({ "user": [{ "role": "owner" }] })).fails("/x");
    nested.body(super::FORM, "user[0][role]=owner").fails("/x");
    given("/x", json!({ "v": { "$optional": false, "$eq": 1 } })).fails("/x");
}

#[test]
fn one_of_several_login_methods_will_do() {
    let with = |expected: Value| {
        given("/x", json!({ "login_method": expected })).claims(json!({ "login_method": ["pwd", "otp"] }))
    };
    for expected in [json!("otp"), json!({ "$in": ["otp", "key"] }), json!({ "$has": ["otp", "pwd"] })] {
        with(expected).passes("/x");
    }
    for expected in [json!("key"), json!("pwd,otp"), json!({ "$eq": "otp", "$ne": "otp" })] {
        with(expected).fails("/x");
    }
    assert_eq!(with(json!("otp")).explain("/x").forwarded.unwrap().headers["x-login-method"], "pwd,otp");
    with(json!("otp")).claims(json!({ "login_method": ["pwd,otp"] })).gets("/x", 401);

    let by_claim = given("/x", json!({ "claim.login_method": "otp" }));
    by_claim.claims(json!({ "login_method": ["pwd", "otp"] })).passes("/x");
    by_claim.claims(json!({ "login_method": ["pwd"] })).fails("/x");

    let echoed = given("/x", json!({ "v": "{{X-Login-Method}}", "header.X-Login-Method": "otp" }));
    echoed.claims(json!({ "login_method": ["pwd", "otp"] })).passes("/x?v=pwd");
}

#[test]
fn the_permissions_header_is_the_callers_list_whether_or_not_it_is_forwarded() {
    let rule = given("/x", json!({ "header.X-Permissions": { "$contains": "a.read" } }));
    rule.permitted(&["a.read", "b"]).passes("/x");
    rule.permitted(&["a.reader"]).header("x-permissions", "a.read").fails("/x");
    assert!(!rule.permitted(&["a.read"]).explain("/x").forwarded.unwrap().headers.contains_key("x-permissions"));
}
