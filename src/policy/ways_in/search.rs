//! Pairs each reach with those that arrive at the same paths, within fixed bounds.

use std::collections::{HashMap, HashSet};

use super::guards::{Group, Guards, Numbered};
use super::meeting::Meeting;
use super::{Earlier, WayIn, WaysIn};
use crate::access::RuleSet;
use crate::config::model::Segment;
use crate::policy::pattern_index::comparable;
use crate::policy::reach::{Reach, Reaches, Role, under};
use crate::routing::samples::{Path, Paths};

const MAX_REACHES: usize = 200_000;
const MAX_WAYS: usize = 1000;
/// One rule may reach thousands of guards, and one change to it closes them all.
const MAX_GUARDS_A_RULE: usize = 8;
/// A step is a look at one node of the index, one reach or one routing rule.
const MAX_STEPS: usize = 10_000_000;
const STEPS_A_PATH: usize = 20;

struct BoundReached;

struct Search<'s, 'f> {
    rules: &'f RuleSet,
    reaches: &'s Reaches<'f>,
    earlier: Option<&'s Earlier<'s>>,
    paths: &'s Paths,
    steps: usize,
    /// For each rule, the guards found.
    guards_of: HashMap<usize, HashSet<usize>>,
    found: Vec<WayIn<'f>>,
}

pub fn search<'f>(rules: &'f RuleSet, reaches: &Reaches<'f>, earlier: Option<&Earlier>) -> WaysIn<'f> {
    let numbered = rules.file.rules.iter().enumerate();
    let all = numbered.flat_map(|(index, rule)| reaches.of(rule).map(move |reach| (index, reach)));
    let mut all: Vec<Numbered> = all.take(MAX_REACHES).collect();
    let has_all = all.len() < MAX_REACHES;
    let first_on: HashMap<usize, &Reach> = all.iter().map(|(_, reach)| (reach.server, reach)).collect();
    let mixed = all.iter().filter(|(_, reach)| !first_on[&reach.server].changes_paths_like(reach));
    let mixed: HashSet<usize> = mixed.map(|(_, reach)| reach.server).collect();
    all.retain(|(_, reach)| mixed.contains(&reach.server));

    let paths = &sample_paths(rules, reaches, earlier, &all);
    let is_changed = |(index, _): &&Numbered| earlier.is_none_or(|earlier| earlier.sends_elsewhere(*index));
    let every_guard = Guards::new(all.iter(), paths, rules.file.path_case);
    // Between two rules that send requests where they did, any way in is an old one.
    let changed = earlier.map(|_| Guards::new(all.iter().filter(is_changed), paths, rules.file.path_case));
    let mut search = Search { rules, reaches, earlier, paths, steps: 0, guards_of: HashMap::new(), found: Vec::new() };
    let ended = all.iter().try_for_each(|reach| {
        search.try_reach(reach, changed.as_ref().filter(|_| !is_changed(&reach)).unwrap_or(&every_guard))
    });
    WaysIn { found: search.found, is_complete: has_all && ended.is_ok() }
}

fn sample_paths(rules: &RuleSet, reaches: &Reaches, earlier: Option<&Earlier>, all: &[Numbered]) -> Paths {
    let written = rules.file.rules.iter().chain(earlier.iter().flat_map(|earlier| &earlier.rules.file.rules));
    let routing = reaches.routing.iter().chain(earlier.iter().flat_map(|earlier| &earlier.reaches.routing));
    let prefixes: HashSet<_> =
        written.clone().map(|rule| &rule.strip_prefix[..]).chain(all.iter().map(|(_, reach)| reach.added)).collect();
    let mut others: Vec<_> = prefixes.into_iter().map(under).collect();
    others.extend(
        all.iter()
            .filter(|(_, it)| !it.added.is_empty() || it.rule.rewrite.is_some())
            .map(|(_, it)| it.received_pattern()),
    );
    let patterns = written.map(|rule| &rule.segments).chain(routing.map(|(_, pattern)| pattern)).chain(&others);
    Paths::among(patterns.map(Vec::as_slice))
}

