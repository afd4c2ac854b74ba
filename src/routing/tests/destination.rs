use http::{HeaderMap, Uri};
use serde_json::{Value, json};

use super::Routes;
use crate::routing::{RoutingFacts, destination};

impl Routes {
    /// `backend path`, or the status of the refusal. The pretend headers `tenant` and `caller` give those facts.
    fn sent(&self, target: &str, headers: &[(&str, &str)]) -> String {
        let uri: Uri = target.parse().unwrap();
        let headers: HeaderMap =
            headers.iter().map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap())).collect();
        let text = |name| headers.get(name).map(|value| value.to_str().unwrap());
        let (host, tenant, caller) = (text("host"), text("tenant"), text("caller").unwrap_or_default());
        let facts = RoutingFacts { path: uri.path(), query: uri.query(), headers: &headers, host, tenant, caller };
        let rule = self.0.find("GET", uri.path()).unwrap();
        match destination(&self.0.file, rule, &facts) {
            Ok(found) => format!("{} {}", self.0.file.backends[found.backend].name, found.path),
            Err(refusal) => refusal.kind.status().as_str().into(),
        }
    }
}

fn matches(wanted: Value, target: &str, headers: &[(&str, &str)]) -> bool {
    let rule = json!({ "id": "r", "priority": 1, "backend": "routed", "match": wanted });
    Routes::new(json!({ "/**": {}, "routing": { "rules": [rule] } })).sent(target, headers).starts_with("routed")
}

#[test]
fn the_mode_decides_between_routing_rules_and_the_path_rule() {
    let rules = json!([{ "id": "r", "priority": 1, "backend": "routed", "match": { "base_path": "a" } }]);
    for (mode, expected) in [
        ("routes_only", ["app /a", "app /b"]),
        ("rules_then_routes", ["routed /a", "app /b"]),
        ("rules_only", ["routed /a", "404"]),
    ] {
        let routes = Routes::new(json!({ "/**": {}, "routing": { "mode": mode, "rules": rules } }));
        assert_eq!([routes.sent("/a", &[]), routes.sent("/b", &[])], expected, "{mode}");
    }
}

#[test]
fn the_lowest_matching_priority_wins_and_no_match_matches_everything() {
    let routes = Routes::new(json!({ "/**": {}, "routing": { "rules": [
        { "id": "rest", "priority": 1_000_000, "backend": "last" },
        { "id": "a", "priority": 9, "backend": "first", "match": { "base_path": "a" } },
        { "id": "ab", "priority": 10, "backend": "second", "match": { "base_path": "a/b" } },
    ] } }));
    assert_eq!([routes.sent("/a/b", &[]), routes.sent("/z", &[])], ["first /a/b", "last /z"]);
}

#[test]
fn a_value_keeps_its_case_and_may_have_a_star_at_either_end() {
    for (glob, value, expected) in [
        ("v2", "v2", true),
        ("v2", "V2", false),
        ("v2", "v2.1", false),
        ("v2*", "v2.1", true),
        ("v2*", "xv2", false),
        ("*beta", "v3-beta", true),
        ("*beta", "beta-1", false),
        ("*et*", "beta", true),
        ("*", "", true),
    ] {
        let wanted = json!({ "headers": { "X-Version": glob } });
        assert_eq!(matches(wanted, "/", &[("x-version", value)]), expected, "{glob} on {value}");
    }
    assert!(!matches(json!({ "headers": { "x-version": "*" } }), "/", &[]));
}

#[test]
fn each_part_reads_its_own_place_and_all_must_hold() {
    let cookie = |line| matches(json!({ "cookies": { "cohort": "b" } }), "/", &[("cookie", "x=1"), ("cookie", line)]);
    assert!(cookie("a=1; cohort=b") && cookie("cohort=\"b\""));
    assert!(!cookie("Cohort=b") && !cookie("my_cohort=b") && !cookie("a=cohort=b"));

    let query = |target| matches(json!({ "query": { "v": "a b" } }), target, &[]);
    assert!(query("/?x&v=a+b") && query("/?%76=a%20b") && !query("/?vv=a+b") && !query("/"));

    let host = |glob: &str, host| matches(json!({ "host": glob }), "/", &[("host", host)]);
    assert!(host("*.Example.com", "EU.example.COM:8080") && host("a.test", "a.test.") && host("[::1]", "[::1]:80"));
    assert!(host("a.test:81", "a.test:81") && !host("a.test:81", "a.test:82") && !host("*.a.test", "a.test"));

    let both = |target, headers| matches(json!({ "tenant": "acme", "base_path": "/shop/" }), target, headers);
    assert!(both("/shop", &[("tenant", "acme")]) && both("/%73hop/x", &[("tenant", "acme")]));
    assert!(!both("/shopping", &[("tenant", "acme")]) && !both("/shop", &[("x-tenant-id", "acme")]));
}

#[test]
fn stripping_drops_whole_segments_and_leaves_the_rest_as_sent() {
    let routes = Routes::new(json!({ "/**": { "strip_prefix": "/api" }, "routing": { "rules": [
        { "id": "r", "priority": 1, "backend": "v2", "match": { "base_path": "api/v2" }, "strip_base_path": true },
    ] } }));
    for (target, expected) in [
        ("/api/a%2fb//%41/", "app /a%2fb//%41/"),
        ("/%61pi/x", "app /x"),
        ("/api", "app "),
        ("/apiary", "app /apiary"),
        ("/api/v2/api/x", "v2 /api/x"),
    ] {
        assert_eq!(routes.sent(target, &[]), expected);
    }
}

#[test]
fn a_split_follows_its_weights_and_widening_a_share_moves_callers_only_into_it() {
    let on_b = |split: Value| -> Vec<u32> {
        let routes = Routes::new(json!({ "/**": { "backend": { "split": split } } }));
        (0..2000).filter(|n| routes.sent("/", &[("caller", &format!("user-{n}"))]) == "b /").collect()
    };
    let (tenth, half) = (on_b(json!({ "a": 90, "b": 10 })), on_b(json!({ "b": 1, "a": 1 })));
    assert!((160..240).contains(&tenth.len()) && (930..1070).contains(&half.len()), "{} {}", tenth.len(), half.len());
    assert!(tenth.iter().all(|caller| half.contains(caller)));
    assert!(on_b(json!({ "a": 1, "b": 0 })).is_empty());
}
