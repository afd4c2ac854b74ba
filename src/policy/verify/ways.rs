//! The ways that a route file's requests take, indexed once for all its invariants.

use std::borrow::Cow;
use std::collections::HashMap;

use http::HeaderName;

use super::patterns::head;
use crate::access::RuleSet;
use crate::config::model::{
    AnyOf, Comparison, Condition, Field, Glob, Invariant, Operand, Requirement, Requirements, Rule, Segment, Test,
};
use crate::config::settings::DecisionSettings;
use crate::policy::pattern_index::{PatternIndex, comparable};
use crate::policy::reach::{Reach, Reaches, under};
use crate::routing::samples::Paths;

/// For the clients' side, and for the backends' side.
const MAX_REACHES: usize = 500_000;

pub struct Ways<'r> {
    pub rules: &'r RuleSet,
    pub reaches: &'r Reaches<'r>,
    pub settings: &'r DecisionSettings,
    pub paths: Paths,
    /// By server, and under `None` as clients send them. One that has too many is missing.
    sides: HashMap<Option<usize>, Side<'r>>,
}

#[derive(Default)]
pub struct Side<'r> {
    reaches: Vec<Reach<'r>>,
    index: PatternIndex,
}

impl<'r> Side<'r> {
    /// The reaches by which a request might arrive as one of `pattern`, which is in the file's letter case.
    pub fn near(&self, pattern: &[Segment]) -> impl Iterator<Item = &Reach<'r>> + use<'_, 'r> {
        let numbers = match pattern {
            [Segment::Rest(_)] => (0..self.reaches.len()).collect(),
            _ => self.index.overlapping(pattern).numbers,
        };
        numbers.into_iter().filter_map(|number| self.reaches.get(number))
    }
}

impl<'r> Ways<'r> {
    pub fn new(rules: &'r RuleSet, reaches: &'r Reaches, settings: &'r DecisionSettings, all: &[Invariant]) -> Self {
        let server = |invariant: &Invariant| Some(reaches.server(invariant.backend?)?.id);
        let mut sides: HashMap<_, _> = all.iter().map(|invariant| (server(invariant), Side::default())).collect();
        let (file, case) = (&rules.file, rules.file.path_case);
        if let Some(side) = sides.get_mut(&None) {
            side.reaches = file.rules.iter().flat_map(|rule| reaches.as_sent(rule)).take(MAX_REACHES).collect();
        }
        let mut count = 0;
        if sides.keys().any(Option::is_some) {
            for reach in file.rules.iter().flat_map(|rule| reaches.of(rule)) {
                let Some(side) = sides.get_mut(&Some(reach.server)) else { continue };
                side.reaches.push(reach);
                count += 1;
                if count == MAX_REACHES {
                    break;
                }
            }
        }
        sides.retain(|server, side| server.map_or(side.reaches.len(), |_| count) < MAX_REACHES);
        for (server, Side { reaches, index }) in &mut sides {
            for (number, reach) in reaches.iter().enumerate() {
                // A backend may find more segments in a parameter, or none, so only the leading literals are sure.
                let received = reach.received_pattern();
                index.insert(&comparable(&if server.is_some() { head(&received) } else { received }, case), number);
            }
        }
        Self { rules, reaches, settings, paths: sample_paths(rules, reaches, all), sides }
    }

    /// Where the invariant's paths are looked at. `None` if there are too many ways to list.
    pub fn side(&self, invariant: &Invariant) -> Option<&Side<'r>> {
        self.sides.get(&invariant.backend.and_then(|backend| self.reaches.server(backend)).map(|server| server.id))
    }

    /// What holds of each request that meets `rule` and takes `reach`. A routing rule may match only some callers.
    pub fn enforced_on<'a>(&self, rule: &'a Rule, reach: &Reach) -> Cow<'a, Requirements> {
        let Some(matches) = reach.routed.map(|routed| &routed.matches).filter(|it| it.reads_caller()) else {
            return self.enforced(rule);
        };
        let mut known = self.enforced(rule).signed_in();
        if let Some(Glob { text, any_before: false, any_after: false }) = &matches.tenant {
            known.0.push(Requirement::Condition(Condition {
                name: "header.X-Tenant-ID".into(),
                written: text.as_str().into(),
                field: Field::Header(HeaderName::from_static("x-tenant-id")),
                tests: vec![Test::Compare(Comparison::Equal, Operand::Text(text.clone()))],
                is_optional: false,
            }));
        }
        Cow::Owned(known)
    }

    /// Those of the rule's requirements that the settings leave on.
    pub fn enforced<'a>(&self, rule: &'a Rule) -> Cow<'a, Requirements> {
        match self.settings.rbac_enabled {
            true => Cow::Borrowed(&rule.requirements),
            false => Cow::Owned(without_rbac(&rule.requirements)),
        }
    }
}

fn without_rbac(requirements: &Requirements) -> Requirements {
    let left = requirements.0.iter().filter_map(|requirement| match requirement {
        Requirement::Permission(_) | Requirement::Condition(_) => None,
        Requirement::AnyOf(AnyOf(members)) => {
            Some(Requirement::AnyOf(AnyOf(members.iter().map(without_rbac).collect())))
        }
        Requirement::Address(_)
        | Requirement::Credential(_)
        | Requirement::Issuers(_)
        | Requirement::Authorization(_) => Some(requirement.clone()),
    });
    Requirements(left.collect())
}

fn sample_paths(RuleSet { file, .. }: &RuleSet, reaches: &Reaches, invariants: &[Invariant]) -> Paths {
    let servers = (0..file.backends.len()).filter_map(|backend| reaches.server(backend));
    let stripped = file.rules.iter().map(|rule| &rule.strip_prefix).filter(|prefix| !prefix.is_empty());
    let prefixes: Vec<_> = servers.flat_map(|server| &server.prefixes).chain(stripped).map(|it| under(it)).collect();
    let rewrites = file.rules.iter().filter_map(|rule| Some(&rule.rewrite.as_ref()?.segments));
    let patterns = (file.rules.iter().map(|rule| &rule.segments).chain(rewrites).chain(&prefixes))
        .chain(reaches.routing.iter().map(|(_, pattern)| pattern))
        .chain(invariants.iter().flat_map(|invariant| invariant.paths.iter().chain(&invariant.except)));
    Paths::among(patterns.map(Vec::as_slice))
}
