mod backends;
mod choices;
mod exhaustive;
mod oracle;
mod requirements;
mod worlds;

use serde_json::{Value, json};

use super::{Finding, verify};
use crate::access::RuleSet;
use crate::config::route_file::fixtures::load_as_written;
use crate::config::route_file::{Document, invariants};
use crate::config::settings::DecisionSettings;
use crate::policy::{Explanation, Request, explain};

/// `alias` and `inner` are `app` under other names.
fn rules(mut file: Value) -> RuleSet {
    file["defaults"]["backend"] = "app".into();
    file["backends"] = json!({
        "app": "http://app.test", "alias": "http://app.test:80/", "inner": "http://app.test/inner",
        "other": "http://other.test",
    });
    RuleSet::new(load_as_written(file))
}

#[track_caller]
fn findings(rules: &RuleSet, settings: &DecisionSettings, invariants: &Value) -> Vec<Finding> {
    let loaded = invariants::load(&Document::json(invariants.to_string().as_bytes()), &rules.file);
    verify(rules, settings, &loaded.unwrap_or_else(|problems| panic!("{problems}\n{invariants}")))
}

fn run(rules: &RuleSet, request: &Value) -> Explanation {
    explain(rules, &DecisionSettings::DEFAULT, &Request::from_json(request.to_string().as_bytes()).unwrap())
}

/// Any example is one that the file admits.
#[track_caller]
fn finding(file: &Value, invariant: &Value) -> Finding {
    let (rules, mut invariant) = (rules(file.clone()), invariant.clone());
    invariant["name"] = "it".into();
    let finding = findings(&rules, &DecisionSettings::DEFAULT, &json!([invariant])).remove(0);
    finding.example.iter().for_each(|case| assert!(run(&rules, &json!(case)).forwarded.is_some(), "{}", json!(case)));
    finding
}

#[track_caller]
fn expect_holds(file: &Value, invariant: &Value) {
    let finding = finding(file, invariant);
    assert!(finding.holds, "{}", json!(finding));
}

/// `request` is the example's method and target. Returns the whole example.
#[track_caller]
fn expect_broken(file: &Value, invariant: &Value, request: &str) -> Value {
    let finding = json!(finding(file, invariant));
    let text = |name| finding["example"][name].as_str().unwrap_or("none");
    assert_eq!(
        (&finding["holds"], &*format!("{} {}", text("method"), text("path"))),
        (&json!(false), request),
        "{finding}"
    );
    finding["example"].clone()
}

fn needs(permission: &str) -> Value {
    json!({ "x-required-permission": permission })
}

/// `base` with the members of `more`.
fn with(base: &Value, more: Value) -> Value {
    Value::from_iter([base.clone(), more].into_iter().flat_map(|object| object.as_object().unwrap().clone()))
}
