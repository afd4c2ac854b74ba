use std::sync::LazyLock;

use proptest::{prelude::*, strategy::ValueTree, test_runner::TestRunner};
use serde_json::{Value, json};

use super::{Change, Diff, diff};
use crate::access::RuleSet;
use crate::config::route_file::fixtures::{load, seeded};
use crate::config::settings::DecisionSettings;
use crate::policy::describe::title;
use crate::policy::{Request, explain, samples};

fn compare(old: &Value, new: &Value) -> Diff {
    let [old, new] = [old, new].map(|file| {
        let mut file = file.clone();
        file["defaults"]["backend"] = "app".into();
        RuleSet::new(load(file))
    });
    diff(&old, &new)
}

/// One gain, which its example proves; the opposite change has it as a loss.
#[track_caller]
fn expect_gain(old: Value, new: Value, example: &str, difference: &str) {
    let gains = compare(&old, &new).gains;
    let summary = |gain: &Change| {
        (format!("{} {}", gain.example.method, gain.example.path), gain.differences.join("; "), gain.confirmed)
    };
    assert_eq!(gains.iter().map(summary).collect::<Vec<_>>(), [(example.into(), difference.into(), true)]);
    assert_eq!(compare(&new, &old).losses.len(), 1);
}

fn needs(permission: &str) -> Value {
    json!({ "x-required-permission": permission })
}

fn with_condition(field: &str, expected: &Value) -> Value {
    json!({ "/users/{id}": { "x-condition": { field: expected } } })
}

#[test]
fn a_removed_rule_lets_the_wildcard_take_over() {
    let old = json!({ "/**": {}, "/admin/{x}": needs("admin") });
    expect_gain(old, json!({ "/**": {} }), "GET /admin/1", "the permission admin");
}

#[test]
fn so_does_a_narrowed_pattern_or_method_list() {
    let old = json!({ "/**": {}, "/admin/**": needs("admin") });
    expect_gain(old.clone(), json!({ "/**": {}, "/admin/*/**": needs("admin") }), "GET /admin", "the permission admin");
    let only_get = json!({ "/**": {}, "/admin/**": { "method": "GET", "x-required-permission": "admin" } });
    expect_gain(old, only_get, "POST /admin", "the permission admin");
}

#[test]
fn a_new_rule_may_be_weaker_than_the_wildcard_around_it() {
    let new = json!({ "/a/**": {}, "/a/export": { "public": true } });
    expect_gain(json!({ "/a/**": {} }), new, "GET /a/export", "authentication");
}

#[test]
fn two_patterns_may_cross_where_neither_holds_the_other() {
    let old = json!({ "/**": {}, "/*/secrets": needs("s") });
    expect_gain(old, json!({ "/**": {}, "/*/secrets": needs("s"), "/a/*": {} }), "GET /a/secrets", "the permission s");
}

