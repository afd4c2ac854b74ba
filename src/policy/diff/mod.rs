//! Compares what two route files allow.
//!
//! A request gains access when the rule it falls under in the new file admits something that its
//! rule in the old file does not. Sample paths find every such pair of rules, their requirements
//! compare a pair, and `example` builds a request that shows the difference. Losses are the gains of the
//! opposite change.

mod example;
mod notes;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

use http::Method;
use serde::Serialize;

pub use self::example::Example;
use super::describe::title;
use super::explain;
use crate::access::RuleSet;
use crate::config::model::{RouteFile, RoutingMatch, RoutingMode, Rule, is_identity_header};
use crate::config::settings::DecisionSettings;
use crate::routing::Table;
use crate::routing::samples::{self, Path, Paths};

/// How many requests are tried in search of one that shows a change.
const VARIATIONS: usize = 12;

#[derive(Serialize)]
pub struct Diff {
    pub gains: Vec<Change>,
    pub losses: Vec<Change>,
    /// Changes to where admitted requests go, and dropped rate limits.
    pub notes: Vec<String>,
}

/// Requests that one file admits and the other may not.
#[derive(Serialize)]
pub struct Change {
    /// `ALL`, or a list in which `OTHER` stands for every method that neither file names.
    pub methods: Vec<String>,
    /// The pattern of the rule that admits them.
    pub route: String,
    pub admitted_by: String,
    pub refused_by: String,
    /// What the refusing side asks for and the admitting side does not.
    pub differences: Vec<String>,
    pub example: Example,
    /// Whether a dry run of the example passed on one side and was refused on the other.
    pub confirmed: bool,
}

struct Side<'f> {
    file: &'f RouteFile,
    table: &'f Table,
    rules: &'f RuleSet,
}

impl Side<'_> {
    fn winner(&self, method: &Method, path: &str) -> Option<usize> {
        self.table.best(method.as_str(), path)
    }

    fn admits(&self, example: &Example) -> bool {
        example
            .request()
            .is_some_and(|request| explain(self.rules, &DecisionSettings::DEFAULT, &request).forwarded.is_some())
    }

    /// A request must meet one of these to reach a backend.
    fn gates(&self) -> Vec<RoutingMatch> {
        match self.file.routing.mode {
            RoutingMode::RulesOnly => self.file.routing.rules.iter().map(|routed| routed.matches.clone()).collect(),
            _ => vec![RoutingMatch::default()],
        }
    }
}

pub fn diff(old: &RuleSet, new: &RuleSet) -> Diff {
    let [old, new] = [old, new].map(|rules| Side { file: &rules.file, table: &rules.table, rules });
    let methods = samples::methods(old.file.rules.iter().chain(&new.file.rules));
    let (forward, back) = (regions(&new, &old, &methods), regions(&old, &new, &methods));
    let pairs = forward.keys().filter_map(|(rule, rival)| old.file.rules.get((*rival)?).zip(new.file.rules.get(*rule)));
    let mut notes: Vec<_> = pairs.flat_map(|(was, is)| notes::between((old.file, was), (new.file, is))).collect();
    notes.dedup();
    Diff { gains: changes(&new, &old, &forward, &methods), losses: changes(&old, &new, &back, &methods), notes }
}

/// The requests for which the same two rules decide.
struct Region {
    methods: Vec<Method>,
    /// Places to look for an example: a method, a path and a gate's index.
    samples: Vec<(Method, Path, usize)>,
    passes_new_gate: bool,
}

/// By the index of the rule in `open`, and of its rival in `closed`.
type Regions = BTreeMap<(usize, Option<usize>), Region>;

