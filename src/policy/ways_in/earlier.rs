//! The file before a change, which tells a new way in from an old one.
//!
//! A way is old if its two client paths arrived as one before. That needs no backend to keep its
//! name or its address, and a guard that only got stricter opens nothing.

use std::collections::HashSet;

use http::Method;

use crate::access::RuleSet;
use crate::config::model::{PathCase, RouteFile, RoutingMatch, RoutingRule, Rule, Segment, Target};
use crate::policy::pattern_index::comparable;
use crate::policy::reach::{Reach, Reaches, live_backends, under};
use crate::routing::samples::Path;

pub struct Earlier<'f> {
    pub(super) rules: &'f RuleSet,
    pub(super) reaches: Reaches<'f>,
    /// The new file's rules that may send some request elsewhere than it went.
    changed: HashSet<usize>,
}

impl<'f> Earlier<'f> {
    /// `pairs` has the index of each new rule, with each old rule that decided some of its requests.
    pub fn new(rules: &'f RuleSet, new: &RuleSet, pairs: impl Iterator<Item = (usize, Option<&'f Rule>)>) -> Self {
        let (old, RuleSet { file: new, table, .. }) = (&rules.file, new);
        let is_alike = |(index, was): &(usize, Option<&Rule>)| {
            old.routing.mode == new.routing.mode
                && was.zip(new.rules.get(*index)).is_some_and(|(was, is)| forwarding(old, was) == forwarding(new, is))
        };
        let rerouted = only_in(old, new).chain(only_in(new, old));
        let rerouted = rerouted.flat_map(|routed| table.overlapping(&routed.matches.pattern()));
        let changed = pairs.filter(|pair| !is_alike(pair)).map(|(index, _)| index).chain(rerouted).collect();
        Self { rules, reaches: Reaches::new(old), changed }
    }

    pub(super) fn sends_all_alike(&self) -> bool {
        self.changed.is_empty()
    }

    pub(super) fn sends_elsewhere(&self, rule: usize) -> bool {
        self.changed.contains(&rule)
    }

    /// The parts of `shared`, a received pattern, that this file may have treated in a way of their own.
    pub(super) fn parts_of(&self, reach: &Reach, shared: &[Segment], case: PathCase) -> Vec<Vec<Segment>> {
        let rules = self.rules.table.overlapping(&reach.pattern).into_iter().map(|index| &self.rules.file.rules[index]);
        let patterns = rules.flat_map(|rule| [rule.segments.clone(), under(&rule.strip_prefix)]);
        let parts =
            patterns.chain(self.reaches.routing.iter().map(|(_, pattern)| pattern.clone())).filter_map(|other| {
                let part = Reach { pattern: Segment::intersect(&reach.pattern, &other)?, ..*reach };
                Segment::intersect(shared, &comparable(&part.received_pattern(), case))
            });
        parts.filter(|part| part != shared).collect()
    }

    /// Whether the two requests could arrive at one server as one path, whenever `reach` now takes the first.
    pub(super) fn merges(&self, reach: &Reach, a: (&Method, &Path), b: (&Method, &Path), case: PathCase) -> bool {
        // The path is given, so only the rest of a routing rule's match can differ.
        let matches = |reach: &Reach| RoutingMatch {
            base_path: Vec::new(),
            ..reach.routed.map(|routed| routed.matches.clone()).unwrap_or_default()
        };
        let is_as_wide = |old: &Reach| old.role.covers(reach.role) && matches(old).covers(&matches(reach));
        let guarded: HashSet<_> = self.taken(b).map(|old| old.arrival(b.1, case)).collect();
        self.taken(a).any(|old| is_as_wide(&old) && guarded.contains(&old.arrival(a.1, case)))
    }

    fn taken<'s>(&'s self, (method, path): (&'s Method, &'s Path)) -> impl Iterator<Item = Reach<'s>> {
        let rule = self.rules.best(method.as_str(), &path.to_string());
        let reaches = rule.into_iter().flat_map(|rule| self.reaches.of(rule));
        reaches.filter(move |reach| reach.carries(method) && self.reaches.takes(reach, path))
    }
}

/// All that decides where a rule's requests go. Routing rules on the caller match only where there is one.
fn forwarding<'f>(file: &'f RouteFile, rule: &'f Rule) -> impl PartialEq + 'f {
    let fallback = rule.fallback_backend.map(|backend| addresses(file, &Target::Backend(backend)));
    let mirror = rule.mirror.map(|it| (addresses(file, &Target::Backend(it.backend)), it.writes, it.percent > 0.0));
    let path = (&rule.strip_prefix, rule.rewrite.as_ref().map(|rewrite| &rewrite.fillings));
    (rule.target.as_ref().map(|target| addresses(file, target)), fallback, mirror, path, rule.is_public())
}

/// The routing rules of `file` that `other` does not have in the same form. Both lists are in order of priority.
fn only_in<'f>(file: &'f RouteFile, other: &'f RouteFile) -> impl Iterator<Item = &'f RoutingRule> {
    let effect = |file, it: &'f RoutingRule| (&it.matches, it.strip_base_path, addresses(file, &it.target));
    file.routing.rules.iter().filter(move |routed| {
        let found = other.routing.rules.binary_search_by_key(&routed.priority, |it| it.priority);
        !found.is_ok_and(|at| effect(other, &other.routing.rules[at]) == effect(file, routed))
    })
}

fn addresses<'f>(file: &'f RouteFile, target: &Target) -> Vec<(&'f str, &'f [url::Url])> {
    let backends = live_backends(target).into_iter().filter_map(|index| file.backends.get(index));
    backends.map(|backend| (&*backend.name, &backend.urls[..])).collect()
}