impl<'f> Search<'_, 'f> {
    fn spend(&mut self, steps: usize) -> Result<(), BoundReached> {
        self.steps += steps;
        if self.steps > MAX_STEPS || self.found.len() >= MAX_WAYS { Err(BoundReached) } else { Ok(()) }
    }

    fn has_enough(&self, rule: usize) -> bool {
        self.guards_of.get(&rule).is_some_and(|guards| guards.len() >= MAX_GUARDS_A_RULE)
    }

    fn try_reach(&mut self, own @ (index, reach): &Numbered, guards: &Guards) -> Result<(), BoundReached> {
        let received = comparable(&reach.received_pattern(), self.rules.file.path_case);
        let overlaps = guards.overlapping(reach.server, &received);
        self.spend(overlaps.nodes_visited + overlaps.numbers.len())?;
        for group in overlaps.numbers.iter().filter_map(|number| guards.groups.get(*number)) {
            if !self.has_enough(*index) {
                self.try_group(own, &received, group)?;
            }
        }
        Ok(())
    }

    fn try_group(&mut self, own: &Numbered, received: &[Segment], group: &Group) -> Result<(), BoundReached> {
        let (index, reach) = own;
        let Some(shared) = Segment::intersect(received, &group.received) else { return Ok(()) };
        let is_one_path = received.iter().all(|segment| matches!(segment, Segment::Literal(_)));
        let has_moved = self.earlier.is_some_and(|earlier| earlier.sends_elsewhere(*index));
        let may_be_exception = is_one_path && shared != group.received && !has_moved;
        let mut is_weaker = None;
        for other @ (guard_index, guard) in &group.members {
            self.spend(1)?;
            if guard_index == index
                || reach.changes_paths_like(guard)
                || may_be_exception && is_exception(reach, guard)
                || self.guards_of.get(index).is_some_and(|known| known.contains(guard_index))
            {
                continue;
            }
            if is_weaker.is_none() {
                is_weaker = Some(self.asks_less(reach, guard, &shared)?);
            }
            if is_weaker == Some(false) || self.has_enough(*index) {
                break;
            }
            if let Some(way) = self.try_pair(own, other, &shared)? {
                self.guards_of.entry(*index).or_default().insert(*guard_index);
                self.found.push(way);
            }
        }
        Ok(())
    }

    fn asks_less(&mut self, reach: &Reach, guard: &Reach, shared: &[Segment]) -> Result<bool, BoundReached> {
        let paths = self.paths.instances(shared);
        self.spend(paths.len() * STEPS_A_PATH)?;
        let covers = |path: &Path| {
            reach.requirements(&reach.client_path(path)).implies(&guard.requirements(&guard.client_path(path)))
        };
        Ok(!paths.iter().all(covers))
    }

    fn try_pair(
        &mut self,
        (index, reach): &Numbered,
        (guard_index, guard): &Numbered,
        shared: &[Segment],
    ) -> Result<Option<WayIn<'f>>, BoundReached> {
        let (rules, case) = (self.rules, self.rules.file.path_case);
        let parts = self.earlier.iter().flat_map(|earlier| [reach, guard].map(|it| earlier.parts_of(it, shared, case)));
        let parts: Vec<_> = parts.flatten().collect();
        let meeting = Meeting { rules, reaches: self.reaches, earlier: self.earlier, reach, guard };
        for pattern in [shared].into_iter().chain(parts.iter().map(Vec::as_slice)) {
            for received in self.paths.instances(pattern) {
                self.spend(4 * STEPS_A_PATH + self.reaches.routing.len())?;
                if let Some(way) = meeting.way_in(&received, &rules.file.rules[*index], &rules.file.rules[*guard_index])
                {
                    return Ok(Some(way));
                }
            }
        }
        Ok(None)
    }
}

/// A rule that names one of a wider guard's paths as the backend knows it is meant to differ from it,
/// as a public `/health` is beside an `/api/**` that strips `/api`.
fn is_exception(reach: &Reach, guard: &Reach) -> bool {
    let diversion = |it: &Reach| (it.routed.map(|routed| routed.priority), it.role);
    reach.dropped.is_empty()
        && reach.rule.rewrite.is_none()
        && reach.added == guard.added
        && (diversion(reach) == (None, Role::Own) || diversion(reach) == diversion(guard))
}
