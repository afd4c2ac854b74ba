//! The table against a plain reading of the rules.

use percent_encoding::percent_decode_str;
use proptest::prelude::*;
use proptest::sample::select;
use serde_json::{Value, json};

use super::Routes;
use crate::config::route_file::fixtures::seeded;
use crate::routing::{matching_order, path, readings};

/// Distinct patterns in any order, each with its method and its permission.
type Rules = Vec<(Vec<&'static str>, (&'static str, &'static str))>;

fn rules() -> impl Strategy<Value = Rules> {
    let pattern =
        (prop::collection::vec(select(vec!["a", "b", "*", "*", "a{x}", "{x}bb", "a{x}bb"]), 0..4), any::<bool>())
            .prop_map(|(head, is_open)| head.into_iter().chain(is_open.then_some("**")).collect::<Vec<_>>());
    let fields = (select(vec!["ALL", "GET", "POST"]), select(vec!["p", "q"]));
    prop::collection::btree_map(pattern, fields, 1..10).prop_map(Vec::from_iter).prop_shuffle()
}

fn routes(rules: &Rules) -> Routes {
    let entries = rules.iter().map(|(pattern, (method, permission))| {
        (format!("/{}", pattern.join("/")), json!({ "method": method, "x-required-permission": permission }))
    });
    Routes::new(Value::from_iter(entries))
}

fn fits(pattern: &[&str], path: &[String]) -> bool {
    match (pattern, path) {
        (["**"], _) | ([], []) => true,
        ([wanted, pattern @ ..], [segment, path @ ..]) => fits_segment(wanted, segment) && fits(pattern, path),
        _ => false,
    }
}

fn fits_segment(wanted: &str, segment: &str) -> bool {
    match wanted.split_once("{x}") {
        Some((before, _)) => (1..segment.len()).any(|length| {
            segment
                .get(before.len()..before.len() + length)
                .is_some_and(|value| wanted.replace("{x}", value) == segment)
        }),
        None => wanted == "*" || wanted == segment,
    }
}

fn rank(segment: &str) -> usize {
    ["a{x}bb", "{x}bb", "a{x}", "*", "**"].iter().position(|wider| *wider == segment).map_or(0, |at| at + 1)
}

/// The rules for a GET, most specific first.
fn fitting(rules: &Rules, path: &str) -> Vec<usize> {
    let segments = path.strip_suffix('/').unwrap_or(path).split('/').skip(1);
    let segments: Vec<String> = segments.map(|raw| percent_decode_str(raw).decode_utf8_lossy().into()).collect();
    let mut found: Vec<_> =
        (0..rules.len()).filter(|at| rules[*at].1.0 != "POST" && fits(&rules[*at].0, &segments)).collect();
    found.sort_by_key(|at| rules[*at].0.iter().map(|segment| rank(segment)).collect::<Vec<_>>());
    found
}

/// What a backend makes of a path after these steps.
fn read_by_backend(path: &str, steps: &[u8]) -> String {
    steps.iter().fold(path.to_owned(), |path, step| match step {
        0 => path.replace("%2F", "/").replace("%2f", "/"),
        1 => (0..path.len()).fold(path, |path, _| path.replace("//", "/")),
        _ => path.split('/').map(|segment| segment.split(';').next().unwrap()).collect::<Vec<_>>().join("/"),
    })
}

proptest! {
    #![proptest_config(seeded(1000))]

    #[test]
    fn the_most_specific_rule_wins_in_any_file_order(rules in rules(), path in "(/(a|b|c|%61|ab|bb|abb|ac%62b)){1,5}/?|/") {
        let (routes, expected) = (routes(&rules), fitting(&rules, &path));
        prop_assert_eq!(routes.0.table.best("GET", &path), expected.first().copied());
        prop_assert_eq!(&routes.0.table.candidates("GET", &path), &expected);

        let patterns: Vec<_> = expected.iter().map(|at| &routes.0.file.rules[*at].pattern).collect();
        let printed = matching_order(&routes.0.file).into_iter().map(|rule| &rule.pattern);
        prop_assert_eq!(printed.filter(|pattern| patterns.contains(pattern)).collect::<Vec<_>>(), patterns);
    }

    #[test]
    fn a_path_passes_only_if_every_backend_would_need_the_same_permission(
        rules in rules(),
        path in "/(a|b|/|/|%2F|%2f|;|;a){1,7}",
        steps in prop::collection::vec(0..3_u8, 0..5),
    ) {
        if let Ok(found) = routes(&rules).0.find("GET", &path) {
            let needed = fitting(&rules, &read_by_backend(&path, &steps)).first().map(|at| rules[*at].1.1);
            prop_assert_eq!(needed, found.requirements.permissions().next());
        }
    }

    #[test]
    fn where_it_makes_no_difference_a_path_passes(path in "/(a|b|/|%2F|;|%20){1,9}") {
        let routes = Routes::new(json!({ "/**": {}, "/a/*": {}, "/b": { "backend": "other" } }));
        prop_assert!(routes.0.find("GET", &path).is_ok());
    }

    #[test]
    fn no_spelling_hides_a_dot_segment(
        path in r"/[a-z%;]{0,4}(/|\\|%2[fF]|%5[cC]|%252f)(\.|%2[eE]|%252e){1,2}((/|\\|;|%2[fF]|%3b)[a-z%]{0,3})?",
    ) {
        prop_assert_eq!(Routes::new(json!({ "/**": {} })).outcome(&format!("GET {path}")), "400");
    }

    #[test]
    fn the_quick_test_of_a_path_skips_no_check(path in r"/([a./;%\\2eEfF0u]|%c0|.){0,10}") {
        let (has_dots, readings) = (path::has_dot_segment(&path), readings::readings(&path));
        prop_assert!(!path::is_plain(&path) || !has_dots && readings.is_some_and(|readings| readings.is_empty()));
    }
}
