//! A new way to a guarded path is a gain, and an old one is not.

use serde_json::{Value, json};

use super::{compare, expect_quiet, needs};

fn beside_admin(public: Value) -> Value {
    let mut file = json!({ "/admin/**": needs("admin"), "/public/**": public });
    file["/public/**"]["public"] = true.into();
    file
}

#[track_caller]
fn expect_way_in(old: &Value, new: &Value, way: &str) {
    let gains = compare(old, new).gains;
    assert_eq!(
        gains.iter().map(|gain| (gain.way_in.as_deref(), gain.confirmed)).collect::<Vec<_>>(),
        [(Some(way), true)]
    );
    assert!(compare(new, old).gains.is_empty());
}

#[test]
fn stripping_or_moving_a_rule_opens_one() {
    let stripped = beside_admin(json!({ "strip_prefix": "/public" }));
    let way = "GET /public/admin reaches /admin on `app` by `strip_prefix`";
    let elsewhere = beside_admin(json!({ "strip_prefix": "/public", "backend": "other" }));
    expect_way_in(&beside_admin(json!({})), &stripped, way);
    expect_way_in(&elsewhere, &stripped, way);
    let with_fallback =
        beside_admin(json!({ "strip_prefix": "/public", "backend": "other", "fallback_backend": "app" }));
    expect_way_in(&elsewhere, &with_fallback, &format!("{way} and `fallback_backend`"));
}

#[test]
fn so_does_a_routing_rule() {
    let old = beside_admin(json!({ "backend": "other" }));
    let mut new = old.clone();
    let matches = json!({ "base_path": "public", "headers": { "x-v": "2" } });
    new["routing"]["rules"] =
        json!([{ "id": "v2", "priority": 1, "backend": "app", "match": matches, "strip_base_path": true }]);
    expect_way_in(&old, &new, "GET /public/admin reaches /admin on `app` by the routing rule `v2`");
}

#[test]
fn one_that_was_there_before_is_no_gain() {
    let old = beside_admin(json!({ "strip_prefix": "/public" }));
    let mut stricter = old.clone();
    stricter["/admin/**"] = json!({ "x-required-permission": ["admin", "audit"] });
    expect_quiet(&old, &stricter);
    let mut moved = old.clone();
    for pattern in ["/admin/**", "/public/**"] {
        moved[pattern]["backend"] = "other".into();
    }
    assert!(compare(&old, &moved).gains.is_empty());
}

#[test]
fn one_that_opens_to_more_requests_is_a_gain() {
    let elsewhere = json!({ "strip_prefix": "/public", "backend": "other" });
    let routed = |matches: Value| {
        let mut file = beside_admin(elsewhere.clone());
        file["routing"]["rules"] = json!([{ "id": "r", "priority": 1, "backend": "app", "match": matches }]);
        file
    };
    let way = "GET /public/admin reaches /admin on `app` by `strip_prefix`";
    for narrow in [json!({ "host": "inside.test" }), json!({ "headers": { "x-secret": "s" } })] {
        expect_way_in(&routed(narrow), &routed(json!({})), &format!("{way} and the routing rule `r`"));
    }
    let in_outages = beside_admin(json!({ "strip_prefix": "/public", "backend": "other", "fallback_backend": "app" }));
    expect_way_in(&in_outages, &beside_admin(json!({ "strip_prefix": "/public" })), way);
}

#[test]
fn moving_a_rule_under_a_guard_that_strips_is_one() {
    let with =
        |backend| json!({ "/api/**": { "strip_prefix": "/api" }, "/status": { "public": true, "backend": backend } });
    expect_way_in(&with("other"), &with("app"), "GET /status reaches /status on `app`, as /api/status does");
}

#[test]
fn a_changed_routing_rule_is_compared_only_where_it_applies() {
    let with = |version: &str| {
        let rule = |n| json!({ "x-required-permission": format!("p{n}"), "strip_prefix": format!("/r{n}") });
        let routed = |n: usize| {
            let matches =
                json!({ "base_path": format!("r{n}"), "headers": { "x-v": if n == 0 { version } else { "*" } } });
            json!({ "id": format!("r{n}"), "priority": n + 1, "backend": "other", "match": matches })
        };
        let mut file = Value::from_iter((0..150).map(|n| (format!("/r{n}/**"), rule(n))));
        file["routing"]["rules"] = (0..150).map(routed).collect();
        file
    };
    let found = compare(&with("*"), &with("2"));
    assert!(found.complete && found.gains.is_empty());
}
