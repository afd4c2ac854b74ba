//! `diff` against dry runs of generated requests.

use std::sync::LazyLock;

use proptest::{collection::vec, prelude::*, strategy::ValueTree, test_runner::TestRunner};
use serde_json::{Value, json};

use crate::access::RuleSet;
use crate::config::route_file::fixtures::{load, seeded};
use crate::config::settings::DecisionSettings;
use crate::policy::describe::title;
use crate::policy::diff::diff;
use crate::policy::{Request, explain, samples};

/// Each request that only the new file admits must be among the gains, under its rule and method.
fn misses_no_gain(old: &Value, new: &Value) {
    let (old, new) = (RuleSet::new(load(old)), RuleSet::new(load(new)));
    let gains = diff(&old, &new).gains;
    let status = |rules, request: &Request| explain(rules, &DecisionSettings::DEFAULT, request).status;
    for request in REQUESTS.iter() {
        let Ok(rule) = new.find(request.method.as_str(), request.target.path()) else { continue };
        let (rule, method) = (title(rule), request.method.to_string());
        let is_reported = gains.iter().any(|gain| {
            gain.admitted_by.starts_with(&rule) && gain.methods.iter().any(|name| *name == method || name == "ALL")
        });
        if is_reported || status(&new, request) != 200 {
            continue;
        }
        match status(&old, request) {
            // A request that stops being ambiguous gains only what it would if it were written plainly.
            400 => assert!(!gains.is_empty() || !matches!(status(&old, &plainly(request)), 401 | 403), "{request:?}"),
            status => assert_eq!(status, 200, "missed: {request:?}"),
        }
    }
}

/// As a backend reads it that ignores letter case and heeds `_method`.
fn plainly(request: &Request) -> Request {
    let is_overridden = request.method == "POST" && request.target.to_string().contains("_method");
    let method = if is_overridden { http::Method::DELETE } else { request.method.clone() };
    Request { method, target: request.target.to_string().to_lowercase().parse().unwrap(), ..request.clone() }
}

/// One list for all cases, because generating requests costs more than deciding them.
static REQUESTS: LazyLock<Vec<Request>> = LazyLock::new(|| {
    let tree = vec(samples::request(), 500).new_tree(&mut TestRunner::new(seeded(1))).unwrap();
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
    fn no_alternative_is_loosened_unseen(members in vec(samples::member(), 2..4), other in samples::member()) {
        let file = |members: &[Value]| json!({ "/**": { "backend": "one", "any_of": members } });
        misses_no_gain(&file(&members), &file(&[&members[1..], &[other]].concat()));
        let [all, fewer] = [&members[..], &members[1..]].map(|members| RuleSet::new(load(file(members))));
        prop_assert!(diff(&all, &fewer).gains.is_empty());
    }

    #[test]
    fn a_file_does_not_differ_from_itself(file in samples::route_file()) {
        let file = RuleSet::new(load(file));
        let same = diff(&file, &file);
        prop_assert!(same.gains.is_empty() && same.losses.is_empty() && same.notes.is_empty());
    }
}
