mod affixes;
mod destination;
mod matching;
mod properties;
mod rewrite;
mod safety;

use serde_json::{Value, json};

use crate::access::RuleSet;
use crate::config::route_file::fixtures::load;

struct Routes(RuleSet);

impl Routes {
    /// Rules that name no backend go to `app`.
    fn new(mut file: Value) -> Self {
        file["defaults"] = json!({ "backend": "app" });
        Self(RuleSet::new(load(file)))
    }

    /// The pattern that takes a request such as `GET /users/1`, or the status of its refusal.
    fn outcome(&self, request: &str) -> String {
        let (method, path) = request.split_once(' ').unwrap();
        match self.0.find(method, path) {
            Ok(rule) => rule.pattern.to_string(),
            Err(refusal) => refusal.kind.status().as_str().into(),
        }
    }

    #[track_caller]
    fn expect(&self, outcomes: &[(&str, &str)]) {
        for (request, outcome) in outcomes {
            assert_eq!(self.outcome(request), *outcome, "{request}");
        }
    }
}
