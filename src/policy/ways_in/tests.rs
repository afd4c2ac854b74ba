use std::collections::{BTreeMap, BTreeSet};

use proptest::{collection::btree_map, option, prelude::*, sample::select};
use serde_json::{Value, json};

use super::ways_in;
use crate::access::RuleSet;
use crate::config::route_file::fixtures::{load_as_written, seeded};
use crate::config::settings::DecisionSettings;
use crate::policy::diff::diff;
use crate::policy::{Explanation, Request, explain};

/// `alias` and `inner` are `app` under other names.
fn rules(mut file: Value) -> RuleSet {
    file["defaults"]["backend"] = "app".into();
    file["backends"] = json!({
        "app": "http://app.test", "alias": "http://app.test:80/", "inner": "http://app.test/admin",
        "other": "http://other.test",
    });
    RuleSet::new(load_as_written(file))
}

/// Each must be proved by its example.
#[track_caller]
fn ways(file: Value) -> Vec<String> {
    let rules = rules(file);
    let ways = ways_in(&rules, None);
    assert!(ways.is_complete && ways.found.iter().all(|way| way.confirmed));
    ways.found.into_iter().map(|way| way.description).collect()
}

fn beside_admin(mut public: Value) -> Value {
    public["public"] = true.into();
    json!({ "/admin/**": { "x-required-permission": "admin" }, "/public/**": public })
}

#[test]
fn each_way_to_change_the_path_or_the_backend_is_followed() {
    let stripped = |field: &str, value: Value| beside_admin(json!({ "strip_prefix": "/public", field: value }));
    let way = |backend| [format!("GET /public/admin reaches /admin on `{backend}` by `strip_prefix`")];
    assert_eq!(ways(stripped("backend", json!("app"))), way("app"));
    assert_eq!(ways(stripped("backend", json!("alias"))), way("alias"));
    assert_eq!(ways(stripped("backend", json!({ "split": { "other": 9, "app": 1 } }))), way("app"));
    assert_eq!(
        ways(beside_admin(json!({ "backend": "inner" }))),
        ["GET /public reaches /admin/public on `inner` by the path in a backend's URL"]
    );
    assert_eq!(
        ways(json!({ "/**": { "public": true }, "/api/admin": { "strip_prefix": "/api" } })),
        ["GET /admin reaches /admin on `app`, as /api/admin does"]
    );
}

#[test]
fn there_is_none_to_another_server_or_method_or_past_an_equal_guard() {
    let stripped = |field: &str, value: Value| beside_admin(json!({ "strip_prefix": "/public", field: value }));
    let mut only_writes = stripped("method", json!("GET"));
    only_writes["/admin/**"]["method"] = "DELETE".into();
    let mut closed = stripped("backend", json!("app"));
    closed["/public/admin/**"] = json!({ "x-required-permission": "admin", "strip_prefix": "/public" });
    let exception = json!({ "/api/**": { "strip_prefix": "/api" }, "/status": { "public": true } });
    for file in [stripped("backend", json!("other")), beside_admin(json!({})), only_writes, closed.clone(), exception] {
        assert_eq!(ways(file), [""; 0]);
    }
    // Nothing refuses `/public/ADMIN` then, but the backend does not take it for `/admin` either.
    closed["path_case"] = "sensitive".into();
    assert_eq!(ways(closed), [""; 0]);
}

#[test]
fn a_condition_counts_where_it_reads_the_same_segment_of_the_received_path() {
    let own = |name: &str| json!({ name: "{{X-User-ID}}" });
    let with = |pattern: &str| {
        json!({
            "/a/{id}/{other}": { "x-condition": own("path.id") },
            pattern: { "x-condition": own("path.me"), "strip_prefix": "/v1" },
        })
    };
    assert_eq!(ways(with("/v1/a/{me}/{other}")), [""; 0]);
    let ways = ways(with("/v1/a/{other}/{me}"));
    assert!(ways.len() == 2 && ways[1].starts_with("GET /v1/a/"), "each opens the other's: {ways:?}");
}

#[test]
fn a_rewrite_is_followed_with_its_parameters() {
    let public = |rewrite: &str| json!({ "public": true, "rewrite": rewrite });
    let admin = json!({ "x-required-permission": "admin" });
    assert_eq!(
        ways(json!({ "/admin/{x}.csv": admin, "/p/{a}/v{b}": public("/{b}/{a}") })),
        ["GET /p/1.csv/vadmin reaches /admin/1.csv on `app` by `rewrite`"]
    );
    assert_eq!(
        ways(json!({ "/**": { "public": true }, "/manage/{*rest}": { "rewrite": "/internal/{*rest}" } })),
        ["GET /internal reaches /internal on `app`, as /manage does"]
    );
    assert_eq!(ways(json!({ "/a/b": admin, "/p/{x}": public("/{x}/{x}") })), [""; 0]);

    let own = json!({ "path.id": "{{X-User-ID}}" });
    let with = |rewrite| json!({ "/u/{id}/{part}": { "x-condition": own }, "/me/{part}/{id}.json": { "x-condition": own, "rewrite": rewrite } });
    assert_eq!(ways(with("/u/{id}/{part}")), [""; 0]);
    assert_eq!(ways(with("/u/{part}/{id}")).len(), 2);
}

