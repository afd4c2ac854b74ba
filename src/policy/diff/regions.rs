//! The sets of requests for which the same two rules decide, one in each file.

use std::collections::BTreeMap;

use http::Method;

use crate::access::RuleSet;
use crate::config::model::{RoutingMatch, RoutingMode, Rule, is_identity_header};
use crate::routing::samples::{Path, Paths};

/// The most places that are kept in which to look for a region's example.
const MAX_SAMPLES: usize = 12;

/// One direction of a change: what `open` admits and `closed` may not.
pub struct Comparison<'f> {
    pub open: &'f RuleSet,
    pub closed: &'f RuleSet,
    /// One of each method that either file treats differently.
    pub methods: &'f [Method],
    pub paths: &'f Paths,
    /// Those of `open`.
    pub gates: Vec<RoutingMatch>,
}

#[derive(Default)]
pub struct Region {
    pub methods: Vec<Method>,
    pub samples: Vec<Sample>,
    pub passes_new_gate: bool,
}

/// A place to look for an example.
pub struct Sample {
    pub method: Method,
    pub path: Path,
    /// An index into `Comparison::gates`.
    pub gate: usize,
}

/// By the index of the rule in `open`, and of its rival in `closed`.
pub type Regions = BTreeMap<(usize, Option<usize>), Region>;

/// A request must meet one of these to reach a backend.
pub fn gates(RuleSet { file, .. }: &RuleSet) -> Vec<RoutingMatch> {
    match file.routing.mode {
        RoutingMode::RulesOnly => file.routing.rules.iter().map(|routed| routed.matches.clone()).collect(),
        _ => vec![RoutingMatch::default()],
    }
}

impl Region {
    pub fn add(&mut self, method: &Method, path: &Path, gate: usize, is_new_gate: bool) {
        // A condition on the body can hold only for a write, so each place is kept with a read and with a write.
        let is_known = |it: &Sample| it.path == *path && it.gate == gate && it.method.is_safe() == method.is_safe();
        if !self.samples.iter().any(is_known)
            && (self.samples.len() < MAX_SAMPLES || is_new_gate && !self.passes_new_gate)
        {
            self.samples.push(Sample { method: method.clone(), path: path.clone(), gate });
        }
        if !self.methods.contains(method) {
            self.methods.push(method.clone());
        }
        self.passes_new_gate |= is_new_gate;
    }
}

impl Comparison<'_> {
    pub fn regions(&self) -> Regions {
        let Self { open, closed, .. } = self;
        let (mut regions, closed_gates) = (Regions::new(), gates(closed));
        for (gate_index, gate) in self.gates.iter().enumerate() {
            let covering: Vec<_> = closed_gates.iter().filter(|known| known.covers(gate)).collect();
            for index in open.table.overlapping(&gate.pattern()) {
                let Some(rule) = open.file.rules.get(index) else { continue };
                let rivals = closed.table.overlapping(&rule.segments);
                let rivals = rivals.iter().filter_map(|rival| closed.file.rules.get(*rival));
                for path in self.paths.samples(&rule.segments, &gate.pattern(), rivals) {
                    let text = path.to_string();
                    for method in self.methods.iter().filter(|it| open.table.best(it.as_str(), &text) == Some(index)) {
                        let winner = closed.table.best(method.as_str(), &text);
                        let rival = winner.and_then(|rival| closed.file.rules.get(rival)).unwrap_or(rule);
                        let is_new_gate = !covering.iter().any(|known| matches_alike(known, rival, rule));
                        regions.entry((index, winner)).or_default().add(method, &path, gate_index, is_new_gate);
                    }
                }
            }
        }
        regions
    }
}

/// Whether a routing rule that matches a request under one of these rules matches it under the other.
fn matches_alike(gate: &RoutingMatch, a: &Rule, b: &Rule) -> bool {
    let reads_caller = gate.tenant.is_some() || gate.headers.iter().any(|(name, _)| is_identity_header(name));
    !reads_caller || (a.is_public(), a.forward_permissions) == (b.is_public(), b.forward_permissions)
}