#[test]
fn a_dropped_method_list_opens_the_other_methods() {
    let old = json!({ "/a": { "method": ["GET", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"] } });
    expect_gain(old, json!({ "/a": {} }), "OTHER /a", "a rule for the path and method");
}

#[test]
fn defaults_change_every_rule_that_takes_them() {
    let old = json!({ "/a": {}, "/b": { "auth": "jwt" } });
    let new = json!({ "defaults": { "auth": ["jwt", "api_key"] }, "/a": {}, "/b": { "auth": "jwt" } });
    expect_gain(old, new, "GET /a", "a token rather than an API key");
}

#[test]
fn a_dropped_or_looser_condition_is_a_gain() {
    let own = with_condition("user_id", &json!("{{X-User-ID}}"));
    let dropped = r#"the condition user_id="{{X-User-ID}}""#;
    expect_gain(own.clone(), json!({ "/users/{id}": {} }), "GET /users/1", dropped);
    let unbound = json!({ "/users/{id}": own["/users/{id}"], "/users/all": own["/users/{id}"] });
    expect_gain(own, unbound, "GET /users/all?user_id=1001", dropped);

    let [ten, twenty] = [10, 20].map(|limit| with_condition("query.n", &json!({ "$lte": limit })));
    expect_gain(ten, twenty, "GET /users/1?n=20", r#"the condition query.n={"$lte":10}"#);
}

#[test]
fn in_rules_only_mode_a_routing_rule_opens_paths() {
    let with = |base_path| {
        let rule = json!({ "id": "r", "priority": 1, "backend": "app", "match": { "base_path": base_path } });
        json!({ "/**": {}, "routing": { "mode": "rules_only", "rules": [rule] } })
    };
    expect_gain(with("a/b"), with("a"), "GET /a", "a match among its routing rules, in `rules_only` mode");
    assert!(compare(&with("a"), &with("a/b")).gains.is_empty());
}

#[test]
fn a_routing_rule_on_the_tenant_starts_to_match_once_callers_are_verified() {
    let with = |public| {
        let rule = json!({ "id": "r", "priority": 1, "backend": "app", "match": { "tenant": "acme" } });
        json!({ "/a": { "public": public }, "routing": { "mode": "rules_only", "rules": [rule] } })
    };
    expect_gain(with(true), with(false), "GET /a", "a match among its routing rules, in `rules_only` mode");
}

#[test]
fn another_text_for_the_same_policy_is_no_change() {
    let old = json!({
        "/a/{id}": { "method": ["GET", "PUT"], "x-required-permission": ["p", "q"], "x-condition": { "path.id": 1 } },
        "/b/**": needs("p"),
    });
    let same = json!({ "x-required-permission": ["q", "p"], "x-condition": { "path.key": { "$in": [1] } } });
    let mut new = json!({ "defaults": needs("p"), "/b/**": { "timeout": 5 }, "/b/c": {}, "/a/{key}/": [same, same] });
    new["/a/{key}/"][0]["method"] = "put".into();
    new["/a/{key}/"][1]["method"] = json!(["HEAD", "GET"]);
    let Diff { gains, losses, .. } = compare(&old, &new);
    assert_eq!((gains.len(), losses.len()), (0, 0));
}

#[test]
fn a_stricter_condition_is_only_a_loss() {
    for (loose, strict) in [
        (json!("required"), json!("a")),
        (json!({ "$in": ["a", "b"] }), json!("b")),
        (json!({ "$lte": 10 }), json!({ "$gte": 0, "$lte": 5 })),
        (json!({ "$ne": "root" }), json!({ "$in": ["a", "b"] })),
    ] {
        let Diff { gains, losses, .. } = compare(&with_condition("n", &loose), &with_condition("n", &strict));
        assert_eq!((gains.len(), losses.len()), (0, 1), "{loose} to {strict}");
    }
}

#[test]
fn where_it_cannot_tell_it_reports_a_gain() {
    let [old, new] = ["a", "ab"].map(|part| with_condition("query.n", &json!({ "$contains": part })));
    assert_eq!(compare(&old, &new).gains.iter().map(|gain| gain.confirmed).collect::<Vec<_>>(), [false]);
}

/// Each request that only the new file admits must be among the gains, under its rule and method.
fn misses_no_gain(old: &Value, new: &Value) {
    let (old, new) = (RuleSet::new(load(old)), RuleSet::new(load(new)));
    let (gains, settings) = (diff(&old, &new).gains, &DecisionSettings::DEFAULT);
    for request in REQUESTS.iter() {
        let Ok(rule) = new.find(request.method.as_str(), request.target.path()) else { continue };
        let (rule, method) = (title(rule), request.method.to_string());
        if gains.iter().any(|gain| {
            gain.admitted_by.starts_with(&rule) && gain.methods.iter().any(|name| *name == method || name == "ALL")
        }) {
            continue;
        }
        // A path that stops being ambiguous gains nothing that its plain spellings do not.
        let is_gained = explain(&new, settings, request).forwarded.is_some()
            && !matches!(explain(&old, settings, request).status, 200 | 400);
        assert!(!is_gained, "missed: {request:?}");
    }
}

/// One list for all cases, because generating requests costs more than deciding them.
static REQUESTS: LazyLock<Vec<Request>> = LazyLock::new(|| {
    let tree = prop::collection::vec(samples::request(), 300).new_tree(&mut TestRunner::new(seeded(1))).unwrap();
    tree.current().iter().map(|written| Request::from_json(written.to_string().as_bytes()).unwrap()).collect()
});

proptest! {
    #![proptest_config(seeded(80))]

    #[test]
    fn no_edit_gains_access_unseen((old, new) in samples::edited_route_file()) {
        misses_no_gain(&old, &new);
    }

    #[test]
    fn no_condition_is_loosened_unseen(
        (field, before) in samples::condition(),
        after in samples::expectation(),
        [was_public, is_public]: [bool; 2],
    ) {
        let file = |expected, public| {
            let rule = json!({ "backend": "one", "public": public, "x-condition": { field: expected } });
            json!({ "/**": rule, "/users/{id}/**": rule })
        };
        misses_no_gain(&file(before, was_public), &file(after, is_public));
    }

    #[test]
    fn a_file_does_not_differ_from_itself(file in samples::route_file()) {
        let file = RuleSet::new(load(file));
        prop_assert!(diff(&file, &file).gains.is_empty());
    }
}
