//! One gain or loss, with the request that shows it.

use http::Method;
use serde::Serialize;

use super::regions::{Comparison, Region};
use crate::access::RuleSet;
use crate::config::model::Rule;
use crate::policy::describe::title_and_access;
use crate::policy::example::{Example, Goal};
use crate::policy::ways_in::WayIn;

/// Requests that one file admits and the other may not.
#[derive(Serialize)]
pub struct Change {
    /// `ALL`, or a list in which `OTHER` stands for every method that neither file names.
    pub methods: Vec<String>,
    /// The pattern of the rule that admits them.
    pub route: String,
    pub admitted_by: String,
    /// For a way in, the rule of the new file that guards the path reached.
    pub refused_by: String,
    /// What the refusing side asks for and the admitting side does not.
    pub differences: Vec<String>,
    /// How the requests reach a path that another rule guards, if that is the gain.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub way_in: Option<String>,
    pub example: Example,
    /// Whether a dry run of the example passed on one side and was refused on the other.
    pub confirmed: bool,
}

/// A difference that has no example yet.
pub struct Finding<'f> {
    pub rule: &'f Rule,
    pub rival: Option<&'f Rule>,
    pub differences: Vec<String>,
    /// The method that the example names in `_method`.
    pub claimed: Option<&'f Method>,
}

impl Change {
    pub(super) fn of_way_in(way: WayIn, rules: &RuleSet) -> Self {
        Self {
            methods: names(&way.methods, &rules.methods),
            route: way.rule.pattern.to_string(),
            admitted_by: title_and_access(way.rule),
            refused_by: title_and_access(way.guard),
            differences: way.differences,
            way_in: Some(way.description),
            example: way.example,
            confirmed: way.confirmed,
        }
    }
}

impl Comparison<'_> {
    /// `None` if there is no difference, or the rule admits nobody.
    pub fn change(&self, Finding { rule, rival, differences, claimed }: Finding, region: &Region) -> Option<Change> {
        if differences.is_empty() || rule.requirements.admits_no_address() {
            return None;
        }
        let goals = region.samples.iter().filter_map(|sample| {
            let (admitted_by, refused_by) = (&rule.requirements, rival.map(|rival| &rival.requirements));
            Some(Goal {
                admitted_by,
                refused_by,
                validation: rule.validation.as_deref(),
                gate: self.gates.get(sample.gate)?,
                method: &sample.method,
                path: &sample.path,
            })
        });
        let goals: Vec<Goal> = goals.collect();
        let mut examples =
            Example::candidates(&goals).map(|example| claimed.into_iter().fold(example, Example::claiming));
        let admits = |rules, example: &Example| example.dry_run(rules).is_some_and(|run| run.forwarded.is_some());
        let first = examples.clone().next()?;
        let shown = examples.find(|example| admits(self.open, example) && !admits(self.closed, example));
        Some(Change {
            methods: names(&region.methods, self.methods),
            route: rule.pattern.to_string(),
            admitted_by: title_and_access(rule),
            refused_by: rival.map_or_else(|| "no rule".into(), title_and_access),
            differences,
            way_in: None,
            confirmed: shown.is_some(),
            example: shown.unwrap_or(first),
        })
    }
}

fn names(methods: &[Method], all: &[Method]) -> Vec<String> {
    if methods.len() == all.len() { vec!["ALL".into()] } else { methods.iter().map(Method::to_string).collect() }
}
