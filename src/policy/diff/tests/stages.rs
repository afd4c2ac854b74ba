//! `authorize`, `validate`, `cache` and `mirror`.

use serde_json::{Value, json};

use super::{compare, expect_gain, expect_quiet, needs};

fn asking(entry: Value, rule: Value) -> Value {
    json!({ "authorizers": { "pdp": entry }, "/docs/{id}": rule })
}

#[test]
fn only_the_same_question_to_the_same_authorizer_is_no_gain() {
    let (pdp, asks) = (json!({ "url": "http://pdp.test", "token": "a" }), json!({ "authorize": "pdp" }));
    let old = asking(pdp.clone(), asks.clone());
    expect_gain(
        old.clone(),
        asking(pdp.clone(), json!({})),
        "GET /docs/1",
        "the answer of the authorizer pdp about /docs/{id}",
    );
    expect_quiet(&asking(pdp.clone(), json!({})), &old);
    expect_quiet(&old, &asking(json!({ "url": "http://pdp.test", "token": "b", "timeout": 5 }), asks.clone()));
    let narrower = json!({ "authorizers": { "pdp": pdp }, "/docs/{id}": asks, "/docs/all": asks });
    for new in [asking(json!({ "url": "http://other.test" }), asks.clone()), narrower] {
        assert_eq!(compare(&old, &new).gains.iter().map(|gain| gain.confirmed).collect::<Vec<_>>(), [false]);
    }
    let slower = compare(&old, &asking(json!({ "url": "http://pdp.test", "cache_for": 5 }), asks));
    assert_eq!(slower.notes, ["authorizer pdp: cache_for was 0, is 5"]);
}

#[test]
fn no_longer_asking_about_the_method_that_a_post_names_is_a_gain() {
    let file = |unchecked| {
        asking(json!({ "url": "http://pdp.test" }), json!({ "authorize": "pdp", "allow_method_override": unchecked }))
    };
    let gains = compare(&file(false), &file(true)).gains;
    assert!(
        gains.len() == 1 && gains[0].differences[0].starts_with("the authorizer's answer, for `_method="),
        "{}",
        json!(gains)
    );
    expect_quiet(&file(true), &file(false));
}

#[test]
fn looser_schemas_longer_or_wider_caches_and_mirrors_get_notes() {
    let cache = |ttl, per| json!({ "cache": { "ttl": ttl, "per": per } });
    let validate = json!({ "validate": { "body": "a" } });
    let file = |rule: &Value, kind| json!({ "schemas": { "a": { "$ref": "b" }, "b": { "type": kind } }, "/a": rule });
    for (old, new, note) in [
        (file(&validate, "array"), file(&json!({}), "array"), "validate is gone"),
        (file(&validate, "array"), file(&validate, "object"), "validate has changed"),
        (json!({ "/a": {} }), json!({ "/a": cache(5, "tenant") }), "cache was none, is 5 ms per tenant"),
        (json!({ "/a": cache(5, "tenant") }), json!({ "/a": cache(6, "caller") }), "cache.ttl was 5, is 6"),
        (
            json!({ "/a": {} }),
            json!({ "/a": { "mirror": { "backend": "spare" } } }),
            "mirror was none, is spare for 100% of reads",
        ),
    ] {
        let found = compare(&old, &new);
        assert!(found.gains.is_empty() && found.notes.len() == 1 && found.notes[0].ends_with(note), "{}", json!(found));
    }
    expect_quiet(&file(&json!({}), "array"), &file(&validate, "array"));
}

#[test]
fn a_mirror_is_a_way_in_for_the_methods_that_it_copies() {
    let file = |method, mirror: Value| {
        let mut open = json!({ "method": method, "public": true, "strip_prefix": "/public", "backend": "other" });
        open.as_object_mut().unwrap().extend(mirror.as_object().map(|it| ("mirror".into(), it.clone().into())));
        json!({ "/admin/**": needs("admin"), "/public/**": open })
    };
    let ways = |method, old: Value, new: Value| -> Vec<_> {
        compare(&file(method, old), &file(method, new)).gains.into_iter().filter_map(|gain| gain.way_in).collect()
    };
    let (reads, writes) = (json!({ "backend": "app" }), json!({ "backend": "app", "writes": true }));
    assert_eq!(
        ways("GET", Value::Null, reads.clone()),
        ["GET /public/admin reaches /admin on `app` by `strip_prefix` and `mirror`"]
    );
    assert_eq!(ways("PUT", reads.clone(), writes).len(), 1);
    assert_eq!(ways("PUT", Value::Null, reads).len(), 0);
    assert_eq!(ways("GET", Value::Null, json!({ "backend": "app", "percent": 0 })).len(), 0);
}