#[test]
fn ten_thousand_rules_are_searched_within_the_bounds() {
    let guarded = (0..5000).flat_map(|n| {
        let rule = json!({ "x-required-permission": format!("p{n}"), "strip_prefix": "/v1" });
        [(format!("/v1/r{n}/{{id}}"), rule.clone()), (format!("/r{n}/{{id}}"), rule)]
    });
    let mut file = Value::from_iter(guarded);
    file["/v1/r4999/{id}"] = json!({ "strip_prefix": "/v1" });
    assert_eq!(ways(file), ["GET /v1/r4999/1 reaches /r4999/1 on `app` by `strip_prefix`"]);
}

/// Each pattern has the parameters `x` and `rest`.
fn file_with_rewrites() -> impl Strategy<Value = Value> {
    let pattern = select(vec!["/{x}/{*rest}", "/a/{x}/{*rest}", "/b/{x}/{*rest}", "/{x}/b/{*rest}"]);
    let access = select(vec![json!({ "public": true }), json!({}), json!({ "x-required-permission": "p" })]);
    let rewrite = option::of(select(vec!["/{x}/{*rest}", "/a/{*rest}", "/b/{x}", "/{x}/a/{*rest}", "/a/b"]));
    let rule = (access, rewrite).prop_map(|(mut rule, rewrite)| {
        rewrite.into_iter().for_each(|rewrite| rule["rewrite"] = rewrite.into());
        rule
    });
    btree_map(pattern, rule, 2..4).prop_map(Value::from_iter)
}

fn file() -> impl Strategy<Value = Value> {
    let pattern = select(vec!["/**", "/a/**", "/b/**", "/a/b/**", "/a/*", "/*/b", "/a/a", "/b", "/a/*/b", "/b/a/**"]);
    let access = select(vec![json!({ "public": true }), json!({}), json!({ "x-required-permission": "p" })]);
    let rule = (access, select(vec!["/a", "/b", "/a/b", "/never", "/never"]), select(vec!["app", "app", "other"]));
    let rule = rule.prop_map(|(mut rule, prefix, backend)| {
        (rule["strip_prefix"], rule["backend"]) = (prefix.into(), backend.into());
        rule
    });
    (btree_map(pattern, rule, 2..5), option::weighted(0.3, select(vec!["a", "b/a"]))).prop_map(|(rules, base_path)| {
        let routed = base_path.map(|base_path| {
            json!({ "id": "r", "priority": 1, "backend": "app", "match": { "base_path": base_path }, "strip_base_path": true })
        });
        let mut file = Value::from_iter(rules);
        file["routing"]["rules"] = Vec::from_iter(routed).into();
        file
    })
}

/// By trying every short path: the weaker path, its rule, and the guarded path that arrives where it does.
fn real_ways(rules: &RuleSet) -> BTreeSet<(String, String, String)> {
    let run = |path: &str, claims: &Value| -> Explanation {
        let request = json!({ "method": "GET", "path": path, "claims": claims }).to_string();
        explain(rules, &DecisionSettings::DEFAULT, &Request::from_json(request.as_bytes()).unwrap())
    };
    let callers = [json!({ "sub": "u", "permissions": ["p"] }), json!({ "sub": "u" }), Value::Null];
    let mut paths = vec![String::new()];
    for at in 0..40 {
        paths.extend(["a", "b", "c"].map(|segment| format!("{}/{segment}", paths[at])));
    }
    let mut by_arrival = BTreeMap::<_, Vec<_>>::new();
    for path in &paths[1..] {
        let Explanation { forwarded: Some(forwarded), backend, route, .. } = run(path, &callers[0]) else { continue };
        let admitted = callers.iter().filter(|claims| run(path, claims).status == 200).count();
        let is_changed = forwarded.path != *path;
        by_arrival.entry((backend, forwarded.path)).or_default().push((path, route.unwrap(), admitted, is_changed));
    }
    let pairs = by_arrival.values().flat_map(|paths| paths.iter().flat_map(move |a| paths.iter().map(move |b| (a, b))));
    // A rule for one path, which it forwards as it is, may be an exception to the guard that is meant.
    let ways = pairs.filter(|((_, route, admitted, is_changed), guarded)| {
        *admitted > guarded.2 && (*is_changed || route.contains('*'))
    });
    ways.map(|(open, guarded)| (open.0.clone(), open.1.clone(), guarded.0.clone())).collect()
}

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn every_way_that_a_short_path_takes_is_found(file in prop_oneof![file(), file_with_rewrites()]) {
        let rules = rules(file);
        let found = ways_in(&rules, None).found;
        prop_assert!(found.iter().all(|way| way.confirmed));
        for way in real_ways(&rules) {
            prop_assert!(found.iter().any(|it| *it.rule.pattern == way.1), "{way:?}");
        }
    }

    #[test]
    fn a_path_that_newly_reaches_a_guarded_one_is_a_gain(old in file(), donor in file(), at: prop::sample::Index) {
        let patterns: Vec<_> = old.as_object().unwrap().keys().filter(|key| key.starts_with('/')).collect();
        let (mut new, forwarding) = (old.clone(), donor.as_object().unwrap().values().next().unwrap());
        for field in ["strip_prefix", "backend"] {
            new[*at.get(&patterns)][field] = forwarding[field].clone();
        }
        let (old, new) = (rules(old), rules(new));
        let (before, gains) = (real_ways(&old), diff(&old, &new).gains);
        let is_new = |way: &&(String, String, String)| before.iter().all(|known| (&known.0, &known.2) != (&way.0, &way.2));
        for way in real_ways(&new).iter().filter(is_new) {
            prop_assert!(gains.iter().any(|gain| gain.route == way.1), "{way:?}");
        }
    }
}