fn regions(open: &Side, closed: &Side, methods: &[Method]) -> Regions {
    let paths = Paths::new(open.file.rules.iter().chain(&closed.file.rules));
    let (gates, closed_gates) = (open.gates(), closed.gates());
    let mut regions = Regions::new();
    for (gate_index, gate) in gates.iter().enumerate() {
        let covering: Vec<_> = closed_gates.iter().filter(|known| known.covers(gate)).collect();
        for index in open.table.overlapping(&gate.pattern()) {
            let Some(rule) = open.file.rules.get(index) else { continue };
            let rivals = closed.table.overlapping(&rule.segments);
            let rivals = rivals.iter().filter_map(|rival| closed.file.rules.get(*rival));
            for path in paths.samples(&rule.segments, &gate.pattern(), rivals) {
                let text = path.to_string();
                for method in methods.iter().filter(|method| open.winner(method, &text) == Some(index)) {
                    let empty = || Region { methods: Vec::new(), samples: Vec::new(), passes_new_gate: false };
                    let winner = closed.winner(method, &text);
                    let region = regions.entry((index, winner)).or_insert_with(empty);
                    let rival = winner.and_then(|rival| closed.file.rules.get(rival)).unwrap_or(rule);
                    let is_new_gate = !covering.iter().any(|known| matches_alike(known, rival, rule));
                    let is_first_of_its_kind =
                        region.samples.iter().all(|(_, known, gate)| *known != path || *gate != gate_index);
                    if is_first_of_its_kind
                        && (region.samples.len() < VARIATIONS || is_new_gate && !region.passes_new_gate)
                    {
                        region.samples.push((method.clone(), path.clone(), gate_index));
                    }
                    if !region.methods.contains(method) {
                        region.methods.push(method.clone());
                    }
                    region.passes_new_gate |= is_new_gate;
                }
            }
        }
    }
    regions
}

/// What only `open` admits.
fn changes(open: &Side, closed: &Side, regions: &Regions, methods: &[Method]) -> Vec<Change> {
    let gates = open.gates();
    let changes = regions.iter().filter_map(|((index, rival), region)| {
        let rival = rival.and_then(|rival| closed.file.rules.get(rival));
        let change = change(open, closed, open.file.rules.get(*index)?, rival, region, &gates)?;
        Some(if region.methods.len() == methods.len() {
            Change { methods: vec!["ALL".into()], ..change }
        } else {
            change
        })
    });
    changes.collect()
}

fn change(
    open: &Side,
    closed: &Side,
    rule: &Rule,
    rival: Option<&Rule>,
    region: &Region,
    gates: &[RoutingMatch],
) -> Option<Change> {
    let mut differences = rival.map_or_else(
        || vec!["a rule for the path and method".into()],
        |rival| rule.requirements.lacks(&rival.requirements),
    );
    if region.passes_new_gate {
        differences.push("a match among its routing rules, in `rules_only` mode".into());
    }
    if differences.is_empty() {
        return None;
    }
    let mut examples = (0..VARIATIONS).flat_map(|variation| {
        region.samples.iter().filter_map(move |(method, path, gate)| {
            Some(Example::admitted_by(rule, gates.get(*gate)?, method, path, variation))
        })
    });
    let first = examples.clone().next()?;
    let shown = examples.find(|example| open.admits(example) && !closed.admits(example));
    let summary = |rule: &Rule| format!("{}: {}", title(rule), rule.requirements.describe());
    Some(Change {
        methods: region.methods.iter().map(Method::to_string).collect(),
        route: rule.pattern.to_string(),
        admitted_by: summary(rule),
        refused_by: rival.map_or_else(|| "no rule".into(), summary),
        differences,
        confirmed: shown.is_some(),
        example: shown.unwrap_or(first),
    })
}

/// Whether a routing rule that matches a request under one of these rules matches it under the other.
fn matches_alike(gate: &RoutingMatch, a: &Rule, b: &Rule) -> bool {
    let reads_caller = gate.tenant.is_some() || gate.headers.iter().any(|(name, _)| is_identity_header(name));
    !reads_caller || (a.is_public(), a.forward_permissions) == (b.is_public(), b.forward_permissions)
}
