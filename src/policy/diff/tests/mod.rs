mod affixes;
mod credentials;
mod notes;
mod properties;
mod requirements;
mod stages;
mod ways_in;

use serde_json::{Value, json};

use super::{Change, Diff, diff};
use crate::access::RuleSet;
use crate::config::route_file::fixtures::load_as_written;

fn compare(old: &Value, new: &Value) -> Diff {
    let [old, new] = [old, new].map(|file| {
        let mut file = file.clone();
        file["defaults"]["backend"] = "app".into();
        for name in ["app", "other", "spare"] {
            file["backends"][name] = format!("http://{name}.test").into();
        }
        RuleSet::new(load_as_written(file))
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

/// No gain and no note.
#[track_caller]
fn expect_quiet(old: &Value, new: &Value) {
    let found = compare(old, new);
    assert!(found.gains.is_empty() && found.notes.is_empty(), "{old} to {new}: {}", json!(found));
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
