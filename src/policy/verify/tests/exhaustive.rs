//! `verify` and `diff` against every request over a small alphabet, through the real stages.

use proptest::prelude::*;
use proptest::{collection::vec, sample::Index};
use serde_json::{Value, json};

use super::oracle::{Admitted, readings};
use super::worlds::{CALLERS, METHODS, PATHS, World, invariant, rule, world};
use super::{findings, run};
use crate::access::RuleSet;
use crate::config::route_file::fixtures::{load_as_written, seeded};
use crate::config::settings::DecisionSettings;
use crate::policy::describe::title;
use crate::policy::diff::diff;
use crate::policy::{Explanation, Request, explain, parse_target};

/// Calls `visit` with each request that `rules` forward, as JSON and as it was run.
fn each_admitted(rules: &RuleSet, mut visit: impl FnMut(Value, &Request, Explanation)) {
    let described =
        |caller: &Value, method: &str, target: &str| super::with(caller, json!({ "method": method, "path": target }));
    for (query, caller) in CALLERS.iter() {
        for (method, named) in METHODS {
            let mut request = Request::from_json(described(caller, method, "/").to_string().as_bytes()).unwrap();
            let query = [*query, named].into_iter().filter(|it| !it.is_empty()).collect::<Vec<_>>().join("&");
            for path in PATHS.iter().filter(|path| rules.best(method, path).is_some()) {
                let target = format!("{path}?{query}");
                request.target = parse_target(&target).unwrap();
                let run = explain(rules, &DecisionSettings::DEFAULT, &request);
                if run.forwarded.is_some() {
                    visit(described(caller, method, &target), &request, run);
                }
            }
        }
    }
}

fn check_verify(world: &World, mut invariants: Vec<Value>) {
    let (file, ignores_case) = (world.json(), world.path_case == "insensitive");
    let (rules, mut admitted) = (RuleSet::new(load_as_written(&file)), Vec::new());
    each_admitted(&rules, |request, _, run| admitted.push(Admitted::new(&file, request, &run, true).unwrap()));
    invariants.iter_mut().enumerate().for_each(|(number, it)| it["name"] = number.to_string().into());
    for (invariant, finding) in invariants.iter().zip(findings(&rules, &DecisionSettings::DEFAULT, &json!(invariants)))
    {
        let context = format!("\n{}\n{invariant}\n{file}", json!(finding));
        if let Some(case) = &finding.example {
            let example = Admitted::new(&file, json!(case), &run(&rules, &json!(case)), false);
            assert!(example.is_some_and(|it| it.breaks(invariant, ignores_case)), "a wrong example{context}");
        } else if let Some(breach) = admitted.iter().find(|request| request.breaks(invariant, ignores_case)) {
            panic!("{} by {}{context}", if finding.holds { "wrongly holds" } else { "no example" }, breach.request);
        }
    }
}

fn check_diff(old: &World, new: &World) {
    let context = format!("\n{}\n{}", old.json(), new.json());
    let [old, new] = [old, new].map(|world| RuleSet::new(load_as_written(world.json())));
    let changes = diff(&old, &new);
    for (change, open, closed) in
        (changes.gains.iter().map(|it| (it, &new, &old))).chain(changes.losses.iter().map(|it| (it, &old, &new)))
    {
        let admits = |rules| run(rules, &json!(change.example)).forwarded.is_some();
        let is_shown = admits(open) && (change.way_in.is_some() || !admits(closed));
        assert!(is_shown || !change.confirmed, "a wrong example: {}{context}", json!(change));
    }
    each_admitted(&new, |described, request, run| {
        let (rule, method) = (title(&new.file.rules[run.rule.unwrap()]), request.method.as_str());
        let mut gains = changes.gains.iter().filter(|gain| gain.admitted_by.starts_with(&rule));
        if gains.any(|gain| gain.methods.iter().any(|name| name == method || name == "ALL")) {
            return;
        }
        let is_accounted_for = match explain(&old, &DecisionSettings::DEFAULT, request).status {
            200 => true,
            422 => changes.notes.iter().any(|note| note.contains("validate")),
            // A request that stops being ambiguous gains only what it would if it were written plainly.
            400 => !changes.gains.is_empty() || !is_refused_plainly(&old, request),
            _ => false,
        };
        assert!(is_accounted_for, "a missed gain: {described}{context}");
    });
}

/// Whether each way in which a backend may read the request is refused.
fn is_refused_plainly(rules: &RuleSet, request: &Request) -> bool {
    let (path, query) = (request.target.path(), request.target.query().unwrap_or_default());
    let method = if query.contains("_method") { http::Method::DELETE } else { request.method.clone() };
    let plain = format!("/{}", readings(path).pop().unwrap().join("/"));
    [plain.to_lowercase(), plain].into_iter().all(|path| {
        let request = Request {
            method: method.clone(),
            target: parse_target(&format!("{path}?{query}")).unwrap(),
            ..request.clone()
        };
        matches!(explain(rules, &DecisionSettings::DEFAULT, &request).status, 401 | 403)
    })
}

fn edited_world() -> impl Strategy<Value = (World, World)> {
    (world(), world(), rule(), any::<Index>(), 0..6).prop_map(|(old, other, donor, at, edit)| {
        let (mut new, at) = (old.clone(), at.index(old.rules.len()));
        match edit {
            0 => drop(new.rules.remove(at)),
            1 => new.rules.insert(0, donor),
            2 => new.routing = other.routing,
            3 => new.path_case = other.path_case,
            _ => {
                let is_about_path = |name: &str| matches!(name, "rewrite" | "strip_prefix" | "method");
                let own =
                    old.rules[at].1.as_object().unwrap().clone().into_iter().filter(|(name, _)| is_about_path(name));
                let given = donor.1.as_object().unwrap().clone().into_iter().filter(|(name, _)| !is_about_path(name));
                new.rules[at].1 = own.chain(given).collect();
            }
        }
        (old, new)
    })
}

proptest! {
    // A case takes a second or so, and shrinking a failure would take minutes.
    #![proptest_config(ProptestConfig { max_shrink_iters: 0, ..seeded(40) })]

    #[test]
    fn an_invariant_holds_only_if_no_request_breaks_it_and_each_example_does(
        (world, invariants) in world().prop_flat_map(|world| (Just(world.clone()), vec(invariant(&world), 1..200))),
    ) {
        check_verify(&world, invariants);
    }

    #[test]
    fn diff_misses_no_gain_and_each_example_shows_one((old, new) in edited_world()) {
        check_diff(&old, &new);
    }
}
