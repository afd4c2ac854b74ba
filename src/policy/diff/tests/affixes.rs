use proptest::{collection::btree_map, prelude::*, sample::select};

use super::*;
use crate::config::route_file::fixtures::seeded;

#[test]
fn text_around_a_parameter_is_a_region_of_its_own() {
    let old = json!({ "/f/{n}": needs("p") });
    expect_gain(old, json!({ "/f/{n}": needs("p"), "/f/{n}.json": {} }), "GET /f/1.json", "the permission p");
    let old = json!({ "/f/{n}": {}, "/f/{n}:cancel": needs("p") });
    expect_gain(old, json!({ "/f/{n}": {} }), "GET /f/1:cancel", "the permission p");
    expect_quiet(&json!({ "/f/{a}.json": {}, "/g/**": {} }), &json!({ "/f/{b}.json": {}, "/g/{*rest}": {} }));
}

#[test]
fn a_condition_reads_another_value_once_the_text_is_no_part_of_it() {
    let own = json!({ "x-condition": { "user_id": "{{X-User-ID}}" } });
    let gains = compare(&json!({ "/users/{id}": own }), &json!({ "/users/{id}": own, "/users/{id}.json": own })).gains;
    assert!(matches!(&gains[..], [gain] if gain.confirmed && gain.route == "/users/{id}.json"), "{}", json!(gains));
}

#[test]
fn another_rewrite_gets_a_note() {
    let file = |rewrite: &str| json!({ "/a/{id}": { "rewrite": rewrite } });
    assert_eq!(
        compare(&file("/b/{id}"), &file("/c/{id}")).notes,
        ["ALL /a/{id} (line 1): rewrite was /b/{id}, is /c/{id}"]
    );
}

/// No two of these tie.
fn file() -> impl Strategy<Value = Value> {
    let pattern = select(vec!["/{x}", "/a{x}", "/{x}1b", "/a{x}1b", "/a1b", "/a11{x}b"]);
    btree_map(pattern, select(vec![json!({}), needs("p")]), 1..6).prop_map(Value::from_iter)
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn every_short_segment_that_gains_is_reported(old in file(), new in file()) {
        let gains = compare(&old, &new).gains;
        prop_assert!(gains.iter().all(|gain| gain.confirmed));
        let [old, new] = [old, new].map(|mut file| {
            (file["defaults"]["backend"], file["backends"]["app"]) = ("app".into(), "http://app.test".into());
            RuleSet::new(load_as_written(file))
        });
        let mut paths = vec![String::from("/")];
        for at in 0..121 {
            paths.extend(["a", "b", "1"].map(|letter| format!("{}{letter}", paths[at])));
        }
        for path in &paths[1..] {
            let Some(rule) = new.best("GET", path) else { continue };
            let is_gain = old.best("GET", path).is_none_or(|was| !rule.requirements.implies(&was.requirements));
            prop_assert!(!is_gain || gains.iter().any(|gain| *gain.route == *rule.pattern), "{path}");
        }
    }
}
